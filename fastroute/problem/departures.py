"""When the vehicles of each row of demand leave, in steps or slices."""

import math
from collections.abc import Iterator

import numpy as np

from fastroute.base.errors import count
from fastroute.base.notes import Note, warning
from fastroute.model.demand import Demand
from fastroute.model.network import Network
from fastroute.model.options import Options, stated_capacity_period
from fastroute.model.units import SECONDS
from fastroute.native.arrays import Floats, Ints, offsets, owners

_ROUNDING = 1e-9  # of a step: a time this close to the start of one is that start
_UNEVEN = 0.01  # a warning from this share of the demand, times the share of its step that is empty


def departure_steps(demand: Demand, options: Options) -> tuple[Floats, Floats]:
    """Return for each row the step in which its first vehicle leaves, and that of its last."""
    first = np.zeros(demand.vehicles.size)
    if not options.is_timed:
        return first, first
    end = first + (options.period or 0.0)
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


def departure_notes(
    network: Network, demand: Demand, options: Options, rows: Ints
) -> Iterator[Note]:
    if demand.departure is None:
        return
    if period := options.period or (options.steady and stated_capacity_period(network)):
        yield from _late_departures(demand, period, rows)
    if not options.is_timed:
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


def _late_departures(demand: Demand, period: float, rows: Ints) -> Iterator[Note]:
    """Warn of rows that are still leaving when the period is over."""
    assert demand.departure is not None
    ends = _ends(demand)[rows]
    late = (demand.departure[rows] >= period) | (ends > period * (1 + _ROUNDING))
    if late.any():
        place, rows_late = demand.source.at(rows[late][0]), count(int(late.sum()), "demand row")
        text = (
            f"the period of {period:g} ends before the departures of {rows_late} do ({place}); "
            f"they are in the run all the same, and the last is at {ends.max():g}. See --period"
        )
        yield warning("late_departures", text, count=late.sum(), place=place, last=ends.max())


def clock_notes(network: Network, options: Options) -> Iterator[Note]:
    """Say what is assumed of the time that capacities are for, and of the unit of time."""
    period, unit, stated = options.period, network.time_unit, stated_capacity_period(network)
    if options.start and not unit:
        text = "took min as the unit of time for the clock; --time-unit overrides that"
        yield warning("assumed_unit", text, measure="time", unit="min")
    if period and stated and options.capacity_period == stated != period:
        text = (
            f"the input's capacities are for {stated:g} {unit}, so the period of {period:g} has "
            f"{period / stated:.3g} times as much; --capacity-period overrides that"
        )
        yield Note("stated_capacity_period", text, capacity_period=stated, period=period, unit=unit)
    if period and network.hours and not (unit or options.capacity_period):
        lengths = 3600 * network.hours / np.array(list(SECONDS.values()))
        if not np.isclose(lengths, period).any():
            text = (
                f"the input's capacities are for {network.hours:g} h, but its times have no unit, "
                f"so they are taken to be for the period of {period:g}; --time-unit mends that"
            )
            yield warning("other_period", text, hours=network.hours, period=period)


def period_notes(options: Options) -> Iterator[Note]:
    """Warn if the period ends well within a step, whose vehicles then meet too little delay."""
    period, tick, time = options.period, options.tick, options.time
    if period is None or not options.is_timed or time.has_queues:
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
