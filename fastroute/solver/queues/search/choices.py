"""What the step chooses between: a route and its trip's best, where they differ.

The trips of a departure whose routes differ in the same two segments share one choice.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import signed, unsigned
from fastroute.native.jit import inlined, subkernel
from fastroute.native.records import record
from fastroute.solver.queues.delays import Delays, value_at
from fastroute.solver.queues.search.pool import Pool, money_at, time_at

_SAME = 1e-10  # of the time: savings that differ by less are one
_LEAST_STRETCH = 0.2
_IDLE = 0.01  # the weight in `when` of a link without a queue

# Two segments between the same two vertices. A vehicle would `save` so much by leaving the one
# that ends at the node `other` for that to `best`. At most `forth` vehicles can move there, and
# `back` can return. They leave over `span` cells, and meet queues at the mean time `when`.
# The price of a link counts in their cost with `price_weight`, which is 0 for single drivers.
CHOICE = record(
    save=np.float64,
    forth=np.float64,
    back=np.float64,
    when=np.float64,
    span=np.float32,
    price_weight=np.float32,
    other=np.uint32,
    best=np.uint32,
    arcs=np.uint32,
    vehicle_class=np.uint32,
)
# A link that only one segment has, when the last vehicle reaches it, and the queue that it finds.
# `sign` is 1 on the best segment, and -1 on the other. `slope` is that of the lag, over time.
ARC = record(edge=np.uint32, sign=np.float32, time=np.float32, queue=np.float32, slope=np.float32)


class Choices(NamedTuple):
    """The choices that one thread has found in a task, and its scratch."""

    choices: Array  # CHOICE
    arcs: Array  # ARC, choice by choice
    sizes: Ints  # of the two, and the first choice of the departure at hand
    last: Ints  # per node, the last choice whose dearer segment ends there, or any other number
    side: Ints  # per edge, the segments that have it, as bits; 0 between choices
    differing: Ints  # the nodes of both segments, negative on the dearer


@subkernel
def choice_between(
    rate: Floats,
    delays: Delays,
    pool: Pool,
    lane: int,
    old: int,
    new: int,
    price_weight: float,
    out: Choices,
) -> int:
    """Return the number of the choice between the routes to these nodes, or -1 if out of room.

    The choice is added to `out`, unless an earlier trip of the departure has the same. `rate` is
    infinite for the edges that the step is to leave out.
    """
    nodes = pool.tree.nodes
    later = time_at(pool, old, lane) - time_at(pool, new, lane)
    dearer = money_at(pool, old, lane) - money_at(pool, new, lane)
    while old != new and old and new and nodes[unsigned(old)].edge == nodes[unsigned(new)].edge:
        old, new = signed(nodes[unsigned(old)].parent), signed(nodes[unsigned(new)].parent)
    # Queues on the common rest turn a `lead` where the routes join into `later` at the goal. The
    # step sees only the segments, so it gets save = (later + dearer) / (later / lead). An operator
    # pays less for the queues there as it pays more for the external costs, so it needs no factor.
    joins = time_at(pool, old, lane)
    lead, same = joins - time_at(pool, new, lane), _SAME * joins
    save = later + dearer if dearer else lead
    if dearer and abs(lead) > same and not price_weight:
        save /= max(later / lead, _LEAST_STRETCH)
    number = signed(out.last[old])
    if out.sizes[2] <= number < out.sizes[0]:
        known = out.choices[number]
        if (known.other, known.best) == (old, new) and abs(known.save - save) <= same:
            return number
    if out.sizes[0] == out.choices.size or out.sizes[1] + out.differing.size > out.arcs.size:
        return -1
    number = out.last[old] = out.sizes[0]
    choice, out.sizes[0] = out.choices[number], number + 1
    choice.save, choice.forth, choice.back, choice.other, choice.best = save, 0.0, 0.0, old, new
    choice.price_weight = price_weight
    _list_arcs(rate, delays, pool, lane, choice, out)
    return number


@inlined
def _list_arcs(
    rate: Floats, delays: Delays, pool: Pool, lane: int, choice: Any, out: Choices
) -> None:
    """Add to `out` the links that only one of a choice's segments has."""
    nodes, old, new, size = pool.tree.nodes, signed(choice.other), signed(choice.best), 0
    while old != new:  # a parent comes before its children
        gains, node = new > old, nodes[unsigned(max(old, new))]
        out.differing[unsigned(size)] = new if gains else -old
        old, new = (old, signed(node.parent)) if gains else (signed(node.parent), new)
        size += rate[node.edge] < np.inf
    for number in out.differing[:size]:
        out.side[nodes[unsigned(abs(number))].edge] |= 2 if number > 0 else 1
    first = kept = out.sizes[1]
    weight = moment = 0.0
    for number in out.differing[:size]:
        node, arc = nodes[unsigned(abs(number))], out.arcs[unsigned(kept)]
        alone, out.side[node.edge] = out.side[node.edge] in (1, 2), 0
        if not alone:
            continue
        row, time = delays.row[node.edge], time_at(pool, node.parent, lane)
        arc.edge, arc.sign, arc.time = node.edge, 1 if number > 0 else -1, time
        arc.queue = value_at(delays.queue, row, time)
        arc.slope = value_at(delays.lag, row, time + 0.5)
        arc.slope -= value_at(delays.lag, row, max(time - 0.5, 0.0))
        slope = (1.0 if arc.queue > 0 else _IDLE) / rate[node.edge]
        weight, moment, kept = weight + slope, moment + slope * time, kept + 1
    choice.when, choice.arcs = moment / weight if weight else 0.0, kept - first
    out.sizes[1] = kept
