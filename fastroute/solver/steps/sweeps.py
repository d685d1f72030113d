"""I-FoRB on fixed choices: the arcs in play, and who steps what."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from fastroute.native.arrays import Array, Floats, Index, Ints
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.native.threads import Team
from fastroute.solver.peers import Peers
from fastroute.solver.steps.choices import Choices
from fastroute.solver.steps.iforb import (
    ARC,
    COUNTER_STRIDE,
    HEADER,
    QUOTE,
    Field,
    Mail,
    Rule,
    apply_changes,
    deal,
    step_blocks,
)
from fastroute.solver.steps.projector import empty_projection
from fastroute.solver.traffic import UNIT_BITS, Traffic

_CROWD = record(arc=np.int64, weight=np.int64)
_ARCS_PER_THREAD = 15_000  # with fewer, a thread spends its time at barriers


class Sweeps:
    """Steps `choices` in place. The traffic is stale until `finish`."""

    def __init__(self, choices: Choices, traffic: Traffic, team: Team, peers: Peers) -> None:
        self.traffic, self.team, self.peers = traffic, team, peers
        positions, crowds = _arcs_in_play(choices, traffic, peers)
        self.choices = choices._replace(arcs=positions)
        self.arc_numbers = np.ascontiguousarray(crowds["arc"])
        self.arcs = np.empty(crowds.size, ARC)
        load = np.empty(crowds.size * traffic.game.layers, np.int64)
        state = (traffic.load, traffic.multiplier, traffic.limited, traffic.road_at.ravel())
        _fetch(crowds, _crowd_unit(traffic), *state, self.arcs, load)

        sizes = peers.share(np.array([choices.choices.size]))
        self.size = int(sizes.sum())
        threads = max(1, min(team.size, positions.size // _ARCS_PER_THREAD))
        loads = [load, *(load.copy() for _ in range(threads - 1))]
        self.fields = [Field(traffic.roads, traffic.mix, self.arcs, own) for own in loads]
        segments, span = _largest(choices.choices)
        self.spaces = [(np.empty(segments, QUOTE), empty_projection(segments, span)) for _ in loads]
        room = positions.size + HEADER * choices.segments.size
        self.changes = np.empty((2, threads, room), np.uint32)
        self.order = np.empty(choices.choices.size, np.uint32)

    @property
    def load(self) -> Ints:
        return self.fields[0].load

    def sweep(self, rule: Rule, number: int, scale: float) -> float:
        """Step every choice once. Returns the excess that they had, as a multiple of `scale`."""
        first = np.empty(rule.blocks + 1, np.int64)
        deal(self.choices.choices, rule, number, first, self.order)
        if self.peers.size == 1:
            self._step(rule, first)
        else:
            self._step_with_peers(rule, first)
        total = _total_excess(self.choices.choices, scale)
        return sum(self.peers.share(np.array([total])).tolist()) / _ONE

    def finish(self) -> None:
        layers = self.traffic.game.layers
        self.traffic.load.reshape(-1, layers)[self.arc_numbers] = self.load.reshape(-1, layers)
        if self.traffic.limited:
            self.traffic.multiplier[self.arc_numbers] = self.arcs["multiplier"]
        self.traffic.refresh(self.arc_numbers)

    def _step(self, rule: Rule, first: Ints) -> None:
        self._stepper(rule, first.size, delivered=True)[1](first)

    def _step_with_peers(self, rule: Rule, first: Ints) -> None:
        """After each block, apply every process's changes of load."""
        mail, step = self._stepper(rule, 2, delivered=False)
        for block in range(rule.blocks):
            step(first[block : block + 2])
            mail.counters.fill(0)
            boxes = [mail.changes[0, box, :sent] for box, sent in enumerate(mail.sent[0].tolist())]
            everyones = self.peers.share(np.concatenate(boxes) if len(boxes) > 1 else boxes[0])
            for field in self.fields:
                apply_changes(everyones, field.load)

    def _stepper(
        self, rule: Rule, offsets: int, *, delivered: bool
    ) -> tuple[Mail, Callable[[Ints], object]]:
        threads = len(self.fields)
        counters = np.zeros(offsets * COUNTER_STRIDE, np.int64)
        mail = Mail(self.changes, np.zeros((2, threads), np.int64), counters, delivered)

        def work(first: Ints, thread: int = 0) -> None:
            field, space = self.fields[thread], self.spaces[thread]
            step_blocks(self.choices, field, rule, first, self.order, mail, thread, *space)

        def together(first: Ints) -> None:
            self.team.run(partial(work, first), threads, abort=lambda: counters.fill(2**62))

        return mail, work if threads == 1 else together


