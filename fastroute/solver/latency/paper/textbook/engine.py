"""The Engine of textbook mode. A round is some iterations of Algorithm 1, and a certificate."""

import math
from typing import NamedTuple, Self

import numpy as np

from fastroute.base.errors import InputError
from fastroute.model.options import is_auto
from fastroute.native.arrays import Array, Floats
from fastroute.problem.lowered import Lowered
from fastroute.result import Result, solver_state
from fastroute.solution.conservation import CONSERVED, Conservation
from fastroute.solution.outcome import Prices, Progress, Status
from fastroute.solver.earlier_runs import DAMAGED
from fastroute.solver.engine import Conclusion, Round, RunRequest, better
from fastroute.solver.halting import Halt
from fastroute.solver.latency.certificate import measure, require_finite
from fastroute.solver.latency.footprint import textbook_footprint
from fastroute.solver.latency.infeasibility import find_proof, worth_trying
from fastroute.solver.latency.paper.pseudogradient import require_dense_room
from fastroute.solver.latency.paper.textbook import checkpoints, starts
from fastroute.solver.latency.paper.textbook.iforb import IFoRB, Iterates
from fastroute.solver.latency.paper.textbook.steps import steps_for
from fastroute.solver.latency.paper.textbook.watchdog import Watchdog
from fastroute.solver.latency.solution import LatencySolution
from fastroute.solver.latency.starts import saved_state
from fastroute.solver.memory_guard import Footprint
from fastroute.solver.settings import Iterate

_ROUND = 20  # iterations between certificates
_RECENT = 100  # rows of the history, which reach back over some whole rounds


class Certified(NamedTuple):
    """A round's iterates, the prices that it was certified at, and each population's excess."""

    iterates: Iterates
    prices: Prices
    excess: Floats


