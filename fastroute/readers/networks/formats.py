"""Which reader a network needs."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from fastroute.base.errors import InputError
from fastroute.base.notes import Note, warning
from fastroute.model.network import Network
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks import tntp
from fastroute.readers.networks.dialect import Dialect
from fastroute.readers.networks.gmns import add_uses, gmns_dialect
from fastroute.readers.networks.graph import read_networkx
from fastroute.readers.networks.headings import ANY_TIMES, GMNS, LAYER, PLAIN, SIDED, STREETS
from fastroute.readers.networks.network_input import NetworkInput, Users
from fastroute.readers.networks.nodes import NodeInput, node_sheet, read_nodes
from fastroute.readers.networks.plain import read_plain
from fastroute.readers.networks.road_tables import road_network, with_tolls
from fastroute.readers.tables.open import file_format, is_table, open_sheet
from fastroute.readers.tables.schema import Schema, spelling
from fastroute.readers.tables.sheet import Sheet
from fastroute.readers.tables.table import file_name
from fastroute.readers.tables.text import find_file, plain_name

_GIS = "gpkg|shp|geojson"
# What a folder's network is called, the likeliest first.
_FILES = (
    rf"{tntp.NET_STEM}\.tntp|links?\.csv|.*\.graphml",
    rf"{tntp.NET_STEM}\.txt",
    r"project_database\.sqlite",
    *(rf"links?\.{suffix}" for suffix in ("parquet", "xlsx", *_GIS.split("|"))),
    rf".*(link|edge|road).*\.({_GIS})",
    rf"(?!.*(node|zone|taz)).*\.({_GIS})",
)
_ANY = LAYER._replace(required=PLAIN.required)  # finds the header of any table of links
_ENDS_ONLY = LAYER._replace(required=PLAIN.ends)


def network_file(folder: Path) -> Path:
    if not (file := find_file(folder, *_FILES)):
        raise InputError(
            f"{folder}: the folder holds no network; looked for NAME_net.tntp, link.csv (GMNS), "
            "links.csv, NAME.graphml, a GIS layer or an AequilibraE project"
        )
    return file


def read_network_input(
    source: Any, users: Users, options: ReadOptions, reserved: Collection[str] = ()
) -> NetworkInput:
    """Read a network of any format. Nodes that have no id take none that is `reserved`."""
    kind = file_format(source)
    if kind == "omx" and source.is_file():
        raise InputError(
            f"{source}: this is an HDF5 file, such as a run file or an OMX matrix, "
            "and a network is needed here"
        )
    if kind not in ("tntp", "graphml") and (kind or is_table(source)):
        sheet = open_sheet(source, _ENDS_ONLY, options, "links", ("--layer", options.layer))
        return _from_table(sheet, source if kind else None, users, options, reserved)
    _refuse(options, "speed_unit", "layer")
    if kind == "graphml":
        from fastroute.readers.networks.graphml import read_graphml

        return read_graphml(source, users, options)
    if hasattr(source, "is_directed"):
        return read_networkx(source, users, options)
    _refuse(options, "two_way")
    if kind == "tntp":
        _refuse(options, "uses")
        return tntp.read_net(source, options)
    if isinstance(source, Network):
        _refuse(options, "uses", "length_unit", "time_unit")
        return NetworkInput(source)
    kinds = "a path, a networkx graph, a table or a Network"
    raise InputError(f"the network must be {kinds}, not {type(source).__name__}")


def _refuse(options: ReadOptions, *names: str) -> None:
    for name in names:
        if getattr(options, name):
            raise InputError(f"{name} does not apply to this kind of network; leave it out")


def _from_table(
    sheet: Sheet, path: Path | None, users: Users, options: ReadOptions, reserved: Collection[str]
) -> NetworkInput:
    headings, _ = sheet.header(_ANY, options)
    schema = _schema(sheet, headings, path, options)
    if schema is PLAIN:
        _refuse(options, "speed_unit")
        return read_plain(sheet.table(PLAIN, options), path, sheet.crs, users, options)
    is_gmns, is_streets = schema is GMNS, schema is STREETS
    columns = schema.fits(headings, options).keys()
    if is_gmns and not columns & {"free_speed", "vdf_free_speed_mph"}:  # rather than guess a speed
        schema = schema._replace(guesses={**schema.guesses, **ANY_TIMES})
    has_lines = sheet.has_lines or "geometry" in columns
    if has_lines and not is_gmns:  # which can stand for the ends
        schema = schema._replace(required=(), others=(*schema.others, "from", "to"))
    links = sheet.table(schema if is_streets else with_tolls(schema, users, options), options)
    nodes = _nodes(path, options, links.notes, is_gmns=is_gmns) if path else None
    if is_gmns:
        dialect = gmns_dialect(links, path, nodes, options)
    else:
        # AequilibraE's own heading, which it keeps in metres.
        metres = (links.called("from"), links.called("length")) == ("a_node", "distance")
        dialect = Dialect(length_unit="m" if metres else "")
        add_uses(dialect, path, options, links.notes)
    dialect.crs = sheet.crs or dialect.crs
    return road_network(links, nodes, dialect, users, options, reserved)


def _nodes(
    path: Path, options: ReadOptions, notes: list[Note], *, is_gmns: bool
) -> NodeInput | None:
    """Read the table of nodes. A faulty one is an error in GMNS, and elsewhere gets a warning."""
    try:
        if not (sheet := node_sheet(path, options)):
            return None
        nodes = read_nodes(sheet, options, notes)
    except InputError as error:
        if is_gmns:
            raise
        text = f"ignored the nodes, with any zones and centroids: {error}"
        notes.append(warning("faulty_nodes", text, error=str(error)))
        return None
    if not (is_gmns or sheet.name.startswith(str(path))):
        file = file_name(sheet.name)
        notes.append(Note("nodes_file", f"read the nodes from {file}", file=file))
    return nodes


def _schema(sheet: Sheet, headings: list[str], path: Path | None, options: ReadOptions) -> Schema:
    """Return the schema that a table of links follows: PLAIN, GMNS, STREETS or LAYER.

    A table is plain unless it shows that it is not, so that a typo in it is refused.
    """
    words = set(map(spelling, headings))
    plain, roads = (schema.fits(headings, options).keys() for schema in (PLAIN, LAYER))
    mapped = {LAYER.name(name) for name, _ in options.column} & roads
    named = words | {name for name, _ in options.column}
    is_called_so = path and plain_name(path) == "link.csv" and not roads & {"from", "to"}
    is_plain = "from" in words and "free_time" in plain
    if not is_plain and (named & {"from_node_id", "to_node_id"} or is_called_so):
        return GMNS
    has_own = "free_time" in plain or "capacity_ab" in roads or named & {"speed", "free_speed"}
    if words & {"highway", "fclass"} and not has_own:
        return STREETS
    if sheet.shapes is not None or mapped - PLAIN.known or {"a_node", "direction"} <= words:
        return LAYER
    if plain >= set(PLAIN.required):
        return PLAIN
    sided = roads & {f"{name}_{side}" for name in SIDED for side in ("ab", "ba")}
    by_lines = "geometry" in roads and not roads & {"from", "to"}
    # Whether its time and its capacity are stated in other words, or follow from what is.
    has_time = "free_time" in roads or {"length", "free_speed"} <= roads
    has_room = roads & {"capacity", "lane_capacity", "lanes", "facility_type"}
    return LAYER if sided or by_lines or (has_time and has_room) else PLAIN
