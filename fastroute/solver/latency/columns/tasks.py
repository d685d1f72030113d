"""How the commodities are divided among vector lanes, threads and processes.

A lane is the commodities that see the same costs-to-go: those of one class with one destination,
and one terminal cost or arrival slice. A batch is up to LANES lanes that are worked out together:
nearby destinations, or in slices a run of arrivals at one. A task is the batches of one class that
a thread handles at a time. None of this depends on the number of threads or processes.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastroute.graph.dijkstra import empty_tree, grow_tree
from fastroute.graph.expansion import edge_values
from fastroute.model.local_cost import LocalCost
from fastroute.native.arrays import Array, Floats, Ints, offsets, ranks
from fastroute.native.jit import kernel
from fastroute.native.lanes import LANES
from fastroute.native.records import record
from fastroute.native.threads import Team
from fastroute.problem.lowered import Lowered
from fastroute.problem.populations import Supplies
from fastroute.solver.latency.traffic import load_unit
from fastroute.solver.peers import Peers

# Every flow of a commodity is a multiple of its quantum, so sums are exact and so is conservation.
COMMODITY = record(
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

_TASK_ARCS = 30_000  # a task any smaller costs more to hand out than to do
_SOONER = 4  # a task takes this many times less time when most of its pools are settled
_BUSH_WORK = 3  # a batch of routes takes as long as this many steps of walks
_COMMODITY_WORK = 12  # and each commodity as long as this many arcs
_GRAIN = 30_000  # supplies that are worth a thread
_WHOLE_UNITS = 2.0**34  # with this many units of load a supply, a pool loses nothing by rounding


class Task(NamedTuple):
    """The batches of one class that a thread handles at a time."""

    first: Ints  # per batch, offsets into the commodities, which are sorted by lane
    commodities: Array
    supplies: Supplies
    vehicle_class: int


class Workload(NamedTuple):
    """A game with this process's tasks, and who shares the work."""

    lowered: Lowered
    tasks: list[Task]
    team: Team
    peers: Peers
    again: bool = False  # whether it is along routes, and will be solved again and again


