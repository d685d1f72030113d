"""The options of a run, checked."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.checks import number, one_of, switch, whole
from fastroute.base.errors import InputError
from fastroute.base.notes import Note, warning
from fastroute.model.options import METHODS, STEP_SIZES, is_auto
from fastroute.native.arrays import Floats
from fastroute.problem.game import Game
from fastroute.problem.lowering import require_paper_variables
from fastroute.result import Result
from fastroute.solution.outcome import Progress
from fastroute.solver.latency.paper.full_sets import needs_full_sets

_NOT_STORED = "not stored"  # what a result's settings have in place of a step that is a function


class _Default(float):
    """A number that the caller left to its default."""


class Iterate(NamedTuple):
    """One iterate of Algorithm 1, as the `watch` of a `Textbook` is given it.

    Attributes
    ----------
    iteration : int
        The steps taken so far. Iterate 0 is the start.
    omega : ndarray
        The paper's variables, with shape (populations, variables), in the order of `matrices`.
    price : ndarray
        Each arc's price, with shape (steps, links), in the unit of `free_time`.
    kkt_residual : float
        How far a unit step on the KKT operator moves `omega` and the prices; 0 at an equilibrium.

    Examples
    --------
    >>> game = fr.Game(fr.Network([1, 1], [2, 2], [1, 2], 10), fr.Demand(1, 2, 30), horizon=1)
    >>> seen = []
    >>> result = fr.solve(game, textbook=fr.Textbook(watch=seen.append), max_iterations=2)
    >>> [iterate.iteration for iterate in seen], seen[0].price.shape
    ([0, 1, 2], (1, 2))
    """

    iteration: int
    omega: Floats
    price: Floats
    kkt_residual: float


@dataclass(frozen=True)
class Textbook:
    """The settings of the paper's Algorithm 1 as printed, for `solve(game, textbook=...)`.

    A result's `settings` hold `theta`, `alpha` and `beta`, and a resumed run goes on with each of
    them that is not given again. They cannot hold a function, so a resume without it logs a
    warning and takes the default.

    Parameters
    ----------
    theta : float, default 0.2
        The inertia, below 1/3.
    alpha : "auto", float, array_like or callable, optional
        The step of the flows: one for all, or one a population. It may be a function of the
        iteration, counted from 1. "auto" finds it from the iterates, with backtracking. By default
        it is the largest that Proposition 2 allows, which on curved latencies is tiny.
    beta : float or callable, optional
        The step of the prices. It too may be a function of the iteration. By default it is found
        from the iterates if `alpha` is, and is otherwise the largest that Proposition 2 allows.
    watch : callable, optional
        Called with every `Iterate`, which has its `iteration`, `omega`, `price` and
        `kkt_residual`. That `omega` is dense, so this is for small games.

    Examples
    --------
    >>> network = fr.Network([1, 1], [2, 2], [1, 2], [10, 20], b=1, power=1)
    >>> game = fr.Game(network, fr.Demand(1, 2, 30), horizon=1)
    >>> result = fr.solve(game, textbook=fr.Textbook(alpha=0.05))
    >>> result.load.round(1), result.settings["alpha"]
    (array([[17.5, 12.5]]), 0.05)
    """

    theta: float = _Default(0.2)
    alpha: str | ArrayLike | Callable[[int], ArrayLike] | None = None
    beta: float | Callable[[int], float] | None = None
    watch: Callable[[Iterate], object] | None = None

    def __post_init__(self) -> None:
        if number("theta", self.theta) >= 1 / 3:
            raise InputError(f"theta is {self.theta}; Proposition 2 needs it below 1/3")
        if isinstance(self.alpha, str) and not is_auto(self.alpha):
            try:
                float(self.alpha)
            except ValueError:
                raise InputError(f'alpha is {self.alpha!r}; it must be "auto" or above 0') from None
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
        """Return what a result keeps of these settings, as values that JSON can hold."""
        kept = {name: vars(self)[name] for name in ("gap", "max_iterations", "time_limit")}
        return kept | {"threads": threads} | self.algorithm

    @property
    def algorithm(self) -> dict[str, Any]:
        """Those of the stored settings that choose the method and its steps."""
        kept: dict[str, Any] = {"textbook": bool(self.textbook), "method": self.method}
        if self.textbook:
            kept |= {name: _storable(getattr(self.steps, name)) for name in STEP_SIZES}
        return kept

    @property
    def steps(self) -> Textbook:
        """The settings of textbook mode."""
        return self.textbook if isinstance(self.textbook, Textbook) else Textbook()


def _storable(step: Any) -> Any:
    if step is None or is_auto(step):
        return step
    if callable(step):
        return _NOT_STORED
    return np.asarray(step, np.float64).tolist()


def settings_for(
    settings: RunSettings, game: Game, resume: Result | None, processes: int
) -> tuple[RunSettings, tuple[Note, ...]]:
    """Check the settings against the game and the run to resume, and add that run's steps.

    Return them with a warning on the steps that it could not keep, which is logged too.
    """
    require_applicable(settings, game, resume, processes)
    if resume is None or not settings.textbook:
        return settings, ()
    steps, lost = settings.steps, []
    for name in STEP_SIZES:
        if isinstance(getattr(steps, name), _Default | None):
            stored = resume.settings.get(name, _NOT_STORED)
            if _is_numeric(stored) or is_auto(stored):
                steps = replace(steps, **{name: stored})
            elif stored is not None:
                lost.append(name)
    settings = replace(settings, textbook=steps)
    if not lost:
        return settings, ()
    text = (
        f"the run to resume does not hold its {' or '.join(lost)}, so it goes on with the "
        "default; a function, or a step of an earlier release, must be given again"
    )
    logging.getLogger("fastroute").warning(note := warning("textbook_steps_lost", text, steps=lost))
    return settings, (note,)


def _is_numeric(stored: Any) -> bool:
    items = stored if isinstance(stored, list) else [stored]
    return all(isinstance(item, float) for item in items)


def require_applicable(
    settings: RunSettings, game: Game, resume: Result | None, processes: int
) -> None:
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
    """Return a command's or file's run options as `solve` takes them: steps in a Textbook."""
    steps = {name: options[name] for name in STEP_SIZES if name in options}
    if steps and not options.get("textbook"):
        raise InputError(f"{min(steps)} sets a step of textbook mode; pass --textbook too")
    others = {name: value for name, value in options.items() if name not in steps}
    return others | {"textbook": Textbook(**steps)} if steps else others
