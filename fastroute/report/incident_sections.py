"""What a report says of changes with a span, and of how a simulation fared under them."""

import numpy as np

from fastroute.analysis.edits import timed_change
from fastroute.analysis.run import Run
from fastroute.base.errors import count
from fastroute.report import markup
from fastroute.report.map_data import link_names
from fastroute.simulation.record import Simulation, alternatives, had_incidents
from fastroute.solution.wording import percent_change, readable, signed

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
    return {link: "; ".join(texts) for link, texts in by_link.items()}


def lead(run: Run) -> str:
    """Return an HTML sentence on a simulation's incidents; "" for a solve or without incidents."""
    if run.result or not (timed := timed_changes(run)):
        return ""
    told = [f"link {run.network.links[link]}, {what}" for link, what in timed.items()]
    more = f", and {count(len(told) - 1, 'more link')}" if told[1:] else ""
    return markup.remark(f"An incident that nobody foresaw: {told[0]}{more}.", "lead")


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
    if undisturbed := alternatives(source).undisturbed:
        calm = undisturbed.total_cost
        extra = f"{signed(source.total_cost - calm)} in total cost"
        headlines["The incident costs"] = percent_change(calm, source.total_cost), extra
    if first := source.first_plan_cost:
        saving = f"{1 - source.total_cost / first:z.2%}"
        headlines["Re-planning saves"] = saving, f"of {readable(first)} without it"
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
