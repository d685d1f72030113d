"""What a report shows of vehicles on links that fill."""

from typing import Any

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.spillback import spillback_sentences
from fastroute.base.errors import count
from fastroute.problem.room import kilometres, room_of
from fastroute.report import markup
from fastroute.report.findings import Findings
from fastroute.report.map_data import full_width, in_255ths, link_names, packed
from fastroute.solution.usage import largest
from fastroute.solution.wording import (
    distance,
    label,
    readable,
    rough_moment,
    timed,
    unit,
    with_unit,
)

ABOUT = (
    "In the map of full links, width is the vehicles that stand on a link, and colour is how much "
    "of its room they take. It is red if someone had to wait for room in that slice. "
)
_CAVEAT = (
    "Whole vehicles keep to the routes of the equilibrium, on links that fill. This checks those "
    "routes, and is no equilibrium: drivers who knew of the full links would go other ways. The "
    "rest of this page is of the equilibrium, whose queues take no room."
)
_FEWEST = 3.0  # car equivalents; fewer on a link that is not full are passing through


def cards(findings: Findings) -> dict[str, tuple[str, str]]:
    """Return the headline cards, each as a title mapped to (value, line below it)."""
    if not (figures := findings.totals.spillback):
        return {}
    game, (divisor, name) = findings.game, unit("delay", findings.game)
    trip = f"{timed(figures['mean_trip_time'], game)} a trip, not "
    trip += readable(figures["mean_trip_time_with_room"])
    title = with_unit("Spillback adds", name)
    caught = f"{count(figures['caught_vehicles'], 'vehicle')} caught"
    return {
        title: (readable(figures["spillback_delay"] / divisor), trip),
        "Full links": (f"{figures['full_links']:,}", caught),
    }


def section(findings: Findings) -> str:
    run, game, figures = findings.run, findings.game, findings.totals.spillback
    if (spill := run.spillback) is None:
        return ""
    parts = [markup.remark(_CAVEAT), markup.terms(spillback_sentences(game, figures))]
    full, length = spill.full_links, kilometres(run.network)
    lasting = (length * (spill.last_full - spill.first_full))[full]
    if (links := full[np.sort(largest(lasting, markup.ROWS))]).size:
        columns = {
            "Length": [distance(km, game) for km in length[links]],
            "Filled by the queue at": run.network.links[spill.bottleneck[links]],
            "First full": [rough_moment(time, game) for time in spill.first_full[links]],
            "Last full": [rough_moment(time, game) for time in spill.last_full[links]],
            "Forced entries": spill.forced[links],
        }
        parts.append(markup.link_table(link_names(run.network), links, columns))
    if pairs := figures["caught_pairs"]:
        header = ["Caught from", "To", "Vehicles", label("delay", game)]
        header += [label("mean_trip_time", game), "With room for all"]
        parts.append(markup.remark("Those who lose most in a queue that is not on their way:"))
        parts.append(markup.table(header, (_cells(pair, run) for pair in pairs)))
    return markup.section("spillback", "On links that fill", *parts)


def _cells(pair: dict[str, Any], run: Run) -> list[str]:
    delay = pair["caught_delay"] / unit("delay", run.game)[0]
    figures = (
        pair["caught_vehicles"],
        delay,
        pair["mean_trip_time"],
        pair["mean_trip_time_with_room"],
    )
    return [pair["origin"], pair["destination"], *map(readable, figures)]


def layers(run: Run, steps: int) -> list[dict[str, Any]]:
    """Return the map layer that plays the full links, in a list; none without spillback."""
    if (spill := run.spillback) is None:
        return []
    standing = spill.standing.astype(np.float64)
    standing = np.where(spill.was_full, standing.clip(min=1), standing * (standing >= _FEWEST))
    filled = np.where(spill.was_full, 1.0, (standing / room_of(run.game)).clip(max=0.99))
    peak, fullest = standing.max(axis=0), filled.max(axis=0)
    levels = {
        "level": in_255ths(standing, peak, steps),
        "saturationLevel": in_255ths(filled, fullest, steps),
    }
    arrays = packed(total=peak, peak=peak, saturation=fullest, **levels)
    scales = {"widest": full_width([peak]), "scale": 1, "queues": True, "room": True}
    return [{"id": "full-links", "label": "Full links", "arrays": arrays} | scales]
