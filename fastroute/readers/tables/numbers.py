"""Numbers as people write them: with a decimal point or comma, and with grouped thousands."""

import math
import re
from collections.abc import Iterable

import numpy as np

from fastroute.native.arrays import Floats
from fastroute.readers.tables.text import folded

_BLANKS = {"", "na", "n/a", "null", "none", "<na>"}
_TOTALS = {"total", "totals", "sum", "grand total", "row total", "column total"}
_CLEAR_LEAD = 100
_SPACING = "[ '\u2019\u00a0\u202f\u2009]"
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:(?:[{other}]|{_SPACING})\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def is_total(cell: str) -> bool:
    """Return whether a label, such as "Total", heads a row or a column of sums."""
    return cell.lower().rstrip(":") in _TOTALS


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def is_missing(cell: str) -> bool:
    """Return whether a cell is blank, or holds the NaN that some formats write for a blank."""
    return is_blank(cell) or cell.lower() == "nan"


def parse_number(cell: str, mark: str = ".") -> float | None:
    """Return the value of `cell` with `mark` as decimal mark: NaN if blank, None if no number."""
    cell = folded(cell)
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^-\d{mark}]", "", cell)
    if "_" in cell or (mark == "," and "." in cell):
        return None
    try:
        return float(cell.replace(mark, "."))
    except ValueError:
        return math.nan if is_blank(cell) else None


def plain_numbers(cells: list[str]) -> Floats | None:
    """Return what `parse_number` makes of each cell, but sooner, or None unless all are plain."""
    try:
        values = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None
    return None if "_" in "".join(cells) or np.isnan(values).any() else values


def is_ambiguous(cell: str) -> bool:
    """Return whether the point or comma in `cell` could as well group thousands, as in 1.234."""
    return bool(_EITHER_WAY.fullmatch(folded(cell)))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark, "." or ",", that the cells use, or None if no cell shows it.

    Each cell that is a number with only one of the marks votes for it, until one has a clear lead.
    """
    votes = {".": 0, ",": 0}
    for cell in map(folded, cells):
        if abs(votes["."] - votes[","]) >= _CLEAR_LEAD:
            break
        if "." in cell or "," in cell:
            fits = [mark for mark in votes if parse_number(cell, mark) is not None]
            if len(fits) == 1:
                votes[fits[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
