"""Local costs f_i: what a population pays beside travel time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.errors import InputError
from fastroute.native.arrays import Floats, Ints

COST_COLUMNS = ("linear", "quadratic", "terminal", "row")


class LocalCost:
    """A population's own cost, beside that of the links: the paper's `f_i`.

    It is `linear * x + quadratic * x**2 / 2` for the population's flow `x` on each arc, in
    vehicles, and `terminal` for each vehicle that ends at another node than its destination. Costs
    are in the unit of `free_time`. The arrays have one row for all populations, or one for each, or
    the rows that `row` picks. A local cost does not apply with queues.

    Parameters
    ----------
    linear : array_like, default 0
        Broadcasts to (rows, steps, links). A negative value makes detours pay, so the solver then
        holds every reachable arc.
    quadratic : array_like, default 0
        Broadcasts likewise, and is not negative.
    terminal : array_like, default 0
        Broadcasts to (rows, nodes), and is infinite at nodes where no vehicle may end. It does not
        apply in steady state or slices.
    row : array_like of int, optional
        Each population's row.

    Examples
    --------
    >>> network = fr.Network([1, 1], [2, 2], free_time=[1, 2], capacity=10, b=0)
    >>> dislike = fr.LocalCost(linear=[5, 0])
    >>> game = fr.Game(network, fr.Demand(1, 2, 10), steady=True, local_cost=dislike)
    >>> fr.solve(game).load.round(1).tolist()
    [[0.0, 10.0]]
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


def cost_row(cost: LocalCost, populations: Ints) -> Ints:
    """Return the row that each of these populations has in the arrays of a local cost."""
    return populations if cost.row is None else cost.row[populations]


def check_shape(cost: LocalCost, populations: int, steps: int, links: int, nodes: int) -> None:
    """Refuse a local cost whose arrays do not broadcast to a game of these sizes."""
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

    The solver then holds every reachable arc, so this suits small games. It applies in the paper's
    steps and clock time, without classes or turns. Such a result cannot be saved.

    Parameters
    ----------
    value : callable
        `value(i, omega)` returns the cost of the population at position `i`. `omega` has its
        variables, which are probabilities in the order of `matrices`.
    gradient : callable
        `gradient(i, omega)` returns the derivatives of that cost in `omega`.
    lipschitz : float, optional
        A bound on the gradient's slope. Textbook steps need it.

    Examples
    --------
    >>> spread = fr.SmoothCost(lambda i, omega: omega @ omega / 2, lambda i, omega: omega, 1)
    >>> network = fr.Network([1, 1], [2, 2], free_time=[1, 1.5], capacity=10, b=0)
    >>> game = fr.Game(network, fr.Demand(1, 2, 100), horizon=1, local_cost=spread)
    >>> fr.solve(game).load.round().tolist()
    [[75.0, 25.0]]
    """

    value: Callable[[int, Floats], float]
    gradient: Callable[[int, Floats], ArrayLike]
    lipschitz: float | None = None
