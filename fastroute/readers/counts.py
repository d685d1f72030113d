"""Road counts, matched to a game's links, classes and times."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from fastroute.base.checks import number, refuse_unknown, switch
from fastroute.base.errors import InputError, Source, count, examples
from fastroute.base.notes import Note, unmarked, warning
from fastroute.native.arrays import Array, Floats, Ints, offsets, owners, select, sums
from fastroute.readers.count_groups import Counted, counted
from fastroute.readers.count_spans import count_spans
from fastroute.readers.counted_links import counted_links
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.named_links import naming_links
from fastroute.readers.networks.headings import meaning
from fastroute.readers.networks.tntp import read_flows
from fastroute.readers.tables.numbers import is_missing
from fastroute.readers.tables.open import file_format, read_table
from fastroute.readers.tables.schema import DIRECTION, TELLING, TIME, Schema, listed
from fastroute.readers.tables.table import Table, plain_id
from fastroute.readers.tables.text import as_path, folded

if TYPE_CHECKING:
    from fastroute.problem.game import Game

_NUMBERS = ("count", "weight", "start", "end", "duration")
COUNTS = naming_links(
    Schema(
        required=("count",),
        numbers=_NUMBERS,
        others=("group", "class", "name", "measurement_type", "upper_bound_flag"),
        aliases={"upper_bound_flag1": "upper_bound_flag"},  # DTALite numbers its periods
        guesses=meaning(
            count="counts counted observed obs_volume volume vehicles flow count1",
            group="screenline group_id group_name",
            class_="vehicle_class vehicle_type mode",
            name="station_name station station_id site_name site site_id location measurement_id",
            start="start_time",
            end="end_time",
        ),
        nan_is_blank=_NUMBERS,
        suggest=False,
        any_unit=True,
        matters={
            "^(weight|wieght|wt)": "weight",
            "group|screen_?line|cordon": "group",
            "^veh\\w*_(class|type)|^(user_class|agent_type|classes)$": "class",
            "^(begin|(from|start)_(time|h\\w*)|time_from)": "start",
            "^((to|end)_(time|h\\w*)|time_to)": "end",
        }
        | TELLING
        | {TIME: "it looks like a time; start and end give a span", DIRECTION: "direction"},
    )
)
_MANY_ZEROS = 0.2  # of all counts
# The kinds of the notes which say that rows were left out.
_LEFT_OUT = {
    *("unmatched_counts", "mirrored_counts", "blank_counts"),
    *("not_link_counts", "upper_bound_counts", "totals_row", "counts_outside", "incomplete_groups"),
}
_EVERYONE = ("", "all", "total", "all vehicles")


class CountKeywords(TypedDict, total=False):
    """How to read counts."""

    column: Any
    hours: float | None
    both_ways: bool
    skip_zeros: bool
    encoding: str | None
    decimal: str | None


@dataclass(frozen=True, eq=False)
class Counts:
    """Road counts that are matched to a game.

    Each count is of the vehicles of some classes that enter some links within a span of time.
    """

    first: Ints  # offsets into `link`
    link: Ints  # positions
    count: Floats
    weight: Floats
    classes: Array  # which it includes, with shape (counts, classes)
    start: Floats
    end: Floats  # infinite without a span
    hours: Floats  # that it covers
    is_screenline: Array  # whether it is of a group of several rows
    is_sum: Array  # whether those rows are counts of their own too
    texts: dict[str, Array]  # name, group and class, as the input has them
    source: Source
    period: float | None  # in hours; if it is not known, `hours` takes it for one
    notes: list[Note]

    @property
    def owner(self) -> Ints:
        """The count that each entry of `link` belongs to."""
        return owners(self.first)

    def take(self, rows: Ints) -> "Counts":
        first, items = select(self.first, rows)
        names = ("count", "weight", "classes", "start", "end", "hours", "is_screenline", "is_sum")
        return replace(
            self,
            first=first,
            link=self.link[items],
            texts={name: column[rows] for name, column in self.texts.items()},
            source=self.source.keep(rows),
            **{name: getattr(self, name)[rows] for name in names},
        )

    @property
    def places(self) -> Ints:
        """A number for each count. Those that differ only in their span share one."""
        number: dict[Any, int] = {}
        links = map(frozenset, np.split(self.link, self.first[1:-1]))
        alone = np.where(self.end < np.inf, -1, np.arange(self.end.size))
        keys = zip(links, map(bytes, self.classes), self.texts["group"], alone, strict=True)
        return np.array([number.setdefault(key, len(number)) for key in keys])

    def totals(self) -> "Counts":
        """Return a count for each of the `places`: the sum over its spans, from first to last."""
        place = self.places
        totals = self.take(np.unique(place, return_index=True)[1])
        np.minimum.at(totals.start, place, self.start)
        np.maximum.at(totals.end, place, self.end)
        weight = sums(place, self.weight) / np.bincount(place)
        vehicles, hours = sums(place, self.count), sums(place, self.hours)
        return replace(totals, count=vehicles, hours=hours, weight=weight)


class CountTable:
    """A table of counts as it was read, before it is matched to a game.

    `mapped` has the (name, heading) pairs of the option `column` that the table used.
    """

    def __init__(self, source: Any, **keywords: Any) -> None:
        refuse_unknown(keywords, CountKeywords.__annotations__, "keyword")
        hours = keywords.pop("hours", None)
        self._hours = None if hours is None else number("hours", hours, positive=True)
        self._both_ways = switch("both_ways", keywords.pop("both_ways", False))
        skip_zeros = switch("skip_zeros", keywords.pop("skip_zeros", False))
        options = ReadOptions(**keywords)
        source = as_path(source)
        self._is_flows = file_format(source) == "tntp"
        if self._is_flows:
            table = read_flows(source, COUNTS, options)
        else:
            table = read_table(source, COUNTS, options, "counts")
        self.mapped = options.trace.mapped
        self._unused = [pair for pair in options.column if pair not in self.mapped]
        if not (table.has("link") or (table.has("from") and table.has("to"))):
            hint = f"found are {listed(table.all_headings)}; --column link=HEADING reads another"
            problem = f"counts need link, or from and to; {hint}" if table.size else "it is empty"
            raise InputError(f"{table.source.name}: {problem}")
        self.table = table = _of_links(table)
        given = table.numbers("count")
        table.refuse((given < 0) | np.isinf(given), "a count must be finite and not negative")
        zero = given == 0
        if skip_zeros:
            table.computed["count"] = np.where(zero, np.nan, given)
        elif not self._is_flows and zero.sum() > max(2, _MANY_ZEROS * np.count_nonzero(given >= 0)):
            fix = "as counted; if 0 means not counted, --skip-zeros leaves them out"
            table.note("zero_counts", zero, "took the 0 in", "row", fix, warns=True)

    def require_mapped(self, but: Collection[str] = ()) -> "CountTable":
        """Raise InputError if the table did not use a pair of `column`, and else return self.

        Pairs for the column names in `but` are exempt.
        """
        for name, heading in self._unused:
            if COUNTS.name(name) not in but:
                headings = listed(self.table.all_headings)
                problem = f"{self.table.file} has no such column; found are {headings}"
                raise InputError(f"column {name}={heading}: {problem}")
        return self

    def of(self, game: "Game") -> Counts:
        table = self.table.take(np.arange(self.table.size))
        table.notes, table.units = list(table.notes), dict(table.units)
        table, start, end, hours, period = count_spans(table, game, self._hours)
        classes, weight = _classes(table, list(game.classes)), table.optional("weight", 1.0)
        table.refuse(~(weight >= 0) | np.isinf(weight), "weight must be finite and not negative")
        texts = {name: _texts(table, name) for name in ("name", "group", "class")}
        keys = list(zip(texts["group"], map(bytes, classes), start, end, strict=True))
        links, mirrored = counted_links(
            table, game.network, table.numbers("count"), self._both_ways, self._is_flows
        )
        if not (found := counted(table, keys, links, mirrored)):
            why = "; ".join(unmarked(note) for note in table.notes if note.kind in _LEFT_OUT)
            raise InputError(f"{table.source.name}: it has no count of this network; {why}")
        row, links_of, value, is_screenline, is_sum, is_part = zip(*found, strict=True)
        rows, factor = np.array(row), np.ones(table.size)
        if (rate := table.units.get("count")) and not np.allclose(factor := rate.size * hours, 1):
            text = f"converted the counts from {rate.name} to their spans"
            table.notes.append(Note("converted_counts", text, unit=rate.name))
        by_row = {"weight": weight, "classes": classes, "hours": hours, "start": start, "end": end}
        texts = {name: column[rows] for name, column in texts.items()}
        texts["group"][np.array(is_part)] = ""
        counts = Counts(
            offsets(list(map(len, links_of))),
            np.array([link for some in links_of for link in some], np.int64),
            np.array(value) * factor[rows],
            is_screenline=np.array(is_screenline),
            is_sum=np.array(is_sum),
            texts=texts,
            source=table.source.keep(rows),
            period=period,
            notes=table.notes,
            **{name: column[rows] for name, column in by_row.items()},
        )
        seen: dict[Any, Counted] = {}
        again = np.zeros(table.size, bool)
        for one in found:
            again[one.row] |= (
                seen.setdefault((frozenset(one.links), keys[one.row][1:]), one) is not one
            )
        why = "of the same links, class and span as an earlier one; each is compared on its own"
        table.note("repeated_counts", again, "read", "count", why, warns=True)
        return counts if game.options.time.step else _over_the_period(counts)


def read_counts(source: Any, game: "Game", **keywords: Any) -> Counts:
    """Return the counts in a path or a table, matched to the game. `Counts` are passed on."""
    if isinstance(source, Counts):
        return source
    return CountTable(source, **keywords).require_mapped().of(game)


def _over_the_period(counts: Counts) -> Counts:
    """Return counts without spans, for steady state. Those of one place add up.

    A sum that covers more or less than the period is scaled to it.
    """
    if not (spanned := int(np.count_nonzero(counts.end < np.inf))):
        return counts
    totals, period = counts.totals(), counts.period or 1.0
    text = f"added up {count(spanned, 'count')} with a span, since steady state has one period"
    totals.notes.append(Note("summed_spans", text, count=spanned))
    covered = totals.hours / period
    if (rows := np.flatnonzero(~np.isclose(covered, 1))).size:
        place = totals.source.at(rows[0])
        text = (
            f"scaled {count(rows.size, 'count')} to the period, since the spans add up to another "
            f"time ({place} covers {covered[rows[0]]:.0%} of it)"
        )
        totals.notes.append(warning("scaled_counts", text, count=rows.size, place=place))
    start, end, hours = (np.full(covered.size, value) for value in (0.0, np.inf, period))
    return replace(totals, count=totals.count / covered, start=start, end=end, hours=hours)


def _of_links(table: Table) -> Table:
    """Return the table without the rows of a measurement.csv that count no link's vehicles."""
    other = np.array([folded(kind) not in ("", "link") for kind in table.texts("measurement_type")])
    why = "whose measurement_type is not link"
    table.note("not_link_counts", other, "left out", "row", why, warns=True)
    bound = table.flags("upper_bound_flag", default=False, quiet=True) & ~other
    table.note("upper_bound_counts", bound, "left out", "upper bound", warns=True)
    return table.keep(~(other | bound))


