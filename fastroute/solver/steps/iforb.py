"""The inertial forward-reflected-backward step, for one choice and for blocks of them.

    flow <- project(flow - (F + reflection * (F - last F) + price) / metric + inertia * last move)

The choices of a block step at once, from the same loads. With one block and a fixed metric that is
Algorithm 1. With many, each choice sees nearly current loads, and its metric need only allow for
the few others that move with it.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.model.latency import BPR, marginal_at
from fastroute.native.arrays import Array, Ints
from fastroute.native.intrinsics import fetch_add
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.native.records import record
from fastroute.native.threads import meet
from fastroute.solver.steps.choices import Choices
from fastroute.solver.steps.projector import Projection, costs_to_go, project_choice
from fastroute.solver.traffic import Mix, price_at, to_units, weighed

# An arc in play. `crowd` sums sqrt(vehicles) over the choices that can move flow on it.
ARC = record(road=np.uint32, crowd=np.float32, multiplier=np.float64)
# Of one segment: F without and with prices, the metric, and the move that needs no second look.
QUOTE = record(marginal=np.float64, priced=np.float64, metric=np.float64, safe=np.float64)
# A change of load is 32-bit words: the two halves of its units, the number of arcs, and the arcs.
HEADER = 3
COUNTER_STRIDE = 8  # a cache line each
_CLAIM = 4  # choices that a thread takes at a time


class Rule(NamedTuple):
    blocks: int
    inertia: float
    reflection: float
    caution: float  # multiplies the metric that comes from latencies; 0 leaves only the fixed one
    negligible: float  # a choice with less excess than this stays as it is
    rest: int = 1  # such a choice is looked at in one of this many sweeps


class Field(NamedTuple):
    """The arcs in play, as one thread sees them. Threads share all but `load`."""

    roads: Array
    mix: Mix
    arcs: Array
    load: Ints  # the layers of each arc in turn


class Mail(NamedTuple):
    """Changes of load, which every thread applies to its own copy. Blocks use two sides in turn."""

    changes: Ints  # (2, threads, room)
    sent: Ints  # (2, threads)
    counters: Ints  # the barrier's, then each block's claimed choices
    delivered: bool  # if not, the caller applies the changes, with those of other processes


@kernel
def deal(choices: Array, rule: Rule, sweep: int, first: Ints, order: Ints) -> None:
    """Overwrite `order` with the choices in random blocks, and `first` with the blocks' offsets.

    A choice whose excess was negligible mostly sits out, in a last block that nobody steps.
    """
    first[:] = 0
    for choice in choices:
        first[_block(choice, rule, sweep)] += 1
    for block in range(rule.blocks):
        first[block + 1] += first[block]
    for position in range(choices.size - 1, -1, -1):
        block = _block(choices[position], rule, sweep)
        first[block] -= 1
        order[first[block]] = position


@inlined
def _block(choice: Any, rule: Rule, sweep: int) -> int:
    """A hash, so that the blocks do not depend on who holds the choice."""
    bits = np.uint64(choice.key) + np.uint64(sweep) * np.uint64(0x9E3779B97F4A7C15)
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xD6E8FEB86659FD93)
    draws = np.uint64(rule.blocks * (rule.rest if choice.excess <= rule.negligible else 1))
    draw: Any = np.int64(((bits >> np.uint64(32)) * draws) >> np.uint64(32))
    return min(draw, rule.blocks)


@kernel
def step_blocks(
    choices: Choices,
    field: Field,
    rule: Rule,
    first: Ints,
    order: Ints,
    mail: Mail,
    thread: int,
    quotes: Array,
    space: Projection,
) -> None:
    """One thread's part in stepping the blocks that `first` delimits, one after another."""
    threads = mail.sent.shape[1]
    for block in range(first.size - 1):
        side, sent = block & 1, 0
        outbox = mail.changes[side, thread]
        while True:
            claim = first[block] + fetch_add(mail.counters, (block + 1) * COUNTER_STRIDE, _CLAIM)
            if claim >= first[block + 1]:
                break
            for position in order[claim : min(claim + _CLAIM, first[block + 1])]:
                choice = choices.choices[position]
                sent = _step(choices, choice, field, rule, quotes, space, outbox, sent)
        mail.sent[side, thread] = sent
        meet(mail.counters, (block + 1) * threads)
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
def _post(outbox: Ints, sent: int, units: int, chain: Ints, layer: int, layers: int) -> int:
    outbox[sent], outbox[sent + 1], outbox[sent + 2] = units >> 32, units, chain.size
    body = outbox[sent + HEADER :]
    for position, arc in enumerate(chain):
        body[position] = arc * layers + layer
    return sent + HEADER + chain.size


