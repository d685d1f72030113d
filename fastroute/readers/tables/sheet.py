"""A sheet is a table as its source holds it, before a schema has picked its columns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.errors import InputError, Source
from fastroute.base.notes import Note
from fastroute.base.sources import Rows
from fastroute.native.arrays import Array, Floats
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.tables.bulk import as_kind
from fastroute.readers.tables.numbers import is_ambiguous, is_missing, is_total, parse_number
from fastroute.readers.tables.schema import Schema, spelling
from fastroute.readers.tables.shapes import is_line
from fastroute.readers.tables.table import Table
from fastroute.readers.tables.text import folded
from fastroute.readers.tables.time_columns import read_time_columns
from fastroute.readers.tables.units import kind_of, unit_named

_NO_UNITS = {"", "-", "veh", "vehicles", "trips"}
TITLE_LINES = 50  # how far down the header may be
Grid = Iterator[tuple[int, list[str]]]  # rows of cells, each with its line


class Cells(NamedTuple):
    """Some columns of a sheet, by position."""

    texts: dict[int, list[str]]
    source: Source
    exact: Collection[int] = ()  # those that the source holds as numbers
    parsed: Mapping[int, Array] = {}  # those that were parsed in bulk, and have no texts


class Sheet(ABC):
    """A table as its source holds it, before a schema has picked its columns.

    For a GIS layer, `shapes` has each row's points or None, and `crs` names their coordinate
    system.
    """

    shapes: list[Floats | None] | None = None
    crs = ""
    delimiter = ","

    def __init__(self, name: str) -> None:
        self.name, self.notes = name, list[Note]()

    @abstractmethod
    def header(self, schema: Schema, options: ReadOptions) -> tuple[list[str], str]:
        """Return the row of headings that fits the schema best, and its place for messages.

        A later call of `cells` reads the rows below it.
        """

    @abstractmethod
    def cells(self, positions: set[int], notes: list[Note]) -> Cells: ...

    def in_bulk(self, kinds: dict[int, type], others: set[int]) -> Cells | None:
        """Return some columns as arrays of `int` or `float`, and the `others` as `cells` would.

        The result is None unless every row plainly has such numbers.
        """
        return None

    @abstractmethod
    def grids(self) -> Iterator[Grid]:
        """Yield one iterator over all the rows for each way of splitting them into cells.

        The header and any title are included, and each row comes with its line number.
        """

    @property
    def has_lines(self) -> bool:
        return any(map(is_line, self.shapes or ()))

    def source(self, lines: Sequence[int] | Array) -> Source:
        return Rows(self.name, np.array(lines, np.int64))

    def fits(self, schema: Schema, options: ReadOptions) -> bool:
        try:
            headings, _ = self.header(schema, options)
        except InputError:  # the quotes of a line that is no such header
            return False
        return schema.fits(headings, options).keys() >= set(schema.required)

    def table(self, schema: Schema, options: ReadOptions) -> Table:
        """Return the `whole_table` without empty rows and without a last row of totals.

        A GIS layer keeps all its rows, and its shapes become the computed column "shape".
        """
        table = self.whole_table(schema, options)
        if self.shapes is not None:
            table.computed["shape"] = np.fromiter(self.shapes, object, len(self.shapes))
            return table
        return table if table.bulk else self.vetted(_without_totals(self.filled_rows(table)))

    def filled_rows(self, table: Table) -> Table:
        return table

    def vetted(self, table: Table) -> Table:
        """Return the table, or raise InputError if it needs a cell that the source cannot give."""
        return table

    def whole_table(self, schema: Schema, options: ReadOptions) -> Table:
        """Return a table of the schema's columns, with notes that name the columns left out."""
        headings, place = self.header(schema, options)
        located, notes = schema.locate(headings, options, place), list(self.notes)
        headings = [heading.strip() for heading in headings]
        spare = sorted({at for at, heading in enumerate(headings) if heading} - {*located.values()})
        watched = {at: name for at in spare if (name := schema.meant(headings[at]))}
        cells = self._wanted_cells(schema, located, set(watched), notes)
        chosen = {name: spelling(headings[position]) for name, position in located.items()}
        asked = ((schema.name(name), spelling(heading)) for name, heading in options.column)
        mapped = {name for name, heading in asked if chosen.get(name, "") == heading}
        may_have_units = self.shapes is None and not cells.parsed
        if may_have_units and (units := _row_of_units(cells, located)) is not None:
            headings = [f"{h} ({units[at]})" if at in units else h for at, h in enumerate(headings)]
            below = {at: texts[1:] for at, texts in cells.texts.items()}
            cells = Cells(below, cells.source.keep(slice(1, None)))
        columns = {name: cells.texts[at] for name, at in located.items() if at in cells.texts}
        table = Table(columns, schema, cells.source, notes, options.decimal, self.delimiter)
        table.hold({name: cells.parsed[at] for name, at in located.items() if at in cells.parsed})
        table.headings = {name: headings[position] for name, position in located.items()}
        table.all_headings = headings
        table.mapped = mapped
        table.exact = {name for name in schema.numbers if located.get(name) in cells.exact}
        for name in table.exact:
            table.computed[name] = np.array([float(cell or "nan") for cell in columns[name]])
        read_time_columns(table)
        for name in filter(located.__contains__, schema.numbers):
            table.read_units(name)
        for position, name in watched.items():
            if name not in table.mapped and any(map(_says_something, set(cells.texts[position]))):
                spare.remove(position)
                heading = headings[position]
                if name.isidentifier():
                    fix = f"--column {name}={heading} reads it, if that is what it holds"
                    table.note_ignored(heading, fix, may_mean=name)
                else:  # the schema has a reason in place of a column
                    table.note_ignored(heading, name)
        unasked = {name: position for name, position in located.items() if name not in table.mapped}
        ignored = [headings[at] for at in spare]
        notes += schema.remarks(headings, unasked, ignored, table.file, table.mapped)
        return table

    def _wanted_cells(
        self, schema: Schema, located: dict[str, int], watched: set[int], notes: list[Note]
    ) -> Cells:
        """Return the located and the watched columns, in bulk where that gives the same."""
        positions = {*located.values(), *watched}
        is_shared = len(set(located.values())) < len(located)
        if schema.bulk and self.shapes is None and not is_shared:
            kinds: dict[int, type] = {
                located[n]: float if n in schema.numbers else int for n in schema.required
            }
            if cells := self.in_bulk(kinds, positions - kinds.keys()):
                return cells
        return self.cells(positions, notes)


