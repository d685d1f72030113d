"""Which links of two networks are the same, and what was done to them in between."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastroute.analysis.run import Run
from fastroute.base.columns import ids, positions
from fastroute.model.changes import CHANGEABLE
from fastroute.model.network import Network
from fastroute.native.arrays import Array, Ints
from fastroute.problem.game import Game
from fastroute.solution.wording import moment, readable

_OF_A_LINK = ("b", "power", "background", "length", "alpha", "beta", "uses")


def match_links(base: Network, run: Network) -> tuple[Ints, bool]:
    """Match the links of two networks, and return `(rows, by_ends)`.

    `rows` has shape (2, links of either): each link's position in the base and in the run, or -1
    where it is absent. Links are matched by id, unless some id joins other nodes in the run, as
    happens to row numbers when a row is deleted. They are then matched by their end nodes, and
    `by_ends` is True.
    """
    in_run = positions(run.links, base.links)
    node, shared = positions(run.nodes, base.nodes), np.flatnonzero(in_run >= 0)
    moved = node[base.tail[shared]] != run.tail[in_run[shared]]
    moved |= node[base.head[shared]] != run.head[in_run[shared]]
    if by_ends := bool(moved.any()):
        there = {ends: row for row, ends in enumerate(_ends(run, np.arange(run.nodes.size)))}
        in_run = np.array([there.get(ends, -1) for ends in _ends(base, node)])
    new = np.setdiff1d(np.arange(run.links.size), in_run)
    in_base = np.append(np.arange(in_run.size), np.full(new.size, -1))
    return np.array([in_base, np.append(in_run, new)]), by_ends


def edits(base: Run, run: Run, rows: Ints) -> dict[int, str]:
    """Return a text of how the input differs, for each link where it does.

    `rows` is from `match_links`, and the keys are positions of its columns.
    """
    words: dict[int, list[str]] = {}
    both = np.flatnonzero((rows >= 0).all(axis=0))
    for side, word in enumerate(("added", "removed")):
        words |= {link: [word] for link in np.flatnonzero(rows[side] < 0).tolist()}
    before, after = map(_inputs, (base, run), rows[:, both])
    for name, old in before.items():
        new = after[name]
        differs = (old != new) & ((old == old) | (new == new))
        if old.dtype == float:
            differs &= ~np.isclose(old, new, rtol=1e-12, atol=0)
        for row in np.flatnonzero(differs):
            words.setdefault(int(both[row]), []).append(_edit(name, old[row], new[row]))
    return {link: ", ".join(words[link]) for link in sorted(words)}


def _ends(network: Network, node: Ints) -> Iterator[tuple[int, int, int]]:
    """Yield each link's tail and head, as numbered by `node`, and its rank among parallel links."""
    seen = Counter[tuple[int, int]]()
    for ends in zip(node[network.tail].tolist(), node[network.head].tolist(), strict=True):
        seen[ends] += 1
        yield *ends, seen[ends]


def _inputs(run: Run, links: Ints) -> dict[str, Array]:
    """Return a column for each thing that the input says of these links.

    Options that act on every link are left out. Rules are put as text, so that they compare.
    """
    network, roads, options = run.network, run.lowered.roads, run.game.options
    size, per_step = network.links.size, options.per_step
    limit = roads.limit[:size]
    if options.limit_ratio is not None:
        limit = np.where(limit == options.limit_ratio * roads.capacity[:size], np.inf, limit)
    columns = {"closed": roads.closed[:size], "capacity": roads.capacity[:size] / per_step}
    columns |= {"free_time": roads.free_time[:size], "toll": roads.toll[:size]}
    columns |= {"limit": limit / per_step} | {name: getattr(network, name) for name in _OF_A_LINK}
    columns["delay"] = np.array([d if isinstance(d, str) else "own" for d in network.delay], object)
    rules = {name: np.full(size, "", object) for name in ("span", "turns", "access")}
    if (changes := run.game.changes) is not None:
        link = changes.locate(network)
        for row in np.flatnonzero(changes.spanned).tolist():
            rules["span"][link[row]] += f"{timed_change(run.game, row)}; "
    if (turns := run.game.turns) is not None:
        into = turns.locate(network)[0]
        for row in np.argsort(turns.to_link.astype(str), kind="stable"):
            rules["turns"][into[row]] += f"{turns.to_link[row]} {turns.penalty[row]};"
    for name, vehicle_class in sorted(run.game.classes.items()):
        rules["access"][positions(network.links, ids(vehicle_class.closed_links))] += f"{name};"
    return {name: column[links] for name, column in (columns | rules).items()}


def timed_change(game: Game, row: int) -> str:
    """Say in words what a row of the game's changes with a span does, and when."""
    changes = game.changes
    assert changes is not None
    values = {name: getattr(changes, name)[row] for name in CHANGEABLE}
    what = [
        ("open", "closed")[int(value)] if name == "closed" else f"{name} {readable(value)}"
        for name, value in values.items()
        if not np.isnan(value)
    ]
    until = "" if not np.isfinite(changes.end[row]) else f" to {moment(changes.end[row], game)}"
    return f"{' and '.join(what)} from {moment(np.nan_to_num(changes.start[row]), game)}{until}"


def in_brief(spans: list[str]) -> str:
    """Join the texts of a link's timed changes. Of a long schedule, the first two are given."""
    if len(spans) > 3:
        spans = [*spans[:2], f"and {len(spans) - 2:,} more spans"]
    return "; ".join(spans)


def _edit(name: str, old: Any, new: Any) -> str:
    """Say in words how the column `name` of `_inputs` differs for one link."""
    if name == "closed":
        return "closed" if new else "opened"
    if name == "span":
        brief = in_brief((new or old).split("; ")[:-1])
        return brief if new else f"only the base has {brief}"
    if name in ("turns", "access"):
        return {"turns": "other turn rules at its end", "access": "closed to other classes"}[name]
    before, after = (
        (v or "all") if isinstance(v, str) else readable(v) if np.isfinite(v) else "none"
        for v in (old, new)
    )
    return f"{name} {before} to {after}"
