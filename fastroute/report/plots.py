"""The report's views in Matplotlib. Each function draws on `ax`, or on a new figure."""

from numbers import Integral
from typing import Any

import numpy as np

from fastroute.analysis.usage import largest
from fastroute.model.errors import InputError
from fastroute.model.extras import optional
from fastroute.native.arrays import Floats, owners
from fastroute.report.findings import MAP_STYLE, TEAL, Chart, Findings

_FEW = 100  # links, up to which a map has room for the names of its nodes


def plot_map(findings: Findings, step: int | None, shortest_paths: bool, ax: Any) -> Any:
    game, usage = findings.game, findings.baseline if shortest_paths else findings.usage
    if not (step is None or (isinstance(step, Integral) and 0 <= step < game.horizon)):
        raise InputError(f"step is {step!r}; it must be None or from 0 to {game.horizon - 1}")
    ax = _axes(ax, (7.5, 6.5))
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LinearSegmentedColormap

    saturation = (
        usage.saturation if step is None else usage.load[step] / game.lowered.roads.capacity
    )
    price = findings.peak_price if step is None else findings.result.price[step]
    heat = (saturation / findings.scale).clip(max=1) * usage.congestible
    pen = np.clip(55 / np.sqrt(heat.size), 0.4, 2.2)  # points
    lines = _side_by_side(findings, 0.002 * pen)

    def add(links: Any, width: Any, **style: Any) -> Any:
        chosen = [lines[link] for link in links]
        return ax.add_collection(LineCollection(chosen, lw=width, capstyle="round", **style))

    add(np.flatnonzero(saturation == 0), 0.6 * pen, color=MAP_STYLE["idle"])
    constant = np.flatnonzero((saturation > 0) & ~usage.congestible)
    add(constant, 0.4 * pen, color=MAP_STYLE["constant"])
    if price.any() and not shortest_paths:
        add(np.flatnonzero(price), 2.4 * pen + 3, color=MAP_STYLE["priced"], label="Priced")
        ax.legend(loc="upper left", bbox_to_anchor=(0, 0), frameon=False)
    used = largest(saturation * usage.congestible, heat.size)[::-1]
    ramp = LinearSegmentedColormap.from_list("saturation", MAP_STYLE["ramp"])
    colours = {"array": saturation[used], "cmap": ramp, "clim": (0, findings.scale)}
    roads = add(used, pen * (0.6 + 1.8 * heat[used]), **colours)
    bar = ax.inset_axes((1.02, 0.15, 0.025, 0.7))
    ax.figure.colorbar(roads, cax=bar, label="Load over capacity", extend="max")
    if heat.size <= _FEW:
        _name_nodes(findings, ax)
    name = "Shortest paths" if shortest_paths else findings.name
    ax.set_title(f"{name}, {'peak of all steps' if step is None else f'step {step}'}")
    ax.set(aspect="equal", xticks=[], yticks=[], facecolor=MAP_STYLE["ground"])
    ax.update_datalim([(0, 0), np.maximum(findings.drawing.points.max(axis=0), 0.2)])
    ax.margins(0.1 if heat.size <= _FEW else 0.03)
    return ax


def plot_chart(chart: Chart, ax: Any) -> Any:
    ax = _axes(ax, (6.0, 3.8))
    for curve in chart.curves:
        marker = "." if curve.x.size < 40 else ""
        ax.plot(curve.x, curve.y, color=curve.colour, label=curve.label, marker=marker)
    if chart.curves:
        ax.legend(frameon=False)
    if chart.curves and chart.curves[0].x.dtype.kind == "i":
        ax.locator_params(axis="x", integer=True)
    ax.set(title=chart.title, xlabel=chart.x_label, yscale="log" if chart.log else "linear")
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plot_ranking(findings: Findings, values: Floats, title: str, ax: Any) -> Any:
    """Bars for the ten links with the largest values."""
    ax, network, links = _axes(ax, (6.0, 3.8)), findings.game.network, largest(values, 10)
    tails, heads = network.nodes[network.tail[links]], network.nodes[network.head[links]]
    labels = map("{} ({} → {})".format, network.links[links], tails, heads)
    ax.barh(range(links.size), values[links], color=TEAL)
    ax.set_yticks(range(links.size), list(labels), parse_math=False)
    ax.set_xlim(left=0)
    ax.set(title=title if links.size else f"{title}: none", ylim=(max(links.size, 5) - 0.4, -0.6))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _name_nodes(findings: Findings, ax: Any) -> None:
    network, (start, points, _) = findings.game.network, findings.drawing
    names = network.nodes[np.r_[network.tail, network.head]]
    pill = {"boxstyle": "round", "fc": MAP_STYLE["ground"], "ec": MAP_STYLE["constant"]}
    style = {"color": MAP_STYLE["label"], "fontsize": 7, "parse_math": False, "clip_on": True}
    for name, place in dict(
        zip(names, points[np.r_[start[:-1], start[1:] - 1]], strict=True)
    ).items():
        ax.text(*place, str(name), ha="center", va="center", bbox=pill, **style)


def _side_by_side(findings: Findings, gap: float) -> list[Floats]:
    """The lines, each moved to its right so that both directions of a road show."""
    start, points, _ = findings.drawing
    along = points[start[1:] - 1] - points[start[:-1]]
    right = along[:, ::-1] * (1, -1) / np.hypot(*along.T).clip(min=1e-12)[:, None]
    return np.split(points + gap * right[owners(start)], start[1:-1])


def _axes(ax: Any, size: tuple[float, float]) -> Any:
    if ax is not None:
        return ax
    return optional("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]
