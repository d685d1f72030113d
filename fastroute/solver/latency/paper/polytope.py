"""All of Omega_i as one PAS, with a segment for each reachable M and rho."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.errors import InputError
from fastroute.model.local_cost import LocalCost
from fastroute.native.arrays import Floats, Ints
from fastroute.native.jit import kernel
from fastroute.problem.game import Game, require_game
from fastroute.problem.lowered import Lowered
from fastroute.problem.lowering import require_paper_variables
from fastroute.solver.latency.columns.tasks import describe
from fastroute.solver.latency.master.pas import PAS, SEGMENT, PasList, blank_extras
from fastroute.solver.latency.master.projection import Projection, empty_projection, project_pas
from fastroute.solver.latency.paper.matrices import Matrices, position


class Polytope(NamedTuple):
    """Omega_i as one PAS. Per segment: its place in omega_i, and the flow that it must carry."""

    pas: PasList
    variable: Ints
    floor: Floats


# An algorithm projects on the same sets again and again.
_BUILT: WeakKeyDictionary[Lowered, dict[int, Polytope]] = WeakKeyDictionary()


def polytope(lowered: Lowered, paper: Matrices, population: int) -> Polytope:
    """Build a population's Omega_i as one PAS, from the entries of omega that can carry flow.

    Each (step, node) becomes two PAS nodes, joined by the segment of its rho. Each M is a segment
    from one such pair to a later one, and the last rho ends in the sink.
    """
    horizon, nodes, links = lowered.horizon, lowered.nodes, lowered.links
    goal, epsilon = lowered.commodities.destination[population], lowered.epsilon
    (about,), supplies = describe(lowered, np.array([population]))
    terminal = lowered.terminal_costs(np.array([about["row"]]))[0, :nodes]
    terminal[goal] = 0.0
    allowed = paper.split(paper.constraints(population).upper)[0] > 0
    ends = np.minimum(paper.ends, horizon)

    useful = np.zeros((horizon + 1, nodes), np.bool_)
    useful[horizon] = (terminal < np.inf) & ((epsilon > 0) | (np.arange(nodes) == goal))
    for step in reversed(range(horizon)):
        allowed[step] &= useful[ends[step], paper.head]
        useful[step, paper.tail[allowed[step]]] = True
    reached = np.zeros_like(useful)
    reached[supplies.step, supplies.node] = True
    for step in range(horizon):
        allowed[step] &= reached[step, paper.tail]
        reached[ends[step, allowed[step]], paper.head[allowed[step]]] = True

    # By step, then rho's tails before M's, with the destination last.
    state_step, node = np.nonzero(reached)
    key = 2 * state_step * (nodes + 1) + np.where(node == goal, nodes, node)
    keys = np.sort(np.concatenate([key, key[state_step < horizon] + nodes + 1]))
    before, after = np.zeros((2, *reached.shape), np.int64)
    before[reached], after[reached] = (
        np.searchsorted(keys, key),
        np.searchsorted(keys, key + nodes + 1),
    )
    arc_step, edge = np.nonzero(allowed)
    tail = np.concatenate([after[arc_step, paper.tail[edge]], before[reached]])
    head = np.concatenate([before[ends[allowed], paper.head[edge]], after[reached]])
    order = np.argsort(tail, kind="stable")

    segments, extras = np.zeros(tail.size, SEGMENT), blank_extras(tail.size)
    segments["tail"], segments["head"] = tail, head
    on_link = np.flatnonzero(edge < links)
    segments["arcs"][on_link] = 1
    extras["linear"][edge.size :] = np.where(state_step == horizon, terminal[node], 0.0)
    if isinstance(lowered.local_cost, LocalCost):
        for name in ("linear", "quadratic"):
            table = getattr(lowered.local_cost, name)
            row = np.broadcast_to(table[min(about["row"], len(table) - 1)], (horizon, links))
            extras[name][on_link] = row[arc_step[on_link], edge[on_link]]
    graph = lowered.graph
    arcs = np.zeros(tail.size, np.uint32)
    arcs[on_link] = arc_step[on_link] * graph.link.size + graph.edge[edge[on_link]]
    segments = segments[order]

    supply, floor = np.zeros(keys.size), np.zeros(tail.size)
    supply[before[supplies.step, supplies.node]] = supplies.vehicles
    if 0 < epsilon < 1:
        floor[-1] = (1 - epsilon) * about["vehicles"]
        supply[-1] = -floor[-1]
    pas = np.zeros(1, PAS)
    for name in ("vehicles", "share", "quantum"):
        pas[name] = about[name]
    earliest = np.arange(keys.size + 1)
    np.minimum.at(earliest, head, tail)
    pas["fill"] = (np.arange(keys.size) - earliest[:-1]).sum()
    pas["key"], pas["segments"] = population << 32, tail.size
    pas["nodes"], pas["arcs"] = keys.size, on_link.size
    variable = np.concatenate([np.flatnonzero(allowed), allowed.size + np.flatnonzero(reached)])
    whole = PasList(pas, segments, supply, arcs[order][segments["arcs"] > 0], extras[order])
    return Polytope(whole, variable[order], floor)


def project(game: Game, population: int, omega: ArrayLike, *, weights: ArrayLike = 1.0) -> Floats:
    """Project a point on a population's feasible set Omega_i.

    Parameters
    ----------
    game : Game
        A game in the paper's steps or in clock time, without turn rules.
    population : int
        Its position, from 0.
    omega : array_like, shape (size,)
        The point, in the order of `fr.matrices`.
    weights : float or array_like of shape (size,), default 1
        The metric, above 0. By default the projection is Euclidean.

    Returns
    -------
    ndarray, shape (size,)
        The point `y` of Omega_i with the least `sum(weights * (y - omega)**2)`.

    Raises
    ------
    InputError
        If the game is of another kind, or `omega` or `weights` do not fit it.

    Examples
    --------
    The nearest feasible point to 0 splits the vehicles evenly over two parallel links:

    >>> network = fr.Network(["a", "a"], ["b", "b"], free_time=[1, 2], capacity=10)
    >>> game = fr.Game(network, fr.Demand("a", "b", vehicles=10), horizon=1)
    >>> fr.project(game, 0, np.zeros(fr.matrices(game).size)).round(3)
    array([0.5, 0.5, 0. , 0. , 1. , 0. , 0. , 1. ])
    """
    lowered = require_game(game, "project").lowered
    require_paper_variables(lowered, "project", classes=True)
    paper, population = Matrices(lowered), position(lowered, population)
    point = np.concatenate([part.ravel() for part in paper.split(omega)])
    weights = np.asarray(weights, np.float64)
    if not np.isfinite(point).all():
        raise InputError("omega must be finite")
    if weights.shape not in ((), point.shape) or not ((weights > 0) & (weights < np.inf)).all():
        raise InputError("weights must be above 0, and one number or one for each entry of omega")
    if population not in (built := _BUILT.setdefault(lowered, {})):
        built[population] = polytope(lowered, paper, population)
    pas, variable, floor = built[population]
    vehicles, metric = pas.records["vehicles"][0], np.broadcast_to(weights, point.shape)
    flow = nearest_flows(pas, point[variable] * vehicles - floor, metric[variable])
    projection = np.zeros(paper.size)
    projection[variable] = (flow + floor) / vehicles
    return projection


def nearest_flows(whole: PasList, point: Floats, metric: Floats) -> Floats:
    """Return the feasible segment flows y with the least sum(metric * (y - point)**2)."""
    sizes = (int(whole.records[name].max()) for name in ("segments", "fill"))
    copy = whole._replace(records=whole.records.copy(), segments=whole.segments.copy())
    copy.records["reward"], copy.segments["flow"] = 0.0, np.maximum(point, 0.0)
    nearest = metric * np.maximum(-point, 0.0)
    _project(copy, metric, nearest, empty_projection(*sizes))
    return nearest


@kernel
def _project(whole: PasList, metric: Floats, values: Floats, space: Projection) -> None:
    """Take one projected step on each PAS: from its flow, against `values` / `metric`.

    `values` holds each segment's gradient, and is overwritten with its new flow.
    """
    for pas in whole.records:
        first, last = pas.first_segment, pas.first_segment + pas.segments
        for place in range(pas.segments):
            space.gradient[place] = values[first + place]
            space.weight[place] = 1 / metric[first + place]
        supply = whole.supply[pas.first_node : pas.first_node + pas.nodes]
        project_pas(pas, whole.segments[first:last], supply, space, 0.0, 0.0)
        for place in range(pas.segments):
            values[first + place] = space.flow[place]
