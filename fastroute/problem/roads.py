"""Links as the game's options and changes make them, in vehicles a step.

A road is a link under one set of changes. The first roads are the links themselves, outside any
span of a change, and each span that alters a link adds one more.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.base.columns import refuse
from fastroute.base.errors import Source
from fastroute.base.memory import require_memory
from fastroute.model.changes import CHANGEABLE, Changes
from fastroute.model.delay import DelayFunction, address
from fastroute.model.network import Network
from fastroute.model.options import Options
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.problem.latency import AKCELIK, CONICAL, LATENCY, evaluate


class Roads(NamedTuple):
    """The values of each road. Capacities and limits are in car equivalents a step."""

    link: Ints
    latency: Array  # LATENCY: the time, plus `fixed`
    fixed: Floats  # length and toll, at the game's own weights
    free_cost: Floats
    free_time: Floats
    toll: Floats
    capacity: Floats
    limit: Floats
    closed: Array
    discharge: Floats  # with queues, the most that a road lets in; infinite in other models
    at: Ints  # (1 or steps, links): the road that each arc is. With one row, road k is link k

    @property
    def congestible(self) -> Array:
        """Which roads have a delay, a limit or a queue. Others' capacities may be placeholders."""
        return (self.latency["delay"] > 0) | np.isfinite(self.limit) | np.isfinite(self.discharge)

    def of(self, step: Ints, link: Ints) -> Ints:
        """Return the road of each (step, link). The last step holds for all later ones."""
        return link if len(self.at) == 1 else self.at[np.minimum(step, len(self.at) - 1), link]


def make_roads(network: Network, options: Options, changes: Changes | None, horizon: int) -> Roads:
    """Return the roads that the options and the changes make of the links, over `horizon` steps."""
    size = network.links.size
    values = {name: getattr(network, name).copy() for name in ("capacity", "free_time", "toll")}
    values |= {"closed": np.zeros(size), "limit": np.full(size, np.nan)}
    link: Ints = np.arange(size)
    at: Ints = link.astype(np.uint32)[None]
    if changes is not None:
        changed, spanned = changes.locate(network), changes.spanned
        _apply(changes, np.flatnonzero(~spanned), changed[~spanned], values)
        if spanned.any():
            require_memory(12.0 * horizon * size, "changes with a span", "use fewer steps")
            link, at, values = _spans(changes, changed, options.tick, horizon, values)
        if len(at) == 1:  # then the roads are the links
            values = {name: column[at[0]] for name, column in values.items()}
            link, at = link[:size], np.arange(size, dtype=np.uint32)[None]

    capacity, free_time, toll = (values[name] for name in ("capacity", "free_time", "toll"))
    capacity, limit = capacity * options.per_step, network.limit[link] * options.per_step
    if options.limit_ratio is not None:
        limit = options.limit_ratio * capacity
    limit = np.where(np.isnan(values["limit"]), limit, values["limit"] * options.per_step)
    fixed = options.length_weight * network.length[link] + options.toll_weight * toll
    background, discharge = network.background[link] * options.per_step, np.full(link.size, np.inf)
    if options.time.has_queues:  # limits meter, and have no prices; a road has no delay of its own
        congests = (free_time > 0) & ((network.b > 0) | (network.delay != "bpr"))[link]
        room = np.where(congests, np.maximum(capacity - background, 0.0), np.inf)
        discharge, limit, latency = np.minimum(room, limit), discharge, np.zeros(link.size, LATENCY)
        latency["base"], latency["power"] = free_time + fixed, 1.0
    else:
        latency = _latency(network, link, free_time, fixed, options)
    latency["inverse_capacity"], latency["background"] = 1 / capacity, background
    free_cost, closed = evaluate(latency, 0.0), (values["closed"] > 0) | (discharge == 0)
    source = network.source.keep(link)
    refuse(~np.isfinite(free_cost), free_cost, "the cost", source, "its numbers overflow")
    refuse_rewards(free_cost, toll, source)
    rules = (limit, closed, discharge, at)
    return Roads(link, latency, fixed, free_cost, free_time, toll, capacity, *rules)


