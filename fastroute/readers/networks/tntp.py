"""The TNTP format of the Transportation Networks for Research collection."""

import math
import re
from collections import Counter
from pathlib import Path

import numpy as np

from fastroute.base.columns import ids, positions
from fastroute.base.errors import InputError, Source, count
from fastroute.base.notes import Note, warning
from fastroute.model.demand import Demand
from fastroute.model.network import Network
from fastroute.native.arrays import Array, Floats
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks.geometry import faulty_coordinates, node_points
from fastroute.readers.networks.network_input import NetworkInput
from fastroute.readers.networks.nodes import all_nodes, coordinates_beside, points_of
from fastroute.readers.networks.plain import open_links
from fastroute.readers.networks.unit_choice import align_units, stated_units
from fastroute.readers.tables.bulk import parse_rows
from fastroute.readers.tables.numbers import parse_number
from fastroute.readers.tables.schema import Schema, listed
from fastroute.readers.tables.table import Table, plain_id
from fastroute.readers.tables.text import find_file, line_at, plain_name, read_text, shown

NET_STEM = r"(.*[_.-])?net(work)?([_.-].*)?"
_ORDER = ("from", "to", "capacity", "length", "free_time", "b", "power", "speed", "toll", "type")
_LINKS = Schema(
    required=_ORDER[:7],
    numbers=("capacity", "length", "free_time", "b", "power", "toll"),
    others=("type",),
    aliases={"init_node": "from", "term_node": "to", "free_flow_time": "free_time"}
    | {"link_type": "type", "fftt": "free_time"},
    any_unit=True,
)
_MEASURED = ("capacity", "length", "free_time")
_NODES = Schema(required=("node", "x", "y"), numbers=("x", "y"))
_TRIPS = Schema(required=("destination", "vehicles"), numbers=("vehicles",))
_NOT_APPLIED = {
    "TOLL FACTOR": ("--toll-weight", 0),
    "DISTANCE FACTOR": ("--length-weight", 0),
    "DEMAND MULTIPLIER": ("--demand-scale", 1),
}
_TAG = re.compile(r"<([^<>\n]*)>(.*)")
_ORIGIN = re.compile(r"O(?i:rigin)[^\S\n]*+([^\s:;]*+)")
_ENTRIES = re.compile(r"(?:[\s;]*+[^\s:;]++\s*+:[^\S\n]*+[^\s:;]++)*+[\s;]*+")


def companion(net: Path, kind: str) -> Path | None:
    """Return the file of this `kind`, trips or nodes, that goes with a net file, or None."""
    name = re.fullmatch(NET_STEM, plain_name(net))
    stem = name[1] or "" if name else plain_name(net).rpartition(".")[0] + "_"
    start = re.escape(stem) + kind
    return find_file(net.parent, rf"{start}s?\.(tntp|txt)", rf"{start}.*\.(tntp|txt)")


def read_net(path: Path, options: ReadOptions) -> NetworkInput:
    notes: list[Note] = []
    text = read_text(path, options, notes)
    tags, body = _split_metadata(text, path, notes)
    table = _link_table(body, path, options, notes)
    _read_units(table, text[:100_000])
    if (declared := tags.get("NUMBER OF LINKS", table.size)) != table.size:
        text = f"{path.name} declares {declared:,.12g} links and holds {table.size:,}"
        facts = {"file": path.name, "declared": declared, "actual": table.size}
        notes.append(warning("wrong_link_count", text, **facts))
    units = stated_units(table, options)
    tail, head = table.ids("from"), table.ids("to")
    nodes = all_nodes(tail, head)
    time, used = _times(table, positions(nodes, tail), positions(nodes, head))
    table = open_links(table, used)
    table.refuse(np.isnan(time[used]), "free_time is blank")
    first_thru, zones = tags.get("FIRST THRU NODE", 1), tags.get("NUMBER OF ZONES", 0)
    numbered = {n: int(n) for n in nodes.tolist() if re.fullmatch(r"\d{1,18}", str(n))}
    network = Network(
        tail[used],
        head[used],
        time[used],
        table.filled("capacity"),
        b=table.filled("b"),
        power=table.filled("power"),
        length=table.filled("length", 0.0),
        toll=table.filled("toll", 0.0),
        link=np.flatnonzero(used) + 1,
        zones=[node for node, n in numbered.items() if n < first_thru] if first_thru > 1 else (),
        open_zones=[node for node, n in numbered.items() if 1 <= n <= zones],
        nodes=nodes,
        coordinates=_coordinates(path, nodes, options, notes),
        labels={"link_type": table.texts("type")} if table.has("type") else {},
        hours=align_units(table),
        **units,
        notes=notes,
        source=table.source,
    )
    return NetworkInput(network, closed=set(map(str, np.flatnonzero(~used) + 1)))


