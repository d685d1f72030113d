"""Line charts and scatter plots for the report, which must not need Matplotlib."""

import math
from collections.abc import Sequence
from functools import partial
from html import escape
from typing import Any, NamedTuple

import numpy as np

from fastroute.report.findings import Chart, Curve, clock_ticks

_LEFT, _RIGHT, _TOP = 52, 500, 10
_BOTTOM, _BOTTOM_OF_SCATTER = 220, 400
_FEW_DOTS = 30  # up to which the keyboard stops at each, and not only at the named
_LONGEST_NAME, _LINE = 28, 16  # characters and pixels


class Dots(NamedTuple):
    """Points, each with a text, the link that a click shows, and a name to write, or none."""

    curve: Curve
    texts: list[str]
    links: list[int]
    names: list[str]


def figure(chart: Chart, dots: Sequence[Dots] = ()) -> str:
    """Return the chart as an HTML figure. Its curves set the axes, so they must span the dots."""
    keys = "".join(
        f'<span><i style="background:{curve.colour}"></i>{escape(curve.label)}</span>'
        for curve in (*chart.curves, *(group.curve for group in dots))
        if curve.label
    )
    body = (
        _svg(chart, dots) if chart.curves else '<p class="muted">No round had a gap above zero.</p>'
    )
    return f"<figure><figcaption><b>{escape(chart.title)}</b>{keys}</figcaption>{body}</figure>"


def _svg(chart: Chart, dots: Sequence[Dots]) -> str:
    heights = [np.log10(curve.y) if chart.log else curve.y for curve in chart.curves]
    low, high = min(y.min() for y in heights), max(y.max() for y in heights)
    y_ticks = _ticks(low if chart.log else min(low, 0), high, whole=chart.log)
    whole = chart.curves[0].x.dtype.kind == "i"
    last = max(curve.x.max() for curve in chart.curves)
    x_ticks = {tick: _short(tick) for tick in _ticks(0, last, whole=whole)}
    if chart.clock:
        x_ticks = clock_ticks(chart.clock, last)
    bottom = _BOTTOM_OF_SCATTER if dots else _BOTTOM
    across: Any = partial(np.interp, xp=(0, max([last, *x_ticks])), fp=(_LEFT, _RIGHT))
    down: Any = partial(np.interp, xp=(y_ticks[0], y_ticks[-1]), fp=(bottom, _TOP))
    parts = []
    for tick, y in zip(y_ticks, down(y_ticks), strict=True):
        label = f"1e{tick:.0f}" if chart.log and tick else _short(1 if chart.log else tick)
        parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{_RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 8}" y="{y + 4:.1f}" text-anchor="end">{label}</text>')
    for tick, label in x_ticks.items():
        parts.append(f'<text x="{across(tick):.1f}" y="{bottom + 18}">{label}</text>')
    parts.append(f'<text x="{(_LEFT + _RIGHT) / 2}" y="{bottom + 38}">{chart.x_label}</text>')
    for curve, height in zip(chart.curves, heights, strict=True):
        points = list(map("{:.1f},{:.1f}".format, across(curve.x), down(height)))
        # The first point comes twice, so that a lone one shows as a dot.
        line = " ".join([points[0], *points])
        parts.append(f'<polyline stroke="{curve.colour}" points="{line}"/>')
    parts += _dots(dots, across, down)
    box, label = f'viewBox="0 0 520 {bottom + 44}"', f'aria-label="{escape(chart.title)}"'
    return f'<svg {box} text-anchor="middle" role="img" {label}>{"".join(parts)}</svg>'


def _dots(dots: Sequence[Dots], across: Any, down: Any) -> list[str]:
    """Return a circle for each point, and then the names, each on a line of its own."""
    circles, named = [], []
    are_few = sum(len(group.texts) for group in dots) <= _FEW_DOTS
    for curve, tips, links, names in dots:
        places = zip(across(curve.x), down(curve.y), strict=True)
        for (x, y), text, link, name in zip(places, tips, links, names, strict=True):
            stop = ' tabindex="0"' if name or are_few else ""
            circles.append(
                f'<circle cx="{x:.1f}" cy="{y:.1f}" r="5" fill="{curve.colour}" '
                f'data-link="{link}"{stop}><title>{escape(text)}</title></circle>'
            )
            named += [(y, x, name)] if name else []
    texts, line = [], 0.0
    for y, x, name in sorted(named):
        line = max(y - 8, line + _LINE)
        anchor, beside = ("end", x - 14) if x > (_LEFT + _RIGHT) / 2 else ("start", x + 14)
        name = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        texts.append(
            f'<path class="leader" d="M{x:.1f} {y:.1f}L{beside:.1f} {line - 4:.1f}"/>'
            f'<text class="name" x="{beside:.1f}" y="{line:.1f}" text-anchor="{anchor}">'
            f"{escape(name)}</text>"
        )
    return circles + texts


def _ticks(low: float, high: float, *, whole: bool) -> list[float]:
    """Return a few evenly spaced round numbers that span the range; whole ones if `whole`."""
    rough = max((high - low) / 6, 1.0 if whole else 0.0) or 1.0
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough * (1 - 1e-9))
    first = math.floor(low / step)
    return [step * n for n in range(first, max(math.ceil(high / step - 1e-9), first + 1) + 1)]


def _short(value: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1e12:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"
