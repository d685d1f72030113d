"""Delimited text: CSV and its kin."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice, product
from operator import itemgetter
from pathlib import Path

import numpy as np

from fastroute.base.errors import InputError, Source
from fastroute.base.notes import Note
from fastroute.native.arrays import Array
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.tables.bulk import parse_rows
from fastroute.readers.tables.foreign import markup_format
from fastroute.readers.tables.numbers import parse_number
from fastroute.readers.tables.schema import Schema
from fastroute.readers.tables.sheet import TITLE_LINES, Cells, Grid, Sheet, best_header
from fastroute.readers.tables.table import Table
from fastroute.readers.tables.text import read_text

_DELIMITERS = ",;\t| "
_LONGEST_FIELD = 10_000_000  # a link's geometry can be long
_LONGEST_HEADER = 20_000  # characters searched for known headings
_LINE = re.compile(r".*\n|.+")


class Delimited(Sheet):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(str(path))
        self.text = read_text(path, options, self.notes)
        if what := markup_format(self.text):
            raise InputError(f"{path}: this is {what}")
        top = islice(self._lines(), TITLE_LINES)
        self._top, self._above = [line[:_LONGEST_HEADER].rstrip("\n") for line in top], 0
        if not any(map(str.strip, self._top)):
            raise InputError(f"{path}: there is no header; it is empty, or its first lines are")

    def header(self, schema: Schema, options: ReadOptions) -> tuple[list[str], str]:
        ways = list(product(range(len(self._top)), _DELIMITERS))
        splits = [self._top[above].split(delimiter) for above, delimiter in ways]
        best = best_header(splits, schema, options)
        if best is None:  # the first line that looks like a header, for the message
            filled = [way for way, cells in enumerate(splits) if "".join(cells).strip()]
            wide = (way for way in filled if len(splits[way]) > 2 and ways[way][1] != " ")
            best = next(wide, filled[0])
        self._above, self.delimiter = ways[best]
        with long_fields():
            line, headings = next(self._rows(self._above, self.delimiter))
        return headings, f"{self.name}, line {line}"

    def cells(self, positions: set[int], notes: list[Note]) -> Cells:
        texts: dict[int, list[str]] = {position: [] for position in positions}
        targets = [(cells.append, position) for position, cells in texts.items()]
        first, lines, short, marked = min(positions, default=0), [], [], []
        with long_fields():
            rows = self._rows(self._above, self.delimiter)
            _, header = next(rows)
            width = _width(header)
            for line, row in rows:
                if len(row) != width or row[first] == header[first] or not row[first].strip():
                    if row == header or not "".join(row).strip() or is_comment(row):
                        continue
                    if "".join(row[width:]).strip():
                        hint = "; does a number hold a comma?" if self.delimiter == "," else ""
                        problem = f"there are {len(row)} fields, and the header has {width}{hint}"
                        raise InputError(f"{self.name}, line {line}: {problem}")
                    if len(row) < width:
                        short.append(line)
                if row[0].startswith("#"):
                    marked.append(line)
                lines.append(line)
                for append, position in targets:
                    append(row[position].strip() if position < len(row) else "")
        rows_read = Table({}, Schema((), ()), self.source(lines), notes)
        rows_read.note(
            "short_rows", np.isin(lines, short), "took the last fields as blank in", "short row"
        )
        if len(marked) < len(lines):
            is_marked = np.isin(lines, marked)
            rows_read.note(
                "remarks_as_data", is_marked, "read", "row", "starting with # as data", warns=True
            )
        return Cells(texts, rows_read.source)

    def in_bulk(self, kinds: dict[int, type], others: set[int]) -> Cells | None:
        with long_fields():
            line, header = next(self._rows(self._above, self.delimiter))
        if parse_number(header[min(kinds)]) is not None:  # a row might repeat the header
            return None
        start = sum(map(len, islice(self._lines(), line)))
        text = self.text.encode("ascii", "replace")  # a byte for each character
        all_kinds = [kinds.get(at, int) for at in range(_width(header))]
        columns = parse_rows(text, self.delimiter, all_kinds, start)
        if columns is None:
            return None
        texts = {at: list(map(str, columns[at].tolist())) for at in others}
        source = self.source(np.arange(line + 1, line + 1 + columns[0].size))
        return Cells(texts, source, (), {at: columns[at] for at in kinds})

    def grids(self) -> Iterator[Grid]:
        for self.delimiter in _DELIMITERS:
            yield self._rows(0, self.delimiter)

    def source(self, lines: Sequence[int] | Array) -> Source:
        return Source(self.name, np.asarray(lines, np.int64))

    def _lines(self) -> Iterator[str]:
        return map(itemgetter(0), _LINE.finditer(self.text))

    def _rows(self, above: int, delimiter: str) -> Grid:
        """Yield each row's line number and cells, after skipping the first `above` lines.

        A row that spans several lines has the number of its first.
        """
        lines: Iterator[str] = islice(self._lines(), above, None)
        if delimiter == " ":
            lines = (line.strip() + "\n" for line in lines)
        else:
            # Strict, or a stray quote would swallow the rows below. That forbids spaces after one.
            padding = re.compile(rf'(?<=[^"{delimiter}]") +(?=[{delimiter}]|$)')
            lines = (padding.sub("", line) if '" ' in line else line for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        line = above + 1
        try:
            for row in reader:
                yield line, row
                line = above + reader.line_num + 1
        except csv.Error as error:
            problem = f"a quote may be out of place ({error})"
            raise InputError(f"{self.name}, line {line}: {problem}") from None


def _width(header: list[str]) -> int:
    """Return the number of columns, up to the last that has a heading."""
    return max((at for at, heading in enumerate(header) if heading.strip()), default=0) + 1


def is_comment(row: list[str]) -> bool:
    """Return whether a row is a remark: it starts with # or ``` and has at most two fields.

    Blank fields at its end do not count. A longer row is data whose first id happens to start with
    #.
    """
    return row[0].startswith(("#", "```")) and not "".join(row[2:]).strip()


@contextmanager
def long_fields() -> Iterator[None]:
    """Raise the csv module's limit on the length of a field, and restore it on leaving.

    The limit belongs to the whole process, so it must not stay raised.
    """
    before = csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_FIELD))
    try:
        yield
    finally:
        csv.field_size_limit(before)
