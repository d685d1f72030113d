"""What a closed loop returns. It is also a checkpoint: the run can go on from it."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastroute.base.errors import count
from fastroute.base.notes import Note
from fastroute.native.arrays import Array, Floats, owners
from fastroute.problem.game import Game
from fastroute.problem.populations import Supplies
from fastroute.result import assignment
from fastroute.simulation.state import DEFAULT_ALGORITHM, Positions, Settings, State
from fastroute.simulation.stepwise.cohorts import Cohorts
from fastroute.simulation.stepwise.timeline import Timeline, restart, without_limits
from fastroute.simulation.stepwise.tracing import ObservedSolution
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows, no_flows
from fastroute.solution.protocol import Solution
from fastroute.solver.latency.solution import LatencySolution, fastest_flows
from fastroute.solver.solver import solve

if TYPE_CHECKING:
    from fastroute.simulation.spillback.outcome import Spillback


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What a closed loop has driven so far, which `fr.simulate` returns.

    It is also a checkpoint: the run can go on from it. `fr.views` and `fr.verify` take it as they
    take a result. Costs are in vehicles times the unit of `free_time`.

    Attributes
    ----------
    game : Game
        What was run.
    settings : named tuple
        The `horizon`, `terminal_weight`, `stage_weight`, `known_paths`, `expected`, `seed` and
        `gap` of the run. Known paths are rows of destination, node and next node, as positions.
    status : str
        "arrived" if everyone has, and else "step_limit", "time_limit", "interrupted", or
        "stranded" if closures leave the last vehicles no way.
    flows : Flows
        The flows as driven.
    history : structured ndarray
        A record a step, with the fields of `Step`.
    vehicles : ndarray, shape (populations,)
        How many vehicles of each population set out.
    paid : ndarray, shape (populations,)
        What they have paid in all.
    notes : tuple of Note
        What the run left out of the game, and any reasons to doubt it.
    algorithm : dict
        How the plans were found: `textbook` and `method`, and in textbook mode `alpha`, `beta` and
        `theta`, as in a result's `settings`.

    Examples
    --------
    >>> game = fr.read("data/bridges")
    >>> run = fr.simulate(game, expected=True, steps=2)
    >>> run.status, run.steps
    ('step_limit', 2)
    >>> run.save("drive.h5")
    >>> run = fr.simulate(game, expected=True, resume=fr.load("drive.h5"))
    >>> run.status, run.arrived
    ('arrived', 1.0)
    """

    game: Game
    settings: Settings
    status: str
    flows: Flows
    history: Array
    vehicles: Floats
    paid: Floats
    notes: tuple[Note, ...]
    _turns: Flows  # as driven
    _state: State
    algorithm: dict[str, Any] = field(default_factory=DEFAULT_ALGORITHM.copy)

    @property
    def steps(self) -> int:
        """The number of steps driven."""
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
        """The `Positions` of the vehicles that have not arrived."""
        return positions_of(self.game, self._state.ahead)

    @property
    def load(self) -> Floats:
        """The car equivalents that entered each arc, with shape (steps, links)."""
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
        """What the same vehicles pay on shortest paths, under the same incidents.

        It is None if either routing leaves someone on the way, if positions were observed or zones
        changed, and with queues.
        """
        return None if self._on_shortest_paths is None else self._on_shortest_paths.total_cost

    @cached_property
    def first_plan_cost(self) -> float | None:
        """What the same vehicles pay if they keep the plan of step 0, under the same incidents.

        It is None if either routing leaves someone on the way, or if positions were observed or
        zones changed. Algorithm 2 makes no plan of whole trips. After an incident one is solved for
        this, without limits, and otherwise this is None.
        """
        from fastroute.simulation.stepwise.first_plan import without_replanning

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
        """Write the simulation and its game to an HDF5 file, atomically. `fr.load` reads it.

        Parameters
        ----------
        path : path
            Where to write it.
        overwrite : bool, default True
            Whether to replace a file that is there.

        Raises
        ------
        InputError
            If the file cannot be written, or is there and may not be replaced.
        """
        from fastroute.simulation.file import write_simulation

        write_simulation(path, self, self._turns, self._state, overwrite=overwrite)

    @property
    def _timeline(self) -> Timeline:
        return Timeline(self.game, self.game.changes, self._state.epochs)

    @cached_property
    def _opening(self) -> Game | None:
        """The game of whole trips as known at step 0, or None if no other routing is comparable."""
        from fastroute.simulation.stepwise.first_plan import opening_game

        if self.status != "arrived" or self._state.observed or self._timeline.rezoned:
            return None
        return opening_game(self.game, self.settings, self._state)

    @cached_property
    def _on_shortest_paths(self) -> Assignment | None:
        from fastroute.simulation.stepwise.first_plan import without_replanning

        game = self._opening
        return None if game is None else without_replanning(self._timeline, fastest_flows(game))

    @cached_property
    def _driven(self) -> Solution:
        from fastroute.simulation.vehicles import setting_out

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

    @property
    def _spillback(self) -> "Spillback | None":
        return None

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


def spillback_of(run: object) -> "Spillback | None":
    """Return what became of whole vehicles on links that fill, if the run drove any."""
    return run._spillback if isinstance(run, Simulation) else None


def driven(run: Simulation) -> Solution:
    """Return what a simulation drove as a `Solution`.

    Its game has the steps driven, the roads as they were met and the vehicles that set out.
    """
    return run._driven


def _topped_up(everyone: Supplies, demand: Supplies, vehicles: Floats) -> Supplies:
    """Return `everyone` with enough added for each population to total `vehicles`.

    Those are vehicles that an observation added. They set out with the population's first supply
    in `demand`.
    """
    added = vehicles - everyone.totals
    first = Cohorts.of(demand).take(demand.start[:-1])._replace(vehicles=added)
    return Cohorts.of(everyone).followed_by(first.take(added > 0)).as_supplies(vehicles.size)


def on_shortest_paths(run: Simulation) -> Assignment | None:
    """Return the same vehicles on shortest paths, or None unless all arrive either way."""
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