class TextbookEngine:
    """See `Engine` for what each member does."""

    def __init__(self, request: RunRequest) -> None:
        self.game, self.tuning, self.tolerance = request.game, request.tuning, request.settings.gap
        self.settings = settings = request.settings.steps
        self.method = method = IFoRB(request.lowered, request.team, settings.theta)
        self.tasks, resume = method.tasks, request.resume
        if settings.watch:
            shape = (self.game.populations, method.projector.size)
            require_dense_room(shape, 1, "the omega of `watch`")
        if resume:
            method.start(checkpoints.resumed_iterates(method, self.game, resume))
        else:
            method.start(starts.first_iterates(method, self.game, request.warm_start))
        self.iterations = request.iterations + (resume.iterations if resume else 0)

        self.steps = steps_for(request.lowered, settings, *method.cost_scales(), self.tuning.auto)
        self.watchdog = Watchdog(settings)
        if resume and "watchdog" in solver_state(resume):
            self._restore(resume)
        self._best: Round[Certified] | None = None
        self._instabilities: list[float] = []
        if self.iterations == 0:
            self._show()

    @staticmethod
    def footprint(lowered: Lowered, *, threads: int | None, processes: int) -> Footprint:
        return textbook_footprint(lowered, threads=threads)

    @staticmethod
    def states_a_bound(result: Result) -> bool:
        return False

    @classmethod
    def start(cls, request: RunRequest) -> Self:
        return cls(request)

    def certify(self, halt: Halt) -> Round[Certified]:
        """Return the current iterate's round, even after a halt: it keeps the iterations done."""
        return self._certified_at(self.method.iterates.price)

    def exactly(self, now: Round[Certified], halt: Halt) -> Round[Certified]:
        return now

    def proof(self, now: Round[Certified], history: list[Progress]) -> Round[Certified] | None:
        # A run that was stopped has a row more, which must not change when a resumed one ends.
        whole_rounds = [row for row in history[-_RECENT:] if row.iterations % _ROUND == 0]
        if now.iterations % _ROUND or not worth_trying(whole_rounds, self.tolerance, self.tuning):
            return None
        method, shape = self.method, self.method.limit.shape
        prices = find_proof(
            method.lowered, lambda at: method.least_payment(at.dense(*shape)), now.snapshot.prices
        )
        return self._certified_at(prices.dense(*shape)) if prices else None

    def sweep_budget(self, now: Round[Certified], iterations: float) -> int:
        self._best = better(self._best, now)
        if self.watchdog.has_stalled(self.iterations, now.gap.error, self._instabilities):
            return 0
        return int(min(_ROUND - self.iterations % _ROUND, iterations))

    def sweep(self, most: int, halt: Halt) -> bool:
        """Take up to `most` iterations, and return whether a halt left time for any."""
        self._instabilities = []
        while len(self._instabilities) < most and not halt():
            instability = self.method.advance(self.steps, self.iterations + 1, halt)
            if instability is None:
                break
            self._instabilities.append(instability)
            self.iterations += 1
            self._show()
        return bool(self._instabilities)

    def finalize(self, now: Round[Certified], status: Status, halt: Halt) -> Round[Certified]:
        """Return the round to report: the best if the run stalled, else the last, to resume."""
        return better(self._best, now) if status is Status.STALLED else now

    def close(self) -> None:
        del self.method
        self._best = None

    def conclude(self, final: Round[Certified], status: Status) -> Conclusion:
        """Return the run's conclusion. A solved run is stalled if its flows are not conserved."""
        (iterates, prices, excess), lowered = final.snapshot, self.game.lowered
        flows = checkpoints.link_flows(lowered, self.tasks, iterates.rows)
        if status is Status.SOLVED:
            conservation = Conservation(lowered)
            conservation.check(flows, np.arange(self.game.populations))
            status = status if conservation.error.max() <= CONSERVED else Status.STALLED
        solution = LatencySolution(lowered, flows, self.game)
        notes = () if status is Status.SOLVED else tuple(self.watchdog.notes.values())
        state = final.state | checkpoints.to_state(self.tasks, iterates)
        return Conclusion(
            self.game, status, solution, prices, excess, final.gap, final.total_cost, notes, state
        )

    def _certified_at(self, price: Floats) -> Round[Certified]:
        method, lowered, load = self.method, self.method.lowered, self.method.now.load
        spent, least = lowered.populations.vehicles * method.marginal_costs(price)
        excess = np.maximum(spent - least, 0.0)
        total_cost = float((load * lowered.class_cost(lowered.latency(load), 0)).sum())
        watched = (price > 0) | (load > method.limit)
        limits = load[watched], method.limit[watched], price[watched]
        gap = measure(math.fsum(excess), math.fsum(spent), total_cost, limits)
        require_finite(gap)
        snapshot = Certified(method.iterates, Prices.of(price), excess)
        return Round(snapshot, gap, total_cost, self.iterations, self._memory())

    def _memory(self) -> dict[str, Array]:
        """Return what the steps and the watchdog remember."""
        return {"steps": self.steps.state.copy(), "watchdog": self.watchdog.state}

    def _restore(self, resume: Result) -> None:
        """Take over an earlier run's `_memory`, unless the rule for the steps has changed."""
        if is_auto(resume.settings.get("alpha")) == is_auto(self.settings.alpha):
            saved = saved_state(resume, self._memory())
            if not ((saved["steps"] > 0) & (saved["steps"] < np.inf)).all():
                raise InputError(DAMAGED)
            self.steps.state = saved["steps"]
            self.watchdog.restore(saved["watchdog"])

    def _show(self) -> None:
        """Pass the current iterate and its KKT residual to the user's `watch`, if there is one."""
        if self.settings.watch:
            method, (rows, price, _) = self.method, self.method.iterates
            omega = method.dense(rows, [part.value for part in rows])
            residual = method.kkt_residual()
            self.settings.watch(Iterate(self.iterations, omega, price.copy(), residual))
