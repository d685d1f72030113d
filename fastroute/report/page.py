"""The report of one run."""

from typing import Any

import numpy as np

from fastroute.analysis.description import gap_meaning
from fastroute.analysis.validation import Validation
from fastroute.base.errors import count
from fastroute.base.notes import is_warning, unmarked
from fastroute.report import incident_sections, markup, spillback_sections, validation_page
from fastroute.report.capacity import CapacityValues
from fastroute.report.findings import Findings
from fastroute.report.map_data import (
    busiest_links,
    busiest_step,
    clock,
    focus,
    link_names,
    load_layer,
    map_data,
    packed,
)
from fastroute.report.markup import ROWS, aligned, remark, section, side_by_side, table
from fastroute.report.model_parts import ModelParts, model_parts
from fastroute.report.routings import (
    against_first_routes,
    against_shortest_paths,
    gains_section,
    strained_links,
)
from fastroute.report.svg import figure
from fastroute.solution.usage import largest
from fastroute.solution.wording import (
    class_label,
    label,
    readable,
    shown,
    step_heading,
    step_names,
    unit,
    worth_showing,
)


def page(findings: Findings, title: str, counts: Validation | None = None) -> str:
    run, parts = findings.run, model_parts(findings)
    notes = [*findings.totals.notes, *(counts.notes if counts else ())]
    values = CapacityValues.of(run)
    doubts = map(unmarked, filter(is_warning, notes))
    above = [
        markup.warnings(dict.fromkeys(filter(None, [run.caveat, *doubts]))),
        incident_sections.lead(run),
        _cards(findings),
    ]
    below = [
        *(remark(hint, "muted hint") for hint in parts.hints()),
        markup.statement(run.statement),
        spillback_sections.section(findings),
        incident_sections.section(run),
        validation_page.sections(counts) if counts else "",
        parts.over_time(),
        against_first_routes(findings),
        section("bottlenecks", "Worst bottlenecks", _bottlenecks(findings, parts)),
        parts.most_loaded(),
        values.section(link_names(run.network)) if values else "",
        gains_section(run),
        section("totals", "Totals", totals_table(findings)),
        section("prices", "Priced links", _prices(findings)) if parts.has_prices else "",
        against_shortest_paths(findings),
        _convergence(findings),
        markup.notes(notes),
    ]
    badge = markup.badge(run.status, run.finished)
    layers = [
        *([values.layer()] if values else ()),
        *([validation_page.layer(counts)] if counts else ()),
    ]
    data = _map(findings, parts, layers)
    return markup.document(title, badge=badge, above=above, below=below, map_data=data)


def totals_table(findings: Findings) -> str:
    game, figures, classes = findings.game, findings.totals.figures, findings.totals.classes
    rows, columns = [], (figures, *classes)
    for name in worth_showing(figures):
        if name in model_parts(findings).needless:
            continue
        divisor = unit(name, game)[0]
        cells = (readable(column[name] / divisor) if name in column else "" for column in columns)
        rows.append([label(name, game), *cells])
    if classes and (result := findings.run.result) is not None:
        gaps = (result.relative_gap, *(column["relative_gap"] for column in classes))
        bounds = (column["gain_bound"] for column in classes)
        rows.append(["Relative gap", *map(_small, gaps)])
        rows.append(["Most that it could still save", "", *map(readable, bounds)])
    names = (class_label(column["class"], column["operator"]) for column in classes)
    return table(["", "All classes" if classes else "", *names], rows)


def _cards(findings: Findings) -> str:
    game, figures, usage = findings.game, findings.totals.figures, findings.usage
    time, hour = figures["vehicle_time"], unit("vehicle_time", game)[0]
    trip = f"{shown('mean_trip_time', figures['mean_trip_time'], game)} a trip"
    share = f"{figures['delay'] / (time or 1.0):.1%} of travel time"
    roads = count(int(np.count_nonzero(usage.congestible)), "link")
    cost = f"{readable(figures['mean_trip_cost'])} a trip"
    strained, links = strained_links(usage)
    delay = {label("delay", game): (readable(figures["delay"] / hour), share)}
    usual = {
        label("vehicle_time", game): (readable(time / hour), trip),
        **delay,
        strained: (links, f"of {roads} that can congest"),
        label("total_cost", game): (readable(figures["total_cost"]), cost),
    }
    spilled = spillback_sections.cards(findings)
    return markup.cards(
        incident_sections.cards(findings.run) | (delay | spilled if spilled else usual)
    )


