"""Stepping choices in blocks, on threads that keep each other's loads up to date.

The choices of a block step at once, from the same loads. With one block and a fixed metric that is
Algorithm 1. With many, each choice sees nearly current loads, and its metric need only allow for
the few others that move with it.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import fetch_add, prefetch, signed
from fastroute.native.jit import inlined, kernel
from fastroute.native.tally import enter
from fastroute.native.threads import meet
from fastroute.solver.master.gradient import Field
from fastroute.solver.master.pas import Choices
from fastroute.solver.master.step import Rule, Scratch, coast, step
from fastroute.solver.traffic import Mix, to_units

# A change of load is 32-bit words: the two halves of its units, the number of arcs, and the arcs.
HEADER = 3
COUNTER_STRIDE = 8  # a cache line each
_CLAIMS = 8  # for each thread and block, so that they finish it together
_AHEAD = 16  # segments
# The rows of a thread's tallies. Energy is metric * move**2, and thrust metric * move * drift.
EXCESS, ENERGY, THRUST, TALLIES = range(4)


class Deal(NamedTuple):
    """The choices by block. `key` and `idle` copy what dealing needs, to spare it the records."""

    first: Ints  # per block, offsets into `order`
    order: Ints
    key: Ints
    idle: Array  # whether a choice's excess was negligible


class Mail(NamedTuple):
    """Changes of load, which every thread applies to its own copy. Blocks use two sides in turn."""

    changes: Ints  # (2, threads, room)
    sent: Ints  # (2, threads)
    counters: Ints  # the barrier's, then each block's claimed choices
    tallies: Ints  # (threads, TALLIES, BINS)
    delivered: bool  # if not, the caller applies the changes, with those of other processes


@kernel
def deal(hand: Deal, blocks: int, rest: int, sweep: int, drawn: Ints) -> int:
    """Overwrite `first` and `order` with random blocks. Returns how many choices they hold.

    An idle choice mostly sits out. The draw is a hash, so it does not depend on who holds what.
    """
    first = hand.first[: blocks + 2]
    first[:] = 0
    for position, key in enumerate(hand.key):
        bits = np.uint64(key) + np.uint64(sweep) * np.uint64(0x9E3779B97F4A7C15)
        for _ in range(2):
            bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xD6E8FEB86659FD93)
        draws = np.uint64(blocks * (rest if hand.idle[position] else 1))
        drawn[position] = min(signed(((bits >> np.uint64(32)) * draws) >> np.uint64(32)), blocks)
        first[drawn[position]] += 1
    for block in range(blocks):
        first[block + 1] += first[block]
    for position in range(hand.key.size - 1, -1, -1):
        first[drawn[position]] -= 1
        hand.order[first[drawn[position]]] = position
    return first[blocks]


@kernel
def step_blocks(
    choices: Choices,
    field: Field,
    rule: Rule,
    hand: Deal,
    blocks: tuple[int, int],
    mail: Mail,
    team: tuple[int, int],
    scratch: Scratch,
) -> None:
    """One thread's part in stepping this range of blocks, one after another."""
    (thread, threads), met = team, 0
    for block in range(blocks[0], blocks[1]):
        first, last, side, sent = hand.first[block], hand.first[block + 1], met & 1, 0
        if first == last and mail.delivered:
            continue
        outbox, lot = mail.changes[side, thread], 1 + (last - first) // (_CLAIMS * threads)
        while True:
            claim = first + fetch_add(mail.counters, (block + 1) * COUNTER_STRIDE, lot)
            if claim >= last:
                break
            for turn in range(claim, min(claim + lot, last)):
                position = hand.order[turn]
                _look_ahead(choices, hand.order[turn + 1 : last])
                choice, tally = choices.choices[position], mail.tallies[thread]
                sent = _advance(choices, choice, field, rule, scratch, tally, outbox, sent)
                hand.idle[position] = choice.excess <= rule.negligible
        mail.sent[side, thread], met = sent, met + 1
        meet(mail.counters, met * threads)
        for sender in range(threads if mail.delivered else 0):
            apply_changes(mail.changes[side, sender, : mail.sent[side, sender]], field.load)


@kernel
def apply_changes(changes: Ints, load: Ints) -> None:
    last = 0
    while last < changes.size:
        units = np.int64(changes[last]) << 32 | np.int64(changes[last + 1])
        first, last = last + HEADER, last + HEADER + changes[last + 2]
        for arc in changes[first:last]:
            load[arc] += units


@inlined
def _advance(
    choices: Choices,
    choice: Any,
    field: Field,
    rule: Rule,
    scratch: Scratch,
    tally: Ints,
    outbox: Ints,
    sent: int,
) -> int:
    """Move one choice's flows, and post the changes of load. Returns the new size of `outbox`."""
    own = _own_part(choices, choice, scratch.blank)
    segments, space, before = own.segments, scratch.projection, choice.excess
    if rule.coasts:
        if not coast(choice, own, rule.inertia, space):
            return sent
        choice.excess = np.inf
    elif step(choice, own, field, rule, scratch):
        energy = thrust = 0.0
        for position, segment in enumerate(segments):
            move = space.flow[position] - segment.flow
            force = move / space.weight[position]
            energy, thrust = energy + force * move, thrust + force * segment.drift
        enter(tally[ENERGY], energy)
        enter(tally[THRUST], thrust * choice.vehicles)
    else:
        segments = segments[:0]
    enter(tally[EXCESS], -before)
    enter(tally[EXCESS], choice.excess)
    return _post(field.mix, choice, segments, own.arcs, space.flow, outbox, sent)


@inlined
def _own_part(choices: Choices, choice: Any, blank: Array) -> Choices:
    first, last = choice.first_segment, choice.first_segment + choice.segments
    return Choices(
        choices.choices,
        choices.segments[first:last],
        choices.supply[choice.first_junction : choice.first_junction + choice.junctions],
        choices.arcs[choice.first_arc : choice.first_arc + choice.arcs],
        choices.extras[first:last] if choices.extras.size else blank,
    )


@inlined
def _look_ahead(choices: Choices, coming: Ints) -> None:
    """Blocks take choices at random, so ask early for what the next two will read."""
    if coming.size < 2:
        return
    prefetch(choices.choices, coming[1])
    prefetch(choices.choices, coming[1] + 1)
    choice = choices.choices[coming[0]]
    prefetch(choices.supply, choice.first_junction)
    for segment in range(0, min(choice.segments, _AHEAD) + 1, 2):
        prefetch(choices.segments, choice.first_segment + segment)
    for arc in range(0, min(choice.arcs, 8 * _AHEAD) + 16, 16):
        prefetch(choices.arcs, choice.first_arc + arc)


@inlined
def _post(
    mix: Mix, choice: Any, segments: Array, arcs: Ints, flow: Floats, outbox: Ints, sent: int
) -> int:
    first, layers, layer = 0, mix.size.size, mix.layer[choice.vehicle_class]
    per_vehicle = 1 / choice.vehicles
    for position, segment in enumerate(segments):
        units = to_units(flow[position], mix.unit) - to_units(segment.flow, mix.unit)
        if units:
            outbox[sent], outbox[sent + 1], outbox[sent + 2] = units >> 32, units, segment.arcs
            body = outbox[sent + HEADER :]
            for place, arc in enumerate(arcs[first : first + segment.arcs]):
                body[place] = arc * layers + layer
            sent += HEADER + segment.arcs
        segment.drift += (flow[position] - segment.flow) * per_vehicle
        segment.flow = flow[position]
        first += segment.arcs
    return sent
