"""The report's layer and section on what a unit of capacity is worth."""

from contextlib import suppress
from typing import Any

import numpy as np

from fastroute.analysis.run import Run
from fastroute.base.errors import InputError
from fastroute.report.map_data import full_width, packed
from fastroute.report.markup import aligned, link_table, remark, section, side_by_side
from fastroute.sensitivity.gradient import TIGHT_GAP, Sensitivity
from fastroute.solution.usage import largest
from fastroute.store.csv_export import Block

_LOOSEST = 1e-6  # above this gap the map would show mostly noise
_FAINT = 1e-3  # of the widest value: a smaller one counts as none
_ROWS = 8


class CapacityValues:
    """What more capacity on each link is worth.

    `value` is the fall in the total cost less tolls for a unit of each link's capacity.
    """

    def __init__(self, sensitivity: Sensitivity) -> None:
        self.sensitivity, self.value = sensitivity, 0.0 - sensitivity.capacity
        # Judge by a like share of each capacity, lest one tiny link drown all others.
        of_all = self.value * sensitivity.solution.lowered.roads.capacity[: self.value.size]
        self.telling = np.where(abs(of_all) > _FAINT * full_width([of_all]), self.value, 0.0)

    @classmethod
    def of(cls, run: Run) -> "CapacityValues | None":
        """Return the run's capacity values, or None if it has no gradients or only poor ones."""
        if run.finished and run.relative_gap <= _LOOSEST:
            with suppress(InputError):
                return cls(Sensitivity(run.source))
        return None

    def layer(self) -> dict[str, Any]:
        harmful, widest = np.flatnonzero(self.telling < 0).tolist(), full_width([self.value])
        return {
            "id": "capacity",
            "label": "Value of capacity",
            "changes": packed(links=self.value),
            "widest": widest,
            "faint": _FAINT * widest,
            "words": ["Costs", "Saves", "saved by a unit of capacity", ""],
            "edits": dict.fromkeys(harmful, "More capacity would do harm"),
            "markedAs": "More capacity does harm",
        }

    def section(self, names: Block) -> str:
        def listed(heading: str, value: Any) -> str:
            links = largest(value, _ROWS)
            if not links.size:
                return f"<div>{remark(f'{heading}: none on any link.')}</div>"
            return link_table(names, links, {heading: aligned(value[links])})

        text = (
            "What one more unit of a link's capacity would save in total cost less tolls, with "
            "everyone re-routing. On some links it would do harm, as in Braess's paradox."
        )
        if self.sensitivity.caveat:
            text += f" These figures are rough: for exact ones, solve to a gap of {TIGHT_GAP:g}."
        tables = side_by_side(listed("Saving", self.telling), listed("Loss", -self.telling))
        return section("capacity-values", "Value of capacity", remark(text), tables)
