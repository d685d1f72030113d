"""What a link costs each vehicle that enters it, as a function of its load."""

import math
from typing import Any

import numpy as np

from fastroute.native.arrays import Array, Floats
from fastroute.native.jit import inlined, kernel

# l(v) = base + delay * ((v + background) * inverse_capacity) ** power, with power >= 1.
LATENCY = np.dtype(
    [(name, np.float64) for name in ("base", "delay", "inverse_capacity", "background", "power")]
)


@inlined
def latency_at(link: Any, load: float) -> tuple[float, float, float]:
    """l, l' and l'' for one LATENCY record. Where l'' is unbounded, at no traffic, it is huge."""
    saturation = (load + link.background) * link.inverse_capacity
    if link.power == 1.0:
        return link.base + link.delay * saturation, link.delay * link.inverse_capacity, 0.0
    if link.power == 4.0:
        bend = link.delay * saturation * saturation
    else:
        bend = link.delay * math.exp((link.power - 2.0) * math.log(max(saturation, 1e-200)))
    rate = link.power * link.inverse_capacity
    curvature = bend * rate * (link.power - 1.0) * link.inverse_capacity
    return link.base + bend * saturation * saturation, bend * saturation * rate, curvature


@kernel
def _evaluate(latency: Array, load: Floats, order: int, out: Floats) -> None:
    for row in range(load.shape[0]):
        for link in range(latency.size):
            out[row, link] = latency_at(latency[link], load[row, link])[order]


def evaluate(latency: Array, load: Any, derivative: int = 0) -> Floats:
    """l (or l', or l'') at `load`, whose last axis runs over the records of `latency`."""
    shape = np.broadcast_shapes(np.shape(load), latency.shape)
    out = np.empty(shape)
    if out.size:
        rows = np.array(np.broadcast_to(load, shape), np.float64, order="C").reshape(-1, shape[-1])
        _evaluate(np.ascontiguousarray(latency), rows, derivative, out.reshape(rows.shape))
    return out
