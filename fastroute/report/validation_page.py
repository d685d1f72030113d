"""Modelled against counted traffic, as a page of its own or as part of a report."""

from typing import Any

import numpy as np

from fastroute.analysis.validation import FIT_HEADER, GOOD_GEH, Validation, fit_cells
from fastroute.base.errors import count
from fastroute.native.arrays import Ints
from fastroute.report import markup
from fastroute.report.findings import BLUE, ORANGE, TEAL, Chart, Curve, colour_scale, over_time
from fastroute.report.layout import draw
from fastroute.report.map_data import (
    about_map,
    focus,
    full_width,
    link_names,
    map_data,
    packed,
    traffic_layer,
)
from fastroute.report.markup import ROWS, aligned, remark, section, side_by_side, table
from fastroute.report.svg import Dots, figure
from fastroute.solution.wording import readable

_MOST_GROUPS = 100
_NAMED = 6  # the worst counts, in the scatter plot
_GREY = "#9aa6b6"
_ABOUT = "In the map of counts, width is the difference between modelled and counted vehicles. "


def page(validation: Validation, title: str) -> str:
    run, usage = validation.run, validation.run.solution.usage()
    drawing, scale = draw(run.network), colour_scale(usage)
    data = map_data(
        run.network,
        drawing,
        link_names(run.network),
        [layer(validation), traffic_layer(run.game.options, usage)],
        scale=scale,
        markedAs="",
        edits={},
        steps=0,
        focus=focus(drawing, validation.counts.link),
    )
    below = [
        remark(_ABOUT + about_map(drawing, scale), "muted hint"),
        sections(validation),
        markup.statement(validation.statement),
        markup.notes(validation.notes),
    ]
    above = [markup.warnings(validation.warnings), _cards(validation)]
    badge = "" if run.finished else markup.badge(run.status, False)
    return markup.document(title, badge=badge, above=above, below=below, map_data=data)


def sections(validation: Validation) -> str:
    meaning = (
        "RMSE is the root of the mean squared difference, over the mean count. GEH weighs a "
        f"difference by the size of the hourly flow, and under {GOOD_GEH:g} it is a good match."
    )
    fits = _fits("Counted vehicles", validation.bands | {"All": validation.fit()})
    fits += _fits("Class", validation.classes) if validation.classes else ""
    parts = [
        section(
            "counts-fit",
            "Fit to the counts",
            remark(meaning),
            side_by_side(_scatter(validation), f"<div>{fits}</div>"),
        ),
        _over_time(validation) if validation.spans else "",
        section("worst", "Worst counts", _listed(validation, validation.worst(ROWS))),
    ]
    if validation.groups.size:
        parts.append(_groups(validation))
    return "".join(parts)


def _groups(validation: Validation) -> str:
    groups, relative = validation.groups, validation.table["relative_difference"]
    rows = groups[np.sort(np.argsort(-abs(relative[groups]))[:_MOST_GROUPS])]
    text = validation.screenlines
    if rows.size < groups.size:
        text += f" These are the worst {rows.size} of {groups.size:,}."
    shares = ["n/a" if np.isnan(share) else f"{share:+.1%}" for share in relative[rows]]
    return section("groups", "Groups", remark(text), _listed(validation, rows, By=shares))


def layer(validation: Validation) -> dict[str, Any]:
    """Return the map layer of modelled less counted vehicles.

    Counts by span add up. A link that is still in several shows the one with the highest GEH.
    """
    validation = validation.totals
    counts, links = validation.counts, validation.run.network.links.size
    shown = np.full(links, -1)
    order = np.argsort(validation.geh[counts.owner], kind="stable")
    shown[counts.link[order]] = counts.owner[order]
    difference = np.append(validation.table["difference"], np.nan)[shown]
    return {
        "id": "counts",
        "label": "Counts",
        "changes": packed(links=difference, fits=(shown >= 0) & (validation.geh[shown] < GOOD_GEH)),
        "widest": max(full_width([np.nan_to_num(difference)]), 0.1 * counts.count.mean()),
        "faint": 0,
        "words": ["Model too low", "Too high", "vehicles", "", f"GEH under {GOOD_GEH:g}"],
        "tips": {
            link: _tip(validation, shown[link]) for link in np.flatnonzero(shown >= 0).tolist()
        },
        "edits": {},
    }


def _over_time(validation: Validation) -> str:
    """Return the section with the traffic and the fit in each span of time."""
    counts, spans = validation.counts, validation.spans
    times = np.array(list(spans)).ravel()  # each value holds from its start to its end
    curves = []
    for style, vehicles in {
        ("Counted", ORANGE): counts.count,
        ("Modelled", TEAL): validation.modelled,
    }.items():
        hourly = [(vehicles / counts.hours)[rows].mean() for rows in spans.values()]
        curves.append(Curve(*style, times, np.repeat(hourly, 2)))
    chart = over_time("Vehicles an hour at the mean count", curves, validation.run.game)
    fits = _fits("Time", validation.over_time)
    meaning = "The map shows each link's total over these spans."
    body = side_by_side(figure(chart), f"<div>{fits}</div>")
    return section("counts-over-time", "Fit over time", remark(meaning), body)


def _tip(validation: Validation, row: int) -> str:
    figures = map(
        readable, (validation.modelled[row], validation.counts.count[row], validation.geh[row])
    )
    return validation.label(row) + "\n{} modelled, {} counted\nGEH {}".format(*figures)


def _cards(validation: Validation) -> str:
    fit = validation.fit()
    _, *cells = fit_cells(fit)
    lines = ["of the mean count", f"of {count(fit['counts'], 'count')}", "of the scatter"]
    lines += ["in all", "of modelled on counted"]
    return markup.cards(dict(zip(FIT_HEADER[1:], zip(cells, lines, strict=True), strict=True)))


def _fits(heading: str, fits: dict[str, dict[str, Any]]) -> str:
    return table([heading, *FIT_HEADER], ([name, *fit_cells(fit)] for name, fit in fits.items()))


def _listed(validation: Validation, rows: Ints, **more: Any) -> str:
    if not rows.size:
        return remark("The model meets every count.")
    columns = {
        "Count": map(validation.label, rows),
        "Counted": aligned(validation.counts.count[rows]),
        "Modelled": aligned(validation.modelled[rows]),
        "Difference": aligned(validation.table["difference"][rows], "+"),
        **more,
        "GEH": map("{:.1f}".format, validation.geh[rows]),
    }
    return table(
        list(columns), zip(*columns.values(), strict=True), validation.first_link[rows].tolist()
    )


def _scatter(validation: Validation) -> str:
    counted, model = validation.counts.count, validation.modelled
    pooled, good = validation.is_pooled, validation.geh < GOOD_GEH
    ends = np.array([0.0, max(counted[pooled].max(), model[pooled].max())])
    names = {
        row: validation.label(row) for row in validation.worst(_NAMED).tolist() if not good[row]
    }
    kinds = {
        (f"GEH under {GOOD_GEH:g}", TEAL): good,
        ("Too low", BLUE): ~good & (model < counted),
        ("Too high", ORANGE): ~good & (model > counted),
    }
    dots = []
    for style, mask in kinds.items():
        rows = np.flatnonzero(mask & pooled).tolist()
        curve = Curve(*style, counted[rows], model[rows])
        tips = [_tip(validation, row) for row in rows]
        written = [names.get(row, "") for row in rows]
        dots.append(Dots(curve, tips, validation.first_link[rows].tolist(), written))
    chart = Chart("Modelled vehicles", "Counted vehicles", [Curve("", _GREY, ends, ends)])
    return figure(chart, dots)
