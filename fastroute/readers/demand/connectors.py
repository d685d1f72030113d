"""Zones that are given as points or polygons, joined to the roads nearby by connectors."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.columns import refuse, repeats
from fastroute.base.errors import InputError, count
from fastroute.base.notes import Note
from fastroute.model.connectivity import components
from fastroute.model.network import Network
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.readers.demand.centroids import add_centroids, centroid_id
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks.geometry import as_degrees, node_points, onto_map
from fastroute.readers.networks.headings import NODES, ROAD_CLASSES, meaning
from fastroute.readers.networks.network_input import NetworkInput
from fastroute.readers.networks.road_classes import has_frontage
from fastroute.readers.tables.open import open_sheet
from fastroute.readers.tables.schema import Schema
from fastroute.readers.tables.shapes import Area, from_wkt, inside
from fastroute.readers.tables.table import Table

_ZONES = Schema(
    required=("zone_id",),
    numbers=NODES.numbers,
    others=("geometry",),
    guesses=meaning(
        zone_id="zone taz taz_id tazid zoneid zone_no zoneno zone_code geoid id no code"
    )
    | {word: name for word, name in NODES.guesses.items() if name != "node_id"}
    | meaning(zone_id="zone_name name", x_coord="centroid_x", y_coord="centroid_y"),
    nan_is_blank=NODES.numbers,
    suggest=False,
)
_MOST = 4  # connectors of a zone
_AS_NEAR = 1.5  # times as far as the nearest node
_REMOTE = 10  # times as far from a road as the median link is long, or as the median zone is


class ZoneLayer(NamedTuple):
    table: Table
    ids: list[str]
    crs: str


def read_zone_layer(source: Any, options: ReadOptions) -> ZoneLayer:
    sheet = open_sheet(source, _ZONES, options, "zones")
    table = sheet.table(_ZONES, options)
    names = table.ids("zone_id")
    why = "an earlier zone has that id; --column zone_id=HEADING reads another column"
    refuse(repeats(names), names, table.called("zone_id"), table.source, why)
    return ZoneLayer(table, list(map(str, names.tolist())), sheet.crs)


def connect(parsed: NetworkInput, layer: ZoneLayer) -> NetworkInput:
    """Return the input with a centroid for each zone of the layer, joined to the roads nearby.

    These zones take the place of the network's own.
    """
    from scipy.spatial import KDTree

    network, table = parsed.network, layer.table
    if network.coordinates is None or not (streets := _streets(parsed)).size:
        raise InputError(f"{network.source.name}: zones need roads with coordinates, both ways")
    suitable = np.unique([network.tail[streets], network.head[streets]])
    centres, areas = _placed(layer, network.coordinates[suitable], network.crs)
    # On a plane, a degree of longitude is shorter than one of latitude.
    aspect, degrees = np.ones(2), as_degrees(centres, network.crs)
    if degrees is not None and np.allclose(degrees, centres, atol=0.1):
        aspect[0] = np.cos(np.radians(centres[:, 1].mean()))
    plane, middles = network.coordinates * aspect, centres * aspect
    tree = KDTree(plane[suitable])
    chosen = [
        suitable[_nodes_of(middle, None if area is None else area * aspect, tree)]
        for middle, area in zip(middles, areas, strict=True)
    ]
    gaps = [np.hypot(*(plane[nodes] - xy).T) for nodes, xy in zip(chosen, middles, strict=True)]
    beeline = np.hypot(*(plane[network.head[streets]] - plane[network.tail[streets]]).T)
    _doubt_remote(table, np.array(list(map(min, gaps))), beeline, np.ptp(tree.data, axis=0))

    # A connector is driven as the median street is, so that no unit need be known.
    costs = {
        name: np.concatenate(gaps) * np.median(getattr(network, name)[streets] / beeline)
        for name in ("free_time", "length")
    }
    taken = set(map(str, network.nodes.tolist()))
    names = [centroid_id(zone, taken) for zone in layer.ids]
    members = {
        name: network.nodes[nodes].tolist() for name, nodes in zip(names, chosen, strict=True)
    }
    joined = f"joined {count(table.size, 'zone')} of {table.file} to the roads"
    size = sum(map(len, chosen))
    text = f"{joined}, by {count(size, 'connector')} each way"
    note = Note("joined_zones", text, count=table.size, file=table.file, connectors=size)
    network = network.replace(notes=[*network.notes, *table.notes], open_zones=())
    network = add_centroids(network, members, note, centres, **costs)
    zones = {zone: [name] for zone, name in zip(layer.ids, names, strict=True)}
    return replace(parsed, network=network, zones=zones)


def _streets(parsed: NetworkInput) -> Ints:
    """Return the positions of the links at whose ends connectors may join the roads.

    They lie in the largest part of the network in which every node can reach every other, touch no
    centroid, and have coordinates that differ at their two ends. Unless there are no others, they
    are open to every class, and are no motorways or ramps.
    """
    network = parsed.network
    assert network.coordinates is not None
    tail, head = network.tail, network.head
    usable = ~(network.is_zone[tail] | network.is_zone[head])
    admits = {
        uses: not uses
        or all({*uses.split(",")} & {*class_uses} for class_uses in parsed.uses.values())
        for uses in set(network.uses)
    }
    usable = _preferring(usable, np.array(list(map(admits.__getitem__, network.uses))))
    part = components(tail[usable], head[usable], network.nodes.size)
    is_main = part == np.bincount(part).argmax()
    is_main &= ~np.isnan(network.coordinates).any(axis=1)
    usable &= is_main[tail] & is_main[head]
    usable &= (network.coordinates[tail] != network.coordinates[head]).any(axis=1)
    return np.flatnonzero(_preferring(usable, has_frontage(_road_classes(network))))


def _preferring(possible: Array, better: Array) -> Array:
    return possible & better if (possible & better).any() else possible


def _road_classes(network: Network) -> list[str]:
    labels = [network.labels[name] for name in ROAD_CLASSES if name in network.labels]
    return list(map(" ".join, zip([""] * network.links.size, *labels, strict=True)))


def _placed(layer: ZoneLayer, roads: Floats, crs: str) -> tuple[Floats, list[Floats | None]]:
    """Return the zones' centres, and each zone's polygon or None, in the roads' coordinates."""
    table = layer.table
    centres = node_points(table, "x_coord", "y_coord")
    if centres is None:
        raise InputError(f"{table.source.name}: zones need points or polygons, or columns x and y")
    table.refuse(np.isnan(centres[:, 0]), "the zone has no point or polygon")
    shapes = table.computed.get("shape", map(from_wkt, table.texts("geometry")))
    areas = [shape if isinstance(shape, Area) else np.empty((0, 2)) for shape in shapes]
    points = onto_map(np.vstack([centres, *areas]), layer.crs, roads, crs, table.source.name)
    centres, *areas = np.split(points, np.cumsum([table.size, *map(len, areas[:-1])]))
    table.refuse(np.isnan(centres[:, 0]), "the zone lies off the map of the roads")
    return centres, [area if area.size and np.isfinite(area).all() else None for area in areas]


