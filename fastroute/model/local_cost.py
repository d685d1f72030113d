"""Local costs f_i: what a population pays beside travel time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.errors import InputError
from fastroute.native.arrays import Floats

COST_COLUMNS = ("linear", "quadratic", "terminal", "row")


class LocalCost:
    """`f_i = sum(linear * x + quadratic * x**2 / 2) + terminal . (vehicles at the horizon)`.

    `x` is the population's flow on an arc, in vehicles. `linear` and `quadratic` broadcast to
    (rows, steps, links), and `terminal` to (rows, nodes). There is one row for all, or one a
    population, or `row` gives each population's row. `terminal` is charged only to vehicles that
    have not arrived, and is infinite at nodes where none may end. A negative `linear` makes detours
    pay, so the solver then holds every reachable arc.
    """

    def __init__(
        self,
        linear: ArrayLike = 0.0,
        quadratic: ArrayLike = 0.0,
        *,
        terminal: ArrayLike = 0.0,
        row: ArrayLike | None = None,
    ) -> None:
        try:
            self.linear = np.array(linear, np.float64, order="C", ndmin=3)
            self.quadratic = np.array(quadratic, np.float64, order="C", ndmin=3)
            self.terminal = np.array(terminal, np.float64, order="C", ndmin=2)
            self.row = None if row is None else np.array(row, np.int64)
        except (TypeError, ValueError) as error:
            raise InputError(f"a local cost must hold numbers ({error})") from None
        if not (np.isfinite(self.linear).all() and np.isfinite(self.quadratic).all()):
            raise InputError("a local cost must be finite")
        if (self.quadratic < 0).any():
            raise InputError("a negative quadratic cost is not convex")
        if not (self.terminal >= 0).all():
            raise InputError("a terminal cost must be 0 or more")


def check_shape(cost: LocalCost, populations: int, steps: int, links: int, nodes: int) -> None:
    rows = populations
    if cost.row is not None:
        rows = max(len(cost.linear), len(cost.quadratic), len(cost.terminal))
        if cost.row.shape != (populations,) or cost.row.min() < 0 or cost.row.max() >= rows:
            raise InputError(f"row must give each of {populations} populations one of {rows}")
    arcs = (rows, steps, links)
    for name, full in (("linear", arcs), ("quadratic", arcs), ("terminal", (rows, nodes))):
        shape = getattr(cost, name).shape
        fits = all(have in (1, want) for have, want in zip(shape, full, strict=False))
        if len(shape) != len(full) or not fits:
            raise InputError(f"{name} has shape {shape}, which does not broadcast to {full}")


@dataclass(frozen=True)
class SmoothCost:
    """Any smooth convex local cost, per vehicle, as in the paper.

    `value(i, omega)` and `gradient(i, omega)` take a population's position, from 0, and its
    `omega_i` (probabilities, in the order of `fastroute.matrices`). `lipschitz` bounds the
    gradient's slope; textbook steps need it. The solver holds every reachable arc.
    """

    value: Callable[[int, Floats], float]
    gradient: Callable[[int, Floats], ArrayLike]
    lipschitz: float | None = None
