"""Why a comparison of two runs may mislead."""

from collections.abc import Iterator

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.totals import Totals
from fastroute.base.columns import positions
from fastroute.base.errors import InputError, count
from fastroute.base.notes import Note
from fastroute.native.arrays import sums
from fastroute.problem.game import class_weights
from fastroute.problem.link_times import times_behind
from fastroute.problem.lowered import Lowered
from fastroute.solution.wording import OBSERVED, readable
from fastroute.store.csv_export import Block

_NOISE = 20, 0.035  # a total cost can be off by a * gap, or b * sqrt(gap); see docs/outputs.md
_ROUNDING = 1e-8  # of a pair's vehicles
_MISSING = {
    "dropped_vehicles": "were dropped for lack of a route",
    "unarrived_vehicles": "do not arrive",
}
_WEIGHED = {"length_weight": "vehicle_distance", "toll_weight": "toll_revenue"}

Sides = tuple[Totals, Totals]  # the base and the run


def of_each_run(sides: Sides) -> Iterator[Note]:
    """Yield the reasons why the totals of one run alone may flatter it."""
    for name, side in zip(("the base", "the run"), sides, strict=True):
        if side.run.caveat:
            yield Note("unfinished_run", f"in {name}, {side.run.caveat}", side=name)
        for figure, what in _MISSING.items():
            if vehicles := side.figures[figure]:
                text = f"in {name}, {readable(vehicles)} vehicles {what}, which lowers its totals"
                yield Note(figure, text, side=name, vehicles=float(vehicles))
        if side.figures["waiting"]:
            text = f"in {name}, vehicles wait at no cost, which no total includes"
            yield Note("free_waiting", text, side=name)
        if side.run.observed:
            yield Note("observed_positions", f"in {name}, {OBSERVED}", side=name)
        if any(note.kind == "unweighted_tolls" and note.is_warning for note in side.run.game.notes):
            text = f"{name} was solved without a toll_weight, so its tolls changed no route"
            yield Note("unweighted_tolls", text, side=name)


def of_the_demand(sides: Sides, pairs: Block) -> Iterator[Note]:
    """Yield a warning if the two runs differ in their trips or in when those leave."""
    before, after = pairs["base_vehicles"], pairs["vehicles"]
    if moved := int(np.count_nonzero(~np.isclose(before, after, rtol=_ROUNDING, atol=0))):
        text = (
            f"the demand differs for {count(moved, 'pair')}: {readable(before.sum())} "
            f"vehicles make their trip in the base and {readable(after.sum())} in the run, so "
            "totals are not like for like"
        )
        yield Note("other_demand", text, pairs=moved)
    elif _clock(sides[0].run) == _clock(sides[1].run):
        supplies = [side.run.lowered.populations.supplies for side in sides]
        steps = 1 + max(int(supply.step.max(initial=0)) for supply in supplies)
        before, after = (sums(supply.step, supply.vehicles, steps) for supply in supplies)
        if not np.allclose(before, after, rtol=_ROUNDING, atol=0):
            text = "the demand differs in when it leaves, so totals are not like for like"
            yield Note("other_departures", text)


def of_the_rules(sides: Sides) -> Iterator[Note]:
    """Yield a warning for each way in which the two runs measure differently."""
    base, run = (side.run for side in sides)
    grids = list(base.solution.resolution), list(run.solution.resolution)
    starts = {base.game.options.start, run.game.options.start} - {None}
    if _clock(base) != _clock(run) or len(starts) > 1:
        text = "the runs treat time differently, which by itself changes loads and costs"
        yield Note("other_time_model", text)
    elif grids[0] != grids[1]:
        text = (
            f"the runs were solved on different grids, with {grids[0]} and {grids[1]} cells and "
            "pieces in a slice, which by itself changes costs a little"
        )
        yield Note("other_grid", text, base_grid=grids[0], grid=grids[1])
    elif _have_other_timetables(base, run):
        text = (
            "the runs follow different timetables, so they are different games and their costs do "
            "not compare; solve the run with --timetable and the base's file"
        )
        yield Note("other_timetable", text)
    for name in ("time_unit", "length_unit"):
        before, after = getattr(base.network, name), getattr(run.network, name)
        if before and after and before != after:
            text = f"{name} is {before} in the base and {after} in the run"
            yield Note("other_unit", text, name=name)
    for weight, figure in _WEIGHED.items():
        counts = all(side.figures[figure] for side in sides)
        if counts and _weights(base, weight) != _weights(run, weight):
            text = f"{weight} differs, so costs do not compare; travel time and delay do"
            yield Note("other_weight", text, name=weight)


def _have_other_timetables(base: Run, run: Run) -> bool:
    """Return whether a congested timetable gives the links that both runs have other times."""
    if base.lowered.link_times is None and run.lowered.link_times is None:
        return False
    shared = positions(base.network.links, run.network.links) >= 0
    try:
        before, after = (times_behind(side.game, run.network) for side in (base, run))
    except InputError:  # one was stopped before it made its own
        return True
    return not np.array_equal(before[shared], after[shared])


def cost_noise(gap: float, total_cost: float, lowered: Lowered) -> float:
    """Estimate how far a total cost solved to relative gap `gap` is from the exact equilibrium's.

    This is a rule of thumb, and not a bound. With queues the error is about the gap itself.
    """
    if lowered.time.has_queues:
        return gap * total_cost
    return max(_NOISE[0] * gap, _NOISE[1] * gap**0.5) * total_cost


def noise_share(sides: Sides) -> float:
    """Return the share of a cost by which two runs may differ through the solver's error alone."""
    return sum(cost_noise(_gap(side.run), 1.0, side.run.lowered) for side in sides)


def noise(sides: Sides) -> float:
    """Return the change in total cost that may be only the solver's error."""
    return noise_share(sides) * sides[0].figures["total_cost"]


def of_the_gaps(sides: Sides, links_differ: bool) -> Iterator[Note]:
    """Yield a warning if the change in total cost is so small that it may be solver error."""
    before, after = (side.figures["total_cost"] for side in sides)
    if (links_differ or after != before) and abs(after - before) < noise(sides):
        gaps = " and ".join(f"{_gap(side.run):.0e}" for side in sides)
        text = (
            f"the change in total cost, {readable(after - before)}, is too small for gaps of "
            f"{gaps}, which leave about {readable(noise(sides))} open; solve both to a smaller gap"
        )
        yield Note("changes_within_noise", text, noise=noise(sides))


def _gap(run: Run) -> float:
    return float(np.nan_to_num(run.relative_gap))


def _clock(run: Run) -> tuple[str, float, float | None, float]:
    options = run.game.options
    return options.time_model, options.tick, options.period, options.per_step


def _weights(run: Run, name: str) -> set[float]:
    return set(class_weights(run.game, name).tolist())
