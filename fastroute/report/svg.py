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


class Dots(NamedTuple):
    """Points, each with a text and the link that a click shows."""

    curve: Curve
    texts: list[str]
    links: list[int]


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
    for curve, texts, links in dots:
        parts += [
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="4" fill="{curve.colour}" data-link="{link}">'
            f"<title>{escape(text)}</title></circle>"
            for x, y, text, link in zip(across(curve.x), down(curve.y), texts, links, strict=True)
        ]
    box, label = f'viewBox="0 0 520 {bottom + 44}"', f'aria-label="{escape(chart.title)}"'
    return f'<svg {box} text-anchor="middle" role="img" {label}>{"".join(parts)}</svg>'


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
