"""Lists of links, of which some may form groups: the scenarios of a scan, and links to toll."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.columns import as_columns, ids, positions, refuse
from fastroute.base.errors import InputError, Source
from fastroute.base.notes import Note, is_warning
from fastroute.model.changes import Changes
from fastroute.model.link_names import LinkMatcher
from fastroute.model.network import Network
from fastroute.native.arrays import Floats, Ints, sums
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.named_links import link_names, naming_links, read_named
from fastroute.readers.tables.numbers import is_missing
from fastroute.readers.tables.open import is_table
from fastroute.readers.tables.schema import TELLING, Schema
from fastroute.readers.tables.table import Table, plain_id
from fastroute.readers.tables.text import as_path

_LINKS = naming_links(
    Schema(
        required=(),
        numbers=(),
        others=("group",),
        guesses={"id": "link", "links": "link", "group_id": "group", "group_name": "group"},
        matters=TELLING,
    )
)
_BOUNDS = {
    word: name
    for name, long, side in (("min", "minimum", "lower"), ("max", "maximum", "upper"))
    for word in (long, side, f"{name}_toll", f"toll_{name}", f"{long}_toll", f"{side}_bound")
}
_TOLLS = _LINKS._replace(
    numbers=("min", "max"),
    others=(*_LINKS.others, "start", "end"),
    guesses={**_LINKS.guesses, **_BOUNDS, "cordon": "group"},
    nan_is_blank=("min", "max"),
    any_unit=True,
    matters={"toll|min|max|bound|^class$": "a toll has only a min and a max"} | TELLING,
)


class Group(NamedTuple):
    """A scenario of a scan. The fields with defaults are those of a project, or of a pair."""

    name: str  # empty for a link on its own
    links: Ints  # positions
    changes: Changes | None = None
    key: str = ""  # the same for two that do the same
    cost: float = np.nan
    parts: tuple[str, ...] = ()  # the names of its projects


class TollGroups(NamedTuple):
    """The links to toll, in groups that share one toll, with the bounds of each toll.

    A link on its own is a group without a name.
    """

    links: Ints  # positions
    group: Ints  # per link, as is each row of `source`
    names: list[str]  # per group, as are the bounds
    low: Floats
    high: Floats
    source: Source

    def totals(self, values: Floats) -> Floats:
        """Return the sum of `values`, which has an entry for each of `links`, over each group."""
        return sums(self.group, values, self.low.size)


def read_groups(
    source: Any, network: Network, options: ReadOptions, notes: list[Note] | None
) -> list[Group]:
    """Return the groups in a path, a table or a list of ids, in the order of their first rows.

    A link may be in several groups, and on its own too. A row that repeats another is left out.
    """
    table, link, group, names = _read(source, _LINKS, network, options, "links")
    members: list[dict[int, None]] = [{} for _ in names]
    for number, position in zip(group.tolist(), link.tolist(), strict=True):
        members[number][position] = None
    pass_on(table.notes, notes)
    return [Group(name, np.array([*links])) for name, links in zip(names, members, strict=True)]


def read_toll_groups(
    source: Any, network: Network, options: ReadOptions, notes: list[Note] | None
) -> TollGroups:
    """Return the links to toll, from a path, a table, a list of ids or "all".

    A group's toll keeps within the bounds of all its rows.
    """
    source = network.links if isinstance(source, str) and source == "all" else source
    table, link, group, names = _read(source, _TOLLS, network, options, "tolls")
    is_timed = [any(cells) for cells in zip(*map(table.texts, ("start", "end")), strict=True)]
    table.refuse(np.array(is_timed), "a toll is flat over the whole run, so it has no start or end")
    first = positions(link, link)
    why = "it is in another group or on its own too, and can have only one toll"
    refuse(group != group[first], network.links[link], "link", table.source, why)
    least, most = table.numbers("min"), table.numbers("max")
    refuse(np.isinf(least), least, "min", table.source, "it must be a finite number")
    low, high = np.full((2, len(names)), np.nan)
    np.fmax.at(low, group, least)
    np.fmin.at(high, group, most)
    low, high = np.nan_to_num(low), np.where(np.isnan(high), np.inf, high)
    refuse(least > most, least, "min", table.source, "it is above the max")
    refuse(least > high[group], least, "min", table.source, "it is above the max of its group")
    refuse(most < low[group], most, "max", table.source, "it is below the min, which is 0 if blank")
    pass_on(table.notes, notes)
    rows = np.flatnonzero(first == np.arange(link.size))
    return TollGroups(link[rows], group[rows], names, low, high, table.source.keep(rows))


def _read(
    source: Any, schema: Schema, network: Network, options: ReadOptions, what: str
) -> tuple[Table, Ints, Ints, list[str]]:
    """Read a list of links, and return (table, link positions, group numbers, group names).

    The positions and the numbers have an entry per row. A link on its own forms a group whose name
    is empty.
    """
    source = as_path(source)
    if isinstance(source, list | tuple) and source and isinstance(source[0], Mapping):
        source = as_columns(source, what, (), (*schema.numbers, *schema.others))
    elif not (isinstance(source, Path) or is_table(source)):
        source = {"link": ids(source).tolist()}
    table = read_named(source, schema, options, what)
    if not table.size:
        raise InputError(f"{table.source.name}: it lists no link")
    matcher, named = LinkMatcher(network), link_names(table, network)
    rows, link = matcher.match_all(named, table.source)
    table.notes += matcher.doubts(named, link, f"the {what} name")
    table = table.take(rows)
    cells = (" ".join(cell.split()) for cell in table.texts("group"))  # spaces of any kind agree
    is_both_ways = np.bincount(rows)[rows] > 1  # which change together
    keys = [
        plain_id(cell) if not is_missing(cell) else f"{named[row]}, both ways" if both else own
        for cell, own, row, both in zip(cells, link.tolist(), rows, is_both_ways, strict=True)
    ]
    number = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    names = [key if isinstance(key, str) else "" for key in number]
    return table, link, np.array([number[key] for key in keys]), names


def pass_on(of_table: list[Note], notes: list[Note] | None) -> None:
    """Add the table's notes to `notes`, or without such a list log the warnings among them."""
    if notes is not None:
        notes += of_table
        return
    for note in filter(is_warning, of_table):
        logging.getLogger("fastroute").warning(note)
