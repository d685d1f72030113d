"""The paper's operator F at a sparse omega: a dense part for each class, and a sparse own part."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.memory import require_memory
from fastroute.model.local_cost import LocalCost
from fastroute.native.arrays import Floats, Ints
from fastroute.problem.lowered import Lowered
from fastroute.solver.latency.paper.matrices import broadcast_at, position

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False, repr=False)
class Pseudogradient:
    """The paper's F at a sparse omega, as `PaperGame.pseudogradient` returns it.

    F is dense, but a class's populations differ only on the arcs that they use, so it takes little
    memory. Those of one game can be added, subtracted and multiplied by a number. `F[i]` is a
    population's dense row, and `np.asarray(F)` has them all.

    Examples
    --------
    >>> network = fr.Network(["a", "a"], ["b", "b"], [1, 2], capacity=10, b=1, power=1)
    >>> game = fr.Game(network, fr.Demand("a", "b", vehicles=10), horizon=1)
    >>> paper = fr.matrices(game)
    >>> F = paper.pseudogradient(paper.omega(fr.shortest_paths(game).flows))
    >>> F[0][:2], (2 * F - F / 2)[0][:2]
    (array([3., 2.]), array([4.5, 3. ]))
    """

    # Row i is `_weight[i] * (_shared[its class] + _local * its fixed local cost + _own[i])`.
    _lowered: Lowered
    _weight: Floats
    _shared: Floats
    _local: float
    _own: "csr_array"

    __array_ufunc__ = None  # so that a NumPy number times F is left to F

    @property
    def shape(self) -> tuple[int, int]:
        """The number of populations, and the length of each one's omega."""
        return self._own.shape

    def __len__(self) -> int:
        return self._weight.size

    def __getitem__(self, population: int) -> Floats:
        lowered, population = self._lowered, position(self._lowered, population)
        row = self._shared[lowered.populations.vehicle_class[population]].copy()
        if self._local and isinstance(lowered.local_cost, LocalCost):
            row += self._local * _fixed_local_cost(lowered, lowered.local_cost, population)
        return self._weight[population] * (row + self._own[[population]].toarray()[0])

    def __iter__(self) -> Any:
        return map(self.__getitem__, range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        require_dense_room(self.shape, 2, "F as a dense array")
        return np.array(list(self), dtype)

    def __add__(self, other: Self) -> Self:
        if not isinstance(other, Pseudogradient):
            return NotImplemented
        if other._lowered is not self._lowered:
            raise InputError("pseudogradients can be added only if they are of the same game")
        shared, local = self._shared + other._shared, self._local + other._local
        return replace(self, _shared=shared, _local=local, _own=self._own + other._own)

    def __mul__(self, factor: float) -> Self:
        if not isinstance(factor, Real):
            return NotImplemented
        shared, local = factor * self._shared, float(factor) * self._local
        return replace(self, _shared=shared, _local=local, _own=factor * self._own)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Self:
        return self * (1 / divisor)

    def __neg__(self) -> Self:
        return self * -1.0

    def __sub__(self, other: Self) -> Self:
        return self + -other if isinstance(other, Pseudogradient) else NotImplemented

    def __repr__(self) -> str:
        return f"<Pseudogradient: {self.shape[0]:,} populations, {self.shape[1]:,} variables each>"


def by_variable(lowered: Lowered, per_link: Floats, size: int) -> Floats:
    """Lay values by (..., row of M, link) out as omega, with 0 for the waits and for rho."""
    *rows, steps, links = per_link.shape
    table, edges = np.zeros((*rows, size)), links + lowered.nodes
    table[..., : steps * edges].reshape(*rows, steps, edges)[..., :links] = per_link
    return table


def require_dense_room(shape: tuple[int, int], copies: int, what: str) -> None:
    """Refuse work that holds so many `copies` of a dense array with a row for each population."""
    advice = "a sparse omega, as from `omega(flows)`, needs far less"
    require_memory(8.0 * copies * shape[0] * shape[1], f"{what}, of shape {shape},", advice)


def cost_row(cost: LocalCost, populations: Ints) -> Ints:
    """Return the row that each of these populations has in the arrays of a local cost."""
    return populations if cost.row is None else cost.row[populations]


def _fixed_local_cost(lowered: Lowered, cost: LocalCost, population: int) -> Floats:
    """Return a population's linear and terminal costs, laid out as omega in steps."""
    steps, links, nodes = lowered.horizon, lowered.links, lowered.nodes
    row = cost_row(cost, np.array([population]))
    linear = broadcast_at(cost.linear, row, *np.indices((steps, links)))
    table = by_variable(lowered, linear, steps * (links + nodes) + (steps + 1) * nodes)
    terminal = broadcast_at(cost.terminal, row, np.arange(nodes))
    terminal[lowered.populations.destination[population]] = 0.0
    table[-nodes:] = np.where(np.isinf(terminal), 0.0, terminal)  # Omega_i keeps all out of there
    return table
