"""Array types, and the offsets by which one flat array holds many lists."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Array = NDArray[Any]
Index = int | np.integer[Any]


def offsets(counts: ArrayLike) -> Ints:
    """Return where each list starts, and where the last one ends, given their lengths."""
    counts = np.asarray(counts)
    start = np.zeros(counts.size + 1, np.int64)
    np.cumsum(counts, out=start[1:])
    return start


def owners(start: Ints) -> Ints:
    """Return for each item the number of the list that holds it, given the lists' offsets."""
    return np.repeat(np.arange(start.size - 1), np.diff(start))


def sums(owner: Ints, values: Floats, size: int = 0) -> Floats:
    """Return the total of each owner's values, for at least `size` owners."""
    return np.bincount(owner, values, size).astype(np.float64, copy=False)


def select(start: Ints, lists: Ints) -> tuple[Ints, Ints]:
    """Return the offsets of the chosen lists laid end to end, and each item's old position."""
    counts = start[lists + 1] - start[lists]
    chosen = offsets(counts)
    return chosen, np.repeat(start[lists] - chosen[:-1], counts) + np.arange(chosen[-1])


def ranks(keys: Ints) -> tuple[Ints, Ints]:
    """Return the distinct keys and each key's rank among them. Keys must not be negative.

    That is `np.unique(keys, return_inverse=True)`, without a sort if they are in order or dense.
    """
    if (keys[1:] > keys[:-1]).all():
        return keys, np.arange(keys.size)
    if keys.max() > 4 * keys.size:
        return np.unique(keys, return_inverse=True)
    is_present = np.zeros(keys.max() + 1, np.bool_)
    is_present[keys] = True
    distinct, rank = np.flatnonzero(is_present), np.empty(is_present.size, np.int64)
    rank[distinct] = np.arange(distinct.size)
    return distinct, rank[keys]


def representatives(rank: Ints, size: int) -> Ints:
    """Return for each of `size` ranks the position of an item that has it."""
    position = np.empty(size, np.int64)
    position[rank] = np.arange(rank.size)
    return position
