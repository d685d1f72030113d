"""Tables as Excel workbooks, Parquet files and GeoPackages, through the optional libraries."""

import io
import math
import re
import struct
import warnings
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.extras import optional
from fastroute.native.arrays import Array, Floats
from fastroute.store.atomic import File, atomic_write
from fastroute.store.csv_export import Block, to_json
from fastroute.store.geojson import Shapes, crs_of

_MOST_ROWS, _LONGEST_TEXT, _MOST_DIGITS = 1_048_576, 32_767, 15  # of a sheet, and of a cell
# What XML cannot hold, and text that Excel would take for its escape of that.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(path: File, table: Iterable[Block]) -> None:
    """Write one sheet. Text is stored as text, so that none of it is taken for a formula."""
    openpyxl, blocks, rows = optional("openpyxl", "excel"), list[Block](), 1
    for block in table:
        blocks.append({name: _texts(column) for name, column in block.items()})
        if (rows := rows + next(iter(block.values())).size) > _MOST_ROWS:
            raise InputError(
                f"{path}: a sheet has at most {_MOST_ROWS:,} rows; write CSV or Parquet"
            )
        for name, column in blocks[-1].items():
            if column.dtype == object and max(map(len, column), default=0) > _LONGEST_TEXT:
                raise InputError(
                    f"{path}: a cell of {name} is too long for Excel; write CSV or Parquet"
                )
    sheet = (book := openpyxl.Workbook(write_only=True)).create_sheet("table")

    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return value if math.isfinite(value) else None if math.isnan(value) else str(value)
        if isinstance(value, int) and abs(value) < 10**_MOST_DIGITS:
            return value
        text = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
        stored = openpyxl.cell.WriteOnlyCell(sheet, text)
        stored.data_type = "s"
        return stored

    values = (zip(*(column.tolist() for column in block.values()), strict=True) for block in blocks)
    for row in chain([blocks[0]], *values):
        sheet.append(list(map(cell, row)))
    book.save(image := io.BytesIO())
    _publish(path, image)


def write_parquet(path: File, table: Iterable[Block]) -> None:
    arrow, parquet = optional("pyarrow", "parquet"), optional("pyarrow.parquet", "parquet")

    def converted(block: Block) -> Any:
        columns = (
            arrow.array(_texts(c), arrow.string() if c.dtype == object else None)
            for c in block.values()
        )
        return arrow.table(list(columns), names=list(block))

    first = next(parts := map(converted, table))
    with (
        atomic_write(path) as temporary,
        temporary.open("wb") as file,
        parquet.ParquetWriter(file, first.schema) as writer,
    ):
        for part in chain([first], parts):
            writer.write_table(part.cast(first.schema))


def write_geopackage(path: File, table: Block, shapes: Shapes | None) -> None:
    """Write one layer, in the network's coordinates. Without any it is a plain table."""
    raw, about = optional("pyogrio.raw", "gis"), dict[str, Any]()
    lines = shapes.lines(table) if shapes else []
    if shapes and any(line is not None for line in lines):
        about = {"geometry_type": "LineString", "crs": crs_of(shapes.network) or None}
    names = list[str]()
    for name in table:  # which must differ in more than case, and from the format's own
        while name.lower() in ("fid", "geom", *map(str.lower, names)):
            name += "_"
        names.append(name)
    geometry = np.array(list(map(_well_known_binary, lines)), object) if about else None
    columns, image = list(map(_texts, table.values())), io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # of a missing coordinate system
        try:
            raw.write(
                image, geometry, columns, names, driver="GPKG", layer=Path(path).stem, **about
            )
        except RuntimeError as error:
            raise InputError(f"cannot write {path}: {error}") from None
    _publish(path, image)


def _well_known_binary(line: Floats | None) -> bytes | None:
    return (
        None
        if line is None
        else struct.pack("<BII", 1, 2, len(line)) + line.astype("<f8").tobytes()
    )


def _texts(column: Array) -> Array:
    """Return a column of objects as valid Unicode, with lists as JSON. Others are as they were."""
    if column.dtype != object:
        return column
    texts = (to_json(item) if isinstance(item, list) else str(item) for item in column.tolist())
    return np.array([text.encode(errors="backslashreplace").decode() for text in texts], object)


def _publish(path: File, image: io.BytesIO) -> None:
    with atomic_write(path) as temporary:
        temporary.write_bytes(image.getbuffer())
