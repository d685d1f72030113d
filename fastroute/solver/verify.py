"""Whether what a result states is true, judged from nothing but its game, flows and prices."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastroute.base.checks import number
from fastroute.base.errors import InputError
from fastroute.problem.game import Game, require_game
from fastroute.result import Result, assignment, solver_state, sparse_prices
from fastroute.solution.assignment import Assignment
from fastroute.solution.conservation import CONSERVED
from fastroute.solution.flows import Flows
from fastroute.solution.outcome import NO_PRICES, Prices, Status
from fastroute.solver.latency.columns.walks.corridor import corridor_after
from fastroute.solver.latency.recompute import Recomputed, recompute
from fastroute.solver.queues.engine import queue_gap
from fastroute.solver.queues.plan import best_responses
from fastroute.solver.queues.solution import QueueAssignment, loaded_afresh
from fastroute.solver.queues.trees import conservation_error
from fastroute.solver.tuning import TUNING

# How far two right ways of summing may differ: in a figure itself, and of the cost of all trips.
_RELATIVE, _ROUNDING = 1e-6, 1e-12
_LOADING = 1e4  # two loadings of the same routes differ by so many roundings
_PRICES = (1e-200, 1e200)  # beyond these, their products with flows lose digits or overflow


class _Figures(NamedTuple):
    relative_gap: float
    limit_violation: float
    total_cost: float
    conservation_error: float
    problems: tuple[str, ...] = ()


class Certificate(_Figures):
    """`conservation_error` is the most of a population, or pool, that appears, vanishes or is
    late. `tolerance` is the largest gap and violation that would count as solved. It is no item of
    the tuple, which users unpack into five.
    """

    tolerance: float = math.inf

    @property
    def valid(self) -> bool:
        return not self.problems


def verify(result: Result, *, gap: float | None = None) -> Certificate:
    """Recompute a result's certificate. It is valid if the result's status and figures are true.

    With `gap` it must also be an equilibrium to within that, or a proof of infeasibility.
    """
    require_game(result.game, "verify")
    tolerance = number("gap", result.settings["gap"] if gap is None else gap, positive=True)
    found = _judged(result, tolerance, strict=gap is not None)
    found.tolerance = tolerance
    return found


@np.errstate(all="ignore")
def _judged(result: Result, tolerance: float, *, strict: bool) -> Certificate:
    try:
        solution, prices = _afresh(result.game, assignment(result)), _sound(sparse_prices(result))
    except InputError as error:
        return Certificate(math.nan, math.nan, math.nan, math.nan, (str(error),))
    claims_proof = result.status is Status.INFEASIBLE
    stated = _recomputed(result.game, solution, prices, proof=claims_proof)
    found = _certificate(solution, prices, stated)
    problems = [*found.problems, *_misstated(result, found, stated), *_edited(result, solution)]
    if claims_proof:
        if not stated.infeasible:
            problems.append("the prices do not prove that the limits are infeasible")
    elif result.status is Status.SOLVED or strict:
        worst = max(found.relative_gap, found.limit_violation)
        if not worst <= tolerance + 0.1 * _ROUNDING:
            claim = "it was asked to hold to" if strict else "it is marked solved to"
            problems.append(f"{claim} {tolerance:g}, and holds only to {worst:.3g}")
    return found._replace(problems=tuple(problems))


@np.errstate(all="ignore")
def certify(game: Game, flows: Flows | Assignment, prices: Prices = NO_PRICES) -> Certificate:
    """The certificate of anyone's flows, by population. It is valid if they are conserved."""
    lowered = require_game(game, "the certificate").lowered
    solution = flows if isinstance(flows, Assignment) else Assignment.of_populations(lowered, flows)
    solution = _afresh(game, solution)
    return _certificate(solution, prices, _recomputed(game, solution, _sound(prices)))


