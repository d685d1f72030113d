"""Demand estimation: a demand near the prior whose equilibrium fits road counts.

L-BFGS minimises  sum(weight * (volume - count)^2 / variance) + sum((x / error)^2)  over the
variables x of `Factors`. Each evaluation is a warm solve and an adjoint. See docs/counts.md.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Unpack

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.validation import Validation, modelled
from fastroute.base.checks import number, whole
from fastroute.base.errors import InfeasibleBase, InputError
from fastroute.base.notes import is_warning
from fastroute.model.demand import Demand
from fastroute.model.time import STEADY
from fastroute.native.arrays import Array, Floats, sums
from fastroute.problem.game import Game, require_game
from fastroute.readers.counts import CountKeywords, Counts, read_counts
from fastroute.result import Result, solution_of
from fastroute.sensitivity.gradient import Sensitivity, obstacle
from fastroute.store.atomic import File
from fastroute.store.demand_export import class_demands, require_storable, write_demand
from fastroute.store.targets import check_targets
from fastroute.studies import diagnostics
from fastroute.studies.factors import Factors
from fastroute.studies.multistart import Abandoned
from fastroute.studies.solves import Ended, Solves

# A count c among counts of mean m has the variance  _COUNT_ERROR^2 * m * (c + _SMALL * m).
_COUNT_ERROR, _SMALL = 0.04, 0.05
_MET = 0.1  # of its standard error: a count that is missed by no more is met
_PRIOR_ERROR = (0.1, 1.0)  # that of a cell is the prior's RMSE, within these bounds
_FIRST_STEP = 0.5  # the most that it changes a variable
_LBFGS = {"maxcor": 8, "ftol": 1e-6, "gtol": 0.0}


class EstimateProgress(NamedTuple):
    solves: int
    max_solves: int
    rmse: float  # of the best demand so far, on the counts that are fitted


@dataclass(frozen=True, eq=False)
class Estimate:
    """`before` and `after` are the fits of the prior and of a fresh solve of the estimate."""

    status: str  # estimated, unchanged, interrupted or time_limit
    before: dict[str, Any]
    after: dict[str, Any]
    held_out_before: dict[str, Any] | None
    held_out_after: dict[str, Any] | None
    moved: dict[str, Any] = field(repr=False)
    hopeless: list[dict[str, Any]] = field(repr=False)
    warnings: list[str] = field(repr=False)
    result: Result = field(repr=False)
    solves: int
    seconds: float

    @property
    def game(self) -> Game:
        return self.result.game

    @property
    def demand(self) -> Demand | dict[str, Demand]:
        """With classes, each one's by its name."""
        return class_demands(self.game) if self.game.classes else self.game.demand


def estimate(
    game: Game,
    counts: Any,
    *,
    out: File | None = None,
    max_factor: float = 10.0,
    hold_out: float = 0.0,
    seed: int = 0,
    gap: float | None = None,
    max_solves: int = 30,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: Callable[[EstimateProgress], object] | None = None,
    stop: Callable[[], bool] | None = None,
    **reading: Unpack[CountKeywords],
) -> Estimate | None:
    """Adjust a steady game's demand to `counts`, a path or a table, and write it to `out`.

    No cell grows or shrinks by more than `max_factor`. The share `hold_out` of the counted roads,
    drawn with `seed`, only judges the result. After `time_limit` seconds, or once `stop` returns
    true, the best so far is solved afresh and returned; that is None if the prior was not solved.
    """
    require_fit(require_game(game, "estimate"))
    if number("max_factor", max_factor) < 1:
        raise InputError(f"max_factor is {max_factor}; it must be 1 or more")
    is_read, counts = isinstance(counts, Counts), read_counts(counts, game, **reading)
    for note in () if is_read else filter(is_warning, counts.notes):
        logging.getLogger("fastroute").warning(note)
    if out is not None:
        check_targets([game], [out], counts.source)
        require_storable(out, game)
    budget = whole("max_solves", max_solves, 1, 10**9)
    held = diagnostics.held_back(
        counts, game.network, number("hold_out", hold_out), whole("seed", seed, 0)
    )
    solves = Solves(STEADY.gap if gap is None else gap, threads, time_limit, stop)
    factors = Factors(game, max_factor)
    try:
        fitting = _Fitting(factors, counts, held, solves)
    except Ended:
        return None
    found = fitting.run(budget, progress)
    if out is not None:
        write_demand(out, found.game)
    return found


def require_fit(game: Game) -> None:
    if (time := game.options.time) is not STEADY:
        raise InputError(f"estimate works in steady state, and not in {time.title}; pass --steady")
    if why := obstacle(game):
        raise InputError(f"estimate uses gradients; {why}")


