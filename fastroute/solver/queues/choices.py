"""What the step chooses between: a route and its trip's best, where they differ.

The trips of a departure whose routes differ in the same two segments share one choice.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined
from fastroute.native.records import record
from fastroute.solver.queues.delays import Delays, value_at
from fastroute.solver.queues.links import Links

_SAME = 1e-10  # of the time: savings that differ by less are one
_LEAST_STRETCH = 0.2
_IDLE = 0.01  # the weight in `when` of a link without a queue

# Two segments between the same two vertices. A vehicle would `save` so much by leaving the other
# for the best one, which ends at the label `best`. At most `forth` vehicles can move there, and
# `back` can return. They leave over `span` cells, and meet queues at the mean time `when`.
CHOICE = record(
    save=np.float64,
    forth=np.float64,
    back=np.float64,
    when=np.float64,
    span=np.float32,
    pce=np.float32,
    best=np.uint32,
    arcs=np.uint32,
)
# A link that only one segment has, when the last vehicle reaches it, and the queue that it finds.
# `sign` is 1 on the best segment, and -1 on the other. `slope` is that of the lag, over time.
ARC = record(edge=np.uint32, sign=np.float32, time=np.float32, queue=np.float32, slope=np.float32)


class Choices(NamedTuple):
    """The choices that one thread has found in a task, and its scratch."""

    choices: Array  # CHOICE
    arcs: Array  # ARC, choice by choice
    sizes: Ints  # of the two
    last: Ints  # per label, the last choice whose dearer segment ends there; -1 at first
    side: Ints  # per edge, the segments that have it, as bits; 0 between choices


@inlined
def choice_between(
    links: Links, delays: Delays, labels: Array, old: int, new: int, out: Choices
) -> int:
    """Return the number of the choice between the routes to these labels, or -1 if out of room.

    The choice is added to `out`, unless an earlier trip of the departure has the same.
    """
    later, dearer = labels[old].time - labels[new].time, labels[old].money - labels[new].money
    while old != new and old and new and labels[old].edge == labels[new].edge:
        old, new = labels[old].parent, labels[new].parent
    # Queues on the common rest turn a `lead` where the routes join into `later` at the goal. The
    # step sees only the segments, so it gets save = (later + dearer) / (later / lead).
    lead, same = labels[old].time - labels[new].time, _SAME * labels[old].time
    save = later + dearer if dearer else lead
    if dearer and abs(lead) > same:
        save /= max(later / lead, _LEAST_STRETCH)
    number = out.last[old]
    if (
        number >= 0
        and out.choices[number].best == new
        and abs(out.choices[number].save - save) <= same
    ):
        return number
    if out.sizes[0] == out.choices.size:
        return -1
    number = out.last[old] = out.sizes[0]
    choice, out.sizes[0] = out.choices[number], number + 1
    choice.save, choice.forth, choice.back, choice.best = save, 0.0, 0.0, new
    return number if _list_arcs(links.rate, delays, labels, old, new, choice, out) else -1


@inlined
def _list_arcs(
    rate: Floats, delays: Delays, labels: Array, old: int, new: int, choice: Any, out: Choices
) -> bool:
    """Add to `out` the links that only one of two segments has. Return False if out of room."""
    first = size = out.sizes[1]
    while old != new and size < out.arcs.size:  # a parent comes before its children
        gains, label = new > old, labels[max(old, new)]
        old, new = (old, label.parent) if gains else (label.parent, new)
        arc = out.arcs[size]
        arc.edge, arc.sign, arc.time = label.edge, 1 if gains else -1, labels[label.parent].time
        out.side[label.edge] |= 2 if gains else 1
        size += 1
    kept, weight, moment = first, 0.0, 0.0
    for arc in out.arcs[first:size]:
        alone, out.side[arc.edge] = out.side[arc.edge] in (1, 2), 0
        if alone and rate[arc.edge] < np.inf:
            row, time = delays.row[arc.edge], np.float64(arc.time)
            arc.queue = value_at(delays.queue, row, time)
            arc.slope = value_at(delays.lag, row, time + 0.5)
            arc.slope -= value_at(delays.lag, row, max(time - 0.5, 0.0))
            slope = (1.0 if arc.queue > 0 else _IDLE) / rate[arc.edge]
            weight, moment = weight + slope, moment + slope * time
            out.arcs[kept] = arc
            kept += 1
    choice.when, choice.arcs = moment / weight if weight else 0.0, kept - first
    out.sizes[1] = kept
    return old == new
