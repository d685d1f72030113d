"""Checked columns of numbers and of ids."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fastroute.base.checks import refuse_unknown
from fastroute.base.errors import InputError, Source
from fastroute.native.arrays import Array, Floats, Ints

_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def numbers(values: Any, name: str, size: int, source: Source, *, signed: bool = False) -> Floats:
    """Return one finite float for each of `size` rows, or raise InputError.

    Negative values are refused unless `signed`. A scalar stands for every row.
    """
    column = floats(values, name, size, source)
    refuse(~np.isfinite(column), column, name, source, "it must be a finite number")
    if not signed:
        refuse(column < 0, column, name, source, "it cannot be negative")
    return column


def floats(values: Any, name: str, size: int, source: Source) -> Floats:
    """Return one float for each of `size` rows, unchecked. A scalar stands for every row."""
    try:
        column = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{source.name}: {name} must hold numbers ({error})") from None
    if column.shape not in ((), (size,)):
        raise InputError(f"{source.name}: {name} has shape {column.shape}, not ({size},)")
    return column if column.ndim else np.full(size, column)


def entries(values: Any, name: str, size: int, source: Source) -> list[Any]:
    """Return the values as a list: one for each row, or a single one that stands for all."""
    is_single = isinstance(values, str) or not isinstance(values, Iterable)
    given = [values] if is_single else list(values)
    if len(given) not in (1, size):
        raise InputError(f"{source.name}: {name} has {len(given)} entries, not {size}")
    return given


def texts(values: Any, name: str, size: int, source: Source) -> Array:
    """Return one string for each row. A single text stands for every row, and None is empty."""
    given = entries(values, name, size, source)
    column = np.array(["" if text is None else str(text) for text in given], object)
    return np.broadcast_to(column, size).copy()


def as_columns(
    table: Any, name: str, required: tuple[str, ...], optional: tuple[str, ...]
) -> dict[str, Any]:
    """Return the columns of a DataFrame, a dict of columns or a list of dicts, by name.

    It raises InputError if a `required` column is missing, or if one is unknown.
    """
    if isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        keys = dict.fromkeys(key for row in table for key in row) or required
        table = {key: [row.get(key) for row in table] for key in keys}
    if not (isinstance(table, Mapping) or hasattr(table, "columns")):
        raise InputError(f"{name} must be a table; fastroute.read takes files")
    refuse_unknown(table, required + optional, f"column of {name}")
    for column in required:
        if column not in table:
            raise InputError(f"{name}: the column {column} is missing")
    return {column: table[column] for column in table}


def refuse(bad: Array, column: Array, name: str, source: Source, why: str) -> None:
    """Raise InputError if any row is `bad`, naming the first such row, its value and `why`."""
    rows = np.flatnonzero(bad)
    if rows.size:
        others = f" ({rows.size - 1:,} more like it)" if rows.size > 1 else ""
        raise InputError(f"{source.at(rows[0])}: {name} is {column[rows[0]]}; {why}{others}")


def ids(values: Any) -> Array:
    """Return ids as int64 if all are plainly written whole numbers, and else as text.

    7, 7.0 and "7" are the same id.
    """
    if hasattr(values, "dtype"):
        values = np.atleast_1d(values)
        if values.dtype.kind == "i" and values.ndim == 1:
            return values.astype(np.int64)
        values = values.tolist()
    elif isinstance(values, str | int | float):
        values = [values]
    elif not isinstance(values, Iterable):
        raise InputError(f"ids must be whole numbers or text, not {values!r}")
    texts = [str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in values]
    if all(map(_WHOLE_NUMBER.fullmatch, set(texts))):
        return np.array(list(map(int, texts)), dtype=np.int64)
    return np.array(texts, dtype=object)


def positions(known: Array, wanted: Array) -> Ints:
    """Return the first position of each wanted id among the known ones, or -1 if it has none."""
    if known.dtype.kind == wanted.dtype.kind == "i" and known.size:
        if known.min() >= 0 and known.max() < wanted.size:  # a table is quicker than a search
            table = np.full(known.max() + 2, -1)  # its last entry is for all that are out of range
            table[known[::-1]] = np.arange(known.size)[::-1]
            return table[wanted.clip(-1, table.size - 1)]
        order = np.argsort(known, kind="stable")
        nearest = order[np.searchsorted(known[order], wanted).clip(max=known.size - 1)]
        return np.where(known[nearest] == wanted, nearest, -1)
    index = dict(zip(map(str, known[::-1].tolist()), reversed(range(known.size)), strict=True))
    return np.array([index.get(str(key), -1) for key in wanted.tolist()], dtype=np.int64)


def repeats(column: Array) -> Array:
    """Return for each row whether an earlier row has the same id."""
    return positions(column, column) != np.arange(column.size)
