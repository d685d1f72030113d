"""Excel workbooks, through openpyxl."""

import io
import re
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from fastroute.base.errors import InputError
from fastroute.base.notes import warning
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.tables import binary, text
from fastroute.readers.tables.binary import Sheets, check_cells, library, reading
from fastroute.readers.tables.schema import Schema
from fastroute.readers.tables.sheet import (
    TITLE_LINES,
    ColumnSheet,
    Grid,
    Sheet,
    best_header,
    cell_text,
    typed_text,
)
from fastroute.readers.tables.table import Table

RowValues = dict[int, list[Any]]  # those with a value, by number
_UNCALCULATED = "\0"  # and the cell's name, in place of a formula's value
_MERGED = re.compile(rb"mergeCell +ref=.([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})")


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def workbook(path: Path) -> Sheets:
    """Return a function that reads each visible sheet of a workbook, by the sheet's name."""
    openpyxl, content = library("openpyxl", "excel", path), text.read_bytes(path)
    with reading(path, "Excel workbook"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        size = sum(part.file_size for part in archive.infolist())
        text.check_size(path, size)
        if size > max(text.ALWAYS_UNPACKED, text.MAX_EXPANSION * len(content)):
            limit = f"the limit of {text.MAX_EXPANSION} times its size"
            raise InputError(f"{path}: it expands past {limit}")
        load = partial(openpyxl.load_workbook, io.BytesIO(content), read_only=True)
        book = load(data_only=True)
        names = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        # XlsxWriter stores 0 for every formula, and asks whoever opens the file to calculate.
        is_stale = re.search(rb"fullCalcOnLoad=.(1|true)", archive.read("xl/workbook.xml"))

    def read(name: str) -> Sheet:
        place = f"{path}, sheet {text.shown(name)}"
        with reading(path, "Excel workbook"):
            rows = _rows(book[name], place)
            xml = archive.read(book[name]._worksheet_path)
            if re.search(rb"<(\w+:)?f[ >/]", xml):
                _mark_uncalculated(rows, book[name], load()[name], bool(is_stale))
            merged = [
                openpyxl.utils.range_boundaries(reference.decode())
                for reference in _MERGED.findall(xml)
            ]
        return _Worksheet(place, rows, _fill_merged(rows, merged, place))

    return {name: partial(read, name) for name in names}


def _rows(sheet: Any, place: str) -> RowValues:
    sheet.reset_dimensions()  # what a file declares may be wrong
    rows, cells = {}, 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row) + 1
        if number % 256 == 0 or cells > binary.MAX_CELLS:
            check_cells(place, cells)
        if any(map(cell_text, row)):
            rows[number] = list(row)
    return rows


def _mark_uncalculated(rows: RowValues, values: Any, formulas: Any, is_stale: bool) -> None:
    """Put a marker and the cell's name in `rows` wherever a formula has no stored value.

    A program may write a formula without its value, which would pass for a blank or a 0. A stored 0
    counts as no value if the workbook `is_stale`, that is, asks to be recalculated.
    """
    formulas.reset_dimensions()
    for stored, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        for cell, formula in zip(stored, written, strict=True):
            is_lacking = cell.value is None or (is_stale and cell.value == 0)
            if formula.data_type == "f" and cell.data_type == "n" and is_lacking:
                row = rows.setdefault(cell.row, [None] * len(stored))
                row[cell.column - 1] = _UNCALCULATED + cell.coordinate


def _fill_merged(rows: RowValues, merged: list[tuple[int, int, int, int]], place: str) -> set[int]:
    """Copy each merged range's value to the cells of `rows` that it covers.

    Return the positions, from 0, of the columns in which a value other than text was repeated. Text
    is copied down but not across, where it is a title. Rows with nothing else stay empty.
    """
    numbers, width = sorted(rows), max(map(len, rows.values()), default=0)
    repeated, cells = set[int](), 0
    for left, top, right, bottom in merged:
        if len(rows.get(top, ())) < left or (value := rows[top][left - 1]) is None:
            continue
        end = left if isinstance(value, str) else max(left, min(right, width))
        within = numbers[bisect_left(numbers, top) : bisect_right(numbers, bottom)]
        check_cells(place, cells := cells + len(within) * end)
        for row in map(rows.__getitem__, within):
            row += [None] * (end - len(row))
            row[left - 1 : end] = [value] * (end - left + 1)
        if not isinstance(value, str) and (len(within) > 1 or end > left):
            repeated.update(range(left - 1, end))
    return repeated


class _Worksheet(ColumnSheet):
    def __init__(self, name: str, rows: RowValues, repeated: set[int]) -> None:
        super().__init__(name, [], self._column)
        self._rows, self._body = dict(sorted(rows.items())), list[list[Any]]()
        self._repeated = repeated

    def vetted(self, table: Table) -> Table:
        for cell in (cell for cells in table.columns.values() for cell in cells):
            if cell.startswith(_UNCALCULATED):
                raise InputError(
                    f"{self.name}, cell {cell[1:]}: the formula has no value; "
                    "open the workbook in a spreadsheet program and save it"
                )
        merged = {heading for at, heading in enumerate(table.all_headings) if at in self._repeated}
        for heading in filter(merged.__contains__, map(table.headings.get, table.schema.numbers)):
            what = f"the merged cells of {heading} in {table.file}"
            text = f"took the value of {what} for each cell that they cover"
            table.notes.append(warning("merged_cells", text, file=table.file, column=heading))
        return table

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
