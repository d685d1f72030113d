"""GIS layers: Shapefile, GeoPackage and SQLite through pyogrio, and GeoJSON."""

import json
import os
import re
from contextlib import closing
from functools import partial
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.notes import Note
from fastroute.base.sources import Rows
from fastroute.native.arrays import Array
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.tables.binary import Sheets, check_cells, library, reading
from fastroute.readers.tables.shapes import from_geojson, from_wkb
from fastroute.readers.tables.sheet import ColumnSheet, Sheet
from fastroute.readers.tables.text import (
    check_size,
    decode,
    find_files,
    is_gzipped,
    read_text,
    shown,
)

MAX_FEATURES = 5_000_000
_TABLES = "select name from sqlite_master where type = 'table' and sql not like 'create virtual%'"


class _Features(Rows):
    unit = "feature"


def geojson(path: Path, options: ReadOptions) -> Sheet:
    notes: list[Note] = []
    try:
        document = json.loads(read_text(path, options, notes))
    except json.JSONDecodeError as error:
        problem = f"this is not valid JSON ({error.msg})"
        raise InputError(f"{path}, line {error.lineno}: {problem}") from None
    except RecursionError:
        raise InputError(f"{path}: this is not valid JSON: it is nested too deeply") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{path}: a number in it is too long") from None
    features = document.get("features") if isinstance(document, dict) else None
    if not (isinstance(features, list) and all(isinstance(item, dict) for item in features)):
        raise InputError(f"{path}: this is JSON, but no GeoJSON FeatureCollection")
    rows = [_properties(feature) for feature in features]
    keys = list(dict.fromkeys(key for row in rows for key in row))
    check_cells(str(path), len(rows) * len(keys))

    def column(position: int) -> list[Any]:
        return [_whole(row.get(keys[position])) for row in rows]

    source = _Features(str(path), np.arange(1, len(rows) + 1))
    sheet = ColumnSheet(str(path), list(map(_whole, keys)), column, source)
    sheet.shapes = [from_geojson(feature.get("geometry")) for feature in features]
    epsg = re.search(r"(?i)EPSG:[\d.]*:?(\d{4,6})\b", str(document.get("crs")))
    # The standard says degrees, and exporters write projected points without saying so.
    degrees = all(shape is None or abs(shape).max() <= 180 for shape in sheet.shapes)
    sheet.notes = notes
    if epsg or degrees:
        sheet.crs = f"EPSG:{epsg[1] if epsg else 4326}"
    return sheet


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    properties = feature.get("properties")
    own_id = {"id": feature["id"]} if "id" in feature else {}
    return own_id | (properties if isinstance(properties, dict) else {})


def _whole(value: Any) -> Any:
    """Replace lone surrogates in a text: JSON can spell them, and no file could hold them."""
    return value.encode(errors="replace").decode() if isinstance(value, str) else value


def layers(path: Path, options: ReadOptions) -> Sheets:
    """Return a function that reads each layer of a GIS file, by the layer's name.

    The file is a Shapefile, a dBASE table, a GeoPackage or an SQLite database.
    """
    pyogrio = library("pyogrio", "gis", path)
    if is_gzipped(path):
        raise InputError(f"{path}: a GIS file cannot be read through gzip; unpack it")
    parts = [path]
    if shapefile := path.suffix.lower() in (".shp", ".dbf"):
        parts = find_files(path.parent, re.escape(path.stem.lower()) + r"\.(shp|dbf|shx)")
        lacking = {".shx", ".dbf"} - {part.suffix.lower() for part in parts}
        if lacking and path.suffix.lower() == ".shp":
            suffixes = " and ".join(sorted(lacking))
            raise InputError(f"{path}: the Shapefile's {suffixes} must lie beside it")
    for part in parts:
        check_size(part, part.stat().st_size)
    # GDAL opens these by itself.
    sidecars = [path.with_name(path.name + log) for log in ("-wal", "-shm")]
    if shapefile:
        sidecars = find_files(path.parent, re.escape(path.stem.lower()) + r"\.(prj|cpg|qix|sb[nx])")
    options.trace.record(*parts, *filter(Path.exists, sidecars))
    with reading(path, "Shapefile" if shapefile else "GeoPackage or SQLite database"):
        names = [path.stem]
        if not shapefile:
            # Only tables, since a view may compute for ever.
            tables = {name.lower() for (name,) in _query(path, _TABLES)}
            all_names = pyogrio.list_layers(path.absolute())[:, 0].tolist()
            names = [name for name in all_names if name.lower() in tables]
            if "modes" in tables and "modes" not in names:  # AequilibraE's
                names.append("modes")
    return {
        name: partial(_layer, pyogrio, path, None if shapefile else name, options) for name in names
    }