def latency_per_free_time(network: Network, options: Options, roads: Roads) -> Array:
    """Return LATENCY records that give the derivative of each road's cost in its free time."""
    nothing = np.zeros(roads.link.size)
    latency = _latency(network, roads.link, nothing + 1, nothing, options)
    latency["delay"][latency["kind"] == AKCELIK] = 0.0  # its delay is the same at any free time
    for name in ("inverse_capacity", "background"):
        latency[name] = roads.latency[name]
    return latency


def refuse_rewards(cost: Floats, toll: Floats, source: Source) -> None:
    refuse((cost < 0) & (toll < 0), toll, "toll", source, _NEGATIVE.format("toll_weight"))
    refuse(cost < 0, cost, "the cost", source, _NEGATIVE.format("alpha and beta"))


_NEGATIVE = "with this {} the link's cost is negative"


def _apply(changes: Changes, rows: Ints, roads: Ints, values: dict[str, Floats]) -> None:
    """Overwrite `values` with what each of `rows` says of its road, the later over the earlier."""
    for name in CHANGEABLE:
        new = getattr(changes, name)[rows]
        given = np.flatnonzero(~np.isnan(new))[::-1]
        last = given[np.unique(roads[given], return_index=True)[1]]
        values[name][roads[last]] = new[last]


def _spans(
    changes: Changes, changed: Ints, tick: float, horizon: int, values: dict[str, Floats]
) -> tuple[Ints, Ints, dict[str, Floats]]:
    """Add a road for each stretch of steps in which the same changes hold on a link.

    Returns each road's link, the road of each (step, link), and `values` with the new roads' added.
    """
    size, (first, last) = values["toll"].size, changes.steps(tick, horizon)
    at = np.tile(np.arange(size, dtype=np.uint32), (horizon, 1))
    rows = np.flatnonzero(changes.spanned & (first < last))
    rows = rows[np.argsort(changed[rows], kind="stable")]
    links, parts = [np.arange(size)], {name: [column] for name, column in values.items()}
    roads = size
    for of_link in np.split(rows, np.unique(changed[rows], return_index=True)[1])[1:]:
        link, cuts = changed[of_link[0]], np.union1d(first[of_link], last[of_link])
        for name, part in parts.items():
            column, new = np.full(cuts.size - 1, values[name][link]), getattr(changes, name)
            for row in of_link[~np.isnan(new[of_link])]:
                column[slice(*np.searchsorted(cuts, [first[row], last[row]]))] = new[row]
            part.append(column)
        at[cuts[0] : cuts[-1], link] = roads + np.repeat(np.arange(cuts.size - 1), np.diff(cuts))
        links.append(np.full(cuts.size - 1, link))
        roads += cuts.size - 1
    return np.concatenate(links), at, {name: np.concatenate(part) for name, part in parts.items()}


def _latency(
    network: Network, link: Ints, free_time: Floats, fixed: Floats, options: Options
) -> Array:
    """Return the roads' LATENCY records, without their capacities and background."""
    power = network.power[link] if options.power is None else np.full(link.size, options.power)
    delay, latency = free_time * network.b[link], np.zeros(link.size, LATENCY)
    # At power 0 the formula gives the constant free_time * (1 + b).
    latency["base"] = free_time + fixed + np.where(power == 0, delay, 0.0)
    latency["delay"], latency["power"] = np.where(power == 0, 0.0, delay), power

    function, alpha, beta = network.delay[link], network.alpha[link], network.beta[link]
    for one in set(function.tolist()) - {"bpr"}:
        rows = np.flatnonzero(function == one)
        time, a, b = free_time[rows], alpha[rows], beta[rows]
        fields: tuple[Any, ...]
        if isinstance(one, DelayFunction):
            fields = (0.0, time, 1.0, address(one))
        elif one == "conical":
            b = np.where(np.isnan(b), (2 * a - 1) / (2 * a - 2), b)
            fields = (time * (2 - b), time * a, (b / a) ** 2, CONICAL)
        else:
            fields = (time, a, b, AKCELIK)
        for name, value in zip(("base", "delay", "power", "kind"), fields, strict=True):
            latency[name][rows] = value
        latency["base"][rows] += fixed[rows]
    constant = latency["delay"] == 0
    latency["power"][constant], latency["kind"][constant] = 1.0, 0
    return latency
