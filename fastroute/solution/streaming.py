"""Long lists in blocks, so that tables can stream."""

from itertools import pairwise

import numpy as np

from fastroute.native.arrays import Array, Ints

BLOCK = 100_000  # rows that a table holds in memory at a time


def blocks(start: Ints, rows_an_item: float = 1.0) -> list[Ints]:
    """Return the numbers of the lists with these offsets, in groups of about BLOCK rows."""
    size = max(int(BLOCK / rows_an_item), 1)
    cuts = np.searchsorted(start, np.arange(size, start[-1], size))
    edges = np.unique([0, *cuts, start.size - 1])
    return [np.arange(first, last) for first, last in pairwise(edges)] or [edges[:0]]


def only(groups: list[Ints], wanted: Array | None) -> list[Ints]:
    """Return the groups without the numbers that the mask leaves out. At least one remains."""
    groups = [group if wanted is None else group[wanted[group]] for group in groups]
    return [group for group in groups if group.size] or groups[:1]
