"""The loading run backwards: what one more arrival at a link costs a player's vehicles.

With x[k] = queue[k] + arrivals[k] - rate and queue[k + 1] = max(x[k], 0), whose slope is gamma,

    external[k] = gamma[k] * value[k + 1]       for one more car equivalent that arrives in cell k
    value[k] = external[k] + H[k] / rate        for one more in the queue

H[k] is what a cell more of lag costs the player. Part of it is the player's own vehicles that meet
that lag. The rest is the *costates* of all who do: what it costs the player if they go on later,
and so meet other lags and cause other external costs downstream. Like the loading, this is solved
by Gauss-Seidel over the links, but downstream first.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Index, Ints, owners
from fastroute.native.intrinsics import fetch_add, prefetch, unsigned
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.native.threads import Team, wait_for
from fastroute.solver.halting import Halt, heed
from fastroute.solver.queues.delays import value_at
from fastroute.solver.queues.links import is_timed, wait_behind
from fastroute.solver.queues.loading.link_entries import AHEAD, SPARE, spread
from fastroute.solver.queues.loading.network_loading import LoadedLinks, Loading

_QUANTA = 2.0**44  # of a costate, in all vehicles. Integer sums do not depend on the threads
_MOST_PASSES = 200
_NUDGE = 1e-7  # cells: a time at the end of a cell takes the slopes of the next, despite rounding
_SECANT = 1e-4  # of a timed link's rate: the step by which its wait is differentiated
_GRAIN = 30_000  # ends of pieces that keep a thread busy in a pass


class Adjoint(NamedTuple):
    """A player's tables, by row of the delays and by cell."""

    external: Floats
    value: Floats  # at the end of the cell
    vehicles: Floats  # its own that arrive
    delay: float  # what its vehicles pay above their costs on empty roads
    error: float  # the change in the last pass, if the passes did not settle; else 0


class _Backward(NamedTuple):
    """All that a pass reads beside the loading, and what it overwrites."""

    gamma: Floats
    own: Floats  # per class, the player's vehicles in a car equivalent
    vehicles: Floats  # the player's, by the row and cell of their arrival
    payers: Floats  # the same times their toll weight, on the timed links
    followers: Ints  # per row: how many of the links that it feeds come later in the loading
    unit: float  # quanta in a costate of 1
    costate: Ints  # (entries, pieces + 1): as the entries downstream have added it up
    external: Floats
    value: Floats
    change: Floats  # per row, the sum of arrivals * |the change of the value|


class _Scratch(NamedTuple):
    """One thread's memory for a link."""

    lag_cost: Floats  # H
    integral: Floats  # by class: that of what a car equivalent costs the player, over its arrival
    ends: Floats  # of one entry's pieces
    slopes: Floats  # in each of those, of the sum of the pieces' mean costs


def adjoint(
    loading: Loading, gamma: Floats, classes: Array, accuracy: float, halt: Halt
) -> Adjoint:
    """Return the adjoint of the last loading, for the player who owns this mask of classes.

    It ends once a pass changes the values of all arrivals by `accuracy` cells in sum.
    """
    loaded, team = loading.loaded, loading.team
    links, entries, order, delays = loaded.links, loaded.entries, loaded.order, loaded.delays
    size, points, own = int(entries.first[-1]), entries.clock.shape[1], classes / links.pce
    threads = team.threads_for(size * points, _GRAIN)
    vehicles = _arrivals(loaded, own, len(delays.lag), team, threads)
    payers = _arrivals(loaded, own * links.toll_weight, len(delays.toll), team, threads)
    is_upstream = order.level[order.feeders] < order.level[owners(order.first)]
    back = _Backward(
        gamma,
        own,
        vehicles,
        payers,
        np.bincount(order.feeders[is_upstream], minlength=len(gamma)),
        _QUANTA / (loading.departures.vehicles.sum() or 1.0),
        np.zeros((size, points), np.int64),
        np.zeros(gamma.shape),
        np.zeros(gamma.shape),
        np.zeros(len(gamma)),
    )

    def take_links(turns: Ints, _: int) -> None:
        tables = np.empty(delays.cells + 1), np.zeros((own.size, delays.cells + 1))
        _pass_backwards(loaded, back, turns, _Scratch(*tables, np.empty(points), np.empty(points)))

    for _ in range(_MOST_PASSES):
        heed(halt)
        team.run(partial(take_links, np.zeros(2 * len(gamma), np.int64)), threads)
        if (error := float(back.change.sum())) <= accuracy:
            error = 0.0
            break
    delay = np.vdot(vehicles, cell_means(delays.lag)) + np.vdot(payers, cell_means(delays.toll))
    return Adjoint(back.external, back.value, vehicles, float(delay), error)


