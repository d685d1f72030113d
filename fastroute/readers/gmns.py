"""GMNS networks: the specification, and the dialects of Path4GMNS, DTALite and osm2gmns."""

import re
from pathlib import Path

import numpy as np

from fastroute.model.columns import positions, refuse, repeats
from fastroute.model.errors import InputError, examples
from fastroute.model.network import Network
from fastroute.native.arrays import Array, Floats
from fastroute.readers.csv_pair import DEFAULTS, all_nodes, open_links
from fastroute.readers.csv_table import read_table
from fastroute.readers.extra_links import add_reverses
from fastroute.readers.geometry import link_shapes, node_points, orient_shapes
from fastroute.readers.gmns_units import choose_units, unit_warnings
from fastroute.readers.numbers import is_missing
from fastroute.readers.options import METRES, METRES_PER_HOUR, ReadOptions
from fastroute.readers.road_classes import class_defaults
from fastroute.readers.table import Schema, Table, plain_id
from fastroute.readers.text import find_file, folded, shown
from fastroute.readers.zones import Zones

_VDF = tuple(f"vdf_{name}{end}" for name in ("fftt", "cap", "alpha", "beta") for end in ("1", ""))
_NUMBERS = ("length", "free_speed", "capacity", "lanes", "toll", *_VDF)
_KINDS = ("facility_type", "link_type_name")
_PLAIN_ONLY = ("free_time", "b", "power", "background", "limit")
_LINKS = Schema(
    required=("from_node_id", "to_node_id"),
    numbers=_NUMBERS,
    others=("link_id", "directed", "allowed_uses", "geometry", "osm_way_id", *_KINDS, *_PLAIN_ONLY),
    aliases={"vdf_toll_auto": "toll"},
    nan_is_blank=_NUMBERS,
    suggest=False,
)
_NODES = Schema(
    required=("node_id",),
    numbers=("x_coord", "y_coord"),
    others=("zone_id", "node_type"),
    nan_is_blank=("x_coord", "y_coord"),
    suggest=False,
)
_CONFIG = Schema(
    required=(),
    numbers=(),
    others=("long_length", "speed", "crs", "dataset_name", "version_number"),
    suggest=False,
)
_FULLEST_LANE = 3000  # vehicles an hour
_CAR_USES = {"all", "auto", "car", "cars", "sov", "drive", "passenger", "motor_vehicle", "a", "p"}


def read_gmns(path: Path, options: ReadOptions) -> tuple[Network, Zones]:
    """The network of a link file and the files beside it, in minutes and vehicles an hour."""
    links = read_table(path, _LINKS, options, "links")
    nodes = _beside(path, "nodes?", _NODES, options)
    config = _beside(path, "config", _CONFIG, options)
    if config and config.size > 1:
        raise InputError(f"{config.source.at(1)}: the file must have one row below its header")
    notes = links.notes
    if foreign := ", ".join(name for name in _PLAIN_ONLY if name in links.columns):
        notes.append(
            f"warning: read {path.name} as GMNS, which has no {foreign}; for a plain table of "
            "links, name the ends `from` and `to`"
        )
    tail, head = links.ids("from_node_id"), links.ids("to_node_id")
    link = links.ids("link_id") if any(links.texts("link_id")) else np.arange(1, links.size + 1)
    node_ids, points = all_nodes(tail, head), None
    zones: Zones = {}
    centroids: list[str] = []
    if nodes:
        node_ids, points = nodes.ids("node_id"), node_points(nodes, "x_coord", "y_coord")
        refuse(repeats(node_ids), node_ids, "node_id", nodes.source, "an earlier node has that id")
        zones, centroids = _zones(nodes)
        notes += nodes.notes
    else:
        notes.append("found no rows of a node.csv, so there are no zones or coordinates")

    used = _open_to_cars(links)
    links, tail, head = open_links(links, used), tail[used], head[used]
    ends = None
    if points is not None:
        ends = points[np.column_stack([positions(node_ids, tail), positions(node_ids, head)])]
    crs = plain_id(config.texts("crs")[0]) if config else ""
    two_way = ~links.flags("directed", default=True)
    if listed := set(zip(tail[two_way], head[two_way], strict=True)):
        twice = two_way & (tail != head) & [pair in listed for pair in zip(head, tail, strict=True)]
        links.note(twice, "warning: doubled", "two-way link", "also listed the other way round")
    network = Network(
        tail,
        head,
        _free_time(links, config, options, ends),
        _capacity(links),
        b=_shape(links, "alpha", DEFAULTS["b"]),
        power=_shape(links, "beta", DEFAULTS["power"]),
        length=links.optional("length", 0.0),
        toll=links.optional("toll", 0.0),
        link=link[used],
        zones=centroids,
        nodes=node_ids,
        coordinates=points,
        geometry=link_shapes(links),
        crs=f"EPSG:{crs}" if crs.isdigit() else crs,
        notes=notes,
        source=links.source,
    )
    orient_shapes(network)
    return add_reverses(network, two_way), zones


