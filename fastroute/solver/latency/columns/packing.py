"""Working sets compressed between rounds, to about a third of their memory.

A flow runs along many arcs, so most entries repeat the vehicles of a recent one. Packing and
unpacking keep the same small table of recent values, and an entry names its place there.
"""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import float_bits, unsigned
from fastroute.native.jit import kernel
from fastroute.native.records import copied
from fastroute.problem.lowered import Lowered
from fastroute.solver.latency.columns.tasks import Workload
from fastroute.solver.latency.columns.working_sets import EntryBuffer, WorkingSets

_PLACE_BITS = 7
_PLACES = 1 << _PLACE_BITS


class PackedSets(NamedTuple):
    start: Ints
    arcs: Ints  # uint32: the step, then the edge in the last `edge_bits`
    places: Ints  # uint8, with _PLACES added if the next of `values` goes there first
    values: Floats
    edge_bits: int


StoredSets = PackedSets | WorkingSets


def pack(lowered: Lowered, sets: WorkingSets) -> PackedSets:
    size, bits = sets.entries.size, lowered.graph.link.size.bit_length()
    arcs, places, values = np.empty(size, np.uint32), np.empty(size, np.uint8), np.empty(size + 1)
    values = values[: 1 + _pack(sets.entries, bits, np.zeros(_PLACES), arcs, places, values)]
    return PackedSets(sets.start, arcs, places, values.copy(), bits)


def stored(work: Workload, sets: WorkingSets) -> StoredSets:
    """Return a copy of `sets` to keep between rounds, packed unless the game is solved again.

    Such solves have short rounds, of which packing would take a tenth.
    """
    return sets._replace(entries=copied(sets.entries)) if work.again else pack(work.lowered, sets)


def unpack(sets: StoredSets, buffer: EntryBuffer) -> WorkingSets:
    """Return stored sets as entries, for reading only and until `buffer` is used again."""
    if isinstance(sets, WorkingSets):
        return sets
    entries = buffer.entries(sets.arcs.size)[: sets.arcs.size]
    _unpack(sets.arcs, sets.places, sets.values, sets.edge_bits, np.zeros(2 * _PLACES), entries)
    return WorkingSets(sets.start, entries)


@kernel
def _pack(
    entries: Array, edge_bits: int, recent: Floats, arcs: Ints, places: Ints, values: Floats
) -> int:
    """Overwrite `arcs`, `places` and `values` with the packed entries. Return how many values.

    `recent` is the hash table of recent values, which starts as zeros and is overwritten. A zero
    follows the last value, since `_unpack` reads one ahead.
    """
    size = unsigned(0)
    for position, entry in enumerate(entries):
        mixed = unsigned(float_bits(entry.vehicles)) * unsigned(0x9E3779B97F4A7C15)
        place = mixed >> unsigned(64 - _PLACE_BITS)
        # Branch-free: the value is always written, and counts only if it is new.
        new = unsigned(recent[place] != entry.vehicles)
        recent[place] = values[size] = entry.vehicles
        arcs[position] = entry.step << edge_bits | entry.edge
        places[position], size = place + new * unsigned(_PLACES), size + new
    values[size] = 0.0
    return size


@kernel
def _unpack(
    arcs: Ints, places: Ints, values: Floats, edge_bits: int, recent: Floats, entries: Array
) -> None:
    """Overwrite `entries` with what `_pack` was given, and `recent`, which starts as zeros."""
    used = unsigned(0)
    for position, entry in enumerate(entries):
        place, arc = unsigned(places[position]), arcs[position]
        # Branch-free: the next value lands in the unread half of `recent` unless it is new.
        recent[place ^ unsigned(_PLACES)] = values[used]
        entry.vehicles = recent[place & unsigned(_PLACES - 1)]
        entry.step, entry.edge = arc >> edge_bits, arc & (1 << edge_bits) - 1
        used += place >> unsigned(_PLACE_BITS)
