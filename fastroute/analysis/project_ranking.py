"""The answers of a scan of projects, the largest benefit first."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fastroute.analysis.description import statement
from fastroute.analysis.ranking import COLUMNS, Answer, Ranking
from fastroute.analysis.run import Run
from fastroute.analysis.totals import revenue
from fastroute.native.arrays import Ints
from fastroute.problem.game import Game
from fastroute.readers.link_groups import Group
from fastroute.solution.wording import in_hours, readable, signed, with_unit


class ProjectRanking(Ranking):
    """Projects, alone and in pairs. `game` is the base as the user gave it.

    The demand is fixed, so the benefit is the fall in the total cost less the weighted tolls. A
    pair's interaction is its change in total cost less the sum of its two projects' own.
    """

    columns = (*COLUMNS, "benefit", "benefit_over_cost", "interaction")

    def __init__(
        self, game: Game, base: Run, gap: float, answers: list[tuple[Group, Answer]]
    ) -> None:
        self.game, self._revenue = game, revenue(base.game, base.solution)
        self._alone = {group.name: answer for group, answer in answers if len(group.parts) == 1}
        super().__init__(base, gap, 0.0, answers)

    def row(self, group: Group, answer: Answer) -> dict[str, Any]:
        row = super().row(group, answer)
        # What a trip is worth that only a project makes possible is unknown.
        is_connecting = answer.stranded_vehicles < 0
        benefit = math.nan if is_connecting else answer.revenue - self._revenue - row["change"]
        own = [self.change(self._alone.get(name, Answer())) for name in group.parts]
        interaction = row["change"] - sum(own) if own[1:] else math.nan
        ratio = benefit / group.cost if group.cost > 0 else math.nan
        figures = {"benefit": benefit, "benefit_over_cost": ratio, "interaction": interaction}
        return {name: row.pop(name) for name in COLUMNS} | figures | row

    def rank(self, row: dict[str, Any]) -> tuple[float, ...]:
        return math.isnan(row["benefit"]), -np.nan_to_num(row["benefit"])

    @property
    def action(self) -> str:
        return "Benefit"

    @property
    def statement(self) -> dict[str, str]:
        alone, size = len(self._alone), len(self.rows)
        pairs = f", and then each of their {size - alone:,} pairs" if size > alone else ""
        text = (
            f"Each project in turn{pairs}. The benefit is the cost that it saves, less any tolls."
        )
        return {"Scan": text} | statement(self.game)

    @cached_property
    def lists(self) -> dict[str, Ints]:
        """The rows of the projects, of the best pairs and of those that interact, by heading."""
        is_alone = np.array([len(group.parts) == 1 for group in self.groups])
        interaction = np.nan_to_num(self.column("interaction"))
        order = np.argsort(interaction, kind="stable")
        clear = ~self._is_noise(interaction[order])
        return {
            "Projects": np.flatnonzero(is_alone),
            "Best pairs": np.flatnonzero(~is_alone),
            "Worse together": order[clear & (interaction[order] > 0)][::-1],
            "Better together": order[clear & (interaction[order] < 0)],
        }

    def cells(self, rows: Ints) -> dict[str, list[str]]:
        """Return columns of text for these rows, by heading, with benefits in hours if possible."""
        divisor, unit = in_hours(self.game)
        benefit, ratio, interaction = (self.column(name)[rows] for name in self.columns[-3:])
        stranded, status = self.column("stranded_vehicles")[rows], self.column("status")[rows]
        columns = {with_unit("Benefit", unit): list(map(self._benefit, benefit, stranded, status))}
        if not np.isnan(ratio).all():
            columns["Cost"] = [readable(self.groups[row].cost) for row in rows]
            columns["Hours over cost" if unit.endswith("hours") else "Benefit over cost"] = list(
                map(readable, ratio / divisor)
            )
        if not np.isnan(interaction).all():
            columns["Lost together"] = [
                "within noise" if self._is_noise(value) else _change(value / divisor)
                for value in interaction
            ]
        return columns

    def _is_noise(self, interaction: Any) -> Any:
        return abs(interaction) <= 2 * self.noise  # it is a sum of four totals

    def _benefit(self, benefit: float, stranded: float, status: str) -> str:
        if stranded != 0 and not math.isnan(stranded):
            return f"{'strands' if stranded > 0 else 'connects'} {readable(abs(stranded))} vehicles"
        if math.isnan(benefit):
            return status
        text = _change(benefit / in_hours(self.game)[0])
        return f"{text} (within noise)" if abs(benefit) <= self.noise else text


def _change(value: float) -> str:
    return "strands trips" if math.isinf(value) else signed(value)
