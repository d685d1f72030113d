"""The page of a scan: each link drawn by what its scenario changes."""

from typing import Any

import numpy as np

from fastroute.analysis.ranking import FIGURES, HEADINGS, Ranking
from fastroute.base.errors import count
from fastroute.report import markup
from fastroute.report.findings import colour_scale
from fastroute.report.layout import Drawing, draw
from fastroute.report.map_data import (
    about_map,
    full_width,
    link_names,
    map_data,
    packed,
    traffic_layer,
)
from fastroute.report.markup import ROWS, aligned, remark, section, table
from fastroute.solution.wording import label, readable, signed


def page(ranking: Ranking, title: str) -> str:
    base, kinds = ranking.base, ranking.kinds
    drawing, scale = draw(base.network), colour_scale(ranking.usage)
    statement = {"Scan": f"{ranking.action} of each link or group in turn."} | base.statement
    unsolved = len(ranking.rows) - ranking.statuses["solved"] - ranking.statuses["infeasible"]
    warning = f"{count(unsolved, 'scenario')} of {len(ranking.rows):,} have no certified answer"
    above = [
        markup.warnings([warning] if unsolved else []),
        _cards(ranking),
    ]
    about = f"{ranking.action} shows how each link's scenario changes the total cost. "
    below = [remark(about + about_map(drawing, scale), "muted hint"), remark(ranking.caution)]
    below.append(markup.statement(statement))
    below += [
        section(kind, heading, _table(ranking, kinds[kind][:ROWS], FIGURES.get(kind)))
        for kind, heading in HEADINGS.items()
        if kinds[kind].size
    ]
    data = _map(ranking, drawing, scale)
    badge = markup.badge("unfinished", False) if unsolved else ""
    return markup.document(title, badge=badge, above=above, below=below, map_data=data)


def _cards(ranking: Ranking) -> str:
    kinds, change = ranking.kinds, ranking.column("change")

    def extreme(kind: str) -> tuple[str, str]:
        rows = kinds[kind]
        return f"{rows.size:,}", f"at most {signed(change[rows[0]])}" if rows.size else ""

    return markup.cards(
        {
            label("total_cost", ranking.base.game): (readable(ranking.base_cost), "in the base"),
            "Strand trips": (f"{kinds['stranding'].size:,}", f"of {len(ranking.rows):,} scenarios"),
            "Raise the cost": extreme("losses"),
            "Lower the cost": extreme("gains"),
        }
    )


def _table(ranking: Ranking, rows: Any, figure: str | None) -> str:
    columns = {name.title(): ranking.column(name)[rows] for name in ("link", "from", "to")}
    names = link_names(ranking.base.network)
    links = [int(ranking.groups[row].links[0]) for row in rows]
    columns |= {"Name": names["name"][links]} if "name" in names else {}
    columns["Vehicles"] = aligned(ranking.column("vehicles")[rows])
    if figure == "change":
        columns["Change in total cost"] = aligned(ranking.column(figure)[rows], "+")
    elif figure:
        columns["Stranded vehicles"] = aligned(ranking.column(figure)[rows])
    return table(list(columns), zip(*columns.values(), strict=True), links)


def _map(ranking: Ranking, drawing: Drawing, scale: float) -> dict[str, Any]:
    """Return the data of the scan's map. A link in several scenarios shows the worst."""
    network, usage, marks = ranking.base.network, ranking.usage, dict[int, str]()
    change = np.full(network.links.size, np.nan)
    for group, row in zip(ranking.groups[::-1], ranking.rows[::-1], strict=True):
        if row["change"] == np.inf:
            text = f"Stranded vehicles: {readable(row['stranded_vehicles'])}"
            marks |= dict.fromkeys(group.links.tolist(), text)
        elif row["status"] == "infeasible":
            marks |= dict.fromkeys(group.links.tolist(), "No flow fits the limits")
        change[group.links] = row["change"] if np.isfinite(row["change"]) else np.nan
    effect = {
        "id": "change",
        "label": ranking.action,
        "changes": packed(links=change),
        "widest": full_width([np.nan_to_num(change)]),
        "faint": ranking.noise,
        "words": ["Lowers the cost", "Raises the cost", "in total cost", "Too small for the gap"],
    }
    more = {"scale": scale, "markedAs": "Cannot be spared", "edits": marks, "steps": 0}
    return map_data(network, drawing, link_names(network), [effect, traffic_layer(usage)], **more)
