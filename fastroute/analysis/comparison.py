"""Two runs side by side: what changed on each link and for each pair."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fastroute.analysis import comparison_warnings
from fastroute.analysis.benefit import benefits, converted, markets
from fastroute.analysis.description import TO_STEADY
from fastroute.analysis.edits import edits, match_links
from fastroute.analysis.run import Run
from fastroute.analysis.tables import link_ids, with_labels
from fastroute.analysis.totals import Totals, revenue
from fastroute.base.checks import number
from fastroute.base.columns import ids, positions
from fastroute.base.errors import InputError, examples
from fastroute.base.notes import Note
from fastroute.native.arrays import Array, Floats
from fastroute.solution.usage import largest
from fastroute.solution.wording import label, percent_change, readable, signed, unit, worth_showing
from fastroute.store.csv_export import Block, records

_NOTICEABLE = 1e-3  # of a pair's cost: a smaller change makes neither a winner nor a loser
_LISTED = 5
_OF_A_CLASS = ("vehicles", "total_cost", "mean_trip_cost")


class Comparison:
    """A run beside its base. Its links are the base's, and then those that only the run has.

    `rows` holds each link's position in the base and in the run, or -1 where one lacks it.
    """

    def __init__(self, base: Run, run: Run, value_of_time: float | None = None) -> None:
        self.value_of_time = (
            None if value_of_time is None else number("value_of_time", value_of_time, positive=True)
        )
        self.base, self.run, self.sides = base, run, (Totals(base), Totals(run))
        self.rows, self.by_ends = match_links(base.network, run.network)
        if not (self.rows >= 0).all(axis=0).any():
            raise InputError("the two runs have no link in common, so they cannot be compared")
        same_classes = base.game.classes.keys() == run.game.classes.keys()
        self.classes = list(base.game.classes) if same_classes else []

    def aligned(self, before: Array, after: Array) -> Floats:
        """Return the base's and the run's values by link as one array of shape (2, links).

        The columns are the links of both runs. A link that one side lacks has 0 there.
        """
        parts = zip((before, after), self.rows, strict=True)
        return np.array([np.append(values, 0.0)[rows] for values, rows in parts])

    @cached_property
    def links(self) -> Block:
        base, new = self.rows[0][self.rows[0] >= 0], self.rows[1][self.rows[0] < 0]
        old_ids, new_ids = link_ids(self.base.network, base), link_ids(self.run.network, new)
        block = {name: _joined(old_ids[name], new_ids[name]) for name in old_ids}
        before, after = self.aligned(*(side.usage.vehicles for side in self.sides))
        change = np.where(np.isclose(before, after, rtol=1e-12, atol=0), 0.0, after - before)
        block |= {"base_vehicles": before, "vehicles": after, "change": change}
        for name in self.classes:
            before, after = self.aligned(*(_vehicles_of(side, name) for side in self.sides))
            block[f"change_{name}"] = after - before
        old = with_labels(block, self.base.network, base)
        added = with_labels(block, self.run.network, new)
        for name in list(old)[len(block) :]:
            block[name] = np.append(old[name], added.get(name, np.full(new.size, "", object)))
        return block

    @cached_property
    def edits(self) -> dict[int, str]:
        """A text of how the input differs, by link position, for each link where it does."""
        return edits(self.base, self.run, self.rows)

    @cached_property
    def pairs(self) -> Block:
        """A table of each origin-destination pair's arrivals and their mean cost in both runs.

        If both runs have the same classes, it has a row for each class and pair.
        """
        nodes, kind, origin, destination, _, vehicles, cost = markets(
            self.base, self.run, self.classes
        )
        zones = [
            {str(z): str(n) for z, n in side.network.zone_ids.items()}
            for side in (self.base, self.run)
            if side.zone_names is not None
        ]
        if len(zones) == 2 and zones[0] == zones[1]:
            nodes = self.run.places[positions(self.run.network.nodes, nodes)]
        block = {"origin": nodes[origin], "destination": nodes[destination]}
        block |= {"base_vehicles": vehicles[0], "vehicles": vehicles[1]}
        block |= {"base_cost": cost[0], "cost": cost[1], "change": cost[1] - cost[0]}
        if self.classes:
            block["class"] = np.array(self.classes, object)[kind]
        return block

    @cached_property
    def travellers(self) -> Floats:
        """Per pair, the vehicles that make the trip in both runs."""
        return np.minimum(self.pairs["base_vehicles"], self.pairs["vehicles"])

    @cached_property
    def noticeable(self) -> float:
        """The share by which a pair's cost must move to count: more than noise, and than 0.1%."""
        return max(_NOTICEABLE, comparison_warnings.noise_share(self.sides))

    @cached_property
    def benefits(self) -> dict[str, float]:
        """The users' benefit, the change in revenue and their sum, as costs, hours and money."""
        costs = benefits(self.base, self.run, self.classes)
        return converted(costs, self.base.game, self.value_of_time)

    @cached_property
    def stakes(self) -> Floats:
        """Each pair's travellers times the rise in their mean cost.

        It is 0 where the change is at most the share `noticeable` of the base's cost.
        """
        change = np.nan_to_num(self.pairs["change"])
        noticed = abs(change) > self.noticeable * self.pairs["base_cost"]
        return np.where(noticed, self.travellers * change, 0.0)

    def facts(self) -> dict[str, Any]:
        """Return the comparison's figures by name, with `base_` in front of those of the base."""
        facts = _paired(*({"status": side.run.status} | side.figures for side in self.sides))
        facts |= _paired(*({"relative_gap": side.run.relative_gap} for side in self.sides))
        facts["change"] = facts["total_cost"] - facts["base_total_cost"]
        facts |= self._winners(np.full(self.stakes.size, True))
        classes = [
            {"class": name}
            | _paired(*({key: row[key] for key in _OF_A_CLASS} for row in self._of_class(name)))
            | self._winners(self.pairs["class"] == name)
            for name in self.classes
        ]
        most = largest(abs(self.links["change"]), _LISTED)
        return facts | {
            "classes": classes,
            "changed_links": self.links["link"][list(self.edits)].tolist(),
            "largest_changes": list(records({k: column[most] for k, column in self.links.items()})),
            "warnings": self.warnings,
            **self.benefits,
            "resolution": comparison_warnings.noise(self.sides),
        }

    def _of_class(self, name: str) -> list[dict[str, Any]]:
        return [row for side in self.sides for row in side.classes if row["class"] == name]

    def _winners(self, chosen: Array) -> dict[str, float]:
        """Return how many vehicles gain and lose, and how much cost, in the `chosen` pairs."""
        stakes, vehicles = self.stakes[chosen], self.travellers[chosen]
        return {
            "gaining_vehicles": float(vehicles[stakes < 0].sum()),
            "gain": float(abs(stakes[stakes < 0].sum())),
            "losing_vehicles": float(vehicles[stakes > 0].sum()),
            "loss": float(stakes[stakes > 0].sum()),
        }

    @cached_property
    def warnings(self) -> list[Note]:
        differs = bool(self.edits or self.links["change"].any())
        notes = [
            *comparison_warnings.of_each_run(self.sides),
            *comparison_warnings.of_the_demand(self.sides, self.pairs),
        ]
        notes += comparison_warnings.of_the_rules(self.sides)
        if self.value_of_time and not self.base.network.time_unit:
            text = "took min as the unit of time for the value of time; --time-unit states it"
            notes.append(Note("assumed_unit", text, measure="time", unit="min"))
        if self.by_ends:
            text = "link ids join other nodes in the run, so links were matched by their ends"
            notes.append(Note("matched_by_ends", text))
        return [*notes, *comparison_warnings.of_the_gaps(self.sides, differs)]

    @property
    def statement(self) -> dict[str, str]:
        """Sentences, by heading, on what each run solved and on which links were changed."""
        words = {}
        for name in self.base.statement | self.run.statement:
            before, after = (run.statement.get(name, "None.") for run in (self.base, self.run))
            text = before if before == after else f"Base: {before} Run: {after}"
            words[name] = text.replace(TO_STEADY, "")
        names, links = self.links["link"], list(self.edits)[:_LISTED]
        if parts := [f"link {names[link]} ({self.edits[link]})" for link in links]:
            text = examples(parts, len(self.edits), _LISTED)
            return {"Changed": f"{text[0].upper()}{text[1:]}."} | words
        return words

    def totals(self) -> list[list[str]]:
        """Return the totals of both runs and their changes as rows of text, below a header row."""
        game, (base, run) = self.base.game, self.sides
        figures: list[tuple[Any, ...]] = [
            (label(name, game), name, base.figures, run.figures)
            for name in worth_showing(base.figures, run.figures)
        ]
        if any(tolls := [revenue(side.run.game, side.run.solution) for side in self.sides]):
            net = (
                {"total_cost": side.figures["total_cost"] - paid}
                for side, paid in zip(self.sides, tolls, strict=True)
            )
            figures.append(
                (
                    label("total_cost", game).replace("Total cost", "Cost less tolls"),
                    "total_cost",
                    *net,
                )
            )
        for name in self.classes:
            figures.append((f"Mean trip cost of {name}", "mean_trip_cost", *self._of_class(name)))
        rows = [["", "Base", "Run", "Change", "by"]]
        for text, name, *sides in figures:
            old, new = (side[name] / unit(name, game)[0] for side in sides)
            change = 0.0 if math.isclose(old, new, rel_tol=1e-12) else new - old
            percent = percent_change(old, old + change)
            rows.append([text, readable(old), readable(new), percent, signed(change)])
        return rows


def _vehicles_of(side: Totals, name: str) -> Floats:
    return side.usage.per_link(side.usage.by_class[list(side.run.game.classes).index(name)])


def _joined(one: Array, other: Array) -> Array:
    return ids(np.append(one.astype(object), other.astype(object))) if other.size else one


def _paired(before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
    """Return each figure of `after`, led by that of `before` with `base_` in front of its name."""
    pairs = (((f"base_{name}", before[name]), (name, after[name])) for name in after)
    return dict(item for pair in pairs for item in pair)
