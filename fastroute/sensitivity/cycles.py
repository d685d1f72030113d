"""The fundamental cycles of the bushes in use: the ways in which flow can shift.

A commodity's heaviest arc out of each vertex forms a tree. Any other arc in use closes a cycle with
it, of two segments from the arc's tail to where they meet again.
"""

from typing import NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Ints, offsets
from fastroute.native.jit import kernel
from fastroute.solution.flows import Flows


class Cycles(NamedTuple):
    commodity: Ints
    start: Ints  # per cycle, offsets into the rest
    entry: Ints  # of the flows
    sign: Array  # 1 on one segment, and -1 on the other


class _HeaviestArcs(NamedTuple):
    """The tree of each commodity's heaviest arcs. Both arrays hold an entry of the flows.

    For each entry, `beside` is the tree's arc out of its tail, and `onward` that out of its head.
    """

    beside: Ints
    onward: Ints  # at the destination, the end of the commodity's list


def distinct_cycles(graph: Graph, flows: Flows, kind: Ints) -> Cycles:
    """Return the fundamental cycles of flows that are in the order driven.

    `kind` labels each commodity. A cycle that several of one kind have is listed only once.
    """
    tree = _HeaviestArcs(*np.empty((2, flows.link.size), np.int64))
    _span(graph, flows, np.full(graph.vertices, -1), tree)
    chords = np.flatnonzero((tree.beside != np.arange(flows.link.size)) & (flows.vehicles > 0))
    commodity = np.searchsorted(flows.start, chords, side="right") - 1

    # Zobrist hashing: a cycle is known by the signed sum of a random number for each arc.
    shape = int(flows.step.max(initial=0)) + 1, graph.link.size
    numbers = np.random.default_rng(0).integers(2**63, size=shape)
    hashes, lengths = np.zeros((2, chords.size), np.int64)
    _hash(flows, tree, chords, numbers, hashes, lengths)
    chosen = np.sort(np.unique(abs(hashes) ^ kind[commodity], return_index=True)[1])
    start = offsets(lengths[chosen])
    cycles = Cycles(commodity[chosen], start, *(np.empty(start[-1], t) for t in ("i8", "i1")))
    _trace(tree, chords[chosen], cycles)
    return cycles


@kernel
def _span(graph: Graph, flows: Flows, heaviest: Ints, tree: _HeaviestArcs) -> None:
    """Overwrite `tree` with the heaviest arc out of each vertex, for every commodity.

    `heaviest` is scratch, with an entry per vertex. It is never cleared: a value below the
    commodity's first entry is left from an earlier one.
    """
    for commodity in range(flows.start.size - 1):
        begin, end = flows.start[commodity], flows.start[commodity + 1]
        for entry in range(begin, end):
            tail = graph.tail[graph.edge[flows.link[entry]]]
            if heaviest[tail] < begin or flows.vehicles[entry] > flows.vehicles[heaviest[tail]]:
                heaviest[tail] = entry
        for entry in range(begin, end):
            edge = graph.edge[flows.link[entry]]
            tree.beside[entry], onward = heaviest[graph.tail[edge]], heaviest[graph.head[edge]]
            tree.onward[entry] = onward if onward >= begin else end


@kernel
def _hash(
    flows: Flows, tree: _HeaviestArcs, chords: Ints, numbers: Ints, hashes: Ints, lengths: Ints
) -> None:
    """Add to `hashes` the signed sum of `numbers` round each chord's cycle, and count its arcs.

    Both segments are followed down the tree until they meet. Of two entries the earlier is
    upstream, so moving that one on never passes the meeting point.
    """
    for cycle, one in enumerate(chords):
        other = tree.beside[one]
        while one != other:
            if one < other:
                hashes[cycle] += numbers[flows.step[one], flows.link[one]]
                one = tree.onward[one]
            else:
                hashes[cycle] -= numbers[flows.step[other], flows.link[other]]
                other = tree.onward[other]
            lengths[cycle] += 1


@kernel
def _trace(tree: _HeaviestArcs, chords: Ints, cycles: Cycles) -> None:
    """Overwrite the entries and signs of `cycles`, walking each chord's cycle as `_hash` does."""
    for cycle, one in enumerate(chords):
        other = tree.beside[one]
        for place in range(cycles.start[cycle], cycles.start[cycle + 1]):
            if one < other:
                cycles.entry[place], cycles.sign[place], one = one, 1, tree.onward[one]
            else:
                cycles.entry[place], cycles.sign[place], other = other, -1, tree.onward[other]
