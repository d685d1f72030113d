"""Record arrays, which keep what a kernel reads together in one cache line."""

import numpy as np

from fastroute.native.arrays import Array


def record(**fields: type) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


def copied(array: Array) -> Array:
    """Return a copy made byte by byte, since NumPy would copy records a field at a time."""
    return array.view(np.uint8).copy().view(array.dtype) if array.dtype.names else array.copy()


def overwrite(target: Array, source: Array) -> None:
    target.view(np.uint8)[:] = source.view(np.uint8)


def aligned_table(rows: int, columns: int) -> Array:
    """Return an uninitialised float64 table that starts on a cache line."""
    buffer = np.empty(rows * columns + 8)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + rows * columns].reshape(rows, columns)