def read_trips(path: Path, options: ReadOptions) -> Demand:
    notes: list[Note] = []
    tags, body = _split_metadata(read_text(path, options, notes), path, notes)
    body = re.sub(r"~.*", "", body)
    marks = list(_ORIGIN.finditer(body.replace("o", "O")))  # one first letter is found far sooner
    ends = [mark.start() for mark in marks] + [len(body)]
    if stray := re.search(r"\S.*", body[: ends[0]]):
        place = f"{path}, line {line_at(body, stray.start())}"
        raise InputError(f"{place}: expected `Origin` and a zone, not {shown(stray[0])}")
    blocks = []
    for mark, end in zip(marks, ends[1:], strict=True):
        entries = _ENTRIES.match(body, mark.end(), end)
        stop = entries.end() if entries and mark[1] else mark.start()
        if stop < end:
            excerpt = shown(body[stop : stop + 50].partition("\n")[0])
            wanted = "`destination : vehicles;`" if mark[1] else "`Origin` and a zone"
            raise InputError(
                f"{path}, line {line_at(body, stop)}: expected {wanted}, not {excerpt}"
            )
        blocks.append(body[mark.end() : end])
    # Each entry has one colon, so their lines can be found in bulk.
    characters = np.frombuffer(body.encode("ascii", "replace"), np.uint8)
    breaks, colons = (np.flatnonzero(characters == ord(sign)) for sign in "\n:")
    source = Source(str(path), np.searchsorted(breaks, colons) + 1)
    table = _trip_table(" ".join(blocks), source, notes, options)
    vehicles = table.filled("vehicles", 0.0)
    with np.errstate(all="ignore"):
        total = float(vehicles.sum())
    if not math.isclose(declared := tags.get("TOTAL OD FLOW", total), total, rel_tol=1e-4):
        text = f"{path.name} declares {declared:,.12g} trips and holds {total:,.2f}"
        facts = {"file": path.name, "declared": declared, "actual": total}
        notes.append(warning("wrong_trip_total", text, **facts))
    counts = [block.count(":") for block in blocks]
    origin = np.repeat(ids([plain_id(body[slice(*mark.span(1))]) for mark in marks]), counts)
    return Demand(origin, table.ids("destination"), vehicles, notes=notes, source=source)


def _trip_table(entries: str, source: Source, notes: list[Note], options: ReadOptions) -> Table:
    """Return the table of a text that is known to hold only `destination : vehicles;` entries."""
    table = Table({}, _TRIPS, source, notes, options.decimal)
    rows = entries.encode(errors="replace").translate(bytes.maketrans(b";", b"\n"), b" \t\n")
    if columns := parse_rows(rows, ":", (int, float)):
        table.hold(dict(zip(_TRIPS.required, columns, strict=True)))
    else:
        words = entries.replace(":", " ").replace(";", " ").split()
        table.columns |= {"destination": words[::2], "vehicles": words[1::2]}
    return table