class _Fitting:
    """One estimation, which begins with the prior. Only the solver keeps a (large) result."""

    def __init__(self, factors: Factors, counts: Counts, held: Array, solves: Solves) -> None:
        self.factors, self.counts, self.held, self.solves = factors, counts, held, solves
        self.fitted = fitted = counts.take(np.flatnonzero(~held))
        self.solver = solves.solver(factors.game)
        prior = solves.require("the prior", self.solver)
        found = Validation(Run(prior), counts)
        self.before, self.volume = self._fits(found), found.modelled[~held]
        network = prior.game.network
        length = network.length if network.length.any() else network.free_time
        self.length = self._by_cell(prior, length[None]) / factors.prior

        mean = fitted.count.mean() or self.volume.mean() or 1.0
        self.precision = fitted.weight / (_COUNT_ERROR**2 * mean * (fitted.count + _SMALL * mean))
        # A count that nobody passes says nothing of the demand.
        telling = (self.volume > 0) & (fitted.weight > 0)
        miss = (self.volume - fitted.count)[telling]
        self.is_met = bool((miss**2 * self.precision[telling] <= _MET**2).all())
        rmse = np.sqrt(miss @ miss / max(miss.size, 1)) / mean
        self.error = factors.error * np.clip(rmse, *_PRIOR_ERROR)
        self.scale = self._jacobi_scale(prior)
        self.best = np.zeros(factors.prior.size)  # log factors
        self.least, self.rmse, self.calls = np.inf, self.before[0]["rmse"], 0

    def run(self, budget: int, progress: Callable[[EstimateProgress], object] | None) -> Estimate:
        status = "estimated"
        try:
            if not self.is_met and self.factors.bound:
                self._minimise(budget, progress)
        except Ended as ended:
            (status,) = ended.args
        del self.solver
        game = self.factors.game
        if self.best.any():
            game = game.replace(**self.factors.replacements(self.best))
        elif status == "estimated":
            status = "unchanged"
        return self._outcome(status, self.solves.afresh(game))

    def _minimise(self, budget: int, progress: Callable[[EstimateProgress], object] | None) -> None:
        from scipy.optimize import minimize

        first, slope = self._try(np.zeros(self.scale.size))
        slope *= self.scale
        if not slope.any():
            return
        # L-BFGS-B's first step has length 1. With four variables a cell, a quarter step fits.
        size = np.linalg.norm(slope)
        length = size * min(1 / 4, _FIRST_STEP / abs(slope * self.scale).max())

        def scaled(point: Floats) -> tuple[float, Floats]:
            if not point.any():
                return first, slope * length
            if self.calls >= budget:
                raise Abandoned
            try:
                value, gradient = self._try(point * self.scale * length)
            except (Abandoned, InfeasibleBase):  # so that the line search steps back
                value, gradient = 2 * first, np.zeros(point.size)
            self.calls += 1
            if progress:
                progress(EstimateProgress(self.calls, budget, self.rmse))
            return value, gradient * self.scale * length

        with suppress(Abandoned):
            minimize(scaled, np.zeros(slope.size), jac=True, method="L-BFGS-B", options=_LBFGS)

    def _try(self, point: Floats) -> tuple[float, Floats]:
        """The objective and its gradient."""
        log_factors = self.factors.log_factors(point)
        if point.any():
            self.solver.update(**self.factors.replacements(log_factors))
        result = self.solves.solve(self.solver)
        miss = modelled(self.fitted, Run(result)) - self.fitted.count
        value = float(self.precision @ miss**2 + ((point / self.error) ** 2).sum()) / 2
        if value < self.least:
            self.best, self.least = log_factors, value
            self.rmse = float(np.sqrt(np.mean(miss**2)) / (self.fitted.count.mean() or np.nan))
        slopes = Sensitivity(result, self._by_link(self.precision * miss), by_class=True).demand
        return value, self.factors.gradient(log_factors, slopes) + point / self.error**2

    def _jacobi_scale(self, prior: Result) -> Floats:
        """One over the root of each variable's curvature, were the routes to stay as they are.

        A cell's is known. One of many cells lies between the sum of theirs and Gershgorin's bound,
        and takes the geometric mean.
        """
        factors = self.factors
        own = factors.totals(factors.prior * self._by_cell(prior, self._by_link(self.precision)))
        bound = factors.totals(self._by_cell(prior, self._by_link(self.precision * self.volume)))
        curvature = np.sqrt(own * bound)
        totals, cells = slice(factors.start[1]), slice(factors.start[-2], None)
        curvature[totals], curvature[cells] = bound[totals], own[cells]
        return 1 / np.sqrt(curvature + self.error**-2)

    def _by_link(self, by_count: Floats) -> Floats:
        """The sum over each class's and link's counts."""
        counts, links = self.fitted, self.factors.game.network.links.size
        tables = (by_count * counts.classes.T)[:, counts.owner]
        return np.array([sums(counts.link, own, links) for own in tables])

    def _by_cell(self, result: Result, by_link: Floats) -> Floats:
        """The sum over each cell's vehicles and their links, from a row for all or each class."""
        solution, own = solution_of(result), result.game.vehicle_class
        total = np.zeros(own.size)
        for kind, row in enumerate(by_link):
            total += solution.population_totals(row) * (len(by_link) == 1 or own == kind)
        return sums(self.factors.cell, total)

    def _fits(self, found: Validation) -> tuple[dict[str, Any], dict[str, Any] | None]:
        return found.fit(~self.held), found.fit(self.held) if self.held.any() else None

    def _outcome(self, status: str, result: Result) -> Estimate:
        found = Validation(Run(result), self.counts)
        before, after = self.before, self._fits(found)
        hopeless = [
            {"name": found.label(row), "count": float(self.counts.count[row]), "reason": why}
            | {"place": self.counts.source.at(row)}
            for row, why in diagnostics.hopeless(found).items()
        ]
        moved = diagnostics.movement(self.factors, np.exp(self.best), self.length)
        fits = before[0], after[0], before[1], after[1]
        effort = self.calls, self.solves.seconds
        return Estimate(status, *fits, moved, hopeless, found.warnings, result, *effort)
