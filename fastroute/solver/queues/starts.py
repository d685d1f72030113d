"""The first routes of a run with queues that starts from another run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.native.arrays import Array, Ints, offsets, owners, select
from fastroute.problem.game import Game
from fastroute.problem.lowered import Lowered
from fastroute.result import Result, solution_of
from fastroute.solver.earlier_runs import renumbering
from fastroute.solver.queues.delays import ZEROS, Delays, LinkTable, resized
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.route_transfer import Suffixes, open_routes, transfer_routes
from fastroute.solver.queues.solution import QueueSolution
from fastroute.solver.queues.trees import Departures, RouteTrees, no_routes


class WarmStart(NamedTuple):
    """Routes to begin from. On the same graph and grid, their tables come with them."""

    trees: RouteTrees
    guess: Delays | None = None
    gamma: LinkTable = ZEROS


def warm(earlier: object, game: Game, loading: Loading) -> WarmStart:
    """Return for each trip the routes of the same earlier trip that is nearest in time.

    Links, nodes and classes are matched by id. A route that is no longer open is left out.
    """
    if earlier is None:
        return WarmStart(no_routes(loading.departures))
    solution = solution_of(earlier) if isinstance(earlier, Result) else None
    if not isinstance(solution, QueueSolution):
        raise InputError("a run with queues takes its warm start from another with queues")
    plan, before, lowered = solution.plans[0], solution.lowered, game.lowered
    link, node = renumbering(solution.game, game)
    in_place = all(np.array_equal(moved, np.arange(moved.size)) for moved in (link, node))
    is_same_graph = in_place and _are_same(before.graph, lowered.graph)
    guess, gamma = tables_of(plan, loading.links) if is_same_graph else (None, ZEROS)
    then = _trips(before, plan.departures, plan.trees)
    if guess and _are_same(
        then, _trips(lowered, loading.departures, no_routes(loading.departures))
    ):
        return WarmStart(open_routes(loading.links, loading.departures, plan.trees), guess, gamma)
    return WarmStart(_matched(solution, game, loading, link, node), guess, gamma)


def _matched(
    earlier: QueueSolution, game: Game, loading: Loading, link: Ints, node: Ints
) -> RouteTrees:
    """Return the routes that `warm` describes, given where the earlier links and nodes are now."""
    plan, before = earlier.plans[0], earlier.lowered
    departures, graph = loading.departures, game.lowered.graph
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
    tree = owners(plan.departures.first_trip[trees.first_departure])[source[trips]]
    root = trees.first_node[tree][owners(start)]
    suffixes = Suffixes(trips[owners(start)], root, trees.leaf[route], trees.vehicles[route])
    # Turns and lost links are skipped. What is then no route is left out.
    edge = np.append(graph.edge[: game.lowered.links], graph.link.size)
    edge = edge[np.append(link, np.full(before.width - before.links, -1))][before.graph.link]
    old = trees._replace(edge=edge[trees.edge].astype(np.uint32))
    return transfer_routes(graph, loading.links, departures, old, suffixes)


def _trips(lowered: Lowered, departures: Departures, trees: RouteTrees) -> tuple[Any, ...]:
    """Return all that says which trips these are and which share a tree, but not their vehicles."""
    return [terms.name for terms in lowered.classes], *departures[:-1], trees.first_departure


def _are_same(some: Sequence[Any], others: Sequence[Any]) -> bool:
    return all(a is b or np.array_equal(a, b) for a, b in zip(some, others, strict=True))


def tables_of(plan: Plan, links: Links) -> tuple[Delays | None, LinkTable]:
    """Return a plan's lags and multipliers for these links, if their cells are as long."""
    if plan.links.grid.cell != links.grid.cell:
        return None, ZEROS
    edges = plan.delays.edges
    cells = min(max(plan.delays.cells, links.calm + 6), links.grid.end)
    guess = resized(plan.delays.lags_only(), links.timed, edges[links.rate[edges] < np.inf], cells)
    return guess, LinkTable.of(guess, plan.gamma.on(guess))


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
