"""Named columns of text cells, from any tabular source, read as ids and numbers."""

import re
import unicodedata
from decimal import Decimal
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from fastroute.base.columns import ids, positions
from fastroute.base.errors import InputError, Source, count, examples
from fastroute.base.notes import Note, note_or_warning, warning
from fastroute.native.arrays import Array, Floats
from fastroute.readers.keywords import DECIMAL_MARKS
from fastroute.readers.tables import numbers, units
from fastroute.readers.tables.schema import Schema, listed
from fastroute.readers.tables.text import folded, shown
from fastroute.readers.tables.units import Unit

LONGEST_ID = 1000
_PLAIN_NUMBERS = re.compile(r"(?:(?:0|[1-9][0-9]{0,17})\x00)*+")  # checks the usual column at once
_WHOLE_AS_FLOAT = re.compile(r"(-?\d+)[.,](?:0{1,2}|0{4,})")
_SCIENTIFIC = re.compile(r"[0-9](?:[.,]([0-9]{1,30}))?[Ee]\+([0-9]{1,2})")
_SHORTENED_ID = re.compile(r"\d(?:[.,]\d+)?[Ee]\+\d+|9\d{15}\.0")
_LETTER = re.compile("[a-df-zA-DF-Z]")  # but for the e of an exponent
_GUARD = re.compile(r"^'(?='*\s*[=+\-@])")
_TRUTH = dict.fromkeys(("1", "true", "t", "yes", "y"), True)
_TRUTH |= dict.fromkeys(("0", "false", "f", "no", "n"), False)


