"""Seeded cities of any size, and gravity demand on any network."""

import math

import numpy as np

from fastroute.base.checks import number, whole
from fastroute.base.errors import InputError, Source
from fastroute.base.memory import require_memory
from fastroute.graph.dijkstra import PathTree, empty_tree, grow_tree
from fastroute.graph.expansion import Graph, build_graph, edge_values
from fastroute.model.demand import Demand
from fastroute.model.network import Network
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import kernel

_BLOCK = 0.4  # km between junctions
_ARTERIAL_EVERY = 6  # streets
_STREET, _ARTERIAL, _CONNECTOR = range(3)
_SPEED = np.array([30.0, 50.0, 20.0]) / 60  # km a minute
_CAPACITY = np.array([700.0, 1800.0, 1e5])
_PAIRS_PER_POPULATION = 32  # enough to choose from, and few enough to hold


def generate_city(
    size: int = 32,
    *,
    populations: int | None = None,
    load: float = 1.0,
    seed: int = 0,
    steady: bool = False,
) -> tuple[Network, Demand]:
    """Return a made-up city with arterials, zones and gravity demand.

    The city is an irregular grid and, from size 12, has a river with bridges. Times are in minutes,
    and lengths and coordinates in km.

    Parameters
    ----------
    size : int, default 32
        About how many junctions the city is across; 2 or more.
    populations : int, optional
        The rows of demand, by default `24 * size**2`. There is at most one for each pair of zones.
    load : float, default 1
        How full the fastest routes would be, as in `generate_demand`.
    seed : int, default 0
        The same seed gives the same city.
    steady : bool, default False
        Whether `load` is meant for steady state and slices, and not for the paper's steps.

    Returns
    -------
    network : Network
        The streets, and a zone node with connectors for each neighbourhood.
    demand : Demand
        The trips between the zones.

    Examples
    --------
    >>> network, demand = fr.generate_city(4, populations=50, steady=True)
    >>> fr.Game(network, demand, steady=True).populations, network.time_unit
    (50, 'min')
    """
    size = whole("size", size, 2)
    require_memory(3000.0 * size * size, f"a city of size {size:,}", "choose a smaller size")
    rng = np.random.default_rng([whole("seed", seed, 0), 0])
    row, column = np.indices((size, size)).reshape(2, -1) - size // 2
    one, other, kind = _streets(row, column, size, rng)
    place = _warp(row, column, size, rng)

    # A zone's connectors lead to its home junction and, in a larger city, to the next ones.
    junctions = np.unique([one, other])
    every = 2 if size >= 8 else 1
    homes = junctions[(row[junctions] % every == 0) & (column[junctions] % every == 0)]
    zones = size * size + np.arange(homes.size)
    near = np.abs(row[one] - row[other]) + np.abs(column[one] - column[other]) == 1
    served = near & np.isin(one, homes) & (every > 1)
    ends = np.concatenate([homes, other[served]])
    one, other = np.r_[one, zones, zones[np.searchsorted(homes, one[served])]], np.r_[other, ends]
    kind = np.r_[kind, np.full(ends.size, _CONNECTOR)]
    place = np.concatenate([place, place[homes] + 0.35 * _BLOCK])

    nodes = np.concatenate([zones, junctions])
    label = np.zeros(len(place), np.int64)
    label[nodes] = np.arange(1, nodes.size + 1)
    length = np.hypot(*(place[one] - place[other]).T)
    free_time = length / _SPEED[kind] * rng.uniform(0.9, 1.1, kind.size)
    capacity = np.round(_CAPACITY[kind] * rng.uniform(0.85, 1.15, kind.size), -1)
    network = Network(
        label[np.stack([one, other], axis=1).ravel()],
        label[np.stack([other, one], axis=1).ravel()],
        free_time.repeat(2),
        capacity.repeat(2),
        b=np.where(kind == _CONNECTOR, 0.0, 0.15).repeat(2),
        length=length.repeat(2),
        zones=label[zones],
        nodes=label[nodes],
        coordinates=place[nodes],
        time_unit="min",
        length_unit="km",
        source=Source("generated city"),
    )
    wanted = 24 * size * size if populations is None else populations
    return network, generate_demand(network, wanted, load=load, seed=seed, steady=steady)