def _query(path: Path, statement: str) -> list[Any]:
    import sqlite3

    # A GIS that has the file open keeps its latest edits in a log beside it.
    mode = "mode=ro" if path.with_name(path.name + "-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"{sqlite_uri(path.absolute())}?{mode}", uri=True)) as database:
        return database.execute(statement).fetchall()


def sqlite_uri(path: PurePath) -> str:
    """Return the `file://` URI by which SQLite opens an absolute path.

    SQLite takes no host, so the server of a Windows share goes into the path.
    """
    name = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{name if name.startswith('/') else '/' + name}"


def _as_stored(path: Path, names: tuple[str, str, str], numbers: Array, values: Array) -> Any:
    """Return a column as SQLite holds it, which may be 0.5 or a word where GDAL gives 0."""
    if values.dtype.kind not in "biuf":
        return values
    table, key, column = ('"' + name.replace('"', '""') + '"' for name in names)
    statement = f"select {key}, {column} from {table} where typeof({column}) in ('real', 'text')"
    stored = dict(_query(path, statement))
    rows = zip(numbers.tolist(), values.tolist(), strict=True)
    return [stored.get(row, value) for row, value in rows]


def _layer(pyogrio: Any, path: Path, name: str | None, options: ReadOptions) -> Sheet:
    place = str(path) if name is None else f"{path}, layer {shown(name)}"
    with reading(path, "GIS file"):
        about = pyogrio.read_info(path.absolute(), layer=name, force_feature_count=True)
        if about["features"] > MAX_FEATURES:
            raise InputError(f"{place}: it has more than the limit of {MAX_FEATURES:,} features")
        check_cells(place, about["features"] * len(about["fields"]))
        metadata, numbers, shapes, values = pyogrio.raw.read(
            path.absolute(),
            layer=name,
            encoding=options.encoding if name is None else None,
            return_fids=True,
            datetime_as_string=True,
        )
        headings, columns = metadata["fields"].tolist(), list(values)
        key = about["fid_column"]
        if name is not None:
            columns = [
                _as_stored(path, (name, key or "rowid", h), numbers, v)
                for h, v in zip(headings, values, strict=True)
            ]
    notes: list[Note] = []
    if name is None and metadata["encoding"] == "ISO-8859-1" and not options.encoding:
        headings, *columns = _decoded(path, [headings, *columns], notes)
    if key and key.lower() not in ("fid", "ogc_fid", "objectid", "rowid") and key not in headings:
        headings, columns = [key, *headings], [numbers, *columns]  # an id that is the table's key
    source = _Features(place, np.arange(1, len(numbers) + 1))
    sheet = ColumnSheet(place, headings, columns.__getitem__, source)
    sheet.shapes = None if shapes is None else list(map(from_wkb, shapes))
    sheet.crs, sheet.notes = metadata["crs"] or "", notes
    return sheet


def _decoded(path: Path, columns: list[Any], notes: list[Note]) -> list[Any]:
    """Decode again the texts of a Shapefile without a code page, which GDAL reads as Latin-1."""
    texts = (cell for column in columns for cell in column if isinstance(cell, str))
    foreign = list(dict.fromkeys(cell for cell in texts if not cell.isascii()))
    data = "\n".join(cell.replace("\n", " ") for cell in foreign).encode("latin-1", "replace")
    guessed: list[Note] = []
    meant = dict(zip(foreign, decode(data, path, None, guessed).split("\n"), strict=False))
    if guessed:
        text = f"read {path.name} as Windows-1252; pass --encoding if names look wrong"
        notes.append(Note("guessed_encoding", text, file=path.name))
    return [
        [meant.get(cell, cell) for cell in np.array(column, object).tolist()] for column in columns
    ]
