"""The adjoint of the equilibrium conditions.

Flow shifts along the cycles S, on which the marginal costs sum to zero: S' F = 0. With the Jacobian
M of F, an objective whose gradient in the flows is g has the adjoint z = S y, where

    S' (M' z + pce * mu) = S' g,    and on each arc whose limit binds, sum(pce * z) = 0.

The objective then answers any parameter by -z . dF + mu . d(limit). See docs/decisions.md.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Floats, Ints, owners, sums
from fastroute.problem.cost import minded_loads
from fastroute.sensitivity.cycles import distinct_cycles
from fastroute.solution.assignment import Assignment

# Cycles and limits may depend on each other, so the system is singular. It is factored with this
# share of its diagonal added, and iterative refinement takes the effect of that away again.
_REGULARISATION, _REFINEMENTS = 1e-7, 10
# That makes it quasi-definite, so any symmetric order will do, which fills in a tenth as much.
_DIAGONAL_PIVOTS = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
}


class Adjoint(NamedTuple):
    """The adjoint's solution, summed over commodities. Tables are (steps, links and turns)."""

    flow: Floats  # z, with a table for each class
    minded: Floats  # z times the car equivalents that its player minds
    limit: Floats  # mu
    own: Floats  # per commodity, z . its own terms


class Linearised:
    """The equilibrium conditions around these flows. `slope` and `curvature` are l' and l''."""

    def __init__(self, solution: Assignment, price: Floats) -> None:
        lowered, flows, commodities = solution.lowered, solution.flows, solution.lowered.commodities
        self.solution = solution
        self.price = self.with_turns(price)
        self.slope, self.curvature = (
            self.with_turns(lowered.latency(solution.load, n)) for n in (1, 2)
        )
        kind = np.where(commodities.share > 0, _fleet_numbers(solution), commodities.vehicle_class)
        cycles = distinct_cycles(lowered.graph, flows, kind)
        self._commodity, self._class = cycles.commodity, commodities.vehicle_class[cycles.commodity]

        # Each of the rest has an item for every arc of every cycle.
        self._cycle, self._sign = owners(cycles.start), cycles.sign
        step, link = flows.step[cycles.entry].astype(np.int64), flows.link[cycles.entry]
        self._arc = step * lowered.width + link
        self._class_arc = self._class[self._cycle] * self.slope.size + self._arc
        self._pce = lowered.pce[self._class][self._cycle]
        own = commodities.share[self._commodity][self._cycle] * flows.vehicles[cycles.entry]
        shared = minded_loads(lowered, solution.class_load).ravel()[self._class_arc]
        self._own, self._minded = self._pce * own, self._pce * (own + shared)

    def with_turns(self, table: Floats) -> Floats:
        """Return a table of shape (steps, links) widened by a column of zeros for each turn."""
        lowered = self.solution.lowered
        padded = np.zeros((lowered.horizon, lowered.width))
        padded[:, : lowered.links] = table
        return padded

    def adjoint(self, gradient: Floats, *, with_costs: bool = False) -> Adjoint:
        """Solve for the adjoint of an objective whose g is `gradient`: (classes, steps, arcs).

        `with_costs` adds each class's own costs to g. Those are F less what players mind and less
        the prices. S' F is 0, but only to within the gap, so F is left out.
        """
        slope, curvature = self.slope.ravel()[self._arc], self.curvature.ravel()[self._arc]
        right = gradient.ravel()[self._class_arc]
        if with_costs:
            right = right - self._minded * slope - self._pce * self.price.ravel()[self._arc]
        arcs, place = np.unique(self._arc, return_inverse=True)
        right = sums(self._cycle, self._sign * right / self._pce, self._commodity.size)
        shift, effect = self._solve(arcs, place, slope + self._minded * curvature, right)

        z, shape = self._sign * shift[self._cycle], self.solution.class_load.shape
        flow = sums(self._class_arc, z, int(np.prod(shape))).reshape(shape)
        minded = sums(self._arc, z * self._minded, self.slope.size).reshape(shape[1:])
        limit = sums(arcs, effect, self.slope.size).reshape(shape[1:])
        limit -= self.slope * flow.sum(axis=0) + self.curvature * minded
        commodities = self.solution.lowered.commodities.share.size
        own = sums(self._commodity[self._cycle], z * self._own * slope, commodities)
        return Adjoint(flow, minded, np.where(self.price > 0, limit, 0.0), own)

    def _solve(self, arcs: Ints, place: Ints, rise: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Solve the adjoint system, and return y for each cycle and u for each arc.

        Here u = M' z / pce + mu, without the players' own terms. `arcs` are those on any cycle, and
        `place` is the position in `arcs` of each item of a cycle. `rise` is dF / d(load) per item,
        and `right` is S' g / pce. With u as an unknown the matrix stays sparse, however many fleets
        share an arc.
        """
        from scipy.sparse import block_array, diags_array
        from scipy.sparse.linalg import splu

        if not arcs.size:
            return right, np.empty(0)
        price, load = self.price.ravel()[arcs], self.with_turns(self.solution.load).ravel()[arcs]
        binds = price > 0
        stiffness = abs(rise) + (price / load.clip(min=1e-300))[place]
        diagonal = sums(self._cycle, stiffness)
        # Both scales bring the matrix's entries near 1. A cycle of constant cost drops out.
        of_cycle = np.divide(1, np.sqrt(diagonal), out=np.zeros(right.size), where=diagonal > 0)
        of_arc = np.sqrt(sums(place, stiffness) / np.bincount(place))
        scale = of_cycle[self._cycle] * of_arc[place]
        weight = np.where(binds[place], self._pce, rise / (of_arc**2).clip(min=1e-300)[place])
        uses, loads = (self._matrix(place, value) for value in (scale, scale * weight))
        players = self._players(of_cycle[self._cycle])
        matrix = block_array([[players, uses], [loads.T, diags_array(binds - 1.0)]], format="csc")
        added = _REGULARISATION * np.append(np.ones(right.size), -1.0 * binds)
        factors = splu(matrix + diags_array(added, format="csc"), **_DIAGONAL_PIVOTS)
        wanted, unknowns = np.append(of_cycle * right, np.zeros(arcs.size)), np.zeros(added.size)
        for _ in range(_REFINEMENTS):
            unknowns += factors.solve(wanted - matrix @ unknowns)
        return of_cycle * unknowns[: right.size], of_arc * unknowns[right.size :]

    def _players(self, scale: Floats) -> Any:
        """Return the sparse part of M' that couples the cycles of one fleet, operator or planner.

        It has a row and a column for each cycle. `scale` multiplies each item of a cycle.
        """
        lowered = self.solution.lowered
        share = lowered.commodities.share[self._commodity]
        minds = np.array([min(terms.minds, default=-1) for terms in lowered.classes])[self._class]
        player = np.where(share > 0, _fleet_numbers(self.solution)[self._commodity], minds)
        place = np.unique(player[self._cycle] * self.slope.size + self._arc, return_inverse=True)[1]
        minded = np.array([terms.minded_share for terms in lowered.classes])[self._class]
        slope = np.where(minds >= 0, minded, share)[self._cycle] * self.slope.ravel()[self._arc]
        rows, columns = scale / self._pce, scale * self._pce * slope
        return self._matrix(place, rows) @ self._matrix(place, columns).T

    def _matrix(self, column: Ints, value: Floats) -> Any:
        """Return a sparse matrix with a row a cycle, and each item's sign * value in its column."""
        from scipy.sparse import csr_array

        matrix = csr_array((self._sign * value, (self._cycle, column)))
        matrix.eliminate_zeros()
        return matrix


def _fleet_numbers(solution: Assignment) -> Ints:
    """Return a player's number for each commodity, above those of all classes and layers."""
    return len(solution.lowered.classes) + np.arange(solution.lowered.commodities.share.size)
