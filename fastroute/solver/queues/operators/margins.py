"""The marginal costs by which the players choose, and the slack that is part of their gap."""

from typing import NamedTuple

import numpy as np

from fastroute.base.memory import require_memory
from fastroute.native.arrays import Array, Floats
from fastroute.solver.halting import NEVER, Halt
from fastroute.solver.queues.delays import Delays, LinkTable
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.operators.adjoint import adjoint, cell_means
from fastroute.solver.queues.operators.multipliers import surplus_of

_EXACT = 1e-7  # of the time in queues, or of a cell for each vehicle
_LEAST_SHARE = 0.05  # so that a player who is at no bottleneck yet does not rush onto one


class Margins(NamedTuple):
    """What one player's gap needs."""

    classes: Array  # a mask
    external: LinkTable  # what one more car equivalent costs it, by the cell of its arrival
    delay: float  # what its vehicles pay above their costs on empty roads
    slack: float  # the sum of (max(x, 0) - gamma * x) * |value|, by which gamma misses the slopes
    share: float  # its vehicles in a car equivalent at the bottlenecks: external costs over prices

    def marginal_costs(self, links: Links, delays: Delays, vehicle_class: int) -> Floats:
        """Return a vehicle's marginal cost above the least, by row and cell of the delays."""
        weight = links.minded[vehicle_class] * links.pce[vehicle_class]
        cost = cell_means(delays.lag) + weight * self.external.on(delays)
        cost[: len(delays.toll)] += links.toll_weight[vehicle_class] * cell_means(delays.toll)
        return cost


def margins_of(
    loading: Loading, gamma: LinkTable, halt: Halt = NEVER, accuracy: float = 0.0
) -> list[Margins]:
    """Return each player's margins at the last loading, exactly or to within `accuracy` cells."""
    links, delays = loading.links, loading.loaded.delays
    players = np.unique(links.player[links.player >= 0])
    if not players.size:
        return []
    size = 40.0 * delays.lag.size * np.count_nonzero(links.minded)
    require_memory(size, "the operators' marginal costs", "use longer slices or fewer operators")
    slopes, x = gamma.on(delays), delays.queue[:, :-1] + surplus_of(links, delays)
    missed = np.maximum(x, 0) - slopes * x
    accuracy = max(accuracy, _EXACT * (delays.queue.sum() + loading.departures.vehicles.sum()))
    margins, priced = [], float(np.vdot(slopes, np.diff(delays.arrived)))
    for classes in (links.player == player for player in players):
        external, value, vehicles, delay, error = adjoint(loading, slopes, classes, accuracy, halt)
        slack = float((missed * abs(value)).sum()) + error  # so that doubtful costs prove nothing
        share = max(float(np.vdot(slopes, vehicles)) / priced, _LEAST_SHARE) if priced else 1.0
        margins.append(Margins(classes, LinkTable.of(delays, external), delay, slack, share))
    return margins
