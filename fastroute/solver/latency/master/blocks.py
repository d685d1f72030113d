"""Random block-coordinate steps, on threads.

The PASs of a block step at once, from the same loads. With one block and a fixed metric that is
Algorithm 1. With many, each PAS sees nearly current loads, and its metric need only allow for the
few others that move with it.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import fetch_add, prefetch, signed
from fastroute.native.jit import inlined, kernel
from fastroute.native.tally import enter
from fastroute.native.threads import meet
from fastroute.solver.latency.master.active_arcs import ActiveArcs
from fastroute.solver.latency.master.pas import PasList, part_of
from fastroute.solver.latency.master.pas_step import (
    Rule,
    StepWorkspace,
    gradient_step,
    momentum_step,
)
from fastroute.solver.latency.traffic import Mix, to_units

# A change of load is 32-bit words: the two halves of its units, the number of arcs, and the arcs.
HEADER = 3
COUNTER_STRIDE = 8  # a cache line each
_LOTS = 8  # for each thread and block, so that they finish it together
MOST_COPIES = 4  # so many threads each keep their own loads. More share them, at a second barrier
_AHEAD = 16  # segments
EXCESS, ENERGY, ALIGNMENT, TALLIES = range(4)  # the rows of a thread's tallies; see SweepSums


class Partition(NamedTuple):
    """The PASs by block. `key` and `settled` copy what a draw needs, to spare it the records."""

    first: Ints  # per block, offsets into `order`
    order: Ints  # within a block, as in `largest_first`
    largest_first: Ints
    block: Ints  # per PAS, as are the next two
    key: Ints
    settled: Array  # whether its excess was negligible


class Exchange(NamedTuple):
    """Changes of load, which are applied once a block is done. Blocks use two sides in turn."""

    changes: Ints  # (2, threads, room)
    sent: Ints  # (2, threads)
    counters: Ints  # the barrier's, then each block's claimed lots
    tallies: Ints  # (threads, TALLIES, BINS)
    local: bool  # if not, the caller applies the changes, with those of other processes


class Lot(NamedTuple):
    """The PASs that a thread claims at a time, and where it notes what comes of them."""

    members: Ints
    settled: Array
    outbox: Ints
    tally: Ints


class Share(NamedTuple):
    """One thread's part in a range of blocks."""

    thread: int
    threads: int
    first_block: int
    last_block: int  # excluded
    partition: Partition
    exchange: Exchange


@kernel
def draw_blocks(partition: Partition, blocks: int, rest: int, sweep: int) -> int:
    """Overwrite `partition` with random blocks, and return how many PASs they hold.

    A settled PAS is drawn with a chance of only `1 / rest`. The draw is a hash of its key and of
    `sweep`, so it does not depend on which thread or process holds it.
    """
    first, drawn = partition.first[: blocks + 2], partition.block
    first[:] = 0
    for position, key in enumerate(partition.key):
        bits = np.uint64(key) + np.uint64(sweep) * np.uint64(0x9E3779B97F4A7C15)
        for _ in range(2):
            bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xD6E8FEB86659FD93)
        draws = np.uint64(blocks * (rest if partition.settled[position] else 1))
        drawn[position] = min(signed(((bits >> np.uint64(32)) * draws) >> np.uint64(32)), blocks)
        first[drawn[position]] += 1
    for block in range(blocks):
        first[block + 1] += first[block]
    for position in partition.largest_first[::-1]:
        first[drawn[position]] -= 1
        partition.order[first[drawn[position]]] = position
    return first[blocks]


@kernel
def step_blocks(
    whole: PasList, active: ActiveArcs, rule: Rule, share: Share, scratch: StepWorkspace
) -> None:
    """Take one thread's part in stepping a range of blocks, with a barrier after each.

    It overwrites the PASs of `whole`, `scratch`, the exchange and the partition's `settled`. If the
    exchange is local, each block's changes are applied to `active.load`.
    """
    (thread, threads, first_block, last_block, partition, exchange), met, side = share, 0, 0
    for block in range(first_block, last_block):
        members = partition.order[partition.first[block] : partition.first[block + 1]]
        if not members.size and exchange.local:
            continue
        outbox, tally = exchange.changes[side, thread], exchange.tallies[thread]
        lots, claimed, sent = lots_of(members.size, threads), (block + 1) * COUNTER_STRIDE, 0
        lot = fetch_add(exchange.counters, claimed, 1)
        while lot < lots:
            mine = Lot(members[lot::lots], partition.settled, outbox, tally)
            sent = step_lot(whole, active, rule, mine, scratch, sent)
            lot = fetch_add(exchange.counters, claimed, 1)
        exchange.sent[side, thread], met = sent, met + 1
        meet(exchange.counters, met * threads)
        if exchange.local:
            take_changes(exchange, side, thread, threads, active.load)
            side = 1 - side
            if threads > MOST_COPIES:
                met += 1
                meet(exchange.counters, met * threads)


