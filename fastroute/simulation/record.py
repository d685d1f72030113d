"""What a closed loop returns. It is also a checkpoint: the run can go on from it."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import count
from fastroute.native.arrays import Array, Floats, owners
from fastroute.problem.game import Game
from fastroute.problem.populations import Supplies
from fastroute.result import assignment
from fastroute.simulation.state import Positions, Settings, State
from fastroute.simulation.stepwise.cohorts import Cohorts
from fastroute.simulation.stepwise.first_plan import opening_game, without_replanning
from fastroute.simulation.stepwise.timeline import Timeline, restart, without_limits
from fastroute.simulation.stepwise.tracing import ObservedSolution
from fastroute.simulation.vehicles import setting_out
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows, no_flows
from fastroute.solution.protocol import Solution
from fastroute.solver.latency.solution import LatencySolution, fastest_flows
from fastroute.solver.solver import solve


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The closed loop so far. `status` is "arrived", or why it stopped short of that.

    `flows` are those driven, and `history` has one STEP record a step. Per population, `vehicles`
    is how many set out and `paid` what they have paid in all.
    """

    game: Game
    settings: Settings
    status: str
    flows: Flows
    history: Array
    vehicles: Floats
    paid: Floats
    notes: tuple[str, ...]
    _turns: Flows  # as driven
    _state: State

    @property
    def steps(self) -> int:
        return self.history.size

    @property
    def total_cost(self) -> float:
        """The cost incurred, without terminal and stage costs."""
        return float(self.history["cost"].sum())

    @property
    def arrived(self) -> float:
        """The share of all vehicles that are at their destinations."""
        return share_arrived(self._state.ahead, self.vehicles)

    @property
    def positions(self) -> Positions:
        return positions_of(self.game, self._state.ahead)

    @property
    def load(self) -> Floats:
        """Car equivalents on each arc, with shape (steps, links)."""
        return driven(self).load[: self.steps]

    @property
    def limit_violation(self) -> float:
        """The largest share by which a load passed its limit."""
        solution = driven(self)
        return float(
            (solution.load / solution.lowered.by_arc(solution.lowered.roads.limit)).max(initial=1.0)
            - 1
        )

    @property
    def shortest_path_cost(self) -> float | None:
        """What the same vehicles pay on shortest paths, under the same incidents."""
        return None if self._on_shortest_paths is None else self._on_shortest_paths.total_cost

    @cached_property
    def first_plan_cost(self) -> float | None:
        """What they pay if they keep the plan of whole trips that is made at step 0.

        Algorithm 2 makes none, so one is solved, without limits, if there was an incident.
        """
        game, first = self._opening, self._state.first
        if game is None or (first is None and not self._timeline.eventful):
            return None
        flows = no_flows(game.populations) if first is None else first.flows
        if first is None and (supplies := game.lowered.populations.supplies).node.size:
            flows = assignment(solve(restart(game, without_limits(game.lowered), supplies))).flows
        seed = None if self.settings.expected else self.settings.seed
        kept = without_replanning(self._timeline, Assignment(game.lowered, flows), seed)
        return None if kept is None else kept.total_cost

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the simulation file, atomically."""
        from fastroute.simulation.file import write_simulation

        write_simulation(path, self, self._turns, self._state, overwrite=overwrite)

    @property
    def _timeline(self) -> Timeline:
        return Timeline(self.game, self.game.changes, self._state.epochs)

    @cached_property
    def _opening(self) -> Game | None:
        """None unless other routings of the same vehicles can be compared with this one."""
        if self.status != "arrived" or self._state.observed or self._timeline.rezoned:
            return None
        return opening_game(self.game, self.settings, self._state)

    @cached_property
    def _on_shortest_paths(self) -> Assignment | None:
        game = self._opening
        return None if game is None else without_replanning(self._timeline, fastest_flows(game))

    @cached_property
    def _driven(self) -> Solution:
        lowered, flows = self._timeline.between(0, max(self.steps, 1)), self.flows
        if self._turns.link.size:
            rows = Cohorts.of(flows).followed_by(Cohorts.of(self._turns))
            flows = rows.as_flows(self.game.populations)
        everyone = setting_out(lowered, self.settings)
        supplies = everyone.where(everyone.step < lowered.horizon)
        if self._state.observed:  # anyone may have been found on the road, even ahead of time
            supplies = _topped_up(everyone, lowered.populations.supplies, self.vehicles)
        lowered = replace(
            lowered,
            populations=lowered.populations._replace(vehicles=supplies.totals, supplies=supplies),
            epsilon=float(self.status != "arrived"),
            waits=lowered.waits or self._state.held,
            local_cost=None,
        )
        with np.errstate(all="ignore"):  # a population may have rounded to nobody
            _ = lowered.commodities
        if self._state.observed:
            return ObservedSolution(lowered, flows, self.game, self._state.ahead)
        return LatencySolution(lowered, flows, self.game)

    @property
    def _wording(self) -> "Wording":
        settings = self.settings
        ahead = count(settings.horizon, "step") + " ahead" if settings.horizon else "whole trips"
        moved = (
            "expected flows" if settings.expected else f"vehicles drawn with seed {settings.seed}"
        )
        steps = count(self.steps, "step")
        loop = f"A simulation of {steps}, which plans {ahead} at each and moves {moved}."
        return Wording("Closed loop", loop, "some trips are unfinished")

    @property
    def _alternatives(self) -> "Alternatives":
        return Alternatives()

    def __repr__(self) -> str:
        figures = f"{self.arrived:.2%} arrived, total cost {self.total_cost:,.8g}"
        return f"<Simulation: {count(self.steps, 'step')}, {figures}>"


class Wording(NamedTuple):
    """How outputs speak of a kind of closed loop."""

    name: str
    loop: str  # a sentence on how it plans
    unfinished: str  # what follows if it ends early


class Alternatives(NamedTuple):
    """The same day in other circumstances, where a closed loop has whole solutions for them."""

    undisturbed: Solution | None = None  # without the incidents
    first_routes: Solution | None = None  # with them, if nobody re-planned


def alternatives(run: object) -> Alternatives:
    """Return the alternatives of a simulation. A result has none."""
    return run._alternatives if isinstance(run, Simulation) else Alternatives()


def driven(run: Simulation) -> Solution:
    """The flows on a game of the steps driven, the roads as met and the vehicles that set out."""
    return run._driven


def _topped_up(everyone: Supplies, stated: Supplies, vehicles: Floats) -> Supplies:
    """Vehicles that an observation added count with the first of their population's demand."""
    added = vehicles - everyone.totals
    first = Cohorts.of(stated).take(stated.start[:-1])._replace(vehicles=added)
    return Cohorts.of(everyone).followed_by(first.take(added > 0)).as_supplies(vehicles.size)


def on_shortest_paths(run: Simulation) -> Assignment | None:
    """The same vehicles under the same incidents; None unless everyone arrives either way."""
    return run._on_shortest_paths


def had_incidents(run: Simulation) -> bool:
    return run._timeline.eventful


def positions_of(game: Game, ahead: Supplies) -> Positions:
    node = game.lowered.graph.node[ahead.node].astype(np.int64)
    return Positions(owners(ahead.start), node, ahead.vehicles)


def share_arrived(ahead: Supplies, departed: Floats) -> float:
    if not ahead.vehicles.size:
        return 1.0
    return max(0.0, float(1 - ahead.vehicles.sum() / departed.sum()))
