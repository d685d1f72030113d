"""The page that sets a run beside its base."""

from functools import cached_property
from typing import Any

import numpy as np

from fastroute.analysis.benefit import BENEFITS, benefit_rows
from fastroute.analysis.comparison import Comparison
from fastroute.base.columns import positions
from fastroute.base.errors import count
from fastroute.model.network import Network
from fastroute.native.arrays import Ints
from fastroute.report import markup
from fastroute.report.findings import colour_scale
from fastroute.report.layout import Drawing, draw
from fastroute.report.map_data import (
    about_map,
    busiest_step,
    clock,
    focus,
    full_width,
    load_layer,
    map_data,
    on_map,
    packed,
    queue_layers,
    road,
)
from fastroute.report.markup import ROWS, aligned, remark, section, side_by_side, table
from fastroute.solution.usage import largest
from fastroute.solution.wording import (
    WITHIN_NOISE,
    difference,
    in_hours,
    label,
    percent_change,
    readable,
    signed,
    with_unit,
)

_MOST_EDITS, _NAMED, _SHIFTS = 100, 3, 8
_MUCH = 0.05  # of the widest change
_NOISE = 0.01  # of the busiest link: no smaller change is drawn widest, lest it look like an effect


class ChangeMap:
    """What the map of a comparison shows, on the page and as a figure."""

    def __init__(self, comparison: Comparison) -> None:
        self.comparison, self.links = comparison, comparison.links
        usages = [side.usage for side in comparison.sides]
        self.scale = colour_scale(usages[0])
        self.saturation = comparison.aligned(*(usage.saturation for usage in usages))

    @cached_property
    def network(self) -> Network:
        """The links of both runs, for drawing."""
        rows = self.comparison.rows
        sides = self.comparison.base.network, self.comparison.run.network
        if (rows[0] >= 0).all():
            return sides[0]
        if np.array_equal(rows[1], np.arange(rows.shape[1])):  # as when a change adds links
            return sides[1]
        picks = [(sides[1], new) if old < 0 else (sides[0], old) for old, new in rows.T.tolist()]
        added = positions(sides[0].nodes, sides[1].nodes) < 0
        places = [
            np.full((n.nodes.size, 2), np.nan) if n.coordinates is None else n.coordinates
            for n in sides
        ]
        return Network(
            self.links["from"],
            self.links["to"],
            [network.free_time[link] for network, link in picks],
            1.0,
            length=[network.length[link] for network, link in picks],
            nodes=[*sides[0].nodes.tolist(), *sides[1].nodes[added].tolist()],
            coordinates=np.vstack([places[0], places[1][added]]),
            geometry=[
                network.geometry[link] if network.geometry else None for network, link in picks
            ],
            crs=sides[0].crs,
            length_unit=sides[0].length_unit,
        )

    @cached_property
    def drawing(self) -> Drawing:
        return draw(self.network)


def page(change_map: ChangeMap, title: str) -> str:
    comparison = change_map.comparison
    facts, run = comparison.facts(), comparison.run
    about = "Change shows the vehicles that each link gains or loses. "
    above = [
        markup.warnings(comparison.warnings),
        remark(_changed(comparison), "lead"),
        _cards(comparison, facts),
    ]
    below = [
        remark(about + about_map(change_map.drawing, change_map.scale), "muted hint"),
        markup.statement({k: text for k, text in comparison.statement.items() if k != "Changed"}),
        section("benefits", "Benefit", _benefits(comparison)),
        section("edits", "Changed links", _edits(change_map)),
        section("shifts", "Where traffic moves", _shifts(change_map)),
        section("winners", "Who gains and who loses", _winners(comparison, facts)),
        section("totals", "Totals", totals_table(comparison)),
    ]
    finished = comparison.base.finished and run.finished
    badge = "" if finished else markup.badge("unfinished", False)
    return markup.document(title, badge=badge, above=above, below=below, map_data=_map(change_map))


def totals_table(comparison: Comparison) -> str:
    header, *rows = comparison.totals()
    return table(header, rows)


