"""The parts of a run's report that depend on whether links slow down or queue."""

from typing import Any

from fastroute.base.errors import count
from fastroute.native.arrays import Floats, Ints
from fastroute.report import spillback_sections
from fastroute.report.findings import USUAL_SCALE, Findings
from fastroute.report.map_data import about_map, external_layer, link_names, queue_layers
from fastroute.report.markup import ROWS, aligned, link_table, remark, section, side_by_side
from fastroute.report.svg import figure
from fastroute.solution.usage import Queues, largest
from fastroute.solution.wording import distance, step_heading, step_names, with_unit

_MOST_LOADED = 200
_ABOUT_QUEUES = (
    "In the map of queues, width is the most vehicles that wait at a link's entrance within a "
    "slice, and colour is the longest wait. Play shows them grow and clear."
)
_ABOUT_EXTERNAL = (
    " In the map of external costs, colour is what one more car on a link would cost all the "
    "others, if they kept their routes."
)


class ModelParts:
    """The parts of a report that depend on the model, here for links that slow with their load."""

    needless: tuple[str, ...] = ()  # the totals that say nothing in this model

    def __init__(self, findings: Findings) -> None:
        self.findings = findings

    @property
    def has_prices(self) -> bool:
        return self.findings.run.result is not None

    def hints(self) -> list[str]:
        """Return the remarks on how to read the map."""
        return [about_map(self.findings.drawing, self.findings.scale)]

    def over_time(self) -> str:
        """Return the section with charts over time, if there is one."""
        return ""

    def most_loaded(self) -> str:
        """Return the section that lists the links by their load over capacity."""
        usage, names = self.findings.usage, link_names(self.findings.run.network)
        links = largest(usage.strain, min(max(usage.over_capacity, ROWS), _MOST_LOADED))
        if not links.size:
            return ""
        text = f"Over capacity: {count(usage.over_capacity, 'link')}."
        if usage.over_capacity > links.size:
            text += f" The table has the first {links.size}."
        columns = {"Vehicles": aligned(usage.vehicles[links])} | self.strain_columns(links)
        return section(
            "loads", "Most loaded links", remark(text), link_table(names, links, columns)
        )

    def strain_columns(self, links: Ints) -> dict[str, Any]:
        """Return columns of these links' load over capacity and, with steps, when it peaks."""
        usage = self.findings.usage
        saturation = aligned(usage.saturation[links])
        if step := step_heading(game := self.findings.game):
            when = step_names(usage.peak_step[links], game)
            return {"Peak load over capacity": saturation, f"At {step}": when}
        return {"Load over capacity": saturation}

    def layers(self, loads: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Return the map's first layers, given those of each routing's loads."""
        return loads


class QueueParts(ModelParts):
    """The report's parts for links with queues, which never exceed capacity and have no prices."""

    needless = ("links_over_capacity",)

    def __init__(self, findings: Findings, queues: Queues, lengths: Floats) -> None:
        self.findings, self.queues, self.lengths = findings, queues, lengths

    @property
    def has_prices(self) -> bool:
        return False

    def hints(self) -> list[str]:
        external = _ABOUT_EXTERNAL if self.findings.run.result else ""
        full = spillback_sections.ABOUT if self.findings.run.spillback else ""
        return [full + _ABOUT_QUEUES + external, about_map(self.findings.drawing, USUAL_SCALE)]

    def over_time(self) -> str:
        charts = figure(self.findings.over_time()), figure(self.findings.delay_by_step())
        return section("over-time", "Over time", side_by_side(*charts))

    def most_loaded(self) -> str:
        return ""

    def strain_columns(self, links: Ints) -> dict[str, Any]:
        game, longest = self.findings.game, self.queues.longest_queue[:, links].argmax(axis=0)
        wait = with_unit("Longest wait", game.network.time_unit)
        return {
            "Longest queue": aligned(self.queues.peak_queue[links]),
            "Its length": [distance(km, game) for km in self.lengths[links]],
            f"At {step_heading(game)}": step_names(longest, game),
            wait: aligned(self.queues.peak_wait[links]),
        }

    def layers(self, loads: list[dict[str, Any]]) -> list[dict[str, Any]]:
        names = (("queues", "Queues"), ("first-queues", "Queues on the first routes"))
        routings = zip(names, self.findings.routings.values(), strict=False)
        queues = queue_layers(
            ((*name, usage, None) for name, usage in routings), self.findings.steps
        )
        layers, run = [*queues, loads[0] | {"label": "Traffic"}], self.findings.run
        if (external := run.external_cost) is not None:
            layers.append(external_layer(external, run.solution.load, self.findings.steps))
        return spillback_sections.layers(run, self.findings.steps) + layers


def model_parts(findings: Findings) -> ModelParts:
    queues, lengths = findings.run.queues, findings.run.solution.queue_lengths
    if queues is None or lengths is None:
        return ModelParts(findings)
    return QueueParts(findings, queues, lengths)
