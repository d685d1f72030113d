"""The one outer loop: best responses and the certificate, then I-FoRB on the working sets."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastroute.model.errors import InputError
from fastroute.model.flows import Flows, checked_flows
from fastroute.model.game import Game
from fastroute.model.options import number, whole
from fastroute.native.arrays import Array
from fastroute.native.cores import usable_cores
from fastroute.native.threads import Team
from fastroute.result import HISTORY, NO_PRICES, Prices, Progress, Result, Status
from fastroute.solver.certificate import Audit, Gap, measure
from fastroute.solver.infeasible import find_proof, worth_trying
from fastroute.solver.peers import Alone, Peers
from fastroute.solver.responses.full import FullSets, needs_full_sets
from fastroute.solver.responses.sparse import SparseSets
from fastroute.solver.responses.walks.reach import first_reach, reach_after
from fastroute.solver.responses.walks.start import no_flows
from fastroute.solver.settings import Textbook
from fastroute.solver.size import require_room
from fastroute.solver.state import matching, saved_multipliers, store_multipliers
from fastroute.solver.steps.accelerated import Accelerated
from fastroute.solver.steps.sweeps import Sweeps
from fastroute.solver.steps.textbook import AsPrinted
from fastroute.solver.traffic import Traffic
from fastroute.solver.warm import carry_over

MAX_THREADS = 1024


def solve(
    game: Game,
    *,
    gap: float = 1e-6,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    textbook: bool | Textbook = False,
    warm_start: Result | Flows | None = None,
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
    to the flows that an uninterrupted run would have found. `progress` is called after each round,
    and `checkpoint` with a result every `checkpoint_every` seconds. Once `stop` returns true, the
    last certified state is returned. `peers` share the solve, as under MPI.
    """
    if not isinstance(game, Game):
        raise InputError("solve takes a Game; fastroute.read makes one from files")
    peers = peers or Alone()
    threads = usable_cores() if threads is None else whole("threads", threads, 1, MAX_THREADS)
    settings = {
        "gap": number("gap", gap, positive=True),
        "max_iterations": max_iterations and whole("max_iterations", max_iterations, 0, 2**62),
        "time_limit": None if time_limit is None else number("time_limit", time_limit),
        "threads": threads,
        "textbook": bool(textbook),
    }
    if checkpoint_every is not None:
        number("checkpoint_every", checkpoint_every)
    if peers.size > 1 and (textbook or needs_full_sets(game)):
        raise InputError("textbook mode and smooth or negative local costs run in one process only")
    require_room(game, textbook=bool(textbook), threads=threads, processes=peers.size)

    with Team(min(threads, usable_cores())) as team:
        run = _Run(game, settings, team, peers, stop)
        run.start(Textbook() if textbook is True else textbook or None, warm_start, resume)
        wanted = checkpoint if checkpoint_every is not None else None
        return run.loop(progress, wanted, checkpoint_every or 0.0)


class _Certified(NamedTuple):
    """All that a result needs, as it stood at the end of a round."""

    audit: Audit
    gap: Gap
    prices: Prices
    iterations: int
    state: dict[str, Array]


