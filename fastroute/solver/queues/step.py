"""The step: Gauss-Seidel over the choices, in the order of time, on a model of the queues.

A queue delays those who come later, and not those who came before. So choices are taken in the
order in which they meet their queues, and each sees what the earlier ones did. The model keeps
the others' times fixed. To allow for that, it counts each vehicle moved `damping` times.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints, offsets
from fastroute.native.intrinsics import prefetch, unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.solver.halting import Halt, heed
from fastroute.solver.queues.links import Links, is_timed, served_by, wait_behind
from fastroute.solver.queues.loading import Inflow
from fastroute.solver.queues.search import BestResponses
from fastroute.solver.queues.trees import Departures, RouteTrees

_NEAR, _TRIALS = 0.1, 20  # a line search ends within this share of the saving, or after so many

# A link in one bin: what arrives less what it lets in, the queue at the bin's start, and that queue
# as it was loaded.
_BIN = record(surplus=np.float64, queue=np.float64, loaded=np.float64)


class _QueueModel(NamedTuple):
    """A coarse copy of the queues, which follows the vehicles that the step moves."""

    width: float  # of a bin, in cells
    damping: float
    row: Ints  # per edge, in the delays
    bins: Array  # _BIN by edge


def step(
    links: Links,
    departures: Departures,
    best: BestResponses,
    inflow: Inflow,
    damping: float,
    sweeps: int,
    halt: Halt,
) -> RouteTrees:
    """Return the routes with their vehicles after so many sweeps over the choices."""
    choices, trees, (edges, bins) = best.choices, best.trees, inflow.arriving.shape
    model = _QueueModel(float(inflow.width), damping, inflow.row, np.empty((edges, bins + 1), _BIN))
    _begin(links, inflow.arriving, model)
    order, start = np.argsort(choices["when"], kind="stable"), offsets(choices["arcs"])
    moved, level = np.zeros(choices.size), np.empty(choices["arcs"].max(initial=0))
    for _ in range(sweeps):
        heed(halt)
        _sweep(links, model, choices, start, best.arcs, order, moved, level)
    vehicles = trees.vehicles.copy()
    _move(departures.vehicles, trees.first_route, best.choice, choices, moved, vehicles)
    return trees._replace(vehicles=vehicles)


@kernel
def _begin(links: Links, arriving: Floats, model: _QueueModel) -> None:
    """Overwrite the model's bins with the queues that these arrivals cause."""
    for edge, rate in enumerate(links.rate):
        if rate == np.inf:
            continue
        row, queue = model.row[edge], 0.0
        for column, now in enumerate(model.bins[edge]):
            served = rate * model.width
            if is_timed(links, row):
                served = served_by(links, row, (column + 1) * model.width)
                served -= served_by(links, row, column * model.width)
            now.queue = now.loaded = queue
            now.surplus = (arriving[edge, column] if column < arriving.shape[1] else 0.0) - served
            queue = max(queue + now.surplus, 0.0)


@kernel
def _sweep(
    links: Links,
    model: _QueueModel,
    choices: Array,
    start: Ints,
    arcs: Array,
    order: Ints,
    moved: Floats,
    level: Floats,
) -> None:
    """Add to the vehicles that each choice has `moved`, until its segments cost about the same.

    It updates the model as it goes. `level` is scratch.
    """
    for rank, number in enumerate(order):
        if rank + 8 < order.size:
            prefetch(choices, order[rank + 8])
            prefetch(start, order[rank + 8])
            for line in range(start[order[rank + 4]], start[order[rank + 4] + 1], 4):
                prefetch(arcs, line)
        choice, differing = choices[number], arcs[start[number] : start[number + 1]]
        weight, span = model.damping * choice.pce, choice.span / model.width
        for k, arc in enumerate(differing):
            level[k] = _level(model, arc, span)
        save = choice.save - _extra_wait(links, model, differing, level, 0.0)
        most = (choice.forth if save > 0 else -choice.back) - moved[number]
        if save == 0 or most == 0:
            continue
        low, high, at_low = 0.0, most, save
        amount, at_high = (
            most,
            choice.save - _extra_wait(links, model, differing, level, weight * most),
        )
        left = at_high if at_high * save < 0 else 0.0
        for _ in range(_TRIALS):  # regula falsi, in the Illinois form
            if abs(left) <= _NEAR * abs(save):
                break
            amount = (low * at_high - high * at_low) / (at_high - at_low)
            left = choice.save - _extra_wait(links, model, differing, level, weight * amount)
            if left * save > 0:
                low, at_low, at_high = amount, left, at_high / 2
            else:
                high, at_high, at_low = amount, left, at_low / 2
        if amount == most:
            moved[number] = choice.forth if save > 0 else -choice.back
        else:
            moved[number] += amount
        for arc in differing:
            _add(model, arc, span, arc.sign * weight * amount)