def _bottlenecks(findings: Findings, parts: ModelParts) -> str:
    usage, game = findings.usage, findings.game
    links = largest(usage.delay, ROWS)
    if not links.size:
        return remark("No link delays anyone.")
    columns: dict[str, Any] = {
        label("delay", game): aligned(usage.delay[links] / unit("delay", game)[0]),
        "Share of all delay": map("{:.1%}".format, usage.delay[links] / usage.delay.sum()),
        "Vehicles": aligned(usage.vehicles[links]),
    }
    columns |= parts.strain_columns(links)
    meaning = "Delay is the time above that of the empty link, summed over all vehicles."
    listed = markup.link_table(link_names(findings.run.network), links, columns)
    return remark(f"{meaning} Choose a row to see the link on the map.") + listed


def _prices(findings: Findings) -> str:
    run, roads = findings.run, findings.run.lowered.roads
    links, priced = largest(run.peak_price, 2 * ROWS), np.count_nonzero(run.peak_price)
    if not priced:
        why = "No limit binds" if np.isfinite(roads.limit).any() else "There are no limits"
        return remark(f"{why}, so no link has a price.")
    step, name = run.price[:, links].argmax(axis=0), run.game.options.time.step
    columns: dict[str, Any] = {"Price": aligned(run.peak_price[links])}
    if name:
        columns = {
            "Highest price": columns["Price"],
            f"At {step_heading(run.game)}": step_names(step, run.game),
        }
        columns[f"{name.title()}s priced"] = np.count_nonzero(run.price[:, links], axis=0)
    columns["Limit"] = aligned(roads.limit[roads.of(step, links)])
    columns["Load"] = aligned(run.solution.load[step, links])
    who = "car equivalent" if findings.game.classes else "vehicle"
    meaning = f"A price is what each {who} must be charged to keep a link within its limit."
    if run.status == "infeasible":
        meaning = "The limits of these links cannot all hold."
    if priced > links.size:
        meaning += f" The table has the highest {links.size} of {priced:,}."
    return remark(meaning) + markup.link_table(link_names(run.network), links, columns)


def _convergence(findings: Findings) -> str:
    result, chart = findings.run.result, figure(findings.convergence())
    if result is None:
        return section("convergence", "Plans", side_by_side(chart, "<div></div>"))
    rows = [
        ("Iterations", f"{result.iterations:,}"),
        ("Seconds", readable(result.seconds)),
        ("Relative gap", _small(result.relative_gap)),
        ("Limit violation", _small(result.limit_violation)),
    ]
    if np.isfinite(middle := findings.totals.timing["middle_gap"]):
        rows[-1] = ("Gap of the middle vehicle of each slice", _small(middle))
        rows.append(("Gap of all vehicles", _small(findings.totals.timing["all_vehicles_gap"])))
    if not any(vehicle_class.operator for vehicle_class in findings.game.classes.values()):
        regret = readable(result.regret.max(initial=0))
        rows.append(("Most that any trip could save, per vehicle", regret))
    meaning = (
        "The relative gap bounds the share of all cost that drivers or fleets could save alone."
    )
    if local := gap_meaning(findings.game):
        meaning = f"The relative gap is taken at marginal costs. {local}"
    body = side_by_side(chart, table(["Certificate", ""], rows))
    return section("convergence", "Convergence", remark(meaning), body)


def _map(
    findings: Findings, parts: ModelParts, more_layers: list[dict[str, Any]]
) -> dict[str, Any]:
    run, usage = findings.run, findings.usage
    routings = zip(("run", "baseline"), findings.routings.items(), strict=False)
    layers = [
        load_layer(name, label, run.game.options, routed, findings.steps)
        for name, (label, routed) in routings
    ]
    prices = {name: np.asarray(column, float) for name, column in run.prices._asdict().items()}
    layers[0]["prices"] = packed(**prices)
    widest = busiest_step([usage])
    layers = [layer | {"widest": widest} for layer in layers]
    closed = run.lowered.by_arc(run.lowered.roads.closed)
    closures = {
        link: "Closed" if closed[:, link].all() else "Closed at times"
        for link in np.flatnonzero(closed.any(axis=0)).tolist()
    }
    marks = {"priced": run.prices.link.size, "closed": len(closures)}
    timed = incident_sections.timed_changes(run)
    marks["changed"] = len(timed.keys() - closures.keys())
    closures |= {link: what.capitalize() for link, what in timed.items()}
    return map_data(
        run.network,
        findings.drawing,
        link_names(run.network),
        parts.layers(layers) + more_layers,
        scale=findings.scale,
        markedAs=" or ".join(mark for mark, links in marks.items() if links).capitalize(),
        edits=closures,
        focus=focus(findings.drawing, np.union1d(busiest_links(usage), list(closures))),
        **clock(run, usage, findings.steps),
    )


def _small(value: float) -> str:
    return readable(value) if np.isnan(value) or not value else f"{value:.1e}"
