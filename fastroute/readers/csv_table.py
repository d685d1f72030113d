"""Tables from delimited text and from pandas."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from fastroute.model.errors import InputError, Source
from fastroute.readers.options import ReadOptions
from fastroute.readers.table import Rows, Schema, Table
from fastroute.readers.text import read_text, shown

_DELIMITERS = ",;\t| "
csv.field_size_limit(max(csv.field_size_limit(), 10_000_000))  # a link's geometry can be long
_TITLE_LINES = 50  # how far down the header may be


def read_table(source: Any, schema: Schema, options: ReadOptions, noun: str) -> Table:
    """The known columns of a CSV file, or of a table in memory, which messages call `noun`."""
    if isinstance(source, Path):
        return _from_csv(source, schema, options)
    notes: list[str] = []
    if any(getattr(getattr(source, "index", None), "names", ())):  # as after pandas' groupby
        source = source.reset_index(allow_duplicates=True)
    headings = list(getattr(source, "columns", source))
    found = schema.locate(headings, noun, notes)
    values = {name: _values(source[headings[at]], name, noun) for name, at in found.items()}
    columns = {name: list(map(cell_text, column)) for name, column in values.items()}
    size, *others = {len(cells) for cells in columns.values()}
    if others:
        raise InputError(f"{noun}: the columns differ in length")
    table = Table(columns, schema, Rows(noun, np.arange(1, size + 1)), notes, options.decimal)
    for name in values.keys() & set(schema.numbers):
        if set(map(type, values[name])) <= {int, float, type(None)}:  # no decimal mark to doubt
            table.computed[name] = np.array([float(cell or "nan") for cell in columns[name]])
    table = table.keep(np.fromiter(map(any, zip(*columns.values(), strict=True)), bool, size))
    table.headings = {name: str(headings[position]) for name, position in found.items()}
    return table


def cell_text(value: Any) -> str:
    """A value as a file would hold it. Floats keep every digit."""
    text = str(value).strip()
    return "" if not isinstance(value, str) and text in ("None", "nan", "<NA>", "NaT") else text


def _values(column: Any, name: str, noun: str) -> list[Any]:
    values = column.tolist() if hasattr(column, "tolist") else column
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{noun}: {name} must hold a value for each row")
    return list(values.values() if isinstance(values, Mapping) else values)


def _from_csv(path: Path, schema: Schema, options: ReadOptions) -> Table:
    notes: list[str] = []
    stream = io.StringIO(read_text(path, options.encoding, notes))
    above, delimiter = _find_header(stream, schema, path)
    stream.seek(0)
    rows = _rows(islice(stream, above, None), delimiter, path, above)
    line, header = next(rows)
    found = schema.locate(header, f"{path}, line {line}", notes)
    if not found:
        raise InputError(f"{path}, line {line}: a quote may be out of place in the header")
    width = max(position for position, heading in enumerate(header) if heading.strip()) + 1
    columns: dict[str, list[str]] = {name: [] for name in found}
    targets = [(columns[name].append, position) for name, position in found.items()]
    first, lines, short, marked = min(found.values()), [], [], []
    for line, row in rows:
        if len(row) != width or row[first] == header[first] or not row[first].strip():
            if row == header or not "".join(row).strip() or _is_comment(row):
                continue
            if "".join(row[width:]).strip():
                hint = "; does a number hold a comma?" if delimiter == "," else ""
                problem = f"there are {len(row)} fields, and the header has {width}{hint}"
                raise InputError(f"{path}, line {line}: {problem}")
            if len(row) < width:
                short.append(line)
        if row[0].startswith("#"):
            marked.append(line)
        lines.append(line)
        for append, position in targets:
            append(row[position].strip() if position < len(row) else "")
    source = Source(str(path), np.array(lines, np.int64))
    table = Table(columns, schema, source, notes, options.decimal, delimiter)
    table.note(np.isin(lines, short), "took the last fields as blank in", "short row")
    if len(marked) < len(lines):
        table.note(np.isin(lines, marked), "warning: read", "row", "starting with # as data")
    table.headings = {name: header[position] for name, position in found.items()}
    return table


def _is_comment(row: list[str]) -> bool:
    """A remark has fewer fields than a row whose first id happens to start with #."""
    return row[0].startswith("#") and not "".join(row[2:]).strip()


def _find_header(stream: io.StringIO, schema: Schema, path: Path) -> tuple[int, str]:
    """How many lines lie above the one that names the most required columns, and its delimiter."""
    wanted = schema.required or schema.others
    best, first = (0, 0, ","), ""
    for above, line in enumerate(islice(stream, _TITLE_LINES)):
        first = first or line.strip()
        for delimiter in _DELIMITERS:
            names = {schema.name(cell) for cell in line[:20_000].split(delimiter)}
            if (score := len(names.intersection(wanted))) > best[0]:
                best = (score, above, delimiter)
        if best[0] == len(wanted):
            break
    if not best[0]:
        seen = f"it starts with {shown(first)}" if first else "it is empty"
        raise InputError(f"{path}: no header names the columns {', '.join(wanted)}; {seen}")
    return best[1:]


def _rows(
    lines: Iterator[str], delimiter: str, path: Path, above: int
) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line on which it starts."""
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    # Strict, or a stray quote would swallow the rows below it. That forbids spaces after a quote.
    padding = re.compile(rf'(?<=[^"{delimiter}]") +(?=[{delimiter}]|$)')
    lines = (padding.sub("", line) if '" ' in line and delimiter != " " else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = above + 1
    try:
        for row in reader:
            yield line, row
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: a quote may be out of place ({error})") from None
