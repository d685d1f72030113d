"""The steps alpha and beta: Proposition 2's, a user's, or those that the iterates call for."""

from typing import NamedTuple, Protocol

import numpy as np

from fastroute.base.checks import number
from fastroute.base.errors import InputError
from fastroute.model.local_cost import SmoothCost
from fastroute.model.options import is_auto
from fastroute.native.arrays import Floats
from fastroute.problem.lowered import Lowered
from fastroute.solver.latency.paper.conditions import lipschitz_bound
from fastroute.solver.settings import Textbook
from fastroute.solver.tuning import AutoTuning


class StepSizes(NamedTuple):
    """Proposition 2's constants: the named tuple that `PaperGame.step_sizes` returns.

    The steps follow from `delta = 1.01 * 2 * L / (1 - 3 * theta)`.

    Attributes
    ----------
    L : float
        A Lipschitz constant of F in omega, corrected as in docs/paper.md#errata.
    alpha : ndarray, shape (populations,)
        The step of each population's flows: `1 / (norm(A_i) + delta)`.
    beta : float
        The step of the prices: `N / (sum of norm(A_i) + delta)`.

    Examples
    --------
    >>> network = fr.Network([1, 1], [2, 2], free_time=1, capacity=10, b=1, power=1)
    >>> L, alpha, beta = fr.matrices(fr.Game(network, fr.Demand(1, 2, 10))).step_sizes()
    >>> L, alpha.round(3)
    (2.0, array([0.09]))
    """

    L: float
    alpha: Floats
    beta: float


def proposition_2(lowered: Lowered, theta: float) -> StepSizes:
    """Return Proposition 2's largest steps. The norm of A_i is its population's weight."""
    vehicles, cost = lowered.populations.vehicles, lowered.local_cost
    weight, lipschitz = vehicles / vehicles.mean(), lipschitz_bound(lowered)
    if isinstance(cost, SmoothCost):
        if cost.lipschitz is None:
            raise InputError("textbook steps need the SmoothCost's lipschitz, or alpha and beta")
        lipschitz += float(cost.lipschitz * weight.max())
    elif cost is not None:
        lipschitz += float(cost.quadratic.max() * (weight * vehicles).max())
    delta = 1.01 * 2 * lipschitz / (1 - 3 * theta)
    return StepSizes(lipschitz, 1 / (weight + delta), float(weight.size / (weight.sum() + delta)))


class Secant(NamedTuple):
    """Sums over one move d of omega, and the change dF of F that came with it."""

    move: float  # sum(d**2 / alpha)
    rise: float  # d . dF
    change: float  # sum(alpha * dF**2), over the variables that moved
    on_limits: float  # sum((A d)**2) / N, over the arcs that have a price or are over their limit


class Steps(Protocol):
    """A rule for the steps. An iteration asks for `alpha` until it `accepts`, then for `beta`."""

    state: Floats  # all that it remembers

    def alpha(self, iteration: int) -> Floats:
        """Return each population's step."""

    def accepts(self, secant: Secant) -> bool:
        """Return whether the move stands. If not, the next `alpha` is shorter."""

    def beta(self, iteration: int, secant: Secant) -> float:
        """Return the step of the prices."""

    def learn(self, secant: Secant, price_move: float) -> None:
        """End an iteration, in which the prices moved by `N * sum(d**2) / beta`."""


class GivenSteps:
    """A user's steps, with Proposition 2's for those that were left out."""

    def __init__(self, lowered: Lowered, settings: Textbook) -> None:
        self._alpha, self._beta, self.state = settings.alpha, settings.beta, np.empty(0)
        self._shape = lowered.populations.vehicles.shape
        if self._alpha is None or self._beta is None:
            _, alpha, beta = proposition_2(lowered, settings.theta)
            self._alpha = alpha if self._alpha is None else self._alpha
            self._beta = self._beta or beta
        if not callable(self._alpha):
            self.alpha(1)  # refuses a bad one at once

    def alpha(self, iteration: int) -> Floats:
        alpha = np.asarray(self._alpha(iteration) if callable(self._alpha) else self._alpha, float)
        if alpha.shape not in ((), self._shape) or not ((alpha > 0) & (alpha < np.inf)).all():
            raise InputError("alpha must be above 0, and one number or one a population")
        return np.broadcast_to(alpha, self._shape)

    def accepts(self, secant: Secant) -> bool:
        return True

    def beta(self, iteration: int, secant: Secant) -> float:
        return _beta_at(self._beta, iteration)

    def learn(self, secant: Secant, price_move: float) -> None:
        return