def cell_means(table: Floats) -> Floats:
    """Return the mean within each cell, of a table that has values at the cells' ends."""
    return (table[:, :-1] + table[:, 1:]) / 2


def _arrivals(loaded: LoadedLinks, weight: Floats, rows: int, team: Team, threads: int) -> Floats:
    """Return the arrivals at these first rows by cell, with a weight on each class's cars."""
    cells, most = loaded.delays.cells, weight.max() or 1.0
    changes, turn = np.zeros((rows, cells + SPARE), np.int64), np.ones(1, np.int64)
    team.run(lambda _: _spread_rows(loaded, weight / most, turn, changes), threads)
    return changes[:, :cells].cumsum(axis=1) * (most / loaded.entries.unit)


@kernel
def _spread_rows(loaded: LoadedLinks, weight: Floats, turn: Ints, changes: Ints) -> None:
    """Add to `changes` the weighted arrivals of the rows that this thread draws from `turn`."""
    entries, narrowest = loaded.entries, loaded.links.grid.narrowest
    while True:
        row = fetch_add(turn, 0, 1)
        if row >= len(changes):
            return
        for place in range(unsigned(entries.first[row]), unsigned(entries.first[row + 1])):
            entry, share = entries.records[place], weight[entries.vehicle_class[place]]
            if share:
                clock = entries.clock[entry.before]
                spread(clock, entry.free, share * entry.quanta, 1.0, narrowest, changes[row])


@kernel
def _pass_backwards(loaded: LoadedLinks, back: _Backward, turns: Ints, scratch: _Scratch) -> None:
    """Update the next link that no thread has taken, downstream first, until none is left.

    `turns` is zero at first. Item 0 counts the links taken, item `2 * row` says that a row is done,
    and item `2 * row + 1` counts the followers that have added their costates to it.
    """
    order = loaded.order
    while True:
        rank = order.rows.size - 1 - fetch_add(turns, 0, 1)
        if rank < 0:
            return
        row = order.rows[rank]
        feeders = order.feeders[order.first[row] : order.first[row + 1]]
        wait_for(turns, 2 * row + 1, back.followers[row])
        _sum_costates(loaded, back, row, scratch.lag_cost)
        _run_queue_backwards(loaded, back, row, scratch.lag_cost)
        _integrate_costs(loaded, back, row, scratch.integral)
        for feeder in feeders:
            if order.level[feeder] > order.level[row]:
                wait_for(turns, 2 * feeder, 1)
        _hand_upstream(loaded, back, row, scratch)
        fetch_add(turns, 2 * row, 1)
        for feeder in feeders:
            if order.level[feeder] < order.level[row]:
                fetch_add(turns, 2 * feeder + 1, 1)


@subkernel
def _sum_costates(loaded: LoadedLinks, back: _Backward, row: int, out: Floats) -> None:
    """Overwrite `out` with H: the player's own arrivals, and the costates of all."""
    entries, end = loaded.entries, out.size - 1.000001
    out[0] = 0.0
    for cell, vehicles in enumerate(back.vehicles[row]):
        out[cell], out[cell + 1] = out[cell] + vehicles / 2, vehicles / 2
    for place in range(entries.first[row], entries.first[row + 1]):
        ahead = entries.records[unsigned(min(place + AHEAD, entries.first[-1] - 1))]
        prefetch(entries.clock, ahead.before * entries.clock.shape[1])
        entry = entries.records[unsigned(place)]
        for point in range(unsigned(entries.clock.shape[1])):
            time = min(entries.clock[entry.before, point] + entry.free, end)
            costate, cell = back.costate[unsigned(place), point] * (1 / back.unit), int(time)
            out[unsigned(cell)] += costate * (cell + 1 - time)
            out[unsigned(cell + 1)] += costate * (time - cell)


@subkernel
def _run_queue_backwards(loaded: LoadedLinks, back: _Backward, row: int, lag_cost: Floats) -> None:
    """Overwrite a row's external costs, values and change, given H. That is overwritten too."""
    rate, arrived = loaded.links.rate[loaded.edges[row]], loaded.delays.arrived[row]
    value = change = 0.0
    for cell in range(back.gamma.shape[1] - 1, -1, -1):
        external = back.gamma[row, cell] * value
        change += (arrived[cell + 1] - arrived[cell]) * abs(value - back.value[row, cell])
        back.external[row, cell], back.value[row, cell] = external, value
        if is_timed(loaded.links, row) and cell > 0:
            value = external + _timed_queue_cost(loaded, back, row, cell, lag_cost)
        else:
            value = external + lag_cost[cell] / rate
    back.change[row] = change