@inlined
def lots_of(size: int, threads: int) -> int:
    """Return the number of lots in a block. Lot k has its PASs k, k + lots, k + 2 * lots, ..."""
    return min(size, _LOTS * threads) if threads > 1 else 1


@inlined
def step_lot(
    whole: PasList, active: ActiveArcs, rule: Rule, lot: Lot, scratch: StepWorkspace, sent: int
) -> int:
    """Step a lot's PASs in `whole`, and append their changes of load to `lot.outbox[sent:]`.

    It also overwrites `lot.settled`, `lot.tally` and `scratch`. Returns the outbox's new size.
    """
    for turn, position in enumerate(lot.members):
        _prefetch_next(whole, lot.members[turn + 1 :])
        pas = whole.records[position]
        part = part_of(whole, pas, scratch.blank)
        if _step(pas, part, active, rule, scratch, lot.tally):
            sent = _move(pas, part, scratch.projection.flow, active.mix, lot.outbox, sent)
        lot.settled[position] = pas.excess <= rule.negligible
    return sent


@inlined
def take_changes(exchange: Exchange, side: int, thread: int, threads: int, load: Ints) -> None:
    """Add a block's changes to `load`: all of them if it is this thread's copy, else its own."""
    if threads > MOST_COPIES:
        apply_changes(exchange.changes[side, thread, : exchange.sent[side, thread]], load, True)
        return
    for sender in range(threads):
        apply_changes(exchange.changes[side, sender, : exchange.sent[side, sender]], load, False)


@kernel
def apply_changes(changes: Ints, load: Ints, is_shared: bool) -> None:
    """Add each change in `changes` to `load` on its arcs, atomically if `is_shared`."""
    last = 0
    while last < changes.size:
        units = np.int64(changes[last]) << 32 | np.int64(changes[last + 1])
        first, last = last + HEADER, last + HEADER + changes[last + 2]
        for arc in changes[first:last]:
            if is_shared:
                fetch_add(load, arc, units)
            else:
                load[arc] += units


@inlined
def _step(
    pas: Any, part: PasList, active: ActiveArcs, rule: Rule, scratch: StepWorkspace, tally: Ints
) -> bool:
    """Overwrite `scratch.projection.flow` with a PAS's new flows. Return False if it stays.

    It overwrites `pas.excess`, and adds the PAS's terms of the SweepSums to `tally`.
    """
    space, before, moves = scratch.projection, pas.excess, True
    if not np.isnan(rule.momentum):
        if not momentum_step(pas, part, rule.momentum, space):
            return False
        pas.excess = np.inf
    elif not gradient_step(pas, part, active, rule, scratch):
        moves = False
    else:
        energy = alignment = 0.0
        for position, segment in enumerate(part.segments):
            move = space.flow[position] - segment.flow
            force = move / space.weight[position]
            energy, alignment = energy + force * move, alignment + force * segment.velocity
        enter(tally[ENERGY], energy)
        enter(tally[ALIGNMENT], alignment * pas.vehicles)
    enter(tally[EXCESS], -before)
    enter(tally[EXCESS], pas.excess)
    return moves


@inlined
def _prefetch_next(whole: PasList, coming: Ints) -> None:
    """Prefetch what the next two PASs of `coming` will read, since blocks take them at random."""
    if coming.size < 2:
        return
    prefetch(whole.records, coming[1])
    prefetch(whole.records, coming[1] + 1)
    pas = whole.records[coming[0]]
    prefetch(whole.supply, pas.first_node)
    for segment in range(0, min(pas.segments, _AHEAD) + 1, 2):
        prefetch(whole.segments, pas.first_segment + segment)
    for arc in range(0, min(pas.arcs, 8 * _AHEAD) + 16, 16):
        prefetch(whole.arcs, pas.first_arc + arc)


@inlined
def _move(pas: Any, part: PasList, flow: Floats, mix: Mix, outbox: Ints, sent: int) -> int:
    """Overwrite the flows of `part.segments` with `flow`, and add the moves to their velocities.

    The changes of load are appended to `outbox[sent:]`. Returns its new size.
    """
    first, layers, layer = 0, mix.size.size, mix.layer[pas.vehicle_class]
    per_vehicle = 1 / pas.vehicles
    for position, segment in enumerate(part.segments):
        units = to_units(flow[position], mix.unit) - to_units(segment.flow, mix.unit)
        if units:
            outbox[sent], outbox[sent + 1], outbox[sent + 2] = units >> 32, units, segment.arcs
            body = outbox[sent + HEADER :]
            for place, arc in enumerate(part.arcs[first : first + segment.arcs]):
                body[place] = arc * layers + layer
            sent += HEADER + segment.arcs
        segment.velocity += (flow[position] - segment.flow) * per_vehicle
        segment.flow = flow[position]
        first += segment.arcs
    return sent