def _changed(comparison: Comparison) -> str:
    """Return a sentence that names the first roads that were changed, and says how."""
    edits = list(comparison.edits.items())
    told = [f"{road(comparison.links, link)}, {what}" for link, what in edits[:_NAMED]]
    told += [f"and {count(len(edits) - _NAMED, 'more link')}"] if edits[_NAMED:] else []
    return f"Changed: {'; '.join(told)}." if told else ""


def _cards(comparison: Comparison, facts: dict[str, Any]) -> str:
    game = comparison.base.game
    hour, hours = in_hours(game)
    users, tolls, net = (signed(facts[name] / hour) for name in BENEFITS)
    parts = f"users {users}, revenue {tolls}" if facts["revenue_change"] else "all to the users"
    if abs(facts["net_benefit"]) < facts["resolution"]:
        parts = WITHIN_NOISE.lower()
    cards = {with_unit("Net benefit", hours): (net, parts)}
    for name in ("vehicle_time", "delay"):
        before, after = (facts[key] / hour for key in (f"base_{name}", name))
        relative = f"{percent_change(before, after)} on " if before else "from "
        cards[label(name, game)] = signed(difference(before, after)), relative + readable(before)
    (name, before), (other, after) = (side.usage.strained_links for side in comparison.sides)
    if name != other:  # the models have different measures
        name = label("links_over_capacity", game)
        before, after = facts["base_links_over_capacity"], facts["links_over_capacity"]
    return markup.cards(cards | {name: (f"{after:,}", f"{before:,} in the base")})


def _benefits(comparison: Comparison) -> str:
    header, *rows = benefit_rows(comparison.benefits, comparison.base.game)
    meaning = (
        "The users' benefit is by the rule of a half, and counts the tolls that they pay as a "
        "loss. The revenue is those same tolls, so the net benefit is what the whole gains."
    )
    return remark(meaning) + table([name.capitalize() for name in header], rows)


def _volumes(change_map: ChangeMap, links: Ints) -> dict[str, Any]:
    return {
        "Base vehicles": aligned(change_map.links["base_vehicles"][links]),
        "Run vehicles": aligned(change_map.links["vehicles"][links]),
        "Change": aligned(change_map.links["change"][links], "+"),
    }


def _edits(change_map: ChangeMap) -> str:
    edits = change_map.comparison.edits
    if not edits:
        return remark("Both runs have the same links.")
    links = np.array(list(edits))
    links = links[np.argsort(-abs(change_map.links["change"][links]), kind="stable")[:_MOST_EDITS]]
    text = "They have a violet outline. Choose a row to see the link on the map."
    if links.size < len(edits):
        text += f" The table has {links.size} of {len(edits):,}."
    columns = {"What": [edits[link] for link in links]} | _volumes(change_map, links)
    return remark(text) + markup.link_table(change_map.links, links, columns)


def _shifts(change_map: ChangeMap) -> str:
    change, (before, after) = change_map.links["change"], change_map.saturation
    if not change.any():
        return remark("Every link carries the same vehicles in both runs.")
    sides = (side.usage.congestible for side in change_map.comparison.sides)
    is_pushed = (after > 1) & (after > (1 + _NOISE) * before)
    is_pushed &= change_map.comparison.aligned(*sides)[1] > 0
    lists = {
        "Largest gains": largest(change, _SHIFTS),
        "Largest losses": largest(-change, _SHIFTS),
        "Pushed over capacity, or further over": largest(is_pushed * (after - before), _SHIFTS),
    }

    def listed(heading: str, links: Ints) -> str:
        loads = map("{:.2f} to {:.2f}".format, before[links], after[links])
        columns = _volumes(change_map, links) | {"Load over capacity": loads}
        return markup.subheading(heading) + markup.link_table(change_map.links, links, columns)

    return "".join(listed(heading, links) for heading, links in lists.items() if links.size)


def _winners(comparison: Comparison, facts: dict[str, Any]) -> str:
    meaning = (
        "These are the trips of both runs whose mean cost moves by more than "
        f"{comparison.noticeable:.1%}. A cost includes the weighted toll and length, but no prices."
    )
    hour, hours = in_hours(comparison.base.game)
    keys = {"gaining_vehicles": 1, "gain": hour, "losing_vehicles": 1, "loss": hour}
    groups: list[dict[str, Any]] = [{"class": "Everyone"} | facts, *facts["classes"]]
    rows = (
        [group["class"], *(readable(group[key] / divisor) for key, divisor in keys.items())]
        for group in groups
    )
    header = ["", "Vehicles that gain", with_unit("Their gain", hours)]
    header += ["Vehicles that lose", with_unit("Their loss", hours)]
    lists = (_pairs(comparison, *side) for side in (("Largest gains", -1), ("Largest losses", 1)))
    return remark(meaning) + table(header, rows) + side_by_side(*lists)


