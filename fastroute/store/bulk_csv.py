"""The quick way to write rows of numbers as CSV. Its text is just what `repr` gives."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from fastroute.native.arrays import Array

_WORTH_ARROW = 200_000  # cells, below which pyarrow takes longer to import than it saves
_SAME_NOTATION = 1e-4, 1e10  # outside this range, Arrow and Python write exponents differently


def is_worthwhile(columns: Sequence[Array]) -> bool:
    """Return whether these columns are many numbers and nothing else, and pyarrow is there."""
    are_numbers = all(column.dtype.kind in "iuf" for column in columns)
    is_large = sum(column.size for column in columns) >= _WORTH_ARROW
    return are_numbers and is_large and find_spec("pyarrow") is not None


def lines(columns: Sequence[Array]) -> memoryview:
    """Return the rows as ASCII text, with a blank for NaN. It mostly runs without the GIL."""
    from pyarrow import compute

    comma, newline, nothing = _strings([",", "\n", ""])
    *first, last = (_floats(c) if c.dtype.kind == "f" else _cast(c) for c in columns)
    last = compute.binary_join_element_wise(last, nothing, newline)
    rows = compute.binary_join_element_wise(*first, last, comma)
    _, offsets, text = rows.buffers()
    return memoryview(text)[: np.frombuffer(offsets, np.int32)[len(rows)]]


def _floats(column: Array) -> Any:
    from pyarrow import compute

    values = column.astype(np.float64, copy=False)
    is_usual = (values == 0) | (
        (abs(values) >= _SAME_NOTATION[0]) & (abs(values) < _SAME_NOTATION[1])
    )
    texts = _cast(values)
    if (is_whole := is_usual & (values == np.floor(values))).any():
        ending = _strings(["", ".0"]).take(_arrow(is_whole.view(np.uint8)))
        texts = compute.binary_join_element_wise(texts, ending, _strings([""])[0])
    if not is_usual.all():
        others = [repr(value) if value == value else "" for value in values[~is_usual].tolist()]
        mask = _arrow((~is_usual).view(np.uint8)).cast("bool")
        texts = compute.replace_with_mask(texts, mask, _strings(others))
    return texts


def _cast(column: Array) -> Any:
    return _arrow(column).cast("string")


# Arrays are made from their buffers, since `pyarrow.array` would import pandas.


def _arrow(column: Array) -> Any:
    import pyarrow

    kind, values = pyarrow.from_numpy_dtype(column.dtype), np.ascontiguousarray(column)
    return pyarrow.Array.from_buffers(kind, column.size, [None, pyarrow.py_buffer(values)])


def _strings(texts: list[str]) -> Any:
    import pyarrow

    offsets = np.cumsum([0, *map(len, texts)], dtype=np.int32)
    buffers = map(pyarrow.py_buffer, (offsets, "".join(texts).encode()))
    return pyarrow.StringArray.from_buffers(len(texts), *buffers)