@inlined
def _timed_queue_cost(
    loaded: LoadedLinks, back: _Backward, row: int, cell: int, lag_cost: Floats
) -> float:
    """Return what one more in a timed link's queue costs the player, through its lag and its toll.

    Where the lag only keeps vehicles behind those of the cell before, H is handed to that cell.
    """
    links, delays = loaded.links, loaded.delays
    more, wait = _SECANT * links.rate[loaded.edges[row]], delays.wait[row, cell]
    longer = wait_behind(links, row, float(cell), delays.queue[row, cell] + more)
    payers = (back.payers[row, cell - 1] + back.payers[row, cell]) / 2
    cost = payers * (value_at(links.dearer, row, cell + longer) - delays.toll[row, cell])
    lag = wait + value_at(links.slower, row, cell + wait)
    if delays.lag[row, cell] > lag + _NUDGE:
        lag_cost[cell - 1] += lag_cost[cell]
    else:
        cost += lag_cost[cell] * (longer + value_at(links.slower, row, cell + longer) - lag)
    return cost / more


@subkernel
def _integrate_costs(loaded: LoadedLinks, back: _Backward, row: int, out: Floats) -> None:
    """Overwrite `out` with the running sums of what an arrival of each class costs the player."""
    links, delays, timed = loaded.links, loaded.delays, is_timed(loaded.links, row)
    for number, own in enumerate(back.own):
        for cell, external in enumerate(back.external[row]):
            paid = delays.lag[row, cell] + delays.lag[row, cell + 1]
            if timed:
                tolls = delays.toll[row, cell] + delays.toll[row, cell + 1]
                paid += links.toll_weight[number] * tolls
            out[number, cell + 1] = out[number, cell] + external + own * paid / 2


@subkernel
def _hand_upstream(loaded: LoadedLinks, back: _Backward, row: int, scratch: _Scratch) -> None:
    """Move the costates of a row's entries to the entries before them.

    On the way, each is multiplied by 1 + the slope of the lag, and gains that of this link's cost.
    """
    entries, lag, points = loaded.entries, loaded.delays.lag, scratch.ends.size
    for place in range(entries.first[row], entries.first[row + 1]):
        ahead = entries.records[unsigned(min(place + AHEAD, entries.first[-1] - 1))]
        prefetch(back.costate, ahead.before * points)
        entry, costate = entries.records[unsigned(place)], back.costate[unsigned(place)]
        if entry.upstream:
            clock, size = entries.clock[entry.before], entry.quanta * (back.unit / entries.unit)
            own_class = entries.vehicle_class[unsigned(place)]
            _find_slopes(clock, entry.free, loaded.links.grid.narrowest, own_class, scratch)
            for point in range(points):
                stretch = 1 + _value_and_slope(lag, row, clock[point] + entry.free)[1]
                quanta = int(costate[point] * stretch + size * scratch.slopes[point])
                if quanta:
                    fetch_add(back.costate, entry.before * points + point, quanta)
        costate[:] = 0


@inlined
def _find_slopes(
    clock: Floats, free: float, narrowest: float, vehicle_class: Index, out: _Scratch
) -> None:
    """Overwrite `out.slopes` for an entry whose pieces' ends arrive at `clock + free`.

    The mean of a cost r over a piece from `a` to `b` has the slope (mean - r(a)) / (b - a) in `a`,
    and (r(b) - mean) / (b - a) in `b`.
    """
    ends, slopes, last = out.ends, out.slopes, out.ends.size - 1
    ends[0], slopes[last] = clock[0] + free, 0.0
    for point in range(1, last + 1):
        ends[point] = max(clock[point] + free, ends[point - 1] + narrowest)
    upper, at_upper = _value_and_slope(out.integral, vehicle_class, ends[last])
    for point in range(last, 0, -1):
        lower, at_lower = _value_and_slope(out.integral, vehicle_class, ends[point - 1])
        density = 1 / (ends[point] - ends[point - 1])
        mean = (upper - lower) * density
        slopes[point] += (at_upper - mean) * density
        slopes[point - 1] = (mean - at_lower) * density
        if ends[point] > clock[point] + free:  # a piece that is too narrow moves with its start
            slopes[point - 1], slopes[point] = slopes[point - 1] + slopes[point], 0.0
        upper, at_upper = lower, at_lower


@inlined
def _value_and_slope(table: Floats, row: Index, time: float) -> tuple[float, float]:
    """Return a row's value by linear interpolation, and its slope just after this time."""
    time = min(time, table.shape[1] - 1.001)
    cell = int(time + _NUDGE)
    first = table[unsigned(row), unsigned(cell)]
    slope = table[unsigned(row), unsigned(cell + 1)] - first
    return first + (time - cell) * slope, slope