def _nodes_of(centre: Floats, area: Floats | None, tree: Any) -> Ints:
    """Return the nodes to join a zone to, as positions in the k-d tree.

    They are the middle node of each quarter of its area, or else those nearest to its centre.
    """
    if area is not None:
        low, high = area.min(axis=0), area.max(axis=0)
        near = np.array(
            tree.query_ball_point((low + high) / 2, (high - low).max() / 2, p=np.inf), int
        )
        if (within := np.sort(near[inside(area, tree.data[near])])).size:
            quarter = (tree.data[within] > centre) @ [1, 2]
            return np.array(
                [_amid(within[quarter == number], tree.data) for number in np.unique(quarter)]
            )
    distance, nearest = tree.query(centre, k=_MOST)
    return np.asarray(nearest[distance <= _AS_NEAR * distance[0]])


def _amid(nodes: Ints, points: Floats) -> int:
    return int(nodes[np.hypot(*(points[nodes] - points[nodes].mean(axis=0)).T).argmin()])


def _doubt_remote(table: Table, gap: Floats, beeline: Floats, extent: Floats) -> None:
    if gap.min() > _REMOTE * np.hypot(*extent):
        fix = "give both files their CRS, or the same coordinates"
        raise InputError(f"{table.source.name}: no zone lies near the roads; {fix}")
    remote = gap > _REMOTE * max(np.median(beeline), np.median(gap))
    remote |= gap > np.hypot(*extent)
    table.note("remote_zones", remote, "joined", "zone", "to roads that are far away", warns=True)
