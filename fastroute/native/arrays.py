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
