"""The game that is solved at a step: of whole trips, or Algorithm 2's of a few steps."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.notes import Note, warning
from fastroute.model.local_cost import LocalCost
from fastroute.model.options import MAX_HORIZON
from fastroute.native.arrays import Ints
from fastroute.problem.game import Game, with_lowered
from fastroute.result import Result, sparse_prices
from fastroute.simulation.state import Settings, State, StepPlan
from fastroute.simulation.stepwise.closures import prospects
from fastroute.simulation.stepwise.driving import with_a_choice
from fastroute.simulation.stepwise.terminal import Incentive, incentive
from fastroute.simulation.stepwise.timeline import Timeline, restart, without_limits
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows, no_flows
from fastroute.solution.outcome import Status
from fastroute.solver.latency.paper.conditions import (
    free_links,
    least_time,
    stability,
    terminal_weight,
)
from fastroute.solver.latency.paper.full_sets import needs_full_sets
from fastroute.solver.latency.paper.potential import local_costs
from fastroute.solver.latency.solution import fastest_flows
from fastroute.solver.latency.starts import Start, by_population
from fastroute.solver.runner import Runner
from fastroute.solver.settings import RunSettings

# What a plan gives up of its limits, each time that they prove impossible.
_LIFTS = ("arcs", "arcs", "arcs", "links", "links", "all")
# Above such a terminal weight, a plan that is worse than shortest paths by such a share earns a
# warning. At lower weights, selfish routing may as well be the cause.
_HARMFUL = ((2, 0.05), (100, 0.002))


class StepGame(NamedTuple):
    """The game to solve at one step, from where the vehicles are and on the roads as known."""

    game: Game
    hindered: bool = False  # whether closures keep anyone standing
    stranded: int = 0  # the rows of vehicles for whom no way will open
    weight: float = np.nan  # of the terminal cost, if there is one


class WholeTrips:
    """The planner whose every plan takes all vehicles to their destinations.

    Everyone is to arrive by the game's horizon, which moves only if an incident demands it.
    """

    def __init__(self, game: Game) -> None:
        if needs_full_sets(game.lowered):
            raise InputError("simulate does not apply to a smooth or negative local cost")
        self.game, self.patience = game, MAX_HORIZON

    def first_plan(self) -> StepPlan:
        """Return an empty plan, with the horizon that the game has for all that is known at step 0.

        The game's default horizon leaves room for later closures, of which nobody knows yet.
        """
        game, timeline = self.game, Timeline(self.game, self.game.changes)
        known, horizon = timeline.known_at(0), game.horizon
        if game.options.horizon is None and known.settles < timeline.settles:
            with suppress(InputError):  # some trips need a link that opens later
                horizon = game.replace(changes=known.changes).horizon
        return StepPlan(no_flows(game.populations), horizon)

    def pose(self, now: int, state: State) -> StepGame:
        game, horizon = self.game, state.plan.horizon
        timeline = Timeline(game, game.changes, state.epochs).known_at(now)
        supplies, hindered, stranded = with_a_choice(game.lowered, state.ahead), False, 0
        # Otherwise everyone is on a walk of the last plan, which arrives in time.
        if now == 0 or horizon == 0 or state.surprised or state.held:
            outlook = prospects(timeline, now, supplies)
            if (state.surprised and now > 0) or outlook.horizon(roomy=False) > horizon:
                horizon = max(horizon, outlook.horizon(roomy=True))
            hindered, stranded = outlook.hindered, outlook.stranded.size
            supplies = outlook.leaving_before(horizon)
        cost, roads = self._local_cost(now, horizon), timeline.between(now, now + horizon)
        later = restart(game, roads, supplies, epsilon=0.0, local_cost=cost)
        return StepGame(later, hindered, stranded)

    def remarks(self, now: int, state: State) -> Iterator[Note]:
        if self.game.options.epsilon:
            text = "ignored epsilon: every plan takes everyone to their destination"
            yield Note("ignored_epsilon", text)

    def _local_cost(self, now: int, horizon: int) -> LocalCost | None:
        """Return the game's local cost for the `horizon` steps from `now`."""
        cost = self.game.local_cost
        if not isinstance(cost, LocalCost):
            return None
        steps, tables = np.arange(now, now + horizon), (cost.linear, cost.quadratic)
        linear, quadratic = (t.take(steps, 1, mode="clip") if t.shape[1] > 1 else t for t in tables)
        row = None if cost.row is None or len(linear) == len(quadratic) == 1 else cost.row
        return LocalCost(linear, quadratic, row=row)


