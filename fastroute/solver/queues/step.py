"""The step: Gauss-Seidel over the choices, in the order of time, on a model of the queues.

A queue delays those who come later, and not those who came before. So choices are taken in the
order in which they meet their queues, and each sees what the earlier ones did. The model keeps
the others' times fixed. To allow for that, it counts each vehicle moved `damping` times.

A large game takes its choices in blocks, which threads share. All of a block are balanced against
the same queues, and then each thread adds their moves to its own links. The blocks do not depend on
the threads, so neither do the flows.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints, offsets
from fastroute.native.intrinsics import prefetch, unsigned
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.native.records import record
from fastroute.native.threads import Team, meet
from fastroute.solver.halting import Halt, heed
from fastroute.solver.queues.links import Links, is_timed, served_by, wait_behind
from fastroute.solver.queues.loading.inflow import Inflow
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.search.route_search import BestResponses
from fastroute.solver.queues.trees import RouteTrees

_NEAR, _TRIALS = 0.1, 20  # a line search ends within this share of the saving, or after so many
_BLOCKS, _DEALT = 1024, 32  # in a sweep at most, and in a span of time
_GRAIN, _LINKS, _TRIPS = 4, 1000, 100_000  # choices of a block, or others, that keep a thread busy

# A link in one bin: what arrives less what it lets in, the queue at the bin's start, and that queue
# as it was loaded.
_BIN = record(surplus=np.float64, queue=np.float64, loaded=np.float64)


class _QueueModel(NamedTuple):
    """A coarse copy of the queues, which follows the vehicles that the step moves."""

    width: float  # of a bin, in cells
    damping: float
    row: Ints  # per edge, in the delays
    place: Ints  # per edge that the choices may list, in `bins`
    bins: Array  # _BIN


class _Sweep(NamedTuple):
    """The choices in the order of the step, and what it has done with them."""

    choices: Array  # CHOICE
    start: Ints  # per choice, offsets into `arcs`
    arcs: Array  # ARC
    order: Ints
    block: int  # so many choices are balanced against the same queues
    moved: Floats  # per choice, the vehicles that have gone to its best segment
    amount: Floats  # per place in a block, those that go now


class Pace(NamedTuple):
    """How a step goes."""

    damping: float
    sweeps: int
    in_blocks: bool  # otherwise each choice sees all the earlier ones, and it takes one thread


def step(
    loading: Loading, best: BestResponses, inflow: Inflow, row: Ints, pace: Pace, halt: Halt
) -> RouteTrees:
    """Return the routes with their vehicles after some sweeps over the choices.

    `row` is that of the delays. The vehicles of `best` are overwritten, unless it is halted.
    """
    links, team, choices, trees = loading.links, loading.team, best.choices, best.trees
    edges = np.flatnonzero(best.listed)
    block = 1 + choices.size // _BLOCKS if pace.in_blocks else 1
    place, bins = np.cumsum(best.listed, dtype=np.uint32) - 1, inflow.arriving.shape[1] + 1
    table = np.empty((edges.size, bins), _BIN)
    model = _QueueModel(float(inflow.width), pace.damping, row, place, table)
    team.split(lambda part: _begin(links, inflow.arriving, edges[part], model), edges.size, _LINKS)
    lists = choices, offsets(choices["arcs"]), best.arcs, _in_time(choices["when"], block)
    sweep = _Sweep(*lists, block, np.zeros(choices.size), np.empty(block))
    threads, longest = team.threads_for(block, _GRAIN), choices["arcs"].max(initial=0)
    for _ in range(pace.sweeps):
        heed(halt)
        _sweep_on(team, threads, links, model, sweep, longest)

    def move(part: slice) -> None:
        first_route = trees.first_route[part.start : part.stop + 1]
        demand = loading.departures.vehicles[part]
        _move(demand, first_route, best.choice, choices, sweep.moved, trees.vehicles)

    team.split(move, trees.first_route.size - 1, _TRIPS)
    return trees


def _in_time(when: Floats, block: int) -> Ints:
    """Return the order of the choices, which is by time but deals them out among _DEALT blocks.

    Neighbours in time often have the same links, and in one block they would overshoot together.
    """
    keys = when * (65535 / (when.max(initial=0) or 1))
    order = np.argsort(keys.astype(np.uint16), kind="stable")  # which NumPy does by radix
    whole = order[: order.size - order.size % (block * _DEALT)]
    whole[:] = whole.reshape(-1, block, _DEALT).swapaxes(1, 2).ravel()
    return order


def _sweep_on(
    team: Team, threads: int, links: Links, model: _QueueModel, sweep: _Sweep, longest: int
) -> None:
    """Sweep once, on so many threads. No choice has more arcs than `longest`."""
    counters = np.zeros(1, np.int64)

    def share(thread: int) -> None:
        _sweep(links, model, sweep, np.empty(longest), counters, thread, threads)

    team.run(share, threads, lambda: counters.fill(2**62))


@kernel
def _begin(links: Links, arriving: Floats, edges: Ints, model: _QueueModel) -> None:
    """Overwrite these edges' bins with the queues of these arrivals."""
    for edge in edges:
        row, queue = model.row[edge], 0.0
        for column, now in enumerate(model.bins[model.place[edge]]):
            served = links.rate[edge] * model.width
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
    sweep: _Sweep,
    level: Floats,
    counters: Ints,
    thread: int,
    threads: int,
) -> None:
    """Balance each block of choices and update the model, together with the other threads."""
    for number, first in enumerate(range(0, sweep.order.size, sweep.block)):
        _balance_block(links, model, sweep, level, first, thread, threads)
        if threads > 1:
            meet(counters, (2 * number + 1) * threads)
        _add_block(model, sweep, first, thread, threads)
        if threads > 1:
            meet(counters, (2 * number + 2) * threads)