class _AutoState(NamedTuple):
    """What `AutoSteps` carries from one iteration to the next."""

    a: float  # alpha_i * w_i, in shares of a population for each unit of cost
    product: float  # a * beta
    growth: float  # the share by which either may grow in one iteration
    least: float  # the bounds of a
    most: float


class AutoSteps:
    """Steps from a local Lipschitz constant, with backtracking, as in Malitsky and Tam's FoRB.

    `alpha_i = a / w_i`, so that each population moves the same share of itself for the same gain.
    The local value of `a * L` is `sqrt(secant.change / secant.move)`. The prices' step keeps
    `beta * secant.on_limits / secant.move`, the local `alpha * beta * norm(A)**2`, in bounds too.
    """

    def __init__(
        self, lowered: Lowered, settings: Textbook, delay: float, trip: float, tuning: AutoTuning
    ) -> None:
        """Choose the first steps.

        `delay` is the largest `load * l'` at the start, and `trip` the mean cost of a trip.
        """
        vehicles, limit = lowered.populations.vehicles, lowered.roads.limit
        self._weight, self._beta, self._tuning = vehicles / vehicles.mean(), settings.beta, tuning
        first = 1 / max(delay, trip)
        # `a * beta` starts as if the vehicles on the arc with the largest limit could all move.
        limits = limit[limit < np.inf]
        product = tuning.coupling * vehicles.sum() / limits.max() if limits.size else 1.0
        least, most = first / tuning.span, tuning.span / trip
        self._now = _AutoState(first, product, tuning.growth, least, most)

    @property
    def state(self) -> Floats:
        return np.array(self._now)

    @state.setter
    def state(self, values: Floats) -> None:
        self._now = _AutoState._make(values)

    def alpha(self, iteration: int) -> Floats:
        return self._now.a / self._weight

    def accepts(self, secant: Secant) -> bool:
        tuning, now, ratio = self._tuning, self._now, _local_lipschitz(secant)
        if ratio <= tuning.most or now.a <= now.least:
            return True
        self._now = now._replace(a=now.a * max(tuning.aim / ratio, tuning.deepest_cut))
        return False

    def beta(self, iteration: int, secant: Secant) -> float:
        if self._beta is not None:
            return _beta_at(self._beta, iteration)
        now = self._now
        if secant.on_limits:
            most = now.a * self._tuning.coupling * secant.move / secant.on_limits
            self._now = now._replace(product=min(now.product * (1 + now.growth), most))
        return float(self._now.product / now.a)

    def learn(self, secant: Secant, price_move: float) -> None:
        tuning, now, ratio = self._tuning, self._now, _local_lipschitz(secant)
        growth = now.growth
        factor = min(1 + growth, np.sqrt(tuning.aim / ratio) if ratio else np.inf)
        # Residual balancing: a shorter step of the flows allows a longer one of the prices. Steps
        # that keep changing would keep the two swinging, so they change less each time.
        if self._beta is None and price_move > tuning.imbalance * secant.move:
            factor = min(factor, 1 / (1 + growth))
            growth = max(tuning.settling * growth, tuning.least_growth)
        self._now = now._replace(a=min(max(factor * now.a, now.least), now.most), growth=growth)


def steps_for(
    lowered: Lowered, settings: Textbook, delay: float, trip: float, tuning: AutoTuning
) -> Steps:
    """Return the rule that the settings ask for. See `AutoSteps` for `delay` and `trip`."""
    if is_auto(settings.alpha):
        return AutoSteps(lowered, settings, delay, trip, tuning)
    return GivenSteps(lowered, settings)


def instability(secant: Secant, beta: float, theta: float) -> float:
    """Return a ratio that is above 1 if the steps would amplify a swing along this move.

    With `q = rise / move` and `s = beta * on_limits / move`, the linearised iteration has a root at
    -1 where `3 q + 3 s / m = m`, for `m = 2 + 2 theta`.
    """
    if not secant.move:
        return 0.0
    most = 2 + 2 * theta
    return 3 * (secant.rise + beta * secant.on_limits / most) / (most * secant.move)


def _local_lipschitz(secant: Secant) -> float:
    return float(np.sqrt(secant.change / secant.move)) if secant.move else 0.0


def _beta_at(beta: object, iteration: int) -> float:
    return number("beta", beta(iteration) if callable(beta) else beta, positive=True)
