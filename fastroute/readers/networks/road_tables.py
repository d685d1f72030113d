"""Tables that describe roads by their lengths, speeds and lanes: GMNS, and GIS layers."""

from collections.abc import Collection

import numpy as np

from fastroute.base.columns import positions
from fastroute.base.errors import InputError
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks import measures
from fastroute.readers.networks.dialect import Dialect
from fastroute.readers.networks.directions import (
    BOTH,
    directions,
    name_links,
    namesakes,
    one_way_links,
)
from fastroute.readers.networks.geometry import link_shapes
from fastroute.readers.networks.junctions import join_lines
from fastroute.readers.networks.network_input import NetworkInput, Users
from fastroute.readers.networks.nodes import NodeInput, with_ends
from fastroute.readers.networks.osm import open_roads, street_columns, unpack_tags
from fastroute.readers.networks.plain import build_network, open_links
from fastroute.readers.networks.road_classes import class_defaults
from fastroute.readers.networks.taplite import with_added_delay
from fastroute.readers.networks.unit_choice import align_units, lengths_on_the_ground
from fastroute.readers.networks.uses import CARS, access
from fastroute.readers.tables.schema import Schema, spelling
from fastroute.readers.tables.table import Table
from fastroute.readers.tables.text import folded


def toll_uses(users: Users, options: ReadOptions) -> Users:
    """Return, for each class, the uses whose column of tolls, `toll_USE`, it pays."""
    usual = options.uses or CARS[:3]
    return {
        name: tuple(map(folded, uses or filter(None, (name, *usual))))
        for name, uses in users.items()
    }


def with_tolls(schema: Schema, users: Users, options: ReadOptions) -> Schema:
    tolls = tuple(f"toll_{use}" for uses in toll_uses(users, options).values() for use in uses)
    return schema._replace(numbers=schema.numbers + tolls, nan_is_blank=schema.nan_is_blank + tolls)


def road_network(
    links: Table,
    nodes: NodeInput | None,
    dialect: Dialect,
    users: Users,
    options: ReadOptions,
    reserved: Collection[str],
) -> NetworkInput:
    if not links.size:
        raise InputError(f"{links.source.name}: there are no links")
    is_layer, hours = "shape" in links.computed, align_units(links, dialect.hours)
    links.computed["shape"], is_streets = link_shapes(links), "highway" in links.columns
    if nodes:
        nodes.move_onto(links, dialect.crs)
    if is_streets:
        unpack_tags(links)
    name_links(links)
    streets = open_roads(links) if is_streets else None
    links.computed["open"] = np.ones(links.size, bool) if streets is None else streets
    links = join_lines(links, nodes, dialect.crs, reserved, streets)
    lengths_on_the_ground(links, dialect.crs)
    nodes = with_ends(nodes, links, complete=dialect.is_gmns and not is_layer)
    if not dialect.is_gmns:
        _mark_connectors(links, nodes)
    way = directions(links, options, is_layer=is_layer)
    links.computed["both ways"] = way == BOTH
    links = one_way_links(links, way)
    listed = set(links.computed["id"])

    _uses_by_side(links)
    allowed = access(links, users, options, dialect.vocabulary)
    paths = ~allowed.stated & (class_defaults(measures.kinds(links))[1] == 0)
    links.note_closed(paths, "road_class", "of a facility_type that is not for cars")
    links.computed["uses"] = allowed.uses
    became = namesakes(links)
    links = open_links(links, allowed.open & ~paths & links.computed["open"])

    _place(links, nodes)
    shares: dict[str, float] = {}
    if is_streets:
        columns = street_columns(links, links.computed["both ways"], dialect.crs, options)
    else:
        links = open_links(links, measures.gather(links, dialect))
        columns = measures.length_and_time(links, dialect, options)
        columns["capacity"] = measures.capacity(links, dialect, hours)
        columns["toll"], shares = measures.tolls(links, toll_uses(users, options))
    no_u_turn = links.computed["id"][links.flags("non_uturn_flag", default=False, quiet=True)]
    places = {"zones": nodes.centroids, "nodes": nodes.ids, "coordinates": nodes.points}
    network = build_network(links, **columns, **places, crs=dialect.crs, hours=hours)
    return NetworkInput(
        with_added_delay(network, dialect.delay_per_mile),
        closed=listed - set(links.computed["id"]),
        namesakes=became,
        zones=nodes.zones,
        likely_centroids=nodes.likely_centroids,
        centroids_stated=nodes.centroids_stated,
        no_u_turn=no_u_turn.tolist(),
        uses=allowed.of_class,
        vocabulary=dialect.vocabulary,
        toll_shares=shares,
        pce=dialect.pce,
        is_taplite=dialect.is_taplite,
    )


def _uses_by_side(links: Table) -> None:
    """Set the column `uses` to each link's uses in its own direction.

    The way back may have its own, in `uses_ba`. In Visum a blank admits nobody, and not everyone,
    so there it becomes "closed".
    """
    uses = links.texts("uses")
    if "uses_ba" in links.columns:
        uses = np.where(links.computed["back"], links.texts("uses_ba"), uses).tolist()
    if spelling(links.called("uses")) == "tsysset":
        uses = [cell or "closed" for cell in uses]
    if any(uses):
        links.columns["uses"] = uses


def _mark_connectors(links: Table, nodes: NodeInput) -> None:
    """Give the links at a centroid the `link_type_name` "connector", if that column is missing.

    A layer's road classes may be an agency's codes, but its centroids show the connectors.
    """
    centroids = {*nodes.centroids, *nodes.likely_centroids}
    if 0 < len(centroids) < nodes.ids.size and "link_type_name" not in links.columns:
        ends = zip(map(str, links.ids("from")), map(str, links.ids("to")), strict=True)
        kinds = ["" if centroids.isdisjoint(pair) else "connector" for pair in ends]
        links.columns["link_type_name"] = kinds


def _place(links: Table, nodes: NodeInput) -> None:
    """Add `line`: each link's shape, or else the straight line between its nodes."""
    lines = links.computed["line"] = links.computed["shape"].copy()
    if nodes.points is not None:
        at = np.column_stack([positions(nodes.ids, links.ids(end)) for end in ("from", "to")])
        ends = nodes.points[at]
        for row in np.flatnonzero(~np.isnan(ends[:, :, 0]).any(axis=1)).tolist():
            lines[row] = ends[row] if lines[row] is None else lines[row]