def _streets(row: Ints, column: Ints, size: int, rng: np.random.Generator) -> tuple[Ints, ...]:
    """The two ends and the kind of each two-way road, all connected to the centre."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    cell, last = np.arange(size * size), row.max()
    east, north = cell[column < last], cell[row < last]
    boulevard = cell[(row == column) & (row < last) & (size >= 2 * _ARTERIAL_EVERY)]
    one = np.concatenate([east, north, boulevard])
    other = np.concatenate([east + 1, north + size, boulevard + size + 1])
    line = np.concatenate([row[east], column[north], 0 * boulevard])
    arterial = line % _ARTERIAL_EVERY == 0
    kept = arterial | (rng.random(one.size) > 0.12)

    if size >= 2 * _ARTERIAL_EVERY:
        phase = rng.uniform(0, 2 * np.pi, 3)
        angle = np.arctan2(row, column)
        edge = 0.53 + 0.04 * np.sin(3 * angle + phase[0]) + 0.02 * np.sin(5 * angle + phase[1])
        river = row - size * (0.1 + 0.08 * np.sin(7 * column / size + phase[2]))
        inside, dry = np.hypot(row, column) < edge * size, np.abs(river) > 0.7
        on_land = dry[one] & dry[other] & (river[one] * river[other] > 0)
        bridge = arterial & (row[one] != row[other])
        kept &= inside[one] & inside[other] & (on_land | bridge)

    roads = coo_array((np.ones(kept.sum()), (one[kept], other[kept])), shape=(cell.size,) * 2)
    part = connected_components(roads, directed=False)[1]
    kept &= part[one] == part[(row == 0) & (column == 0)]
    return one[kept], other[kept], np.where(arterial[kept], _ARTERIAL, _STREET)


def _warp(row: Ints, column: Ints, size: int, rng: np.random.Generator) -> Floats:
    """Coordinates of a grid that bends, with blocks that grow toward the outskirts."""
    grid = np.stack([column, row], axis=1).astype(np.float64)
    bend = 0.02 * size * np.sin(6 * grid[:, ::-1] / size + rng.uniform(0, 2 * np.pi, 2))
    sprawl = 0.8 + 0.7 * np.hypot(row, column)[:, None] / size
    return _BLOCK * (grid * sprawl + bend + rng.uniform(-0.13, 0.13, grid.shape))


def generate_demand(
    network: Network, populations: int, *, load: float = 1.0, seed: int = 0, steady: bool = False
) -> Demand:
    """Return made-up demand for any network, from a gravity model.

    Central places attract the most trips, and long trips are rare.

    Parameters
    ----------
    network : Network
        Trips run between its zones, or else between its nodes. Of very many, a sample is used.
    populations : int
        The rows of demand. Each has its own reachable pair, so there are fewer only if the pairs
        run out.
    load : float, default 1
        The load over capacity that a vehicle meets, averaged over the time that it drives on links
        that can congest, when everyone leaves at step 0 on the fastest route and a link takes one
        step. In clock time the same demand loads the roads differently; `demand_scale` adjusts it.
    seed : int, default 0
        The same seed gives the same demand.
    steady : bool, default False
        Whether a link's load counts everyone who uses it, as steady state and slices do. That takes
        far fewer vehicles.

    Returns
    -------
    Demand
        The trips, marked as `generated`.

    Raises
    ------
    InputError
        If the network allows no trip.

    Examples
    --------
    >>> demand = fr.generate_demand(fr.read("data/ring").network, 5, load=0.8, steady=True)
    >>> demand.vehicles.size, demand.generated
    (5, True)
    """
    if not isinstance(network, Network):
        raise InputError("generate_demand takes a Network, such as the `network` of a game")
    populations, load = whole("populations", populations, 1), number("load", load, positive=True)
    rng = np.random.default_rng([whole("seed", seed, 0), 1])
    graph = build_graph(network, np.ones(network.links.size, np.int64), waits=False)[0]
    weight = edge_values(graph, network.free_time)
    zones = np.flatnonzero(network.is_zone)
    candidates = rng.permutation(zones if zones.size > 1 else network.nodes.size)

    sample = math.isqrt(_PAIRS_PER_POPULATION * populations)
    while True:
        places = np.sort(candidates[:sample])
        pairs = min(places.size**2, 4 * _PAIRS_PER_POPULATION * populations)
        require_memory(50.0 * pairs, "generating the demand", "ask for fewer populations")
        start, end, time, steps = _reachable_pairs(graph, weight, places)
        if time.size >= populations or places.size == candidates.size:
            break
        sample *= 2
    if not time.size:
        raise InputError(f"{network.source.name}: no trip is possible, so there is no demand")

    with np.errstate(all="ignore"):
        chosen, vehicles = _sample(_gravity(start, end, time, places.size, rng), populations, rng)
        origin, destination = places[start[chosen]], places[end[chosen]]
        flow = _fastest_load(graph, weight, origin, destination, vehicles, 1 if steady else steps)
        vehicles *= np.divide(load, _saturation(network, flow[:, graph.edge]))
    if not (np.isfinite(vehicles) & (vehicles > 0)).all():
        why = f"its times or capacities overflow at a load of {load:g}"
        raise InputError(f"{network.source.name}: cannot generate demand, since {why}")
    order = np.lexsort((destination, origin))
    return Demand(
        network.nodes[origin[order]],
        network.nodes[destination[order]],
        vehicles[order],
        generated=True,
        source=Source("generated demand"),
    )


def _reachable_pairs(graph: Graph, weight: Floats, places: Ints) -> tuple[Ints, Ints, Array, int]:
    """Return the pairs of `places` that a route joins, sorted by their ends.

    That is their starts and ends as positions in `places`, their times, and the most steps of any.
    """
    tree, starts, times, steps = empty_tree(graph), [], [], 0
    for place in places:
        grow_tree(graph, weight, int(graph.entry[place]), tree)
        start = np.flatnonzero(np.isfinite(tree.cost[places]) & (places != place))
        starts.append(start.astype(np.int32))
        times.append(tree.cost[places[start]])
        steps = max(steps, tree.steps[places[start]].max(initial=0))
    end = np.arange(places.size, dtype=np.int32).repeat([start.size for start in starts])
    return np.concatenate(starts), end, np.concatenate(times), steps


def _gravity(start: Ints, end: Ints, time: Floats, places: int, rng: np.random.Generator) -> Floats:
    """Relative trips: central places attract the most, and long trips are rare."""
    remoteness = np.bincount(end, time, places) / np.bincount(end, minlength=places).clip(min=1)
    rank = np.argsort(np.argsort(remoteness, kind="stable")) / places
    homes, jobs = rng.lognormal(0.0, 0.5, (2, places))
    jobs *= 1 + 4 * (1 - rank) ** 4
    decay = np.exp(-np.minimum(2 * time / (time.mean() or 1.0), 12.0))
    return homes[start] * jobs[end] * decay


def _sample(trips: Floats, size: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Return the positions of `size` pairs, drawn by priority sampling, and their relative trips.

    A small pair that is drawn also stands for those that are not.
    """
    chosen, floor = np.arange(trips.size), 0.0
    if size < trips.size:
        priority = trips / (1 - rng.random(trips.size))
        order = np.argpartition(-priority, size)
        chosen, floor = np.sort(order[:size]), priority[order[size]]
    return chosen, np.maximum(trips[chosen], floor) * rng.lognormal(0.0, 0.3, chosen.size)