def read_flows(path: Path, schema: Schema, options: ReadOptions) -> Table:
    """Return a table of the `from`, `to` and `count` in a file of flows, whatever its header."""
    notes: list[Note] = []
    text = read_text(path, options, notes)
    records, lines, _ = _records(re.sub(r"<.*", "", text).replace(":", " "))
    rows = [record.split() for record in records]
    first = int(bool(rows) and not rows[0][0].isdigit())
    for fields, line in zip(rows[first:], lines[first:], strict=True):
        if len(fields) not in (3, 4):
            raise InputError(f"{path}, line {line}: expected from, to, volume and cost")
    names = enumerate(("from", "to", "count"))
    columns = {name: [row[at] for row in rows[first:]] for at, name in names}
    return Table(
        columns, schema, Source(str(path), np.array(lines[first:])), notes, options.decimal
    )


def _split_metadata(text: str, path: Path, notes: list[Note]) -> tuple[dict[str, float], str]:
    """Return a TNTP file's numeric tags by name, and its text after the metadata.

    Blank lines stand in for the metadata, so that the other lines keep their numbers.
    """
    end = re.search(r"(?i)<\s*END[ _]OF[ _]METADATA\s*>.*", text[:100_000])
    if not end:
        raise InputError(f"{path}: there is no <END OF METADATA> line, which a TNTP file needs")
    tags = {}
    for number, line in enumerate(text[: end.start()].split("\n"), 1):
        if not (tag := _TAG.match(line.strip())):
            continue
        key = " ".join(tag[1].upper().replace("_", " ").split())
        cell = tag[2].partition("~")[0].strip().rstrip(";").strip()
        if key == "NUMBER OF ZONES":  # it sizes the skims alone, so a faulty one is no error
            tags[key] = parse_number(cell) or 0
        elif key in ("NUMBER OF LINKS", "FIRST THRU NODE", "TOTAL OD FLOW", *_NOT_APPLIED):
            value = parse_number(cell)
            value = parse_number(cell, ",") if value is None else value
            if value is None or not math.isfinite(value):
                raise InputError(f"{path}, line {number}: {key} is {shown(cell)}, not a number")
            tags[key] = value
    for key, (flag, neutral) in _NOT_APPLIED.items():
        if tags.get(key, neutral) != neutral:
            advice = f"the {key} in {path.name} counts only if given as {flag} {tags[key]:g}"
            notes.append(Note("unapplied_tag", advice, file=path.name, tag=key, value=tags[key]))
    return tags, "\n" * text.count("\n", 0, end.end()) + text[end.end() :]


def _records(body: str) -> tuple[list[str], list[int], list[str]]:
    """Return the lines that hold data, their line numbers, and the comments above the first."""
    records: list[str] = []
    lines, comments = [], []
    for number, line in enumerate(body.split("\n"), 1):
        record, _, comment = line.partition("~")
        if record.replace(";", "").strip():
            records.append(record.replace(";", " "))
            lines.append(number)
        elif comment and not records:
            comments.append(comment)
    return records, lines, comments


def _link_table(body: str, path: Path, options: ReadOptions, notes: list[Note]) -> Table:
    records, lines, comments = _records(body)
    if not records:
        raise InputError(f"{path}: there are no links")
    if _ORIGIN.match(records[0].lstrip().upper()):
        raise InputError(f"{path}, line {lines[0]}: these are trips; name the net file instead")
    names = _column_names(comments)
    rows = [record.split() for record in records]
    for row, record in enumerate(records):
        if len(rows[row]) < len(names):  # only tabs can show which field is empty
            cells = [cell.strip() for cell in record.lstrip().split("\t")]
            if len(cells) >= len(names) and [c for c in cells[: len(names)] if c] == rows[row]:
                rows[row] = cells[: len(names)]
    needed = max(map(names.index, _LINKS.required)) + 1
    width = max(needed, Counter(map(len, rows)).most_common(1)[0][0])
    for fields, line in zip(rows, lines, strict=True):
        if len(fields) != width:
            raise InputError(f"{path}, line {line}: expected {width} fields, not {len(fields)}")
    if len(names) < width and tuple(names[:7]) == _ORDER[:7] and "toll" in names:
        names = list(_ORDER)  # the header leaves a name out
    columns = dict(zip(names, map(list, zip(*rows, strict=True)), strict=False))
    if spare := [name for name in columns if name not in _LINKS.known]:
        text = f"ignored {count(len(spare), 'column')} ({listed(spare)}) in {path.name}"
        notes.append(Note("unknown_columns", text, file=path.name, columns=spare, may_mean={}))
    return Table(columns, _LINKS, Source(str(path), np.array(lines)), notes, options.decimal)


