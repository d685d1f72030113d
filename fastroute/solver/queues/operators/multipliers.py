"""The slope gamma of max(x, 0) at its kink, as a multiplier that all players share.

At an optimum most bottlenecks run at capacity with no queue, where that slope is anything from 0 to
1. A link's queues add up to the most of sum(price[k] * (arrivals[k] - rate)) over all prices with
0 <= price[k] <= price[k + 1] + 1, and gamma[k] is price[k] / (price[k + 1] + 1). So the prices are
found as those of a limit are, by the augmented Lagrangian: they are their running mean plus a
multiple of the excess arrivals, projected on that set. A price is in cells.
"""

import numpy as np

from fastroute.native.arrays import Floats, Ints
from fastroute.native.jit import inlined, kernel
from fastroute.solver.queues.delays import Delays, LinkTable
from fastroute.solver.queues.links import Links

_NEGLIGIBLE = 1e-3  # a link whose mean prices are all lower loses them


def surplus_of(links: Links, delays: Delays) -> Floats:
    """Return by row and cell the car equivalents that arrive, less those that could be let in."""
    surplus, timed = np.diff(delays.arrived), 1 + links.timed.size
    surplus[1:timed] -= np.diff(links.served_at(np.arange(delays.cells + 1)))
    surplus[timed:] -= links.rate[delays.edges[timed - 1 :], None]
    return surplus


def one_sided(delays: Delays) -> LinkTable:
    """Return the gamma that is 1 where a queue is left, and 0 elsewhere."""
    return LinkTable.of(delays, np.where(delays.queue[:, 1:] > 0, 1.0, 0.0))


def prices_of(gamma: LinkTable) -> LinkTable:
    """Return the prices that give these slopes. In a queue, that is the time until it ends."""
    prices, later = gamma.values.copy(), np.zeros(gamma.edges.size)
    for column in prices.T[::-1]:
        column[:] = later = column * (later + 1)
    return gamma._replace(values=prices)


def prices_at(links: Links, delays: Delays, mean: LinkTable, penalty: float) -> LinkTable:
    """Return the prices at these arrivals. They rise by `penalty` if twice the rate arrives."""
    rate = np.append(1.0, links.rate[delays.edges])[:, None]
    prices = mean.on(delays) + penalty / rate * surplus_of(links, delays)
    _project(prices, np.empty(delays.cells), np.empty(delays.cells + 1, np.int64))
    return LinkTable.of(delays, prices)


@kernel
def _project(prices: Floats, total: Floats, first: Ints) -> None:
    """Overwrite each row with its projection on 0 <= price[k] <= price[k + 1] + 1.

    That says that price[k] + k never falls and is at least k, so it is an isotonic regression, by
    pooling adjacent violators. A pool has a `total`, and begins at `first`. Both are scratch.
    """
    for row in prices:
        pools = first[0] = 0
        for cell, price in enumerate(row):
            total[pools], first[pools + 1] = price + cell, cell + 1
            while pools and _level(total, first, pools - 1) > _level(total, first, pools):
                total[pools - 1], first[pools] = total[pools - 1] + total[pools], cell + 1
                pools -= 1
            pools += 1
        for pool in range(pools):
            level = min(_level(total, first, pool), row.size)
            for cell in range(first[pool], first[pool + 1]):
                row[cell] = level - cell


@inlined
def _level(total: Floats, first: Ints, pool: int) -> float:
    """Return a pool's price[k] + k: its mean, unless that would make its last price negative."""
    return max(total[pool] / (first[pool + 1] - first[pool]), first[pool + 1] - 1.0)


def gamma_of(prices: LinkTable) -> LinkTable:
    """Return the slopes that give these prices."""
    later = np.pad(prices.values[:, 1:], ((0, 0), (0, 1)))
    return prices._replace(values=np.minimum(prices.values / (later + 1), 1.0))


def running_mean(mean: LinkTable, prices: LinkTable, delays: Delays, weight: float) -> LinkTable:
    """Return the mean once these prices have joined it with this weight, on the watched links."""
    values = (1 - weight) * mean.on(delays) + weight * prices.on(delays)
    values[values.max(axis=1) < _NEGLIGIBLE] = 0.0
    return LinkTable.of(delays, values)
