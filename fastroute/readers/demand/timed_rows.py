"""How many vehicles each row of a demand has, and when they leave."""

from typing import Any

import numpy as np

from fastroute.base.notes import Note, warning
from fastroute.model.units import DAY
from fastroute.native.arrays import Floats
from fastroute.readers.tables.table import Table
from fastroute.readers.tables.time_columns import has_spans
from fastroute.readers.tables.units import Unit
from fastroute.readers.timing import Timing, bin_ends, has_clock_times


def timed_rows(table: Table, timing: Timing) -> dict[str, Any]:
    """Return a demand's `vehicles`, and `departure` and `departure_end` if the table has them."""
    vehicles, rate = table.filled("vehicles", 0.0), table.units.get("vehicles")
    start = end = np.empty(0)
    if has_spans(table, "departure"):
        start, end = timing.spans(table, "departure")
    if np.isnan(start).all():
        if not np.isnan(end).all():
            text = f"{table.source.name}: ignored departure_end, for lack of departure"
            facts = {"file": table.file, "column": "departure_end"}
            table.notes.append(warning("ignored_column", text, **facts))
        return {"vehicles": vehicles * _in_the_period(table, timing, rate) if rate else vehicles}
    table.refuse(np.isnan(start) & (vehicles > 0), "departure is blank")
    if rate:
        end = _ends_of_rates(table, timing, start, end)
        hours = _period_hours(table, timing, rate)
        spans = np.nan_to_num(end - start).clip(min=0)
        vehicles *= rate.size * timing.hours_in(spans, timing.period or np.nanmax(end), hours)
        _note_converted(table, rate, "the span of each row")
    start = np.nan_to_num(start, posinf=np.inf)
    if timing.start is not None and not timing.starts_itself:
        vehicles, start, end = _within_the_period(table, timing, vehicles, start, end)
    has_ends = not np.isnan(end).all()
    return {"vehicles": vehicles, "departure": start, "departure_end": end if has_ends else None}


def _in_the_period(table: Table, timing: Timing, rate: Unit) -> float:
    """Return the vehicles that a rate of 1 gives over the whole period."""
    if (factor := rate.size * _period_hours(table, timing, rate)) != 1:
        _note_converted(table, rate, "the period")
    return factor


def _period_hours(table: Table, timing: Timing, rate: Unit) -> float:
    """Return the hours in the period. If they are unknown, take those of the rate."""
    if timing.period_hours:
        return timing.period_hours
    is_plausible = timing.period in (1 / rate.size, 60 / rate.size, 3600 / rate.size)
    if not (is_plausible or (timing.period is None and rate.size == 1)):
        heading = table.called("vehicles")
        fix = "--time-unit gives" if timing.period else "a heading such as `capacity (veh/h)` gives"
        text = f"took {heading} in {table.file} to be for the model's period; {fix} its length"
        facts = {"file": table.file, "column": heading, "unit": rate.name}
        table.notes.append(warning("unconverted_unit", text, **facts))
    return 1 / rate.size


def _note_converted(table: Table, rate: Unit, span: str) -> None:
    heading = table.called("vehicles")
    text = f"converted {heading} in {table.file} from {rate.name} to the vehicles in {span}"
    facts = {"file": table.file, "column": heading, "unit": rate.name, "to": span}
    table.notes.append(Note("converted_unit", text, **facts))


def _ends_of_rates(table: Table, timing: Timing, start: Floats, end: Floats) -> Floats:
    """Return until when each rate holds: its own end, the next departure, or the period's end."""
    is_open = np.isnan(end) & ~np.isnan(start)
    if is_open.all() and np.unique(start).size > 1:
        return bin_ends(table, start, "departure")
    end = np.where(is_open, timing.length or np.nan, end)
    why = "a rate holds for a span, so its row needs a departure_end after its departure"
    table.refuse(~(end > start) & (table.numbers("vehicles") > 0), why)
    return end


def _within_the_period(
    table: Table, timing: Timing, vehicles: Floats, start: Floats, end: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the vehicles, starts and ends, without what leaves outside the period by the clock."""
    length, on_clock = timing.length or np.inf, has_clock_times(table, "departure")
    latest = np.where(on_clock & (length * timing.seconds < DAY), length, np.inf)
    first, last = start.clip(0, latest), end.clip(0, latest)
    share = 1.0 * ((start >= 0) & (start < latest))
    np.divide(last - first, end - start, out=share, where=end > start)
    if (lost := vehicles * (1 - share)).any():
        what = f"left out {lost.sum():,.6g} vehicles of"
        why = f"that leave outside the period, which is {timing.window}"
        table.note("demand_outside", lost > 0, what, "row", why, warns=True, vehicles=lost.sum())
    return vehicles * share, first, last
