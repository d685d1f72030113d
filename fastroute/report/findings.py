"""What the report and the figures show, worked out once for both."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastroute.analysis.usage import Usage
from fastroute.model.outcome import Status
from fastroute.native.arrays import Array, Floats
from fastroute.report.layout import Drawing, draw
from fastroute.result import Result
from fastroute.simulation.baseline import shortest_paths

TEAL, ORANGE = "#0d8a86", "#e2662c"
USUAL_SCALE = 2.0
MAP_STYLE = {
    "ramp": ["#27496d", "#2aa9a0", "#f4dc62", "#f7853a", "#ff2e55"],
    "ground": "#0d1420",
    "idle": "#27354b",
    "constant": "#3a4a63",
    "priced": "#c9a2ff",
    "label": "#dbe4f0",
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


class Findings:
    def __init__(self, result: Result) -> None:
        self.result, self.game = result, result.game
        self.usage = Usage(result.game, result.load)
        self.name = "Equilibrium" if result.status is Status.SOLVED else "Last iterate"
        if result.status is Status.SOLVED and self.game.options.system_optimum:
            self.name = "System optimum"

    @cached_property
    def baseline(self) -> Usage:
        return Usage(self.game, shortest_paths(self.game).load)

    @cached_property
    def drawing(self) -> Drawing:
        return draw(self.game.network)

    @cached_property
    def steps(self) -> int:
        """The steps up to the last in which anything happens."""
        busy = [a.any(axis=1) for a in (self.usage.load, self.baseline.load, self.result.price)]
        return int(np.flatnonzero(np.any(busy, axis=0)).max(initial=0)) + 1

    @cached_property
    def peak_price(self) -> Floats:
        return self.result.price.max(axis=0)

    @cached_property
    def scale(self) -> float:
        """The saturation at which the colours end. It moves if most links would look alike."""
        usage = self.usage
        peaks = usage.saturation[usage.congestible & (usage.peak > 0)]
        high = np.quantile(peaks, 0.98) if peaks.size else 1.0
        return USUAL_SCALE if 0.3 < high < 4 else float(f"{high:.1g}")

    def convergence(self) -> Chart:
        history = self.result.history
        curves = []
        for name, colour in (("relative_gap", TEAL), ("limit_violation", ORANGE)):
            shown = history[np.isfinite(history[name]) & (history[name] > 0)]
            label = name.replace("_", " ").capitalize()
            curves += [Curve(label, colour, shown["iterations"], shown[name])] if shown.size else []
        return Chart("Distance from equilibrium", "Iteration", curves, log=True)

    def delay_by_step(self) -> Chart:
        steps = np.arange(self.steps)
        curves = [Curve(*style, steps, usage.delay_by_step[steps]) for style, usage in self._both()]
        return Chart("Delay incurred in each step", "Step", curves)

    def crowding(self) -> Chart:
        """Of all entries into links that can congest, the share that meets a saturation or more."""
        levels, curves = np.linspace(0, 1.5 * self.scale, 61), []
        for style, usage in self._both():
            step, link = np.nonzero((usage.load > 0) & usage.congestible)
            load = usage.load[step, link]
            level = (
                np.searchsorted(levels, load / self.game.lowered.roads.capacity[link], side="right")
                - 1
            )
            above = np.bincount(level, load, levels.size)[::-1].cumsum()[::-1]
            curves.append(Curve(*style, levels, 100 * above / (above[0] or 1.0)))
        return Chart("Traffic at this load or more, %", "Load over capacity", curves)

    def _both(self) -> list[tuple[tuple[str, str], Usage]]:
        return [(("Shortest paths", ORANGE), self.baseline), ((self.name, TEAL), self.usage)]
