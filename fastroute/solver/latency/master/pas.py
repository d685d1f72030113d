"""The variables of the master problem: flows on paired alternative segments (PAS).

A segment is a chain of arcs without a branch, which carries one flow. As in TAPAS, a PAS holds
segments that part at one node and meet again at another, but here it may be any small acyclic
network of them. Its flow can be rerouted without touching any other PAS.
"""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import copied, overwrite, record
from fastroute.native.threads import Team

# Nodes are numbered from 0 so that segments lead upward, to the sink, which is number `nodes`.
# Under epsilon the last node is the destination: its negative supply is the vehicles that must
# arrive, `reward` is that constraint's multiplier, and the last segment carries the surplus.
PAS = record(
    key=np.int64,  # the same in every process
    first_segment=np.int64,
    first_node=np.int64,
    first_arc=np.int64,
    fill=np.int64,  # bounds the entries of its Laplacian's factor
    segments=np.int32,
    nodes=np.int32,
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
    velocity=np.float32,  # its moves from the last momentum step on, over the vehicles
    flow=np.float64,
)
# What few runs need of a segment: costs beyond the roads', and the past for a step that reflects.
EXTRA = record(
    linear=np.float64,
    quadratic=np.float64,
    last_flow=np.float64,
    last_marginal=np.float64,  # NaN before the first step
)


class PasList(NamedTuple):
    """Many PASs in flat arrays."""

    records: Array  # PAS
    segments: Array  # of each PAS in turn, sorted by tail
    supply: Floats  # per node
    arcs: Ints  # of each segment in turn
    extras: Array  # per segment, or none

    def cut(self, sizes: Sequence[int]) -> "PasList":
        return PasList._make(array[:size] for array, size in zip(self, sizes, strict=True))


_KINDS = (PAS, SEGMENT, np.dtype(np.float64), np.dtype(np.uint32), EXTRA)
_NOTHING = (0,) * len(_KINDS)
_GRAIN = 50_000  # arcs that are worth a thread


@inlined
def part_of(whole: PasList, pas: Any, blank: Array) -> PasList:
    """Return views of one PAS's rows in `whole`. `blank` stands in if it has no extras."""
    first, last = pas.first_segment, pas.first_segment + pas.segments
    supply = whole.supply[pas.first_node : pas.first_node + pas.nodes]
    arcs = whole.arcs[pas.first_arc : pas.first_arc + pas.arcs]
    extras = whole.extras[first:last] if whole.extras.size else blank
    return PasList(whole.records, whole.segments[first:last], supply, arcs, extras)


def blank_extras(size: int) -> Array:
    extras = np.zeros(size, EXTRA)
    extras["last_marginal"] = np.nan
    return extras


class PasBuffer:
    """Lists that threads append in any order, without waiting for each other.

    What does not fit the room that was expected is set aside until `joined`.
    """

    def __init__(self, expected: Sequence[int] = _NOTHING) -> None:
        self._room = PasList._make(map(np.empty, expected, _KINDS))
        self._lock, self._aside = threading.Lock(), list[tuple[PasList, Sequence[int]]]()
        self.sizes: Sequence[int] = _NOTHING
        self._filled: Sequence[int] = _NOTHING

    def append(self, part: PasList) -> slice:
        """Copy `part`. Returns where its segments will be."""
        with self._lock:
            first = self.sizes
            last = self.sizes = [size + array.size for size, array in zip(first, part, strict=True)]
            if fits := all(size <= room.size for size, room in zip(last, self._room, strict=True)):
                self._filled = last
        if fits:
            _put(part, self._room, first)
        else:
            self._aside.append((PasList._make(map(copied, part)), first))
        return slice(first[1], last[1])

    def joined(self, team: Team) -> PasList:
        """Return all that was appended as one list."""
        if not self._aside:
            return self._room.cut(self.sizes)
        parts = [(self._room.cut(self._filled), _NOTHING), *self._aside]
        joined = PasList._make(map(np.empty, self.sizes, _KINDS))

        def copy(some: slice) -> None:
            for part, first in parts[some]:
                _put(part, joined, first)

        team.split(copy, len(parts), 1 + len(parts) * _GRAIN // (1 + joined.arcs.size))
        return joined


def _put(part: PasList, whole: PasList, first: Sequence[int]) -> None:
    """Copy each array of `part` into `whole` at its offset in `first`, and point the PASs there."""
    if part.records.size:
        for source, target, begin in zip(part, whole, first, strict=True):
            overwrite(target[begin : begin + source.size], source)
        _set_offsets(whole.records[first[0] :][: part.records.size], *first[1:4])


@kernel
def _set_offsets(records: Array, segment: int, node: int, arc: int) -> None:
    """Overwrite the offsets in `records`, for PASs that lie end to end from these positions."""
    for pas in records:
        pas.first_segment, pas.first_node, pas.first_arc = segment, node, arc
        segment, node, arc = segment + pas.segments, node + pas.nodes, arc + pas.arcs
