"""What the page of a scan shows of projects."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastroute.analysis.project_ranking import ProjectRanking
from fastroute.report.map_data import packed
from fastroute.report.markup import ROWS, remark, section, table
from fastroute.solution.wording import WITHIN_NOISE, in_hours, signed, with_unit

ABOUT = "Benefit draws each project's links as wide as its benefit, when it is built alone. "
_MOST_PROJECTS, _MOST_NAMES = 200, 30
_MEANINGS = {
    "Projects": "Each project alone, against the base. Choose a row to see it on the map.",
    "Best pairs": "Two projects at once, against the base.",
    "Worse together": "These pairs give less than the sum of their parts: projects that serve the "
    "same trips, or roadworks that should not coincide.",
    "Better together": "These pairs give more than the sum of their parts.",
}


def cards(ranking: ProjectRanking) -> dict[str, tuple[str, str]]:
    """Return the headline cards, each as a title mapped to (value, line below it)."""
    hour, hours = in_hours(ranking.game)
    cards = {}
    for title, heading, figure in (
        ("Best project", "Projects", "benefit"),
        ("Best pair", "Best pairs", "benefit"),
        ("Worst clash", "Worse together", "interaction"),
    ):
        for row in (ranking.rows[first] for first in ranking.lists[heading][:1]):
            gain = (row[figure] if figure == "benefit" else -row[figure]) / hour
            value = "strands trips" if np.isinf(gain) else signed(gain)
            cards[with_unit(title, hours)] = value, row["link"]
    alone = ranking.column("benefit")[ranking.lists["Projects"]]
    useful = np.count_nonzero(alone > ranking.noise)
    return cards | {"Projects with a benefit": (f"{useful:,}", f"of {alone.size:,}")}


def sections(ranking: ProjectRanking) -> Iterator[str]:
    for heading, rows in ranking.lists.items():
        if not rows.size:
            continue
        shown = rows[: _MOST_PROJECTS if heading == "Projects" else ROWS]
        text = _MEANINGS[heading]
        if shown.size < rows.size:
            text += f" These are the first {shown.size} of {rows.size:,}."
        columns = {"Project": ranking.column("link")[shown]} | ranking.cells(shown)
        links = [ranking.groups[row].links for row in shown]
        listed = table(list(columns), zip(*columns.values(), strict=True), links)
        yield section(heading.lower().replace(" ", "-"), heading, remark(text), listed)


def layer(ranking: ProjectRanking) -> dict[str, Any]:
    """Return the map layer of the projects. A link that is in several shows the best."""
    hour, hours = in_hours(ranking.game)
    benefit, marks = np.full(ranking.base.network.links.size, np.nan), dict[int, str]()
    groups = [ranking.groups[row] for row in ranking.lists["Projects"]]
    values = ranking.column("benefit")[ranking.lists["Projects"]] / hour
    for group, value in zip(groups[::-1], values[::-1], strict=True):
        benefit[group.links] = value if np.isfinite(value) else np.nan
        marks |= dict.fromkeys(group.links.tolist(), group.name)
    return {
        "id": "change",
        "label": ranking.action,
        "changes": packed(links=benefit),
        "widest": float(np.nan_to_num(abs(benefit)).max()) or 1.0,
        "faint": ranking.noise / hour,
        "words": ["A loss", "A benefit", hours or "in total cost", WITHIN_NOISE],
        "markedAs": "Project",
        "edits": marks,
        "names": [
            (int(group.links[group.links.size // 2]), group.name) for group in groups[:_MOST_NAMES]
        ],
    }