class Table:
    """Cells without surrounding spaces, by column. `notes` collects what was assumed.

    The cells show which decimal mark they use. If none does, `decimal` is the user's choice, and
    `delimiter` tells how far to doubt that 1.234 has a decimal point.
    """

    def __init__(
        self,
        columns: dict[str, list[str]],
        schema: Schema,
        source: Source,
        notes: list[Note],
        decimal: str | None = None,
        delimiter: str = ",",
    ) -> None:
        self.columns, self.schema, self.source, self.notes = columns, schema, source, notes
        self.size = len(source.lines)
        self.headings: dict[str, str] = {}  # as the input spells them
        self.all_headings: list[str] = []  # the unknown ones too
        self.mapped: set[str] = set()  # the columns whose heading the user chose
        self.computed: dict[str, Array] = {}  # columns that are no text, or were worked out
        self.exact: set[str] = set()  # the columns that the input holds as numbers
        self.bulk: set[str] = set()  # those that are only in `computed`, and have no blank
        self.units: dict[str, Unit] = {}  # of the columns that state one
        self._factors: dict[str, Floats] = {}  # that bring each cell to its column's unit
        self._needless: set[str] = set()
        self._own_marks: dict[str, str] = {}  # of columns with units, which a spreadsheet leaves be
        self._decimal, self._delimiter = decimal, delimiter
        self._whole: Table | None = None  # the table that these rows were taken from

    def keep(self, wanted: Array) -> "Table":
        """Return a table of the rows where the mask `wanted` is true."""
        return self.take(np.flatnonzero(wanted))

    def take(self, rows: Array) -> "Table":
        """Return a table of the rows at these positions, keeping the decimal mark and notes."""
        columns, chosen = dict(self.columns), rows.tolist()
        if not np.array_equal(rows, np.arange(self.size)):
            columns = {name: [cells[row] for row in chosen] for name, cells in columns.items()}
        table = Table(columns, self.schema, self.source.keep(rows), self.notes)
        table.computed = {name: values[rows] for name, values in self.computed.items()}
        table.headings, table.mapped, table._whole = self.headings, self.mapped, self
        table.all_headings, table._needless = self.all_headings, self._needless
        table._factors = {name: values[rows] for name, values in self._factors.items()}
        table.units, table._own_marks, table.bulk = self.units, self._own_marks, self.bulk
        return table

    def hold(self, parsed: dict[str, Array]) -> None:
        """Take columns that were parsed in bulk: int64 for ids, and floats for numbers."""
        self.computed |= parsed
        self.bulk |= parsed.keys()

    @property
    def file(self) -> str:
        return file_name(self.source.name)

    def has(self, name: str) -> bool:
        """Return whether any row has a value in this column."""
        cells = set(self.columns.get(name, ()))
        return name in self.bulk or not all(map(numbers.is_missing, cells))

    def called(self, name: str) -> str:
        """Return the column's heading as the input spells it, or `name` if it has none."""
        return self.headings.get(name, name)

    def first(self, *names: str) -> Floats:
        """Return for each row the number in the first of these columns that has one, or NaN.

        Columns that the user chose with --column are tried first.
        """
        values = np.full(self.size, np.nan)
        for name in sorted(names, key=lambda name: name not in self.mapped):
            if name in self.columns:
                if not np.isnan(values).any():
                    self.pass_over(name)
                values = np.where(np.isnan(values), self.numbers(name), values)
        return values

    def pass_over(self, *names: str) -> None:
        """Remember that others made these columns needless, for the note of `passed_over`."""
        self._needless.update(filter(self.has, names))

    def passed_over(self) -> list[Note]:
        """Return a note on the columns that others made needless, if there are any."""
        if not (unused := [self.called(name) for name in self.columns if name in self._needless]):
            return []
        text = f"did not need {listed(unused)} in {self.file}, given its other columns"
        return [Note("needless_columns", text, file=self.file, columns=unused)]

    def texts(self, name: str) -> list[str]:
        return self.columns.get(name) or [""] * self.size

    def ids(self, name: str) -> Array:
        """Return the column as ids; raise InputError if one is blank, too long or rounded."""
        if name in self.bulk:
            return self.computed[name]
        cells = self.texts(name)
        joined = "\0".join([*cells, ""])
        if _PLAIN_NUMBERS.fullmatch(joined) and joined.count("\0") == self.size:
            return np.fromiter(map(int, cells), np.int64, self.size)
        distinct = {cell: self._id(cell, name) for cell in dict.fromkeys(cells)}
        position = {cell: row for row, cell in enumerate(distinct)}
        rows = np.fromiter(map(position.__getitem__, cells), np.int64, self.size)
        return ids(distinct.values())[rows]

    def numbers(self, name: str) -> Floats:
        """Return the column as floats, with NaN where it is blank or absent."""
        if name in self.computed:
            return self.computed[name].copy()
        if name not in self.columns:
            return np.full(self.size, np.nan)
        cells = self.columns[name]
        has_points = cells and (self._own_marks.get(name) or self._mark) == "."
        if not has_points or (values := numbers.plain_numbers(cells)) is None:
            value = {cell: self._number(cell, name) for cell in dict.fromkeys(cells)}
            values = np.fromiter(map(value.__getitem__, cells), np.float64, self.size)
        return values * self._factors[name] if name in self._factors else values

    def convert(self, name: str, wanted: Unit | None) -> None:
        """Make `numbers` give the column in the `wanted` unit, if the column states its own.

        If `wanted` is None, leave the values as they are, and warn if they are times or their
        unit's size is not 1.
        """
        if not ((column_unit := self.units.get(name)) and self.has(name)):
            return
        column = f"{self.called(name)} in {self.file}"
        facts = {"file": self.file, "column": self.called(name), "unit": column_unit.name}
        if wanted and wanted.size != column_unit.size:
            self.notes.append(
                Note(
                    "converted_unit",
                    f"converted {column} from {column_unit.name} to {wanted.name}",
                    **facts,
                    to=wanted.name,
                )
            )
            self.scale(name, column_unit.size / wanted.size)
            self.units[name] = wanted
        elif not wanted and units.kind_of(name) == "time":
            fix = "--time-unit gives the network's unit, to convert it to"
            self.notes.append(
                warning("unconverted_unit", f"took {column} as it is; {fix}", **facts)
            )
        elif not wanted and column_unit.size != 1:
            fix = "a heading such as `capacity (veh/h)` gives the network's own"
            self.notes.append(
                warning(
                    "unconverted_unit",
                    f"took {column} to be for the model's period; {fix}",
                    **facts,
                )
            )

    def align(self, *names: str) -> Unit | None:
        """Convert these columns to the unit of the first that states one, which is returned."""
        ranked = sorted(names, key=lambda name: name not in self.mapped)
        first = next((self.units[n] for n in ranked if n in self.units and self.has(n)), None)
        for name in names if first else ():
            self.convert(name, first)
        return first

    def read_units(self, name: str) -> None:
        """Take the column's unit from its heading, or from its cells, which then lose theirs."""
        heading, kind = self.called(name), units.kind_of(name)
        unit, inside = units.heading_unit(heading, kind), units.BRACKET.search(heading)
        facts = {"file": self.file, "column": heading}
        if (factor := units.heading_factor(heading)) != 1:
            text = f"multiplied {heading} in {self.file} by {factor:,.0f}"
            self.notes.append(Note("scaled_column", text, **facts, factor=factor))
            self.scale(name, factor)
        elif inside and not unit and self.has(name) and _needs_unit(heading, kind):
            problem = f"{shown(inside[1])} is no known unit of {kind}"
            text = f"took {heading} in {self.file} as it is; {problem}"
            self.notes.append(warning("unknown_unit", text, **facts, unit=inside[1]))
        if kind and name not in self.exact and _LETTER.search("".join(self.columns.get(name, ()))):
            unit = self._split_units(name, kind, unit)
        if unit:
            self.units[name] = unit
            self.convert(name, units.usual(unit, kind))

    def _split_units(self, name: str, kind: str, unit: Unit | None) -> Unit | None:
        cells = self.columns[name]
        parts = {cell: units.split_unit(cell, kind) for cell in dict.fromkeys(cells)}
        if not (first := next((cell_unit for _, cell_unit in parts.values() if cell_unit), None)):
            return unit
        for cell, (_, cell_unit) in parts.items():
            if not (cell_unit or unit) and re.search("[1-9]", cell):
                raise self.error(cell, name, f"other rows have a unit, such as {first.name}")
        unit = unit or first
        self.columns[name] = [parts[cell][0] for cell in cells]
        if mark := numbers.decimal_mark(self.columns[name]):
            self._own_marks[name] = mark
        self.scale(name, np.array([(parts[cell][1] or unit).size for cell in cells]) / unit.size)
        return unit

    def scale(self, name: str, factor: Floats | float) -> None:
        if name in self.computed:
            self.computed[name] = self.computed[name] * factor
        else:
            self._factors[name] = self._factors.get(name, np.ones(self.size)) * factor

    def filled(self, name: str, default: float | None = None) -> Floats:
        """Return the column as floats, with `default` in its blanks, which a note counts.

        Without a default, a blank raises InputError.
        """
        values = self.numbers(name)
        blank = np.isnan(values)
        if default is None:
            self.refuse(blank, f"{name} is {'blank' if name in self.columns else 'missing'}")
        elif name in self.columns or name in self.computed:
            self.note_filled(blank, self.called(name), default)
        values[blank] = default or 0.0
        return values

    def optional(self, name: str, default: float) -> Floats:
        """Return the column as `filled` does, but add no note if it is blank throughout."""
        if np.isnan(self.numbers(name)).all():
            return np.full(self.size, default)
        return self.filled(name, default)

    def assumed(self, name: str, usual: Floats) -> Floats:
        """Return the column as floats, with what is `usual` for each road's class in its blanks.

        A note counts the blanks. Raise InputError if a value is negative or infinite.
        """
        values = self.numbers(name)
        self.refuse((values < 0) | np.isinf(values), f"{name} must be finite and not negative")
        blank, took = np.isnan(values), f"took the road class's {name} for"
        self.note("road_class_default", blank, took, "link", column=name)
        return np.where(blank, usual, values)

    def flags(self, name: str, *, default: bool, quiet: bool = False) -> Array:
        """Return the column as booleans, with `default` in its blanks.

        A note counts the blanks unless `quiet`.
        """
        cells = self.texts(name)
        truth = {cell: _TRUTH.get(plain_id(folded(cell))) for cell in dict.fromkeys(cells)}
        for cell, value in truth.items():
            if value is None and not numbers.is_missing(cell):
                raise self.error(cell, name, "it must be true or false")
        if name in self.columns and not quiet:
            blank = np.array([truth[cell] is None for cell in cells], bool)
            self.note_filled(blank, name, default)
        return np.array([default if truth[cell] is None else truth[cell] for cell in cells], bool)

    def refuse(self, bad: Array, problem: str) -> None:
        if (rows := np.flatnonzero(bad)).size:
            more = len(set(self.source.lines[rows].tolist())) - 1
            others = f" ({more:,} more like it)" if more else ""
            raise InputError(f"{self.source.at(rows[0])}: {problem}{others}")

    def note(
        self,
        kind: str,
        where: Array,
        before: str,
        noun: str,
        after: str = "",
        *,
        warns: bool = False,
        **fields: Any,
    ) -> None:
        """Add a note that counts the rows `where` something was done, if there are any.

        It reads "`before` 2 `noun`s `after` (file, lines 3, 4)". Besides these `fields` it has
        `count`, `file`, and the first few `lines`.
        """
        if (rows := np.flatnonzero(where)).size:
            lines = list(dict.fromkeys(self.source.lines[rows].tolist()))  # both ways share one
            unit = getattr(self.source, "unit", "line") + ("s" if len(lines) > 1 else "")
            what = f"{before} {count(rows.size, noun)} {after}".strip()
            text = f"{what} ({self.file}, {unit} {examples(lines)})"
            fields |= {"count": rows.size, "file": self.file, "lines": lines[:3]}
            self.notes.append(note_or_warning(kind, text, warns=warns, **fields))

    def note_filled(self, blank: Array, heading: str, value: float | bool) -> None:
        """Note that the `blank` cells under this heading took a default value."""
        word = str(value).lower() if isinstance(value, bool) else f"{value:g}"
        took = f"took {word} for a blank {heading} in"
        self.note("filled_blanks", blank, took, "row", column=heading, value=value)

    def note_closed(
        self, where: Array, reason: str, why: str, noun: str = "link", **fields: Any
    ) -> None:
        """Note that these rows were closed. `reason` is for programs, and `why` for people."""
        self.note(f"closed_{noun}s", where, "closed", noun, why, reason=reason, **fields)

    def note_ignored(self, heading: str, why: str, **fields: Any) -> None:
        """Warn that a column which may matter was not read."""
        text = f"ignored the column {shown(heading)} in {self.file}; {why}"
        self.notes.append(warning("ignored_column", text, file=self.file, column=heading, **fields))

    @cached_property
    def _mark(self) -> str:
        if self._whole:
            return self._whole._mark
        apart = {*self.exact, *self._own_marks}
        names = [name for name in self.schema.numbers if name in self.columns and name not in apart]
        columns = [self.columns[name] for name in names]
        if mark := numbers.decimal_mark(chain(*columns)) or DECIMAL_MARKS.get(self._decimal or ""):
            return mark
        doubtful = set(filter(numbers.is_ambiguous, set(chain(*columns))))
        unusual = {cell for cell in doubtful if self._delimiter == ";" or "," in folded(cell)}
        if suspects := unusual or (doubtful if self._delimiter != "," else ()):
            name, cell = next((n, c) for n in names for c in self.columns[n] if c in suspects)
            why = "the mark may be decimal or group thousands; pass --decimal point or comma"
            if unusual:
                raise self.error(cell, name, why)
            text = f"took a decimal point: {self.error(cell, name, why)}"
            line = self.source.lines[self.columns[name].index(cell)]
            facts = {"file": self.file, "line": line, "column": self.called(name), "cell": cell}
            self.notes.append(Note("guessed_decimal_mark", text, **facts))
        return "."

    def _number(self, cell: str, name: str) -> float:
        decimal = self._own_marks.get(name) or self._mark
        value = numbers.parse_number(cell, decimal)
        if value is None:
            mark = "point" if decimal == "." else "comma"
            other = numbers.parse_number(cell, "," if decimal == "." else ".") is not None
            hint = f" with a decimal {mark}" if other else ""
            raise self.error(cell, name, f"it must be a number{hint}")
        if value != value and not (numbers.is_blank(cell) or name in self.schema.nan_is_blank):
            raise self.error(cell, name, "it must be a finite number")
        return value

    def _id(self, cell: str, name: str) -> str:
        if not cell:
            self.refuse(np.array([not cell for cell in self.texts(name)]), f"{name} is blank")
        if len(cell) > LONGEST_ID:
            raise self.error(cell, name, f"an id has at most {LONGEST_ID:,} characters")
        if _SHORTENED_ID.fullmatch(cell) and not _is_exact(cell):
            raise self.error(cell, name, "the id has lost digits; store the column as text")
        return plain_id(cell)

    def error(self, cell: str, name: str, why: str) -> InputError:
        place = self.source.at(self.columns[name].index(cell))
        return InputError(f"{place}: {self.called(name)} is {shown(cell)}; {why}")


