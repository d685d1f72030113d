"""The answers of a scan, worst first."""

import math
from collections import Counter
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastroute.analysis.comparison_warnings import cost_noise
from fastroute.analysis.run import Run
from fastroute.base.errors import count
from fastroute.base.notes import Note
from fastroute.readers.link_groups import Group
from fastroute.solution.usage import Usage
from fastroute.solution.wording import shown
from fastroute.store.csv_export import Block

COLUMNS = ("link", "from", "to", "vehicles", "total_cost", "change", "stranded_vehicles", "status")
HEADINGS = {
    "stranding": "Strand trips",
    "infeasible": "Break the limits",
    "losses": "Largest losses",
    "gains": "Largest gains",
}
# The column that each kind of row is listed by.
FIGURES = {"stranding": "stranded_vehicles", "losses": "change", "gains": "change"}


class Answer(NamedTuple):
    """The outcome of one scenario. The total cost is that of the trips which still have a route."""

    status: str = "pending"
    total_cost: float = math.nan
    stranded_vehicles: float = math.nan
    error: str = ""
    revenue: float = 0.0  # as cost, by each class's weight; only a project's answer states it


class Ranking:
    """The scenarios of a scan, worst first.

    `rows` have the COLUMNS and `error`, and `groups` has the links of each row. A change in total
    cost within `noise` either way may be only the solver's error.
    """

    columns: tuple[str, ...] = COLUMNS

    def __init__(
        self, base: Run, gap: float, factor: float, answers: list[tuple[Group, Answer]]
    ) -> None:
        assert base.result is not None
        self.base, self.factor, self.gap = base, factor, gap
        self.base_cost = base.result.total_cost
        gaps = gap, base.relative_gap
        self.noise = sum(cost_noise(each, self.base_cost, base.game.lowered) for each in gaps)
        rows = sorted(
            ((self.row(*pair), pair[0]) for pair in answers), key=lambda p: self.rank(p[0])
        )
        self.rows, self.groups = [row for row, _ in rows], [group for _, group in rows]

    @cached_property
    def usage(self) -> Usage:
        return self.base.solution.usage()

    def row(self, group: Group, answer: Answer) -> dict[str, Any]:
        network, (link, *_) = self.base.network, group.links
        ends = network.nodes[[network.tail[link], network.head[link]]].tolist()
        names = [group.name, None, None] if group.name else [*network.links[[link]].tolist(), *ends]
        vehicles = float(self.usage.vehicles[group.links].sum())
        figures = vehicles, answer.total_cost, self.change(answer), answer.stranded_vehicles
        values = *names, *figures, answer.status
        return dict(zip(COLUMNS, values, strict=True)) | {"error": answer.error or None}

    def change(self, answer: Answer) -> float:
        """Return the change in total cost. Stranded trips cost nothing, which is no gain."""
        return math.inf if answer.stranded_vehicles > 0 else answer.total_cost - self.base_cost

    def rank(self, row: dict[str, Any]) -> tuple[float, ...]:
        """Return a row's sort key: stranded trips, broken limits, losses, and unknown last."""
        stranded, change = np.nan_to_num(row["stranded_vehicles"]), row["change"]
        unknown = math.isnan(change)
        return -stranded, row["status"] != "infeasible", unknown, 0.0 if unknown else -change

    @property
    def statement(self) -> dict[str, str]:
        return {"Scan": f"{self.action} of each link or group in turn."} | self.base.statement

    def column(self, name: str) -> Any:
        values = [row[name] for row in self.rows]
        if name in ("link", "from", "to", "status"):
            return np.array(["" if value is None else str(value) for value in values], object)
        return np.array(values, float)

    def table(self) -> Block:
        return {name: self.column(name) for name in self.columns}

    @property
    def statuses(self) -> Counter[str]:
        return Counter(row["status"] for row in self.rows)

    @cached_property
    def kinds(self) -> dict[str, Any]:
        """The positions of the rows of each kind. Losses and gains are the largest first."""
        change = self.column("change")
        return {
            "stranding": np.flatnonzero(change == np.inf),
            "infeasible": np.flatnonzero(self.column("status") == "infeasible"),
            "losses": np.flatnonzero((change > self.noise) & (change < np.inf)),
            "gains": np.flatnonzero(change < -self.noise)[::-1],
            "too_small": np.flatnonzero(abs(change) <= self.noise),
        }

    @property
    def action(self) -> str:
        return f"Capacity times {self.factor:g}" if self.factor else "Closure"

    @property
    def caution(self) -> str:
        """A note on the scenarios whose change is too small for the gap, or "" if there is none."""
        if not (size := self.kinds["too_small"].size):
            return ""
        noise = shown("vehicle_time", self.noise, self.base.game)
        text = (
            f"In {count(size, 'scenario')} the change is within {noise} either way, "
            f"which is too small for a gap of {self.gap:g}. A smaller gap would tell them apart."
        )
        return Note("changes_within_noise", text, scenarios=size, noise=self.noise, gap=self.gap)
