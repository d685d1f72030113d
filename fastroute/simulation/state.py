"""The plain parts of a closed loop, which the simulation makes and files hold."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.model.network import Network
from fastroute.native.arrays import Floats, Ints
from fastroute.problem.populations import Supplies
from fastroute.solution.flows import Flows
from fastroute.solution.outcome import NO_PRICES, Prices

STATUSES = ("arrived", "step_limit", "time_limit", "interrupted", "stranded")
DEFAULT_ALGORITHM: dict[str, Any] = {"textbook": False, "method": "default"}


class Settings(NamedTuple):
    """All that decides a run's course, beside its game."""

    horizon: int | None  # None if every plan covers whole trips
    terminal_weight: float | None  # None for Theorem 1's
    stage_weight: float
    known_paths: tuple[tuple[int, ...], ...]  # (destination, node, next node), as positions
    expected: bool
    seed: int
    gap: float


class Step(NamedTuple):
    """One step of the closed loop: a named tuple, which `RecedingHorizon.step` returns.

    A simulation's `history` has a record with these fields for each step.

    Attributes
    ----------
    step : int
        Its number, from 0.
    cost : float
        The cost that all vehicles incurred in it, without terminal and stage costs.
    arrived : float
        The share of all vehicles that have arrived after it.
    potential : float
        The value of the function that its plan minimises, or NaN if the game has none.
    terminal_weight : float
        The weight of the plan's terminal cost, or NaN for a plan of whole trips.
    relative_gap : float
        The larger of the plan's relative gap and limit violation, when it was made.
    iterations : int
        Those of the plan's solve; 0 if the last plan was kept.
    seconds : float
        The time that planning took, without compiling.

    Examples
    --------
    >>> step = fr.RecedingHorizon(fr.read("data/bridges"), expected=True).step()
    >>> step.step, round(step.cost, -1), round(step.arrived, 2)
    (0, 10730.0, 0.0)
    """

    step: int
    cost: float
    arrived: float
    potential: float
    terminal_weight: float
    relative_gap: float
    iterations: int
    seconds: float


STEP = np.dtype(list(Step.__annotations__.items()))


class Positions(NamedTuple):
    """Where the vehicles are that have not arrived: a named tuple of arrays, with a row a group.

    Attributes
    ----------
    population : ndarray of int
        The position of the group's population, from 0.
    node : ndarray of int
        The position of the node that it is at or drives to, where it next chooses a link.
    vehicles : ndarray of float
        How many they are.

    Examples
    --------
    >>> game = fr.read("data/bridges")
    >>> population, node, vehicles = fr.RecedingHorizon(game, expected=True).positions
    >>> game.network.nodes[node].tolist(), vehicles.tolist()
    (['north', 'south', 'north', 'south'], [900.0, 700.0, 300.0, 250.5])
    """

    population: Ints
    node: Ints
    vehicles: Floats


class Epoch(NamedTuple):
    """From this step on, the user's changed network stands in for the game's."""

    step: int
    network: Network


class StepPlan(NamedTuple):
    """Flows on links and turns for the steps to come, the next of which is step 0."""

    flows: Flows
    horizon: int
    prices: Prices = NO_PRICES
    relative_gap: float = 0.0

    def shifted(self) -> "StepPlan":
        """Return the rest of the plan after one step, with its steps counted from there."""
        flows = self.flows.where(self.flows.step > 0)
        prices = self.prices.take(np.flatnonzero(self.prices.step > 0))
        flows = flows._replace(step=flows.step - np.uint16(1))
        prices = prices._replace(step=prices.step - 1)
        return StepPlan(flows, max(self.horizon - 1, 0), prices, self.relative_gap)


class State(NamedTuple):
    """What the loop carries from one step to the next, beside the flows driven."""

    ahead: Supplies  # the vertex that vehicles stand at or drive to, and the steps until then
    plan: StepPlan
    first: StepPlan | None  # the plan of step 0, if it covered whole trips
    epochs: tuple[Epoch, ...]
    lifted: Ints  # the links whose limits some plan could not keep
    optimal: bool = False  # whether the rest of the plan is known to be an equilibrium
    surprised: bool = False  # whether the roads or the positions are news to the plan
    held: bool = False  # whether closures have made anyone stand still
    observed: bool = False  # whether the user has said where vehicles are


FLAGS = ("optimal", "surprised", "held", "observed")
