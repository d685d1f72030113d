"""Figures in words, with their units where the input names them."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from fastroute.model.options import clock_of
from fastroute.model.units import METRES, SECONDS, long_unit

if TYPE_CHECKING:
    from fastroute.problem.game import Game

OBSERVED = "positions were observed, and no route or total includes the way to them"
LABELS = {
    "vehicles": "Vehicles",
    "dropped_vehicles": "Dropped for lack of a route",
    "unarrived_vehicles": "Not arrived",
    "vehicle_time": "Travel time",
    "delay": "Delay",
    "turn_cost": "Turn penalties",
    "mean_trip_time": "Mean trip time",
    "mean_wait": "Mean wait",
    "links_over_capacity": "Links over capacity",
    "vehicle_distance": "Distance",
    "toll_revenue": "Toll revenue",
    "price_revenue": "Price revenue",
    "total_cost": "Total cost",
    "mean_trip_cost": "Mean trip cost",
}
WITHIN_NOISE = "Within the solver's noise"
_ALWAYS = ("vehicles", "vehicle_time", "delay", "links_over_capacity", "total_cost")


def readable(value: float) -> str:
    """Format a number for people: whole from 1,000 up, and else to two decimals or 3 digits."""
    if math.isnan(value):
        return "n/a"
    if 1000 <= abs(value) < 1e13:
        return f"{value:,.0f}"
    return f"{value:.2f}".removesuffix(".00") if 0.1 <= abs(value) < 1000 else f"{value:z.3g}"


def signed(value: float) -> str:
    return f"{'+' if value > 0 else ''}{readable(value)}"


def difference(before: float, after: float) -> float:
    """Return `after - before`, or 0 if that is only rounding."""
    return 0.0 if math.isclose(before, after) else after - before


def percent_change(before: float, after: float) -> str:
    if not before > 0 or math.isnan(after):
        return ""
    change = after / before - 1
    if abs(change) < 5e-7:  # which four decimals would not show
        return "0%"
    return f"{change:+,.{1 if abs(change) >= 0.01 else 2 if abs(change) >= 1e-4 else 4}%}"


def timed(value: float, game: "Game") -> str:
    """Format a span of time in the game's unit, with the name of that unit if it is known."""
    unit = game.options.time.unit or game.network.time_unit
    return f"{readable(value)} {unit}".rstrip()


def moment(time: float, game: "Game") -> str:
    """Format a time of the run: on the clock if it has one, and else as a number."""
    clock = clock_of(game.options, game.network)
    return clock.text(time) if clock else f"{time:g}"


def rough_moment(time: float, game: "Game") -> str:
    """Format the time of an event: to the minute on a clock, and else with its unit."""
    clock = clock_of(game.options, game.network)
    return (
        clock.text(round(time * clock.unit / 60) * 60 / clock.unit) if clock else timed(time, game)
    )


def step_names(steps: Iterable[int], game: "Game") -> list[str]:
    """Return the numbers of steps or slices, or on a clock when each begins."""
    if not (game.options.start and game.options.is_timed):
        return list(map(str, steps))
    return [moment(step * game.options.tick, game) for step in steps]


def step_heading(game: "Game") -> str:
    """Return what `step_names` gives: "step", "slice", "time", or "" in steady state."""
    return "time" if game.options.start and game.options.is_timed else game.options.time.step


def distance(kilometres: float, game: "Game") -> str:
    """Format a length on the ground, in miles if the network has them or feet, and else in km."""
    name = long_unit(game.network.length_unit)
    return f"{readable(kilometres * METRES['km'] / METRES[name])} {name}"


def unit(figure: str, game: "Game") -> tuple[float, str]:
    """Return the divisor that puts a figure in a unit for readers, and that unit's name."""
    time, length = game.network.time_unit, game.network.length_unit
    if figure in ("vehicle_time", "delay", "turn_cost") and time:
        return 3600 / SECONDS[time], "vehicle-hours"
    if figure == "vehicle_distance" and length:
        return METRES[long_unit(length)] / METRES[length], f"vehicle-{long_unit(length)}"
    if figure == "mean_wait" and game.options.time.unit:
        return 1.0, game.options.time.unit
    in_time = figure.startswith("mean_") or figure in ("total_cost", "price_revenue")
    return 1.0, time if in_time else ""


def in_hours(game: "Game") -> tuple[float, str]:
    """Return the divisor that puts a total cost in vehicle-hours if it can, and the unit."""
    return unit("vehicle_time", game)


def shown(figure: str, value: float, game: "Game") -> str:
    divisor, name = unit(figure, game)
    return f"{readable(value / divisor)} {name}".rstrip()


def label(figure: str, game: "Game") -> str:
    return with_unit(LABELS[figure], unit(figure, game)[1])


def with_unit(heading: str, name: str) -> str:
    return f"{heading}, {name}" if name else heading


def worth_showing(*runs: Mapping[str, Any]) -> list[str]:
    """Return the names of the figures to show, in order.

    A few are always shown, and the others unless they are 0 in all these runs.
    """
    return [name for name in LABELS if name in _ALWAYS or any(abs(run[name]) > 0 for run in runs)]


def class_label(name: str, operators: int) -> str:
    """Return a class's name, with how many operators it is."""
    if not operators:
        return name
    return f"{name} (operator)" if operators == 1 else f"{name} ({operators:,} operators)"
