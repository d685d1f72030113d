"""The report's views in Matplotlib. Each function draws on `ax`, or on a new figure."""

from numbers import Integral
from typing import Any

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.extras import optional
from fastroute.model.network import Network
from fastroute.native.arrays import Floats, Ints, owners
from fastroute.report.comparison_page import ChangeMap, widest_change
from fastroute.report.findings import MAP_STYLE, TEAL, Chart, Findings, clock_ticks
from fastroute.report.layout import Drawing
from fastroute.report.map_data import full_width
from fastroute.solution.usage import largest
from fastroute.solution.wording import readable

_FEW = 100  # links, up to which a map has room for the names of its nodes
_FAINT = 0.01  # of the widest change: a smaller one is drawn as none
_POINT = 0.0027  # of the map's longer side, at the usual size of a figure


def plot_map(findings: Findings, step: int | None, shortest_paths: bool, ax: Any) -> Any:
    run, horizon = findings.run, findings.run.lowered.horizon
    name = "Shortest paths" if shortest_paths else run.name
    if name not in findings.routings:
        raise InputError("this simulation has no comparison with shortest paths")
    if not (step is None or (isinstance(step, Integral) and 0 <= step < horizon)):
        raise InputError(f"step is {step!r}; it must be None or from 0 to {horizon - 1}")
    usage, canvas = findings.routings[name], _Canvas(run.network, findings.drawing, ax)
    from matplotlib.colors import LinearSegmentedColormap

    chosen = 1.0 if step is None else usage.step == step
    vehicles = usage.peak_of(chosen * usage.entering)
    saturation = usage.peak_of(chosen * usage.arc_saturation)
    run_usage = findings.usage
    share = vehicles / full_width([run_usage.peak_of(run_usage.entering)[run_usage.congestible]])
    canvas.place(share / np.where(usage.congestible, 1, 4))
    canvas.add(np.flatnonzero(vehicles == 0), color=MAP_STYLE["idle"])
    canvas.add(np.flatnonzero((vehicles > 0) & ~usage.congestible), color=MAP_STYLE["constant"])
    if not shortest_paths:
        canvas.mark(np.flatnonzero(run.peak_price if step is None else run.price[step]), "Priced")
    used = largest(saturation * usage.congestible, saturation.size)[::-1]
    ramp = LinearSegmentedColormap.from_list("saturation", MAP_STYLE["ramp"])
    roads = canvas.add(used, array=saturation[used], cmap=ramp, clim=(0, findings.scale))
    bar = canvas.ax.inset_axes((1.02, 0.15, 0.025, 0.7))
    canvas.ax.figure.colorbar(roads, cax=bar, label="Load over capacity", extend="max")
    when = f"peak of all {findings.step_name}s" if step is None else f"{findings.step_name} {step}"
    return canvas.finish(f"{name}, {when}" if run.game.options.time.step else name)


def plot_changes(change_map: ChangeMap, ax: Any) -> Any:
    canvas, change = _Canvas(change_map.network, change_map.drawing, ax), change_map.links["change"]
    share = change / widest_change(change_map)
    canvas.place(abs(share))
    canvas.add(np.flatnonzero(abs(share) < _FAINT), color=MAP_STYLE["constant"])
    canvas.mark(np.array(list(change_map.comparison.edits), np.int64), "Changed")
    canvas.add(np.flatnonzero(share <= -_FAINT), color=MAP_STYLE["fewer"], label="Fewer vehicles")
    canvas.add(np.flatnonzero(share >= _FAINT), color=MAP_STYLE["more"], label="More vehicles")
    return canvas.finish(f"Change in vehicles, up to {readable(abs(change).max())}")


