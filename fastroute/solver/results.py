"""From a round of the loop to a result."""

from typing import Any

import numpy as np

from fastroute.base.notes import Note
from fastroute.result import Result
from fastroute.solution.outcome import HISTORY, Progress
from fastroute.solver.engine import Conclusion, Round
from fastroute.solver.loop import Log


class Record:
    """What all results of one solve share: its settings, the notes on those, and the log."""

    def __init__(
        self, settings: dict[str, Any], notes: tuple[Note, ...], resume: Result | None
    ) -> None:
        self.settings, self.notes, self.log = settings, notes, Log()
        if resume:
            self.log.earlier = resume.seconds
            history = self.log.history = [Progress(*row) for row in resume.history.tolist()]
            while history and history[-1].iterations == resume.iterations:
                history.pop()  # the run begins by certifying that round again

    def result(self, final: Round[Any], conclusion: Conclusion) -> Result:
        log, gap, cost = self.log, conclusion.gap.relative_gap, conclusion.total_cost
        log.history[-1] = log.history[-1]._replace(relative_gap=gap, total_cost=cost)
        parts: Any = {"_solved": conclusion.solution, "excess": conclusion.excess}  # or functions
        return Result(
            game=conclusion.game,
            status=conclusion.status,
            _prices=conclusion.prices,
            relative_gap=gap,
            limit_violation=conclusion.gap.limit_violation,
            total_cost=cost,
            iterations=final.iterations,
            seconds=log.earlier + log.elapsed,
            history=np.array(log.history, HISTORY),
            settings=dict(self.settings),
            _state=conclusion.state or final.state,
            flows=None,
            _notes=self.notes + conclusion.notes,
            **parts,
        )