def _fastest_load(
    graph: Graph, weight: Floats, origin: Ints, destination: Ints, vehicles: Floats, steps: int
) -> Floats:
    """Vehicles per step and edge on the fastest routes. The rows are sorted by destination."""
    require_memory(32.0 * steps * weight.size, "generating the demand", "use a smaller network")
    flow, tree = np.zeros((steps, weight.size)), empty_tree(graph)
    roots, first = np.unique(destination, return_index=True)
    for root, begin, end in zip(roots, first, [*first[1:], origin.size], strict=True):
        grow_tree(graph, weight, int(graph.entry[root]), tree)
        _follow(graph, tree, origin[begin:end], vehicles[begin:end], flow)
    return flow


@kernel
def _follow(graph: Graph, tree: PathTree, origin: Ints, vehicles: Floats, flow: Floats) -> None:
    """Add each origin's vehicles to `flow`, by step and edge, along the tree's route from it."""
    for trip in range(origin.size):
        step, edge = 0, tree.next_edge[origin[trip]]
        while edge >= 0:
            flow[min(step, len(flow) - 1), edge] += vehicles[trip]
            step, edge = step + 1, tree.next_edge[graph.head[edge]]


def _saturation(network: Network, flow: Floats) -> float:
    """Load over capacity, averaged over vehicle time on links that can congest (or else on all)."""
    carried, squared = flow.sum(axis=0), np.einsum("sl,sl->l", flow, flow)
    time = network.free_time * (network.b > 0) * (network.power > 0)
    if not time @ carried:
        time = np.ones_like(time)
    return float(time @ (squared / network.capacity) / (time @ carried))