@inlined
def _last(model: _QueueModel, arc: Any) -> float:
    """Return when an arc's last vehicle arrives, in bins."""
    return min(max(arc.time / model.width, 1e-3), model.bins.shape[1] - 1.001)


@inlined
def _level(model: _QueueModel, arc: Any, span: float) -> float:
    """Return the queue that an arc's last vehicle finds in the model.

    Where there is none, return minus the car equivalents that could still pass within `span` bins.
    """
    last = _last(model, arc)
    column = int(last)
    now, later = model.bins[arc.edge, unsigned(column)], model.bins[arc.edge, unsigned(column + 1)]
    change = now.queue - now.loaded
    queue = arc.queue + change + (last - column) * (later.queue - later.loaded - change)
    return queue if queue > 0 else min(now.surplus, 0.0) * span


@inlined
def _extra_wait(
    links: Links, model: _QueueModel, arcs: Array, level: Floats, amount: float
) -> float:
    """Return by how much a choice's saving has shrunk since the loading, if `amount` more move.

    That is the sum over `arcs` of sign * (max(level + sign * amount, 0) - loaded queue) / rate.
    To each term it adds what the delay so far changes, since whoever is held up at one link finds
    the next as it is later, and perhaps closed.
    """
    on_best = on_other = 0.0
    for k in range(arcs.size - 1, -1, -1):  # in the order driven
        arc, later = arcs[k], on_best if arcs[k].sign > 0 else on_other
        queue, row = max(level[k] + arc.sign * amount, 0.0), model.row[arc.edge]
        if links.timed.size and is_timed(links, row):
            wait = wait_behind(links, row, max(arc.time + later, 0.0), queue)
            wait -= wait_behind(links, row, np.float64(arc.time), np.float64(arc.queue))
        else:
            wait = (queue - arc.queue) / links.rate[arc.edge] + arc.slope * later
        if arc.sign > 0:
            on_best += wait
        else:
            on_other += wait
    return on_best - on_other


@inlined
def _add(model: _QueueModel, arc: Any, span: float, amount: float) -> None:
    """Add `amount` arrivals over the `span` bins before an arc's last, and update later queues."""
    last, bins = _last(model, arc), model.bins[arc.edge]
    first = max(last - span, 0.0)
    rate, queue, end = amount / (last - first), bins[int(first)].queue, int(last) + 1
    for column in range(int(first), end):
        now = bins[unsigned(column)]
        now.surplus += rate * (min(last, column + 1.0) - max(first, float(column)))
        now.queue, queue = queue, max(queue + now.surplus, 0.0)
    for column in range(end, bins.size):
        now = bins[unsigned(column)]
        if now.queue == queue:
            break
        now.queue, queue = queue, max(queue + now.surplus, 0.0)


@kernel
def _move(
    demand: Floats, first_route: Ints, choice: Ints, choices: Array, moved: Floats, vehicles: Floats
) -> None:
    """Update `vehicles` by what each choice has moved, in proportion to what each trip could."""
    for trip, rest in enumerate(demand):
        best, end = first_route[trip], first_route[trip + 1]
        for route in range(best + 1, end):
            amount, shared = moved[choice[route]], choices[choice[route]]
            if amount > 0:
                vehicles[route] *= max(1 - amount / shared.forth, 0.0)
            elif amount < 0:
                vehicles[route] -= amount / shared.back * vehicles[best] / (end - best - 1)
            rest -= vehicles[route]
        vehicles[best] = rest if rest > 1e-13 * demand[trip] else 0.0
