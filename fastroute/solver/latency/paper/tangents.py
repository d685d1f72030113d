"""A SmoothCost's values and gradients, checked."""

from typing import NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.model.local_cost import SmoothCost
from fastroute.native.arrays import Floats


class Tangents(NamedTuple):
    """Each population's point, and its local cost's value and gradient there."""

    omega: Floats  # (populations, size), as is the gradient
    value: Floats
    gradient: Floats


def tangents_at(cost: SmoothCost, omega: Floats, before: Tangents | None = None) -> Tangents:
    """Return the cost's tangents at each row of `omega`, and check them against those `before`."""
    now = Tangents(omega, np.empty(len(omega)), np.empty(omega.shape))
    for population, row in enumerate(omega):
        value = np.array(cost.value(population, row.copy()), np.float64)
        gradient = np.array(cost.gradient(population, row.copy()), np.float64)
        if value.shape or not np.isfinite(value):
            raise InputError("a local cost's value must be one finite number")
        if gradient.shape != row.shape or not np.isfinite(gradient).all():
            raise InputError(f"a local cost's gradient must be {row.size} finite numbers")
        now.value[population], now.gradient[population] = value, gradient
    if before:
        _require_convex(before, now)
    return now


def _require_convex(before: Tangents, after: Tangents) -> None:
    """Refuse a local cost whose values at two points contradict convexity.

    The certificate rests on g(before) . d <= f(after) - f(before) <= g(after) . d, where g is the
    gradient and d the move between the points.
    """
    move, rise = after.omega - before.omega, after.value - before.value
    least, most = ((end.gradient * move).sum(axis=1) for end in (before, after))
    # Wide enough for a cost in single precision, or a gradient by finite differences.
    margin = 1e-5 * (abs(before.value) + abs(after.value) + abs(after.gradient).max(axis=1)) + 1e-12
    for population in np.flatnonzero((rise < least - margin) | (rise > most + margin))[:1]:
        raise InputError(
            f"the local cost of population {population} is not convex, "
            "or its gradient is not that of its value"
        )
