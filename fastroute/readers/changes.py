"""Changes to links, the projects that are made of them, and links that are closed for good."""

import copy
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.columns import ids, positions, refuse
from fastroute.base.errors import InputError, Source, count, examples
from fastroute.base.notes import Note, unmarked, warning
from fastroute.base.sources import Rows, numbered
from fastroute.model.change_rows import LABELS, NUMBERS, ROW_COLUMNS, ChangeRows
from fastroute.model.changes import Changes, combined
from fastroute.model.link_names import NAME_COLUMNS, LinkMatcher, LinkName
from fastroute.model.network import Network
from fastroute.model.new_links import with_links
from fastroute.model.units import long_unit
from fastroute.native.arrays import Array, Floats
from fastroute.readers.keywords import ReadOptions, use_words
from fastroute.readers.named_links import link_names, naming_links, read_named
from fastroute.readers.networks.geometry import link_shapes
from fastroute.readers.networks.network_input import NetworkInput
from fastroute.readers.scenario import check_keys
from fastroute.readers.tables.numbers import is_missing
from fastroute.readers.tables.schema import COST, TELLING, TIME, Schema
from fastroute.readers.tables.sheet import ColumnSheet
from fastroute.readers.tables.table import Table, file_name, plain_id
from fastroute.readers.tables.text import as_path
from fastroute.readers.tables.units import BRACKET, is_relative, unit_named
from fastroute.readers.timing import Timing, has_clock_times

_FLAGS = ("closed", "new")
_NUMBERS = (*(name for name in NUMBERS if name not in (*_FLAGS, "two_way")), "duration")
_CHANGES = naming_links(
    Schema(
        required=(),
        numbers=_NUMBERS,
        others=(*_FLAGS, "delay", "uses", *LABELS, "geometry"),
        aliases={"free_flow_time": "free_time", "free_speed": "speed", "allowed_uses": "uses"},
        guesses={"id": "link", "start_time": "start", "end_time": "end", "num_lanes": "lanes"},
        nan_is_blank=_NUMBERS,
        any_unit=True,
        matters={
            "^projects?$": "all rows were applied together; `scan --projects` takes them apart",
            "^(begin|from)_?(time|h|hour|min)$": "start",
            "^(until$|to_?(time|h|hour|min)$)": "end",
        }
        | TELLING
        | {TIME: "free_time", COST: "toll"},
    )
)
_PROJECTS = _CHANGES._replace(
    required=("project",),
    numbers=(*_NUMBERS, "cost"),
    guesses={**_CHANGES.guesses, "project_name": "project", "project_id": "project"},
    nan_is_blank=(*_NUMBERS, "cost"),
)


class Project(NamedTuple):
    name: str
    changes: Changes
    cost: float  # NaN if it has none


def read_changes(
    source: Any, parsed: NetworkInput, timing: Timing, options: ReadOptions, notes: list[Note]
) -> Changes | None:
    """Return the changes in `source` to links that are open, or None if there are none.

    A list of paths is read in turn, so one may change a link that an earlier one adds. A change to
    a link that is closed for good is dropped with a note.
    """
    if is_several(source):
        whole = None
        for path in source:
            network = parsed.network
            if whole and whole.new_links:
                network = with_links(network, whole.new_links)
            part = read_changes(
                as_path(path), replace(parsed, network=network), timing, options, notes
            )
            whole = combined(whole, part) if whole and part else whole or part
        return whole
    if isinstance(source, Changes):
        changes = copy.copy(source)
        changes.source = numbered(source.source, source.link.size)
        is_open = _on_open_links(
            changes.link.astype(str), changes.closed, changes.source, parsed, notes
        )
        changes = changes.take(np.flatnonzero(is_open))
    else:
        table = _table(source, _CHANGES, parsed.network, timing, options)
        if not (table.size or isinstance(source, list | tuple)):
            notes.append(warning("empty_table", f"{table.file} lists no change", file=table.file))
        table = _in_the_run(table, timing)
        changes = _changes(table, parsed, timing, notes)
        notes += table.notes
    return changes if changes.link.size or changes.new_links else None


def is_several(source: Any) -> bool:
    """Return whether a value of `changes` is a list of files, and not of rows."""
    is_list = isinstance(source, list | tuple) and len(source) > 0
    return is_list and all(isinstance(item, str | os.PathLike) for item in source)


def read_projects(
    source: Any, network: Network, timing: Timing, options: ReadOptions, notes: list[Note]
) -> list[Project]:
    """Return the projects in a table of changes that has the column `project`, in its order."""
    table = _table(as_path(source), _PROJECTS, network, timing, options)
    if not table.size:
        raise InputError(f"{table.source.name}: it lists no project")
    table = _in_the_run(table, timing)
    cost = table.numbers("cost")
    table.refuse((cost < 0) | np.isinf(cost), "cost must be finite and not negative")
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(map(str, table.ids("project").tolist())):
        rows_of.setdefault(plain_id(" ".join(name.split())), []).append(row)
    projects = []
    for name, rows in rows_of.items():
        part = table.take(np.array(rows))
        changes = _changes(part, NetworkInput(network), timing, notes)
        projects.append(Project(name, changes, _cost(part, cost[rows])))
    notes += table.notes
    return projects


