"""The five time models. Other code asks one for a trait or a word, and not which it is."""

from typing import NamedTuple


class TimeModel(NamedTuple):
    """The traits of a time model, and the words that messages use for it."""

    name: str
    title: str  # as it stands in a sentence
    description: str  # with the length of a {tick} and of the {period}
    step: str = "step"  # what one is called; empty if there is no time axis
    length_option: str = "step_length"  # the option that gives steps a length, with a period
    unused: tuple[str, ...] = ()  # the options that do not apply
    by_routes: bool = False  # vehicles choose routes on links, and not walks through the steps
    long_links: bool = False  # a link may take several steps, so vehicles can be between nodes
    has_timetable: bool = False  # a timetable says in which step a route passes each link
    unit: str = ""  # of time, if not the network's
    has_queues: bool = False  # links are bottlenecks on a continuous clock, without delay functions
    open_ended: bool = False  # only a solve can tell the horizon
    keeps_bushes: bool = False  # routes are held as bushes, which the next solve can go on from
    gap: float = 1e-6  # that a solve aims for by default,
    operators_gap: float | None = None  # and with an operator or a planner, if that is another
    states_saving: bool = False  # over shortest paths, which is the paper's own comparison

    def default_gap(self, *, has_operators: bool) -> float:
        return self.operators_gap if has_operators and self.operators_gap else self.gap


OF_WALKS = ("horizon", "epsilon", "wait", "step_length")

STEPS = TimeModel(
    "steps",
    "the paper's steps",
    "The paper's steps: a link takes one step, and each step gets a link's whole capacity, so "
    "trips that use a link in different steps never meet.",
    unused=("profile", "timetable", "capacity_period", "start", "jam_density"),
    unit="steps",
    states_saving=True,
)
CLOCK = TimeModel(
    "clock",
    "clock time",
    "Clock time in steps of {tick}, for the demand of a period of {period}.",
    unused=("timetable", "jam_density"),
    long_links=True,
)
STEADY = TimeModel(
    "steady",
    "steady state",
    "Steady state: each link has one load for the whole period.",
    step="",
    length_option="slice_length",
    unused=(*OF_WALKS, "slice_length", "profile", "timetable", "jam_density"),
    by_routes=True,
    keeps_bushes=True,
)
SLICES = TimeModel(
    "slices",
    "slices",
    "Slices of {tick}, for the demand of a period of {period}. Trips pass each link in the slice "
    "that {timetable} times give.",
    step="slice",
    length_option="slice_length",
    unused=(*OF_WALKS, "jam_density"),
    by_routes=True,
    has_timetable=True,
    keeps_bushes=True,
)
QUEUES = TimeModel(
    "queues",
    "the model with queues",
    "Queues, for the demand of a period of {period} in slices of {tick}. A link lets vehicles in "
    "at no more than its capacity, and the rest wait at its entrance.",
    step="slice",
    length_option="slice_length",
    unused=(*OF_WALKS, "steady", "timetable", "power"),
    by_routes=True,
    has_queues=True,
    open_ended=True,
    gap=1e-3,
    operators_gap=1e-2,
)

# The option that selects each model. The first that is given holds, and with none it is STEPS.
SELECTED_BY = {"queues": QUEUES, "steady": STEADY, "slice_length": SLICES, "step_length": CLOCK}


def time_model(options: dict[str, object]) -> TimeModel:
    return next((model for key, model in SELECTED_BY.items() if options.get(key)), STEPS)
