"""What a receding-horizon run returns. It is also a checkpoint: the run can go on from it."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastroute.model.errors import count
from fastroute.model.flows import Flows
from fastroute.model.game import Game
from fastroute.model.network import Network
from fastroute.native.arrays import Array, Floats, Ints

STATUSES = ("arrived", "step_limit", "time_limit", "interrupted")


class Settings(NamedTuple):
    """All that decides a run's course, beside its game."""

    horizon: int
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
    terminal_weight: float
    relative_gap: float  # of the plan
    iterations: int
    seconds: float


STEP = np.dtype(list(Step.__annotations__.items()))


class Positions(NamedTuple):
    """The vehicles that have not arrived. `population` and `node` are positions, from 0."""

    population: Ints
    node: Ints
    vehicles: Floats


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
    positions: Positions
    vehicles: Floats
    paid: Floats
    notes: tuple[str, ...]
    _network: Network  # as last changed
    _guide: Flows  # the last plan, shifted by a step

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
        return share_arrived(self.positions, self.vehicles)

    @cached_property
    def load(self) -> Floats:
        """Vehicles on each arc, with shape (steps, links)."""
        load = np.zeros((self.steps, self.game.network.links.size))
        np.add.at(load, (self.flows.step, self.flows.link), self.flows.vehicles)
        return load

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the simulation file, atomically."""
        from fastroute.store.simulation_file import save_simulation

        save_simulation(self, path, overwrite=overwrite)

    def __repr__(self) -> str:
        return (
            f"<Simulation: {count(self.steps, 'step')}, {self.arrived:.2%} arrived, "
            f"total cost {self.total_cost:,.8g}>"
        )


def share_arrived(positions: Positions, departed: Floats) -> float:
    if not positions.vehicles.size:
        return 1.0
    return max(0.0, float(1 - positions.vehicles.sum() / departed.sum()))
