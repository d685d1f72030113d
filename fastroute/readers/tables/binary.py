"""Excel workbooks and Parquet files, through their libraries."""

import io
import json
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from fastroute.base.errors import InputError
from fastroute.base.extras import optional
from fastroute.base.memory import require_memory
from fastroute.readers.options import ReadOptions
from fastroute.readers.tables import text
from fastroute.readers.tables.schema import Schema
from fastroute.readers.tables.shapes import from_wkb
from fastroute.readers.tables.sheet import (
    TITLE_LINES,
    Columns,
    Grid,
    Sheet,
    best_header,
    cell_text,
    typed_text,
)

MAX_CELLS = 100_000_000  # of one sheet, Parquet table or layer
_MEMORY_PER_CELL = 100  # a value, and its text
Sheets = dict[str, Callable[[], Sheet]]  # by name; each is read only when it is called


def library(module: str, extra: str, path: Path) -> Any:
    try:
        return optional(module, extra)
    except ImportError as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """A library's complaint about a damaged file, of whatever type, as an InputError."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path}: this is not a readable {what} ({str(error)[:300]})") from None


def check_cells(name: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{name}: it has more than the limit of {MAX_CELLS:,} cells")
    require_memory(_MEMORY_PER_CELL * cells, f"reading {name}", "leave out what is not needed")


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
        geo = json.loads((about.metadata or {}).get(b"geo", "{}"))
        shape = geo.get("primary_column")
        shapes = [from_wkb(cell) for cell in _values(table[shape])] if shape else None
        crs = geo["columns"][shape].get("crs", "EPSG:4326") if shape else ""
        if isinstance(crs, dict):
            crs = "{authority}:{code}".format(**crs["id"]) if "id" in crs else json.dumps(crs)
    # pandas stores an index without a name last; it holds the origins of a square table.
    order = sorted(range(len(names)), key=lambda at: names[at] != "__index_level_0__")
    order = [at for at in order if names[at] != shape]

    def column(position: int) -> list[Any]:
        with reading(path, "Parquet file"):
            return _values(table.column(order[position]))

    sheet = Columns(str(path), [names[at].replace("__index_level_0__", "") for at in order], column)
    sheet.shapes, sheet.crs = shapes, str(crs or "")
    return sheet


def _values(column: Any) -> list[Any]:
    values: list[Any] = []
    for chunk in column.chunks:
        if hasattr(chunk, "dictionary"):
            distinct = chunk.dictionary.to_pylist()
            values += [None if at is None else distinct[at] for at in chunk.indices.to_pylist()]
        else:
            values += chunk.to_pylist()
    return values


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def workbook(path: Path) -> Sheets:
    """The sheets that are not hidden."""
    openpyxl, content = library("openpyxl", "excel", path), text.read_bytes(path)
    with reading(path, "Excel workbook"):
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        text.check_size(path, size)
        if size > max(text.ALWAYS_UNPACKED, text.MAX_EXPANSION * len(content)):
            limit = f"the limit of {text.MAX_EXPANSION} times its size"
            raise InputError(f"{path}: it expands past {limit}")
        load = partial(openpyxl.load_workbook, io.BytesIO(content), read_only=True)
        book = load(data_only=True)
        names = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]

    def read(name: str) -> Sheet:
        place = f"{path}, sheet {text.shown(name)}"
        with reading(path, "Excel workbook"):
            rows, empty = _sheet_rows(book[name], place)
            if empty:
                _refuse_uncalculated(load()[name], empty, place)
        return _Worksheet(place, rows)

    return {name: partial(read, name) for name in names}


def _sheet_rows(sheet: Any, place: str) -> tuple[dict[int, list[Any]], set[tuple[int, int]]]:
    """The rows with a value, by number, and the cells that the file lists without one."""
    sheet.reset_dimensions()  # what a file declares may be wrong
    rows, empty, cells = {}, set(), 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row) + 1
        if number % 256 == 0 or cells > MAX_CELLS:
            check_cells(place, cells)
        values = [cell.value for cell in row]
        if None in values:
            listed = (cell for cell in row if cell.value is None and hasattr(cell, "row"))
            empty |= {(cell.row, cell.column) for cell in listed if cell.data_type == "n"}
        if any(map(cell_text, values)):
            rows[number] = values
    return rows, empty


def _refuse_uncalculated(formulas: Any, empty: set[tuple[int, int]], place: str) -> None:
    """A program may write a formula without its value, which would pass for a blank."""
    formulas.reset_dimensions()
    for row in formulas.iter_rows():
        for cell in row:
            if cell.data_type == "f" and (cell.row, cell.column) in empty:
                raise InputError(
                    f"{place}, cell {cell.coordinate}: the formula has no value; "
                    "open the workbook in a spreadsheet program and save it"
                )


class _Worksheet(Columns):
    def __init__(self, name: str, rows: dict[int, list[Any]]) -> None:
        super().__init__(name, [], self._column)
        self._rows, self._body = rows, list[list[Any]]()

    def header(self, schema: Schema, options: ReadOptions) -> tuple[list[str], str]:
        numbers = list(self._rows)
        top = [list(map(cell_text, self._rows[number])) for number in numbers[:TITLE_LINES]]
        if not top:
            return [], self.name
        at = best_header(top, schema, options) or 0
        header = self._rows[numbers[at]]
        below = [
            number
            for number in numbers[at + 1 :]
            if (row := self._rows[number]) != header
            and not (str(row[0]).startswith("#") and not any(map(cell_text, row[2:])))
        ]
        self.headings, self.rows = top[at], self.source(below)
        self._body = [self._rows[number] for number in below]
        return self.headings, f"{self.name}, row {numbers[at]}"

    def grids(self) -> Iterator[Grid]:
        width = max(map(len, self._rows.values()), default=0)
        yield (
            (number, [*map(typed_text, row), *[""] * (width - len(row))])
            for number, row in self._rows.items()
        )

    def _column(self, position: int) -> list[Any]:
        return [row[position] if position < len(row) else None for row in self._body]
