"""Where to draw each link, also in a network without coordinates."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.model.network import Network, link_lines
from fastroute.model.units import METRES
from fastroute.native.arrays import Floats, Ints, offsets
from fastroute.store.geojson import in_degrees, to_degrees

_PIVOTS = 48
_ROUNDS = 60
_DEGREE = 111_195.0  # metres along a meridian
_AGREEMENT = 1.3  # the most that the quartiles of length over drawn length may differ by


class Drawing(NamedTuple):
    """A line a link, with north up, scaled so that the longer side runs from 0 to 1."""

    start: Ints  # per link, offsets into `points`
    points: Floats
    schematic: bool  # whether the positions are a layout rather than the input's
    metres: float  # that the longer side stands for; 0 if unknown
    coordinates: Floats  # of the points, as the network has them
    aspect: float  # a unit of their y over one of their x, on the ground


def draw(network: Network) -> Drawing:
    place = np.full((network.nodes.size, 2), np.nan)
    if network.coordinates is not None:
        place = network.coordinates.copy()
    if network.geometry:
        for link, line in enumerate(link_lines(network, place)):
            for node, end in ((network.tail[link], line[0]), (network.head[link], line[-1])):
                place[node] = place[node] if np.isfinite(place[node]).all() else end
    known = np.isfinite(place).all(axis=1)
    linked = np.union1d(network.tail, network.head)
    placed = place[linked[known[linked]]]
    schematic = not (placed.size and np.ptp(placed, axis=0).any())
    if schematic:
        place[linked] = _spread(_roads(network)[linked][:, linked])
    elif not known[linked].all():
        _fill_in(_roads(network), place, known)
    lines = link_lines(network, place)
    _part(lines)
    points, start = np.concatenate(lines), offsets([len(line) for line in lines])
    coordinates, metres, aspect = points.copy(), 0.0, 1.0
    if not schematic:
        try:
            points, metres = to_degrees(network, points), _DEGREE
            narrowing = float(np.cos(np.radians(points[:, 1].mean())))
            points[:, 0] *= narrowing
            aspect = 1 / narrowing if in_degrees(network) else 1.0
        except InputError:
            metres = _metres_by_length(network, start, points)
    points -= points.min(axis=0)
    side = float(points.max())
    points /= side or 1
    return Drawing(
        start, points, schematic, metres * side, points if schematic else coordinates, aspect
    )


def _metres_by_length(network: Network, start: Ints, points: Floats) -> float:
    """Return the metres in a unit of the coordinates, or 0 unless the links' lengths agree."""
    along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    drawn = along[start[1:] - 1] - along[start[:-1]]
    known = (drawn > 0) & (network.length > 0)
    if not (network.length_unit and known.any()):
        return 0.0
    low, middle, high = np.quantile(network.length[known] / drawn[known], (0.25, 0.5, 0.75))
    return float(middle * METRES[network.length_unit]) if high < _AGREEMENT * low else 0.0


def _part(lines: list[Floats]) -> None:
    """Bend the straight lines that another would hide, and open those of no length into rings."""
    straight = [link for link, line in enumerate(lines) if len(line) == 2]
    ends = np.array([lines[link] for link in straight]).reshape(-1, 2, 2) @ (1, 1j)
    length = np.abs(ends[:, 1] - ends[:, 0])
    radius = 0.12 * np.median(length[length > 0]) if length.any() else 1.0
    along, seen = np.linspace(0, 1, 13), Counter[tuple[complex, complex]]()
    for link, (first, last) in zip(straight, ends.tolist(), strict=True):
        rank = seen[first, last] / (seen[first, last] + 3)
        seen[first, last] += 1
        if first == last:
            z = first + 1j * radius * (1 + 2 * rank) * (1 - np.exp(2j * np.pi * (along % 1)))
        elif rank:
            bend = 2j * rank * (last - first) * along * (1 - along)
            z = first * (1 - along) + last * along - bend
        else:
            continue
        lines[link] = np.stack([z.real, z.imag], axis=1)


