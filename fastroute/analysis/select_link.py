"""Select-link analysis: who passes any of some links, and where else they drive."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.tables import class_columns, link_ids, whose, with_labels
from fastroute.base.columns import ids, positions
from fastroute.base.errors import InputError
from fastroute.model.network import Network, locate
from fastroute.native.arrays import Array, owners, sums
from fastroute.solution.routes import Routes
from fastroute.solution.usage import largest
from fastroute.store.csv_export import Block


def user_rows(run: Run, links: Any) -> list[Block]:
    """Return the table of the populations that use any of these links, the largest user first."""
    chosen, size = _chosen(run.network, links), run.lowered.populations.vehicles
    if chosen.sum() == 1:
        vehicles = run.solution.population_totals(1.0 * chosen)
    else:  # a vehicle that passes two counts once
        parts = (sums(part.population, part.vehicles, size.size) for part in _passing(run, chosen))
        vehicles = sum(parts, np.zeros(size.size))
    users = largest(vehicles, vehicles.size)
    return [
        whose(run, users, {"vehicles": vehicles[users], "share": vehicles[users] / size[users]})
    ]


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
    """Return a mask of the links that a user names.

    `links` is an id, a list of ids, or a text of ids with commas between that is itself no id.
    """
    wanted = ids([links] if np.isscalar(links) else list(links))
    if isinstance(links, str) and positions(network.links, wanted)[0] < 0:
        wanted = ids([name.strip() for name in links.split(",")])
    if not wanted.size:
        raise InputError("the network has no link")
    return np.bincount(locate(network.links, wanted, "link"), minlength=network.links.size) > 0


def _passing(run: Run, chosen: Array) -> Iterator[Routes]:
    """Yield, in batches, the routes that pass any link of the mask `chosen`."""
    for routes in run.solution.routes(run.solution.population_totals(1.0 * chosen) > 0):
        on_links = routes.below(chosen.size)
        yield on_links.take(np.unique(owners(on_links.start)[chosen[on_links.link]]))
