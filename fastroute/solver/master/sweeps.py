"""I-FoRB on fixed choices: the loads in play, and who steps what."""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import kernel
from fastroute.native.tally import BINS, total
from fastroute.native.threads import Team
from fastroute.solver.master.active_arcs import crowd_unit, number_arcs
from fastroute.solver.master.blocks import (
    COUNTER_STRIDE,
    ENERGY,
    EXCESS,
    HEADER,
    TALLIES,
    THRUST,
    Deal,
    Mail,
    apply_changes,
    deal,
    step_blocks,
)
from fastroute.solver.master.gradient import ARC, QUOTE, Field
from fastroute.solver.master.pas import Choices, blank_extras
from fastroute.solver.master.projection import empty_projection
from fastroute.solver.master.step import Rule, Scratch
from fastroute.solver.peers import Peers
from fastroute.solver.traffic import Traffic

BLOCKS = 128  # more would see fresher loads, and leave threads and ranks less between barriers
# With less than this in a block or a sweep, a thread spends its time at barriers or waking up.
_CHOICES_A_BLOCK, _ARCS_A_BLOCK, _ARCS_A_SWEEP, _ARCS_A_COPY = 4, 60, 8000, 32_000


class Swept(NamedTuple):
    """Sums over all processes' choices."""

    excess: float  # each as it was before its last step
    energy: float  # metric * move**2, of this sweep
    thrust: float  # metric * move * drift: negative if the sweep went against the drift


class Sweeps:
    """Steps `choices` in place, and renumbers their arcs. The traffic is stale until `finish`."""

    def __init__(self, choices: Choices, traffic: Traffic, team: Team, peers: Peers) -> None:
        self.traffic, self.team, self.peers = traffic, team, peers
        self.choices, crowds = choices, number_arcs(choices, traffic, team, peers)
        self.arc_numbers = np.ascontiguousarray(crowds["arc"])
        self.arcs = np.empty(crowds.size, ARC)
        load = np.empty(crowds.size * traffic.game.layers, np.int64)
        state = (traffic.load, traffic.multiplier, traffic.limited, traffic.road_at.ravel())
        layers, unit = load.reshape(crowds.size, traffic.game.layers), crowd_unit(traffic)
        team.split(
            lambda part: _fetch(crowds[part], unit, *state, self.arcs[part], layers[part]),
            crowds.size,
            _ARCS_A_COPY,
        )

        mine = choices.choices.size
        self.size = int(peers.share(np.array([mine])).sum())
        self.field = Field(traffic.roads, traffic.mix, self.arcs, load)
        self._largest = _largest(choices.choices)
        self._desks = [self._desk(load)]
        order, self._drawn = np.empty((2, mine), np.uint32)
        first, keys = np.empty(BLOCKS + 2, np.int64), choices.choices["key"].copy()
        self._hand = Deal(first, order, keys, np.zeros(mine, np.bool_))
        threads, room = self._threads(mine, 1), choices.arcs.size + HEADER * choices.segments.size
        self._mail = Mail(
            np.empty((2, threads, room), np.uint32),
            np.zeros((2, threads), np.int64),
            np.empty((BLOCKS + 1) * COUNTER_STRIDE, np.int64),
            np.zeros((threads, TALLIES, BINS), np.int64),
            peers.size == 1,
        )
        self._current = 1  # how many threads' loads are

    @property
    def load(self) -> Ints:
        return self.field.load

    def sweep(self, rule: Rule, number: int) -> Swept:
        """Step every choice once, in blocks that are drawn from `number`."""
        if rule.reflection and not self.choices.extras.size:
            self.choices = self.choices._replace(extras=blank_extras(self.choices.segments.size))
        dealt = deal(self._hand, rule.blocks, rule.rest, number, self._drawn)
        threads, mail = self._threads(dealt, rule.blocks), self._mail
        self._desks += [self._desk(self.load.copy()) for _ in range(threads - len(self._desks))]
        for field, _ in self._desks[self._current : threads]:
            field.load[:] = self.load
        self._current, mail.tallies[:, ENERGY:] = threads, 0
        if mail.delivered:
            self._step(rule, (0, rule.blocks), threads)
        else:
            for block in range(rule.blocks):
                self._step(rule, (block, block + 1), threads)
                self._exchange(threads)
        tallies = mail.tallies
        if not mail.delivered:
            tallies = self.peers.share(tallies.sum(axis=0).ravel()).reshape(-1, TALLIES, BINS)
        return Swept(total(tallies, EXCESS), total(tallies, ENERGY), total(tallies, THRUST))

    def finish(self) -> None:
        traffic, layers = self.traffic, self.traffic.game.layers
        all_loads, loads = traffic.load.reshape(-1, layers), self.load.reshape(-1, layers)

        def store(part: slice) -> None:
            all_loads[self.arc_numbers[part]] = loads[part]
            if traffic.limited:
                traffic.multiplier[self.arc_numbers[part]] = self.arcs["multiplier"][part]

        self.team.split(store, self.arcs.size, _ARCS_A_COPY)
        self.traffic.refresh(self.arc_numbers)

    def _threads(self, dealt: int, blocks: int) -> int:
        arcs = dealt * self.choices.arcs.size // max(self.choices.choices.size, 1)
        busy = min(dealt // (blocks * _CHOICES_A_BLOCK), arcs // (blocks * _ARCS_A_BLOCK))
        return max(1, min(self.team.size, busy, arcs // _ARCS_A_SWEEP))

    def _desk(self, load: Ints) -> tuple[Field, Scratch]:
        segments, space = self._largest[0], empty_projection(*self._largest)
        scratch = Scratch(np.empty(segments, QUOTE), blank_extras(segments), space)
        return self.field._replace(load=load), scratch

    def _step(self, rule: Rule, blocks: tuple[int, int], threads: int) -> None:
        counters = self._mail.counters
        counters[0] = counters[
            (blocks[0] + 1) * COUNTER_STRIDE : (blocks[1] + 1) * COUNTER_STRIDE
        ] = 0

        def work(thread: int) -> None:
            (field, scratch), team = self._desks[thread], (thread, threads)
            step_blocks(self.choices, field, rule, self._hand, blocks, self._mail, team, scratch)

        self.team.run(work, threads, abort=lambda: counters.fill(2**62))

    def _exchange(self, threads: int) -> None:
        """Apply every process's changes of load from the last block."""
        changes, sizes = self._mail.changes[0], self._mail.sent[0, :threads].tolist()
        boxes = [changes[box, :sent] for box, sent in enumerate(sizes)]
        everyones = self.peers.share(np.concatenate(boxes) if threads > 1 else boxes[0])
        for field, _ in self._desks[:threads]:
            apply_changes(everyones, field.load)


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
    layers = load.shape[1]
    for position, crowd in enumerate(crowds):
        for layer in range(layers):
            load[position, layer] = all_loads[crowd.arc * layers + layer]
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
