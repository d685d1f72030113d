"""Demand estimation: a demand near the prior whose equilibrium fits road counts.

L-BFGS minimises  sum(weight * (volume - count)^2 / variance) + sum((x / error)^2)  over the
variables x of `Factors`. Each evaluation is a warm solve and an adjoint. See docs/counts.md.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple, Unpack

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.validation import Validation, modelled
from fastroute.base.checks import number, whole
from fastroute.base.errors import InfeasibleBase, InputError, examples
from fastroute.base.notes import Note, as_notes, is_warning, unmarked
from fastroute.model.changes import edited
from fastroute.model.demand import Demand
from fastroute.model.time import STEADY
from fastroute.native.arrays import Array, Floats, Ints, sums
from fastroute.problem.game import Game, require_game
from fastroute.readers.counts import CountKeywords, Counts, read_counts
from fastroute.result import Result, solution_of
from fastroute.sensitivity.gradient import Sensitivity, obstacle
from fastroute.solver.solver import Solver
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
_HIDDEN = 3.0  # standard errors by which the counts must pull against a limit for it to hide them
_FIRST_STEP = 0.5  # the most that it changes a variable
_LBFGS = {"maxcor": 8, "ftol": 1e-6, "gtol": 0.0}
_VALUE = attrgetter("value")


class EstimateProgress(NamedTuple):
    """What `estimate` tells its `progress` function after each solve.

    Attributes
    ----------
    solves, max_solves : int
        The solves of the search so far, and the most that it may take.
    rmse : float
        That of the best demand so far on the counts that are fitted, over the mean count.

    Examples
    --------
    >>> game = fr.read("data/bridges", steady=True, wardrop=True)
    >>> seen = []
    >>> fitted = fr.estimate(game, "data/bridges/counts.csv", hours=1, progress=seen.append)
    >>> seen[0].solves, seen[0].max_solves, round(seen[-1].rmse, 2)
    (1, 30, 0.03)
    """

    solves: int
    max_solves: int
    rmse: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """The demand that `estimate` fitted to counts, and the figures to judge it by.

    A *fit* is a dict of the number of `counts`, the `rmse` over the mean count, the share
    `geh_under_5`, `r_squared`, and the `ratio` of modelled to counted vehicles.

    Attributes
    ----------
    status : str
        "estimated", "unchanged", "interrupted" or "time_limit".
    demand : Demand or dict
        The new demand. With classes, a dict of each one's.
    game : Game
        The game with that demand.
    result : Result
        Its equilibrium, from a fresh solve. After a stop it is the search's own solve.
    before, after : dict
        The fit of the prior, and of `result`.
    held_out_before, held_out_after : dict or None
        The same on the counts that were held back, if any were.
    moved : dict
        For `cells`, `origins` and `destinations`: the absolute `change` as a share, the `slope`
        and `r_squared` of new against old, and the `least_factor` and `most_factor`. Also
        `vehicles`, `mean_length` and `length_deviation`, each with a twin that starts with
        `prior_`. Lengths are those of the prior's routes.
    hopeless : list of dict
        The counts that no demand could meet, each with its `name`, `count`, `place` in the file
        and the `reason`.
    warnings : list of Note
        Any reasons to doubt the fit.
    solves : int
        The solves that the search took.
    seconds : float
        Its wall time.

    Examples
    --------
    >>> game = fr.Game(fr.Network([1], [2], 1, 1000), fr.Demand(1, 2, 500), steady=True)
    >>> fitted = fr.estimate(game, {"link": [1], "count": [800]}, hours=1)
    >>> fitted.status, fitted.demand.vehicles.round(-2), fitted.moved["prior_vehicles"]
    ('estimated', array([800.]), 500.0)
    """

    status: str
    before: dict[str, Any]
    after: dict[str, Any]
    held_out_before: dict[str, Any] | None
    held_out_after: dict[str, Any] | None
    moved: dict[str, Any] = field(repr=False)
    hopeless: list[dict[str, Any]] = field(repr=False)
    warnings: list[Note] = field(repr=False)
    result: Result = field(repr=False)
    solves: int
    seconds: float

    @property
    def game(self) -> Game:
        """The game with the new demand."""
        return self.result.game

    @property
    def demand(self) -> Demand | dict[str, Demand]:
        """The new demand. With classes, a dict of each one's by its name."""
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
    """Adjust a demand until its equilibrium fits road counts, while it stays near the prior.

    Each cell is multiplied by factors for its class, its origin, its destination and itself. A
    pair without trips gets none.

    Parameters
    ----------
    game : Game
        In steady state. Its demand is the prior.
    counts : table or path
        With `count`, and either `link` or the nodes `from` and `to`.
    out : path, optional
        Where to write the new demand: as OMX if the name ends in `.omx`, and else as CSV.
    max_factor : float, default 10
        The most that a cell may grow or shrink.
    hold_out : float, default 0
        The share of the counted roads to judge by and not to fit.
    seed : int, default 0
        The seed that draws those roads.
    gap : float, optional
        The relative gap of each solve. By default 1e-6.
    max_solves : int, default 30
        The most steps of the search.
    time_limit : float, optional
        The seconds after which the search ends. Its best demand is then written, and solved
        afresh. By default there is no limit.
    threads : int, optional
        The threads of each solve. By default, one for each usable core.
    progress : callable, optional
        Called with an `EstimateProgress` after each solve.
    stop : callable, optional
        Polled throughout. Once it returns true, the best so far is written and returned.
    **reading
        How to read the counts. `column` maps names to other headings, as in `{"count": "AAWDT"}`.
        `hours` is the length of the period, for GEH. With `both_ways` each count is of both
        directions, and with `skip_zeros` a count of 0 means not counted. `encoding` is the code
        page of a file that is not Unicode, and `decimal` is "point" or "comma".

    Returns
    -------
    Estimate or None
        The new demand and its fit, or None if it was stopped before even the prior was solved.

    Raises
    ------
    InputError
        If an argument cannot be used, or the prior is infeasible or stalls short of the gap.

    Examples
    --------
    >>> game = fr.read("data/bridges", steady=True, wardrop=True)
    >>> fitted = fr.estimate(game, "data/bridges/counts.csv", hours=1, out="fitted.csv")
    >>> round(fitted.before["rmse"], 2), round(fitted.after["rmse"], 2)
    (0.16, 0.03)
    """
    require_fit(require_game(game, "estimate"))
    if number("max_factor", max_factor) < 1:
        raise InputError(f"max_factor is {max_factor}; it must be 1 or more")
    is_read, counts = isinstance(counts, Counts), read_counts(counts, game, **reading)
    for note in () if is_read else filter(is_warning, counts.notes):
        logging.getLogger("fastroute").warning(note)
    counts = counts.take(np.flatnonzero(~counts.is_sum))  # which would count their rows twice
    if out is not None:
        check_targets([game], [out], counts.source)
        require_storable(out, game)
    budget = whole("max_solves", max_solves, 1, 10**9)
    held_out = diagnostics.held_back(
        counts, game.network, number("hold_out", hold_out), whole("seed", seed, 0)
    )
    solves = Solves(STEADY.gap if gap is None else gap, threads, time_limit, stop)
    factors = Factors(game, max_factor)
    try:
        fitting = _Fitting(factors, counts, held_out, solves, budget, progress)
    except Ended:
        return None
    status, fitted = fitting.run()
    if out is not None:  # before the fresh solve, which a scheduler may not wait for
        write_demand(out, fitted)
    return fitting.outcome(status, solves.afresh(fitted) or fitting.result)


