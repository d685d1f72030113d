"""How the streams are divided.

A lane is the streams that see the same costs-to-go: those of one class with one destination, and
one terminal cost or arrival slice. A bundle is up to LANES lanes that are worked out together:
nearby destinations, or in slices a run of arrivals at one. A parcel is the bundles of one class
that a thread handles at a time. None of this depends on the number of threads or processes.
"""

from typing import NamedTuple

import numpy as np

from fastroute.model.costs import LocalCost
from fastroute.model.graph import edge_values, empty_tree, grow_tree
from fastroute.model.lowered import Lowered
from fastroute.model.populations import Supplies
from fastroute.native.arrays import Array, Floats, Ints, offsets, owners
from fastroute.native.intrinsics import LANES
from fastroute.native.records import record
from fastroute.solver.peers import Peers
from fastroute.solver.traffic import load_unit

# Every flow of a stream is a multiple of its quantum, so sums are exact and so is conservation.
STREAM = record(
    number=np.int64,
    row=np.int64,  # of the local cost
    lane=np.int32,
    goal=np.int32,
    arrival=np.int32,
    lags=np.int32,  # its row of the timetable
    pooled=np.bool_,  # it has no own term, and its flows are whole units of load
    vehicles=np.float64,
    share=np.float64,  # times the class's pce
    quantum=np.float64,
)

_PARCEL_ARCS = 30_000  # a task any smaller costs more to hand out than to do
_BUSH_WORK = 3  # a bundle of routes takes as long as this many steps of walks
_STREAM_WORK = 12  # and each stream as long as this many arcs
_WHOLE_UNITS = 2.0**34  # with this many units of load a supply, a pool loses nothing by rounding


class Parcel(NamedTuple):
    first: Ints  # per bundle, offsets into the streams, which are sorted by lane
    streams: Array
    supplies: Supplies
    vehicle_class: int


def make_parcels(game: Lowered, peers: Peers) -> list[Parcel]:
    """This process's parcels, the largest first."""
    under_way, parcels = np.diff(game.streams.supplies.start) > 0, []
    work = game.graph.link.size * (_BUSH_WORK if game.by_routes else game.horizon)
    for own in range(len(game.classes)):
        members = np.flatnonzero(under_way & (game.streams.vehicle_class == own))
        if not members.size:
            continue
        place = _places(game, members)
        order = np.argsort(place.astype(np.min_scalar_type(place.max())), kind="stable")  # by radix
        streams, supplies = describe(game, members[order])
        streams["lane"] = place[order] % LANES
        first = offsets(np.bincount(place // LANES))
        bundles = -(-_PARCEL_ARCS // (work + _STREAM_WORK * members.size // (first.size - 1)))
        for bundle in range(0, first.size - 1, bundles):
            span = first[bundle : bundle + bundles + 1]
            mine = supplies.between(span[0], span[-1])
            parcels.append(Parcel(span - span[0], streams[span[0] : span[-1]], mine, own))
    parcels.sort(key=lambda parcel: -parcel.supplies.node.size)
    # Dealt back and forth, so that each process gets as many parcels and about as many supplies.
    turns = (peers.rank, 2 * peers.size - 1 - peers.rank)
    return [parcel for turn, parcel in enumerate(parcels) if turn % (2 * peers.size) in turns]


def describe(game: Lowered, members: Ints) -> tuple[Array, Supplies]:
    """STREAM records, and supplies rounded to each stream's quantum."""
    given, unit = game.streams, load_unit(game)
    supplies = given.supplies.take(members)
    owner = owners(supplies.start)
    vehicles = np.bincount(owner, supplies.vehicles, members.size)
    quantum = np.spacing(vehicles) * np.minimum(np.diff(supplies.start), 2)
    pooled = (given.population[members] < 0) & (
        vehicles > _WHOLE_UNITS * unit * np.diff(supplies.start)
    )
    quantum = np.maximum(quantum, unit * pooled)
    rounded = np.rint(supplies.vehicles / quantum[owner]).clip(min=1) * quantum[owner]
    pce = np.array([terms.pce for terms in game.classes])[given.vehicle_class[members]]
    streams = np.zeros(members.size, STREAM)
    streams["number"], streams["row"] = members, game.cost_rows()[members]
    streams["goal"] = game.graph.entry[given.destination[members]]
    streams["arrival"], streams["pooled"] = given.arrival[members], pooled
    streams["vehicles"] = np.bincount(owner, rounded, members.size)
    streams["share"], streams["quantum"] = given.share[members] * pce, quantum
    if game.timetable is not None:
        streams["lags"] = game.timetable.row[given.destination[members]]
    return streams, supplies._replace(vehicles=rounded)


def _places(game: Lowered, members: Ints) -> Ints:
    """For each of these streams, `bundle * LANES + lane`."""
    key, cost = game.streams.destination[members].astype(np.int64), game.local_cost
    if game.timetable is not None:
        earliest, arrival = np.full(game.nodes, game.horizon), game.streams.arrival[members]
        np.minimum.at(earliest, key, arrival)
        run, lane = np.divmod(arrival - earliest[key], LANES)
        return _ranks(key * game.horizon + run)[1] * LANES + lane
    if isinstance(cost, LocalCost) and len(cost.terminal) > 1:
        key += game.nodes * game.cost_rows()[members]
    keys, lane = _ranks(key)
    if keys.size > 4 * LANES:
        positions = _embed(game, keys % game.nodes)
        lane = np.argsort(_bisect(positions, np.arange(keys.size)))[lane]
    return lane


def _ranks(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct keys, and each one's rank among them. Counting is faster where it fits."""
    if keys.max() > 4 * keys.size:
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


def _embed(game: Lowered, nodes: Ints, landmarks: int = 6) -> Floats:
    """Coordinates for nodes: their costs to a few of them that lie far apart."""
    graph = game.graph
    weight, tree = edge_values(graph, game.roads.free_cost[: game.links]), empty_tree(graph)
    positions, landmark = np.empty((landmarks, nodes.size)), 0
    for axis in range(landmarks):
        grow_tree(graph, weight, int(graph.entry[nodes[landmark]]), tree)
        positions[axis] = np.nan_to_num(tree.cost[nodes], posinf=0.0)
        positions[axis, landmark] = 0.0
        landmark = int(positions[: axis + 1].min(axis=0).argmax())
    return positions


def _bisect(positions: Floats, lanes: Ints) -> Ints:
    """`lanes` in an order in which each run of LANES lies close together."""
    if lanes.size <= LANES:
        return lanes
    here = positions[:, lanes]
    lanes = lanes[np.argsort(here[here.var(axis=1).argmax()], kind="stable")]
    half = -(-lanes.size // (2 * LANES)) * LANES
    return np.concatenate([_bisect(positions, lanes[:half]), _bisect(positions, lanes[half:])])
