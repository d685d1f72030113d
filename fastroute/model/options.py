"""The options of the game, named alike on the command line, in TOML and in Python."""

from dataclasses import dataclass, fields
from difflib import get_close_matches
from numbers import Real
from typing import Any, cast

from fastroute.model.errors import InputError

MAX_HORIZON = 32_767  # steps are stored in 16 bits


@dataclass(frozen=True)
class Options:
    horizon: int | None = None
    demand_scale: float = 1.0
    length_weight: float = 0.0
    toll_weight: float = 0.0
    power: float | None = None
    limit_ratio: float | None = None
    epsilon: float = 0.0
    wait: str = "destination"
    fleet_size: float | None = None
    system_optimum: bool = False
    step_length: float | None = None
    period: float | None = None
    drop_unreachable: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if isinstance(field.default, bool):
                if value not in (True, False):
                    raise InputError(f"{name} is {value!r}; it must be true or false")
                value = bool(value)
            elif name != "wait" and not (value is None and field.default is None):
                positive = name in ("demand_scale", "limit_ratio", "step_length", "period")
                value = number(name, value, positive=positive)
            object.__setattr__(self, name, value)
        if self.horizon is not None:
            if self.horizon % 1 or not 1 <= self.horizon <= MAX_HORIZON:
                why = f"it must be a whole number from 1 to {MAX_HORIZON:,}"
                raise InputError(f"horizon is {self.horizon:g}; {why}")
            object.__setattr__(self, "horizon", int(self.horizon))
        if self.power is not None and 0 < self.power < 1:
            raise InputError(f"power is {self.power}; a power between 0 and 1 is not convex")
        if self.epsilon > 1:
            raise InputError(f"epsilon is {self.epsilon}; it is a share, from 0 to 1")
        if self.wait not in ("destination", "anywhere"):
            raise InputError(f"wait is {self.wait!r}; it must be 'destination' or 'anywhere'")
        if (self.step_length is None) != (self.period is None):
            raise InputError("clock time needs both step_length and period")
        if self.system_optimum and self.fleet_size is not None:
            raise InputError("a system optimum has one planner, so it takes no fleet_size")

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        """Options from keywords, with a suggestion for a mistyped one."""
        for name in given.keys() - set(OPTION_NAMES):
            close = get_close_matches(name, OPTION_NAMES, n=1)
            hint = f"; did you mean {close[0]!r}?" if close else ""
            raise InputError(f"unknown option {name!r}{hint}")
        return cls(**given)


OPTION_NAMES = tuple(field.name for field in fields(Options))


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """`value` as a finite float that is not negative."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not -1e300 < cast(float, value) < 1e300
    ):
        raise InputError(f"{name} is {value!r}; it must be a finite number")
    if float(value) < 0 or (positive and value == 0):
        raise InputError(f"{name} is {value}; it must be {'above 0' if positive else '0 or more'}")
    return float(value)


def whole(name: str, value: Any, least: int, most: int | None = None) -> int:
    """`value` as an int within these bounds."""
    if number(name, value) % 1 or value < least or (most is not None and value > most):
        span = f", {least} or more" if most is None else f" from {least} to {most:,}"
        raise InputError(f"{name} is {value}; it must be a whole number{span}")
    return int(value)