def _read_units(table: Table, start: str) -> None:
    """Take the columns' units from the header above the links, or from the <ORIGINAL HEADER>."""
    for header in re.findall(r"~(.*[(\[].*)", start):
        headings = {_LINKS.name(cell): cell.strip() for cell in header.split("\t")}
        if headings.keys() >= {"length", "free_time"}:
            table.headings |= {name: headings[name] for name in _MEASURED if name in headings}
    for name in _MEASURED:
        table.read_units(name)


def _column_names(comments: list[str]) -> list[str]:
    """Return the names of the link columns in the file's order, from its header comments.

    Without a header that is understood, the order is the standard one. Some files have another
    column in the place of the toll.
    """
    for comment in reversed(comments):
        cells = comment.replace(";", " ").strip().split("\t" if "\t" in comment.strip() else None)
        names = [_LINKS.name(cell) for cell in cells if cell.strip()]
        if set(names) >= set(_LINKS.required):
            return ["toll" if name.startswith("toll") else name for name in names]
        if len(names) >= 7 and "capacity" in comment.lower() and "toll" not in comment.lower():
            return [*_ORDER[:8], "ninth", "tenth"]
    return list(_ORDER)


def _times(table: Table, tail: Array, head: Array) -> tuple[Floats, Array]:
    """Return each link's free time, and a mask of the links that are open."""
    time, capacity = table.numbers("free_time"), table.numbers("capacity")
    closed = (np.nan_to_num(capacity) == 0) & (np.nan_to_num(time, posinf=0) == 0)
    table.note_closed(closed, "no_capacity", "with no capacity and no time")
    endless = (time == np.inf) & ~closed
    on_road = np.zeros(max(tail.max(), head.max()) + 1, np.bool_)
    on_road[tail[~closed & ~endless]] = on_road[head[~closed & ~endless]] = True
    # A converter that divides by the length makes a zone's connector infinitely slow.
    connector = endless & (table.numbers("length") == 0) & ~(on_road[tail] & on_road[head])
    why = "of length 0 and infinite time, the only way to or from a node"
    table.note("instant_connectors", connector, "took time 0 for", "connector", why)
    table.note_closed(endless & ~connector, "infinite_time", "with an infinite time")
    return np.where(connector, 0.0, time), ~closed & (connector | ~endless)


def _coordinates(net: Path, nodes: Array, options: ReadOptions, notes: list[Note]) -> Floats | None:
    """Return the nodes' points. Only maps need them, so a faulty node file is only noted."""
    try:
        if not (path := companion(net, "node")):
            return coordinates_beside(net, nodes, options, notes)
        records, lines, _ = _records(read_text(path, options, notes))
        rows = [[*record.split(), "", ""] for record in records]
        first = next((i for i, row in enumerate(rows) if row[0].isdigit()), 0)
        columns = {name: [row[i] for row in rows[first:]] for i, name in enumerate(_NODES.required)}
        source = Source(str(path), np.array(lines[first:]))
        table = Table(columns, _NODES, source, notes, options.decimal)
        return points_of(nodes, table, "node", node_points(table, "x", "y"))
    except InputError as error:
        notes.append(faulty_coordinates(error))
        return None
