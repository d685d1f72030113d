"""The options of a run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from numpy.typing import ArrayLike

from fastroute.base.checks import number
from fastroute.base.errors import InputError
from fastroute.native.arrays import Floats


class Iterate(NamedTuple):
    """One iterate of Algorithm 1. Iterate 0 is the start."""

    iteration: int
    omega: Floats  # (populations, variables), in the order of `fastroute.matrices`
    price: Floats  # (steps, links)
    kkt_residual: float


@dataclass(frozen=True)
class Textbook:
    """Algorithm 1 as printed. Steps left as None are the largest that Proposition 2 allows.

    `alpha` is one step for all or one a population. It and `beta` may be functions of the
    iteration, counted from 1. `watch` sees every iterate.
    """

    theta: float = 0.2
    alpha: ArrayLike | Callable[[int], ArrayLike] | None = None
    beta: float | Callable[[int], float] | None = None
    watch: Callable[[Iterate], object] | None = None

    def __post_init__(self) -> None:
        if number("theta", self.theta) >= 1 / 3:
            raise InputError(f"theta is {self.theta}; Proposition 2 needs it below 1/3")
        if not (self.beta is None or callable(self.beta)):
            number("beta", self.beta, positive=True)
