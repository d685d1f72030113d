"""What a link costs each vehicle that enters it, as a function of its load."""

import math
from typing import Any

import numpy as np

from fastroute.native.arrays import Array, Floats
from fastroute.native.intrinsics import call_function
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.native.records import record

# l(v) = base + delay * f(x), at the saturation x = (v + background) * inverse_capacity. By `kind`:
#   BPR       f = x ** power, with power >= 1
#   CONICAL   f = x - 1 + sqrt((x - 1) ** 2 + power)
#   AKCELIK   f = x - 1 + sqrt((x - 1) ** 2 + power * x)
#   any other kind is the address of a DelayFunction
BPR, CONICAL, AKCELIK = range(3)
LATENCY_FIELDS: dict[str, type] = {
    **dict.fromkeys(("base", "delay", "inverse_capacity", "background", "power"), np.float64),
    "kind": np.int64,
}
LATENCY = record(**LATENCY_FIELDS)
_MOST_HALVES = 16.0
_QUADRATURE_NODES = 64


@inlined
def latency_at(link: Any, load: float) -> tuple[float, float, float]:
    """Return a link's cost at `load`, with its first and second derivative in the load.

    `link` is a LATENCY record. Where the second is unbounded, at no traffic, it is huge but finite.
    """
    saturation = (load + link.background) * link.inverse_capacity
    if link.kind != BPR:
        return _other_latency(link, saturation)
    if link.power == 1.0:
        return link.base + link.delay * saturation, link.delay * link.inverse_capacity, 0.0
    if link.power == 4.0:
        bend = link.delay * saturation * saturation
    else:
        bend = link.delay * _raised(max(saturation, 1e-200), link.power - 2.0)
    rate = link.power * link.inverse_capacity
    curvature = bend * rate * (link.power - 1.0) * link.inverse_capacity
    return link.base + bend * saturation * saturation, bend * saturation * rate, curvature


@inlined
def _raised(x: float, power: float) -> float:
    """Return `x ** power`, for a power above -1. Multiples of a half need no logarithm."""
    halves = int(min(2.0 * power, _MOST_HALVES))
    if halves != 2.0 * power:
        return math.exp(power * math.log(x))
    result = math.sqrt(x) if halves & 1 else 1.0
    for _ in range(halves >> 1):
        result *= x
    return result / x if halves < 0 else result


@subkernel
def _other_latency(link: Any, x: float) -> tuple[float, float, float]:
    """Return what `latency_at` does, at the saturation `x`, for any function but BPR."""
    if link.kind > AKCELIK:
        value, slope = call_function(link.kind, x, 0), call_function(link.kind, x, 1)
        curvature = min(call_function(link.kind, x, 2), 1e100)
    else:
        over, tilt = x - 1.0, link.power * (link.kind == AKCELIK)
        lift = link.power * x if link.kind == AKCELIK else link.power
        root = math.sqrt(over * over + lift)
        value = over + root if over > 0 else lift / (root - over)  # the second cancels nothing
        slope = (value + 0.5 * tilt) / root
        curvature = (link.power - 0.25 * tilt * tilt) / (root * root * root)
    rate = link.delay * link.inverse_capacity
    return link.base + link.delay * value, rate * slope, rate * link.inverse_capacity * curvature


@kernel
def _evaluate(latency: Array, load: Floats, order: int, out: Floats) -> None:
    """Overwrite `out` with the cost, or its derivative of this order, at each (row, link) load."""
    for row in range(load.shape[0]):
        records = latency[min(row, latency.shape[0] - 1)]
        for link in range(records.size):
            out[row, link] = latency_at(records[link], load[row, link])[order]


def evaluate(latency: Array, load: Any, derivative: int = 0) -> Floats:
    """Return the cost, or a derivative, at `load`, which broadcasts against the LATENCY records."""
    shape = np.broadcast_shapes(np.shape(load), latency.shape)
    out = np.empty(shape)
    if out.size:
        rows = np.array(np.broadcast_to(load, shape), np.float64, order="C").reshape(-1, shape[-1])
        table = latency if latency.size == shape[-1] else np.broadcast_to(latency, shape)
        table = np.require(table, requirements=["C", "W"]).reshape(-1, shape[-1])
        _evaluate(table, rows, derivative, out.reshape(rows.shape))
    return out


def integral(latency: Array, load: Floats) -> Floats:
    """Return each link's cost integrated from 0 to `load`: the terms of Beckmann's function."""
    latency = np.broadcast_to(latency, load.shape)

    def area(load: Floats) -> Floats:
        traffic, delay = load + latency["background"], evaluate(latency, load) - latency["base"]
        return latency["base"] * load + delay * traffic / (latency["power"] + 1)

    areas = area(load) - area(0 * load)
    if (other := (latency["kind"] != BPR) & (load > 0)).any():
        x, weight = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
        costs = evaluate(latency[other], np.outer((x + 1) / 2, load[other]))
        areas[other] = weight @ costs * load[other] / 2
    return areas


def is_linear(latency: Array) -> Array:
    return (latency["kind"] == BPR) & (latency["power"] == 1)
