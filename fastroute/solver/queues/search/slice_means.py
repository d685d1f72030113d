"""An operator's routes, priced at the mean marginal cost of a departure's vehicles.

The search follows the middle vehicle, and charges it each link's marginal cost over a slice around
its arrival. That only finds candidates. The pool's routes are then priced piece by piece, as the
loading spreads them.
"""

import numpy as np

from fastroute.native import lanes
from fastroute.native.arrays import Floats
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import subkernel
from fastroute.solver.queues.contraction import time_pieces
from fastroute.solver.queues.delays import Delays, values_at
from fastroute.solver.queues.search.labels import SearchGraph, offer_to
from fastroute.solver.queues.search.pool import BOTTLENECKS, GOALS, NODES, Pool, costs_at
from fastroute.solver.queues.trees import Departures, RouteTrees


def tables_for(marginal: Floats, delays: Delays, span: int) -> tuple[Floats, Floats]:
    """Return the integrals of marginal costs over time, and the tolls by which a search sees them.

    With the lag, such a toll makes the mean over `span` cells, or 0 if that is less.
    """
    integral, time = np.pad(marginal.cumsum(axis=1), ((0, 0), (1, 0))), np.arange(delays.cells + 1)
    first, last = (np.clip(time + side * (span // 2), 0, delays.cells) for side in (-1, 1))
    mean = (integral[:, last] - integral[:, first]) / (last - first)
    return integral, np.ascontiguousarray(np.maximum(mean, 0.0) - delays.lag)


@subkernel
def price_at_means(
    net: SearchGraph,
    integral: Floats,
    narrowest: float,
    departures: Departures,
    trees: RouteTrees,
    tree: int,
    pool: Pool,
) -> None:
    """Overwrite the pool's costs with mean marginal ones, and choose each goal's node by those.

    Its clock becomes the last vehicle's, as the step expects, and its tolls make up the rest.
    """
    size, clock = pool.sizes[BOTTLENECKS], pool.pieces.clock
    points, end = clock.shape[1], integral.shape[1] - 2.0  # whoever comes later pays as then
    time_pieces(departures, trees, tree, size, net.lag, net.kinks, pool.pieces)
    lanes.store(pool.toll, 0, lanes.load_wide(pool.tree.clock, 0))  # costs count from this time
    for number in range(1, size):
        here, total = pool.tree.bottlenecks[unsigned(number)], lanes.splat_wide(0.0)
        time = lanes.add(lanes.load_wide(clock, here.before * points), here.free)
        time = lanes.minimum(time, end)
        so_far = values_at(integral, here.row, time)
        for point in range(1, points):
            later = lanes.add(lanes.load_wide(clock, here.before * points + point), here.free)
            later = lanes.maximum(lanes.minimum(later, end), lanes.add(time, narrowest))
            then = values_at(integral, here.row, later)
            mean = lanes.divide(lanes.subtract(then, so_far), lanes.subtract(later, time))
            total, time, so_far = lanes.add(total, mean), later, then
        mean = lanes.multiply(total, 1 / (points - 1))
        lanes.store(pool.toll, number, lanes.add(lanes.load_wide(pool.toll, here.before), mean))
    for number in range(size):
        last = lanes.load_wide(clock, number * points + points - 1)
        lanes.store(pool.tree.clock, number, last)
        lanes.store(pool.toll, number, lanes.subtract(lanes.load_wide(pool.toll, number), last))
    for slot in range(pool.sizes[GOALS]):
        lanes.store(pool.goals.cost, slot, lanes.splat_wide(np.inf))
    for node, mark in enumerate(pool.mark[: pool.sizes[NODES]]):
        if mark:
            offer_to(pool.goals, mark - 1, costs_at(pool, node), node)
