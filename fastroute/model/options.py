"""The options of the game and of a run, named alike on the command line, in TOML and in Python."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import time as TimeOfDay
from math import isclose
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from fastroute.base.checks import number, one_of, refuse_unknown, share, switch
from fastroute.base.docstrings import Described, describing
from fastroute.base.errors import InputError
from fastroute.model.time import TimeModel, time_model
from fastroute.model.units import SECONDS, Clock, clock_digits, clock_text, clock_time, seconds_in

if TYPE_CHECKING:
    from fastroute.model.network import Network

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
    timetable: Literal["free", "congested"] | Any
    capacity_period: float | None
    start: str | TimeOfDay | None
    jam_density: float


OPTION_NAMES = tuple(OptionKeywords.__annotations__)
TEXT_OPTIONS = ("wait", "profile", "timetable", "start")
NO_FLEETS = (
    "fleet_size does not apply with queues, where each player takes a run of the loading backwards "
    "and a fleet for each pair would take too many; make a class an operator, or use slices "
    "without queues"
)
_POSITIVE = (
    *("demand_scale", "limit_ratio", "step_length", "slice_length", "period"),
    *("capacity_period", "jam_density"),
)


OPTION_DOCS: Described = {
    "steady": (
        "bool, default False",
        "Steady state: each link has one load for the whole period, as in a planning model. "
        "Without this, `slice_length` or `step_length`, time runs in the paper's steps: a link "
        "takes one step, and each step gets its whole capacity.",
    ),
    "queues": (
        "bool, default False",
        "A link lets vehicles in at no more than its capacity, and the rest wait at its entrance. "
        "It needs `slice_length` and `period`. Drivers are alone, unless an operator or a planner "
        "routes them.",
    ),
    "slice_length": (
        "float, optional",
        "Cuts `period` into slices this long, in the unit of `free_time`. Without queues, a "
        "link's load is those who enter it in a slice, by a timetable.",
    ),
    "step_length": (
        "float, optional",
        "Clock time: steps this long, in the unit of `free_time`, of which each link takes a "
        "whole number. It needs `period`.",
    ),
    "period": (
        "float, optional",
        "The time that the demand is for, in the unit of `free_time`. Demand without departure "
        "times leaves evenly over it. Steady state takes it only with a `capacity_period`.",
    ),
    "capacity_period": (
        "float, optional",
        "The time that capacities, limits and background are for, in the unit of `free_time`. By "
        "default it is the network's `hours` if its unit of time is known, and else the `period`.",
    ),
    "start": (
        "str, optional",
        'The clock at time 0, such as `"07:00"`. Outputs for people then show the clock, and '
        "`read` takes clock times in tables. By default it is the demand's earliest clock time.",
    ),
    "jam_density": (
        "float, default 150",
        "With queues, the car equivalents that stand on a kilometre of one lane.",
    ),
    "profile": (
        "sequence of float or str, optional",
        'The weights of the demand in equal parts of the period, such as `[1, 2, 1]` or `"1,2,1"`.',
    ),
    "timetable": (
        '{"free", "congested"} or Result, default "free"',
        "In slices without queues, whose times say in which slice a trip reaches a link: those of "
        "empty roads, those of a first, rough solve, or those of an earlier run's timetable. "
        "`read` also takes that run's file.",
    ),
    "horizon": (
        "int, optional",
        "In clock time and the paper's steps, the steps by which vehicles must arrive. By default "
        "there is room for every fastest route, with detours.",
    ),
    "epsilon": (
        "float, default 0",
        "In clock time and the paper's steps, the share of a population that need not arrive.",
    ),
    "wait": (
        '{"destination", "anywhere"}, default "destination"',
        "In clock time and the paper's steps, where vehicles may wait, at no cost.",
    ),
    "wardrop": (
        "bool, default False",
        "Every vehicle takes its own cheapest route: the user equilibrium. It is short for a "
        "`fleet_size` of 0.",
    ),
    "fleet_size": (
        "float, optional",
        "Splits each population into players of so many vehicles. By default a population is one "
        "player, a fleet that minimises the cost of all its vehicles.",
    ),
    "system_optimum": ("bool, default False", "One planner minimises the total cost."),
    "demand_scale": ("float, default 1", "Multiplies all demand."),
    "length_weight": ("float, default 0", "The time that a unit of length is worth."),
    "toll_weight": (
        "float, default 0",
        "The time that a unit of toll is worth. Tolls without a weight are ignored, with a note.",
    ),
    "power": ("float, optional", "The BPR power of every link, in place of its own."),
    "limit_ratio": (
        "float, optional",
        "Limits every link's load to so many times its capacity, in place of its own limit.",
    ),
    "drop_unreachable": (
        "bool, default False",
        "Leaves out demand that has no route or names an unknown node, which is else an error.",
    ),
}
# What a game has besides a network, a demand and options. `read` takes these too.
PART_DOCS: Described = {
    "classes": (
        "dict, optional",
        "Maps the name of each class of vehicles to a dict of its keys: `demand`, `demand_scale`, "
        "`pce`, `length_weight`, `toll_weight`, `fleet_size`, `operator`, `closed_links` and "
        "`uses`. They are the attributes of a `VehicleClass`.",
    ),
    "turns": (
        "table, optional",
        "Turn rules, with the columns `from_link`, `to_link` and `penalty`. A penalty is in the "
        'unit of `free_time`, or is "banned". Other turns are free.',
    ),
    "changes": (
        "table, optional",
        "Changes to links. A row names its link by `link`, by `from` and `to`, or by both. It has "
        "any of `closed`, `capacity`, `lanes`, `free_time`, `speed`, `toll` and `limit`, and for a "
        "span of time `start` and `end`. A row with `new` adds a link. See docs/scenarios.md.",
    ),
    "local_cost": (
        "LocalCost or SmoothCost, optional",
        "What each population pays beside the cost of its links.",
    ),
}


@describing(options={name: text for name, text in OPTION_DOCS.items() if name != "wardrop"})
@dataclass(frozen=True)
class Options:
    """The checked options of a game. `wardrop` shows as a `fleet_size` of 0.

    Attributes
    ----------
    {options}

    Examples
    --------
    >>> options = fr.read("data/bridges", steady=True, wardrop=True).options
    >>> options.time_model, options.fleet_size
    ('steady', 0.0)
    """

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
    capacity_period: float | None = None
    start: str | None = None
    jam_density: float = 150.0

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if isinstance(field.default, bool):
                value = switch(name, value)
            elif name == "profile" and value is not None:
                value = _profile(value)
            elif name == "start" and value is not None:
                value = _start(value)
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
        share("epsilon", self.epsilon)
        one_of("wait", self.wait, ("destination", "anywhere"))
        one_of("timetable", self.timetable, TIMETABLES)
        self._check_time_model()
        if self.queues and self.fleet_size:
            raise InputError(NO_FLEETS)
        if self.queues and not self.system_optimum:
            object.__setattr__(self, "fleet_size", 0.0)
        if self.system_optimum and self.fleet_size is not None:
            raise InputError("a system optimum has one planner, so it takes no fleet_size")

    @property
    def time(self) -> TimeModel:
        """The traits of the time model that the options select."""
        return time_model(vars(self))

    @property
    def time_model(self) -> str:
        """The time model's name: "steps", "clock", "steady", "slices" or "queues"."""
        return self.time.name

    @property
    def by_routes(self) -> bool:
        """Whether vehicles choose routes on links, and not walks through the steps."""
        return self.time.by_routes

    @property
    def tick(self) -> float:
        """How long a step or a slice is. Without a clock, time is counted in steps."""
        return self.step_length or self.slice_length or 1.0

    @property
    def per_step(self) -> float:
        """The multiple of a capacity, a limit or a background that falls to one step."""
        if self.period is None:
            return 1.0
        return (self.tick if self.is_timed else self.period) / (self.capacity_period or self.period)

    @property
    def is_timed(self) -> bool:
        """Whether there are steps or slices that have a length in time."""
        return bool(self.step_length or self.slice_length)

    @classmethod
    def of(cls, given: Any) -> "Options":
        """Return the options in a mapping of keywords, with `wardrop` as a `fleet_size` of 0.

        An unknown keyword raises InputError, with a suggestion if it looks mistyped.
        """
        refuse_unknown(given, OPTION_NAMES, "option")
        given = dict(given)
        if names_a_run(given.get("timetable")):
            given["timetable"] = "congested"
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
        if self.capacity_period and self.period is None:
            raise InputError("capacity_period needs period, the time that the demand is for")
        is_clock_time = not (self.slice_length or self.steady)
        if is_clock_time and (self.step_length is None) != (self.period is None):
            slices = "" if self.step_length else ", and slices need slice_length and period"
            raise InputError(f"clock time needs both step_length and period{slices}")


