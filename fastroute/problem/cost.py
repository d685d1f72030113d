"""The cost model: what one more vehicle of commodity i on an arc costs its player.

    F_i = l(v) + surcharge + pce * minded_i * l'(v) + the gradient of its local cost

The *shared* part is the same for a whole class: it counts the vehicles that an operator or a
planner minds. The *own* part is that of a fleet's own flow and of its local cost.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import edge_values
from fastroute.model.local_cost import LocalCost
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined
from fastroute.native.records import record
from fastroute.problem.latency import latency_at
from fastroute.problem.lowered import Lowered

LATENCY_NOW = record(time=np.float64, slope=np.float64)


class LocalTerms(NamedTuple):
    """A LocalCost by edge. An axis of length 1 holds for every row or step."""

    linear: Floats  # (rows, steps, edges)
    quadratic: Floats
    common: Floats  # (steps, edges): the part of `linear` that every row pays
    present: bool


class Costs(NamedTuple):
    """The costs of one class at the current loads."""

    shared: Floats  # (steps, edges): with `local.common`, and with the price
    latency: Array  # (steps, edges) of LATENCY_NOW, where there is a load
    local: LocalTerms
    surcharge: Floats  # (1 or steps, edges), or no rows: what the class's own weights add


@inlined
def marginal_at(road: Any, load: float, minded: float) -> tuple[float, float, float]:
    """Return the marginal cost `l + minded * l'`, the slope `l'`, and the marginal cost's slope.

    `minded` is the load whose delay the player minds, in car equivalents. The last slope holds it
    fixed.
    """
    time, slope, curvature = latency_at(road, load)
    return time + minded * slope, slope, slope + min(minded, 2 * load) * curvature


@inlined
def price_at(road: Any, multiplier: float, load: float) -> float:
    """Return a limit's price, by the augmented Lagrangian: the multiplier plus penalty * excess."""
    return max(0.0, multiplier + road.penalty * (load - road.limit))


@inlined
def own_terms(costs: Costs, commodity: Any, entry: Any) -> tuple[float, float]:
    """Return what a commodity adds to the shared cost of an entry's arc, in two parts.

    The first is fixed: its own linear local cost. The second grows with its flow on the arc.
    """
    linear, slope = 0.0, commodity.share * costs.latency[entry.step, entry.edge].slope
    if costs.local.present:
        linear = own_linear(costs.local, commodity.row, entry.step, entry.edge)
        slope += term_at(costs.local.quadratic, commodity.row, entry.step, entry.edge)
    return linear, slope * entry.vehicles


@inlined
def own_linear(local: LocalTerms, row: int, step: int, edge: int) -> float:
    """Return the part of a row's linear local cost that the shared cost does not include."""
    return term_at(local.linear, row, step, edge) - at_step(local.common, step, edge)


@inlined
def travel_cost(costs: Costs, entry: Any) -> float:
    """Return what an entry adds to the total cost: its vehicles times what each of them pays."""
    cost = costs.latency[entry.step, entry.edge].time
    if costs.surcharge.size:
        cost += at_step(costs.surcharge, entry.step, entry.edge)
    return entry.vehicles * cost


@inlined
def term_at(table: Floats, row: int, step: int, edge: int) -> float:
    """Return `table[row, step, edge]`, where the last row and step hold for all later ones."""
    return table[min(row, table.shape[0] - 1), min(step, table.shape[1] - 1), edge]


@inlined
def at_step(table: Array, step: int, edge: int) -> Any:
    """Return `table[step, edge]`, where the last step holds for all later ones."""
    return table[min(step, table.shape[0] - 1), edge]


def priced_costs(costs: Costs, arcs: Ints, minded: Floats) -> Floats:
    """Return F + price on these arcs, without local costs, to fleets of `minded` cars on each."""
    shared = (costs.shared - costs.local.common).ravel()[arcs]
    return shared + minded * costs.latency["slope"].ravel()[arcs]


def shared_costs(lowered: Lowered, class_load: Floats) -> tuple[Floats, Floats]:
    """Return the shared part of the marginal cost F, and the slope `pce * l'`.

    The own part of F multiplies that slope by the vehicles minded. `class_load` and both results
    have shape (classes, steps, links and turns). A negative load counts as none.
    """
    pce = lowered.pce[:, None, None]
    load = np.maximum((pce * class_load).sum(axis=0)[:, : lowered.links], 0.0)
    cost, slope = lowered.latency(load), np.zeros(class_load.shape)
    slope[:, :, : lowered.links] = pce * lowered.latency(load, 1)
    paid = np.array([lowered.class_cost(cost, number) for number in range(pce.size)])
    return paid + slope * minded_loads(lowered, class_load), slope


def minded_loads(lowered: Lowered, class_load: Floats) -> Floats:
    """Return for each class the summed loads whose delay its operator or the planner minds."""
    layer = np.array([terms.layer for terms in lowered.classes])
    return np.array(
        [
            terms.minded_share * class_load[np.isin(layer, terms.minds)].sum(axis=0)
            for terms in lowered.classes
        ]
    )


def no_local_terms(edges: int) -> LocalTerms:
    zero = np.zeros((1, 1, edges))
    return LocalTerms(zero, zero, zero[0], False)


def local_terms(lowered: Lowered) -> LocalTerms:
    cost, graph = lowered.local_cost, lowered.graph
    if not isinstance(cost, LocalCost) or not (cost.linear.any() or cost.quadratic.any()):
        return no_local_terms(graph.link.size)
    full = (
        np.broadcast_to(t, (*t.shape[:2], lowered.links)) for t in (cost.linear, cost.quadratic)
    )
    linear, quadratic = (edge_values(graph, table) for table in full)
    return LocalTerms(linear, quadratic, linear.min(axis=0), True)
