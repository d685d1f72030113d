"""The first routes of a run with queues that starts from another run."""

import numpy as np

from fastroute.base.errors import InputError
from fastroute.native.arrays import Array, Ints, offsets, owners, select
from fastroute.problem.game import Game
from fastroute.result import Result, solution_of
from fastroute.solver.earlier_runs import renumbering
from fastroute.solver.queues.loading import Loading
from fastroute.solver.queues.route_transfer import Suffixes, transfer_routes
from fastroute.solver.queues.solution import QueueSolution
from fastroute.solver.queues.trees import Departures, RouteTrees, no_routes


def warm(earlier: object, game: Game, loading: Loading) -> RouteTrees:
    """Return for each trip the routes of the same earlier trip that is nearest in time.

    Links, nodes and classes are matched by id. A route that is no longer open is left out.
    """
    departures, graph = loading.departures, game.lowered.graph
    if earlier is None:
        return no_routes(departures)
    solution = solution_of(earlier) if isinstance(earlier, Result) else None
    if not isinstance(solution, QueueSolution):
        raise InputError("a run with queues takes its warm start from another with queues")
    plan, before = solution.plans[0], solution.lowered
    link, node = renumbering(solution.game, game)
    names = [terms.name for terms in game.lowered.classes]
    classes = np.array([names.index(c.name) if c.name in names else 0 for c in before.classes])
    size = game.network.nodes.size + 1

    def keys(some: Departures, vehicle_class: Ints, nodes: Ints, cell: float) -> tuple[Ints, Array]:
        departure = owners(some.first_trip)
        pair = (vehicle_class[some.vehicle_class] * size + nodes[some.vertex] + 1)[departure] * size
        return pair + nodes[some.goal] + 1, (some.start + some.end)[departure] * cell

    known = keys(plan.departures, classes, node[before.graph.node], plan.links.grid.cell)
    wanted = keys(
        departures, np.arange(len(names)), graph.node.astype(int), loading.links.grid.cell
    )
    source = _nearest(*known, *wanted)
    trips, trees = np.flatnonzero(source >= 0), plan.trees
    start, route = select(trees.first_route, source[trips])
    root = trees.first_node[owners(plan.departures.first_trip)[source[trips]]][owners(start)]
    suffixes = Suffixes(trips[owners(start)], root, trees.leaf[route], trees.vehicles[route])
    # Turns and lost links are skipped. What is then no route is left out.
    edge = np.append(graph.edge[: game.lowered.links], graph.link.size)
    edge = edge[np.append(link, np.full(before.width - before.links, -1))][before.graph.link]
    old = trees._replace(edge=edge[trees.edge].astype(np.uint32))
    return transfer_routes(graph, loading.links, departures, old, suffixes)


def _nearest(keys: Ints, times: Array, wanted: Ints, when: Array) -> Ints:
    """Return for each wanted key the first row with it that is no earlier, else the last, or -1."""
    distinct, group = np.unique(keys, return_inverse=True)
    span = 2 * max(times.max(), when.max())
    order, start = np.lexsort((times, group)), offsets(np.bincount(group))
    place = np.searchsorted(distinct, wanted).clip(max=distinct.size - 1)
    row = np.searchsorted((group * span + times)[order], place * span + when * (1 - 1e-6))
    return np.where(
        distinct[place] == wanted, order[row.clip(start[place], start[place + 1] - 1)], -1
    )
