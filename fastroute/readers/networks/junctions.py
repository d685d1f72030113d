"""Where lines meet, in a layer that does not give the ids of their nodes."""

import re
from collections.abc import Collection
from itertools import pairwise

import numpy as np

from fastroute.base.errors import count
from fastroute.model.connectivity import components
from fastroute.native.arrays import Array, Floats, offsets, owners
from fastroute.readers.networks.directions import unused
from fastroute.readers.networks.geometry import could_be_degrees, ground_lengths, line_ends
from fastroute.readers.networks.nodes import NodeInput
from fastroute.readers.networks.unit_choice import TIMES
from fastroute.readers.tables.schema import spelling
from fastroute.readers.tables.shapes import FARTHEST
from fastroute.readers.tables.table import Table, plain_id

_SNAP_DEGREES, _SNAP_UNITS = 1e-7, 0.01  # line ends a centimetre apart are one node
_APART = 0.25  # of a usual line: ends that are further apart do not meet
_NEAR = 100  # times as far, a listed node still names an end
_SHARED_OUT = re.compile("|".join((*TIMES, "length|vdf_length_mi|travel_time|(vdf_)?toll.*")))


def join_lines(
    links: Table,
    nodes: NodeInput | None,
    crs: str,
    reserved: Collection[str],
    streets: Array | None,
) -> Table:
    """Fill the blanks in `from` and `to`, and split each line where another ends on its vertex.

    `streets` marks OpenStreetMap's ways for cars, which also meet wherever they share a vertex.
    New nodes take none of the `reserved` ids.
    """
    _drop_other_ends(links)
    blank = np.array([links.texts("from"), links.texts("to")], object).T == ""
    if not (blank.any() and line_ends(links)[1].any()):
        return links
    listed = {*links.texts("from"), *links.texts("to"), *reserved}
    listed |= set(map(str, nodes.ids if nodes else ()))
    numbers = (int(name) for name in map(plain_id, listed) if re.fullmatch("[0-9]{1,17}", name))
    first = max(numbers, default=0) + 1
    # The ends come first, so that their numbers do not depend on what is split.
    added = _name_ends(links, nodes, first)
    whole, links = links, _split(links, blank.all(axis=1), crs, streets)
    added += _name_ends(links, nodes, first + added) if links is not whole else 0
    new = f", and numbered {count(added, 'node')} from {first}" if added else ""
    whole.note(
        "joined_lines",
        blank.any(axis=1),
        "joined",
        "link",
        f"without node ids where their lines end{new}",
        new_nodes=added,
        first_node=first,
    )
    return links


def _drop_other_ends(links: Table) -> None:
    """Ignore columns headed just `from` and `to` if the lines show that they name no nodes.

    They may name streets or house numbers. Most lines that share a node's id must also meet.
    """
    headings = [links.headings.get(name, "") for name in ("from", "to")]
    if links.mapped & {"from", "to"} or not {"from", "to"} & set(map(spelling, headings)):
        return
    ends, drawn = line_ends(links)
    if drawn.sum() < 3:
        return
    first, gaps = dict[str, int](), []
    for name in ("from", "to"):
        for row, node in enumerate(links.texts(name)):
            if node and drawn[row] and (other := first.setdefault(node, row)) != row:
                gaps.append(np.hypot(*(ends[row][:, None] - ends[other]).T).min())
    usual = np.median(np.hypot(*(ends[drawn, 1] - ends[drawn, 0]).T))
    if not (all(headings) and gaps and np.median(gaps) <= _APART * usual):
        for name, heading in zip(("from", "to"), headings, strict=True):
            if links.has(name):
                links.note_ignored(
                    heading, f"the lines do not meet as it says; --column {name}={heading} reads it"
                )
            links.columns.pop(name, None)


def _name_ends(links: Table, nodes: NodeInput | None, first: int) -> int:
    """Fill each blank in `from` and `to` with a node's id, and return how many nodes are new.

    A blank takes the node at that end of the line. If there is none, it takes a new one, and these
    are numbered from `first`.
    """
    cells = np.array([links.texts("from"), links.texts("to")], object).T
    blank, (ends, drawn) = cells == "", line_ends(links)
    links.refuse(blank.any(axis=1) & ~drawn, "the link has neither the ids of its nodes nor a line")
    points, names = ends[drawn].reshape(-1, 2), cells[drawn].ravel().tolist()
    place = _coincident(points)
    known = dict(reversed([pair for pair in zip(place.tolist(), names, strict=True) if pair[1]]))
    if nodes and nodes.points is not None:
        known |= _listed_at(nodes.ids, nodes.points, points, place)
    before = len(known)
    for spot in place.tolist():
        known.setdefault(spot, str(first + len(known) - before))
    end_names = np.array([known[spot] for spot in place.tolist()], object).reshape(-1, 2)
    cells[drawn] = np.where(blank[drawn], end_names, cells[drawn])
    links.columns["from"], links.columns["to"] = cells.T.tolist()
    return len(known) - before