def _needs_unit(heading: str, kind: str) -> bool:
    """Return whether a heading's brackets that name no unit of this `kind` deserve a warning."""
    if kind == "flow":
        return units.is_relative(heading)
    return bool(kind) and not units.says_clock(heading)


def plain_id(cell: str) -> str:
    """Return an id in its standard form, with accents composed (Unicode NFC).

    The 7.0 or 7e+00 that a table of floats makes of an id becomes 7 again.
    """
    if whole := _WHOLE_AS_FLOAT.fullmatch(cell):
        return whole[1]
    if _is_exact(cell):
        return str(int(Decimal(cell.replace(",", "."))))
    return unicodedata.normalize("NFC", cell) if len(cell) <= LONGEST_ID else cell


def unguarded(given: Array, known: Array) -> Array:
    """Return the `given` ids without the apostrophe that guards one that looks like a formula.

    Our own tables write that apostrophe. An id that is among the `known` ones stays as it is.
    """
    if given.dtype != object:
        return given
    cells = zip(given.tolist(), positions(known, given).tolist(), strict=True)
    return ids([_GUARD.sub("", cell) if place < 0 else cell for cell, place in cells])


def _is_exact(cell: str) -> bool:
    """Return whether a cell is a whole number in scientific notation that has kept its digits.

    NumPy writes every digit. R drops the zeros of a round id. Spreadsheets round to 3 or 6 digits.
    """
    if not (parts := _SCIENTIFIC.fullmatch(cell)):
        return False
    decimals, exponent = parts[1] or "", int(parts[2])
    if len(decimals) >= exponent:
        return exponent < 15 and not decimals[exponent:].strip("0")
    return len(decimals) <= 1 and exponent <= 10


def file_name(place: str) -> str:
    return re.split(r"[/\\]", place)[-1]