def _cost(project: Table, costs: Floats) -> float:
    """Return a project's cost: the one that its rows give, or their sum if they differ."""
    given = costs[~np.isnan(costs)]
    is_first, is_repeated = np.arange(costs.size) == 0, np.unique(given).size == 1
    if given.size > 1:
        took = (
            "took the cost that its rows repeat for all of"
            if is_repeated
            else "added up the costs of"
        )
        project.note("project_costs", is_first, took, "project")
    return float(given[0] if is_repeated else given.sum()) if given.size else np.nan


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
    if not names:
        return names
    link = positions(parsed.network.links, ids(names))
    if lacking := ids(names)[link < 0].tolist():
        raise InputError(f"the network has no link {examples(lacking)}, which closed_links names")
    notes += LinkMatcher(parsed.network).doubts(
        list(map(LinkName, names)), link, "closed_links names"
    )
    return names


def _table(
    source: Any, schema: Schema, network: Network, timing: Timing, options: ReadOptions
) -> Table:
    """Return a table of changes in the network's units."""
    noun = "projects" if schema is _PROJECTS else "changes"
    if isinstance(source, list | tuple):
        known = [
            name for name in (*ROW_COLUMNS, "duration", "project", "cost") if name in schema.known
        ]
        place = getattr(source, "source", None) or Rows(noun, np.arange(1, len(source) + 1))
        for number, row in enumerate(source):
            if not isinstance(row, Mapping):
                raise InputError(f"{place.at(number)}: {noun} must be a path, or a list of tables")
            check_keys(row, known, place.at(number))
        cells = [[row.get(name) for row in source] for name in known]
        source = ColumnSheet(place.name, known, cells.__getitem__, place)
    table = read_named(source, schema, options, noun)
    _check_units(table, network)
    timing.convert(table)
    if given := unit_named(options.speed_unit or "", "speed"):
        table.units.setdefault("speed", given)
    if network.length_unit:
        table.convert("length", unit_named(network.length_unit, "length"))
        table.convert("speed", unit_named(f"{long_unit(network.length_unit)}/h", "speed"))
    return table


def _in_the_run(table: Table, timing: Timing) -> Table:
    """Return the table with its spans in the run's time, without those that end before it."""
    timing.settle_digits(table, "start", may_start=False)
    start, end = timing.spans(table, "start")
    is_over = (end <= 0) & has_clock_times(table, "start")
    why = f"that ends before the run, which is {timing.window}"
    table.note("changes_before_start", is_over, "left out", "change", why, warns=True)
    table.computed |= {"start": start.clip(min=0), "end": end}
    return table.keep(~is_over)


def _check_units(table: Table, network: Network) -> None:
    """Refuse a column of shares, and warn of tolls that may be in another currency."""
    for name in ("capacity", "free_time", "toll", "limit", "speed"):
        if is_relative(heading := table.called(name)):
            why = f"{heading} is a share, which may be what is lost or what is left"
            table.refuse(~np.isnan(table.numbers(name)), f"{why}; give the new {name} itself")
    if BRACKET.search(heading := table.called("toll")) and network.toll.any():
        what = f"{heading} in {table.file} to be in the unit of the links' own tolls"
        text = f"took {what}, since money is not converted"
        table.notes.append(warning("unconverted_money", text, file=table.file, column=heading))


def _changes(table: Table, parsed: NetworkInput, timing: Timing, notes: list[Note]) -> Changes:
    names = link_names(table, parsed.network)
    columns: dict[str, Any] = {name: table.numbers(name) for name in _NUMBERS}
    columns |= {name: _flags(table, name) for name in _FLAGS} | {"geometry": link_shapes(table)}
    columns |= {name: [row[at] for row in names] for at, name in enumerate(NAME_COLUMNS)}
    columns |= {name: table.texts(name) for name in ("delay", *LABELS)}
    columns["uses"] = [",".join(use_words(cell)) for cell in table.texts("uses")]
    rows = ChangeRows(columns, table.source)
    link, is_new = rows.texts["link"], columns["new"] > 0
    is_taken = is_new & np.isin(link, list(parsed.closed))
    refuse(is_taken, link, "link", table.source, "a link that is closed for good has that id")
    rows = rows.take(_on_open_links(link, columns["closed"], table.source, parsed, notes))
    try:
        changes = rows.changes(parsed.network, timing.capacity_hours)
    except InputError as error:  # a row that changes nothing may have a mistyped heading
        raise InputError("; ".join([str(error), *map(unmarked, table.notes)])) from None
    notes += changes.notes
    changes.notes = ()
    return changes


def _flags(table: Table, name: str) -> Floats:
    """Return 1 for true, 0 for false and NaN for a blank."""
    blank = np.array(list(map(is_missing, table.texts(name))), bool)
    return np.where(blank, np.nan, table.flags(name, default=False, quiet=True))


def _on_open_links(
    link: Array, closes: Floats, source: Source, parsed: NetworkInput, notes: list[Note]
) -> Array:
    """Return which rows are on a link that is not closed for good. Refuse one that opens such."""
    closed = np.array([name in parsed.closed for name in link.tolist()], bool)
    why = "the link is closed in the network or by closed_links, so no change can open it"
    refuse(closed & (closes == 0), link, "link", source, why)
    if closed.any():
        links, file = ids(link[closed]).tolist(), file_name(source.name)
        dropped = f"dropped {count(len(links), 'change')} in {file}"
        text = f"{dropped} to a link that is closed anyway ({examples(links)})"
        notes.append(
            Note("changes_to_closed_links", text, count=len(links), file=file, links=links[:3])
        )
    return ~closed
