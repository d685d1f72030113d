"""What a segment costs at the current loads, and how fast that cost rises: the metric."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Ints
from fastroute.native.intrinsics import prefetch
from fastroute.native.jit import inlined, subkernel
from fastroute.native.records import record
from fastroute.problem.cost import BPR, marginal_at
from fastroute.solver.traffic import Mix, price_at, weighed

# An arc in play. `crowd` sums sqrt(vehicles) over the choices that can move flow on it.
ARC = record(road=np.uint32, crowd=np.float32, multiplier=np.float64)
# Of one segment: F without and with prices, the metric, and the move that needs no second look.
QUOTE = record(marginal=np.float64, priced=np.float64, metric=np.float64, safe=np.float64)
_SAFE = 0.25  # of the load over the power: a move so small changes a slope by under a third
_CACHED = 50_000  # so many arcs in play stay in a core's cache


class Field(NamedTuple):
    """The arcs in play, as one thread sees them. Threads share all but `load`."""

    roads: Array
    mix: Mix
    arcs: Array
    load: Ints  # the layers of each arc in turn


@inlined
def ask_early(field: Field, chain: Ints) -> None:
    if field.arcs.size > _CACHED:
        for position in chain:
            prefetch(field.arcs, position)
            prefetch(field.load, position * field.mix.size.size)


@inlined
def fill_quote(
    field: Field,
    choice: Any,
    company: tuple[float, float],
    flow: float,
    extra: Any,
    chain: Ints,
    quote: Any,
) -> None:
    """Overwrite `quote`. The metric is the Jacobian's expected row sum within a block.

    For each own vehicle, an arc's load moves by `company[0] + company[1] * crowd`.
    """
    pce, minds = field.mix.pce[choice.vehicle_class], field.mix.minds[choice.vehicle_class]
    social, own = minds[field.mix.layer[choice.vehicle_class]] > 0, choice.share * flow
    marginal = own_slope = price = coupling = crowded = 0.0
    safe = np.inf
    for position in chain:
        arc = field.arcs[position]
        road, load = field.roads[arc.road], weighed(field.load, position, field.mix.size)
        minded = weighed(field.load, position, minds) if social else own
        cost, slope, rise = marginal_at(road, load, minded)
        marginal += cost
        own_slope += slope
        if social:  # its own side's vehicles both raise the load and are delayed
            rise += slope
        if road.kind != BPR:
            safe = 0.0
        elif road.power > 1:
            safe = min(safe, (load + road.background) / road.power)
        if road.limit < np.inf:
            charge = price_at(road, arc.multiplier, load)
            price += charge
            if charge > 0:
                rise += pce * road.penalty
            else:
                safe = min(safe, road.limit - load)
        coupling += rise
        crowded += rise * arc.crowd
    quote.marginal = marginal + extra.linear + extra.quadratic * flow
    quote.priced = quote.marginal + pce * price
    shared = coupling * company[0] + crowded * company[1]
    quote.metric = choice.share * own_slope + extra.quadratic + pce * shared
    quote.safe = _SAFE * safe / pce


@subkernel
def cost_after(
    field: Field,
    choice: Any,
    company: tuple[float, float],
    flow: float,
    extra: Any,
    chain: Ints,
    move: float,
) -> float:
    """A segment's priced marginal cost if it gained `move`, and its company moved alike."""
    pce, minds = field.mix.pce[choice.vehicle_class], field.mix.minds[choice.vehicle_class]
    social, flow = minds[field.mix.layer[choice.vehicle_class]] > 0, flow + move
    total = extra.linear + extra.quadratic * flow
    for position in chain:
        arc = field.arcs[position]
        road, more = field.roads[arc.road], pce * move * (company[0] + company[1] * arc.crowd)
        load = weighed(field.load, position, field.mix.size) + more
        minded = weighed(field.load, position, minds) + more if social else choice.share * flow
        total += marginal_at(road, load, minded)[0]
        if road.limit < np.inf:
            total += pce * price_at(road, arc.multiplier, load)
    return total
