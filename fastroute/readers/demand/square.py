"""Square tables of trips: a row an origin, and a column a destination."""

import re
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from fastroute.base.errors import InputError, count
from fastroute.base.notes import Note, warning
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.tables.delimited import is_comment
from fastroute.readers.tables.numbers import is_total, parse_number
from fastroute.readers.tables.schema import Schema, listed
from fastroute.readers.tables.sheet import TITLE_LINES, Grid, Sheet
from fastroute.readers.tables.table import Table, file_name, plain_id
from fastroute.readers.tables.text import folded, shown

_PREVIEW = 4 * TITLE_LINES  # rows whose labels show whether a line above them is the header
_OF_DESTINATIONS = re.compile(r"(to|dest|destinations?|d(?=.?(zone|taz)))([ _]?(zone|taz|id))*$")
_NO_TRIPS = {"", "-", "0", "0.0", "0,0", "0.00", "0,00"}


class _Header(NamedTuple):
    line: int
    labels: list[str]
    margin: int  # the position of the origins
    destinations: list[int]  # positions; the other labels head totals or words
    axis: str  # what the rows are said to be


def square_table(sheet: Sheet, schema: Schema, options: ReadOptions) -> Table | None:
    """Return a square sheet as a table of origin, destination and vehicles, or None if not square.

    The table has a row for each cell with trips.
    """
    for grid in sheet.grids():
        filled = ((line, row) for line, row in grid if "".join(row).strip() and not is_comment(row))
        rows = ((line, [cell.strip() for cell in row]) for line, row in filled)
        top = []
        with suppress(InputError):  # quotes do not fit the wrong delimiter
            top = list(islice(rows, _PREVIEW))
        for at, (line, cells) in enumerate(top[:TITLE_LINES]):
            if header := _header(line, cells, [row for _, row in top[at + 1 :]]):
                return _pairs(sheet, header, chain(top[at + 1 :], rows), schema, options)
    return None


def _header(line: int, cells: list[str], below: list[list[str]]) -> _Header | None:
    if not below:
        return None
    margin = min(next(at for at, cell in enumerate(row) if cell) for row in below)
    if len(_trimmed(below[0])) == len(cells) + 1 and cells[0]:  # R leaves the corner out
        cells = ["", *cells]
    labels = _trimmed(cells)
    if _labels_follow(labels, below, margin):
        margin += 1
    corner = "".join(labels[margin : margin + 1])
    if "" in labels[margin + 1 :] or (corner and parse_number(corner) is not None):
        return None
    origins = _in_column(below, margin)
    if (
        len(distinct := {*labels[margin + 1 :]}) == 1 and not distinct & origins
    ):  # pandas names the values
        return None
    positions = [
        at
        for at in range(margin + 1, len(labels))
        if plain_id(labels[at]) in origins
        or not (_is_sum(labels[at]) or _holds_words(labels[at], below, at))
    ]
    destinations = {plain_id(labels[at]) for at in positions}
    is_square = len(origins & destinations) >= max(2, min(len(origins), len(destinations)) / 2)
    # Numbers below an empty corner and words beside it are a table with pandas' row numbers.
    is_alike = not corner and ("".join(destinations).isdigit() or not "".join(origins).isdigit())
    fits = len(positions) > 1 and origins and (is_square or is_alike or origins <= destinations)
    # The rows' name is beside them, or on a line of its own as pandas has it, or in the corner.
    beside = "".join(below[0][:margin]) if len(_in_column(below, margin - 1)) == 1 else ""
    axis = beside or ("".join(below[0]) if len(_trimmed(below[0])) == margin + 1 else corner)
    return _Header(line, labels, margin, positions, axis) if fits else None


def _labels_follow(labels: list[str], below: list[list[str]], margin: int) -> bool:
    """Return whether the origins' ids are in the column after `margin`, and not in that one.

    The column at `margin` then holds an axis label, names or row numbers.
    """
    first, second = _in_column(below, margin), _in_column(below, margin + 1)
    heading, heads = (
        "".join(labels[margin + 1 : margin + 2]),
        set(map(plain_id, labels[margin + 2 :])),
    )
    if heading and (parse_number(heading) is not None or plain_id(heading) in first):
        return False
    return len(second & heads) >= max(2, len(second) / 2, len(first & heads))


def _in_column(rows: list[list[str]], at: int) -> set[str]:
    cells = (row[at] for row in rows if 0 <= at < len(row))
    return {plain_id(cell) for cell in cells if cell and not _is_sum(cell)}


def _is_sum(label: str) -> bool:
    return is_total(label) or label == "All"  # as pandas heads its margins


def _holds_words(label: str, rows: list[list[str]], at: int) -> bool:
    """Return whether the column `at` holds names or remarks, with no number in it or its label."""
    cells = [row[at] for row in rows if len(row) > at and row[at] not in ("", "-")]
    numbers = (parse_number(cell, mark) is not None for cell in (label, *cells) for mark in ".,")
    return bool(cells) and not any(numbers)


def _pairs(
    sheet: Sheet, header: _Header, rows: Grid, schema: Schema, options: ReadOptions
) -> Table:
    def error(line: int, problem: str) -> InputError:
        return InputError(f"{sheet.source([line]).at(0)}: {problem}")

    labels, margin, wanted = header.labels, header.margin, header.destinations
    if len({plain_id(labels[at]) for at in wanted}) < len(wanted):
        raise error(header.line, "a destination heads two columns")
    unused = [labels[at] for at in sorted(set(range(margin + 1, len(labels))) - set(wanted))]
    columns: dict[str, list[str]] = {name: [] for name in schema.required}
    origins, destinations, vehicles = columns.values()
    lines, seen = list[int](), set[str]()
    for line, row in rows:
        if _trimmed(row) == labels:
            continue
        origin = "".join(row[margin : margin + 1])
        if _is_sum(total := origin or "".join(row[:margin])):
            unused.append(total)
            continue
        if _trimmed(row) == [*[""] * margin, header.axis]:
            continue
        if len(row) <= wanted[-1] or any(row[len(labels) :]):
            values = count(len(_trimmed(row[margin + 1 :])), "value")
            raise error(line, f"there are {values} for {count(len(wanted), 'destination')}")
        if not origin:
            raise error(line, "the origin is blank")
        if plain_id(origin) in seen:
            raise error(line, f"an earlier row has the origin {shown(origin)}")
        seen.add(plain_id(origin))
        filled = [at for at in wanted if row[at] not in _NO_TRIPS]
        origins += [origin] * len(filled)
        destinations += [labels[at] for at in filled]
        vehicles += [row[at] for at in filled]
        lines += [line] * len(filled)
    file, unused = file_name(sheet.name), list(dict.fromkeys(unused))
    read = f"read {file} as a square table whose rows are"
    without = f", without {listed(unused)}" if unused else ""
    note = Note("square_table", f"{read} origins{without}", file=file, without=unused)
    if _OF_DESTINATIONS.match(re.split(r"\s*[\\/]", folded(header.axis))[0]):  # rows\columns
        columns |= {"origin": destinations, "destination": origins}
        text = f"{read} destinations, since they are headed {shown(header.axis)}{without}"
        note = warning("transposed_table", text, file=file, without=unused, heading=header.axis)
    notes = [*sheet.notes, note]
    table = Table(columns, schema, sheet.source(lines), notes, options.decimal, sheet.delimiter)
    return sheet.vetted(table)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]