def make_tasks(lowered: Lowered, peers: Peers, team: Team, *, again: bool = False) -> list[Task]:
    """Split this process's commodities into tasks for its threads, and return the largest first.

    Tasks are larger if the game is to be solved `again`.
    """
    under_way, tasks = np.diff(lowered.commodities.supplies.start) > 0, []
    work = lowered.graph.link.size * (_BUSH_WORK if lowered.time.by_routes else lowered.horizon)
    least = _TASK_ARCS * (_SOONER if again else 1)
    for vehicle_class in range(len(lowered.classes)):
        members = np.flatnonzero(under_way & (lowered.commodities.vehicle_class == vehicle_class))
        if not members.size:
            continue
        place = _places(lowered, members)
        order = np.argsort(place.astype(np.min_scalar_type(place.max())), kind="stable")  # by radix
        commodities, supplies = describe(lowered, members[order], team)
        commodities["lane"] = place[order] % LANES
        first = offsets(np.bincount(place // LANES))
        batches = -(-least // (work + _COMMODITY_WORK * members.size // (first.size - 1)))
        for batch in range(0, first.size - 1, batches):
            span = first[batch : batch + batches + 1]
            mine = supplies.between(span[0], span[-1])
            tasks.append(Task(span - span[0], commodities[span[0] : span[-1]], mine, vehicle_class))
    tasks.sort(key=lambda task: -task.supplies.node.size)
    # Dealt back and forth, so that each process gets as many tasks and about as many supplies.
    turns = (peers.rank, 2 * peers.size - 1 - peers.rank)
    return [task for turn, task in enumerate(tasks) if turn % (2 * peers.size) in turns]


def with_supplies(lowered: Lowered, tasks: list[Task]) -> list[Task]:
    """Return `tasks` with the supplies of `lowered`, which has the same commodities."""
    before = np.concatenate([task.commodities for task in tasks])
    commodities, supplies = describe(lowered, before["number"].copy())
    commodities["lane"] = before["lane"]
    spans = pairwise(offsets([task.commodities.size for task in tasks]))
    return [
        task._replace(commodities=commodities[first:last], supplies=supplies.between(first, last))
        for task, (first, last) in zip(tasks, spans, strict=True)
    ]


def describe(lowered: Lowered, members: Ints, team: Team | None = None) -> tuple[Array, Supplies]:
    """Return the COMMODITY records of `members`, and their supplies in whole quanta."""
    given, unit = lowered.commodities, load_unit(lowered)
    vehicles, sizes = given.vehicles[members], np.diff(given.supplies.start)[members]
    pooled = (given.population[members] < 0) & (vehicles > _WHOLE_UNITS * unit * sizes)
    quantum = np.spacing(vehicles) * np.minimum(sizes, 2)
    quantum = np.where(pooled, np.maximum(quantum, unit), quantum)
    start = offsets(sizes)
    step, node = np.empty((2, start[-1]), np.int64)
    supplies = Supplies(start, step, node, np.empty(start[-1]))

    def copy(part: slice) -> None:
        out = supplies._replace(start=start[part.start : part.stop + 1])
        _round(given.supplies, members[part], quantum[part], out, vehicles[part])

    (team or Team(1)).split(copy, members.size, 1 + members.size * _GRAIN // (1 + start[-1]))
    pce = lowered.pce[given.vehicle_class[members]]
    commodities = np.zeros(members.size, COMMODITY)
    commodities["number"], commodities["row"] = members, lowered.cost_rows()[members]
    commodities["goal"] = lowered.graph.entry[given.destination[members]]
    commodities["arrival"], commodities["pooled"] = given.arrival[members], pooled
    commodities["vehicles"] = vehicles
    commodities["share"], commodities["quantum"] = given.share[members] * pce, quantum
    commodities["lags"] = lowered.lags.row[given.destination[members]]
    return commodities, supplies


@kernel
def _round(given: Supplies, members: Ints, quantum: Floats, out: Supplies, totals: Floats) -> None:
    """Overwrite `out` with the supplies of `members`, each rounded to one quantum or more.

    `totals` is overwritten with each commodity's vehicles after rounding.
    """
    for place, member in enumerate(members):
        totals[place] = 0.0
        for supply in range(given.start[member], given.start[member + 1]):
            to = out.start[place] + supply - given.start[member]
            quanta = max(np.rint(given.vehicles[supply] / quantum[place]), 1.0)
            out.step[to], out.node[to] = given.step[supply], given.node[supply]
            out.vehicles[to] = quanta * quantum[place]
            totals[place] += out.vehicles[to]


def _places(lowered: Lowered, members: Ints) -> Ints:
    """Return `batch * LANES + lane` for each of the commodities `members`.

    In slices a batch is a run of arrival slices at one destination. Otherwise it is destinations
    that lie close together, whose searches visit the same vertices.
    """
    key, cost = lowered.commodities.destination[members].astype(np.int64), lowered.local_cost
    if lowered.timetable is not None:
        earliest, arrival = (
            np.full(lowered.nodes, lowered.horizon),
            lowered.commodities.arrival[members],
        )
        np.minimum.at(earliest, key, arrival)
        run, lane = np.divmod(arrival - earliest[key], LANES)
        return ranks(key * lowered.horizon + run)[1] * LANES + lane
    if isinstance(cost, LocalCost) and len(cost.terminal) > 1:
        key += lowered.nodes * lowered.cost_rows()[members]
    keys, lane = ranks(key)
    if keys.size > 4 * LANES:
        positions = _embed(lowered, keys % lowered.nodes)
        lane = np.argsort(_bisect(positions, np.arange(keys.size)))[lane]
    return lane


def _embed(lowered: Lowered, nodes: Ints, landmarks: int = 6) -> Floats:
    """Return coordinates of shape (landmarks, nodes): each node's free-flow cost to a landmark.

    Each landmark after the first is the node that lies farthest from the earlier ones.
    """
    graph = lowered.graph
    weight, tree = edge_values(graph, lowered.roads.free_cost[: lowered.links]), empty_tree(graph)
    positions, landmark = np.empty((landmarks, nodes.size)), 0
    for axis in range(landmarks):
        grow_tree(graph, weight, int(graph.entry[nodes[landmark]]), tree)
        positions[axis] = np.nan_to_num(tree.cost[nodes], posinf=0.0)
        positions[axis, landmark] = 0.0
        landmark = int(positions[: axis + 1].min(axis=0).argmax())
    return positions


def _bisect(positions: Floats, lanes: Ints) -> Ints:
    """Order `lanes` as the leaves of a k-d tree on `positions`, so each LANES lie close by."""
    if lanes.size <= LANES:
        return lanes
    here = positions[:, lanes]
    lanes = lanes[np.argsort(here[here.var(axis=1).argmax()], kind="stable")]
    half = -(-lanes.size // (2 * LANES)) * LANES
    return np.concatenate([_bisect(positions, lanes[:half]), _bisect(positions, lanes[half:])])
