"""The options of the game and of a run, named alike on the command line, in TOML and in Python."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict

from fastroute.base.checks import number, one_of, refuse_unknown, switch
from fastroute.base.errors import InputError
from fastroute.model.time import TimeModel, time_model

MAX_HORIZON = 32_767  # steps are stored in 16 bits
METHODS = ("default", "iforb")
TIMETABLES = ("free", "congested")
STEP_SIZES = ("alpha", "beta", "theta")  # of textbook mode
RUN_OPTIONS = ("gap", "max_iterations", "time_limit", "threads", "textbook", "method", *STEP_SIZES)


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
    queues: bool
    profile: Sequence[float] | str | None
    timetable: Literal["free", "congested"] | str


OPTION_NAMES = tuple(OptionKeywords.__annotations__)
TEXT_OPTIONS = ("wait", "profile", "timetable")
NO_FLEETS = "does not apply with queues, where every driver is alone; slices without queues have it"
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
    queues: bool = False
    profile: tuple[float, ...] | None = None
    timetable: str = "free"

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if isinstance(field.default, bool):
                value = switch(name, value)
            elif name == "profile" and value is not None:
                value = _profile(value)
            elif name not in TEXT_OPTIONS and not (value is None and field.default is None):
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
        one_of("wait", self.wait, ("destination", "anywhere"))
        one_of("timetable", self.timetable, TIMETABLES)
        self._check_time_model()
        if self.queues:
            if self.fleet_size:
                raise InputError(f"fleet_size {NO_FLEETS}")
            object.__setattr__(self, "fleet_size", 0.0)
        if self.system_optimum and self.fleet_size is not None:
            raise InputError("a system optimum has one planner, so it takes no fleet_size")

    @property
    def time(self) -> TimeModel:
        return time_model(vars(self))

    @property
    def time_model(self) -> str:
        return self.time.name

    @property
    def by_routes(self) -> bool:
        return self.time.by_routes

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
        for name in self.time.unused:
            if getattr(self, name) != getattr(Options, name):
                raise InputError(f"{name} does not apply in {self.time.title}; leave it out")
        if self.queues and not (self.slice_length and self.period):
            raise InputError("queues need slice_length and period, such as 5 and 60 minutes")
        if self.slice_length and self.period is None:
            raise InputError("slices need both slice_length and period")
        if not self.slice_length and (self.step_length is None) != (self.period is None):
            slices = "" if self.step_length else ", and slices need slice_length and period"
            raise InputError(f"clock time needs both step_length and period{slices}")


def _profile(given: Any) -> tuple[float, ...]:
    """The weights in `1,2,1` or in a list."""
    try:
        weights = list(map(float, given.split(",")) if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise InputError(f"profile is {given!r}; it must be numbers, as in 1,2,3,3,2,1") from None
    checked = tuple(number("a weight of the profile", weight) for weight in weights)
    if not any(checked):
        raise InputError("profile needs a weight above 0")
    return checked


def pick(given: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """Those of these keys that are given, with their values."""
    return {key: given[key] for key in keys if key in given}


def check_run_options(given: Mapping[str, Any]) -> None:
    """Those of RUN_OPTIONS that a file or a command gives."""
    for name, value in pick(given, RUN_OPTIONS).items():
        if name == "method":
            one_of(name, value, METHODS)
        elif name != "textbook":
            number(name, value)
        elif not isinstance(value, bool):
            raise InputError("textbook must be true or false")
