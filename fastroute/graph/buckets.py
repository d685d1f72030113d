"""A bucket queue of vertices, for label-correcting searches.

Buckets grow with the cost, as floats do, so that no overload or price can outrun them. The queue is
an array of places: the vertices and then each bucket's head, in circular lists.
"""

import numpy as np

from fastroute.native.arrays import Array, Floats, Index
from fastroute.native.intrinsics import float_bits
from fastroute.native.jit import inlined
from fastroute.native.records import record

_FINENESS = 5  # bits: a bucket is about 2% wide
_OCTAVES = (3, 29)  # below and above the typical cost of an edge
BUCKETS = sum(_OCTAVES) << _FINENESS
_IDLE = BUCKETS  # the bucket of a vertex that is not queued
_PLACE = record(before=np.uint32, after=np.uint32, bucket=np.uint32)


def empty_queue(vertices: int) -> Array:
    queue = np.full(vertices + BUCKETS, _IDLE, _PLACE)
    queue["before"] = queue["after"] = np.arange(queue.size)
    return queue


def lowest_bucket(edge_costs: Floats) -> int:
    """Return the float bits of the cost at which the first bucket begins, for edges like these."""
    sample = edge_costs[:: 1 + edge_costs.size // 64]
    sample = np.sort(sample[(sample > 0) & (sample < np.inf)])
    first = (sample[sample.size // 2] if sample.size else 1.0) / 2 ** _OCTAVES[0]
    return int(np.float64(first).view(np.int64))


@inlined
def bucket_of(cost: float, lowest: int, current: int) -> int:
    """Return the bucket for a cost, or the `current` one if that is later."""
    return min(max((float_bits(cost) - lowest) >> (52 - _FINENESS), current), BUCKETS - 1)


@inlined
def has_any(queue: Array, bucket: int) -> bool:
    """Return whether a vertex is in this bucket."""
    head = np.uint32(queue.size - BUCKETS + bucket)
    return queue[head].after != head


@inlined
def dequeue(queue: Array, bucket: int) -> Index:
    """Take the first vertex out of a bucket that has any, and return it."""
    vertex = queue[np.uint32(queue.size - BUCKETS + bucket)].after
    _unlink(queue, vertex)
    queue[vertex].bucket = _IDLE
    return vertex


@inlined
def enqueue(queue: Array, vertex: Index, bucket: int) -> None:
    """Move a vertex to the end of this bucket, unless it is in it or in an earlier one."""
    place = queue[vertex]
    if bucket < place.bucket:
        if place.bucket != _IDLE:
            _unlink(queue, vertex)
        head = np.uint32(queue.size - BUCKETS + bucket)
        place.before, place.after, place.bucket = queue[head].before, head, bucket
        queue[place.before].after = queue[head].before = vertex


@inlined
def _unlink(queue: Array, vertex: Index) -> None:
    """Take a vertex out of its bucket's circular list."""
    place = queue[vertex]
    queue[place.before].after, queue[place.after].before = place.after, place.before
