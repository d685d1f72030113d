"""Every trip's best route: the gap, the next route trees, and the choices for the step."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastroute.base.memory import require_memory
from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats, Ints, offsets, owners
from fastroute.native.jit import kernel
from fastroute.native.records import copied, overwrite
from fastroute.native.threads import PerThread, Team
from fastroute.solver.halting import NEVER, Halt, Halted
from fastroute.solver.queues.delays import ZEROS, Delays
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.operators.margins import Margins
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.search.choices import ARC, CHOICE, Choices
from fastroute.solver.queues.search.deadlines import bounds_for, no_bounds
from fastroute.solver.queues.search.labels import empty_goals, empty_labels, search_graph
from fastroute.solver.queues.search.pareto import detours_for, empty_paths
from fastroute.solver.queues.search.pool import empty_pool
from fastroute.solver.queues.search.responses import Query, Sums, TaskRoutes, Workspace, respond
from fastroute.solver.queues.search.slice_means import tables_for
from fastroute.solver.queues.trees import Departures, RouteTrees

_GRAIN = 60_000  # vertices, nodes and trips in a task


class Excess(NamedTuple):
    """What one vehicle of each departure pays and could save, if all paid what it does."""

    spent: Floats  # per departure: the sum over its routes of vehicles * cost; 0 if uninformed
    free_cost: Floats  # the same on empty roads
    excess: Floats  # the sum of vehicles * (cost - least cost)
    regret: Floats  # per trip, the mean excess of a vehicle, in the network's unit of time

    @property
    def relative_gap(self) -> float:
        return float(self.excess.sum() / (self.spent.sum() or 1.0))


class BestResponses(NamedTuple):
    """What a search found. A trip with choices has its best route first, perhaps still empty."""

    costs: Excess
    trees: RouteTrees
    latest: float  # the last arrival, if all took their first routes
    choice: Ints  # per route, or -1
    choices: Array  # CHOICE
    arcs: Array  # ARC, choice by choice
    listed: Array  # a mask of the edges that they may have


class Scope(NamedTuple):
    """What a search may leave out. By default it is nothing."""

    exact: bool = True  # otherwise a vertex keeps one label even where money counts
    trees: Array | None = None  # a mask: the others' trips choose only among their tree's routes
    edges: Array | None = None  # a mask of those that the choices list
    least_excess: float = 0.0  # a trip gets no choices if it has less excess than this,
    least_regret: float = 0.0  # and that is also less than this share of its cost

    def whole(self) -> "Scope":
        """Return the scope that gives the exact gap, with the same choices."""
        return self._replace(exact=True, trees=None)


_EVERYTHING = Scope()


class RouteSearch:
    """Finds the best routes of these departures, and keeps each thread's memory between calls."""

    def __init__(self, graph: Graph, links: Links, departures: Departures, team: Team) -> None:
        self.graph, self.links, self.departures, self.team = graph, links, departures, team
        self._spaces = PerThread(lambda: _workspace(graph, links, team, 8 * graph.vertices))

    def excess(
        self,
        trees: RouteTrees,
        delays: Delays,
        place: float | Floats = 1.0,
        halt: Halt = NEVER,
        margins: Sequence[Margins] = (),
    ) -> Excess:
        """Return the exact excess of the vehicle at this place in each departure: 1 is the last."""
        return _excess(self._run(trees, delays, place, _EVERYTHING, False, halt, margins)[0])

    def run(
        self,
        trees: RouteTrees,
        delays: Delays,
        scope: Scope = _EVERYTHING,
        place: float = 1.0,
        halt: Halt = NEVER,
        margins: Sequence[Margins] = (),
    ) -> BestResponses:
        """Search for the vehicle at this place in each departure.

        A trip without routes gets its best. The classes that `margins` cover go by their mean
        marginal costs instead.
        """
        sums, parts = self._run(trees, delays, place, scope, True, halt, margins)
        first_trip = self.departures.first_trip[trees.first_departure].tolist()
        trips = [slice(first_trip[t.start], first_trip[t.stop]) for t in self._tasks(trees)]
        ends = [sums.first_route[1:][own] for own in trips]
        parent, edge, leaf, vehicles, choice, choices, arcs = _joined(parts, ends, self.team)
        nodes, routes = (offsets(sums.nodes), parent, edge), (sums.first_route, leaf, vehicles)
        new, latest = RouteTrees(trees.first_departure, *nodes, *routes), sums.latest.max(initial=0)
        return BestResponses(_excess(sums), new, latest, choice, choices, arcs, self._listed(scope))

    def _listed(self, scope: Scope) -> Array:
        """Return a mask of the edges that choices list."""
        return (self.links.rate < np.inf) & (True if scope.edges is None else scope.edges)

    def _tasks(self, trees: RouteTrees) -> list[range]:
        """Return ranges of trees, each of one class."""
        work = trees.size * self.graph.vertices + trees.parent.size + self.departures.goal.size
        classes = self.departures.vehicle_class[trees.first_departure[:-1]]
        starts = [task.start for task in trees.tasks(work, _GRAIN)]
        cuts = np.union1d(starts, 1 + np.flatnonzero(np.diff(classes))).tolist()
        return [range(*ends) for ends in pairwise([*cuts, trees.size])]

    def _run(
        self,
        trees: RouteTrees,
        delays: Delays,
        place: float | Floats,
        scope: Scope,
        responds: bool,
        halt: Halt,
        margins: Sequence[Margins],
    ) -> tuple[Sums, list[list[Array]]]:
        """Return the sums, and each task's routes, choices and arcs."""
        graph, links, departures = self.graph, self.links, self.departures
        priced = np.concatenate([ZEROS.edges, *(player.external.edges for player in margins)])
        trips, net = departures.goal.size, search_graph(graph, links, delays, priced)
        pareto = scope.exact and net.has_money
        is_large = not (links.grid.is_small or links.grid.is_fine)
        query = Query(
            net,
            links,
            delays,
            departures,
            trees,
            leave=departures.start + place * (departures.end - departures.start),
            searched=np.ones(trees.size, np.bool_) if scope.trees is None else scope.trees,
            pareto=pareto,
            bounds=bounds_for(net) if pareto and is_large else no_bounds(net),
            detours=detours_for(links),
            responds=responds,
            least_excess=float(scope.least_excess),
            least_regret=float(scope.least_regret),
            rate=np.where(self._listed(scope), links.rate, np.inf),
            marginal=ZEROS.values,
            price_weight=0.0,
        )
        queries = [query] * links.pce.size
        for player in margins:
            for number in np.flatnonzero(player.classes).tolist():
                queries[number] = _for_operator(query, player, number)
        by_trip = np.empty(trips + 1 if responds else 0, np.int64), np.empty(trips)
        by_trip[0][:1] = 0
        by_departure = np.zeros((5, departures.vertex.size))
        sums = Sums._make((np.zeros(trees.size, np.int64), *by_departure, *by_trip))
        classes = departures.vehicle_class[trees.first_departure[:-1]]

        def search(task: range, thread: int) -> list[Array]:
            own = queries[classes[task.start]] if task else query
            while True:
                space = self._spaces[thread]
                nodes, routes = respond(own, task.start, task.stop, space, sums)
                if nodes >= 0:
                    arrays = (*space.routes, space.choices.choices, space.choices.arcs)
                    sizes = (nodes, nodes, routes, routes, routes, *space.choices.sizes[:2])
                    return [copied(array[:n]) for array, n in zip(arrays, sizes, strict=True)]
                self._spaces[thread] = _workspace(graph, links, self.team, 2 * space.node.size)

        parts = self.team.map(search, self._tasks(trees), halt)
        if any(part is None for part in parts):
            raise Halted
        if not query.searched.all():
            _extrapolate(sums, query.searched[owners(trees.first_departure)])
        for player in margins:
            _count_slack(player, departures, links.grid.cell, sums)
        return sums, parts


