"""The quick way to read a table that holds nothing but plainly written numbers.

It gives what the careful reader would, or None, and then that reader takes over.
"""

import io
import re
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from itertools import islice
from typing import Any

import numpy as np

from fastroute.native.arrays import Array
from fastroute.readers.tables.numbers import decimal_mark

_ID_LIMIT = 10**18  # a longer id is text
_WORTH_ARROW = 3_000_000  # bytes, below which pyarrow takes longer to import than it saves
_SIGNS = b"0123456789.eE+-\n"
_BLOCK = 1 << 17  # bytes that are checked at a time, and stay in the cache
_WITH_POINT = re.compile(rb"[0-9]+\.[0-9eE+-]*")
_VOTES = 1000  # cells with a point, of which one must show that it is decimal


def parse_rows(
    text: bytes, delimiter: str, kinds: Sequence[type], start: int = 0
) -> list[Array] | None:
    """Return a column of `int` or `float` for each of `kinds`, or None if any cell is unusual.

    The rows are the lines of `text` from the position `start`.
    """
    end = len(text)
    while text.endswith(b"\n", start, end):
        end -= 1
    rows = memoryview(text)[start:end]
    if not (_is_plain(rows, delimiter.encode()) and _points_are_decimal(text, start)):
        return None
    parse = _by_arrow if len(rows) >= _WORTH_ARROW and find_spec("pyarrow") else _by_numpy
    try:
        parsed = parse(rows, delimiter, kinds)
    except (ValueError, ImportError, Warning):
        return None
    columns = [as_kind(column, kind) for column, kind in zip(parsed, kinds, strict=True)]
    usable = [column for column in columns if column is not None]
    return usable if len(usable) == len(kinds) else None


def as_kind(column: Any, kind: type) -> Array | None:
    """Return an array or Series as int64 ids or as floats without a blank, or None if it is not."""
    dtype = getattr(column, "dtype", None)
    if not isinstance(dtype, np.dtype) or isinstance(getattr(column, "mask", None), np.ndarray):
        return None
    values = np.asarray(column)
    if values.ndim != 1 or not values.size:
        return None
    if kind is int:
        are_ids = dtype.kind in "iu" and -_ID_LIMIT < values.min() <= values.max() < _ID_LIMIT
        return np.ascontiguousarray(values, np.int64) if are_ids else None
    are_numbers = dtype.kind in "iuf" and not np.isnan(values).any()
    return np.ascontiguousarray(values, np.float64) if are_numbers else None


def from_arrow(column: Any) -> Array:
    """Return a chunked Arrow column of numbers as an array; `to_numpy` would import pandas."""
    return np.concatenate([np.from_dlpack(chunk) for chunk in column.chunks])


def _is_plain(rows: memoryview, delimiter: bytes) -> bool:
    """Return whether every cell is made of a number's signs, and starts with a digit that counts.

    So none is blank or signed, and none is an id such as 007.
    """
    for start in range(0, len(rows) + 1, _BLOCK):
        # A block overlaps its neighbours by a byte. Line ends stand in where it has none.
        before = rows[start - 1 : start] if start else b"\n"
        block = b"".join((before, rows[start : start + _BLOCK + 1], b"\n\n"))[: _BLOCK + 2]
        signs = np.frombuffer(block, np.uint8)
        is_digit = (signs >= ord("0")) & (signs <= ord("9"))
        starts_cell = (signs[:-2] == ord("\n")) | (signs[:-2] == ord(delimiter))
        starts_badly = ~is_digit[1:-1] | ((signs[1:-1] == ord("0")) & is_digit[2:])
        if block.translate(None, _SIGNS + delimiter) or (starts_cell & starts_badly).any():
            return False
    return True


def _points_are_decimal(text: bytes, start: int) -> bool:
    """Return whether there is no point, or a cell shows that points do not group thousands."""
    if (first := text.find(b".", start)) < 0:
        return True
    cells = islice(_WITH_POINT.finditer(text, text.rfind(b"\n", 0, first) + 1), _VOTES)
    return decimal_mark(cell[0].decode() for cell in cells) == "."


def _by_numpy(rows: memoryview, delimiter: str, kinds: Sequence[type]) -> list[Array]:
    dtype = [(str(at), kind) for at, kind in enumerate(kinds)]
    # Before NumPy 2.3, a fraction in a column of ints gives only a warning.
    with warnings.catch_warnings(action="error"):
        table = np.loadtxt(io.BytesIO(rows), dtype, delimiter=delimiter, comments=None, ndmin=1)
    return [table[name] for name, _ in dtype]


def _by_arrow(rows: memoryview, delimiter: str, kinds: Sequence[type]) -> list[Array]:
    from pyarrow import BufferReader, csv

    types = {str(at): np.dtype(kind).name for at, kind in enumerate(kinds)}
    table = csv.read_csv(
        BufferReader(rows),
        csv.ReadOptions(column_names=list(types)),
        csv.ParseOptions(delimiter=delimiter),
        csv.ConvertOptions(column_types=types, null_values=[]),
    )
    return list(map(from_arrow, table.columns))
