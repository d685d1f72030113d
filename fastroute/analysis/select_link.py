"""Select-link analysis: who passes any of some links, and where else they drive."""

import logging
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.tables import class_columns, link_ids, whose, with_labels
from fastroute.base.checks import refuse_unknown, switch
from fastroute.base.columns import ids
from fastroute.base.errors import InputError, Source
from fastroute.model.link_names import NAME_COLUMNS, LinkMatcher, LinkName
from fastroute.model.network import Network, locate
from fastroute.native.arrays import Array, owners, sums
from fastroute.solution.routes import Routes
from fastroute.solution.usage import largest
from fastroute.store.csv_export import Block

_BY_ENDS = re.compile(r"(?:(?:(.+?) )?from )?(.+?) to (.+?)( both ways)?")
_LONGEST = 300  # characters of such a name


def user_rows(run: Run, links: Any) -> list[Block]:
    """Return the table of the populations that use any of these links, the largest user first."""
    chosen, size = _chosen(run.network, links), run.lowered.populations.vehicles
    if chosen.sum() == 1:
        vehicles = run.solution.population_totals(1.0 * chosen)
    else:  # a vehicle that passes two counts once
        parts = (sums(part.population, part.vehicles, size.size) for part in _passing(run, chosen))
        vehicles = sum(parts, np.zeros(size.size))
    users = largest(vehicles, vehicles.size)
    columns = {"vehicles": vehicles[users], "share": vehicles[users] / size[users]}
    return [whose(run, users, columns, run.places)]


def user_flow_rows(run: Run, links: Any) -> list[Block]:
    """Return the table of where the vehicles that use any of these links drive, by link."""
    chosen, classes = _chosen(run.network, links), len(run.lowered.classes)
    by_class = np.zeros((classes, chosen.size))
    for routes in _passing(run, chosen):
        route = owners(routes.start)
        vehicle_class = run.game.vehicle_class[routes.population][route]
        np.add.at(by_class, (vehicle_class, routes.link), routes.vehicles[route])
    every, vehicles = np.arange(chosen.size), by_class.sum(axis=0)
    total = run.solution.class_load.sum(axis=(0, 1))
    share = np.divide(vehicles, total, out=np.zeros(total.size), where=total > 0).clip(max=1)
    block = link_ids(run.network, every) | {"vehicles": vehicles, "share": share}
    return [with_labels(block | class_columns(run, by_class), run.network, every)]


def _chosen(network: Network, links: Any) -> Array:
    """Return a mask of the links that a user names, and log any doubt about which are meant.

    `links` is a name, a list of names, or a text of names with commas between that is itself no id.
    """
    matcher, given = (
        LinkMatcher(network),
        [links] if np.isscalar(links) or isinstance(links, Mapping) else list(links),
    )
    if isinstance(links, str) and links not in matcher.by_id:
        given = [name.strip() for name in links.split(",")]
    if not (names := [_name(item, matcher) for item in given]):
        raise InputError("the network has no link")
    locate(network.links, [name.link for name in names if name.is_bare_id], "link")
    link = matcher.match_all(names, Source("select link"))[1]
    for note in matcher.doubts(names, link, "select link names"):
        logging.getLogger("fastroute").warning(note)
    return np.bincount(link, minlength=network.links.size) > 0


def _name(given: Any, matcher: LinkMatcher) -> LinkName:
    """Return the name in an id, a dict of a table's columns, or a text like `7 from 3 to 4`."""
    if isinstance(given, Mapping):
        refuse_unknown(given, NAME_COLUMNS, "key of a link")
        link, tail, head, way = (str(ids([given.get(key, "")])[0]) for key in NAME_COLUMNS[:4])
        return LinkName(
            link, tail, head, way.lower(), switch("two_way", given.get("two_way", False))
        )
    text = str(ids([given])[0])
    if text not in matcher.by_id and (parts := _BY_ENDS.fullmatch(text[:_LONGEST])):
        return LinkName(parts[1] or "", parts[2], parts[3], two_way=bool(parts[4]))
    return LinkName(text)


def _passing(run: Run, chosen: Array) -> Iterator[Routes]:
    """Yield, in batches, the routes that pass any link of the mask `chosen`."""
    for routes in run.solution.routes(run.solution.population_totals(1.0 * chosen) > 0):
        on_links = routes.below(chosen.size)
        yield on_links.take(np.unique(owners(on_links.start)[chosen[on_links.link]]))
