"""What the report and the figures show, worked out once for both."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.totals import Totals
from fastroute.model.options import clock_of
from fastroute.model.units import Clock
from fastroute.native.arrays import Array, Floats, sums
from fastroute.problem.game import Game
from fastroute.report.layout import Drawing, draw
from fastroute.solution.protocol import Solution
from fastroute.solution.usage import Queues, Usage
from fastroute.solution.wording import with_unit

TEAL, ORANGE, BLUE = "#0d8a86", "#e2662c", "#4a6fd0"
USUAL_SCALE = 2.0
_ROUND_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720)
MAP_STYLE = {
    "ramp": ["#8fb0cf", "#2a9d8f", "#e3b100", "#ec6a20", "#b0103a"],
    "fewer": "#1f7fc4",
    "more": "#e8701a",
    "fits": "#2fa874",
    "ground": "#ffffff",
    "idle": "#dde3ea",
    "constant": "#b6c0cc",
    "marked": "#8a4fd8",
    "found": "#ffe97a",
    "label": "#1b2533",
}


class Curve(NamedTuple):
    label: str
    colour: str
    x: Array
    y: Array


class Chart(NamedTuple):
    title: str
    x_label: str
    curves: list[Curve]
    log: bool = False
    clock: Clock | None = None  # if x is a time of day


def over_time(title: str, curves: list[Curve], game: Game) -> Chart:
    """Return a chart whose x is the time of a run, on the clock if it has one."""
    clock, unit = clock_of(game.options, game.network), game.network.time_unit
    return Chart(title, f"Time, {unit}" if unit and not clock else "Time", curves, clock=clock)


class Findings:
    def __init__(self, run: Run) -> None:
        self.run, self.game, self.totals = run, run.game, Totals(run)
        self.usage = self.totals.usage
        self.step_name = run.game.options.time.step or "step"

    @cached_property
    def routings(self) -> dict[str, Usage]:
        """The usage of the run, and of shortest paths or first routes if they compare, by label."""
        others = {"Shortest paths": self.totals.baseline, "First routes": self.totals.first_routes}
        return {self.run.name: self.usage} | {
            name: usage for name, usage in others.items() if usage
        }

    @cached_property
    def drawing(self) -> Drawing:
        return draw(self.run.network)

    @cached_property
    def steps(self) -> int:
        """The number of steps, up to the last that has traffic or a price."""
        busy = (self.run.prices.step, *(usage.step for usage in self.routings.values()))
        spilled = len(self.run.spillback.standing) if self.run.spillback else 0
        return max(spilled, *(int(steps.max(initial=0)) + 1 for steps in busy))

    @cached_property
    def scale(self) -> float:
        return 1.0 if self.run.queues else colour_scale(self.usage)

    def convergence(self) -> Chart:
        history, curves = self.run.source.history, []
        x = "step" if self.run.result is None else "iterations"
        for name, colour in (("relative_gap", TEAL), ("limit_violation", ORANGE)):
            if name in (history.dtype.names or ()):
                shown = history[np.isfinite(history[name]) & (history[name] > 0)]
                label = name.replace("_", " ").capitalize()
                curves += [Curve(label, colour, shown[x], shown[name])] if shown.size else []
        if self.run.result is None:
            return Chart("Gap of each plan", "Step", curves, log=True)
        return Chart("Distance from equilibrium", "Iteration", curves, log=True)

    def delay_by_step(self) -> Chart:
        delays = {style: delay_in_steps(usage, self.steps) for style, usage in self._styled()}
        title = with_unit(f"Delay incurred in each {self.step_name}", self.run.network.time_unit)
        if self.game.options.is_timed:
            return self._by_time(title, delays)
        curves = [Curve(*style, np.arange(self.steps), delay) for style, delay in delays.items()]
        return Chart(title, self.step_name.title(), curves)

    def over_time(self) -> Chart:
        """Return the chart of how many vehicles leave, arrive and are queued in each slice.

        The values are those at the end of a slice. The run must have queues.
        """
        queues = self.run.queues
        assert queues
        supplies, size = self.run.lowered.populations.supplies, self.run.lowered.horizon
        curves = {
            ("Leave", BLUE): sums(supplies.step, supplies.vehicles, size),
            ("Arrive", TEAL): queues.arrivals,
            ("Are queued", ORANGE): queues.queue.sum(axis=1),
        }
        return self._by_time("Vehicles in each slice", curves)

    def queued_by_incidents(self, calm: Solution) -> Chart:
        """Return the chart of how many more vehicles queue than on `calm`, a day of no incident."""
        size = self.steps + 1

        def queued(queues: Queues | None) -> Array:
            assert queues
            return sums(np.arange(len(queues.queue)), queues.queue.sum(axis=1), size)[:size]

        usual = queued(calm.queues)
        curves = {style: queued(usage.queues) - usual for style, usage in self._styled()}
        return self._by_time("Extra vehicles queued", curves)

    def _by_time(self, title: str, curves: dict[tuple[str, str], Array]) -> Chart:
        """Return a chart of values by slice, each at its slice's end. All have one time axis."""
        arrivals = np.flatnonzero(self.run.queues.arrivals if self.run.queues else 0)
        slices = max([self.steps, *arrivals]) + 1
        times = np.arange(slices + 1) * self.game.options.tick
        lines = [
            Curve(*style, times, np.r_[0.0, y, np.zeros(slices)][: times.size])
            for style, y in curves.items()
        ]
        return over_time(title, lines, self.game)

    def crowding(self) -> Chart:
        """Return the chart of the share of traffic that meets each saturation or a higher one.

        Traffic is counted as entries into the links that can congest.
        """
        levels, curves = np.linspace(0, 1.5 * self.scale, 61), []
        for style, usage in self._styled():
            level = np.searchsorted(levels, usage.arc_saturation, side="right") - 1
            vehicles = sums(level, usage.entering * usage.congestible[usage.link], levels.size)
            above = vehicles[::-1].cumsum()[::-1]
            curves.append(Curve(*style, levels, 100 * above / (above[0] or 1.0)))
        return Chart("Traffic at this load or more, %", "Load over capacity", curves)

    def _styled(self) -> list[tuple[tuple[str, str], Usage]]:
        styles = zip(self.routings, (TEAL, ORANGE), strict=False)
        return list(zip(styles, self.routings.values(), strict=True))[::-1]


def delay_in_steps(usage: Usage, steps: int) -> Floats:
    """Return the delay of the vehicles that enter a link in each step."""
    return sums(usage.step, usage.entering * usage.arc_delay, steps)


def clock_ticks(clock: Clock, last: float) -> dict[float, str]:
    """Return a few round clock times from time 0 to `last`, each as its time and its text."""
    first, span = clock.start / 60, last * clock.unit / 60  # in minutes
    step = next((step for step in _ROUND_MINUTES if span <= 7 * step), 1440 * np.ceil(span / 10080))
    minutes = np.arange(np.ceil(first / step) * step, first + span + 1e-6, step)
    return {time: clock.text(time) for time in ((minutes - first) * 60 / clock.unit).tolist()}


def colour_scale(usage: Usage) -> float:
    """Return the saturation (load over capacity) at which the map's colour scale ends.

    It is USUAL_SCALE, unless most links would then look alike.
    """
    peaks = usage.saturation[usage.congestible & (usage.vehicles > 0)]
    high = np.quantile(peaks, 0.98) if peaks.size else 1.0
    return USUAL_SCALE if 0.3 < high < 4 else float(f"{high:.1g}")
