"""The options of a run, checked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from fastroute.base.checks import number, one_of, switch, whole
from fastroute.base.errors import InputError
from fastroute.model.options import METHODS, STEP_SIZES
from fastroute.native.arrays import Floats
from fastroute.problem.game import Game
from fastroute.problem.lowering import require_paper_variables
from fastroute.result import Result
from fastroute.solution.outcome import Progress
from fastroute.solver.latency.paper.full_sets import needs_full_sets


class Iterate(NamedTuple):
    """One iterate of Algorithm 1. Iterate 0 is the start."""

    iteration: int
    omega: Floats  # (populations, variables), in the order of `fastroute.matrices`
    price: Floats  # (steps, links)
    kkt_residual: float


@dataclass(frozen=True)
class Textbook:
    """Algorithm 1 as printed. Steps left as None are the largest that Proposition 2 allows.

    `alpha` is one step for all or one a population. It and `beta` may be functions of the
    iteration, counted from 1. `watch` sees every iterate.
    """

    theta: float = 0.2
    alpha: ArrayLike | Callable[[int], ArrayLike] | None = None
    beta: float | Callable[[int], float] | None = None
    watch: Callable[[Iterate], object] | None = None

    def __post_init__(self) -> None:
        if number("theta", self.theta) >= 1 / 3:
            raise InputError(f"theta is {self.theta}; Proposition 2 needs it below 1/3")
        if not (self.beta is None or callable(self.beta)):
            number("beta", self.beta, positive=True)


@dataclass(frozen=True)
class RunSettings:
    """The keywords of `solve` that say how far to go, by which method, and whom to tell."""

    gap: float = 1e-6
    max_iterations: int | None = None
    time_limit: float | None = None
    method: str = "default"
    textbook: bool | Textbook | None = False
    progress: Callable[[Progress], object] | None = None
    checkpoint: Callable[[Result], object] | None = None
    checkpoint_every: float | None = None
    stop: Callable[[], bool] | None = None

    def __post_init__(self) -> None:
        vars(self)["gap"] = number("gap", self.gap, positive=True)
        if self.max_iterations is not None:
            vars(self)["max_iterations"] = whole("max_iterations", self.max_iterations, 0, 2**62)
        for name in ("time_limit", "checkpoint_every"):
            if vars(self)[name] is not None:
                vars(self)[name] = number(name, vars(self)[name])
        if not isinstance(self.textbook, Textbook | None):
            switch("textbook", self.textbook)
        one_of("method", self.method, METHODS)

    def stored(self, threads: int) -> dict[str, Any]:
        """What a result keeps of them."""
        limits = {name: vars(self)[name] for name in ("gap", "max_iterations", "time_limit")}
        return limits | {"threads": threads, "textbook": bool(self.textbook), "method": self.method}


def require_fit(settings: RunSettings, game: Game, resume: Result | None, processes: int) -> None:
    """Refuse settings that do not go with the game, or with the run to resume."""
    textbook = bool(settings.textbook)
    if not (resume is None or isinstance(resume, Result)):
        raise InputError("resume must be a Result; fastroute.load reads one from a file")
    if textbook:
        require_paper_variables(game.lowered, "textbook mode")
    if processes > 1 and (textbook or needs_full_sets(game.lowered)):
        raise InputError("textbook mode and smooth or negative local costs run in one process only")
    if resume is not None and resume.settings.get("textbook", False) != textbook:
        raise InputError("a run resumes only in the mode it began in, textbook or not")
    began = resume.settings.get("method", "default") if resume else settings.method
    if began != settings.method and not textbook:
        raise InputError(f"the run to resume began with the method {began!r}, and keeps to it")


def solve_keywords(options: dict[str, Any]) -> dict[str, Any]:
    """The run options of a command or a file as `solve` takes them: step sizes in a Textbook."""
    steps = {name: options[name] for name in STEP_SIZES if name in options}
    if steps and not options.get("textbook"):
        raise InputError(f"{min(steps)} sets a step of textbook mode; pass --textbook too")
    others = {name: value for name, value in options.items() if name not in steps}
    return others | {"textbook": Textbook(**steps)} if steps else others
