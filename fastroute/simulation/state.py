"""The plain parts of a closed loop, which the simulation makes and files hold."""

from typing import NamedTuple

import numpy as np

from fastroute.model.network import Network
from fastroute.native.arrays import Floats, Ints
from fastroute.problem.populations import Supplies
from fastroute.solution.flows import Flows
from fastroute.solution.outcome import NO_PRICES, Prices

STATUSES = ("arrived", "step_limit", "time_limit", "interrupted", "stranded")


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
    """One step of the closed loop."""

    step: int
    cost: float  # incurred in this step, without terminal and stage costs
    arrived: float  # the share of all vehicles, after this step
    potential: float  # of the plan; NaN if the game has none
    terminal_weight: float  # NaN for whole trips
    relative_gap: float  # of the plan, when it was made
    iterations: int
    seconds: float


STEP = np.dtype(list(Step.__annotations__.items()))


class Positions(NamedTuple):
    """The vehicles that have not arrived. `population` and `node` are positions, from 0."""

    population: Ints
    node: Ints  # where they next choose a link
    vehicles: Floats


class Epoch(NamedTuple):
    """From this step on, the user's changed network stands in for the game's."""

    step: int
    network: Network


class Plan(NamedTuple):
    """Flows on links and turns for the steps to come, the next of which is step 0."""

    flows: Flows
    horizon: int
    prices: Prices = NO_PRICES
    relative_gap: float = 0.0

    def shifted(self) -> "Plan":
        """What is left after one step."""
        flows = self.flows.where(self.flows.step > 0)
        prices = self.prices.take(np.flatnonzero(self.prices.step > 0))
        flows = flows._replace(step=flows.step - np.uint16(1))
        prices = prices._replace(step=prices.step - 1)
        return Plan(flows, max(self.horizon - 1, 0), prices, self.relative_gap)


class State(NamedTuple):
    """What the loop carries from one step to the next, beside the flows driven."""

    ahead: Supplies  # the vertex that vehicles stand at or drive to, and the steps until then
    plan: Plan
    first: Plan | None  # the plan of step 0, if it covered whole trips
    epochs: tuple[Epoch, ...]
    lifted: Ints  # the links whose limits some plan could not keep
    optimal: bool = False  # whether the rest of the plan is known to be an equilibrium
    surprised: bool = False  # whether the roads or the positions are news to the plan
    held: bool = False  # whether closures have made anyone stand still
    observed: bool = False  # whether the user has said where vehicles are


FLAGS = ("optimal", "surprised", "held", "observed")
