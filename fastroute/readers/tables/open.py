"""Which format a file has, and which of its sheets is meant."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fastroute.base.errors import InputError, examples
from fastroute.base.notes import Note
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.tables import binary, layers, parquet, workbook
from fastroute.readers.tables.delimited import Delimited
from fastroute.readers.tables.schema import Schema, spelling
from fastroute.readers.tables.sheet import Sheet, in_memory
from fastroute.readers.tables.table import Table
from fastroute.readers.tables.text import find_file, first_bytes, plain_name, shown

TABLE_SUFFIXES = ("csv", "parquet", "xlsx", "gpkg", "shp", "geojson", "dbf")  # the likeliest first
# What sheets and layers are called that hold these.
_NAMES = {
    "links": r"links?|edges?|roads?|network",
    "nodes": r"nodes?",
    "demand": r"demand|trips|od|matrix",
    "turns": r"turns?|movements?",
    "changes": r"changes",
    "modes": r"modes",
    "zones": r"zones?|tazs?",
    "counts": r"(traffic_|link_)?counts?|measurements?",
}
_BINARY = {"parquet": rb"PAR1\x15", "sqlite": rb"SQLite format 3\0", "shapefile": rb"\0\0\x27\x0a"}
_DBASE = rb"(?s)[\x03-\x05\x30\x31\x83\x8b\xf5].[\0-\x0c][\0-\x1f]"
_SIGNATURES = {
    "omx": rb"\A\x89hdf",
    "graphml": rb"<(graphml:)?graphml[\s>]",
    "tntp": rb"<\s*(number.of.(zones|nodes|links)|end.of.metadata)\s*>",
    "geojson": rb'\A\s*\{(?s:.*)"(features|featurecollection)"',
}


def file_format(source: Any) -> str | None:
    """Return a file's format, such as "omx" or "text", judged by its name or its first bytes.

    The result is None if `source` is no Path.
    """
    if not isinstance(source, Path):
        return None
    suffix, start = plain_name(source).rpartition(".")[2], first_bytes(source)
    if suffix in ("omx", "graphml", "tntp", "geojson"):
        return suffix
    # GDAL picks its driver by content, so it only gets files that are what they are called.
    kind = next((name for name, sign in _BINARY.items() if re.match(sign, start)), None)
    if kind and (kind != "shapefile" or suffix == "shp"):
        return kind
    if suffix == "dbf" and re.match(_DBASE, start):
        return "shapefile"
    if start.startswith(b"PK\x03\x04") and workbook.is_workbook(source):
        return "workbook"
    start = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff").lower()
    return next((name for name, sign in _SIGNATURES.items() if re.search(sign, start)), "text")


def is_table(source: Any) -> bool:
    if isinstance(source, list | tuple):
        return all(isinstance(row, Mapping) for row in source)
    return isinstance(source, Mapping | Sheet) or hasattr(source, "columns")


def read_table(source: Any, schema: Schema, options: ReadOptions, noun: str) -> Table:
    """Return the schema's columns from a file or from a table in memory.

    `noun` says what the table holds, such as "links". It picks the sheet, and is used in messages.
    """
    return open_sheet(source, schema, options, noun).table(schema, options)


def open_sheet(
    source: Any,
    schema: Schema,
    options: ReadOptions,
    noun: str,
    choice: tuple[str, str | None] = ("", None),
) -> Sheet:
    """Return the sheet of a file, or of a table in memory, that holds the `noun`, such as "links".

    `choice` is a command-line flag and the name of the sheet that it asks for, or None. Without a
    name, take the only sheet, the one called like `noun`, or the one that fits the schema, and
    raise InputError if that does not settle it.
    """
    flag, wanted = choice
    if not isinstance(source, Path):
        if not is_table(source):
            raise InputError(f"{noun} must be a path or a table, not {type(source).__name__}")
        return source if isinstance(source, Sheet) else in_memory(source, noun)
    sheets = _sheets(source, options)
    if wanted is not None:
        if wanted not in sheets:
            available = examples(list(filter(None, sheets)), most=20) or "none"
            raise InputError(f"{source}: there is no sheet or layer {wanted!r}; it has {available}")
        return sheets[wanted]()
    if len(sheets) == 1:
        return next(iter(sheets.values()))()
    names = _called(sheets, noun)
    if len(names) != 1:
        names = [name for name in names or sheets if _holds(sheets[name](), schema, options)]
    if len(names) != 1:
        fix = f"choose one with {flag}" if flag else f"call the right one {noun}"
        available = examples(names or list(sheets), most=20) or "none"
        raise InputError(
            f"{source}: it is not clear which sheet or layer holds the {noun}; {fix}. "
            f"It has {available}"
        )
    sheet = sheets[names[0]]()
    known = {name for other in _NAMES if other != noun for name in _called(sheets, other)}
    others = [name for name in sheets if name not in {*known, *names}]
    if flag and others:
        rest = examples(list(map(shown, others)), most=20)
        text = f"read the {noun} from {shown(names[0])} in {source.name}, which also has {rest}"
        sheet.notes.append(
            Note("chosen_sheet", text, file=source.name, sheet=names[0], others=others)
        )
    return sheet


def sheet_within(path: Path, noun: str, options: ReadOptions) -> Sheet | None:
    """Return the one sheet or layer that is called like `noun` in a file with several, or None."""
    if file_format(path) not in ("workbook", "sqlite"):
        return None
    sheets = _sheets(path, options)
    names = _called(sheets, noun)
    return sheets[names[0]]() if len(names) == 1 and len(sheets) > 1 else None


def table_beside(path: Path, *stems: str) -> Path | None:
    """Return the path of another table in the folder of `path`, or None if there is none.

    Its name, without the suffix, must match one of the patterns in `stems`, which are tried in
    order.
    """
    patterns = (rf"({stem})\.{suffix}" for stem in stems for suffix in TABLE_SUFFIXES)
    neighbour = find_file(path.parent, *patterns)
    return None if neighbour == path else neighbour


def _sheets(path: Path, options: ReadOptions) -> binary.Sheets:
    options.trace.record(path)
    kind = file_format(path)
    if kind == "workbook":
        return workbook.workbook(path)
    if kind in ("shapefile", "sqlite"):
        return layers.layers(path, options)
    if kind == "parquet":
        return {"": lambda: parquet.parquet(path)}
    return {"": lambda: (layers.geojson if kind == "geojson" else Delimited)(path, options)}


def _called(sheets: binary.Sheets, noun: str) -> list[str]:
    return [name for name in sheets if re.fullmatch(_NAMES.get(noun, noun), spelling(name))]


def _holds(sheet: Sheet, schema: Schema, options: ReadOptions) -> bool:
    """Return whether a sheet has the required columns, or lines that can give a link's two ends."""
    return (sheet.has_lines and "from" in schema.ends) or sheet.fits(schema, options)