def clock_of(options: Options, network: "Network") -> Clock | None:
    """Return the time of day in a run, or None if its start is unknown."""
    start = clock_time(options.start or "")
    return None if start is None else Clock(start, seconds_in(network.time_unit))


def stated_capacity_period(network: "Network") -> float | None:
    """Return the time that a network says its capacities are for, in its own unit, or None."""
    if not (network.hours and network.time_unit):
        return None
    return network.hours * 3600 / SECONDS[network.time_unit]


def capacity_hours(options: Options, network: "Network") -> float:
    """Return the hours that the capacities are for. If nothing tells, that is 1."""
    if options.period and (network.time_unit or not network.hours):
        return (options.capacity_period or options.period) * seconds_in(network.time_unit) / 3600
    return network.hours or 1.0


def with_capacity_period(options: Options, network: "Network") -> Options:
    """Return the options with the network's own capacity period, if they need one and have none."""
    if options.period is None or options.capacity_period:
        return options
    if (stated := stated_capacity_period(network)) is None and options.steady:
        raise InputError(
            "period does not apply in steady state, unless capacity_period gives the time that "
            "the capacities are for; give that too, or leave it out"
        )
    differs = stated is not None and not isclose(stated, options.period)
    return replace(options, capacity_period=stated) if differs else options