def _beside(path: Path, name: str, schema: Schema, options: ReadOptions) -> Table | None:
    file = find_file(path.parent, name + r"\.csv")
    table = read_table(file, schema, options, name) if file else None
    return table if table and table.size else None


def _zones(nodes: Table) -> tuple[Zones, list[str]]:
    """The nodes of each zone, and the centroids. A zone that has a centroid is that node."""
    is_centroid = np.array([folded(kind) == "centroid" for kind in nodes.texts("node_type")], bool)
    zoned = np.array([not is_missing(cell) for cell in nodes.texts("zone_id")], bool)
    members = nodes.keep(zoned)
    zones: Zones = {}
    central: Zones = {}
    columns = (members.ids("zone_id"), members.ids("node_id"), is_centroid[zoned])
    for zone, node, centroid in zip(*columns, strict=True):
        (central if centroid else zones).setdefault(str(zone), []).append(str(node))
    # Nobody could pass from an added centroid through these.
    crowded = {node for group in central.values() if len(group) > 1 for node in group}
    centroids = [str(node) for node in nodes.ids("node_id")[is_centroid]]
    return zones | central, [node for node in centroids if node not in crowded]


def _kinds(links: Table) -> list[str]:
    return [" ".join(names) for names in zip(*map(links.texts, _KINDS), strict=True)]


def _vdf(links: Table, name: str) -> Floats:
    """A parameter of the delay function: that of the first period, or the plain one."""
    first = links.numbers(f"vdf_{name}1")
    return np.where(np.isnan(first), links.numbers(f"vdf_{name}"), first)


def _open_to_cars(links: Table) -> Array:
    uses = [folded(cell) for cell in links.texts("allowed_uses")]
    stated = np.array([cell == "none" or not is_missing(cell) for cell in uses], bool)
    cars = np.array([not _CAR_USES.isdisjoint(re.findall(r"\w+", cell)) for cell in uses], bool)
    barred = stated & ~cars
    others = examples([shown(use) for use in sorted({uses[row] for row in np.flatnonzero(barred)})])
    links.note(barred, "closed", "link", f"whose allowed_uses ({others}) name no cars")
    paths = ~stated & (class_defaults(_kinds(links))[1] == 0)
    links.note(paths, "closed", "link", "of a facility_type that is not for cars")
    whole = _vdf(links, "cap")
    no_room = (links.numbers("lanes") == 0) | (links.numbers("capacity") == 0)
    unused = np.where(np.isnan(whole), no_room, whole == 0)
    unused |= (links.numbers("free_speed") == 0) & np.isnan(_vdf(links, "fftt"))
    links.note(unused & ~barred & ~paths, "closed", "link", "with no lanes, capacity or speed")
    return ~(barred | paths | unused)


def _free_time(
    links: Table, config: Table | None, options: ReadOptions, ends: Floats | None
) -> Floats:
    time = _vdf(links, "fftt")
    if (unknown := np.isnan(time)).any():
        links = links.keep(unknown)
        length_unit, speed_unit = choose_units(links, config, options)
        usual = class_defaults(_kinds(links))[0] * 1000 / METRES_PER_HOUR[speed_unit]
        length, speed = links.filled("length"), links.assumed("free_speed", usual)
        time[unknown] = 60 * METRES[length_unit] / METRES_PER_HOUR[speed_unit] * length / speed
        ends = None if ends is None else ends[unknown]
        links.notes += unit_warnings(length, speed, ends, length_unit, speed_unit)
    return time


def _capacity(links: Table) -> Floats:
    capacity = _vdf(links, "cap")
    links = links.keep(unknown := np.isnan(capacity))
    _, lanes, per_lane = class_defaults(_kinds(links))
    capacity[unknown] = links.assumed("lanes", lanes) * links.assumed("capacity", per_lane)
    crowded = (links.numbers("capacity") > _FULLEST_LANE) & (links.numbers("lanes") > 1)
    why = f"above {_FULLEST_LANE:,} a lane; name the column VDF_cap if it holds the whole link's"
    links.note(crowded, "warning: multiplied the capacity by the lanes on", "link", why)
    return capacity


def _shape(links: Table, name: str, default: float) -> Floats:
    links.computed[f"VDF_{name}"] = _vdf(links, name)
    return links.optional(f"VDF_{name}", default)
