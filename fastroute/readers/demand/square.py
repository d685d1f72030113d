"""Square tables of trips: a row an origin, and a column a destination."""

from contextlib import suppress
from itertools import chain, islice

from fastroute.model.errors import InputError, count
from fastroute.readers.options import ReadOptions
from fastroute.readers.tables.delimited import is_comment
from fastroute.readers.tables.numbers import parse_number
from fastroute.readers.tables.schema import Schema
from fastroute.readers.tables.sheet import TITLE_LINES, Grid, Sheet
from fastroute.readers.tables.table import Table, file_name, plain_id
from fastroute.readers.tables.text import folded, shown

_PREVIEW = 4 * TITLE_LINES  # rows whose labels show whether a line above them is the header
_TOTALS = {"total", "totals", "sum", "all", "grand total", "row total", "column total"}
_NO_TRIPS = {"", "-", "0", "0.0", "0,0", "0.00", "0,00"}


def square_table(sheet: Sheet, schema: Schema, options: ReadOptions) -> Table | None:
    """The cells with trips as a table with a row a pair, or None if the sheet is not square."""
    for grid in sheet.grids():
        rows = (
            (line, [cell.strip() for cell in row])
            for line, row in grid
            if "".join(row).strip() and not is_comment(row)
        )
        top = []
        with suppress(InputError):  # quotes do not fit the wrong delimiter
            top = list(islice(rows, _PREVIEW))
        for at, (line, header) in enumerate(top[:TITLE_LINES]):
            if found := _columns(header, [row for _, row in top[at + 1 :]]):
                body = chain(top[at + 1 :], rows)
                return _pairs(sheet, line, *found, body, schema, options)
    return None


def _columns(header: list[str], below: list[list[str]]) -> tuple[int, list[str]] | None:
    """If this is the header: the position of the origins, and the destinations after it."""
    if not below:
        return None
    margin = min(next(at for at, cell in enumerate(row) if cell) for row in below)
    if len(_trimmed(below[0])) == len(header) + 1 and header[0]:  # R leaves the corner out
        header = ["", *header]
    corner, *labels = _trimmed(header)[margin:] or [""]
    destinations = [plain_id(label) for label in labels if folded(label) not in _TOTALS]
    origins = {plain_id(row[margin]) for row in below if len(row) > margin}
    if len(destinations) < 2 or "" in destinations or (corner and parse_number(corner) is not None):
        return None
    if any(len(row) > margin and not row[margin] for row in below[:1]):
        return None
    shared = len(origins.intersection(destinations))
    # Numbers below an empty corner and words beside it are a table with pandas' row numbers.
    is_alike = not corner and ("".join(destinations).isdigit() or not "".join(origins).isdigit())
    is_square = shared >= max(2, min(len(origins), len(destinations)) / 2)
    return (margin, labels) if is_alike or is_square or origins <= {*destinations} else None


def _pairs(
    sheet: Sheet,
    first: int,
    margin: int,
    labels: list[str],
    rows: Grid,
    schema: Schema,
    options: ReadOptions,
) -> Table:
    columns: dict[str, list[str]] = {name: [] for name in schema.required}
    origins, destinations, vehicles = columns.values()
    lines: list[int] = []
    seen, totals = set(), sum(folded(label) in _TOTALS for label in labels)

    def error(line: int, problem: str) -> InputError:
        return InputError(f"{sheet.source([line]).at(0)}: {problem}")

    if len(set(map(plain_id, labels))) < len(labels):
        raise error(first, "a destination heads two columns")
    wanted = [folded(label) not in _TOTALS for label in labels]
    for line, row in rows:
        origin, *cells = row[margin:] or [""]
        if (
            _trimmed(cells) == labels
            and (not origin or parse_number(origin) is None)
            and origin not in labels
        ):
            continue  # the header again
        if folded(origin) in _TOTALS:
            totals += 1
            continue
        if len(cells) < len(labels) or any(cells[len(labels) :]):
            raise error(
                line,
                f"there are {count(len(_trimmed(cells)), 'value')} for "
                f"{count(len(labels), 'destination')}",
            )
        if not origin or plain_id(origin) in seen:
            raise error(
                line,
                f"an earlier row has the origin {shown(origin)}"
                if origin
                else "the origin is blank",
            )
        seen.add(plain_id(origin))
        filled = [at for at, cell in enumerate(cells) if cell not in _NO_TRIPS and wanted[at]]
        origins += [origin] * len(filled)
        destinations += [labels[at] for at in filled]
        vehicles += [cells[at] for at in filled]
        lines += [line] * len(filled)
    note = f"read {file_name(sheet.name)} as a square table whose rows are origins"
    notes = [*sheet.notes, note + ", without its totals" * bool(totals)]
    return Table(columns, schema, sheet.source(lines), notes, options.decimal, sheet.delimiter)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]
