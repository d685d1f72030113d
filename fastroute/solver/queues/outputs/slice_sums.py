"""Sums over the vehicles that reach each link, divided into slices by when they do."""

import numpy as np

from fastroute.native.arrays import Floats
from fastroute.native.jit import inlined, kernel
from fastroute.native.threads import Team
from fastroute.solver.queues.loading.tally import Census, Tally, edges_for, take_arrivals, tallies
from fastroute.solver.queues.outputs.integrals import DelayIntegrals
from fastroute.solver.queues.plan import DUST, Plan

VEHICLES, LAG, WAIT, TOLL = range(4)


def add_slice_sums(
    plan: Plan,
    integrals: DelayIntegrals,
    cuts: Floats,
    weight: Floats,
    out: Floats,
    team: Team,
    *,
    last_only: bool = False,
) -> None:
    """Add the vehicles that reach each edge while a plan holds, and their lags, waits and tolls.

    `out` has the shape (4, edges, slices). Slice k has those who come from `cuts[edge, k]` on. See
    `Census` for `weight` and `last_only`.
    """
    cells = cuts.shape[1] * plan.links.grid.cells + 3
    census = Census(weight, np.ones(len(cuts), np.bool_), cells, 1, last_only)

    def add(thread: int) -> None:
        _add(tally, integrals, cuts, plan.until, thread, np.empty(tally.changes.shape[2]), out)

    for tally in tallies(plan, census, team):
        team.run(add, len(tally.changes))


@kernel
def _add(
    tally: Tally,
    integrals: DelayIntegrals,
    cuts: Floats,
    until: float,
    thread: int,
    arriving: Floats,
    out: Floats,
) -> None:
    """Add a thread's share of the tally's edges to `out`. `arriving` is scratch."""
    in_time = arriving[: int(min(until, arriving.size))]
    for edge in edges_for(tally, thread):
        take_arrivals(tally, edge, arriving)
        column, last = 0, cuts.shape[1] - 1
        for cell, amount in enumerate(in_time):
            time = float(cell)
            while amount and time < cell + 1:
                while column < last and cuts[edge, column + 1] <= time:
                    column += 1
                end = min(cuts[edge, column + 1], cell + 1.0) if column < last else cell + 1.0
                _book(integrals, edge, cell, (end - time) * amount, out[:, edge, column])
                time = end
        _sweep_dust(out[:, edge])


@inlined
def _sweep_dust(sums: Floats) -> None:
    """Merge each slice that holds only rounding error into the last in use, or else the first."""
    vehicles, home = sums[VEHICLES], 0
    dust = DUST * vehicles.sum()
    while vehicles[home] <= dust and home + 1 < vehicles.size:
        home += 1
    for column, amount in enumerate(vehicles):
        if amount > dust:
            home = column
        elif amount:
            for figure in sums:
                figure[home], figure[column] = figure[home] + figure[column], 0.0


@inlined
def _book(integrals: DelayIntegrals, edge: int, cell: int, vehicles: float, out: Floats) -> None:
    """Add to the four sums `out` so many vehicles that reach an edge in this cell."""
    sums, row = integrals.sums, integrals.sums.row[edge]
    out[VEHICLES] += vehicles
    if not row:
        return
    cell = min(cell, sums.lag.shape[1] - 3)
    lag = wait = sums.lag[row, cell + 1] - sums.lag[row, cell]
    if row < len(sums.wait):  # a timed link
        wait = sums.wait[row, cell + 1] - sums.wait[row, cell]
        out[TOLL] += vehicles * (sums.toll[row, cell + 1] - sums.toll[row, cell])
    out[LAG] += vehicles * lag
    out[WAIT] += vehicles * wait