def require_fit(game: Game) -> None:
    if (time := game.options.time) is not STEADY:
        raise InputError(f"estimate works in steady state, and not in {time.title}; pass --steady")
    if why := obstacle(game):
        raise InputError(f"estimate uses gradients; {why}")


class _Trial(NamedTuple):
    """Values of the variables, with the objective and its gradient there."""

    point: Floats
    value: float
    gradient: Floats


class _Fitting:
    """One estimation, which begins with the prior.

    `best` has the cells' log factors with the least objective so far, `result` their equilibrium,
    and `hiding` the links whose limits hide counts from the gradient there.
    """

    def __init__(
        self,
        factors: Factors,
        counts: Counts,
        held_out: Array,
        solves: Solves,
        budget: int,
        progress: Callable[[EstimateProgress], object] | None,
    ) -> None:
        self.factors, self.counts, self.held_out, self.solves = factors, counts, held_out, solves
        self.budget, self.progress = budget, progress
        self.fitted = fitted = counts.take(np.flatnonzero(~held_out))
        self.solver = solves.solver(factors.game)
        self.result = prior = solves.require("the prior", self.solver)
        validation = Validation(Run(prior), counts)
        self.before, self.volume = self._fits(validation), validation.modelled[~held_out]
        network = prior.game.network
        length = network.length if network.length.any() else network.free_time
        self.length = self._by_cell(prior, length[None]) / factors.prior

        self.mean = mean = fitted.count.mean() or self.volume.mean() or 1.0
        self.precision = fitted.weight / self._variance(fitted.count)
        # A count that nobody passes says nothing of the demand.
        telling = (self.volume > 0) & (fitted.weight > 0)
        miss = (self.volume - fitted.count)[telling]
        self.is_met = bool((miss**2 * self.precision[telling] <= _MET**2).all())
        rmse = np.sqrt(miss @ miss / max(miss.size, 1)) / mean
        self.error = factors.error * np.clip(rmse, *_PRIOR_ERROR)
        self.scale = self._jacobi_scale(prior)
        self.best = np.zeros(factors.prior.size)
        self.hiding: Ints = np.empty(0, np.int64)
        self.least, self.rmse, self.calls = np.inf, self.before[0]["rmse"], 0

    def run(self) -> tuple[str, Game]:
        """Search for the best demand, and return the status and the game with that demand."""
        status = "estimated"
        try:
            if not self.is_met and self.factors.bound:
                self._minimise()
        except Ended as ended:
            (status,) = ended.args
        del self.solver
        game = self.factors.game
        if self.best.any():
            return status, game.replace(**self.factors.replacements(self.best))
        return "unchanged" if status == "estimated" else status, game

    def _minimise(self) -> None:
        """Minimise the objective from the prior, then again without the limits that hide counts.

        The second search gets the solves that remain. While a limit binds, its link's volume
        ignores the demand, so the gradient cannot lead to a count below it. Without that limit it
        can, and once the count is met the limit is slack.
        """
        prior = self._try(self.solver, np.zeros(self.scale.size))
        best = self._descend(self.solver, prior, self.budget)
        if not self.hiding.size or self.calls + 3 > self.budget:
            return
        unlimited = self.solves.solver(_without_limits(self.factors.game, self.hiding))
        halfway = (self.calls + self.budget + 1) // 2
        with suppress(Abandoned, InfeasibleBase):
            guess = self._descend(unlimited, self._step(unlimited, best.point), halfway)
            del unlimited
            if guess.point.any():
                trial = self._step(self.solver, guess.point)
                if trial.value < best.value:
                    self._descend(self.solver, trial, self.budget)

    def _descend(self, solver: Solver, start: _Trial, last_call: int) -> _Trial:
        """Run L-BFGS on this solver's game until `last_call`, and return its best trial."""
        from scipy.optimize import minimize

        slope, best = start.gradient * self.scale, start
        if not slope.any():
            return start
        # L-BFGS-B's first step has length 1. With four variables a cell, a quarter step fits.
        size = np.linalg.norm(slope)
        length = size * min(1 / 4, _FIRST_STEP / abs(slope * self.scale).max())

        def scaled(step: Floats) -> tuple[float, Floats]:
            nonlocal best
            if not step.any():
                return start.value, slope * length
            if self.calls >= last_call:
                raise Abandoned
            try:
                trial = self._step(solver, start.point + step * self.scale * length)
            except (Abandoned, InfeasibleBase):  # so that the line search steps back
                return 2 * start.value, np.zeros(step.size)
            best = min(best, trial, key=_VALUE)
            return trial.value, trial.gradient * self.scale * length

        with suppress(Abandoned):
            minimize(scaled, np.zeros(slope.size), jac=True, method="L-BFGS-B", options=_LBFGS)
        return best

    def _step(self, solver: Solver, point: Floats) -> _Trial:
        """Return the trial at a point, and count its solve against the budget even if it fails."""
        try:
            trial = self._try(solver, point)
        except (Abandoned, InfeasibleBase):
            self._count_solve()
            raise
        self._count_solve()
        return trial

    def _count_solve(self) -> None:
        self.calls += 1
        if self.progress:
            self.progress(EstimateProgress(self.calls, self.budget, self.rmse))

    def _try(self, solver: Solver, point: Floats) -> _Trial:
        """Solve with the demand at this point, and return the objective and gradient as a trial.

        It is kept as the best if it is the lowest so far and `solver` has the true game.
        """
        log_factors = self.factors.log_factors(point)
        if point.any():
            solver.update(**self.factors.replacements(log_factors))
        result = self.solves.solve(solver)
        miss = modelled(self.fitted, Run(result)) - self.fitted.count
        value = float(self.precision @ miss**2 + ((point / self.error) ** 2).sum()) / 2
        slopes = Sensitivity(result, self._by_link(self.precision * miss), by_class=True)
        if solver is self.solver and value < self.least:
            self.best, self.least, self.result = log_factors, value, result
            self.rmse = float(np.sqrt(np.mean(miss**2)) / (self.fitted.count.mean() or np.nan))
            self.hiding = self._hiding_limits(slopes)
        gradient = self.factors.gradient(log_factors, slopes.demand) + point / self.error**2
        return _Trial(point, value, gradient)

    def _hiding_limits(self, slopes: Sensitivity) -> Ints:
        """Return the links whose limits bind, although the counts ask for clearly less there.

        The objective's derivative in such a limit is about the counts' miss over their variance.
        """
        load = slopes.result.load[0]
        pull = slopes.limit[0, : load.size]
        return np.flatnonzero(pull * np.sqrt(self._variance(load)) > _HIDDEN)

    def _variance(self, count: Floats) -> Floats:
        return _COUNT_ERROR**2 * self.mean * (count + _SMALL * self.mean)

    def _jacobi_scale(self, prior: Result) -> Floats:
        """Return each variable's scale: 1 / sqrt(the objective's curvature in it), on fixed routes.

        The curvature is known for the variable of one cell. For a variable of many cells it lies
        between the sum of theirs and Gershgorin's bound, and the geometric mean is taken.
        """
        factors = self.factors
        diagonal = factors.totals(
            factors.prior * self._by_cell(prior, self._by_link(self.precision))
        )
        bound = factors.totals(self._by_cell(prior, self._by_link(self.precision * self.volume)))
        curvature = np.sqrt(diagonal * bound)
        totals, cells = slice(factors.start[1]), slice(factors.start[-2], None)
        curvature[totals], curvature[cells] = bound[totals], diagonal[cells]
        return 1 / np.sqrt(curvature + self.error**-2)

    def _by_link(self, by_count: Floats) -> Floats:
        """Sum a value of each count onto its links, with shape (classes, links)."""
        counts, links = self.fitted, self.factors.game.network.links.size
        tables = (by_count * counts.classes.T)[:, counts.owner]
        return np.array([sums(counts.link, table, links) for table in tables])

    def _by_cell(self, result: Result, by_link: Floats) -> Floats:
        """Sum a value of each link along the routes of each cell's vehicles.

        `by_link` has one row for all classes, or one for each.
        """
        solution, vehicle_class = solution_of(result), result.game.vehicle_class
        if len(by_link) == 1:
            return sums(self.factors.cell, solution.population_totals(by_link[0]))
        total = np.zeros(vehicle_class.size)
        for kind, row in enumerate(by_link):
            members = vehicle_class == kind
            total[members] = solution.population_totals(row)[members]
        return sums(self.factors.cell, total)

    def _fits(self, validation: Validation) -> tuple[dict[str, Any], dict[str, Any] | None]:
        held_out = self.held_out
        return validation.fit(~held_out), validation.fit(held_out) if held_out.any() else None

    def outcome(self, status: str, result: Result) -> Estimate:
        validation = Validation(Run(result), self.counts)
        before, after = self.before, self._fits(validation)
        hopeless = [
            {"name": validation.label(row), "count": float(self.counts.count[row]), "reason": why}
            | {"place": self.counts.source.at(row)}
            for row, why in diagnostics.hopeless(validation).items()
        ]
        moved = diagnostics.movement(self.factors, np.exp(self.best), self.length)
        doubts = as_notes(filter(is_warning, validation.notes))
        warnings = [Note(note.kind, unmarked(note), **note.fields) for note in doubts]
        if links := result.game.network.links[self.hiding].tolist():
            text = (
                f"the counts ask for less traffic than the limit on {examples(links)}, which still "
                "binds; a volume at its limit ignores the demand, so those counts may be missed"
            )
            warnings.append(Note("limit_hides_counts", text, links=links))
        if before[1] and after[1] and after[1]["rmse"] > before[1]["rmse"] * (1 + 1e-6):
            errors = {"before": before[1]["rmse"], "after": after[1]["rmse"]}
            text = (
                "the held-out counts fit worse than before, with an RMSE of {after:.1%} against "
                "{before:.1%}, so the estimate may only have learnt the others; see --max-factor"
            )
            warnings.append(Note("held_out_worse", text.format(**errors), **errors))
        fits = before[0], after[0], before[1], after[1]
        effort = self.calls, self.solves.deadline.seconds
        return Estimate(status, *fits, moved, hopeless, warnings, result, *effort)


def _without_limits(game: Game, links: Ints) -> Game:
    def none(_: Ints, old: Floats) -> Floats:
        return np.full(old.size, np.inf)

    return game.replace(changes=edited(game.changes, game.network, links, "limit", none))
