"""From a round of the loop to a result."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.problem.lowered import Lowered
from fastroute.result import Result
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows
from fastroute.solution.outcome import HISTORY, NO_PRICES, Prices, Progress, Status
from fastroute.solver.latency import small_fleets
from fastroute.solver.latency.columns import gather
from fastroute.solver.latency.columns.tasks import Workload
from fastroute.solver.latency.columns.warm_state import WarmState
from fastroute.solver.latency.engine import Priced
from fastroute.solver.loop import Log, Round
from fastroute.solver.queues.engine import Loaded
from fastroute.solver.queues.solution import QueueAssignment


class Record:
    """What all results of one solve share: the settings that were asked for, and the log."""

    def __init__(self, settings: dict[str, Any], resume: Result | None) -> None:
        self.settings, self.log = settings, Log()
        if resume:
            self.log.earlier = resume.seconds
            self.log.history = [Progress(*row) for row in resume.history.tolist()[:-1]]

    def of_queues(
        self, game: Game, trip: Any, team: Team, now: Round[Loaded], status: Status
    ) -> Result:
        plan, found = now.solution
        assert found is not None
        solution = QueueAssignment(game, trip, [plan], team=team)
        now = now._replace(total_cost=solution.total_cost)
        return self._result(
            solution.stated, now, status, solution, NO_PRICES, solution.excess(found)
        )

    def of_flows(
        self,
        game: Game,
        work: Workload,
        now: Round[Priced],
        status: Status,
        kept: WarmState | None = None,
    ) -> Result:
        """`kept` is of the last round, which is the one that a solved run states."""
        (evaluation, prices), fleets = now.solution, work.lowered.pooling.fleets
        solved = status is Status.SOLVED
        if solved and kept and work.again and not fleets:  # then flows are gathered on request
            status = status if gather.is_balanced(work.lowered, kept.load) else Status.STALLED
            later = partial(_gathered, work.lowered, evaluation.flows), prices
            return self._result(game, now, status, *later, partial(evaluation.excesses, Team(1)))

        flows, excess, gap = evaluation.flows(work.team), evaluation.excesses(work.team), now.gap
        if solved and not gather.are_conserved(work, flows):
            status = Status.STALLED
        solution = Assignment(work.lowered, gather.all_flows(work.peers, flows))
        if fleets and kept and status is Status.SOLVED:
            gap, excess = small_fleets.exactly(work, kept, flows, gap, excess)
        elif fleets:
            gap, excess = small_fleets.at_most(solution, gap, excess)
        return self._result(game, now._replace(gap=gap), status, solution, prices, excess)

    def _result(
        self, game: Game, now: Round[Any], status: Status, held: Any, prices: Prices, excess: Any
    ) -> Result:
        log, gap = self.log, now.gap.relative_gap
        log.history[-1] = log.history[-1]._replace(relative_gap=gap, total_cost=now.total_cost)
        return Result(
            game=game,
            status=status,
            _assignment=held,
            _prices=prices,
            excess=excess,
            relative_gap=gap,
            limit_violation=now.gap.limit_violation,
            total_cost=now.total_cost,
            iterations=now.iterations,
            seconds=log.earlier + log.elapsed,
            history=np.array(log.history, HISTORY),
            settings=dict(self.settings),
            _state=now.state,
            flows=None,
        )


def _gathered(lowered: Lowered, flows: Callable[[Team], Flows]) -> Assignment:
    return Assignment(lowered, flows(Team(1)))
