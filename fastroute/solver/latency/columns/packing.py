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
    """Where rounds are short, packing would take a tenth of their time."""
    return sets._replace(entries=copied(sets.entries)) if work.again else pack(work.lowered, sets)


def unpack(sets: StoredSets, buffer: EntryBuffer) -> WorkingSets:
    """Valid until `buffer` is used again, and not to be overwritten."""
    if isinstance(sets, WorkingSets):
        return sets
    entries = buffer.entries(sets.arcs.size)[: sets.arcs.size]
    _unpack(sets.arcs, sets.places, sets.values, sets.edge_bits, np.zeros(2 * _PLACES), entries)
    return WorkingSets(sets.start, entries)


@kernel
def _pack(
    entries: Array, edge_bits: int, recent: Floats, arcs: Ints, places: Ints, values: Floats
) -> int:
    """Overwrite the last three. Returns the number of values, after which one more is written."""
    size = unsigned(0)
    for position, entry in enumerate(entries):
        mixed = unsigned(float_bits(entry.vehicles)) * unsigned(0x9E3779B97F4A7C15)
        place = mixed >> unsigned(64 - _PLACE_BITS)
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
    used = unsigned(0)
    for position, entry in enumerate(entries):
        place, arc = unsigned(places[position]), arcs[position]
        recent[place ^ unsigned(_PLACES)] = values[used]  # beyond the table unless it is new
        entry.vehicles = recent[place & unsigned(_PLACES - 1)]
        entry.step, entry.edge = arc >> edge_bits, arc & (1 << edge_bits) - 1
        used += place >> unsigned(_PLACE_BITS)
