"""The files beside a GMNS link table, in the specification and in the dialects of its tools."""

import re
from pathlib import Path

import numpy as np

from fastroute.base.columns import ids, positions
from fastroute.base.errors import InputError, count
from fastroute.base.notes import Note, note_or_warning, warning
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks import taplite
from fastroute.readers.networks.dialect import Dialect
from fastroute.readers.networks.geometry import node_points
from fastroute.readers.networks.network_input import Zones
from fastroute.readers.networks.nodes import NodeInput
from fastroute.readers.tables.numbers import is_missing
from fastroute.readers.tables.open import open_sheet, read_table, sheet_within
from fastroute.readers.tables.schema import Schema
from fastroute.readers.tables.shapes import FARTHEST
from fastroute.readers.tables.table import Table, plain_id
from fastroute.readers.tables.text import find_file, folded

NO_ZONE = ("0", "-1")  # what tools write for a node that lies in none
_CONFIG = Schema((), (), ("long_length", "speed", "crs"), suggest=False)
_GEOMETRY = Schema(("geometry_id", "geometry"), (), suggest=False)
_GROUPS = Schema(
    required=(),
    numbers=("pce",),
    nan_is_blank=("pce",),
    others=("use_group", "uses", "mode", "mode_name"),
    aliases={"mode_id": "mode"},
    guesses={"description": "mode_name"},
    suggest=False,
)
_ZONES = Schema(
    required=("zone_id",),
    numbers=("x_coord", "y_coord"),
    others=("activity_nodes",),
    guesses=dict.fromkeys(("access_node_vector", "node_id_list", "node_id"), "activity_nodes")
    | {"centroid_x": "x_coord", "centroid_y": "y_coord", "id": "zone_id"},
    nan_is_blank=("x_coord", "y_coord"),
    suggest=False,
)


def gmns_dialect(
    links: Table, path: Path | None, nodes: NodeInput | None, options: ReadOptions
) -> Dialect:
    """Return the Dialect of a GMNS link table, from its columns and the files beside it.

    Also add the folder's shapes to `links`, and its zones and centroids to `nodes`.
    """
    notes = links.notes
    config = _single_row(_beside(path, "config", _CONFIG, options))
    settings = _single_row(_if_known(path, "settings", taplite.SETTINGS, options))
    is_taplite = bool(settings or links.columns.keys() & {"vdf_length_mi", "vdf_free_speed_mph"})
    crs = plain_id(config.texts("crs")[0]) if config else ""
    dialect = Dialect(
        is_gmns=True,
        is_taplite=is_taplite,
        length_unit="m" if is_taplite or "osm_way_id" in links.columns else "mi",
        config=config,
        crs=f"EPSG:{crs}" if crs.isdigit() else crs,
        hours=taplite.period_hours(settings) if settings else None,
        delay_per_mile=taplite.delay_per_mile(settings) if settings else 0.0,
    )
    add_uses(dialect, path, options, notes)
    _add_geometry(links, path, options)
    if nodes is None:
        notes.append(Note("no_nodes", "found no rows of a node.csv, so there are no zones"))
    else:
        _add_zones(nodes, path, options, notes)
        _find_centroids(nodes, settings, is_taplite, notes)
    notes += [note for table in (config, settings) if table for note in table.notes]
    return dialect


def add_uses(dialect: Dialect, path: Path | None, options: ReadOptions, notes: list[Note]) -> None:
    """Set the dialect's `vocabulary` and `pce` from use_group.csv or a table of modes, if any.

    The first gives groups of uses. The second gives the name and pce of each one-letter code.
    """
    table: Table | None
    if path and (sheet := sheet_within(path, "modes", options)):
        table = sheet.table(_GROUPS, options)
    else:
        table = _if_known(path, "use_groups?|modes", _GROUPS, options)
    if table is None:
        return
    notes += table.notes
    groups = zip(table.texts("use_group"), table.texts("uses"), strict=True)
    vocabulary = {"_".join(_words(name)): _words(uses) for name, uses in groups if name}
    modes = zip(table.texts("mode"), table.texts("mode_name"), table.numbers("pce"), strict=True)
    for code, name, pce in (mode for mode in modes if len(mode[0]) == 1):
        vocabulary[code] = (use := "_".join(_words(name)) or folded(code),)
        dialect.pce |= {use: float(pce)} if 0 < pce < np.inf else {}
    dialect.vocabulary = vocabulary


def _words(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"\w+", folded(text)))


def _beside(path: Path | None, name: str, schema: Schema, options: ReadOptions) -> Table | None:
    file = find_file(path.parent, rf"({name})\.csv") if path else None
    table = read_table(file, schema, options, name) if file else None
    return table if table and table.size else None


def _single_row(table: Table | None) -> Table | None:
    if table and table.columns:
        table = table.keep(np.array(list(map(any, zip(*table.columns.values(), strict=True)))))
    if table and table.size > 1:
        raise InputError(f"{table.source.at(1)}: the file must have one row below its header")
    return table if table and table.size else None


def _if_known(path: Path | None, name: str, schema: Schema, options: ReadOptions) -> Table | None:
    """Return the table in the CSV file beside `path` that matches `name`, or None.

    Unlike in `_beside`, a file with no known column, such as DTALite's settings, gives None and
    counts as unread.
    """
    if not (path and (file := find_file(path.parent, rf"({name})\.csv"))):
        return None
    try:
        sheet = open_sheet(file, schema, options, name)
        is_known = bool(schema.fits(sheet.header(schema, options)[0], options))
    except InputError:
        is_known = False
    if not is_known:
        options.trace.used.discard(file.absolute())
        return None
    table = sheet.table(schema, options)
    return table if table.size else None


