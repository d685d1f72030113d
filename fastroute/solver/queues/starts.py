"""Where a run with queues begins: from nothing, from another run's routes, or where it left off."""

from typing import Any

import numpy as np

from fastroute.base.errors import InputError
from fastroute.native.arrays import Array, Ints, offsets, owners, select
from fastroute.problem.game import Game
from fastroute.result import Result, assignment, solver_state
from fastroute.solver.latency.starts import DAMAGED, Earlier, renumbering, require_same_game
from fastroute.solver.queues.engine import QueueEngine
from fastroute.solver.queues.loading import Loading
from fastroute.solver.queues.route_transfer import Suffixes, graft
from fastroute.solver.queues.solution import QueueAssignment
from fastroute.solver.queues.trees import Departures, RouteTrees, no_routes
from fastroute.solver.tuning import Tuning


def trees_of(result: Result) -> RouteTrees:
    solution = assignment(result)
    assert isinstance(solution, QueueAssignment)
    return solution.plans[0].trees


def saved_state(result: Result, engine: QueueEngine) -> dict[str, Array]:
    """The result's state, if it fits. It may come from a file, and kernels trust it."""
    state, links = solver_state(result), engine.links
    if state.keys() != engine.state().keys():
        raise InputError(DAMAGED)
    edges, lag, control = state["watched"], state["lag"], state["control"]
    fits: Any = edges.dtype.kind == "i" and edges.ndim == 1 and lag.ndim == 2
    fits = fits and np.isin(edges, np.flatnonzero(links.rate < np.inf)).all()
    fits = fits and len(lag) == 1 + np.union1d(edges, links.timed).size
    fits = fits and 6 < lag.shape[1] <= links.grid.end + 1 and ((lag >= 0) & (lag < np.inf)).all()
    if not (fits and control.shape == (len(engine.control),) and (control >= 0).all()):
        raise InputError(DAMAGED)
    return state


def warm(earlier: Earlier, game: Game, loading: Loading) -> RouteTrees:
    """Each trip takes the routes of the earlier one that is nearest in time, and is of its class.

    Links, nodes and classes are matched by id. A route that is no longer open is left out.
    """
    departures, graph = loading.departures, game.lowered.graph
    if earlier is None:
        return no_routes(departures)
    if not (
        isinstance(earlier, Result) and isinstance(solution := assignment(earlier), QueueAssignment)
    ):
        raise InputError("a run with queues takes its warm start from another with queues")
    plan, before, (link, node) = (
        solution.plans[0],
        solution.lowered,
        renumbering(earlier.game, game),
    )
    names = [terms.name for terms in game.lowered.classes]
    classes = np.array([names.index(c.name) if c.name in names else 0 for c in before.classes])
    size = game.network.nodes.size + 1

    def keys(own: Departures, own_class: Ints, nodes: Ints, cell: float) -> tuple[Ints, Array]:
        departure = owners(own.first_trip)
        pair = (own_class[own.vehicle_class] * size + nodes[own.vertex] + 1)[departure] * size
        return pair + nodes[own.goal] + 1, (own.start + own.end)[departure] * cell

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
    return graft(graph, loading.links, departures, old, suffixes)


def _nearest(keys: Ints, times: Array, wanted: Ints, when: Array) -> Ints:
    """For each wanted key, the row that has it and is the first no earlier, or else the last."""
    distinct, group = np.unique(keys, return_inverse=True)
    span = 2 * max(times.max(), when.max())
    order, start = np.lexsort((times, group)), offsets(np.bincount(group))
    own = np.searchsorted(distinct, wanted).clip(max=distinct.size - 1)
    row = np.searchsorted((group * span + times)[order], own * span + when * (1 - 1e-6))
    return np.where(distinct[own] == wanted, order[row.clip(start[own], start[own + 1] - 1)], -1)


def engine(
    game: Game,
    loading: Loading,
    gap: float,
    tuning: Tuning,
    earlier: Earlier,
    resume: Result | None,
) -> QueueEngine:
    if resume:
        require_same_game(resume, game)
    trees = trees_of(resume) if resume else warm(earlier, game, loading)
    found = QueueEngine(game, loading, trees, gap, tuning.queues)
    if resume:
        found.restore(saved_state(resume, found), resume.iterations)
    else:
        found.begin()
    return found