@inlined
def _step(
    choices: Choices,
    choice: Any,
    field: Field,
    rule: Rule,
    quotes: Array,
    space: Projection,
    outbox: Ints,
    sent: int,
) -> int:
    """Move one choice's flows, and post the changes of load. Returns the new size of `outbox`."""
    segments = choices.segments[choice.first_segment : choice.first_segment + choice.segments]
    supply = choices.supply[choice.first_junction : choice.first_junction + choice.junctions]
    arcs = choices.arcs[choice.first_arc : choice.first_arc + choice.arcs]
    # The others of a block move an arc's load by this share of its crowd, for each own vehicle.
    company = 1 / (rule.blocks * np.sqrt(choice.vehicles))

    first, spent = 0, 0.0
    for position, segment in enumerate(segments):
        chain = arcs[first : first + segment.arcs]
        _quote(field, rule, choice, company, segment, chain, quotes[position])
        space.gradient[position] = quotes[position].priced
        spent += segment.flow * abs(quotes[position].priced)
        first += segment.arcs
    choice.excess = _excess(choice, segments, space)
    if not choice.excess > rule.negligible:
        for position, segment in enumerate(segments):
            segment.last_flow, segment.last_marginal = segment.flow, quotes[position].marginal
        return sent

    # Where nothing congests the step is as good as unbounded.
    least = choice.metric + 1e-9 * rule.caution * (spent + choice.excess) / choice.vehicles**2
    for attempt in range(12):
        for position, segment in enumerate(segments):
            quote = quotes[position]
            metric = rule.caution * quote.metric + least
            gradient = quote.priced - rule.inertia * metric * (segment.flow - segment.last_flow)
            if not np.isnan(segment.last_marginal):
                gradient += rule.reflection * (quote.marginal - segment.last_marginal)
            space.gradient[position], space.weight[position] = gradient, 1 / metric
        project_choice(choice, segments, supply, space)
        if rule.caution == 0:
            break
        if not _stiffen(field, rule, choice, company, segments, arcs, quotes, space, attempt > 8):
            break

    first, mix = 0, field.mix
    for position, segment in enumerate(segments):
        units = to_units(space.flow[position], mix.unit) - to_units(segment.flow, mix.unit)
        if units:
            chain = arcs[first : first + segment.arcs]
            sent = _post(outbox, sent, units, chain, mix.layer[choice.vehicle_class], mix.size.size)
        segment.last_flow, segment.flow = segment.flow, space.flow[position]
        segment.last_marginal = quotes[position].marginal
        first += segment.arcs
    return sent


@inlined
def _quote(
    field: Field, rule: Rule, choice: Any, company: float, segment: Any, chain: Ints, quote: Any
) -> None:
    """Overwrite `quote`. The metric is the Jacobian's expected row sum within a block."""
    pce, minds = field.mix.pce[choice.vehicle_class], field.mix.minds[choice.vehicle_class]
    social, own = minds[field.mix.layer[choice.vehicle_class]] > 0, choice.share * segment.flow
    marginal = own_slope = price = coupling = crowded = 0.0
    safe = np.inf
    for position in chain:
        arc = field.arcs[position]
        road, load = field.roads[arc.road], weighed(field.load, position, field.mix.size)
        cost, slope, rise = marginal_at(
            road, load, weighed(field.load, position, minds) if social else own
        )
        marginal += cost
        own_slope += slope
        if social:  # its own side's vehicles both raise the load and are delayed
            rise += slope
        if road.kind != BPR:
            safe = 0.0
        elif road.power > 1:
            safe = min(safe, (load + road.background) / road.power)
        if road.limit < np.inf:
            charge = price_at(road, arc.multiplier, load)
            price += charge
            if charge > 0:
                rise += pce * road.penalty
            else:
                safe = min(safe, road.limit - load)
        coupling += rise
        crowded += rise * arc.crowd
    quote.marginal = marginal + segment.linear + segment.quadratic * segment.flow
    quote.priced = quote.marginal + pce * price
    shared = coupling * (1 - 1 / rule.blocks) + crowded * company
    quote.metric = choice.share * own_slope + segment.quadratic + pce * shared
    quote.safe = 0.25 * safe / pce


@inlined
def _excess(choice: Any, segments: Array, space: Projection) -> float:
    """What the choice would save on its cheapest routes, at the costs in `space.gradient`."""
    to_go, excess = space.potential, 0.0
    costs_to_go(segments, space.gradient, choice.junctions, choice.reward, to_go)
    for position, segment in enumerate(segments):
        excess += segment.flow * (
            space.gradient[position] + to_go[segment.head] - to_go[segment.tail]
        )
    return excess


@inlined
def _stiffen(
    field: Field,
    rule: Rule,
    choice: Any,
    company: float,
    segments: Array,
    arcs: Ints,
    quotes: Array,
    space: Projection,
    at_once: bool,
) -> bool:
    """Backtracking: raise the metric of each segment whose cost would outrun it. True if any."""
    first, raised = 0, False
    for position, segment in enumerate(segments):
        quote, move = quotes[position], space.flow[position] - segment.flow
        if move > quote.safe and move > 1e-9 * choice.vehicles:
            chain = arcs[first : first + segment.arcs]
            after = _cost_after(field, rule, choice, company, segment, chain, move)
            secant = min((after - quote.priced) / move, 1e150)
            if secant > 1.5 / space.weight[position]:
                # A steep latency's secant over a long move is far more than a shorter move needs.
                gradual = max(4 * quote.metric, choice.excess / move**2)
                quote.metric, raised = secant if at_once else min(secant, gradual), True
        first += segment.arcs
    return raised


@subkernel
def _cost_after(
    field: Field, rule: Rule, choice: Any, company: float, segment: Any, chain: Ints, move: float
) -> float:
    """A segment's priced marginal cost if it gained `move`, and its company moved alike."""
    pce, minds = field.mix.pce[choice.vehicle_class], field.mix.minds[choice.vehicle_class]
    social, flow = minds[field.mix.layer[choice.vehicle_class]] > 0, segment.flow + move
    total = segment.linear + segment.quadratic * flow
    for position in chain:
        arc = field.arcs[position]
        road, more = field.roads[arc.road], pce * move * (1 - 1 / rule.blocks + arc.crowd * company)
        load = weighed(field.load, position, field.mix.size) + more
        minded = weighed(field.load, position, minds) + more if social else choice.share * flow
        total += marginal_at(road, load, minded)[0]
        if road.limit < np.inf:
            total += pce * price_at(road, arc.multiplier, load)
    return total