def _listed_at(ids: Array, listed: Floats, points: Floats, place: Array) -> dict[int, str]:
    """Return the id of the listed node at each place where lines end, keyed by the place's label.

    `listed` has the points of the nodes `ids`, and `place` labels the line ends `points`. A node
    goes to the nearest end within a small distance, since another file may round differently or be
    reprojected. Of several nodes at one place, the nearest is taken.
    """
    from scipy.spatial import KDTree

    placed = np.flatnonzero(abs(listed).max(axis=1) < FARTHEST)
    gap, end = KDTree(points).query(listed[placed], distance_upper_bound=_NEAR * _spacing(points))
    nearest_last = np.argsort(gap, kind="stable")[: np.isfinite(gap).sum()][::-1]
    return {int(place[end[at]]): str(ids[placed[at]]) for at in nearest_last}


def _split(links: Table, unnamed: Array, crs: str, streets: Array | None) -> Table:
    """Return the table with its `unnamed` lines cut where others meet them, with a row a piece.

    Each piece has its share of the length, time and toll. The first keeps the line's row, and later
    pieces come last. If nothing is cut, `links` itself is returned.
    """
    shapes = links.computed["shape"]
    rows = np.flatnonzero(unnamed if streets is None else unnamed & streets)
    if not (cuts := _cuts(shapes[rows], at_crossings=streets is not None)):
        return links
    parent, pieces = np.arange(links.size).tolist(), shapes.tolist()
    tail, head, names = [*links.texts("from")], [*links.texts("to")], [*links.computed["id"]]
    taken = set(names)
    for line, vertices in cuts.items():
        row, shape = rows[line], shapes[rows[line]]
        pieces[row], *rest = (shape[a : b + 1] for a, b in pairwise([0, *vertices, len(shape) - 1]))
        parent += [row] * len(rest)
        pieces += rest
        tail += [""] * len(rest)
        head += [*[""] * (len(rest) - 1), head[row]]
        head[row] = ""
        names += [unused(f"{names[row]} ({number + 2})", taken) for number in range(len(rest))]
    is_cut = np.bincount(parent) > 1
    links.note(
        "split_lines", is_cut, "split", "line", "where another meets it, into ID, ID (2) and so on"
    )
    links = links.take(np.array(parent))
    links.columns |= {"from": tail, "to": head}
    links.computed |= {"shape": np.fromiter(pieces, object), "id": np.array(names, object)}
    length = ground_lengths(pieces, crs, 1.0)
    share = np.where(is_cut[parent], length / np.bincount(parent, length)[parent], 1.0)
    for name in filter(_SHARED_OUT.fullmatch, links.columns):
        links.scale(name, share)
    return links


def _cuts(lines: Array, *, at_crossings: bool) -> dict[int, list[int]]:
    """Return the positions of the inner vertices at which to cut each line, keyed by its index.

    A line is cut where a line ends on one of its vertices, or with `at_crossings` at any vertex
    that is shared. A line without a cut is left out.
    """
    if not lines.size:
        return {}
    first, points = offsets(list(map(len, lines))), np.concatenate(lines.tolist())
    line = owners(first)
    place = np.unique(np.rint(points / _spacing(points)) @ [1, 1j], return_inverse=True)[1]
    # A vertex that is drawn twice counts once, and not at all beside an end.
    run = np.cumsum(np.r_[True, (np.diff(place) != 0) | (np.diff(line) != 0)])
    is_end = (run == run[first[line]]) | (run == run[first[line + 1] - 1])
    is_new = np.r_[True, np.diff(run) != 0]
    meets = np.bincount(place[is_new])[place] > 1 if at_crossings else np.isin(place, place[is_end])
    cuts: dict[int, list[int]] = {}
    for at in np.flatnonzero(meets & is_new & ~is_end).tolist():
        cuts.setdefault(int(line[at]), []).append(int(at - first[line[at]]))
    return cuts


def _spacing(points: Floats) -> float:
    return _SNAP_DEGREES if could_be_degrees(points) else _SNAP_UNITS


def _coincident(points: Floats) -> Array:
    """Return an integer label for each point, the same for points that differ by rounding alone."""
    from scipy.spatial import KDTree

    # On a grid first, so that no point has more than a few neighbours.
    distinct, place = np.unique(np.rint(points / _spacing(points)), axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(1.5, output_type="ndarray")
    return components(pairs[:, 0], pairs[:, 1], len(distinct), "weak")[place.ravel()]
