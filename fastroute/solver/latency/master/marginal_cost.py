"""A segment's marginal cost at the current loads, and the diagonal metric that scales its step.

The metric is the expected row sum of the Jacobian over the PASs that step in the same block: an
expected separable overapproximation (ESO), as in parallel coordinate descent.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Ints
from fastroute.native.intrinsics import prefetch
from fastroute.native.jit import inlined, subkernel
from fastroute.native.records import record
from fastroute.problem.cost import marginal_at, price_at
from fastroute.problem.latency import BPR
from fastroute.solver.latency.master.active_arcs import ActiveArcs
from fastroute.solver.latency.traffic import weighed

GRADIENT = record(
    marginal=np.float64,  # F
    priced=np.float64,  # F + pce * price
    metric=np.float64,
    reach=np.float64,  # the vehicles that would change a slope by its own size, or meet a limit
)
_CACHED = 50_000  # so many active arcs stay in a core's cache


class Eso(NamedTuple):
    """For each vehicle that a PAS moves, its block moves `itself + others * overlap` on that arc.

    Every other PAS is in the same block by a chance of `1 / blocks`, and is taken to move in
    proportion to the root of its vehicles.
    """

    itself: float
    others: float


@inlined
def eso_of(pas: Any, blocks: int) -> Eso:
    """Return a PAS's Eso: `1 - 1 / blocks`, and `1 / (blocks * sqrt(its vehicles))`."""
    return Eso(1 - 1 / blocks, 1 / (blocks * np.sqrt(pas.vehicles)))


@inlined
def prefetch_arcs(active: ActiveArcs, chain: Ints) -> None:
    """Prefetch the records and loads of the arcs in `chain`, unless all arcs fit the cache."""
    if active.arcs.size > _CACHED:
        for position in chain:
            prefetch(active.arcs, position)
            prefetch(active.load, position * active.mix.size.size)


@inlined
def differentiate(
    active: ActiveArcs, pas: Any, eso: Eso, flow: float, extra: Any, chain: Ints, out: Any
) -> None:
    """Overwrite the GRADIENT `out` of the segment with this flow, extra and chain of arcs.

    Its metric, in cost per vehicle moved, is the slope of its own term plus the sum over its arcs
    of `pce * slope of the priced marginal cost * (eso.itself + eso.others * overlap)`.
    """
    pce, minds = active.mix.pce[pas.vehicle_class], active.mix.minds[pas.vehicle_class]
    social, own_minded = minds[active.mix.layer[pas.vehicle_class]] > 0, pas.share * flow
    marginal = own_slope = price = rises = overlapping = 0.0
    reach = np.inf
    for position in chain:
        arc = active.arcs[position]
        road, load = active.roads[arc.road], weighed(active.load, position, active.mix.size)
        minded = weighed(active.load, position, minds) if social else own_minded
        cost, slope, rise = marginal_at(road, load, minded)
        marginal += cost
        own_slope += slope
        if social:  # an operator's vehicles both raise the load and are delayed
            rise += slope
        if road.kind != BPR:
            reach = 0.0
        elif road.power > 1:
            reach = min(reach, (load + road.background) / road.power)
        if road.limit < np.inf:
            charge = price_at(road, arc.multiplier, load)
            price += charge
            if charge > 0:
                rise += pce * road.penalty
            else:
                reach = min(reach, road.limit - load)
        rises += rise
        overlapping += rise * arc.overlap
    out.marginal = marginal + extra.linear + extra.quadratic * flow
    out.priced, out.reach = out.marginal + pce * price, reach / pce
    shared = rises * eso.itself + overlapping * eso.others
    out.metric = pas.share * own_slope + extra.quadratic + pce * shared


@subkernel
def cost_after(
    active: ActiveArcs, pas: Any, eso: Eso, flow: float, extra: Any, chain: Ints, move: float
) -> float:
    """Return a segment's `F + pce * price` if it gains `move` vehicles and its block moves too.

    Each arc's load is taken to rise by `pce * move * (eso.itself + eso.others * overlap)`.
    """
    pce, minds = active.mix.pce[pas.vehicle_class], active.mix.minds[pas.vehicle_class]
    social, flow = minds[active.mix.layer[pas.vehicle_class]] > 0, flow + move
    total = extra.linear + extra.quadratic * flow
    for position in chain:
        arc = active.arcs[position]
        road, more = active.roads[arc.road], pce * move * (eso.itself + eso.others * arc.overlap)
        load = weighed(active.load, position, active.mix.size) + more
        minded = weighed(active.load, position, minds) + more if social else pas.share * flow
        total += marginal_at(road, load, minded)[0]
        if road.limit < np.inf:
            total += pce * price_at(road, arc.multiplier, load)
    return total
