"""Named columns of text cells, from any tabular source, read as ids and numbers."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from fastroute.io.numbers import decimal_mark, is_ambiguous, is_blank, is_missing, parse_number
from fastroute.io.read_options import DECIMAL_MARKS
from fastroute.io.text import shown
from fastroute.model.arrays import Array, Floats
from fastroute.model.columns import ids
from fastroute.model.errors import InputError, Source, count, examples

_WHOLE_AS_FLOAT = re.compile(r"(-?\d+)[.,]0{1,2}")
_SHORTENED_ID = re.compile(r"\d(?:[.,]\d+)?[Ee]\+\d+|9\d{15}\.0")
_TRUTH = dict.fromkeys(("1", "true", "t", "yes", "y"), True)
_TRUTH |= dict.fromkeys(("0", "false", "f", "no", "n"), False)


class Rows(Source):
    """A table in memory. `lines` holds what messages call each row."""

    unit = "row"

    def at(self, row: int) -> str:
        return f"{self.name}, {self.unit} {self.lines[row]}"

    def keep(self, rows: Any) -> Source:
        return type(self)(self.name, self.lines[rows])


class Schema(NamedTuple):
    """The columns that a format knows."""

    required: tuple[str, ...]
    numbers: tuple[str, ...]
    others: tuple[str, ...] = ()
    aliases: Mapping[str, str] = {}
    nan_is_blank: tuple[str, ...] = ()  # columns in which a written NaN is no mistake
    suggest: bool = True  # whether to note unknown columns that look like known ones

    @property
    def known(self) -> set[str]:
        return {*self.required, *self.numbers, *self.others}

    def name(self, heading: object) -> str:
        """The column that a heading stands for, whatever its case and spacing."""
        name = re.sub(r"[\s_-]+", "_", str(heading).lower()).strip("_#'\"")
        return self.aliases.get(name, name)

    def locate(self, headings: Sequence[object], place: str, notes: list[str]) -> dict[str, int]:
        """The position of each known column in a header."""
        names = [self.name(heading) for heading in headings]
        found: dict[str, int] = {}
        for position, name in enumerate(names):
            if name in found:
                both = f"{shown(str(headings[found[name]]))} and {shown(str(headings[position]))}"
                raise InputError(f"{place}: the columns {both} both give {name}")
            if name in self.known:
                found[name] = position
        spare = [name[:80] for name in names[:200] if name not in found]
        for name in self.required:
            if name not in found:
                close = get_close_matches(name, spare, n=1)
                hint = f" (is it {shown(close[0])}?)" if close else ""
                needed = ", ".join(self.required)
                raise InputError(f"{place}: there is no column {name!r}{hint}; needed are {needed}")
        for name in sorted(self.known - found.keys()) if self.suggest else ():
            for close_name in get_close_matches(name, spare, n=1, cutoff=0.8):
                notes.append(f"{place}: ignored the column {close_name!r}; did you mean {name!r}?")
        return found


class Table:
    """Cells without surrounding spaces, by column. `notes` collects what was assumed.

    `decimal` is the user's option. `point_is_usual` says that 1.234 needs no second thought unless
    another cell shows a decimal comma.
    """

    def __init__(
        self,
        columns: dict[str, list[str]],
        schema: Schema,
        source: Source,
        notes: list[str],
        decimal: str | None = None,
        point_is_usual: bool = True,
    ) -> None:
        self.columns, self.schema, self.source, self.notes = columns, schema, source, notes
        self.size = len(next(iter(columns.values())))
        self.headings: dict[str, str] = {}  # as the input spells them
        self.computed: dict[str, Floats] = {}  # columns that a reader worked out from the others
        self._decimal, self._point_is_usual = decimal, point_is_usual

    def keep(self, wanted: Array) -> "Table":
        """The rows where `wanted` holds, with the same decimal mark and notes."""
        rows = np.flatnonzero(wanted)
        columns, chosen = dict(self.columns), rows.tolist()
        if rows.size < self.size:
            columns = {name: [cells[row] for row in chosen] for name, cells in columns.items()}
        table = Table(columns, self.schema, self.source.keep(rows), self.notes)
        table.computed = {name: values[rows] for name, values in self.computed.items()}
        table._mark = self._mark
        return table

    def texts(self, name: str) -> list[str]:
        return self.columns.get(name) or [""] * self.size

    def ids(self, name: str) -> Array:
        """The column as ids, none of them blank."""
        cells = self.texts(name)
        distinct = {cell: self._id(cell, name) for cell in dict.fromkeys(cells)}
        position = {cell: row for row, cell in enumerate(distinct)}
        rows = np.fromiter(map(position.__getitem__, cells), np.int64, self.size)
        return ids(distinct.values())[rows]

    def numbers(self, name: str) -> Floats:
        """The column as floats, with NaN where it is blank or absent."""
        if name in self.computed:
            return self.computed[name].copy()
        if name not in self.columns:
            return np.full(self.size, np.nan)
        cells = self.columns[name]
        value = {cell: self._number(cell, name) for cell in dict.fromkeys(cells)}
        return np.fromiter(map(value.__getitem__, cells), np.float64, self.size)

    def filled(self, name: str, default: float | None = None) -> Floats:
        """The column as floats. Blanks are an error, or take the `default` and are counted."""
        values = self.numbers(name)
        blank = np.isnan(values)
        if default is None:
            self.refuse(blank, f"{name} is {'blank' if name in self.columns else 'missing'}")
        elif name in self.columns:
            self.note(blank, f"took {default:g} for a blank {name} in", "row")
        return np.where(blank, default or 0.0, values)

    def assumed(self, name: str, usual: Floats) -> Floats:
        """The column, not negative, with what is `usual` for the road's class in its blanks."""
        values = self.numbers(name)
        self.refuse((values < 0) | np.isinf(values), f"{name} must be finite and not negative")
        self.note(blank := np.isnan(values), f"took the road class's {name} for", "link")
        return np.where(blank, usual, values)

    def flags(self, name: str, *, default: bool, quiet: bool = False) -> Array:
        """The column as booleans. Blanks take the `default`, and are counted unless `quiet`."""
        cells = self.texts(name)
        truth = {cell: _TRUTH.get(plain_id(cell).lower()) for cell in dict.fromkeys(cells)}
        for cell, value in truth.items():
            if value is None and not is_missing(cell):
                raise self._error(cell, name, "it must be true or false")
        if name in self.columns and not quiet:
            blank = np.array([truth[cell] is None for cell in cells], bool)
            self.note(blank, f"took {str(default).lower()} for a blank {name} in", "row")
        return np.array([default if truth[cell] is None else truth[cell] for cell in cells], bool)

    def refuse(self, bad: Array, problem: str) -> None:
        if (rows := np.flatnonzero(bad)).size:
            others = f" ({rows.size - 1:,} more like it)" if rows.size > 1 else ""
            raise InputError(f"{self.source.at(rows[0])}: {problem}{others}")

    def note(self, where: Array, before: str, noun: str, after: str = "") -> None:
        """Count the rows that something was done to, and name the first few."""
        if (rows := np.flatnonzero(where)).size:
            first = self.source.lines[rows[:3]].tolist()
            unit = getattr(self.source, "unit", "line") + ("s" if rows.size > 1 else "")
            file = re.split(r"[/\\]", self.source.name)[-1]
            what = f"{before} {count(rows.size, noun)} {after}".strip()
            self.notes.append(f"{what} ({file}, {unit} {examples(first, rows.size)})")

    @cached_property
    def _mark(self) -> str:
        if self._decimal:
            return DECIMAL_MARKS[self._decimal]
        numeric = {n: self.columns[n] for n in self.schema.numbers if n in self.columns}
        if self._point_is_usual and not any("," in "".join(cells) for cells in numeric.values()):
            return "."
        if mark := decimal_mark(set(chain(*numeric.values()))):
            return mark
        for name, cells in numeric.items():
            for cell in filter(is_ambiguous, cells):
                why = "the mark may be decimal or group thousands; pass --decimal point or comma"
                raise self._error(cell, name, why)
        return "."

    def _number(self, cell: str, name: str) -> float:
        value = parse_number(cell, self._mark)
        if value is None:
            mark = "point" if self._mark == "." else "comma"
            other = parse_number(cell, "," if self._mark == "." else ".") is not None
            raise self._error(cell, name, "it must be a number" + f" with a decimal {mark}" * other)
        if value != value and not (is_blank(cell) or name in self.schema.nan_is_blank):
            raise self._error(cell, name, "it must be a finite number")
        return value

    def _id(self, cell: str, name: str) -> str:
        if not cell:
            self.refuse(np.array([not cell for cell in self.texts(name)]), f"{name} is blank")
        if _SHORTENED_ID.fullmatch(cell):
            raise self._error(cell, name, "the id has lost digits; store the column as text")
        return plain_id(cell)

    def _error(self, cell: str, name: str, why: str) -> InputError:
        place = self.source.at(self.columns[name].index(cell))
        return InputError(f"{place}: {name} is {shown(cell)}; {why}")


def plain_id(cell: str) -> str:
    """7 for the 7.0 that a table with blanks makes of it."""
    whole = _WHOLE_AS_FLOAT.fullmatch(cell)
    return whole[1] if whole else cell
