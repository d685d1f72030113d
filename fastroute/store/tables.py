"""A table in the format that its file's name says."""

import os
from collections.abc import Iterable

import numpy as np

from fastroute.base.columns import ids, positions
from fastroute.base.errors import InputError
from fastroute.base.extras import optional
from fastroute.base.memory import require_memory
from fastroute.native.arrays import Array, sums
from fastroute.store.atomic import File
from fastroute.store.binary_tables import write_geopackage, write_parquet, write_workbook
from fastroute.store.csv_export import Block, whole, write_csv
from fastroute.store.geojson import Shapes, write_geojson
from fastroute.store.omx_export import write_omx

_LIBRARIES = {
    "xlsx": ("openpyxl", "excel"),
    "parquet": ("pyarrow", "parquet"),
    "gpkg": ("pyogrio", "gis"),
}
_NOT_WRITTEN = {
    *("xls", "xlsm", "xlsb", "ods", "shp", "dbf", "kml", "kmz", "fgb", "sqlite", "db", "tntp"),
    *("h5", "hdf5", "feather", "arrow", "json", "xml", "html", "pdf", "png", "svg", "zip"),
}
_NOT_OF_A_PAIR = ("origin", "destination", "class", "population", "share")


def format_of(path: File) -> str:
    """Return the ending of a file's name in lower case. GeoJSON may be gzipped."""
    name = os.path.basename(path).lower()
    return "geojson" if name.endswith(".geojson.gz") else os.path.splitext(name)[1][1:]


def require_format(path: File, *, has_lines: bool = False, of_pairs: bool = False) -> None:
    """Refuse a name that says a format in which this kind of table cannot be written."""
    kind, more = format_of(path), {"geojson": has_lines, "omx": of_pairs}
    if kind in _NOT_WRITTEN or not more.get(kind, True):
        endings = ["csv", *_LIBRARIES, *(ending for ending, fits in more.items() if fits)]
        known = ", ".join(f".{ending}" for ending in endings)
        raise InputError(f"{path}: this table cannot be written as .{kind}; it can as {known}")
    if kind in _LIBRARIES:
        optional(*_LIBRARIES[kind])


def write_table(
    path: File,
    table: Iterable[Block],
    shapes: Shapes | None = None,
    zones: Array | None = None,
    *,
    threads: int = 1,
) -> None:
    """Write a table as CSV, unless the name says another format.

    With `shapes` its rows can be lines on a map. With `zones` it has origins and destinations, and
    can be matrices that have at least those zones.
    """
    require_format(path, has_lines=shapes is not None, of_pairs=zones is not None)
    kind = format_of(path)
    if kind == "geojson" and shapes:
        write_geojson(path, shapes.collection(table))
    elif kind == "omx" and zones is not None:
        _write_matrices(path, whole(table), zones)
    elif kind == "gpkg":
        write_geopackage(path, whole(table), shapes)
    elif kind in ("xlsx", "parquet"):
        (write_workbook if kind == "xlsx" else write_parquet)(path, table)
    else:
        write_csv(path, table, threads)


def _write_matrices(path: File, table: Block, zones: Array) -> None:
    """Write a matrix for each figure and class. A pair with no row has 0 vehicles, or NaN."""
    zones = np.unique(
        ids([*zones.tolist(), *table["origin"].tolist(), *table["destination"].tolist()])
    )
    figures, size = [name for name in table if name not in _NOT_OF_A_PAIR], zones.size
    classes = table.get("class", np.full(table["origin"].size, ""))
    names = list(dict.fromkeys(classes.tolist())) or [""]
    require_memory(
        16.0 * len(figures) * len(names) * size**2, f"matrices of {size:,} zones", "write CSV"
    )
    cell = positions(zones, table["origin"]) * size + positions(zones, table["destination"])
    matrices = {}
    for name in names:
        rows = classes == name
        is_absent = np.bincount(cell[rows], minlength=size**2) == 0
        for figure in figures:
            values = sums(cell[rows], table[figure][rows], size**2)
            values[is_absent] = 0.0 if figure.endswith("vehicles") else np.nan
            matrices[f"{figure}_{name}" if name else figure] = values.reshape(size, size)
    write_omx(path, matrices, zones)