class ColumnSheet(Sheet):
    """Columns of values, as a DataFrame, a Parquet file or a GIS layer has them."""

    def __init__(
        self,
        name: str,
        headings: Sequence[object],
        column: Callable[[int], Any],
        source: Source | None = None,
    ) -> None:
        super().__init__(name)
        self.headings, self.column, self.rows = list(map(_heading, headings)), column, source

    def header(self, schema: Schema, options: ReadOptions) -> tuple[list[str], str]:
        return self.headings, self.name

    def cells(self, positions: set[int], notes: list[Note]) -> Cells:
        values = {at: self._values(at) for at in positions}
        sizes = {len(column) for column in (*values.values(), self.shapes) if column is not None}
        if len(sizes) > 1:
            raise InputError(f"{self.name}: the columns differ in length")
        exact = [at for at in values if set(map(type, values[at])) <= {int, float, type(None)}]
        texts = {at: [*map(cell_text if at in exact else typed_text, values[at])] for at in values}
        return Cells(texts, self.rows or self.source(range(1, max(sizes, default=0) + 1)), exact)

    def in_bulk(self, kinds: dict[int, type], others: set[int]) -> Cells | None:
        if others:  # their cells may need the numbers' to show a decimal mark
            return None
        columns = {at: as_kind(self.column(at), kind) for at, kind in kinds.items()}
        parsed = {at: column for at, column in columns.items() if column is not None}
        sizes = {column.size for column in parsed.values()}
        if len(parsed) < len(kinds) or len(sizes) > 1:
            return None
        return Cells({}, self.rows or self.source(np.arange(1, max(sizes) + 1)), (), parsed)

    def filled_rows(self, table: Table) -> Table:
        filled = map(any, zip(*table.columns.values(), [""] * table.size, strict=True))
        return table.keep(np.fromiter(filled, bool, table.size))

    def grids(self) -> Iterator[Grid]:
        columns = (map(typed_text, self._values(at)) for at in range(len(self.headings)))
        yield enumerate(map(list, chain([self.headings], zip(*columns, strict=False))))

    def _values(self, position: int) -> list[Any]:
        column = self.column(position)
        if isinstance(column, np.ndarray) and column.dtype.kind in "mM":  # or they would be ints
            column = column.astype(f"{column.dtype.kind}8[us]")
        values = column.tolist() if hasattr(column, "tolist") else column
        if isinstance(values, str) or not isinstance(values, Iterable):
            heading = self.headings[position]
            raise InputError(f"{self.name}: {heading} must hold a value for each row")
        return list(values.values() if isinstance(values, Mapping) else values)


