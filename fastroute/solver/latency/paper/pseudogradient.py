"""The paper's operator F at a sparse omega: a dense part for each class, and a sparse own part."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.memory import require_memory
from fastroute.model.local_cost import LocalCost, SmoothCost, cost_row
from fastroute.native.arrays import Floats, Ints, sums
from fastroute.problem.cost import shared_costs
from fastroute.problem.lowered import Lowered
from fastroute.solver.latency.paper.layout import OmegaLayout, OnLinks, sparse
from fastroute.solver.latency.paper.matrices import broadcast_at, position
from fastroute.solver.latency.paper.projection import dense_point, rows_of
from fastroute.solver.latency.paper.projector.projector import Point, Projector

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


def pseudogradient_at(
    layout: OmegaLayout, weight: Floats, omega: "csr_array", price: Floats
) -> Pseudogradient:
    """Return F + A' price at a checked `omega`. `price` has shape (steps, links)."""
    from scipy.sparse import csr_array

    lowered, entries = layout.lowered, layout.on_links(omega)
    shared, slope = shared_costs(lowered, _class_load(layout, entries))
    shared += lowered.pce[:, None, None] * price
    own = _own_costs(layout, entries, slope)
    if isinstance(cost := lowered.local_cost, SmoothCost):
        require_dense_room(omega.shape, 6, "the gradient of a SmoothCost")
        gradients = [cost.gradient(i, row) for i, row in enumerate(omega.toarray())]
        own = own + csr_array(np.array(gradients, np.float64))
    if lowered.time.by_routes and (lowered.timetable or cost):
        return without_shared_part(layout, weight, own + _costs_by_player(layout, shared))
    return Pseudogradient(lowered, weight, by_variable(lowered, shared, layout.size), 1.0, own)


def without_shared_part(layout: OmegaLayout, weight: Floats, own: "csr_array") -> Pseudogradient:
    """Return the F whose row `i` is `weight[i] * own[i]`."""
    shared = np.zeros((len(layout.lowered.classes), layout.size))
    return Pseudogradient(layout.lowered, weight, shared, 0.0, own)


def gradient_step(
    layout: OmegaLayout, projector: Projector, omega: "csr_array", F: Any, step: Floats
) -> tuple[list[Ints], Callable[[Ints], Point]]:
    """Return tasks that cover the populations, and a function from a task to `omega - step * F`.

    `F` is a Pseudogradient, or a user's table with a row for each population.
    """
    if not isinstance(F, Pseudogradient):
        costs = layout.checked(F, "F")

        def of_one(task: Ints) -> Point:
            cost = step[task] * costs[task].toarray()[0]
            return dense_point(projector, int(task[0]), cost, rows_of(omega, task))

        return list(np.arange(layout.populations)[:, None]), of_one

    if F._lowered is not layout.lowered:
        raise InputError("F is the pseudogradient of another game")
    if not (np.isfinite(F._shared).all() and np.isfinite(F._own.data).all()):
        raise InputError("F must be finite")
    scale, shared = step * F._weight, projector.with_closures(F._shared.copy())
    sparse_part = omega - F._own.multiply(scale[:, None]).tocsr()

    def of_task(task: Ints) -> Point:
        return Point(task, rows_of(sparse_part, task), scale[task], shared, F._local)

    return projector.tasks, of_task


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


def _class_load(layout: OmegaLayout, entries: OnLinks) -> Floats:
    """Return each class's vehicles, with shape (classes, steps, links)."""
    lowered = layout.lowered
    shape = (len(lowered.classes), lowered.horizon, lowered.links)
    at = (lowered.populations.vehicle_class[entries.population], entries.step, entries.link)
    load = sums(np.ravel_multi_index(at, shape), entries.vehicles, math.prod(shape))
    return load.reshape(shape)


def _own_costs(layout: OmegaLayout, entries: OnLinks, slope: Floats) -> "csr_array":
    """Return what each population's own flow adds to its marginal costs, laid out as omega.

    `slope` is that of each class's cost on each arc.
    """
    lowered, (population, row, step, link, vehicles) = layout.lowered, entries
    who, size = lowered.populations, lowered.populations.vehicles[entries.population]
    if lowered.timetable is not None:  # each row is a player
        player = np.minimum(who.supplies.start[population] + row, who.supplies.node.size - 1)
        is_player = player < who.supplies.start[population + 1]
        size = np.where(is_player, who.supplies.vehicles[player], size)
    minded = np.minimum(1.0, who.fleet[population] / size)
    rate = minded * slope[who.vehicle_class[population], step, link]
    if isinstance(cost := lowered.local_cost, LocalCost):
        rate += broadcast_at(cost.quadratic, cost_row(cost, population), step, link)
    columns = row * layout.tail.size + link
    return sparse(rate * vehicles, population, columns, (layout.populations, layout.size))


def _costs_by_player(layout: OmegaLayout, shared: Floats) -> "csr_array":
    """Return each population's `shared` and linear local costs, laid out as omega."""
    lowered, everyone = layout.lowered, np.arange(layout.populations)[:, None, None]
    require_dense_room((everyone.size, layout.size), 6, "F in slices or with a local cost")
    row, link = np.indices((len(layout.ends), layout.links))
    step = layout.step_of(everyone, row, link)
    costs = shared[lowered.populations.vehicle_class[everyone], step, link]
    if isinstance(cost := lowered.local_cost, LocalCost):
        costs += broadcast_at(cost.linear, cost_row(cost, everyone), step, link)
    return layout.checked(by_variable(lowered, costs, layout.size))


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
