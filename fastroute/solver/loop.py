"""The one outer loop: best responses and the certificate, then I-FoRB on the working sets."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.checks import number, switch, whole
from fastroute.base.errors import InputError
from fastroute.flows.assignment import Assignment
from fastroute.flows.flows import Flows
from fastroute.flows.outcome import HISTORY, Prices, Progress, Status
from fastroute.native.arrays import Array
from fastroute.native.cores import usable_cores
from fastroute.native.jit import compile_seconds
from fastroute.native.threads import Team
from fastroute.problem.game import Game, require_game
from fastroute.problem.lowering import require_paper_variables
from fastroute.result import Result
from fastroute.solver import starts
from fastroute.solver.certificate import Audit, Gap, measure
from fastroute.solver.columns.generation import SparseSets
from fastroute.solver.columns.protocol import Effort, Responses
from fastroute.solver.columns.working_sets import naming_stranded
from fastroute.solver.infeasibility import find_proof, worth_trying
from fastroute.solver.master.sweeps import Sweeps
from fastroute.solver.memory import require_room
from fastroute.solver.methods.gradient_projection import Accelerated
from fastroute.solver.methods.protocol import Method
from fastroute.solver.paper.full_sets import FullSets, needs_full_sets
from fastroute.solver.paper.textbook import AsPrinted
from fastroute.solver.peers import Alone, Peers
from fastroute.solver.settings import Textbook
from fastroute.solver.traffic import Traffic

MAX_THREADS = 1024


def solve(
    game: Game,
    *,
    gap: float = 1e-6,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    textbook: bool | Textbook = False,
    warm_start: Result | Flows | starts.Start | None = None,
    resume: Result | None = None,
    progress: Callable[[Progress], object] | None = None,
    checkpoint: Callable[[Result], object] | None = None,
    checkpoint_every: float | None = None,
    stop: Callable[[], bool] | None = None,
    peers: Peers | None = None,
) -> Result:
    """Find the variational generalized Nash equilibrium, to within `gap`.

    An iteration is a round of sweeps and best responses, or with `textbook` a step of Algorithm 1.
    `max_iterations` counts across resumes, and `time_limit` (seconds) does not.

    `warm_start` is a result on the same network. `resume` is a result of this very game, and leads
    to the flows that an uninterrupted run would have found; it overrides `warm_start`.
    `progress` is called after each round,
    and `checkpoint` with a result every `checkpoint_every` seconds. Once `stop` returns true, the
    last certified state is returned. `peers` share the solve, as under MPI.
    """
    lowered, peers = require_game(game, "solve").lowered, peers or Alone()
    threads = usable_cores() if threads is None else whole("threads", threads, 1, MAX_THREADS)
    if max_iterations is not None:
        max_iterations = whole("max_iterations", max_iterations, 0, 2**62)
    settings = {
        "gap": number("gap", gap, positive=True),
        "max_iterations": max_iterations,
        "time_limit": None if time_limit is None else number("time_limit", time_limit),
        "threads": threads,
        "textbook": bool(textbook),
    }
    if checkpoint_every is not None:
        number("checkpoint_every", checkpoint_every)
    if not (resume is None or isinstance(resume, Result)):
        raise InputError("resume must be a Result; fastroute.load reads one from a file")
    if not isinstance(textbook, Textbook) and textbook is not None:
        textbook = switch("textbook", textbook)
    if textbook:
        require_paper_variables(lowered, "textbook mode")
    if peers.size > 1 and (textbook or needs_full_sets(lowered)):
        raise InputError("textbook mode and smooth or negative local costs run in one process only")
    if resume is not None and resume.settings.get("textbook", False) != bool(textbook):
        raise InputError("a run resumes only in the mode it began in, textbook or not")
    require_room(lowered, textbook=bool(textbook), threads=threads, processes=peers.size)

    with Team(min(threads, usable_cores())) as team:
        run = _Run(game, settings, team, peers, stop, _clock())
        if resume is not None:
            start = starts.resumed(resume, game)
        else:
            start = starts.cold(lowered) if warm_start is None else starts.warm(warm_start, game)
        with naming_stranded(game):
            run.start(start, Textbook() if textbook is True else textbook or None, resume)
        wanted = checkpoint if checkpoint_every is not None else None
        return run.loop(progress, wanted, checkpoint_every or 0.0)


def _clock() -> float:
    """Seconds, without those spent waiting for the compiler."""
    return time.perf_counter() - compile_seconds()


class _Certified(NamedTuple):
    """All that a result needs, as it stood at the end of a round."""

    audit: Audit
    gap: Gap
    prices: Prices
    iterations: int
    state: dict[str, Array]

    @property
    def error(self) -> float:
        return max(self.gap.relative_gap, self.gap.limit_violation)


@dataclass
class _Run:
    game: Game
    settings: dict[str, Any]
    team: Team
    peers: Peers
    stop: Callable[[], bool] | None
    began: float

    def start(self, start: starts.Start, textbook: Textbook | None, resume: Result | None) -> None:
        game = self.game.lowered
        self.earlier, self.history = 0.0, list[Progress]()
        self.traffic = traffic = Traffic(game, self.team)
        traffic.set_multipliers(start.multipliers)
        self.method: Method = Accelerated(traffic, self.settings["gap"])
        self.sparse = SparseSets(game, self.team, self.peers, start.guide)
        self.sets: Responses = self.sparse
        self.holdings = self.sparse.holdings
        if textbook or needs_full_sets(game):
            self.sets = FullSets(game, traffic, self.sparse.flows())
            if textbook:
                self.method = AsPrinted(self.sets, textbook)
        else:
            self.sparse.put_on(traffic)
        if resume is not None:
            self.earlier, self.method.iterations = resume.seconds, resume.iterations
            self.history = [Progress(*row) for row in resume.history.tolist()[:-1]]
            for part in (self.sets, self.method):
                part.restore(starts.saved_state(resume, part.state()))
        traffic.refresh(traffic.watched)

    def loop(
        self,
        progress: Callable[[Progress], object] | None,
        checkpoint: Callable[[Result], object] | None,
        every: float,
    ) -> Result:
        tolerance, most = self.settings["gap"], self.settings["max_iterations"]
        most, saved = math.inf if most is None else most, time.perf_counter()
        now = best = self._certify(lambda: False)
        while True:
            assert now is not None and best is not None
            if not now.audit.exact and (
                now.iterations >= most or now.gap.relative_gap <= tolerance
            ):
                now = self._certify_again()
            best = now if now.error < best.error or not best.audit.exact else best
            if progress:
                progress(self.history[-1])
            if now.error <= tolerance:
                return self._result(now, Status.SOLVED)
            if worth_trying(self.history, tolerance) and (
                proof := find_proof(self.sparse, self.traffic, now.prices)
            ):
                return self._disproved(now, proof)
            if now.iterations >= most:
                return self._result(now, Status.ITERATION_LIMIT)
            if checkpoint and self._agree(time.perf_counter() - saved >= every):
                result = self._snapshot(now, Status.INTERRUPTED)
                if self.peers.rank == 0:
                    checkpoint(result)
                del result
                saved = time.perf_counter()
            sweeps = self.method.begin(now.audit, now.gap, most - now.iterations)
            if sweeps == 0:
                return self._stalled(best, now)
            later = None
            if self._step(sweeps):
                later = self._certify(lambda: self._halt() > 0)
            if later is None:
                halt = self._agree(self._halt())
                return self._result(now, Status.TIME_LIMIT if halt == 1 else Status.INTERRUPTED)
            now = later

    def _step(self, most: int) -> bool:
        """Sweep until the method is content. False if the run must halt."""
        sweeps = Sweeps(self.sets.choices(), self.traffic, self.team, self.peers)
        for _ in range(most):
            if self._agree(self._halt()):
                return False
            self.sets.before_sweep()
            if self.method.sweep(sweeps):
                break
        sweeps.finish()
        return True

    def _certify(self, stop: Callable[[], bool], *, exact: bool = False) -> _Certified | None:
        traffic, iterations = self.traffic, self.method.iterations
        effort = Effort(math.inf if exact else iterations, self.method.negligible)
        audit = self.sets.audit(stop, effort)
        if audit is None:
            return None
        load, limit, price = traffic.watched_state()
        gap = measure(audit, load, limit, price)
        if not math.isfinite(gap.relative_gap + gap.scale):
            raise InputError("the costs are not finite; check the capacities, powers and demand")
        multipliers = traffic.sparse(traffic.multiplier[traffic.watched])
        state = self.sets.state() | self.method.state()
        state |= zip(starts.MULTIPLIERS, multipliers, strict=True)
        return self._recorded(_Certified(audit, gap, traffic.sparse(price), iterations, state))

    def _recorded(self, now: _Certified) -> _Certified:
        figures = (now.gap.relative_gap, now.gap.limit_violation, now.audit.total_cost)
        self.history.append(Progress(now.iterations, self._seconds(), *figures))
        return now

    def _certify_again(self) -> _Certified:
        """The exact certificate, in place of the last."""
        self.history.pop()
        now = self._certify(lambda: False, exact=True)
        assert now is not None
        return now

    def _stalled(self, best: _Certified, last: _Certified) -> Result:
        """The best round, which ends the history once more."""
        if best is not last:
            best = self._recorded(best._replace(iterations=last.iterations))
        return self._result(best, Status.STALLED)

    def _disproved(self, now: _Certified, proof: Prices) -> Result:
        """The result whose prices are the proof, with the gap at those prices."""
        self.traffic.multiplier[self.traffic.watched] = self.traffic.roads["penalty"] = 0.0
        before = self.traffic.watched
        self.traffic.set_multipliers(proof)
        self.traffic.refresh(np.union1d(before, self.traffic.watched))
        return self._result(self._certify_again()._replace(state=now.state), Status.INFEASIBLE)

    def _halt(self) -> int:
        """0 to go on, 1 if time is up, 2 if asked to stop."""
        if self.stop and self.stop():
            return 2
        limit = self.settings["time_limit"]
        return int(limit is not None and _clock() - self.began >= limit)

    def _agree(self, wish: int) -> int:
        """Clocks and signals differ between processes, so all follow the most pressing wish."""
        return wish if self.peers.size == 1 else self.peers.share(np.array([int(wish)])).max()

    def _seconds(self) -> float:
        return self.earlier + _clock() - self.began

    def _result(self, now: _Certified, status: Status) -> Result:
        del self.sparse, self.sets, self.traffic, self.method  # makes room for the flows
        return self._snapshot(now, status)

    def _snapshot(self, now: _Certified, status: Status) -> Result:
        flows = now.audit.flows()
        if status is Status.SOLVED and not self.holdings.conserves(flows):
            status = Status.STALLED
        return Result(
            self.game,
            status,
            Assignment(self.game.lowered, self.holdings.collect(flows)),
            now.prices,
            now.audit.excesses(),
            now.gap.relative_gap,
            now.gap.limit_violation,
            now.audit.total_cost,
            now.iterations,
            self._seconds(),
            np.array(self.history, HISTORY),
            dict(self.settings),
            now.state,
            None,
        )