class ShortHorizon:
    """The planner that looks a fixed number of steps ahead, as in the paper's finite-horizon game.

    That game has no limits, no duty to arrive and no waiting on the way.
    """

    def __init__(self, game: Game, settings: Settings) -> None:
        if game.options.time.long_links:
            raise InputError(
                "with a horizon, every vehicle moves by one link a step, so it cannot run in clock "
                "time; leave out the horizon, or step_length and period"
            )
        if game.local_cost is not None:
            raise InputError("receding horizon sets the local cost itself; see stage_weight")
        assert settings.horizon is not None
        self._given, self._settings, self._horizon = game, settings, settings.horizon
        self.game = game.replace(wait="destination") if game.lowered.waits else game
        self._made: tuple[Any, Incentive] | None = None

    @property
    def patience(self) -> int:
        """The steps without an arrival after which none is to be expected: ten long trips."""
        timeline = Timeline(self.game, self.game.changes)
        return 10 * self._made[1].longest + timeline.settles if self._made else MAX_HORIZON

    def first_plan(self) -> StepPlan:
        return StepPlan(no_flows(self.game.populations), self._horizon)

    def pose(self, now: int, state: State) -> StepGame:
        timeline = Timeline(self.game, self.game.changes, state.epochs).known_at(now)
        roads = without_limits(timeline.between(now, now + self._horizon))
        supplies, hindered, stranded = state.ahead, False, 0
        if roads.roads.closed.any():
            outlook = prospects(timeline, now, supplies)
            hindered, stranded = outlook.hindered, outlook.stranded.size
            supplies = outlook.leaving_before(self._horizon)
        pull = self._incentive(timeline, now)
        later = restart(self.game, roads, supplies, epsilon=1.0, local_cost=pull.cost)
        return StepGame(later, hindered, stranded, pull.weight)

    def remarks(self, now: int, state: State) -> Iterator[Note]:
        """Yield notes on what the plans leave out, and on where Theorem 1 does not apply."""
        given, settings, game = self._given, self._settings, self.pose(now, state).game
        if np.isfinite(given.lowered.roads.limit).any():
            yield Note("ignored_limits", "ignored the limits, which receding horizon leaves out")
        if 0 < given.options.epsilon < 1:
            yield Note("ignored_epsilon", "ignored epsilon: the terminal cost brings everyone in")
        if given.lowered.waits:
            yield Note(
                "ignored_waiting",
                "allowed waiting only at the destination, or a plan could put off leaving for ever",
            )
        if not (theorem := stability(game)).holds:
            text = f"Theorem 1 does not cover this run: {theorem.reason}"
            yield Note("beyond_theorem_1", text, reason=theorem.reason)
        if free_links(game).any():
            time = least_time(game)
            text = f"plans count each free link as {time:.4g}, so that nobody circles on them"
            yield Note("free_links_charged", text, time=time)
        enough = terminal_weight(game, settings.stage_weight)
        if settings.terminal_weight is not None and settings.terminal_weight < enough:
            text = f"the terminal weight is below Theorem 1's {enough:,.6g}: arrival is not sure"
            yield Note("low_terminal_weight", text, weight=settings.terminal_weight, enough=enough)

    def warnings(self, now: int, posed: StepGame, flows: Flows) -> Iterator[Note]:
        """Yield a warning if the plan of step 0 or 1 is clearly worse than shortest paths.

        Both are priced with the rest of each trip at its free-flow time: a terminal weight of 1.
        """
        lowered, cost = posed.game.lowered, posed.game.local_cost
        harm = min((share for weight, share in _HARMFUL if posed.weight > weight), default=None)
        if now > 1 or harm is None:
            return
        assert isinstance(cost, LocalCost)
        rest = LocalCost(terminal=cost.terminal / posed.weight, row=cost.row)
        planned, shortest = (
            solution.total_cost + local_costs(lowered, solution.flows, rest).sum()
            for solution in (Assignment(lowered, flows), fastest_flows(posed.game))
        )
        if planned > (1 + harm) * shortest > 0:
            loss = float(planned / shortest - 1)
            text = (
                f"the terminal weight is likely to do harm: at {posed.weight:,.6g} it "
                f"drowns the travel cost, and the plan of step {now} is "
                f"{loss:.1%} worse than shortest paths. Leave out the horizon to "
                "plan whole trips, or try a terminal weight near 1"
            )
            yield warning("harmful_terminal_weight", text, weight=posed.weight, step=now, loss=loss)

    def _incentive(self, timeline: Timeline, now: int) -> Incentive:
        """Return the terminal and stage costs at this step, made anew only if the roads changed."""
        changing = timeline.changes is not None and timeline.changes.spanned.any()
        key = (timeline.epochs, now if changing else -1)
        if self._made is None or self._made[0] != key:
            roads, settled = timeline.between(now, now + self._horizon), max(timeline.settles, now)
            game = restart(self.game, roads, roads.populations.supplies)
            lasting, strict = timeline.between(settled, settled + 1), not timeline.starts.any()
            self._made = key, incentive(game, lasting, self._settings, strict=strict)
        return self._made[1]


def solve_plan(runner: Runner, last: StepPlan, settings: RunSettings) -> tuple[Result, Ints]:
    """Solve the runner's game from the last plan, and return the result and the links over limit.

    If no flow fits the limits, some or all are lifted. The links returned are those whose load then
    exceeds a lifted limit.
    """
    game = runner.game
    prices = last.prices.take(np.flatnonzero(last.prices.step < game.horizon))
    start = Start(by_population(last.flows), prices) if last.flows.link.size else None
    limited, lifted = game.lowered, np.zeros((game.horizon, game.lowered.links), np.bool_)
    result = runner.solve(settings, warm_start=start)
    for lift in _LIFTS:
        if result.status is not Status.INFEASIBLE:
            break
        clash = sparse_prices(result)
        lifted[clash.step if lift == "arcs" else slice(None), clash.link] = True
        if lift == "all":
            lifted[:] = True
        runner.game = with_lowered(game, without_limits(limited, lifted))
        result = runner.solve(settings, warm_start=start)
    passed = (
        lifted & (result.load > limited.by_arc(limited.roads.limit)) if lifted.any() else lifted
    )
    return result, np.flatnonzero(passed.any(axis=0))