@dataclass
class _Run:
    game: Game
    settings: dict[str, Any]
    team: Team
    peers: Peers
    stop: Callable[[], bool] | None

    def start(
        self, textbook: Textbook | None, warm_start: Result | Flows | None, resume: Result | None
    ) -> None:
        game, self.began = self.game, time.perf_counter()
        self.earlier, self.history = 0.0, list[Progress]()
        guide, multipliers = no_flows(game.populations), NO_PRICES
        if resume is not None:
            if resume.settings.get("textbook", False) != bool(textbook):
                raise InputError("a run resumes only in the mode it began in, textbook or not")
            guide, multipliers = resume.flows, saved_multipliers(resume)
            self.earlier, self.history = (
                resume.seconds,
                [Progress(*row) for row in resume.history.tolist()[:-1]],
            )
        elif isinstance(warm_start, Result):
            guide, multipliers = carry_over(warm_start, game)
        elif warm_start is not None:
            guide = warm_start
        guide = checked_flows(game, guide)

        self.traffic = Traffic(game)
        self.traffic.set_multipliers(multipliers)
        self.method: Accelerated | AsPrinted = Accelerated(self.traffic, self.settings["gap"])
        self.sparse = SparseSets(game, self.traffic, self.team, self.peers, guide)
        self.sets: SparseSets | FullSets = self.sparse
        if textbook or needs_full_sets(game):
            self.sets = FullSets(game, self.traffic, self.sparse.flows())
            if resume is not None:
                self.sets.restore(matching(resume, self.sets.state()))
            if textbook:
                self.method = AsPrinted(self.sets, textbook)
        cold = guide.link.size == 0 and self.sets is self.sparse
        self.first_reach = first_reach(self.sparse) if cold else math.inf
        if resume is not None:
            self.first_reach = matching(resume, {"first_reach": np.zeros(1)})["first_reach"].item()
            self.method.restore(matching(resume, self.method.state()))
            self.method.iterations = resume.iterations
        self.traffic.refresh(self.traffic.watched)

    def loop(
        self,
        progress: Callable[[Progress], object] | None,
        checkpoint: Callable[[Result], object] | None,
        every: float,
    ) -> Result:
        tolerance, most = self.settings["gap"], self.settings["max_iterations"]
        most, saved = math.inf if most is None else most, time.perf_counter()
        now = self._certify(lambda: False)
        while True:
            assert now is not None
            bounded = self.sparse.reach < math.inf  # then the gap is only an upper bound
            if bounded and (now.iterations >= most or now.gap.relative_gap <= tolerance):
                now = self._certify_again()
            if progress:
                progress(self.history[-1])
            if max(now.gap.relative_gap, now.gap.limit_violation) <= tolerance:
                return self._result(now, Status.SOLVED)
            if worth_trying(self.history, tolerance) and (
                proof := find_proof(self.sparse, now.prices)
            ):
                return self._disproved(now, proof)
            if now.iterations >= most:
                return self._result(now, Status.ITERATION_LIMIT)
            if checkpoint and self._agree(time.perf_counter() - saved >= every):
                result = self._result(now, Status.INTERRUPTED)
                if self.peers.rank == 0:
                    checkpoint(result)
                del result
                saved = time.perf_counter()
            sweeps = self.method.begin(now.audit, now.gap, most - now.iterations)
            if sweeps == 0:
                return self._result(now, Status.STALLED)
            later = self._certify(lambda: self._halt() > 0) if self._step(sweeps) else None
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
        iterations = self.method.iterations
        self.sparse.reach = math.inf if exact else reach_after(self.first_reach, iterations)
        audit, traffic = self.sets.audit(stop), self.traffic
        if audit is None:
            return None
        load, limit, price = traffic.watched_state()
        gap = measure(audit, load, limit, price)
        if not math.isfinite(gap.relative_gap + gap.scale):
            raise InputError("the costs are not finite; check the capacities, powers and demand")
        row = (iterations, self._seconds(), gap.relative_gap, gap.limit_violation, audit.total_cost)
        self.history.append(Progress(*row))
        state = audit.state | self.method.state() | store_multipliers(traffic)
        state["first_reach"] = np.array([self.first_reach])
        return _Certified(audit, gap, traffic.sparse(price), iterations, state)

    def _certify_again(self) -> _Certified:
        """The exact certificate, in place of the last."""
        self.history.pop()
        now = self._certify(lambda: False, exact=True)
        assert now is not None
        return now

    def _disproved(self, now: _Certified, proof: Prices) -> Result:
        """The result whose prices are the proof, with the gap at those prices."""
        self.traffic.multiplier[self.traffic.watched] = self.traffic.edges["penalty"] = 0.0
        before = self.traffic.watched
        self.traffic.set_multipliers(proof)
        self.traffic.refresh(np.union1d(before, self.traffic.watched))
        return self._result(self._certify_again()._replace(state=now.state), Status.INFEASIBLE)

    def _halt(self) -> int:
        """0 to go on, 1 if time is up, 2 if asked to stop."""
        if self.stop and self.stop():
            return 2
        limit = self.settings["time_limit"]
        return int(limit is not None and time.perf_counter() - self.began >= limit)

    def _agree(self, wish: int) -> int:
        """Clocks and signals differ between processes, so all follow the most pressing wish."""
        return wish if self.peers.size == 1 else self.peers.share(np.array([int(wish)])).max()

    def _seconds(self) -> float:
        return self.earlier + time.perf_counter() - self.began

    def _result(self, now: _Certified, status: Status) -> Result:
        flows, excess = now.audit.details()
        return Result(
            self.game,
            status,
            flows,
            now.prices,
            excess,
            now.gap.relative_gap,
            now.gap.limit_violation,
            now.audit.total_cost,
            now.iterations,
            self._seconds(),
            np.array(self.history, HISTORY),
            dict(self.settings),
            now.state,
        )
