"""The page of a scan: each link drawn by what its scenario changes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastroute.analysis.project_ranking import ProjectRanking
from fastroute.analysis.ranking import FIGURES, HEADINGS, Ranking
from fastroute.base.errors import count
from fastroute.report import markup, project_sections
from fastroute.report.findings import colour_scale
from fastroute.report.layout import draw
from fastroute.report.map_data import (
    about_map,
    focus,
    full_width,
    link_names,
    map_data,
    packed,
    road,
    traffic_layer,
)
from fastroute.report.markup import ROWS, aligned, remark, section, table
from fastroute.solution.wording import WITHIN_NOISE, in_hours, readable, with_unit


def page(ranking: Ranking, title: str) -> str:
    network, usage = ranking.base.network, ranking.usage
    drawing, scale = draw(network), colour_scale(usage)
    unsolved = len(ranking.rows) - ranking.statuses["solved"] - ranking.statuses["infeasible"]
    warning = f"{count(unsolved, 'scenario')} of {len(ranking.rows):,} have no certified answer"
    if isinstance(ranking, ProjectRanking):
        about, cards = project_sections.ABOUT, project_sections.cards(ranking)
        sections, layer = project_sections.sections(ranking), project_sections.layer(ranking)
    else:
        about = f"{ranking.action} shows how each link's scenario changes the total cost. "
        cards, sections, layer = _cards(ranking), _sections(ranking), _layer(ranking)
    above = [markup.warnings([warning] if unsolved else []), markup.cards(cards)]
    below = [remark(about + about_map(drawing, scale), "muted hint"), remark(ranking.caution)]
    below += [*sections, markup.statement(ranking.statement)]
    layers = [layer, traffic_layer(ranking.base.game.options, usage)]
    more = {"scale": scale, "markedAs": "", "edits": {}, "steps": 0}
    more["focus"] = focus(drawing, np.concatenate([group.links for group in ranking.groups]))
    data = map_data(network, drawing, link_names(network), layers, **more)
    badge = markup.badge("unfinished", False) if unsolved else ""
    return markup.document(title, badge=badge, above=above, below=below, map_data=data)


def _cards(ranking: Ranking) -> dict[str, tuple[str, str]]:
    kinds, names = ranking.kinds, link_names(ranking.base.network)
    hour, hours = in_hours(ranking.base.game)

    def largest(kind: str) -> tuple[str, str]:
        if not kinds[kind].size:
            return "None", ""
        group, row = ranking.groups[kinds[kind][0]], ranking.rows[kinds[kind][0]]
        return readable(abs(row["change"]) / hour), group.name or road(names, group.links[0])

    of_all = f"of {count(len(ranking.rows), 'scenario')}"
    return {
        with_unit("Largest loss", hours): largest("losses"),
        with_unit("Largest gain", hours): largest("gains"),
        "Strand trips": (f"{kinds['stranding'].size:,}", of_all),
        with_unit("Total cost", hours): (readable(ranking.base_cost / hour), "in the base"),
    }


def _sections(ranking: Ranking) -> Iterator[str]:
    for kind, heading in HEADINGS.items():
        if (rows := ranking.kinds[kind]).size:
            cut = f"These are the first {ROWS} of {rows.size:,}." if rows.size > ROWS else ""
            yield section(
                kind, heading, remark(cut), _table(ranking, rows[:ROWS], FIGURES.get(kind))
            )


def _table(ranking: Ranking, rows: Any, figure: str | None) -> str:
    columns = {name.title(): ranking.column(name)[rows] for name in ("link", "from", "to")}
    names = link_names(ranking.base.network)
    links = [int(ranking.groups[row].links[0]) for row in rows]
    columns |= {"Name": names["name"][links]} if "name" in names else {}
    columns["Vehicles"] = aligned(ranking.column("vehicles")[rows])
    if figure == "change":
        hour, hours = in_hours(ranking.base.game)
        change = ranking.column(figure)[rows] / hour
        columns[with_unit("Change in total cost", hours)] = aligned(change, "+")
    elif figure:
        columns["Stranded vehicles"] = aligned(ranking.column(figure)[rows])
    return table(list(columns), zip(*columns.values(), strict=True), links)


def _layer(ranking: Ranking) -> dict[str, Any]:
    """Return the map layer of the scenarios. A link that is in several shows the worst."""
    change, marks = np.full(ranking.base.network.links.size, np.nan), dict[int, str]()
    hour, hours = in_hours(ranking.base.game)
    for group, row in zip(ranking.groups[::-1], ranking.rows[::-1], strict=True):
        if row["change"] == np.inf:
            text = f"Stranded vehicles: {readable(row['stranded_vehicles'])}"
            marks |= dict.fromkeys(group.links.tolist(), text)
        elif row["status"] == "infeasible":
            marks |= dict.fromkeys(group.links.tolist(), "No flow fits the limits")
        change[group.links] = row["change"] / hour if np.isfinite(row["change"]) else np.nan
    return {
        "id": "change",
        "label": ranking.action,
        "changes": packed(links=change),
        "widest": full_width([np.nan_to_num(change)]),
        "faint": ranking.noise / hour,
        "words": ["Lowers the cost", "Raises the cost", hours or "in total cost", WITHIN_NOISE],
        "markedAs": "Cannot be spared",
        "edits": marks,
    }
