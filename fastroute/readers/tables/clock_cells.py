"""Cells that hold a clock time or a duration, as text or as a spreadsheet's own."""

import re
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from fastroute.model.units import DAY, clock_digits, clock_time

_DATED = re.compile(r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4})[ T,]+(.+?)(?:Z|[+-]\d\d:?\d\d)?")
_DAYS = re.compile(r"(\d{1,3}) days?,? (.+)")  # as Python and pandas print a duration
_WITH_HOURS = re.compile(r"(?i)(\d{4}) ?(?:h|hrs?|hours)")
_BETWEEN = re.compile(r"(?i) ?(?:[-\u2013\u2014_]|to) ?")
_DURATION = re.compile(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:\.\d{1,9})?))?")
_LONGEST = 80  # characters


class ClockCell(NamedTuple):
    """Seconds after midnight."""

    time: float
    until: float | None = None  # if the cell is a whole span, such as 07:00-07:15
    date: str = ""


def clock_cell(cell: str) -> ClockCell | None:
    """Return the clock time or the span in a cell, or None if it has none, or may be a number."""
    if len(cell) > _LONGEST:
        return None
    if dated := _DATED.fullmatch(cell):
        time = clock_time(dated[2])
        return None if time is None else ClockCell(time, date=dated[1])
    if days := _DAYS.fullmatch(cell):
        time = clock_time(days[2])
        return None if time is None else ClockCell(int(days[1]) * DAY + time)
    if len(ends := _BETWEEN.split(cell)) == 2:
        first, last = map(_end_of_span, ends)
        if first is None or last is None:
            return None
        shares_pm = "p" in ends[1].lower() and not re.search("(?i)[ap]", ends[0])  # 4:00-5:00 pm
        return ClockCell(first + DAY / 2 if shares_pm and first + DAY / 2 < last else first, last)
    digits = _WITH_HOURS.fullmatch(cell)
    time = clock_digits(digits[1]) if digits else clock_time(cell)
    return None if time is None else ClockCell(time)


def _end_of_span(text: str) -> float | None:
    is_digits = re.fullmatch(r"\d\d\.?\d\d", text)
    return clock_digits(text) if is_digits else clock_time(text)


def day_number(text: str) -> int | None:
    """Return the number of the day that a date such as 2026-03-17 names, or None for other forms.

    In those, the day and the month may stand either way round.
    """
    with suppress(ValueError):
        return date.fromisoformat(text).toordinal()
    return None


def duration_cell(cell: str, last: float | None) -> float | None:
    """Return the seconds in a duration such as 0:02:30, or None if the cell has none.

    `last` is the seconds in a unit of the last field if there are only two, as in 2:30. Without it,
    such a cell gives None too.
    """
    days = _DAYS.fullmatch(cell)
    if not (parts := _DURATION.fullmatch(days[2] if days else cell)):
        return None
    first_two = 60.0 * int(parts[1]) + int(parts[2])
    if parts[3] is None:
        return last and last * first_two
    return (int(days[1]) * DAY if days else 0.0) + 60 * first_two + float(parts[3])
