"""What vehicles meet on average, and in which slice, if they reach a link over a span of time."""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Floats
from fastroute.native.jit import inlined
from fastroute.solver.queues.delays import Delays, value_at
from fastroute.solver.queues.links import Links


class DelayIntegrals(NamedTuple):
    """The links as they turn out in the end, with their delays integrated over time.

    The mean lag of those who arrive evenly from a to b is (sums.lag(b) - sums.lag(a)) / (b - a),
    and so are their mean wait and toll.
    """

    links: Links
    sums: Delays

    @classmethod
    def of(cls, links: Links, delays: Delays) -> "DelayIntegrals":
        def integral(table: Floats) -> Floats:
            return np.pad(np.cumsum(table[:, 1:] + table[:, :-1], axis=1) / 2, ((0, 0), (1, 0)))

        lag, wait, toll = map(integral, (delays.lag, delays.wait, delays.toll))
        return cls(links, delays._replace(lag=lag, wait=wait, toll=toll))


def entry_cuts(links: Links, delays: Delays, slices: int) -> Floats:
    """Return, by edge and slice, when the first vehicle arrives that is let in during the slice."""
    starts = np.arange(slices) * links.grid.cells
    cuts, within = np.tile(starts * 1.0, (links.free.size, 1)), starts[starts <= delays.cells]
    for row, edge in enumerate(delays.edges, 1):
        queue, arrived = delays.queue[row, within], delays.arrived[row]
        came = np.interp(arrived[within] - queue, arrived, np.arange(arrived.size))
        cuts[edge, : within.size] = np.where(queue > 0, np.minimum(came, within), within)
    return np.maximum.accumulate(cuts, axis=1)


def exit_cuts(links: Links, delays: Delays, slices: int) -> Floats:
    """Return, by edge and slice, when the first vehicle arrives that leaves during the slice."""
    cuts = np.arange(slices) * links.grid.cells - links.free[:, None]
    arrives = np.arange(delays.cells + 1.0)
    for row, edge in enumerate(delays.edges, 1):
        leaves = np.maximum.accumulate(arrives + delays.lag[row])
        came = np.interp(cuts[edge], leaves, arrives)
        cuts[edge] = np.where(cuts[edge] < leaves[-1], came, cuts[edge] - delays.lag[row, -1])
    return cuts.clip(min=0)


@inlined
def share_before(
    integrals: DelayIntegrals, clock: Floats, free: float, limit: float, table: Floats, row: int
) -> tuple[float, float]:
    """Return the share of vehicles that arrive before `limit`, and that times their mean value.

    The ends of their pieces arrive at `clock + free`, and a row of `table` is the value's integral.
    Within a cell, a limit divides everyone's arrivals in the same proportion.
    """
    end = table.shape[1] - 3.0 if row else np.inf
    whole = np.floor(limit)
    part = limit - whole if limit < np.inf else 0.0
    time, share, total = min(clock[0] + free, end), 0.0, 0.0
    for point in range(1, clock.size):
        later = max(min(clock[point] + free, end), time + integrals.links.grid.narrowest)
        for cut, weight in ((whole, 1 - part), (whole + 1, part)):
            if weight and time < cut:
                last, density = min(later, cut), weight / (later - time)
                share += density * (last - time)
                if row:
                    total += density * (value_at(table, row, last) - value_at(table, row, time))
        time = later
    return share / (clock.size - 1), total / (clock.size - 1)


@inlined
def share_in_time(integrals: DelayIntegrals, clock: Floats, free: float, until: float) -> float:
    """Return the share of those vehicles that arrive while a plan holds, which is `until` then."""
    if clock[-1] + free + 1 < until:
        return 1.0
    return share_before(integrals, clock, free, until, integrals.sums.lag, 0)[0]


@inlined
def mean_in_time(
    integrals: DelayIntegrals, clock: Floats, free: float, until: float, table: Floats, row: int
) -> float:
    """Return the mean value that those of them meet who arrive in time, or 0 if none does."""
    reached = share_in_time(integrals, clock, free, until)
    if not (reached and 0 < row < len(table)):
        return 0.0
    return share_before(integrals, clock, free, until, table, row)[1] / reached
