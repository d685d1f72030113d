"""The report's sections that set a run beside other routings of the same vehicles."""

import numpy as np

from fastroute.analysis.description import anarchy, operator_gain
from fastroute.analysis.gains import gains_of, has_gains
from fastroute.analysis.run import Run
from fastroute.analysis.totals import travel
from fastroute.report.findings import Findings
from fastroute.report.markup import remark, section, side_by_side, table
from fastroute.report.svg import figure
from fastroute.result import known_gains
from fastroute.simulation.record import alternatives
from fastroute.solution.usage import Usage
from fastroute.solution.wording import label, readable, timed, unit


def strained_links(usage: Usage) -> tuple[str, str]:
    name, links = usage.strained_links
    return name, f"{links:,}"


def _routings_table(run: Run, routings: dict[str, Usage | None]) -> str:
    """Return an HTML table of totals, with a column for each routing that is not None."""

    def column(usage: Usage) -> dict[str, str]:
        summed = travel(run, usage)
        figures = {
            label(name, run.game): readable(summed[name].sum() / unit(name, run.game)[0])
            for name in ("vehicle_time", "delay", "total_cost")
        }
        figures.update([strained_links(usage)])
        if usage.queues:
            return figures | {"Longest wait": timed(usage.queues.peak_wait.max(), run.game)}
        highest = usage.saturation[usage.congestible].max(initial=0)
        figures["Highest load over capacity"] = readable(highest)
        if np.isfinite(run.lowered.roads.limit).any():
            figures["Highest load over limit"] = readable(usage.limit_use)
        return figures

    columns = {name: column(usage) for name, usage in routings.items() if usage}
    rows = (
        [row, *(cells[row] for cells in columns.values())] for row in next(iter(columns.values()))
    )
    return table(["", *columns], rows)


def gains_section(run: Run) -> str:
    """Return the section on the price of anarchy and the operators' gains, if the run has them."""
    if run.result is None or not (has_gains(run.result) or known_gains(run.result)):
        return ""
    gains = gains_of(run.result)
    sentences = anarchy(run.game, gains), *map(operator_gain, gains["operators"])
    return section("gains", "What routing as one gains", *map(remark, sentences))


def against_first_routes(findings: Findings) -> str:
    run, kept = findings.run, findings.totals.first_routes
    if kept is None or (calm := alternatives(run.source).undisturbed) is None:
        return ""
    saving = 1 - findings.usage.total_cost / (kept.total_cost or 1.0)
    text = (
        "The same vehicles meet the same incidents, but nobody re-plans. Re-planning costs "
        f"{abs(saving):.2%} {'less' if saving >= 0 else 'more'} than that."
    )
    listed = _routings_table(run, {**findings.routings, "No incident": calm.usage()})
    body = side_by_side(listed, figure(findings.queued_by_incidents(calm)))
    return section("first-routes", "Against keeping the first routes", remark(text), body)


def against_shortest_paths(findings: Findings) -> str:
    run, totals = findings.run, findings.totals
    if totals.baseline is None:
        return ""
    routings = {run.name: totals.usage, "Its routes without waiting": totals.without_waiting}
    routings["Shortest paths"] = totals.baseline
    text = (
        "Shortest paths puts the same trips, on this same network, on the routes that are fastest "
        "on empty roads, whatever the limits, and counts the congestion that follows."
    )
    saving = totals.saving if run.game.options.time.states_saving else np.nan
    if run.finished and np.isfinite(saving):
        how = "less" if saving > -5e-4 else "more"
        text += f" The run's choice of routes costs {abs(saving):.1%} {how} than that."
        if totals.without_waiting:
            text += " What waiting gains is not counted."
    listed, crowding = _routings_table(run, routings), figure(findings.crowding())
    if findings.steps > 1:
        body = listed + side_by_side(figure(findings.delay_by_step()), crowding)
    else:
        body = side_by_side(listed, crowding)
    return section("shortest-paths", "Against shortest paths", remark(text), body)
