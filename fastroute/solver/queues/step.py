"""The step: Gauss-Seidel over the choices, in the order of time, on a model of the queues.

A queue delays those who come later, and not those who came before. So choices are taken in the
order in which they meet their queues, and each sees what the earlier ones did. The model keeps
the others' times fixed. To allow for that, it counts each vehicle moved `damping` times.

A large game takes its choices in blocks, which threads share. All of a block are balanced against
the same queues, and then each thread adds their moves to its own links. The blocks do not depend on
the threads, so neither do the flows.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints, offsets
from fastroute.native.intrinsics import prefetch
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.native.threads import Team, meet
from fastroute.solver.halting import Halt, heed
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.queue_model import (
    QueueModel,
    add_own,
    add_vehicles,
    extra_price,
    extra_wait,
    price_level,
    queue_level,
)
from fastroute.solver.queues.search.route_search import BestResponses
from fastroute.solver.queues.trees import RouteTrees

_NEAR, _TRIALS = 0.1, 20  # a line search ends within this share of the saving, or after so many
_BLOCKS, _DEALT = 1024, 32  # in a sweep at most, and in a span of time
_GRAIN, _TRIPS = 4, 100_000  # choices of a block, and trips, that keep a thread busy


class _Sweep(NamedTuple):
    """The choices in the order of the step, and what it has done with them."""

    choices: Array  # CHOICE
    start: Ints  # per choice, offsets into `arcs`
    arcs: Array  # ARC
    order: Ints
    block: int  # so many choices are balanced against the same queues
    damping: float
    moved: Floats  # per choice, the vehicles that have gone to its best segment
    amount: Floats  # per place in a block, those that go now


class Pace(NamedTuple):
    """How a step goes."""

    damping: float
    sweeps: int
    in_blocks: bool  # otherwise each choice sees all the earlier ones, and it takes one thread


def step(
    loading: Loading, best: BestResponses, model: QueueModel, pace: Pace, halt: Halt
) -> RouteTrees:
    """Return the routes with their vehicles after some sweeps over the choices.

    The vehicles of `best` are overwritten, unless it is halted.
    """
    links, team, choices, trees = loading.links, loading.team, best.choices, best.trees
    block = 1 + choices.size // _BLOCKS if pace.in_blocks else 1
    jobs = partial(_in_time, choices["when"], block), partial(offsets, choices["arcs"])
    order, start = team.map(lambda job, _: job(), jobs)
    moves = np.zeros(choices.size), np.empty(block)
    sweep = _Sweep(choices, start, best.arcs, order, block, pace.damping, *moves)
    threads = team.threads_for(block, _GRAIN)
    for _ in range(pace.sweeps):
        heed(halt)
        _sweep_on(team, threads, links, model, sweep, trees.largest)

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
    team: Team, threads: int, links: Links, model: QueueModel, sweep: _Sweep, longest: int
) -> None:
    """Sweep once, on so many threads. No choice has more arcs than `longest`."""
    counters = np.zeros(1, np.int64)

    def share(thread: int) -> None:
        _sweep(links, model, sweep, np.empty((2, longest)), counters, thread, threads)

    team.run(share, threads, lambda: counters.fill(2**62))


@kernel
def _sweep(
    links: Links,
    model: QueueModel,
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
        _add_block(links, model, sweep, first, thread, threads)
        if threads > 1:
            meet(counters, (2 * number + 2) * threads)


@subkernel
def _balance_block(
    links: Links,
    model: QueueModel,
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
        choice, damping = choices[number], sweep.damping
        sweep.moved[number] = _balance(links, model, choice, differing, moved, damping, level)
        sweep.amount[place] = sweep.moved[number] - moved


@inlined
def _balance(
    links: Links,
    model: QueueModel,
    choice: Any,
    arcs: Array,
    moved: float,
    damping: float,
    level: Floats,
) -> float:
    """Return how many of a choice's vehicles must have moved for its segments to cost the same.

    The model already counts those that have `moved`. `level` is scratch.
    """
    weight, span = damping * links.pce[choice.vehicle_class], choice.span / model.width
    saving = choice.save
    for k, arc in enumerate(arcs):
        level[0, k] = queue_level(model, arc, span)
        if choice.price_weight:
            risen, level[1, k] = price_level(links, model, choice, arc, span)
            saving -= arc.sign * risen
    save = saving - _extra_cost(links, model, choice, arcs, level, 0.0)
    limit = choice.forth if save > 0 else -choice.back
    if save == 0 or limit == moved:
        return moved
    low, high, at_low = 0.0, limit - moved, save
    at_high = saving - _extra_cost(links, model, choice, arcs, level, weight * high)
    if at_high * save >= 0 or abs(at_high) <= _NEAR * abs(save):
        return limit
    for _ in range(_TRIALS):  # regula falsi, in the Illinois form
        amount = (low * at_high - high * at_low) / (at_high - at_low)
        left = saving - _extra_cost(links, model, choice, arcs, level, weight * amount)
        if abs(left) <= _NEAR * abs(save):
            break
        if left * save > 0:
            low, at_low, at_high = amount, left, at_high / 2
        else:
            high, at_high, at_low = amount, left, at_low / 2
    return moved + amount


@inlined
def _extra_cost(
    links: Links, model: QueueModel, choice: Any, arcs: Array, level: Floats, amount: float
) -> float:
    """Return by how much a choice's saving shrinks in the model, if `amount` more cars move."""
    extra = extra_wait(links, model, arcs, level[0], amount)
    if choice.price_weight and amount:
        each = amount / max(choice.span / model.width, 1.0)
        extra += extra_price(links, model, choice, arcs, level[1], each)
    return extra


@subkernel
def _add_block(
    links: Links, model: QueueModel, sweep: _Sweep, first: int, thread: int, threads: int
) -> None:
    """Add what the block that begins at `first` has moved to a thread's share of the links."""
    for place, number in enumerate(sweep.order[first : first + sweep.block]):
        if sweep.amount[place] == 0:
            continue
        choice = sweep.choices[number]
        amount, span = (
            sweep.damping * links.pce[choice.vehicle_class] * sweep.amount[place],
            choice.span / model.width,
        )
        for arc in sweep.arcs[sweep.start[number] : sweep.start[number + 1]]:
            if (arc.edge * 40503 & 0xFFFF) * threads >> 16 == thread:  # Fibonacci hashing
                add_vehicles(model, arc, span, arc.sign * amount)
                if choice.price_weight:
                    add_own(model, links.player[choice.vehicle_class], arc, span, arc.sign * amount)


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
