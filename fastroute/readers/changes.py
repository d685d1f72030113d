"""Changes to links, and links that are closed for good."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fastroute.base.columns import ids, positions, refuse
from fastroute.base.errors import InputError, count, examples
from fastroute.base.notes import Note, unmarked, warning
from fastroute.model.changes import CHANGE_COLUMNS, Changes
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks.network_input import NetworkInput
from fastroute.readers.networks.unit_choice import to_units_of
from fastroute.readers.scenario import check_keys
from fastroute.readers.tables.numbers import is_missing
from fastroute.readers.tables.open import read_table
from fastroute.readers.tables.schema import COST, TELLING, TIME, Schema
from fastroute.readers.tables.sheet import ColumnSheet
from fastroute.readers.tables.table import Rows, file_name, numbered, unguarded

_NUMBERS = tuple(name for name in CHANGE_COLUMNS if name not in ("link", "closed"))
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
    source: Any, parsed: NetworkInput, options: ReadOptions, notes: list[Note]
) -> Changes | None:
    """Return the changes in `source` to links that are open, or None if there are none.

    A change to a link that is closed for good is dropped with a note. One that would open such a
    link raises InputError.
    """
    changes = source if isinstance(source, Changes) else _from_table(source, parsed, options, notes)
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
    source: Any, parsed: NetworkInput, options: ReadOptions, notes: list[Note]
) -> Changes:
    if isinstance(source, list | tuple):
        place = getattr(source, "source", None) or Rows("changes", np.arange(1, len(source) + 1))
        for number, row in enumerate(source):
            if not isinstance(row, Mapping):
                raise InputError(f"{place.at(number)}: changes must be a path, or a list of tables")
            check_keys(row, CHANGE_COLUMNS, place.at(number))
        cells = [[row.get(name) for row in source] for name in CHANGE_COLUMNS]
        source = ColumnSheet(place.name, CHANGE_COLUMNS, cells.__getitem__, place)
    table = read_table(source, _CHANGES, options, "changes")
    to_units_of(parsed.network, table)
    blank = np.array(list(map(is_missing, table.texts("closed"))), bool)
    closed = np.where(blank, np.nan, table.flags("closed", default=False, quiet=True))
    columns: dict[str, Any] = {name: table.numbers(name) for name in _NUMBERS}
    links = unguarded(table.ids("link"), parsed.network.links)
    try:
        changes = Changes(links, closed=closed, **columns, source=table.source)
    except InputError as error:  # a row that changes nothing may have a mistyped heading
        raise InputError("; ".join([str(error), *map(unmarked, table.notes)])) from None
    notes += table.notes
    if not (table.size or isinstance(source, ColumnSheet)):
        notes.append(warning("empty_table", f"{table.file} lists no change", file=table.file))
    return changes
