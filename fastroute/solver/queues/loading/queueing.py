"""One link's queue, from what arrives there: Lindley's recursion, and the lags of timed links."""

import numpy as np

from fastroute.native.arrays import Floats, Ints
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.solver.queues.delays import Delays, value_at
from fastroute.solver.queues.links import Links, is_timed, served_by, wait_behind
from fastroute.solver.queues.plan import Plan

_NOISE = 1e-10  # of its rate: a link that runs at capacity has no queue for rounding's sake
_MARGIN = 2e-3  # of a wait


@subkernel
def queue_up(links: Links, edge: int, arriving: Floats, delays: Delays) -> float:
    """Overwrite an edge's delays, and return the largest change of a lag.

    It is Lindley's recursion: queue[k + 1] = max(queue[k] + arriving[k] - rate[k], 0).
    """
    row, rate = delays.row[edge], links.rate[edge]
    timed = is_timed(links, row)
    queue = arrived = lag = peak = change = 0.0
    for cell, amount in enumerate(arriving):
        if timed:
            lag, peak = _timed_lag(links, delays, row, cell, queue, lag, peak)
            rate = served_by(links, row, cell + 1.0) - served_by(links, row, float(cell))
        else:
            lag = queue / rate
        change = max(change, abs(lag - delays.lag[row, cell]))
        delays.lag[row, cell], delays.queue[row, cell] = lag, queue
        delays.arrived[row, cell] = arrived
        queue, arrived = queue + (amount - rate), arrived + amount
        queue = queue if queue > _NOISE * rate else 0.0
    return change


@inlined
def _timed_lag(
    links: Links, delays: Delays, row: int, cell: int, queue: float, earlier: float, peak: float
) -> tuple[float, float]:
    """Return a timed link's lag behind this queue, and the next `peak`. Overwrite wait and toll.

    Nobody overtakes, so the lag falls by at most 1 from that of a cell `earlier`. Where it falls
    so, all who have come since it had its `peak` leave at once. A fine grid lets such a burst out
    over some cells, or its last vehicle would seem to pass the others at the next queue.
    """
    delays.wait[row, cell] = wait = wait_behind(links, row, float(cell), queue)
    delays.toll[row, cell] = value_at(links.dearer, row, cell + wait)
    lag, least = wait + value_at(links.slower, row, cell + wait), earlier - 1
    if links.grid.is_fine:
        least += _burst(links) / max(peak, 4 * _burst(links))
    return (lag, lag) if lag >= least else (least, peak)


@inlined
def _burst(links: Links) -> float:
    """Return how many cells a burst lasts. On a finer grid they are more, but a shorter time."""
    return max(np.sqrt(links.grid.cells) / 4, 4.0)


def with_longer_waits(plan: Plan, margins: float) -> Plan:
    """Return the plan as a vehicle would meet it if each wait were longer by so many margins.

    A margin is what a wait on a fine grid may be off by: more than a burst lasts, and _MARGIN of
    the wait, but at most half of it.
    """
    delays = Delays._make(table.copy() for table in plan.delays)
    _lengthen_waits(plan.links, delays.edges, margins, delays)
    return plan._replace(delays=delays)


@kernel
def _lengthen_waits(links: Links, edges: Ints, margins: float, delays: Delays) -> None:
    """Overwrite these edges' lags, waits and tolls as `with_longer_waits` describes."""
    least = _burst(links) + 1
    for edge in edges:
        row, lag, peak = delays.row[edge], 0.0, 0.0
        timed = is_timed(links, row)
        for cell in range(delays.lag.shape[1]):
            wait = delays.wait[row, cell] if timed else delays.lag[row, cell]
            share = max(least / max(wait, 2 * least), _MARGIN)
            queue = (1 + margins * share) * delays.queue[row, cell]
            if timed:
                lag, peak = _timed_lag(links, delays, row, cell, queue, lag, peak)
            else:
                lag = queue / links.rate[edge]
            delays.lag[row, cell] = lag