def _roads(network: Network) -> Any:
    """Return a symmetric sparse matrix of the lengths at which to draw the links between nodes.

    A length is the free time over its median, clipped so that no link vanishes or dominates.
    """
    from scipy.sparse import csr_array

    time = network.free_time
    length = (time / np.median(time[time > 0])).clip(0.4, 4) if time.any() else time + 1
    ends = np.sort([network.tail, network.head], axis=0)
    ends, first = np.unique(ends, axis=1, return_index=True)
    length = length[first] * (ends[0] != ends[1])
    roads = csr_array((length, tuple(ends.astype(np.int32))), shape=(network.nodes.size,) * 2)
    return roads + roads.T


def _fill_in(roads: Any, place: Floats, known: Any) -> None:
    """Overwrite unknown places: start at the nearest known node, and settle between neighbours."""
    from scipy.sparse.csgraph import dijkstra

    sources = np.flatnonzero(known)
    nearest = dijkstra(roads, indices=sources, min_only=True, return_predecessors=True)[2][~known]
    centre = np.median(place[known], axis=0)
    place[~known] = np.where(nearest[:, None] < 0, centre, place[nearest.clip(min=0)])
    neighbours = (roads > 0)[np.flatnonzero(~known)]
    for _ in range(_ROUNDS):
        place[~known] = (neighbours @ place + place[~known]) / (neighbours.sum(axis=1) + 1)[:, None]


def _spread(roads: Any) -> Floats:
    """Return places for the nodes, so that their distances resemble those along `roads`.

    It uses pivot MDS, then sparse stress majorisation. Time and memory are linear in the nodes.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components, dijkstra

    size = roads.shape[0]
    # Unconnected parts hang from the first node, so that every distance is finite.
    parts = np.unique(connected_components(roads)[1], return_index=True)[1][1:].astype(np.int32)
    ties = csr_array((np.full(parts.size, 3.0), (0 * parts, parts)), shape=roads.shape)
    roads = roads + ties + ties.T
    pivots, distance = [0], np.empty((min(_PIVOTS, size), size))
    nearest = np.full(size, np.inf)
    for row in distance:
        row[:] = dijkstra(roads, indices=pivots[-1])
        nearest = np.minimum(nearest, row)
        pivots.append(int(nearest.argmax()))
    squared = distance**2
    squared -= squared.mean(axis=0) + squared.mean(axis=1, keepdims=True) - squared.mean()
    _, strength, axes = np.linalg.svd(squared, full_matrices=False)
    if size < 2:
        return np.zeros((size, 2))
    # Places are complex numbers. The jitter parts nodes that no pivot tells apart.
    z = axes[0] * strength[0] ** 0.5 + 1j * axes[1] * strength[1] ** 0.5
    z *= distance.sum() / np.abs(z - z[pivots[:-1], None]).sum()
    z += np.random.default_rng(0).normal(0, 0.05, (size, 2)) @ (1, 1j)

    # Each node keeps its distance to its neighbours, and to pivots that stand for their regions.
    edges = roads.tocoo()
    pivot, node = np.nonzero(distance)
    region = np.bincount(distance.argmin(axis=0), minlength=len(distance))
    weight = np.concatenate([edges.data**-2.0, region[pivot] / distance[pivot, node] ** 2])
    wanted = np.concatenate([edges.data, distance[pivot, node]])
    node, other = np.r_[edges.row, node], np.r_[edges.col, np.array(pivots)[pivot]]
    weight /= np.bincount(node, weight)[node]
    for _ in range(_ROUNDS):
        away = z[node] - z[other]
        pull = weight * away * (wanted / np.abs(away).clip(min=1e-9) - 1)
        z += 0.8 * (np.bincount(node, pull.real) + 1j * np.bincount(node, pull.imag))
    return np.stack([z.real, z.imag], axis=1)