def _add_geometry(links: Table, path: Path | None, options: ReadOptions) -> None:
    if not links.has("geometry_id"):
        return
    try:
        table = _beside(path, "geometry", _GEOMETRY, options)
    except InputError as error:
        links.notes.append(
            Note("faulty_geometry", f"ignored the shapes: {error}", error=str(error))
        )
        return
    if table is None:
        text = f"ignored geometry_id in {links.file}, since there is no geometry.csv"
        links.notes.append(Note("missing_geometry", text, file=links.file))
        return
    keys = map(plain_id, table.texts("geometry_id"))
    lines = dict(zip(keys, table.texts("geometry"), strict=True))
    cells = zip(links.texts("geometry"), links.texts("geometry_id"), strict=True)
    links.columns["geometry"] = [cell or lines.get(plain_id(key), "") for cell, key in cells]
    links.notes += table.notes


def _add_zones(
    nodes: NodeInput, path: Path | None, options: ReadOptions, notes: list[Note]
) -> None:
    """Add to `nodes` the zones that a zone table lists and no node names."""
    named = nodes.zones.keys() - set(NO_ZONE)
    try:
        table = _if_known(path, "zones?", _ZONES, options)
        table = table or (None if named else _if_known(path, "syn_zone", _ZONES, options))
        if table is None:
            return
        listed = _members(table, nodes) if table.has("activity_nodes") else {}
        if not (listed or named):
            listed = _nearest(table, nodes)
    except InputError as error:
        if not named:
            raise
        text = f"took the zones from the nodes alone: {error}"
        notes.append(warning("faulty_zones", text, error=str(error)))
        return
    differing = [zone for zone in named & listed.keys() if {*listed[zone]} != {*nodes.zones[zone]}]
    if differing:
        notes.append(
            warning(
                "conflicting_zones",
                f"{table.file} gives other nodes for {count(len(differing), 'zone')}, "
                f"such as {min(differing)}; the nodes' own zone_id was read",
                file=table.file,
                count=len(differing),
                zone=min(differing),
            )
        )
    added = {zone: members for zone, members in listed.items() if zone not in named}
    nodes.zones |= added
    notes += table.notes
    if added:
        text = f"read the nodes of {count(len(added), 'zone')} from {table.file}"
        notes.append(Note("zones_file", text, count=len(added), file=table.file))
    else:
        text = f"{table.file} adds no zone to those that the nodes name"
        notes.append(note_or_warning("no_zones_added", text, warns=not named, file=table.file))


def _members(table: Table, nodes: NodeInput) -> Zones:
    zones: Zones = {}
    known, names = set(map(str, nodes.ids)), map(str, table.ids("zone_id"))
    for zone, cell in zip(names, table.texts("activity_nodes"), strict=True):
        parts = [cell] if plain_id(cell) in known else re.split(r"[;,|\[\]']", cell)
        members = [plain_id(part.strip()) for part in parts if not is_missing(part.strip())]
        if strange := [node for node in members if node not in known]:
            raise table.error(cell, "activity_nodes", f"there is no node {strange[0][:40]}")
        zones.setdefault(zone, []).extend(members)
    return {zone: list(dict.fromkeys(members)) for zone, members in zones.items() if members}


def _nearest(table: Table, nodes: NodeInput) -> Zones:
    """Put each zone at the node nearest to its centre, for a table that has only points."""
    from scipy.spatial import KDTree

    centres = node_points(table, "x_coord", "y_coord")
    if centres is None or nodes.points is None:
        return {}
    placed, known = (
        np.flatnonzero(abs(xy).max(axis=1) < FARTHEST) for xy in (nodes.points, centres)
    )
    if not (placed.size and known.size):
        return {}
    nearest = nodes.ids[placed[KDTree(nodes.points[placed]).query(centres[known])[1]]]
    table.notes.append(
        warning(
            "zones_at_nearest_node",
            f"put each zone of {table.file} at the node nearest to its centre, "
            "since no node names a zone; --demand-ids nodes overrides that",
            file=table.file,
        )
    )
    zones = table.ids("zone_id")[known]
    return {str(zone): [str(node)] for zone, node in zip(zones, nearest, strict=True)}


def _find_centroids(
    nodes: NodeInput, settings: Table | None, is_taplite: bool, notes: list[Note]
) -> None:
    """Mark the nodes that are centroids, or likely to be.

    TAPLite states the first node id that is not a centroid's. GMNS Plus gives centroids the ids of
    their zones.
    """
    first = settings.numbers("first_through_node_id")[0] if settings else np.nan
    names = list(map(str, nodes.ids))
    if first >= 0:
        below = [name for name in names if re.fullmatch("[0-9]{1,18}", name) and int(name) < first]
        nodes.centroids += below
        nodes.centroids_stated = True
        if below:
            which = f"the {count(len(below), 'node')} below first_through_node_id"
            text = f"nobody passes through {which}; --centroids none overrides that"
            notes.append(Note("centroids_by_id", text, count=len(below)))
        return
    zones = {zone: members for zone, members in nodes.zones.items() if zone not in NO_ZONE}
    if nodes.centroids_stated or not zones or any(len(members) > 1 for members in zones.values()):
        return
    first_nodes = [members[0] for members in zones.values()]
    come_first = positions(nodes.ids, ids(first_nodes)).max() < len(first_nodes)
    if nodes.ids.dtype.kind == "i":
        come_first = set(map(str, np.sort(nodes.ids)[: len(first_nodes)])) == set(first_nodes)
    if is_taplite or (come_first and first_nodes == list(zones)):
        nodes.likely_centroids = first_nodes
