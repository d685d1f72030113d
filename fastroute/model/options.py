"""The options of the game, named alike on the command line, in TOML and in Python."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, fields
from difflib import get_close_matches
from numbers import Real
from typing import Any, Literal, TypedDict, cast

from fastroute.model.errors import InputError

MAX_HORIZON = 32_767  # steps are stored in 16 bits


class OptionKeywords(TypedDict, total=False):
    """The options as keywords, for type checkers and editors."""

    horizon: int | None
    demand_scale: float
    length_weight: float
    toll_weight: float
    power: float | None
    limit_ratio: float | None
    epsilon: float
    wait: Literal["destination", "anywhere"] | str
    fleet_size: float | None
    system_optimum: bool
    step_length: float | None
    period: float | None
    drop_unreachable: bool
    steady: bool
    slice_length: float | None
    wardrop: bool


OPTION_NAMES = tuple(OptionKeywords.__annotations__)
_POSITIVE = ("demand_scale", "limit_ratio", "step_length", "slice_length", "period")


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
    steady: bool = False
    slice_length: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if isinstance(field.default, bool):
                value = switch(name, value)
            elif name != "wait" and not (value is None and field.default is None):
                value = number(name, value, positive=name in _POSITIVE)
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
        self._check_time_model()
        if self.system_optimum and self.fleet_size is not None:
            raise InputError("a system optimum has one planner, so it takes no fleet_size")

    @property
    def time_model(self) -> str:
        """One of "steps" (the paper's), "clock", "steady" and "slices"."""
        if self.steady or self.slice_length:
            return "steady" if self.steady else "slices"
        return "clock" if self.step_length else "steps"

    @property
    def by_routes(self) -> bool:
        """Whether vehicles choose routes on links, rather than walks in time."""
        return self.time_model in ("steady", "slices")

    @property
    def tick(self) -> float:
        """How long a step or a slice is. Without a clock, time is counted in steps."""
        return self.step_length or self.slice_length or 1.0

    @property
    def per_step(self) -> float:
        """The part of a capacity, a limit or a background that falls to one step."""
        return self.tick / self.period if self.period else 1.0

    @classmethod
    def of(cls, given: Any) -> "Options":
        """Options from keywords, with a suggestion for a mistyped one."""
        refuse_unknown(given, OPTION_NAMES, "option")
        given = dict(given)
        if switch("wardrop", given.pop("wardrop", False)):
            if given.get("fleet_size") or given.get("system_optimum"):
                other = "fleet_size" if given.get("fleet_size") else "system_optimum"
                raise InputError(f"wardrop means fleets of size 0, so it takes no {other}")
            given["fleet_size"] = 0.0
        return cls(**given)

    def _check_time_model(self) -> None:
        unused = {"horizon": None, "epsilon": 0.0, "wait": "destination", "step_length": None}
        if self.steady:
            unused |= {"slice_length": None, "period": None}
        for name, default in unused.items() if self.by_routes else ():
            if getattr(self, name) != default:
                model = "steady state" if self.steady else "slices"
                raise InputError(f"{name} does not apply in {model}; leave it out")
        if self.slice_length and self.period is None:
            raise InputError("slices need both slice_length and period")
        if not self.slice_length and (self.step_length is None) != (self.period is None):
            slices = "" if self.step_length else ", and slices need slice_length and period"
            raise InputError(f"clock time needs both step_length and period{slices}")


def refuse_unknown(given: Iterable[Any], known: Collection[str], noun: str) -> None:
    for name in given:
        if name not in known:
            close = get_close_matches(str(name)[:80], known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"known are {', '.join(known)}"
            raise InputError(f"unknown {noun} {name!r}; {hint}")


def switch(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} is {value!r}; it must be true or false")
    return bool(value)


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