@subkernel
def _balance_block(
    links: Links,
    model: _QueueModel,
    sweep: _Sweep,
    level: Floats,
    first: int,
    thread: int,
    threads: int,
) -> None:
    """Move vehicles in a thread's share of the block that begins at `first`. `level` is scratch."""
    choices, start, arcs, order = sweep.choices, sweep.start, sweep.arcs, sweep.order
    size = min(sweep.block, order.size - first)
    for place in range(thread * size // threads, (thread + 1) * size // threads):
        rank = first + place
        if rank + 8 < order.size:
            prefetch(choices, order[rank + 8])
            prefetch(start, order[rank + 8])
            for line in range(start[order[rank + 4]], start[order[rank + 4] + 1], 3):
                prefetch(arcs, line)
        number = order[rank]
        differing, moved = arcs[start[number] : start[number + 1]], sweep.moved[number]
        sweep.moved[number] = _balance(links, model, choices[number], differing, moved, level)
        sweep.amount[place] = sweep.moved[number] - moved


@inlined
def _balance(
    links: Links, model: _QueueModel, choice: Any, arcs: Array, moved: float, level: Floats
) -> float:
    """Return how many of a choice's vehicles must have moved for its segments to cost the same.

    The model already counts those that have `moved`. `level` is scratch.
    """
    weight, span = model.damping * choice.pce, choice.span / model.width
    for k, arc in enumerate(arcs):
        level[k] = _level(model, arc, span)
    save = choice.save - _extra_wait(links, model, arcs, level, 0.0)
    limit = choice.forth if save > 0 else -choice.back
    if save == 0 or limit == moved:
        return moved
    low, high, at_low = 0.0, limit - moved, save
    at_high = choice.save - _extra_wait(links, model, arcs, level, weight * high)
    if at_high * save >= 0 or abs(at_high) <= _NEAR * abs(save):
        return limit
    for _ in range(_TRIALS):  # regula falsi, in the Illinois form
        amount = (low * at_high - high * at_low) / (at_high - at_low)
        left = choice.save - _extra_wait(links, model, arcs, level, weight * amount)
        if abs(left) <= _NEAR * abs(save):
            break
        if left * save > 0:
            low, at_low, at_high = amount, left, at_high / 2
        else:
            high, at_high, at_low = amount, left, at_low / 2
    return moved + amount


@subkernel
def _add_block(model: _QueueModel, sweep: _Sweep, first: int, thread: int, threads: int) -> None:
    """Add what the block that begins at `first` has moved to a thread's share of the links."""
    for place, number in enumerate(sweep.order[first : first + sweep.block]):
        if sweep.amount[place] == 0:
            continue
        choice = sweep.choices[number]
        amount, span = model.damping * choice.pce * sweep.amount[place], choice.span / model.width
        for arc in sweep.arcs[sweep.start[number] : sweep.start[number + 1]]:
            if (arc.edge * 40503 & 0xFFFF) * threads >> 16 == thread:  # Fibonacci hashing
                _add(model, arc, span, arc.sign * amount)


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
    column, bins = int(last), model.bins[model.place[arc.edge]]
    now, later = bins[unsigned(column)], bins[unsigned(column + 1)]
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
    last, bins = _last(model, arc), model.bins[model.place[arc.edge]]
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
        if end - best < 2 or choice[end - 1] < 0:
            continue
        for route in range(best + 1, end):
            amount, shared = moved[choice[route]], choices[choice[route]]
            if amount > 0:
                vehicles[route] *= max(1 - amount / shared.forth, 0.0)
            elif amount < 0:
                vehicles[route] -= amount / shared.back * vehicles[best] / (end - best - 1)
            rest -= vehicles[route]
        vehicles[best] = rest if rest > 1e-13 * demand[trip] else 0.0
