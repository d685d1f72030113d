"""What a report says of changes with a span, and of how a simulation fared under them."""

import numpy as np

from fastroute.analysis.edits import in_brief, timed_change
from fastroute.analysis.run import Run
from fastroute.base.errors import count
from fastroute.report import markup
from fastroute.report.map_data import link_names, road
from fastroute.simulation.record import Simulation, alternatives, had_incidents
from fastroute.solution.wording import (
    difference,
    in_hours,
    percent_change,
    readable,
    signed,
    with_unit,
)

_MOST_LISTED = 100


def timed_changes(run: Run) -> dict[int, str]:
    """Return, for each link that has changes with a span, a text of what happens and when."""
    if (changes := run.game.changes) is None:
        return {}
    link, by_link = changes.locate(run.network), dict[int, list[str]]()
    unit = run.network.time_unit if run.game.options.period else "(steps)"
    unit = "" if run.game.options.start else unit
    for row in np.flatnonzero(changes.spanned).tolist():
        by_link.setdefault(int(link[row]), []).append(
            f"{timed_change(run.game, row)} {unit}".strip()
        )
    return {link: in_brief(texts) for link, texts in by_link.items()}


def lead(run: Run) -> str:
    """Return an HTML sentence on a simulation's incidents; "" for a solve or without incidents."""
    if run.result or not (timed := timed_changes(run)):
        return ""
    (link, what), *others = timed.items()
    more = f", and {count(len(others), 'more link')}" if others else ""
    told = f"{road(link_names(run.network), link)}, {what}{more}"
    return markup.remark(f"An incident that nobody foresaw: {told}.", "lead")


def cards(run: Run) -> dict[str, tuple[str, str]]:
    """Return a simulation's headline cards, each as a title mapped to (value, line below it).

    They say what its incidents cost, what re-planning saved and, if it ended early, the share that
    arrived.
    """
    source, headlines = run.source, {}
    if not isinstance(source, Simulation):
        return {}
    if not run.finished:
        headlines["Arrived"] = f"{source.arrived:.1%}", "of the vehicles"
    if not had_incidents(source):
        return headlines
    hour, unit = in_hours(run.game)
    if undisturbed := alternatives(source).undisturbed:
        calm = undisturbed.total_cost
        share = f"{percent_change(calm, source.total_cost)} in total cost"
        extra = signed(difference(calm, source.total_cost) / hour)
        headlines[with_unit("The incident costs", unit)] = extra, share
    if first := source.first_plan_cost:
        share = f"{1 - source.total_cost / first:z.2%} of the cost without it"
        saving = readable(difference(source.total_cost, first) / hour)
        headlines[with_unit("Re-planning saves", unit)] = saving, share
    return headlines


def section(run: Run) -> str:
    if not (timed := timed_changes(run)):
        return ""
    links = np.array(list(timed)[:_MOST_LISTED])
    text = "They have a violet outline on the map, and their times a violet mark below the slider."
    if links.size < len(timed):
        text += f" The table has {links.size} of {len(timed):,}."
    listed = markup.link_table(link_names(run.network), links, {"What": map(timed.get, links)})
    heading = "Changes for a time" if run.result else "Incidents"
    return markup.section("incidents", heading, markup.remark(text), listed)
