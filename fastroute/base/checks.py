"""Checks of single values that a user gives."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Real
from typing import Any

from fastroute.base.errors import InputError


def refuse_unknown(given: Iterable[Any], known: Collection[str], noun: str) -> None:
    for name in given:
        if name not in known:
            close = get_close_matches(str(name)[:80], known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"known are {', '.join(known)}"
            raise InputError(f"unknown {noun} {name!r}; {hint}")


def one_of(name: str, value: Any, known: tuple[str, ...]) -> None:
    if not (isinstance(value, str) and value in known):
        raise InputError(f"{name} is {value!r}; it must be {' or '.join(map(repr, known))}")


def switch(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} is {value!r}; it must be true or false")
    return bool(value)


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """Return `value` as a float, or raise InputError unless it is finite and not negative.

    With `positive`, 0 is refused too.
    """
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_real and -1e300 < value < 1e300):
        raise InputError(f"{name} is {value!r}; it must be a finite number")
    if float(value) < 0 or (positive and value == 0):
        raise InputError(f"{name} is {value}; it must be {'above 0' if positive else '0 or more'}")
    return float(value)


def share(name: str, value: Any) -> float:
    """Return `value` as a float, or raise InputError unless it is from 0 to 1."""
    if number(name, value) > 1:
        raise InputError(f"{name} is {value}; it is a share, from 0 to 1")
    return float(value)


def whole(name: str, value: Any, least: int, most: int | None = None) -> int:
    """Return `value` as an int, or raise InputError unless it is whole and within the bounds."""
    if number(name, value) % 1 or value < least or (most is not None and value > most):
        span = f", {least} or more" if most is None else f" from {least} to {most:,}"
        raise InputError(f"{name} is {value}; it must be a whole number{span}")
    return int(value)
