"""`solve`, and `Solver`, which solves again after a change."""

from collections.abc import Callable
from typing import Any, Unpack

from fastroute.base.checks import refuse_unknown
from fastroute.problem.game import Game, Replacements, require_game
from fastroute.result import Result
from fastroute.solution.outcome import Progress
from fastroute.solver.latency.starts import Earlier
from fastroute.solver.peers import Peers
from fastroute.solver.runner import Runner
from fastroute.solver.settings import RunSettings, Textbook


def solve(
    game: Game,
    *,
    gap: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    textbook: bool | Textbook = False,
    warm_start: Earlier = None,
    resume: Result | None = None,
    progress: Callable[[Progress], object] | None = None,
    checkpoint: Callable[[Result], object] | None = None,
    checkpoint_every: float | None = None,
    stop: Callable[[], bool] | None = None,
    peers: Peers | None = None,
    method: str = "default",
) -> Result:
    """Find the variational generalized Nash equilibrium, to within `gap`.

    The default gap is 1e-6, and with queues 1e-3.

    With `method="iforb"` sweeps take the paper's step, and `textbook` is Algorithm 1 as printed.
    An iteration is a round of sweeps and best responses, or with `textbook` one step.
    `max_iterations` counts across resumes, and `time_limit` (seconds) does not.

    `warm_start` is a result on the same network. `resume` is a result of this very game, and leads
    to the flows that an uninterrupted run would have found; it overrides `warm_start`. `progress`
    is called after each round, and `checkpoint` with a result every `checkpoint_every` seconds.
    Once `stop` returns true, the last certified state is returned. `peers` share the solve, as
    under MPI.
    """
    runner = Runner(require_game(game, "solve"), threads=threads, peers=peers)
    callbacks = (progress, checkpoint, checkpoint_every, stop)
    gap = game.options.time.gap if gap is None else gap
    settings = RunSettings(gap, max_iterations, time_limit, method, textbook, *callbacks)
    return runner.solve(settings, warm_start=warm_start, resume=resume)


class Solver:
    """Solves a game, and then variants of it, each from where the last solve ended.

    Every result has the exact certificate of its own whole game, and stays as it is.
    """

    def __init__(self, game: Game, *, threads: int | None = None) -> None:
        self._runner = Runner(require_game(game, "Solver"), threads=threads, goes_on=True)
        self._game = game
        self._gap: float | None = None

    @property
    def game(self) -> Game:
        """The game as last updated."""
        return self._game

    def update(self, **replacements: Unpack[Replacements]) -> None:
        """Go on with `game.replace(changes=..., demand=...)`. An error leaves the game as it was.

        So new `changes` take the place of the game's own, and None removes them.
        """
        self._game = self._game.replace(**replacements)

    def solve(
        self,
        *,
        gap: float | None = None,
        warm_start: Earlier = None,
        resume: Result | None = None,
        **keywords: Any,
    ) -> Result:
        """As `fastroute.solve`, but for `threads`. The gap is by default the last one given."""
        refuse_unknown(keywords, RunSettings.__annotations__, "keyword")
        gap = self._gap if gap is None else gap
        settings = RunSettings(self._game.options.time.gap if gap is None else gap, **keywords)
        self._gap, self._runner.game = gap, self._game
        return self._runner.solve(settings, warm_start=warm_start, resume=resume)

    def __copy__(self) -> "Solver":
        """A solver that goes on from the same solve, and has no effect on this one."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _runner=self._runner.branch())
        return other

    def __repr__(self) -> str:
        return f"<Solver of {self._game!r}>"