def excess_of(
    graph: Graph,
    plan: Plan,
    team: Team,
    place: float | Floats = 1.0,
    halt: Halt = NEVER,
    margins: Sequence[Margins] = (),
) -> Excess:
    """Search a plan once, for the vehicle at this place in each departure."""
    search = RouteSearch(graph, plan.links, plan.departures, team)
    return search.excess(plan.trees, plan.delays, place, halt, margins)


def _for_operator(query: Query, player: Margins, vehicle_class: int) -> Query:
    """Return the query for one of a player's classes."""
    links, departures = query.links, query.departures
    marginal = player.marginal_costs(links, query.delays, vehicle_class)
    integral, toll = tables_for(marginal, query.delays, links.grid.cells)
    net = query.net._replace(toll=toll, toll_weight=np.ones(links.pce.size), has_money=True)
    middle = (departures.start + departures.end) / 2
    weight = player.share * links.minded[vehicle_class] * links.pce[vehicle_class]
    return query._replace(
        net=net, leave=middle, pareto=False, marginal=integral, price_weight=weight
    )


def _count_slack(player: Margins, departures: Departures, cell: float, sums: Sums) -> None:
    """Add a player's slack to its excess, evenly over its vehicles.

    What it has spent at marginal costs is scaled to what it pays.
    """
    own = player.classes[departures.vehicle_class]
    if not sums.spent[own].any():
        return
    vehicles = np.add.reduceat(departures.vehicles, departures.first_trip[:-1])[own]
    sums.spent[own] *= (sums.free_cost[own].sum() + player.delay) / sums.spent[own].sum()
    sums.excess[own] += player.slack * vehicles / vehicles.sum()
    trips = np.repeat(own, np.diff(departures.first_trip))
    sums.regret[trips] += cell * player.slack / vehicles.sum()