def in_memory(source: Any, noun: str) -> ColumnSheet:
    """Return a sheet, called `noun`, for a DataFrame, a dict of columns or a list of dicts."""
    if isinstance(source, list | tuple):
        keys = dict.fromkeys(key for row in source for key in row)
        source = {key: [row.get(key) for row in source] for key in keys}
    index = getattr(source, "index", None)
    is_named = any(getattr(index, "names", ()))  # as after pandas' groupby
    if is_named or (index is not None and heads_rows(index, source.columns)):
        source = source.reset_index(allow_duplicates=True)
    headings = list(getattr(source, "columns", source))
    column = source.iloc if hasattr(source, "iloc") else None
    sheet = ColumnSheet(
        noun, headings, lambda at: source[headings[at]] if column is None else column[:, at]
    )
    crs: Any = getattr(source, "crs", None) if hasattr(type(source), "crs") else None
    sheet.crs = crs.to_string() if hasattr(crs, "to_string") else ""
    return sheet


def heads_rows(index: Any, headings: Iterable[object]) -> bool:
    """Return whether a pandas index holds the origins of a square table.

    It is taken to if one of its first nine labels also heads a column.
    """
    return not set(map(_heading, headings)).isdisjoint(map(str, index[:9]))


def _heading(label: object) -> str:
    """Return a column's label as text; of a tuple, return the last level that is not empty.

    pandas heads the columns of a pivot with tuples, such as ("trips", 7).
    """
    levels = label if isinstance(label, tuple) else (label,)
    return next(filter(None, map(str, reversed(levels))), "")


def best_header(
    candidates: Iterable[list[str]], schema: Schema, options: ReadOptions
) -> int | None:
    """Return the position of the row that names the most required columns.

    Ties go to the row that names the most known columns. The result is None if no row names any.
    """
    best, chosen = (0, 0), None
    first_place: dict[tuple[str, ...], int] = {}  # most delimiters leave a line whole, and so alike
    for number, row in enumerate(candidates):
        first_place.setdefault(tuple(row), number)
    for cells, number in first_place.items():
        names = schema.fits(cells, options).keys()
        if (score := (len(names & set(schema.required)), len(names))) > best:
            best, chosen = score, number
    return chosen


def cell_text(value: Any) -> str:
    """Return a value as the text that a file would hold, or "" if it is missing.

    Floats keep every digit.
    """
    text = str(value).strip()
    return "" if not isinstance(value, str) and text in ("None", "nan", "<NA>", "NaT") else text


def typed_text(value: Any) -> str:
    """Return `cell_text`, with a 0 added where the point of 1.234 could pass for grouping."""
    text = cell_text(value)
    return text + "0" if isinstance(value, float) and is_ambiguous(text) else text


def _row_of_units(cells: Cells, located: dict[str, int]) -> dict[int, str] | None:
    """Return the units in the first row by column position, or None if it is no row of units.

    Besides units, such a row has only blanks, dashes and words such as "trips".
    """
    first = {name: "".join(cells.texts[at][:1]).strip("()[]") for name, at in located.items()}
    units = {
        located[name]: cell for name, cell in first.items() if unit_named(cell[:40], kind_of(name))
    }
    rest = [folded(cell) for name, cell in first.items() if located[name] not in units]
    is_marked = bool(units) or rest.count("-") > 1
    return units if is_marked and _NO_UNITS.issuperset(rest) else None


def _without_totals(table: Table) -> Table:
    """Return the table without a last row of sums, which has one label such as Total."""
    worded = [cells for name, cells in table.columns.items() if name not in table.schema.numbers]
    words = [cells[-1] for cells in worded if cells]
    labels = [word for word in words if word and parse_number(word) is None]
    if table.size < 2 or len(labels) != 1 or not is_total(labels[0]):
        return table
    if sum(cells.count(labels[0]) for cells in table.columns.values()) > 1:  # a real id
        return table
    if table.texts("class")[-1] == labels[0] and sum(map(bool, words)) > 1:  # a class so named
        return table
    last = np.arange(table.size) == table.size - 1
    table.note("totals_row", last, "left out", "row", f"headed {labels[0]}", label=labels[0])
    return table.keep(~last)


def _says_something(cell: str) -> bool:
    return not (is_missing(cell) or parse_number(cell) == 0)
