"""What the closed loop with queues returns, and how it is written."""

import copy
import json
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from fastroute.base.notes import Note, warning
from fastroute.native.arrays import Array, Floats
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.problem.populations import Supplies
from fastroute.simulation import state
from fastroute.simulation.incidents.moments import Stage, news
from fastroute.simulation.record import Alternatives, Simulation, Wording
from fastroute.simulation.spillback.outcome import Spillback
from fastroute.simulation.state import STEP, Settings
from fastroute.solution.flows import Flows, no_flows
from fastroute.solution.protocol import Solution
from fastroute.solver.queues.clearing import stuck
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.solution import QueueSolution
from fastroute.solver.queues.stored_routes import accuracy_tree, plan_tree
from fastroute.solver.queues.trees import departures_of
from fastroute.store.atomic import File
from fastroute.store.hdf5 import columns, write_tree
from fastroute.store.stored_game import game_tree

QUEUE_SETTINGS = Settings(None, None, 0.0, (), True, 0, 0.0)  # only the gap is free


class QueueSimulation(Simulation):
    """A simulation with queues, in which vehicles plan again whenever a change begins.

    `history` has a record for each slice. If it stopped early, everyone keeps to the last plan.
    `informed` is the share of single drivers who hear of changes. `spillback` is what became of
    whole vehicles on links that fill, if any were driven.
    """

    informed: float
    spillback: Spillback | None = None

    def __init__(
        self,
        game: Game,
        gap: float,
        informed: float,
        status: str,
        stages: Sequence[Stage],
        team: Team,
    ) -> None:
        grid = stages[0].plan.links.grid
        self.stages, self.begins = tuple(stages), news(game, grid)[: len(stages)]
        ends = [*map(float, self.begins[1:]), np.inf]
        plans = [stage.plan._replace(until=end) for stage, end in zip(stages, ends, strict=True)]
        handovers = [stage.handover for stage in stages if stage.handover]
        trip = departures_of(game.lowered, grid)[1]
        self.solution = QueueSolution(game, trip, plans, team, handovers, stages[-1].accuracy)
        size, nowhere = game.populations, np.empty(0, np.int64)
        ahead = Supplies(np.zeros(size + 1, np.int64), nowhere, nowhere, np.empty(0))
        vars(self).update(
            game=self.solution.game,
            settings=QUEUE_SETTINGS._replace(gap=gap),
            informed=informed,
            algorithm=state.DEFAULT_ALGORITHM.copy(),
            status=status,
            history=self._history(),
            vehicles=game.vehicles,
            notes=tuple(_unsolved(stages, gap)),
            _turns=no_flows(size),
            _state=state.State(ahead, state.StepPlan(no_flows(size), 0), None, (), nowhere),
        )

    @cached_property
    def flows(self) -> Flows:
        return self.solution.by_population

    @cached_property
    def paid(self) -> Floats:
        return self.solution.population_totals("cost")

    @cached_property
    def first_routes(self) -> QueueSolution | None:
        """The solution if all keep the first plan's routes; None if some never get through."""
        first, solution = self.stages[0].plan, self.solution
        if len(self.stages) == 1:
            return solution
        with Team(solution.threads) as team:
            plan = Loading(solution.links, first.departures, team).load(first.trees)
            if not plan.settled or stuck(plan.links, plan.delays).any():
                return None
            return QueueSolution(self.game, solution.trip, [plan], team)

    @cached_property
    def first_plan_cost(self) -> float | None:
        return None if self.first_routes is None else self.first_routes.total_cost

    @cached_property
    def undisturbed(self) -> QueueSolution:
        """The solution of the first plan on a day without any incident."""
        with Team(self.solution.threads) as team:
            return QueueSolution(self.game, self.solution.trip, [self.stages[0].plan], team)

    def with_spillback(self, spillback: Spillback) -> "QueueSimulation":
        """Return a copy of the simulation with this outcome on links that fill."""
        other = copy.copy(self)
        vars(other).update(
            spillback=spillback, settings=self.settings._replace(seed=spillback.seed)
        )
        return other

    def save(self, path: File, *, overwrite: bool = True) -> None:
        plans = {
            str(number): plan_tree(stage.plan)
            | accuracy_tree(stage.accuracy)
            | {name: getattr(stage, name) for name in ("relative_gap", "iterations", "seconds")}
            | {"handover": stage.handover and stage.handover._asdict()}
            for number, stage in enumerate(self.stages)
        }
        tree = {
            "status": self.status,
            "total_cost": self.total_cost,
            "settings": json.dumps({"gap": self.settings.gap, "informed": self.informed}),
            "game": game_tree(self.game),
            "history": columns(self.history),
            "plans": plans,
            "spillback": self.spillback and self.spillback._asdict(),
        }
        write_tree(path, "simulation", tree, overwrite=overwrite)

    @cached_property
    def _driven(self) -> Solution:
        return self.solution

    @cached_property
    def _on_shortest_paths(self) -> None:
        return None

    @property
    def _wording(self) -> Wording:
        loop = "Each change is news at its start. Vehicles then re-plan from their next node."
        if self.informed < 1:
            share = f"{100 * self.informed:.4g}%"
            loop += f" Only {share} of single drivers hear it; the rest keep their routes."
        if self.game.changes is None or not self.game.changes.spanned.any():
            loop = "Nothing changes during the run, so everyone keeps to the equilibrium."
        if self.spillback:
            loop += (
                f" Whole vehicles, drawn with seed {self.spillback.seed}, then drive those routes."
            )
        return Wording("Re-planning", loop, "everyone keeps to an unfinished plan")

    @property
    def _spillback(self) -> Spillback | None:
        return self.spillback

    @property
    def _alternatives(self) -> Alternatives:
        return Alternatives(self.undisturbed, self.first_routes if self.stages[1:] else None)

    def _history(self) -> Array:
        solution, cells = self.solution, self.solution.links.grid.cells
        history, arrivals = np.zeros(solution.lowered.horizon, STEP), solution.queues.arrivals
        history["step"], history["potential"] = np.arange(history.size), np.nan
        history["cost"] = (solution.class_load * solution.class_cost).sum(axis=(0, 2))
        history["arrived"] = arrivals.cumsum() / arrivals.sum()
        history["arrived"][-1], history["terminal_weight"] = 1.0, np.nan
        for begins, stage in zip(self.begins // cells, self.stages, strict=True):
            later = history[min(begins, history.size - 1) :]
            later["relative_gap"] = stage.relative_gap
            later["iterations"][0] += stage.iterations
            later["seconds"][0] += stage.seconds
        return history


def _unsolved(stages: Sequence[Stage], gap: float) -> Iterator[Note]:
    for reached in (stage.relative_gap for stage in stages if stage.relative_gap > gap):
        text = f"a plan reached a gap of only {reached:.1e}"
        yield warning("unsolved_plan", text, relative_gap=reached)
