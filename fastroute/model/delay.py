"""The delay functions that a link may have: three by name, or a user's own."""

import ctypes
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastroute.base.columns import entries, refuse
from fastroute.base.errors import InputError, Source
from fastroute.native.arrays import Array, Floats

DELAYS = ("bpr", "conical", "akcelik")
_PROBES = np.linspace(0.0, 4.0, 161).tolist()  # the saturations at which a function is checked
_SLACK = 1e-5  # allows for derivatives by finite differences, or in single precision


@dataclass(frozen=True)
class DelayFunction:
    """A delay function of your own, for the argument `delay` of a `Network`.

    A link's time is `free_time * value(x)`, where `x = (load + background) / capacity`. Numba
    compiles the three functions if it can. Otherwise they are called in Python, which is far
    slower. A run file cannot hold a function, so such a result cannot be saved. Its exports can.

    Parameters
    ----------
    value : callable
        Takes and returns one float. It is convex, rising and not negative for `x >= 0`.
    slope, curvature : callable
        The first and the second derivative of `value`.

    Raises
    ------
    InputError
        If up to `x = 4` the function is negative, falls, is not convex, or has another slope.

    Examples
    --------
    >>> cubic = fr.DelayFunction(lambda x: 1 + x**3, lambda x: 3 * x**2, lambda x: 6 * x)
    >>> network = fr.Network([1, 1], [2, 2], free_time=1, capacity=10, delay=[cubic, "bpr"])
    >>> fr.Game(network, fr.Demand(1, 2, 10)).cost([20, 20]).round(1).tolist()
    [9.0, 3.4]
    """

    value: Callable[[float], float]
    slope: Callable[[float], float]
    curvature: Callable[[float], float]

    def __post_init__(self) -> None:
        try:
            table = np.array([[float(f(x)) for x in _PROBES] for f in self._derivatives])
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(f"a delay function must give a number at each x ({error})") from None
        value, slope, _ = table
        if not (np.isfinite(table[:2]).all() and (table >= 0).all()):
            raise InputError("a delay function and its derivatives must be finite and not negative")
        # The certificate rests on convexity, by which a secant lies between the two tangents.
        secant, margin = np.diff(value) / np.diff(_PROBES), _SLACK * (value + slope)[1:]
        if (wrong := (secant < slope[:-1] - margin) | (secant > slope[1:] + margin)).any():
            raise InputError(
                f"near x = {_PROBES[wrong.argmax()]:g} the delay function is not convex, "
                "or its slope is not that of its value"
            )

    @property
    def _derivatives(self) -> tuple[Callable[[float], float], ...]:
        return self.value, self.slope, self.curvature

    @cached_property
    def _callback(self) -> Any:
        """A C function of x and the derivative's order, kept alive for as long as this object."""
        import numba

        with suppress(numba.core.errors.NumbaError, TypeError):
            plain = (getattr(f, "py_func", f) for f in self._derivatives)
            value, slope, curvature = (numba.njit(f, error_model="numpy") for f in plain)

            def compiled(x: float, order: int) -> float:
                return value(x) if order == 0 else slope(x) if order == 1 else curvature(x)

            return _Compiled(numba.cfunc("float64(float64, int64)")(compiled))

        def interpreted(x: float, order: int) -> float:
            try:
                return float(self._derivatives[order](x))
            except Exception:  # C cannot pass it on; the solver refuses costs that are not finite
                return math.nan

        return ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int64)(interpreted)

    def __reduce__(self) -> tuple[Any, ...]:
        return DelayFunction, self._derivatives


class _Compiled:
    """A wrapper that lets ctypes take a Numba cfunc, and keeps its code from being freed."""

    def __init__(self, function: Any) -> None:
        self.function, self._as_parameter_ = function, function.ctypes


def address(function: DelayFunction) -> int:
    """Return the address at which kernels call the function."""
    return ctypes.cast(function._callback, ctypes.c_void_p).value or 0


def delay_column(delay: Any, size: int, source: Source) -> Array:
    """Return each link's checked delay function: a name from DELAYS, or a DelayFunction."""
    given = entries(delay, "delay", size, source)
    column = np.array([d.strip().lower() if isinstance(d, str) else d for d in given], object)
    unknown = np.array([not isinstance(d, DelayFunction) and d not in DELAYS for d in column])
    refuse(unknown, column, "delay", source, f"it must be one of {', '.join(DELAYS)}")
    return np.broadcast_to(column, size).copy()


def check_parameters(delay: Array, alpha: Floats, beta: Floats, source: Source) -> None:
    """Refuse parameters with which a named function is undefined or not convex."""
    conical, akcelik = delay == "conical", delay == "akcelik"
    for links, name, column, low, high, why in (
        (conical, "alpha", alpha, 1, 1e100, "a conical function needs it above 1"),
        (conical & ~np.isnan(beta), "beta", beta, 0, 1e100, "a conical function needs it above 0"),
        (akcelik, "alpha", alpha, -1e-300, 1e100, "Akcelik's function needs it, 0 or more"),
        (akcelik, "beta", beta, 0, 4, "Akcelik's function needs it above 0 and at most 4"),
    ):
        refuse(links & ~((column > low) & (column <= high)), column, name, source, why)