def _start(given: Any) -> str:
    """Return a clock time in its standard form, from a text or a `datetime.time`."""
    text = str(given).strip() if isinstance(given, str | TimeOfDay) else ""
    if (seconds := clock_time(text)) is None and (seconds := clock_digits(text)) is None:
        raise InputError(f'start is {given!r}; it must be a clock time, such as "07:00"')
    return clock_text(seconds)


def names_a_run(timetable: Any) -> bool:
    """Return whether a value of `timetable` is a result, a game or the name of a file."""
    if isinstance(timetable, str):
        return "." in timetable or "/" in timetable
    game = getattr(timetable, "game", timetable)
    return isinstance(timetable, PathLike) or hasattr(game, "lowered")


def _profile(given: Any) -> tuple[float, ...]:
    """Return the checked weights of a profile, from a text such as `1,2,1` or from a list."""
    try:
        weights = list(map(float, given.split(",")) if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise InputError(f"profile is {given!r}; it must be numbers, as in 1,2,3,3,2,1") from None
    checked = tuple(number("a weight of the profile", weight) for weight in weights)
    if not any(checked):
        raise InputError("profile needs a weight above 0")
    return checked


def pick(given: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """Return the items of `given` that have one of these keys."""
    return {key: given[key] for key in keys if key in given}


def is_auto(step: Any) -> bool:
    """Return whether a step of textbook mode is to be found from the iterates."""
    return isinstance(step, str) and step == "auto"


def check_run_options(given: Mapping[str, Any]) -> None:
    """Refuse a bad value among those of RUN_OPTIONS that a file or a command gives."""
    for name, value in pick(given, RUN_OPTIONS).items():
        if name == "method":
            one_of(name, value, METHODS)
        elif name == "alpha" and is_auto(value):
            continue
        elif name != "textbook":
            number(name, value)
        elif not isinstance(value, bool):
            raise InputError("textbook must be true or false")