def _pairs(comparison: Comparison, heading: str, sign: int) -> str:
    pairs, rows = comparison.pairs, largest(sign * comparison.stakes, ROWS // 2)
    if not rows.size:
        return ""
    trips = map("{} to {}".format, pairs["origin"][rows], pairs["destination"][rows])
    columns: dict[str, Any] = {heading: trips}
    columns |= {"Class": pairs["class"][rows]} if comparison.classes else {}
    columns["Vehicles"] = aligned(comparison.travellers[rows])
    time_unit = comparison.base.network.time_unit
    columns[with_unit("Cost in the base", time_unit)] = aligned(pairs["base_cost"][rows])
    columns[with_unit("Change", time_unit)] = aligned(pairs["change"][rows], "+")
    return table(list(columns), zip(*columns.values(), strict=True))


def _map(change_map: ChangeMap) -> dict[str, Any]:
    comparison, steps = change_map.comparison, _common_steps(change_map.comparison)
    usages = [side.usage for side in comparison.sides]
    sides = list(zip(("base", "run"), usages, comparison.rows, strict=True))
    change: dict[str, Any] = {
        "id": "change",
        "label": "Change",
        "widest": widest_change(change_map),
    }
    widest = full_width(usage.vehicles[usage.congestible] for usage in usages)
    queues = []
    if steps:
        change |= _change_by_step(comparison, steps)
        widest = busiest_step(usages)
        queued = (
            (f"{name}-queues", f"{name.title()}'s queues", usage, rows)
            for name, usage, rows in sides
        )
        queues = queue_layers(queued, steps)
    traffic = [
        load_layer(name, name.title(), run.game.options, usage, steps, rows) | {"widest": widest}
        for (name, usage, rows), run in zip(sides, (comparison.base, comparison.run), strict=True)
    ]
    much = np.flatnonzero(abs(change_map.links["change"]) > _MUCH * widest_change(change_map))
    return map_data(
        change_map.network,
        change_map.drawing,
        change_map.links,
        [change, *traffic, *queues],
        scale=change_map.scale,
        markedAs="Changed",
        edits={link: f"Changed: {what}" for link, what in comparison.edits.items()},
        focus=focus(change_map.drawing, np.union1d(much, list(comparison.edits))),
        **clock(comparison.run, usages[1], steps),
    )


def _common_steps(comparison: Comparison) -> int:
    """Return the number of steps, up to the last in which anyone drives in either run.

    It is 0 if there is only one, or if the runs' steps differ in kind or length.
    """
    base, run = (side.game.options for side in (comparison.base, comparison.run))
    steps = max(int(side.usage.step.max(initial=0)) for side in comparison.sides) + 1
    return steps if steps > 1 and (base.time.step, base.tick) == (run.time.step, run.tick) else 0


def _change_by_step(comparison: Comparison, steps: int) -> dict[str, Any]:
    """Return the map's data for the change in vehicles by step and link, one byte each.

    A byte runs from 0, for minus the link's largest absolute change, to 254 for plus that.
    """
    before, after = (
        on_map(side.usage.by_step(side.usage.entering, steps), rows)
        for side, rows in zip(comparison.sides, comparison.rows, strict=True)
    )
    most = abs(after - before).max(axis=0)
    level = np.rint(127 + 127 * (after - before) / most.clip(min=1e-300)).astype(np.uint8)
    widest = max(most.max(), _NOISE * before.max()) or 1.0
    return {"byStep": packed(most=most, level=level), "widestInAStep": float(widest)}


def widest_change(change_map: ChangeMap) -> float:
    """Return the change in vehicles that the map draws at full width."""
    floor = _NOISE * change_map.links["base_vehicles"].max()
    return float(max(abs(change_map.links["change"]).max(), floor)) or 1.0