def _crowd_unit(traffic: Traffic) -> float:
    return math.sqrt(traffic.unit * 2.0**UNIT_BITS) / 2.0**36


def _arcs_in_play(choices: Choices, traffic: Traffic, peers: Peers) -> tuple[Ints, Array]:
    """Number the arcs of all processes' choices, and the watched ones. Returns ours, and all."""
    positions = np.empty_like(choices.arcs)
    crowds = np.empty(min(choices.arcs.size + traffic.watched.size, traffic.position.size), _CROWD)
    size = _number(choices, _crowd_unit(traffic), traffic.position, positions, crowds)
    others = np.zeros(traffic.watched.size, _CROWD)
    others["arc"] = traffic.watched
    if peers.size == 1:
        return positions, crowds[: _enlist(others, traffic.position, crowds, size)]
    ours, everyones = crowds[:size], peers.share(crowds[:size])
    crowds = np.empty(everyones.size + others.size, _CROWD)
    size = _enlist(
        others, traffic.position, crowds, _enlist(everyones, traffic.position, crowds, 0)
    )
    return traffic.position.take(ours["arc"]).take(positions), crowds[:size]


@kernel
def _number(choices: Choices, unit: float, position: Ints, positions: Ints, crowds: Array) -> int:
    """Overwrite `crowds` with the distinct arcs, and `positions` with where each arc is in it."""
    size = 0
    for choice in choices.choices:
        weight = np.int64(np.sqrt(choice.vehicles) / unit) + 1
        for item in range(choice.first_arc, choice.first_arc + choice.arcs):
            size = _add(choices.arcs[item], weight, position, crowds, size)
            positions[item] = position[choices.arcs[item]]
    return size


@kernel
def _enlist(more: Array, position: Ints, crowds: Array, size: int) -> int:
    for crowd in more:
        size = _add(crowd.arc, crowd.weight, position, crowds, size)
    return size


@inlined
def _add(arc: int, weight: Index, position: Ints, crowds: Array, size: int) -> int:
    """Add to an arc's crowd. `position` is never cleared: it counts only where `crowds` agrees."""
    if position[arc] < size and crowds[position[arc]].arc == arc:
        crowds[position[arc]].weight += weight
        return size
    position[arc], crowds[size].arc, crowds[size].weight = size, arc, weight
    return size + 1


@kernel
def _fetch(
    crowds: Array,
    unit: float,
    all_loads: Ints,
    multiplier: Floats,
    limited: bool,
    road_at: Ints,
    arcs: Array,
    load: Ints,
) -> None:
    layers = all_loads.size // multiplier.size
    for position, crowd in enumerate(crowds):
        for layer in range(layers):
            load[position * layers + layer] = all_loads[crowd.arc * layers + layer]
        arc = arcs[position]
        arc.road, arc.crowd = (
            road_at[np.uint32(crowd.arc) % np.uint32(road_at.size)],
            crowd.weight * unit,
        )
        arc.multiplier = multiplier[crowd.arc] if limited else 0.0


@kernel
def _largest(choices: Array) -> tuple[int, int]:
    segments = span = 0
    for choice in choices:
        segments, span = max(segments, choice.segments), max(span, choice.span)
    return segments, span


_ONE = 2.0**30


@kernel
def _total_excess(choices: Array, scale: float) -> int:
    """In whole parts of `scale`, so that the sum does not depend on who holds what."""
    total = 0
    for choice in choices:
        total += int(min(choice.excess / scale, 100.0) * _ONE)
    return total