def states_a_bound(result: Result) -> bool:
    """Whether the gap is only an upper bound: in the first rounds, or with fleets still pooled."""
    if result.status is not Status.SOLVED and assignment(result).lowered.pooling.fleets:
        return True
    first = np.min(solver_state(result).get("first_reach", math.inf), initial=math.inf)
    hurried = result.status in (Status.TIME_LIMIT, Status.INTERRUPTED)
    return hurried and corridor_after(float(first), result.iterations, TUNING) < math.inf


def _afresh(game: Game, solution: Assignment) -> Assignment:
    """Checked, and without the loads that it has cached."""
    if isinstance(solution, QueueAssignment):
        return loaded_afresh(game, solution.plans[0].trees)
    return Assignment.of_commodities(solution.lowered, solution.flows)


def _recomputed(
    game: Game, solution: Assignment, prices: Prices, *, proof: bool = False
) -> Recomputed:
    if not isinstance(solution, QueueAssignment):
        return recompute(game, solution, prices, proof=proof)
    plan = solution.plans[0]
    gap = queue_gap(plan, found := best_responses(solution.lowered.graph, plan))
    error = conservation_error(plan.departures, plan.trees)
    return Recomputed(
        gap._replace(spent=_LOADING * gap.spent), error, solution.excess(found), False
    )


def _sound(prices: Prices) -> Prices:
    if not ((prices.value == 0) | (prices.value > _PRICES[0]) & (prices.value < _PRICES[1])).all():
        raise InputError(f"a price must be 0, or from {_PRICES[0]:g} to {_PRICES[1]:g}")
    return prices


def _edited(result: Result, solution: Assignment) -> Iterator[str]:
    """Arrays that were derived on request, and then changed in place."""
    stated = assignment(result)
    split = None if isinstance(stated, QueueAssignment) else vars(stated).get("by_population")
    is_own = split is None or split is stated.flows
    if not (is_own or all(map(np.array_equal, split or (), solution.by_population))):
        yield "the flows by population were edited; pass edited ones through dataclasses.replace"
    price = vars(result).get("price")
    if price is not None and not np.array_equal(price, replace(result, flows=None).price):
        yield "the prices were edited"


def _certificate(solution: Assignment, prices: Prices, stated: Recomputed) -> Certificate:
    roads, problems = solution.lowered.roads, []
    violation = stated.gap.limit_violation
    if not isinstance(solution, QueueAssignment):
        violation = max(
            0.0, float((solution.load / solution.lowered.by_arc(roads.limit)).max()) - 1
        )
    if not (error := stated.conservation_error) <= CONSERVED:
        problems.append(f"flow is not conserved: a population is off by {error:.3g} of it")
    if not np.isfinite(roads.limit[roads.of(prices.step, prices.link)]).all():
        problems.append("a link without a limit has a price")
    return Certificate(
        stated.gap.relative_gap, violation, solution.total_cost, error, tuple(problems)
    )


def _misstated(result: Result, found: Certificate, stated: Recomputed) -> Iterator[str]:
    bound, noise = states_a_bound(result), _ROUNDING * stated.gap.spent
    margins = {
        "total_cost": 1e-9 * abs(found.total_cost),
        "limit_violation": _RELATIVE * found.limit_violation + 10 * _ROUNDING,
        "relative_gap": _RELATIVE * found.relative_gap + noise / stated.gap.scale,
    }
    for name, margin in margins.items():
        said, true = getattr(result, name), getattr(found, name)
        if not (abs(said - true) <= margin or (bound and name == "relative_gap" and said > true)):
            yield f"{name} is stated as {said:.12g} and is {true:.12g}"
    if stated.excess is None:
        yield "the flows of a pool circle, or are not in the order driven"
        return
    error = stated.excess - result.excess if bound else abs(stated.excess - result.excess)
    for wrong in np.flatnonzero(~(error <= _RELATIVE * stated.excess + noise))[:1]:
        said, true = result.excess[wrong], stated.excess[wrong]
        yield f"the excess of population {wrong + 1} is stated as {said:.6g} and is {true:.6g}"
