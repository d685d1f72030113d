"""Parquet files, with what pandas and GeoParquet say of their columns."""

import ast
import io
import json
import re
from functools import partial
from pathlib import Path
from typing import Any

from fastroute.native.arrays import Array, Floats
from fastroute.readers.tables import text
from fastroute.readers.tables.binary import check_cells, library, reading
from fastroute.readers.tables.bulk import from_arrow
from fastroute.readers.tables.shapes import from_geoarrow, from_wkb
from fastroute.readers.tables.sheet import ColumnSheet, Sheet, heads_rows

_UNNAMED = "__index_level_0__"
_NUMBERS = re.compile(r"u?int\d+|float|double")


def parquet(path: Path) -> Sheet:
    reader = library("pyarrow.parquet", "parquet", path)
    with reading(path, "Parquet file"):
        content = text.read_bytes(path)
        file = reader.ParquetFile(io.BytesIO(content))
        about = file.metadata
        check_cells(str(path), about.num_rows * about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        text.check_size(path, sum(group.total_byte_size for group in groups))
        # As dictionaries, or a long text that every row repeats would be unpacked for each.
        names = file.schema_arrow.names
        table = reader.read_table(io.BytesIO(content), read_dictionary=names, use_threads=False)
        geo, pandas = (json.loads((about.metadata or {}).get(k, "{}")) for k in (b"geo", b"pandas"))
        shape = geo.get("primary_column")
        shapes, crs = _shapes(table[shape], geo["columns"][shape]) if shape else (None, "")
        # The index is stored last. It comes first here, since it holds a square table's origins.
        index = pandas.get("index_columns", ())
        order = sorted(range(len(names)), key=lambda at: names[at] not in index)
        order = [at for at in order if names[at] != shape]
        headings = [names[at].replace(_UNNAMED, "") for at in order]
        if len(pandas.get("column_indexes", ())) > 1:
            headings = [
                ast.literal_eval(heading) if heading[:1] == "(" else heading for heading in headings
            ]
        ranges = _ranges(index, headings, about.num_rows)

    def column(position: int) -> Any:
        if position < len(ranges):
            return ranges[position][1]
        with reading(path, "Parquet file"):
            return _values(table.column(order[position - len(ranges)]))

    sheet = ColumnSheet(str(path), [*(name for name, _ in ranges), *headings], column)
    sheet.shapes, sheet.crs = shapes, crs
    return sheet


def _ranges(index: Any, headings: list[Any], rows: int) -> list[tuple[str, range]]:
    """Return the indices that pandas stored as the bounds of a range, and not as columns."""
    ranges = [
        (level["name"] or "", range(level["start"], level["stop"], level["step"]))
        for level in index
        if isinstance(level, dict)
    ]
    return [
        (name, labels)
        for name, labels in ranges
        if len(labels) == rows and name not in headings and (name or heads_rows(labels, headings))
    ]


def _shapes(column: Any, about: dict[str, Any]) -> tuple[list[Floats | None], str]:
    crs, encoding = about.get("crs", "EPSG:4326"), about.get("encoding", "WKB").lower()
    if isinstance(crs, dict):
        crs = "{authority}:{code}".format(**crs["id"]) if "id" in crs else json.dumps(crs)
    parse = from_wkb if encoding == "wkb" else partial(from_geoarrow, encoding)
    return list(map(parse, _values(column))), str(crs or "")


def _values(column: Any) -> Array | list[Any]:
    if len(column) and not column.null_count and _NUMBERS.fullmatch(str(column.type)):
        return from_arrow(column)
    values: list[Any] = []
    for chunk in column.chunks:
        if hasattr(chunk, "dictionary"):
            distinct = chunk.dictionary.to_pylist()
            values += [None if at is None else distinct[at] for at in chunk.indices.to_pylist()]
        else:
            values += chunk.to_pylist()
    return values
