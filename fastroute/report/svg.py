"""Line charts for the report, which must not need Matplotlib."""

import math
from html import escape

import numpy as np

from fastroute.report.findings import Chart

_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 500, 10, 220


def figure(chart: Chart) -> str:
    keys = "".join(
        f'<span><i style="background:{curve.colour}"></i>{escape(curve.label)}</span>'
        for curve in chart.curves
    )
    body = _svg(chart) if chart.curves else '<p class="muted">No round had a gap above zero.</p>'
    return f"<figure><figcaption><b>{escape(chart.title)}</b>{keys}</figcaption>{body}</figure>"


def _svg(chart: Chart) -> str:
    heights = [np.log10(curve.y) if chart.log else curve.y for curve in chart.curves]
    low, high = min(y.min() for y in heights), max(y.max() for y in heights)
    y_ticks = _ticks(low if chart.log else min(low, 0), high, whole=chart.log)
    whole = chart.curves[0].x.dtype.kind == "i"
    x_ticks = _ticks(0, max(curve.x.max() for curve in chart.curves), whole=whole)
    x_range, y_range = (x_ticks[0], x_ticks[-1]), (y_ticks[0], y_ticks[-1])
    parts = []
    for tick, y in zip(y_ticks, np.interp(y_ticks, y_range, (_BOTTOM, _TOP)), strict=True):
        label = f"1e{tick:.0f}" if chart.log and tick else _short(1 if chart.log else tick)
        parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{_RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 8}" y="{y + 4:.1f}" text-anchor="end">{label}</text>')
    for tick, x in zip(x_ticks, np.interp(x_ticks, x_range, (_LEFT, _RIGHT)), strict=True):
        parts.append(f'<text x="{x:.1f}" y="{_BOTTOM + 18}">{_short(tick)}</text>')
    parts.append(f'<text x="{(_LEFT + _RIGHT) / 2}" y="{_BOTTOM + 38}">{chart.x_label}</text>')
    for curve, height in zip(chart.curves, heights, strict=True):
        xs = np.interp(curve.x, x_range, (_LEFT, _RIGHT))
        points = list(map("{:.1f},{:.1f}".format, xs, np.interp(height, y_range, (_BOTTOM, _TOP))))
        # The first point comes twice, so that a lone one shows as a dot.
        line = " ".join([points[0], *points])
        parts.append(f'<polyline stroke="{curve.colour}" points="{line}"/>')
    label = f'role="img" aria-label="{escape(chart.title)}"'
    return f'<svg viewBox="0 0 520 264" text-anchor="middle" {label}>{"".join(parts)}</svg>'


def _ticks(low: float, high: float, *, whole: bool) -> list[float]:
    """A few round numbers that span the range."""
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
