"""When the vehicles of each row of demand leave, in steps or slices."""

from collections.abc import Iterator

import numpy as np

from fastroute.model.demand import Demand
from fastroute.model.options import Options
from fastroute.native.arrays import Floats, Ints, offsets, owners

_ROUNDING = 1e-9  # of a step: a time this close to the start of one is that start


def departure_steps(demand: Demand, options: Options) -> tuple[Floats, Floats]:
    """For each row, the steps in which its first and its last vehicle leave."""
    first = np.zeros(demand.vehicles.size)
    if options.period is None:
        return first, first
    end = first + options.period
    if demand.departure is not None:
        first, end = np.floor(demand.departure / options.tick + _ROUNDING), _ends(demand)
    return first, np.maximum(first, np.ceil(end / options.tick - _ROUNDING) - 1)


def spread(demand: Demand, options: Options, rows: Ints) -> tuple[Ints, Ints, Floats]:
    """Each position in `rows` once for every step in which some of it leave, with their share."""
    first, last = (steps[rows].astype(np.int64) for steps in departure_steps(demand, options))
    start = offsets(last - first + 1)
    row = owners(start)
    step = first[row] + np.arange(row.size) - start[row]
    if row.size == rows.size:
        return row, step, np.ones(row.size)
    if demand.departure is None:
        left = np.cumsum([0.0, *(options.profile or [1.0])])
        knots = np.linspace(0, 1, left.size)
        before = np.interp(step * options.tick / (options.period or 1.0), knots, left / left[-1])
    else:
        begins, ends = demand.departure[rows][row], _ends(demand)[rows][row]
        before = (step * options.tick - begins) / np.where(ends > begins, ends - begins, 1.0)
    before[start[:-1]] = 0.0
    after = np.append(before[1:], 1.0)
    after[start[1:] - 1] = 1.0
    share = after - before
    kept = share > 0  # a profile may have weights of 0
    return row[kept], step[kept], share[kept]


def departure_notes(demand: Demand, options: Options, rows: Ints) -> Iterator[str]:
    if demand.departure is None:
        return
    if options.period is None:
        yield f"ignored the departure times, which need {options.time.length_option} and period"
        return
    if options.profile:
        yield f"warning: {demand.source.name} has departure times, so the profile does not apply"
    times = np.unique(demand.departure[rows])
    apart, step = np.diff(times).min(initial=np.inf), options.time.step
    if demand.departure_end is None and options.tick * (1 + _ROUNDING) < apart < np.inf:
        yield (
            f"warning: the departure times lie {apart:g} or more apart, and each row leaves within "
            f"one {step} of {options.tick:g}; if the rows stand for longer bins, give each its "
            "departure_end, or the delay will be far too high"
        )


def _ends(demand: Demand) -> Floats:
    """When each row's last vehicle leaves."""
    assert demand.departure is not None
    end = demand.departure_end
    return demand.departure if end is None else np.fmax(demand.departure, end)