def _extrapolate(sums: Sums, searched: Array) -> None:
    """Add to the excess of the departures not searched what a search would likely find."""
    spent = sums.spent[searched].sum()
    if spent and np.isfinite(unseen := sums.unseen.sum()):
        sums.excess[~searched] += unseen / spent * sums.spent[~searched]


def _excess(sums: Sums) -> Excess:
    return Excess(sums.spent, sums.free_cost, sums.excess, sums.regret)


def _workspace(graph: Graph, links: Links, team: Team, labels: int) -> Workspace:
    """Return one thread's memory, with room for so many labels. Most of it is never touched."""
    require_memory(500.0 * labels * team.size, "the search", "use fewer threads")
    vertices, room = graph.vertices, 4 * labels + _GRAIN * labels // graph.vertices
    pool = empty_pool(vertices, labels, links.grid.pieces + 1 if links.has_operators else 1)
    found = empty_goals(vertices)._replace(slot=pool.goals.slot, vertex=pool.goals.vertex)
    (node, path, edges), owner = np.empty((3, labels), np.uint32), np.empty(labels, np.int32)
    routes = TaskRoutes._make(np.empty(room, kind) for kind in ("u4", "u4", "u4", "f8", "i4"))
    marks = np.zeros(labels, np.int32), np.zeros(graph.tail.size, np.uint8)
    lists = np.empty(room // 4, CHOICE), np.empty(2 * room, ARC), np.zeros(3, np.int64)
    choices = Choices(*lists, *marks, np.empty(labels, np.int32))
    searches = empty_labels(graph), empty_paths(vertices, labels), found
    return Workspace(pool, *searches, node, owner, path, edges, routes, choices)


def _joined(parts: list[list[Array]], ends: list[Ints], team: Team) -> list[Array]:
    """Return the tasks' arrays end to end, with their nodes and choices numbered throughout.

    `ends` has for each task where its trips' routes end, and is renumbered too.
    """
    starts = [offsets([array.size for array in column]) for column in zip(*parts, strict=True)]
    whole = [np.empty(start[-1], like.dtype) for start, like in zip(starts, parts[0], strict=True)]

    def copy(number: int, _: int) -> None:
        arrays, parts[number] = parts[number], []
        _renumber(TaskRoutes._make(arrays[:5]), starts[0][number], starts[5][number])
        ends[number] += starts[2][number]
        for array, start, piece in zip(whole, starts, arrays, strict=True):
            overwrite(array[start[number] : start[number + 1]], piece)

    team.map(copy, range(len(parts)))
    return whole


@kernel
def _renumber(part: TaskRoutes, first_node: int, first_choice: int) -> None:
    """Make a task's nodes and choices count from these numbers."""
    for node in range(part.parent.size):
        part.parent[node] += first_node
    for route in range(part.leaf.size):
        part.leaf[route] += first_node
        part.choice[route] += first_choice if part.choice[route] >= 0 else 0