class _Canvas:
    def __init__(self, network: Network, drawing: Drawing, ax: Any) -> None:
        self.network, self.drawing, self.ax = network, drawing, _axes(ax, (7.5, 6.5))

    def place(self, share: Floats) -> None:
        """Give each link this share of the full width, and move it right so that both ways show."""
        start, aspect = self.drawing.start, (1.0, self.drawing.aspect)
        points = self.drawing.coordinates * aspect
        pen = np.clip(170 / np.sqrt(share.size), 1.5, 7)  # points
        self.width = np.maximum(pen * share.clip(max=1), 0.4)
        along = points[start[1:] - 1] - points[start[:-1]]
        right = along[:, ::-1] * (1, -1) / np.hypot(*along.T).clip(min=1e-12)[:, None]
        aside = (
            right * _POINT * np.ptp(points, axis=0).max() * (self.width / 2 + 0.08 * pen)[:, None]
        )
        self.lines = np.split((points + aside[owners(start)]) / aspect, start[1:-1])

    def add(self, links: Ints, wider: float = 0.0, **style: Any) -> Any:
        from matplotlib.collections import LineCollection

        lines, width = [self.lines[link] for link in links], self.width[links] + wider
        collection = LineCollection(lines, lw=width if lines else 1, capstyle="round", **style)
        return self.ax.add_collection(collection)

    def mark(self, links: Ints, label: str) -> None:
        if links.size:
            self.add(links, 4.0, color=MAP_STYLE["marked"], label=label)

    def finish(self, title: str) -> Any:
        ax, few = self.ax, self.width.size <= _FEW
        if ax.get_legend_handles_labels()[0]:
            legend = ax.legend(loc="upper left", bbox_to_anchor=(0, 0), frameon=False, ncols=3)
            for line in legend.get_lines():
                line.set_linewidth(3)
        if few:
            self._name_nodes()
        ax.set(
            title=title,
            aspect=self.drawing.aspect,
            xticks=[],
            yticks=[],
            facecolor=MAP_STYLE["ground"],
        )
        low, extent = self.drawing.coordinates.min(axis=0), np.ptp(self.drawing.coordinates, axis=0)
        ax.update_datalim([low, low + np.maximum(extent, 0.2 * extent.max())])
        ax.margins(0.1 if few else 0.03)
        return ax

    def _name_nodes(self) -> None:
        network, start = self.network, self.drawing.start
        names = network.nodes[np.r_[network.tail, network.head]]
        places = self.drawing.coordinates[np.r_[start[:-1], start[1:] - 1]]
        pill = {"boxstyle": "round", "fc": MAP_STYLE["ground"], "ec": MAP_STYLE["constant"]}
        style = {"color": MAP_STYLE["label"], "fontsize": 7, "parse_math": False, "clip_on": True}
        for name, place in dict(zip(names, places, strict=True)).items():
            self.ax.text(*place, str(name), ha="center", va="center", bbox=pill, **style)


def plot_chart(chart: Chart, ax: Any) -> Any:
    ax = _axes(ax, (6.0, 3.8))
    for curve in chart.curves:
        marker = "." if curve.x.size < 40 else ""
        ax.plot(curve.x, curve.y, color=curve.colour, label=curve.label, marker=marker)
    if chart.curves:
        ax.legend(frameon=False)
    if chart.curves and chart.curves[0].x.dtype.kind == "i":
        ax.locator_params(axis="x", integer=True)
    if chart.clock:
        ticks = clock_ticks(chart.clock, max(curve.x.max() for curve in chart.curves))
        ax.set_xticks(list(ticks), list(ticks.values()))
    ax.set(title=chart.title, xlabel=chart.x_label, yscale="log" if chart.log else "linear")
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plot_ranking(findings: Findings, values: Floats, title: str, ax: Any) -> Any:
    """Draw a bar chart of the ten links with the largest values, and return its axes."""
    ax, network, links = _axes(ax, (6.0, 3.8)), findings.game.network, largest(values, 10)
    tails, heads = network.nodes[network.tail[links]], network.nodes[network.head[links]]
    labels = map("{} ({} → {})".format, network.links[links], tails, heads)
    ax.barh(range(links.size), values[links], color=TEAL)
    ax.set_yticks(range(links.size), list(labels), parse_math=False)
    ax.set_xlim(left=0)
    ax.set(title=title if links.size else f"{title}: none", ylim=(max(links.size, 5) - 0.4, -0.6))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _axes(ax: Any, size: tuple[float, float]) -> Any:
    if ax is not None:
        return ax
    return optional("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]
