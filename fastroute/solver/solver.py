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
    """Find the equilibrium of a game, in which no player can gain by changing routes alone.

    It is the variational generalized Nash equilibrium: everyone pays the same price for a link's
    limit. An iteration is a round of sweeps and best responses, or with `textbook` one step.

    Parameters
    ----------
    game : Game
        What to solve.
    gap : float, optional
        The largest relative gap and limit violation of a solved run. The default is 1e-6, and with
        queues 1e-3, or 1e-2 if there is an operator or a planner.
    max_iterations : int, optional
        Stop after so many iterations, counted across resumes. By default there is no limit.
    time_limit : float, optional
        Stop after so many seconds, counted anew on each resume. By default there is no limit.
    threads : int, optional
        By default, one for each usable core. The flows do not depend on it.
    textbook : bool or Textbook, default False
        Run the paper's Algorithm 1 as printed, whatever `method` says. A `Textbook` sets its steps.
    warm_start : Result or omega, optional
        A result on the same network to start from. Steady state and slices can start each other,
        and so can clock time and the paper's steps. Queues start only queues. Without queues it may
        also be this game's `omega`, sparse or dense, with a row for each population.
    resume : Result, optional
        A result of this very game to go on from. The run ends with the flows of an uninterrupted
        one. It overrides `warm_start`.
    progress : callable, optional
        Called with a `Progress` at the start and after each round.
    checkpoint : callable, optional
        Called with the `Result` so far, at the end of the first round after each interval.
    checkpoint_every : float, optional
        That interval, in seconds. Without it, `checkpoint` is never called.
    stop : callable, optional
        Polled without arguments. Once it returns true, the last certified state is returned.
        With queues that is the best round, and a large game may give it with estimated figures.
    peers : object, optional
        The processes that share the solve, as under MPI. See docs/cluster.md.
    method : {"default", "iforb"}, default "default"
        With "iforb", sweeps have the paper's reflection and inertia, in any model without queues.
        Neither is Algorithm 1 as printed; see docs/paper.md#three-methods.

    Returns
    -------
    Result
        Check its `status` first: a run that ends early also returns conserved flows, and an
        infeasible game is a `Status`, not an error.

    Raises
    ------
    InputError
        If an option does not go with the game, `resume` is of another game or method, or the solve
        would not fit in memory.

    See Also
    --------
    Solver : Solves many variants of one game faster.
    verify : Recomputes a result's certificate.

    Examples
    --------
    >>> game = fr.read("data/bridges", steady=True, wardrop=True)
    >>> result = fr.solve(game, gap=1e-9)
    >>> print(result.status, round(result.total_cost))
    solved 24481

    Stop early, and go on later:

    >>> early = fr.solve(game, gap=1e-9, max_iterations=1)
    >>> print(early.status, fr.solve(game, gap=1e-9, resume=early).status)
    iteration_limit solved
    """
    runner = Runner(require_game(game, "solve"), threads=threads, peers=peers)
    callbacks = (progress, checkpoint, checkpoint_every, stop)
    gap = game.lowered.default_gap if gap is None else gap
    settings = RunSettings(gap, max_iterations, time_limit, method, textbook, *callbacks)
    return runner.solve(settings, warm_start=warm_start, resume=resume)


class Solver:
    """Solves a game, and then variants of it, each from where the last solve ended.

    Every result has the exact certificate of its own whole game, and later solves leave it as it
    is. A checkpoint of a later solve resumes to the same equilibrium, but not bit for bit.
    `copy.copy` gives a solver that goes on from the same solve. See docs/what-ifs.md.

    Parameters
    ----------
    game : Game
        The first game to solve.
    threads : int, optional
        By default, one for each usable core. The flows do not depend on it.

    Examples
    --------
    >>> solver = fr.Solver(fr.read("data/bridges", steady=True, wardrop=True))
    >>> base = solver.solve(gap=1e-9)
    >>> solver.update(changes=[{"link": "old_bridge", "closed": True}])
    >>> round(base.total_cost), round(solver.solve().total_cost)
    (24481, 31390)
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
        """Go on with `game.replace(**replacements)`.

        Parameters
        ----------
        **replacements
            Arguments of `Game`, such as `changes` or `demand`. New `changes` take the place of the
            game's own, and None removes them.

        Raises
        ------
        InputError
            If they do not make a valid game. The solver's game is then as it was.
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
        """Solve the game as last updated.

        Parameters
        ----------
        gap : float, optional
            The largest relative gap and limit violation of a solved run. By default it is the last
            one given, or else that of `fr.solve`.
        warm_start : Result, optional
            A result on the same network, to start from in place of the last solve.
        resume : Result, optional
            A result of this very game to go on from.
        **keywords
            `max_iterations`, `time_limit`, `method`, `textbook`, `progress`, `checkpoint`,
            `checkpoint_every` and `stop`, as in `fr.solve`.

        Returns
        -------
        Result
            The equilibrium of `game`, if its `status` says so.
        """
        refuse_unknown(keywords, RunSettings.__annotations__, "keyword")
        gap = self._gap if gap is None else gap
        settings = RunSettings(self._game.lowered.default_gap if gap is None else gap, **keywords)
        self._gap, self._runner.game = gap, self._game
        result = self._runner.solve(settings, warm_start=warm_start, resume=resume)
        self._game = self._runner.game  # with its congested timetable, for later solves to keep
        return result

    def __copy__(self) -> "Solver":
        """Return a solver that goes on from the same solve, and has no effect on this one."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _runner=self._runner.branch())
        return other

    def __repr__(self) -> str:
        return f"<Solver of {self._game!r}>"