def _texts(table: Table, name: str) -> Array:
    cells = (" ".join(cell.split()) for cell in table.texts(name))  # spaces of any kind agree
    if name == "name":
        return np.array(list(cells), object)
    first: dict[str, str] = {}  # of the ways in which a name was typed
    names = ("" if is_missing(cell) else plain_id(cell) for cell in cells)
    return np.array([first.setdefault(folded(text).rstrip("."), text) for text in names], object)


def _classes(table: Table, names: list[str]) -> Array:
    """Return which classes each row counts. A cell names one, or several between semicolons."""
    known = {spelt(name): at for spelt in (folded, str) for at, name in enumerate(names)}
    masks = {}
    for cell in dict.fromkeys(table.texts("class")):
        masks[cell] = mask = np.zeros(len(names) or 1, bool)
        for part in [cell] if folded(cell) in known else map(str.strip, re.split("[;,+|]", cell)):
            at = known.get(part, known.get(folded(plain_id(part))))
            if at is None and folded(part) not in _EVERYONE and not is_missing(part):
                has = f"the classes are {examples(names, most=10)}" if names else "there are none"
                fix = "if the column is not about vehicles, --column class= ignores it"
                raise table.error(cell, "class", f"the game has no such class ({has}); {fix}")
            mask[slice(None) if at is None else at] = True
    return np.array([masks[cell] for cell in table.texts("class")]).reshape(-1, len(names) or 1)
