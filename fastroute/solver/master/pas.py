"""What I-FoRB steps: small flow polytopes that are independent but for the loads they share.

A chain of arcs without a branch carries one flow: a segment. Segments meet at junctions, and a
choice is a set of them among which some vehicles can be rerouted without touching any other.
"""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import kernel
from fastroute.native.records import copied, overwrite, record
from fastroute.native.threads import Team

# Junctions are numbered from 0 so that segments lead upward, to the sink, number `junctions`.
# Under epsilon the last junction is the destination: its negative supply is the vehicles that must
# arrive, `reward` is that constraint's multiplier, and the last segment carries the surplus.
CHOICE = record(
    key=np.int64,  # the same in every process
    first_segment=np.int64,
    first_junction=np.int64,
    first_arc=np.int64,
    span=np.int64,  # bounds the entries of the projector's factor
    segments=np.int32,
    junctions=np.int32,
    arcs=np.int32,
    vehicle_class=np.int32,
    vehicles=np.float64,
    share=np.float64,  # times the class's pce
    quantum=np.float64,
    reward=np.float64,
    metric=np.float64,  # the part of the metric that does not come from latencies
    excess=np.float64,
)
SEGMENT = record(
    tail=np.uint32,
    head=np.uint32,
    arcs=np.uint32,
    drift=np.float32,  # its moves since it last coasted, that one included, over the vehicles
    flow=np.float64,
)
# What few games need of a segment: costs beyond the roads', and the past for a step that reflects.
EXTRA = record(
    linear=np.float64,
    quadratic=np.float64,
    last_flow=np.float64,
    last_marginal=np.float64,  # NaN before the first step
)


class Choices(NamedTuple):
    choices: Array
    segments: Array  # of each choice, sorted by tail
    supply: Floats  # per junction
    arcs: Ints  # of each segment in turn
    extras: Array  # per segment, or none


_KINDS = (CHOICE, SEGMENT, np.dtype(np.float64), np.dtype(np.uint32), EXTRA)
_NOTHING = (0,) * len(_KINDS)
_GRAIN = 50_000  # arcs that are worth a thread


def blank_extras(size: int) -> Array:
    extras = np.zeros(size, EXTRA)
    extras["last_marginal"] = np.nan
    return extras


def cut_choices(choices: Choices, sizes: Sequence[int]) -> Choices:
    return Choices._make(array[:size] for array, size in zip(choices, sizes, strict=True))


class Shelf:
    """Choices that threads put end to end, in any order, without waiting for each other.

    What does not fit the room that was expected is kept aside until `joined`.
    """

    def __init__(self, expected: Sequence[int] = _NOTHING) -> None:
        self._room = Choices._make(map(np.empty, expected, _KINDS))
        self._lock, self._aside = threading.Lock(), list[tuple[Choices, Sequence[int]]]()
        self.sizes: Sequence[int] = _NOTHING
        self._filled: Sequence[int] = _NOTHING

    def add(self, part: Choices) -> slice:
        """Copy `part`. Returns where its segments will be."""
        with self._lock:
            first = self.sizes
            last = self.sizes = [size + array.size for size, array in zip(first, part, strict=True)]
            if fits := all(
                size <= array.size for size, array in zip(last, self._room, strict=True)
            ):
                self._filled = last
        if fits:
            _put(part, self._room, first)
        else:
            self._aside.append((Choices._make(map(copied, part)), first))
        return slice(first[1], last[1])

    def joined(self, team: Team) -> Choices:
        if not self._aside:
            return cut_choices(self._room, self.sizes)
        parts = [(cut_choices(self._room, self._filled), _NOTHING), *self._aside]
        joined = Choices._make(map(np.empty, self.sizes, _KINDS))

        def copy(some: slice) -> None:
            for part, first in parts[some]:
                _put(part, joined, first)

        team.split(copy, len(parts), 1 + len(parts) * _GRAIN // (1 + joined.arcs.size))
        return joined


def _put(part: Choices, whole: Choices, first: Sequence[int]) -> None:
    if part.choices.size:
        for source, target, begin in zip(part, whole, first, strict=True):
            overwrite(target[begin : begin + source.size], source)
        _place(whole.choices[first[0] :][: part.choices.size], (first[1], first[2], first[3]))


@kernel
def _place(choices: Array, first: tuple[int, int, int]) -> None:
    segment, junction, arc = first
    for choice in choices:
        choice.first_segment, choice.first_junction, choice.first_arc = segment, junction, arc
        segment += choice.segments
        junction += choice.junctions
        arc += choice.arcs
