"""Changes to links, and links that are closed for good."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fastroute.base.columns import ids, positions, refuse
from fastroute.base.errors import InputError, count, examples
from fastroute.base.notes import Note, unmarked, warning
from fastroute.model.changes import CHANGE_COLUMNS, CHANGEABLE, Changes
from fastroute.model.network import Network
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks.network_input import NetworkInput
from fastroute.readers.scenario import check_keys
from fastroute.readers.tables.numbers import is_missing
from fastroute.readers.tables.open import read_table
from fastroute.readers.tables.schema import COST, TELLING, TIME, Schema
from fastroute.readers.tables.sheet import ColumnSheet
from fastroute.readers.tables.table import Rows, Table, file_name, numbered, unguarded
from fastroute.readers.tables.units import BRACKET, is_relative
from fastroute.readers.timing import Timing, has_clock_times

_VALUES = tuple(name for name in CHANGEABLE if name != "closed")
_NUMBERS = (*_VALUES, "start", "end", "duration")
_KEYS = (*CHANGE_COLUMNS, "duration")
_CHANGES = Schema(
    required=("link",),
    numbers=_NUMBERS,
    others=("closed",),
    aliases={"link_id": "link", "free_flow_time": "free_time"},
    guesses={"id": "link", "start_time": "start", "end_time": "end"},
    nan_is_blank=_NUMBERS,
    any_unit=True,
    matters={
        "^(lanes|(free_)?speed|length|b|power|alpha|beta|background|uses|allowed_uses?)$": (
            "only closed, capacity, free_time, toll and limit can change"
        ),
        "^(begin|from)_?(time|h|hour|min)$": "start",
        "^(until$|to_?(time|h|hour|min)$)": "end",
    }
    | TELLING
    | {TIME: "free_time", COST: "toll"},
)


def read_changes(
    source: Any, parsed: NetworkInput, timing: Timing, options: ReadOptions, notes: list[Note]
) -> Changes | None:
    """Return the changes in `source` to links that are open, or None if there are none.

    A change to a link that is closed for good is dropped with a note. One that would open such a
    link raises InputError.
    """
    changes = source
    if not isinstance(source, Changes):
        changes = _from_table(source, parsed.network, timing, options, notes)
    closed = np.array([str(link) in parsed.closed for link in changes.link.tolist()], bool)
    why = "the link is closed in the network or by closed_links, so no change can open it"
    refuse(closed & (changes.closed == 0), changes.link, "link", changes.source, why)
    if closed.any():
        links, file = changes.link[closed].tolist(), file_name(changes.source.name)
        dropped = f"dropped {count(len(links), 'change')} in {file}"
        text = f"{dropped} to a link that is closed anyway ({examples(links)})"
        notes.append(
            Note("changes_to_closed_links", text, count=len(links), file=file, links=links[:3])
        )
    _note_other_ways(changes.link, "the changes name", parsed, notes)
    if closed.all():
        return None
    changes = copy.copy(changes)
    changes.source = numbered(changes.source, closed.size)
    return changes.take(np.flatnonzero(~closed))


def close_links(parsed: NetworkInput, links: Any, notes: list[Note]) -> NetworkInput:
    """Return the network without these links, as if its file had closed them."""
    if not (names := open_links_among(links, parsed, notes)):
        return parsed
    text = f"closed {count(len(names), 'link')} as closed_links says ({examples(names, most=10)})"
    notes.append(Note("closed_links", text, reason="asked", count=len(names), links=names[:10]))
    return replace(parsed, network=parsed.network.without(names), closed=parsed.closed | set(names))


def open_links_among(links: Any, parsed: NetworkInput, notes: list[Note]) -> list[str]:
    """Return the ids in `links`, a value of `closed_links`, that are not closed already.

    Raise InputError if the network has no link with one of the ids.
    """
    if isinstance(links, Mapping | bool) or not isinstance(links, Iterable | int):
        raise InputError("closed_links must be a list of link ids")
    names = [name for name in dict.fromkeys(map(str, ids(links))) if name not in parsed.closed]
    if lacking := ids(names)[positions(parsed.network.links, ids(names)) < 0].tolist():
        raise InputError(f"the network has no link {examples(lacking)}, which closed_links names")
    _note_other_ways(names, "closed_links names", parsed, notes)
    return names


def _note_other_ways(
    links: Iterable[Any], what: str, parsed: NetworkInput, notes: list[Note]
) -> None:
    """Add a warning if `links` names only some of the links that one listed id became.

    One row of the input may have become two links, and its id names only the first. `what` opens
    the warning's text.
    """
    named = dict.fromkeys(map(str, links))
    others = [other for link in named for other in parsed.namesakes.get(link, ())]
    others = [other for other in others if other not in named and other not in parsed.closed]
    if others:
        part = "way" if all(other.endswith(" reverse") for other in others) else "part"
        listed = examples(list(map(repr, others)))
        text = f"{what} only one {part} of a link; the other is {listed}"
        notes.append(warning("partly_named_link", text, others=others[:3]))


def _from_table(
    source: Any, network: Network, timing: Timing, options: ReadOptions, notes: list[Note]
) -> Changes:
    if isinstance(source, list | tuple):
        place = getattr(source, "source", None) or Rows("changes", np.arange(1, len(source) + 1))
        for number, row in enumerate(source):
            if not isinstance(row, Mapping):
                raise InputError(f"{place.at(number)}: changes must be a path, or a list of tables")
            check_keys(row, _KEYS, place.at(number))
        cells = [[row.get(name) for row in source] for name in _KEYS]
        source = ColumnSheet(place.name, _KEYS, cells.__getitem__, place)
    table = read_table(source, _CHANGES, options, "changes")
    if not (table.size or isinstance(source, ColumnSheet)):
        notes.append(warning("empty_table", f"{table.file} lists no change", file=table.file))
    _check_units(table, network)
    timing.convert(table)
    table = _in_the_run(table, timing)
    blank = np.array(list(map(is_missing, table.texts("closed"))), bool)
    closed = np.where(blank, np.nan, table.flags("closed", default=False, quiet=True))
    columns: dict[str, Any] = {name: table.numbers(name) for name in (*_VALUES, "start", "end")}
    links = unguarded(table.ids("link"), network.links)
    try:
        changes = Changes(links, closed=closed, **columns, source=table.source)
    except InputError as error:  # a row that changes nothing may have a mistyped heading
        raise InputError("; ".join([str(error), *map(unmarked, table.notes)])) from None
    notes += table.notes
    return changes


def _check_units(table: Table, network: Network) -> None:
    """Refuse a column of shares, and warn of tolls that may be in another currency."""
    for name in _VALUES:
        if is_relative(heading := table.called(name)):
            why = f"{heading} is a share, which may be what is lost or what is left"
            table.refuse(~np.isnan(table.numbers(name)), f"{why}; give the new {name} itself")
    if BRACKET.search(heading := table.called("toll")) and network.toll.any():
        what = f"{heading} in {table.file} to be in the unit of the links' own tolls"
        text = f"took {what}, since money is not converted"
        table.notes.append(warning("unconverted_money", text, file=table.file, column=heading))


def _in_the_run(table: Table, timing: Timing) -> Table:
    """Return the table with its spans in the run's time, without those that end before it."""
    timing.settle_digits(table, "start", may_start=False)
    start, end = timing.spans(table, "start")
    is_over = (end <= 0) & has_clock_times(table, "start")
    why = f"that ends before the run, which is {timing.window}"
    table.note("changes_before_start", is_over, "left out", "change", why, warns=True)
    table.computed |= {"start": start.clip(min=0), "end": end}
    return table.keep(~is_over)
