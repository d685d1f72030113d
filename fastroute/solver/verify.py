"""Whether what a result states is true, judged from nothing but its game, flows and prices."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastroute.base.checks import number
from fastroute.base.errors import InputError, OutOfMemoryError
from fastroute.native.threads import Team
from fastroute.problem.game import require_game
from fastroute.problem.lowered import Lowered
from fastroute.result import Result, solution_of, sparse_prices
from fastroute.solution.conservation import CONSERVED
from fastroute.solution.outcome import Prices, Status
from fastroute.solution.protocol import Recomputed
from fastroute.solver.teams import team_of
from fastroute.solver.time_models import implementation

# How far two right ways of summing may differ: in a figure itself, and of the cost of all trips.
_RELATIVE, _ROUNDING = 1e-6, 1e-12
_PRICES = (1e-200, 1e200)  # beyond these, their products with flows lose digits or overflow


class _Figures(NamedTuple):
    relative_gap: float
    limit_violation: float
    total_cost: float
    conservation_error: float
    problems: tuple[str, ...] = ()


class Certificate(_Figures):
    """What is true of a result or of someone's flows, recomputed from nothing but those.

    It is a named tuple of the first five attributes.

    Attributes
    ----------
    relative_gap : float
        A bound on the share of all cost that the players could save, each acting alone.
    limit_violation : float
        The most by which a load exceeds its limit, as a share of the limit.
    total_cost : float
        The cost of all trips, in the network's unit of time, without prices or local costs.
    conservation_error : float
        The largest share of a population, or pool, that appears, vanishes or is late.
    problems : tuple of str
        What is stated and is not true.
    tolerance : float
        The largest gap and violation that would count as solved.

    Examples
    --------
    >>> certificate = fr.verify(fr.solve(fr.read("data/bridges", steady=True)))
    >>> certificate.valid, certificate.problems, certificate.tolerance
    (True, (), 1e-06)
    """

    tolerance: float = math.inf

    @property
    def valid(self) -> bool:
        """Whether there are no problems."""
        return not self.problems


def verify(result: Result, *, gap: float | None = None, threads: int | None = None) -> Certificate:
    """Recompute a result's certificate. It is valid if the result's status and figures are true.

    With `gap` it must also be an equilibrium to within that, or a proof of infeasibility.
    """
    require_game(result.game, "verify")
    tolerance = number("gap", result.settings["gap"] if gap is None else gap, positive=True)
    with team_of(threads) as team:
        certificate = _judged(result, tolerance, team, strict=gap is not None)
    certificate.tolerance = tolerance
    return certificate


def states_a_bound(result: Result) -> bool:
    """Return whether the result's gap is only an upper bound."""
    return implementation(result.game.lowered).engine.states_a_bound(result)


def require_sound(prices: Prices) -> Prices:
    """Return the prices, unless one is negative or too extreme to compute with."""
    if not ((prices.value == 0) | (prices.value > _PRICES[0]) & (prices.value < _PRICES[1])).all():
        raise InputError(f"a price must be 0, or from {_PRICES[0]:g} to {_PRICES[1]:g}")
    return prices


def certificate_of(lowered: Lowered, prices: Prices, true: Recomputed) -> Certificate:
    """Return the recomputed figures, with the problems that flows have whatever is claimed."""
    roads, error, problems = lowered.roads, true.conservation_error, []
    if not error <= CONSERVED:
        problems.append(f"flow is not conserved: a population is off by {error:.3g} of it")
    if not np.isfinite(roads.limit[roads.of(prices.step, prices.link)]).all():
        problems.append("a link without a limit has a price")
    gap, violation = true.gap.relative_gap, true.gap.limit_violation
    return Certificate(gap, violation, true.total_cost, error, tuple(problems))


@np.errstate(all="ignore")
def _judged(result: Result, tolerance: float, team: Team, *, strict: bool) -> Certificate:
    claims_proof = result.status is Status.INFEASIBLE
    claim = Status.SOLVED if strict and not claims_proof else result.status
    try:
        solution, prices = solution_of(result), require_sound(sparse_prices(result))
        true = solution.recompute(prices, claim, team)
    except OutOfMemoryError:
        raise
    except InputError as error:
        return Certificate(math.nan, math.nan, math.nan, math.nan, (str(error),))
    certificate = certificate_of(solution.lowered, prices, true)
    problems = list(certificate.problems)
    if result.status is Status.SOLVED or not solution.is_estimate:
        problems += [*_misstated(result, true), *true.problems]
    price = vars(result).get("price")  # derived on request, and perhaps changed in place since
    if price is not None and not np.array_equal(price, replace(result, flows=None).price):
        problems.append("the prices were edited")
    if claims_proof and not true.infeasible:
        problems.append("the prices do not prove that the limits are infeasible")
    if claim is Status.SOLVED and not true.gap.error <= tolerance + 0.1 * _ROUNDING:
        claimed = "it was asked to hold to" if strict else "it is marked solved to"
        problems.append(f"{claimed} {tolerance:g}, and holds only to {true.gap.error:.3g}")
    return certificate._replace(problems=tuple(problems))


def _misstated(result: Result, true: Recomputed) -> Iterator[str]:
    """Yield each of the result's figures that differs from the truth by more than rounding."""
    bound, noise = states_a_bound(result), _ROUNDING * true.gap.spent
    gap, violation = true.gap.relative_gap, true.gap.limit_violation
    figures = {  # the true value, and the margin
        "total_cost": (true.total_cost, 1e-9 * abs(true.total_cost)),
        "limit_violation": (violation, _RELATIVE * violation + 10 * _ROUNDING),
        "relative_gap": (gap, _RELATIVE * gap + noise / true.gap.scale),
    }
    for name, (value, margin) in figures.items():
        said = getattr(result, name)
        if not (abs(said - value) <= margin or (bound and name == "relative_gap" and said > value)):
            yield f"{name} is stated as {said:.12g} and is {value:.12g}"
    if true.excess is None:
        yield "the flows of a pool circle, or are not in the order driven"
        return
    error = true.excess - result.excess if bound else abs(true.excess - result.excess)
    for wrong in np.flatnonzero(~(error <= _RELATIVE * true.excess + noise))[:1]:
        said, value = result.excess[wrong], true.excess[wrong]
        yield f"the excess of population {wrong + 1} is stated as {said:.6g} and is {value:.6g}"
