"""When each row of a table of counts was counted, in the time of a game."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastroute.base.notes import Note
from fastroute.native.arrays import Array, Floats
from fastroute.readers.tables.table import Table
from fastroute.readers.timing import Timing, bin_ends, has_clock_times

if TYPE_CHECKING:
    from fastroute.problem.game import Game

_ROUNDING = 1e-9


class CountSpans(NamedTuple):
    """The rows of counts that fall within a run, and their spans. Without one it is 0 to inf."""

    table: Table
    start: Floats
    end: Floats
    hours: Floats  # that each row covers
    period: float | None  # in hours; if it is not known, `hours` takes it for one


def count_spans(table: Table, game: "Game", hours: float | None) -> CountSpans:
    """Return the spans of a table's counts. `hours` is the user's length of the period, if any."""
    timing, is_steady = Timing.of(game.network, game.options), not game.options.time.step
    if is_steady and hours:
        timing = timing._replace(hours=hours, period=None, capacity_period=None)
    timing.convert(table)
    timing.settle_digits(table, "start", may_start=is_steady)
    timing = timing.started_by([table], "start")
    start, end = timing.spans(table, "start")
    if np.isnan(end).all() and _are_bins(table, start):
        end = bin_ends(table, start, "start")
    is_spanned = ~(np.isnan(start) & np.isnan(end))
    start, end = np.nan_to_num(start, posinf=np.inf), np.where(np.isnan(end), np.inf, end)
    table.refuse(~(start < end), "a span must start at 0 or later, and end after it")
    if timing.starts_itself:
        _accept_own_start(table, timing, game, end[end < np.inf].max(initial=0))

    length, last = game.options.period, game.horizon * game.options.tick
    period = hours or timing.period_hours
    if is_steady and is_spanned.any():
        start, end, length = _in_one_period(timing, start, end, is_spanned)
        last = length
        period = period or (length * timing.seconds / 3600 if timing.knows_unit else None)
    if period is None and (rate := table.units.get("count")) and np.isinf(end).all():
        period = 1 / rate.size
    covered = np.full(table.size, period or 1.0)
    if length and (game.options.is_timed or is_spanned.any()):
        rest = (length - start).clip(min=game.options.tick) if game.options.is_timed else length
        covered *= np.where(np.isinf(end), rest, end - start) / length
    # Late numbers stay in a run with a time axis, where a warning says how to give them.
    is_late = (start >= last * (1 - _ROUNDING)) & (is_steady | has_clock_times(table, "start"))
    kept = ~((start < 0) | is_late)
    why = f"outside the period, which is {timing.window}"
    table.note("counts_outside", ~kept, "left out", "count", why, warns=True)
    table.computed |= {"start": start, "end": end}
    return CountSpans(table.keep(kept), start[kept], end[kept], covered[kept], period)


def _are_bins(table: Table, start: Floats) -> bool:
    """Return whether some place is counted from several starts, which then follow each other."""
    places = list(zip(*map(table.texts, ("link", "from", "to", "class")), strict=True))
    starts = set(zip(places, start.tolist(), strict=True))
    return not np.isnan(start).any() and len(starts) > len(set(places))


def _accept_own_start(table: Table, timing: Timing, game: "Game", extent: float) -> None:
    """Note that the counts' first clock time is taken for time 0, or refuse it if it may not be."""
    length = timing.length
    if game.options.time.step:
        fits = game.options.is_timed and bool(np.isclose(extent, length or 0.0))
    else:
        fits = length is None or extent <= length * (1 + _ROUNDING)
    why = "the run has no clock, and the counts do not cover just its period; solve with --start"
    table.refuse(has_clock_times(table, "start") & (not fits), why)
    text = f"took the period to be that of {table.file}, {timing.window}"
    table.notes.append(Note("start_of_counts", text, file=table.file))


def _in_one_period(
    timing: Timing, start: Floats, end: Floats, is_spanned: Array
) -> tuple[Floats, Floats, float]:
    """Return the starts and ends in steady state's period, and its length.

    Without a clock, the period begins with the first count if all would else lie beyond it. If its
    length is unknown, it ends with the last.
    """
    first, length = start[is_spanned].min(), timing.length
    if timing.start is None and (length is None or first >= length):
        start, end = start - first * is_spanned, end - first
    length = length or float(end[end < np.inf].max(initial=0)) or start.max() + 1
    return start, np.where(is_spanned & np.isinf(end), length, end), length
