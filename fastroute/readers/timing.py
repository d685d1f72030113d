"""The times, spans and rates of every table, in the unit of a run and from its start."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastroute.base.notes import Note, warning
from fastroute.model.network import Network
from fastroute.model.options import Options, capacity_hours, clock_of
from fastroute.model.units import DAY, Clock, clock_text, seconds_in
from fastroute.native.arrays import Array, Floats
from fastroute.readers.tables.table import Table
from fastroute.readers.tables.text import shown
from fastroute.readers.tables.time_columns import ENDS, clock_times, digits_as_clock, set_aside
from fastroute.readers.tables.units import kind_of, per_hours, unit_named

_PADDED = re.compile(r"0\d[.,]?\d\d")  # nobody writes a number so
_ROUNDING = 1e-9


class Timing(NamedTuple):
    """What a table's times and rates are read against. Times are in the unit of `free_time`."""

    time_unit: str
    hours: float | None  # that the network says its capacities are for
    period: float | None
    capacity_period: float | None
    start: float | None  # time 0, in seconds after midnight
    capacity_hours: float  # that the run's capacities are for, at a guess
    starts_itself: bool = False  # whether that is the earliest time of the tables, and no option

    @classmethod
    def of(cls, network: Network, options: Options) -> "Timing":
        clock = clock_of(options, network)
        periods = options.period, options.capacity_period
        start, hours = clock.start if clock else None, capacity_hours(options, network)
        return cls(network.time_unit, network.hours, *periods, start, hours)

    @property
    def seconds(self) -> float:
        """The seconds in a unit of time."""
        return seconds_in(self.time_unit)

    @property
    def knows_unit(self) -> bool:
        """Whether the unit of time is known. A clock makes it minutes, with a warning."""
        return bool(self.time_unit) or self.start is not None

    @property
    def length(self) -> float | None:
        """How long the period is. Without the option, that is the time of the capacities."""
        if self.period is None and self.hours and self.knows_unit:
            return self.hours * 3600 / self.seconds
        return self.period

    @property
    def period_hours(self) -> float | None:
        """The hours in the period, if they are known."""
        if self.period and self.knows_unit:
            return self.period * self.seconds / 3600
        if self.hours and self.period and self.capacity_period:
            return self.hours * self.period / self.capacity_period
        return self.hours

    @property
    def window(self) -> str:
        """The period in words, on the clock if there is one."""
        ends = [0.0, self.length] if self.length else [0.0]
        if self.start is None:
            return "from " + " to ".join(f"{time:g}" for time in ends)
        return "from " + " to ".join(map(Clock(self.start, self.seconds).text, ends))

    def convert(self, table: Table) -> None:
        """Bring a table's times, capacities and limits to the network's units, in place.

        Vehicles and counts keep their unit, since a rate holds for the span of its row.
        """
        hours = self.hours
        if not hours and self.period and self.period_hours:
            hours = self.period_hours * (self.capacity_period or self.period) / self.period
        wanted = {"time": unit_named(self.time_unit, "time"), "flow": per_hours(hours)}
        for name in list(table.units):
            if kind_of(name) in wanted and name not in ("vehicles", "count"):
                table.convert(name, wanted[kind_of(name)])

    def started_by(self, tables: Iterable[Table], first: str) -> "Timing":
        """Return this timing, starting with the earliest clock time in these columns if need be.

        Of times on both sides of midnight, the earliest is that after the longest pause.
        """
        times = np.concatenate([np.empty(0), *(clock_times(table, first) for table in tables)])
        if self.start is not None or not (times := np.unique(times[~np.isnan(times)])).size:
            return self
        pauses = np.diff(times, prepend=times[-1] - DAY)
        fits = times[-1] - times[0] < (self.length or 0) * self.seconds
        start = float(times[0 if fits else pauses.argmax()] % DAY)
        return self._replace(start=start, starts_itself=True)

    def settle_digits(self, table: Table, first: str, *, may_start: bool) -> None:
        """Decide whether numbers such as 0700, 1630 or 7.30 in a table's spans are clock times.

        The table's own times can be the start of the run only if it `may_start`. Raise InputError
        if the run has a clock, and both readings fit it.
        """
        names = [name for name in (first, ENDS[first]) if table.has(name)]
        if any(name in table.units for name in names):
            return
        cells = {cell: name for name in names for cell in dict.fromkeys(table.texts(name)) if cell}
        clock = {cell: time for cell in cells if (time := digits_as_clock(cell)) is not None}
        telling = [cell for cell in clock if clock[cell] >= 3600 or _PADDED.fullmatch(cell)]
        if not telling or len(clock) < len(cells):
            return
        example, is_padded = telling[0], any(map(_PADDED.fullmatch, telling))
        where = f"{shown(example)} in {table.file}"
        facts = {"file": table.file, "cell": example}
        numbers = np.concatenate([table.numbers(name) for name in names])
        numbers, times = numbers[~np.isnan(numbers)], np.array(list(clock.values()))
        length, has_clock = self.length or np.inf, self.start is not None
        if has_clock and not is_padded:
            as_numbers = numbers.max() <= length
            on_clock = self._from_start(times, 0.0)
            is_clock = bool(((on_clock >= 0) & (on_clock <= length)).any())
            if is_clock and as_numbers:
                both = f"{clock_text(clock[example])}, or a time from the start"
                fix = f"write it with a colon, or head the column `{cells[example]} (min)`"
                raise table.error(example, cells[example], f"that may be {both}; {fix}")
        else:
            is_late = numbers.min() >= length
            fits_only_so = np.ptp(times) / self.seconds <= length < np.ptp(numbers)
            is_clock = (has_clock or may_start) and (is_padded or (is_late and fits_only_so))
            if not is_clock and (is_padded or (is_late and may_start)):
                fix = "write it with a colon" if may_start else "--start gives the clock at time 0"
                text = f"took {where} as a time from the start; if it is a clock time, {fix}"
                table.notes.append(warning("doubtful_clock_time", text, **facts))
        if is_clock:
            text = f"read {where} as the clock time {clock_text(clock[example])}, and all like it"
            table.notes.append(Note("read_as_clock", text, **facts))
            for name in names:
                set_aside(table, name, clock)

    def spans(self, table: Table, first: str) -> tuple[Floats, Floats]:
        """Return each row's start and end in the run's time, with NaN where it has none.

        A clock time shortly before the start gives a negative time.
        """
        last = ENDS[first]
        start, end = table.numbers(first), table.numbers(last)
        table.refuse(start < 0, f"{table.called(first)} cannot be negative")
        begins, ends = clock_times(table, first), clock_times(table, last)
        if (on_clock := ~(np.isnan(begins) & np.isnan(ends))).any():
            fix = "--start gives the clock at time 0, as in --start 07:00"
            table.refuse(on_clock & (self.start is None), f"a clock time needs a clock; {fix}")
            lasts = np.where(ends < begins, (ends - begins) % DAY, ends - begins) / self.seconds
            is_long = lasts > max(DAY / 2 / self.seconds, self.length or 0)
            took, how = "took the span of", "past midnight, for over 12 hours"
            table.note("overnight_span", is_long & (ends < begins), took, "row", how, warns=True)
            start = np.fmin(start, self._from_start(begins, np.nan_to_num(lasts)))
            on_its_own = np.fmin(end, self._from_start(ends, 0.0))
            end = np.where(np.isnan(lasts), on_its_own, start + lasts)
        if "duration" in table.schema.numbers and table.has("duration"):
            end = _with_durations(table, start, end)
        return start, end

    def hours_in(self, spans: Floats, length: float | None, hours: float) -> Floats:
        """Return the hours in these spans of time.

        If the unit of time is unknown, they are parts of a period of this `length` and `hours`.
        """
        if self.knows_unit:
            return spans * self.seconds / 3600
        return spans * hours / (length or 1.0)

    def _from_start(self, times: Floats, lasts: Floats | float) -> Floats:
        """Return when the clock shows these times, on the day that brings them nearest the period.

        Each begins a span that `lasts` so long.
        """
        after, day = (times - (self.start or 0.0)) % DAY / self.seconds, DAY / self.seconds
        if self.starts_itself:
            return after
        too_late, too_early = after - (self.length or 0.0), day - after - lasts
        return np.where((too_late > _ROUNDING) & (too_early < too_late), after - day, after)


def has_clock_times(table: Table, first: str) -> Array:
    """Return which rows give their span by the clock."""
    return ~(np.isnan(clock_times(table, first)) & np.isnan(clock_times(table, ENDS[first])))


def bin_ends(table: Table, start: Floats, first: str) -> Floats:
    """Return the ends of rows that state only their starts, which are taken to be equal bins."""
    width = np.diff(np.unique(start[~np.isnan(start)])).min()
    text = f"took each row of {table.file} to last {width:g}, until the next {table.called(first)}"
    table.notes.append(Note("implied_ends", text, file=table.file, length=width))
    return start + width


def _with_durations(table: Table, start: Floats, end: Floats) -> Floats:
    """Return the ends, with start + duration in the rows that have none."""
    heading = table.called("duration")
    if heading == table.headings.get("free_time"):
        return end
    if np.isnan(start).all():
        table.note_ignored(heading, "a duration needs a start")
        return end
    implied = np.nan_to_num(start) + table.numbers("duration")
    table.refuse(abs(implied - end) > 1e-6 * abs(end), f"{heading} does not fit the start and end")
    return np.fmin(end, implied)
