"""A table's clock times and durations, which are no numbers until they are read here."""

import re

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.notes import Note
from fastroute.model.units import DAY, clock_digits
from fastroute.native.arrays import Floats
from fastroute.readers.tables import units
from fastroute.readers.tables.clock_cells import ClockCell, clock_cell, day_number, duration_cell
from fastroute.readers.tables.table import Table, plain_id
from fastroute.readers.tables.text import folded

ENDS = {"departure": "departure_end", "start": "end"}  # the two columns of a span
_NO_NUMBER = re.compile(r"[^\d\s.,]")
_WHOLE_HOUR = re.compile(r"(?i)(\d{1,2}) ?h")


def read_time_columns(table: Table) -> None:
    """Turn the table's durations into numbers, and set its clock times aside for `clock_times`."""
    for name in table.schema.numbers:
        is_text = name in table.columns and name not in table.exact
        if name in ENDS:
            _read_clock(table, [end for end in (name, ENDS[name]) if end in table.columns])
        elif is_text and units.kind_of(name) == "time" and name not in ENDS.values():
            _read_durations(table, name)


def clock_times(table: Table, name: str) -> Floats:
    """Return a column's clock times in seconds after midnight, with NaN in its other rows."""
    return table.numbers(f"{name} clock")


def has_spans(table: Table, first: str) -> bool:
    """Return whether a table has either column of the span that starts with `first`."""
    return not table.columns.keys().isdisjoint((first, ENDS[first]))


def set_aside(table: Table, name: str, seconds: dict[str, float]) -> None:
    """Take the cells that `seconds` lists as clock times, and leave them blank as numbers."""
    cells = table.texts(name)
    times = np.array([seconds.get(cell, np.nan) for cell in cells])
    table.computed[f"{name} clock"] = np.fmin(clock_times(table, name), times)
    table.columns[name] = ["" if cell in seconds else cell for cell in cells]
    if name in table.computed:
        table.computed[name] = np.where(np.isnan(times), table.computed[name], np.nan)


def digits_as_clock(cell: str) -> float | None:
    """Return the seconds after midnight if a number is a clock time that may have lost its zeros.

    A spreadsheet makes 15 of 0015.
    """
    return clock_digits(plain_id(cell).zfill(3) if cell.endswith(".0") else cell.zfill(3))


def _read_clock(table: Table, names: list[str]) -> None:
    """Set aside the clock times in the columns of a span."""
    distinct = {name: set(table.columns[name]) - {""} for name in names}
    found = {
        name: {
            cell: time for cell in filter(_NO_NUMBER.search, cells) if (time := clock_cell(cell))
        }
        for name, cells in distinct.items()
    }
    has_clock = any(found.values())
    for name, cells in distinct.items():
        says_clock = units.says_clock(table.called(name))
        for cell in cells - found[name].keys() if has_clock or says_clock else ():
            if hour := _WHOLE_HOUR.fullmatch(cell):  # 7h beside 7h30
                found[name][cell] = ClockCell(3600.0 * int(hour[1]))
            elif says_clock and (time_of_day := digits_as_clock(cell)) is not None:
                found[name][cell] = ClockCell(time_of_day)
        for cell in table.columns[name] if says_clock or ":" in "".join(cells) else ():
            if cell and cell not in found[name] and (says_clock or ":" in cell):
                raise table.error(cell, name, "it must be a clock time, such as 07:10 or 7:10 pm")
    _require_one_day(table, found)
    for name, times in found.items():
        if until := {cell: time.until for cell, time in times.items() if time.until is not None}:
            if name not in ENDS or table.has(ENDS[name]):
                raise table.error(min(until), name, "it must be one time, beside the other column")
            ends = [until.get(cell, np.nan) for cell in table.columns[name]]
            table.computed[f"{ENDS[name]} clock"] = np.array(ends)
        if times:
            set_aside(table, name, {cell: time.time for cell, time in times.items()})


def _require_one_day(table: Table, found: dict[str, dict[str, ClockCell]]) -> None:
    """Refuse dates that are more than a day apart, since only the time of day is read."""
    dated = [
        (time, cell, name) for name in found for cell, time in found[name].items() if time.date
    ]
    if len({time.date for time, _, _ in dated}) < 2:
        return
    moments = []
    for time, cell, name in sorted(dated, key=lambda item: item[1:]):
        if (day := day_number(time.date)) is None:
            raise table.error(cell, name, "where the dates differ, write them as 2026-03-17")
        moments.append((day * DAY + time.time, cell, name))
    if max(moments)[0] - min(moments)[0] > DAY:
        why = f"that is over a day after {min(moments)[1]}, and a run has a clock but no calendar"
        raise table.error(*max(moments)[1:], why)


def _read_durations(table: Table, name: str) -> None:
    """Give cells such as 0:02:30 as minutes, in the form of any other cell with a unit."""
    cells, heading = table.columns[name], table.called(name)
    if ":" not in "".join(cells):
        return
    last = 1.0 if "m:ss" in folded(heading) else None
    last = last or (60.0 if "h:mm" in folded(heading) or name == "duration" else None)
    minutes = {}
    for cell in (cell for cell in dict.fromkeys(cells) if ":" in cell):
        if (seconds := duration_cell(cell, last)) is None:
            raise _no_duration(table, cell, name)
        minutes[cell] = f"{seconds / 60:.17f} min"
    table.columns[name] = [minutes.get(cell, cell) for cell in cells]
    text = f"read {heading} in {table.file} as durations, such as {next(iter(minutes))}"
    table.notes.append(Note("read_durations", text, file=table.file, column=heading))


def _no_duration(table: Table, cell: str, name: str) -> InputError:
    why = "it must be a number, or a duration such as 0:02:30"
    if duration_cell(cell, 1.0) is not None:
        fix = f"write all three, as in 0:02:30, or head the column `{name} (mm:ss)` or `(hh:mm)`"
        why = f"that may be hours and minutes, or minutes and seconds; {fix}"
    return table.error(cell, name, why)
