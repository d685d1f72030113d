"""When the vehicles of each row of demand leave, in steps or slices."""

import math
from collections.abc import Iterator

import numpy as np

from fastroute.base.notes import Note, warning
from fastroute.model.demand import Demand
from fastroute.model.options import Options
from fastroute.native.arrays import Floats, Ints, offsets, owners

_ROUNDING = 1e-9  # of a step: a time this close to the start of one is that start
_UNEVEN = 0.01  # a warning from this share of the demand, times the share of its step that is empty


def departure_steps(demand: Demand, options: Options) -> tuple[Floats, Floats]:
    """Return for each row the step in which its first vehicle leaves, and that of its last."""
    first = np.zeros(demand.vehicles.size)
    if options.period is None:
        return first, first
    end = first + options.period
    if demand.departure is not None:
        first, end = np.floor(demand.departure / options.tick + _ROUNDING), _ends(demand)
    return first, np.maximum(first, np.ceil(end / options.tick - _ROUNDING) - 1)


def spread(demand: Demand, options: Options, rows: Ints) -> tuple[Ints, Ints, Floats]:
    """Share these rows of demand out over the steps in which they leave.

    Returns three columns: a position in `rows`, a step, and the share of the row that leaves then.
    """
    first, last = (steps[rows].astype(np.int64) for steps in departure_steps(demand, options))
    start = offsets(last - first + 1)
    row = owners(start)
    step = first[row] + np.arange(row.size) - start[row]
    if row.size == rows.size:
        return row, step, np.ones(row.size)
    if demand.departure is None:
        before = _left_before(step, options)
    else:
        begins, ends = demand.departure[rows][row], _ends(demand)[rows][row]
        before = (step * options.tick - begins) / np.where(ends > begins, ends - begins, 1.0)
    before[start[:-1]] = 0.0
    after = np.append(before[1:], 1.0)
    after[start[1:] - 1] = 1.0
    share = after - before
    kept = share > 0  # a profile may have weights of 0
    return row[kept], step[kept], share[kept]


def departure_notes(demand: Demand, options: Options, rows: Ints) -> Iterator[Note]:
    if demand.departure is None:
        return
    if options.period is None:
        yield Note(
            "ignored_departures",
            f"ignored the departure times, which need {options.time.length_option} and period",
            file=demand.source.name,
        )
        return
    if options.profile:
        yield warning(
            "ignored_profile",
            f"{demand.source.name} has departure times, so the profile does not apply",
            file=demand.source.name,
        )
    times = np.unique(demand.departure[rows])
    apart, step = np.diff(times).min(initial=np.inf), options.time.step
    if demand.departure_end is None and options.tick * (1 + _ROUNDING) < apart < np.inf:
        text = (
            f"the departure times lie {apart:g} or more apart, and each row leaves within "
            f"one {step} of {options.tick:g}; if the rows stand for longer bins, give each its "
            "departure_end, or the delay will be far too high"
        )
        yield warning("binned_departures", text, apart=apart, step_length=options.tick)


def period_notes(options: Options) -> Iterator[Note]:
    """Warn if the period ends well within a step, whose vehicles then meet too little delay."""
    period, tick, time = options.period, options.tick, options.time
    if period is None or time.has_queues:
        return
    steps = max(1, math.ceil(period / tick - _ROUNDING))
    empty, share = steps - period / tick, 1 - float(_left_before(steps - 1, options))
    if share * empty > _UNEVEN:
        lengths = [period / parts for parts in range(steps, 2 * steps + 1)]
        fitting = next((length for length in lengths if length == round(length, 2)), lengths[0])
        yield warning(
            "uneven_period",
            f"a {time.step} of {tick:g} does not divide the period of {period:g}, so the last, "
            f"with {share:.0%} of the demand, has a whole {time.step}'s capacity and too little "
            f"delay; --{time.length_option.replace('_', '-')} {fitting:g} divides it",
            length=tick,
            period=period,
            share=share,
            suggested_length=fitting,
        )


def _left_before(step: Ints | int, options: Options) -> Floats:
    """Return the share of the period's demand that has left when each of these steps begins."""
    left = np.cumsum([0.0, *(options.profile or [1.0])])
    elapsed = np.asarray(step) * options.tick / (options.period or 1.0)
    return np.interp(elapsed, np.linspace(0, 1, left.size), left / left[-1])


def _ends(demand: Demand) -> Floats:
    """Return the time at which each row's last vehicle leaves, in the unit of `free_time`."""
    assert demand.departure is not None
    end = demand.departure_end
    return demand.departure if end is None else np.fmax(demand.departure, end)
