"""Whether what a simulation states is true, as far as its game and its flows can tell."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, overload

import numpy as np

from fastroute.base.checks import number
from fastroute.base.errors import InputError, examples
from fastroute.native.arrays import Floats, sums
from fastroute.native.threads import Team
from fastroute.result import Result
from fastroute.simulation.incidents.queue_simulation import QueueSimulation
from fastroute.simulation.incidents.replay import review_plans
from fastroute.simulation.record import Simulation, driven
from fastroute.simulation.stepwise.cohorts import Cohorts
from fastroute.simulation.stepwise.first_plan import opening_game
from fastroute.simulation.vehicles import setting_out
from fastroute.solution.assignment import Assignment
from fastroute.solution.conservation import CONSERVED
from fastroute.solution.splits import population_totals
from fastroute.solver import verify as solves
from fastroute.solver.latency.certify import certify
from fastroute.solver.teams import team_of

_RELATIVE = 1e-9  # how far two right ways of summing a cost may differ
_GAP_ROUNDING = 1e-11


class Review(NamedTuple):
    """What is true of a simulation, as far as its game and its flows can tell. A named tuple.

    Attributes
    ----------
    relative_gap : float
        The gap of the first plan, or NaN where the simulation does not hold that plan.
    limit_violation, total_cost, conservation_error : float
        As in a `Certificate`, for what was driven.
    problems : tuple of str
        What is stated and is not true.
    tolerance : float
        The gap that the plans were judged by.
    checked, unchecked : tuple of str
        What was checked, and what could not be, in words.

    Examples
    --------
    >>> game = fr.Game(fr.Network([1, 2], [2, 3], free_time=1, capacity=10), fr.Demand(1, 3, 5))
    >>> review = fr.verify(fr.simulate(game))
    >>> review.valid, review.problems
    (True, ())
    """

    relative_gap: float
    limit_violation: float
    total_cost: float
    conservation_error: float
    problems: tuple[str, ...]
    tolerance: float
    checked: tuple[str, ...]
    unchecked: tuple[str, ...]

    @property
    def valid(self) -> bool:
        """Whether there are no problems."""
        return not self.problems


@overload
def verify(
    result: Result, *, gap: float | None = None, threads: int | None = None
) -> solves.Certificate: ...
@overload
def verify(
    result: Simulation, *, gap: float | None = None, threads: int | None = None
) -> Review: ...
def verify(
    result: Result | Simulation, *, gap: float | None = None, threads: int | None = None
) -> solves.Certificate | Review:
    """Recompute what a result or a simulation states. It is valid if all of that is true.

    Parameters
    ----------
    result : Result or Simulation
        Only its game, its flows or routes, and its prices are trusted.
    gap : float, default None
        If given, the result must also be an equilibrium to within this, or a proof of
        infeasibility. So must every plan of a simulation.
    threads : int, default None
        The default is one for each usable core.

    Returns
    -------
    Certificate or Review
        The true figures of a result or of a simulation. `valid` is the verdict.

    Examples
    --------
    >>> early = fr.solve(fr.read("data/bridges", steady=True), max_iterations=0)
    >>> fr.verify(early).valid, fr.verify(early, gap=1e-6).valid
    (True, False)
    """
    if isinstance(result, Result):
        return solves.verify(result, gap=gap, threads=threads)
    if not isinstance(result, Simulation):
        raise InputError("verify takes what solve, simulate or fastroute.load returns")
    tolerance = number("gap", result.settings.gap if gap is None else gap, positive=True)
    with np.errstate(all="ignore"), team_of(threads) as team:
        if isinstance(result, QueueSimulation):
            return _review_plans(result, tolerance, team, strict=gap is not None)
        flows = driven(result)
        assert isinstance(flows, Assignment)
        return _Reviewer(result, flows, tolerance, team.size).review(strict=gap is not None)


def _review_plans(run: QueueSimulation, tolerance: float, team: Team, *, strict: bool) -> Review:
    gaps, error, problems = review_plans(run, team)
    if strict and not gaps.max() <= tolerance:
        problems.append(
            f"it was asked to hold to {tolerance:g}, and a plan held only to {gaps.max():.3g}"
        )
    checked = (
        "the queues and the cost, by loading the routes of each plan afresh",
        "that each plan starts from where the vehicles then were",
        "the gap of each plan",
        *(["the vehicles on links that fill, by driving them again"] if run.spillback else []),
    )
    return Review(gaps[0], 0.0, run.total_cost, error, tuple(problems), tolerance, checked, ())


@dataclass
class _Reviewer:
    run: Simulation
    solution: Assignment
    tolerance: float
    threads: int
    checked: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    error: float = math.nan
    gap: float = math.nan

    def review(self, *, strict: bool) -> Review:
        problems = (*self._vehicles(), *self._roads(), *self._costs(), *self._plans(strict))
        figures = (self.gap, self.run.limit_violation, self.solution.total_cost, self.error)
        return Review(*figures, problems, self.tolerance, (*self.checked,), (*self.unchecked,))

    def _vehicles(self) -> Iterator[str]:
        run, state = self.run, self.run._state
        if (run.status == "arrived") == bool(state.ahead.vehicles.size):
            yield f"the status is {run.status}, and {run.arrived:.2%} of the vehicles have arrived"
        if not run.settings.expected and (self.solution.flows.vehicles % 1).any():
            yield "sampled vehicles are not whole"
        size = setting_out(run.game.lowered, run.settings).totals
        if state.observed:
            self.unchecked.append("that no vehicle appears or vanishes: positions were observed")
            yield from self._counts(size)
            return
        self.checked.append("every vehicle drove from its origin to where it is said to be")
        if not np.allclose(size, run.vehicles, rtol=_RELATIVE, atol=0):
            yield "the vehicles that set out do not follow from the demand and the seed"
        self.error, arrivals = _replay(run, size)
        if not self.error <= CONSERVED:
            yield f"flow is not conserved: a population is off by {self.error:.3g} of it"
        yield from _misstated("the share arrived", run.history["arrived"], arrivals / size.sum(), 1)

    def _counts(self, size: Floats) -> Iterator[str]:
        """Yield the problems with the stated numbers of vehicles and shares arrived.

        These checks hold even if positions were observed. `size` is each population's demand.
        """
        run, rows, most = self.run, Cohorts.of(self.run.flows), self.run.vehicles * (1 + _RELATIVE)
        self.checked.append("the vehicles stated cover the demand and all that drive in one step")
        at_once = Cohorts.of(rows._replace(place=0 * rows.place).as_supplies(size.size))
        if (size > most).any() or (at_once.vehicles > most[at_once.population]).any():
            yield "a population has more vehicles than stated"
        away = run.game.network.head[rows.place] != run.game.destination[rows.population]
        bound = 1 - sums(rows.step[away], rows.vehicles[away], run.steps) / (most.sum() or 1.0)
        if (wrong := ~(run.history["arrived"] <= bound + _RELATIVE)).any():
            step = wrong.argmax()
            yield f"the share arrived in step {step} counts vehicles that are still on the way"

    def _roads(self) -> Iterator[str]:
        run, lowered, load = self.run, self.solution.lowered, self.solution.class_load
        self.checked.append("nobody took a closed link or a banned turn")
        if run._timeline.rezoned:
            self.unchecked.append("that nobody passed through a zone: the zones were changed")
        used = (lowered.barred & (load > 0))[:, :, : lowered.links].any(axis=(0, 1))
        if used.any():
            yield f"link {examples(run.game.network.links[used].tolist())} is driven while closed"
        limit = lowered.by_arc(lowered.roads.limit)
        if not np.isfinite(limit).any():
            return
        if run.settings.horizon is not None or not run.settings.expected:
            self.unchecked.append("the limits: only expected flows on whole trips must keep them")
            return
        self.checked.append("the loads keep the limits, but for those that the notes name")
        excess = (
            np.delete(self.solution.load / limit, run._state.lifted, axis=1).max(initial=1.0) - 1
        )
        if not excess <= run.history["relative_gap"].max(initial=0.0) + CONSERVED:
            yield f"a load passes its limit by {excess:.3g} of it"

    def _costs(self) -> Iterator[str]:
        run, solution = self.run, self.solution
        self.checked.append("the cost of each step and each population, on the roads as they were")
        by_step = (solution.class_load * solution.class_cost).sum(axis=(0, 2))[: run.steps]
        yield from _misstated("the cost", run.history["cost"], by_step, by_step)
        paid = population_totals(solution.lowered, solution.flows, solution.class_cost)
        if (wrong := ~(abs(run.paid - paid) <= _RELATIVE * paid)).any():
            first = wrong.argmax()
            said, true = run.paid[first], paid[first]
            yield f"population {first + 1} is said to have paid {said:.12g} and paid {true:.12g}"

    def _plans(self, strict: bool) -> Iterator[str]:
        run, state, stated_gaps = self.run, self.run._state, self.run.history["relative_gap"]
        if strict and not (worst := stated_gaps.max(initial=0.0)) <= self.tolerance:
            yield f"it was asked to hold to {self.tolerance:g}, and a plan held only to {worst:.3g}"
        first, game = state.first, None
        if first is not None and first.flows.link.size and run.steps and not state.observed:
            game = opening_game(run.game, run.settings, state)
        if first is None or game is None:
            self.unchecked.append("that the plans were equilibria: they are not kept")
            return
        self.checked.append("the certificate of the first plan")
        certificate = certify(
            game, Assignment(game.lowered, first.flows), first.prices, self.threads
        )
        self.gap = certificate.relative_gap
        yield from (f"in the first plan, {problem}" for problem in certificate.problems)
        if not self.gap <= stated_gaps[0] * (1 + 1e-6) + _GAP_ROUNDING:
            yield f"the first plan's gap is stated as {stated_gaps[0]:.6g} and is {self.gap:.6g}"

        # Expected flows follow it for as long as nothing happens.
        news = [*run._timeline.starts.tolist(), *(epoch.step for epoch in state.epochs)]
        calm = min([*filter(None, news), run.steps, first.horizon]) if run.settings.expected else 0
        if calm:
            steps = "all steps" if calm == run.steps else f"the steps before {calm}"
            self.checked.append(f"the loads of {steps} are those of that plan")
            planned = Assignment(game.lowered, first.flows).class_load[:, :calm]
            if (
                abs(self.solution.class_load[:, :calm] - planned).max()
                > CONSERVED * run.vehicles.sum()
            ):
                yield f"the loads of {steps} are not those of the first plan"
        if calm < run.steps:
            self.unchecked.append("that later plans were equilibria: they are not kept")


def needs_observations(run: Simulation) -> bool:
    """Return whether vehicles appear, vanish or jump, which only an observation makes them do."""
    size = setting_out(run.game.lowered, run.settings).totals
    return bool((run.vehicles > size * (1 + _RELATIVE)).any() or _replay(run, size)[0] > CONSERVED)


def _replay(run: Simulation, size: Floats) -> tuple[float, Floats]:
    """Follow the vehicles, and return the conservation error and the arrivals after each step.

    The error is the most of a population that appears, vanishes or stands where it may not.
    """
    solution, size = driven(run), np.where(size > 0, size, 1.0)
    assert isinstance(solution, Assignment)
    lowered, graph = solution.lowered, solution.lowered.graph
    driving, ahead = Cohorts.of(solution.flows), Cohorts.of(run._state.ahead)
    edge, everyone = graph.edge[driving.place], setting_out(run.game.lowered, run.settings)
    owner, step, vertex, change = Cohorts.of(everyone).followed_by(
        driving._replace(place=graph.tail[edge], vehicles=-driving.vehicles),
        driving._replace(step=driving.step + graph.duration[edge], place=graph.head[edge]),
        ahead._replace(step=run.steps + ahead.step, vehicles=-ahead.vehicles),
    )
    home = graph.arrival[vertex] == graph.entry[lowered.populations.destination[owner]]
    arrivals = sums(step[home], change[home], run.steps + 1).cumsum()[1 : run.steps + 1]
    if home.all():
        return 0.0, arrivals
    place, step = (owner * graph.vertices + vertex)[~home].astype(np.int64), step[~home]
    order = np.argsort(place * (step.max() + 1) + step, kind="stable")
    place, step = place[order], step[order]
    # Each place ends with no stock, so one running sum serves them all.
    stock = np.cumsum((change / size[owner])[~home][order])
    leaves = np.append(np.diff(place) != 0, True)
    stock -= np.append(0.0, stock[leaves])[np.cumsum(leaves) - leaves]
    settled = leaves | np.append(np.diff(step) != 0, True)
    may_stand = lowered.waits & ~leaves & (place % graph.vertices < graph.stops)
    return float(np.where(may_stand, -stock, abs(stock))[settled].max(initial=0.0)), arrivals


def _misstated(what: str, said: Floats, true: Floats, scale: Floats | float) -> Iterator[str]:
    if (wrong := ~(abs(said - true) <= _RELATIVE * scale)).any():
        step = wrong.argmax()
        yield f"{what} in step {step} is stated as {said[step]:.12g} and is {true[step]:.12g}"
