"""From a user's rows to `Changes`: links by their nodes, new links, lanes and speeds."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fastroute.base.columns import as_columns, entries, floats, ids, positions, refuse
from fastroute.base.errors import InputError, Source, count, examples
from fastroute.base.notes import Note, warning
from fastroute.base.sources import numbered
from fastroute.model.changes import CHANGE_COLUMNS, Changes
from fastroute.model.link_names import NAME_COLUMNS, LinkMatcher, LinkName, made_up_warning
from fastroute.model.network import LANE_CAPACITY, Network, usual_lanes
from fastroute.model.new_links import with_links
from fastroute.model.units import METRES, SECONDS, long_unit
from fastroute.native.arrays import Array, Floats

# What only a new link can be given, with the value of a blank.
OF_NEW_LINKS = {"length": 0.0, "b": 0.15, "power": 4.0, "background": 0.0}
OF_NEW_LINKS |= {"alpha": np.nan, "beta": np.nan}
NUMBERS = (*CHANGE_COLUMNS[1:], "lanes", "speed", "new", "two_way", *OF_NEW_LINKS)
LABELS = ("name", "link_type")
TEXTS = (*NAME_COLUMNS[:4], "delay", "uses", *LABELS)
ROW_COLUMNS = (*TEXTS, *NUMBERS, "geometry")


def as_changes(given: Any, network: Network, hours: float) -> Changes:
    """Return the changes in a table or a list of dicts. A `Changes` is returned as it is.

    The network's capacities are for so many `hours`.
    """
    if isinstance(given, Changes):
        return given
    columns = as_columns(given, "changes", (), ROW_COLUMNS)
    if columns and "link" not in columns and not {"from", "to"} <= columns.keys():
        raise InputError("changes: the column link is missing")
    if columns.keys() <= set(CHANGE_COLUMNS):
        return Changes(columns.pop("link", ()), **columns)
    size = ids(columns.get("link", columns.get("from"))).size
    return ChangeRows(columns, numbered(Source("changes"), size)).changes(network, hours)


class ChangeRows:
    """The columns of a table of changes. A blank is NaN or ""."""

    def __init__(self, columns: Mapping[str, Any], source: Source) -> None:
        self.source, self.size = source, (size := len(source.lines))
        self.numbers = {name: floats(columns.get(name), name, size, source) for name in NUMBERS}
        self.texts = {name: _texts(columns.get(name, ""), name, size, source) for name in TEXTS}
        self.lines = np.fromiter(columns.get("geometry", [None] * size), object, size)
        for name in ("lanes", "speed", "new", "two_way"):
            column = self.numbers[name]
            why = "it must be a finite number, and not negative"
            refuse((column < 0) | np.isinf(column), column, name, source, why)
        speed = self.numbers["speed"]
        refuse(
            speed == 0, speed, "speed", source, "it must be above 0; to close a link, set closed"
        )

    def take(self, rows: Array) -> "ChangeRows":
        columns = self.numbers | self.texts | {"geometry": self.lines}
        return ChangeRows(
            {k: column[rows] for k, column in columns.items()}, self.source.keep(rows)
        )

    @property
    def names(self) -> list[LinkName]:
        link, tail, head, direction = (self.texts[name] for name in NAME_COLUMNS[:4])
        words = zip(link, tail, head, map(str.lower, direction), strict=True)
        return [
            LinkName(*row, both)
            for row, both in zip(words, self.numbers["two_way"] > 0, strict=True)
        ]

    def changes(self, network: Network, hours: float) -> Changes:
        """Return these rows as changes to a network whose capacities are for so many hours."""
        is_new, notes = self.numbers["new"] > 0, list[Note]()
        new_links, old = None, self.take(~is_new)
        if is_new.any():
            new_links = self.take(is_new)._new_links(network, hours)
            notes += _on_new_links(network, new_links)
            network = with_links(network, new_links)
        matcher = LinkMatcher(network)
        rows, link = matcher.match_all(old.names, old.source)
        notes += [*matcher.doubts(old.names, link, "the changes name"), *old._unchangeable()]
        old = old.take(rows)
        values: dict[str, Any] = {name: old.numbers[name] for name in CHANGE_COLUMNS[1:]}
        lanes = old.numbers["lanes"]
        wider = network.capacity[link] * lanes / usual_lanes(network, hours)[link]
        values["capacity"] = _first(values["capacity"], np.where(lanes > 0, wider, np.nan))
        values["closed"] = _first(values["closed"], np.where(lanes == 0, 1.0, np.nan))
        values["free_time"] = old._free_times(network, network.length[link])
        values["lanes"] = np.where(lanes > 0, lanes, np.nan)
        return Changes(
            network.links[link], **values, notes=notes, source=old.source, new_links=new_links
        )

    def _free_times(self, network: Network, length: Floats) -> Floats:
        """Return each row's own free time, or else that at its speed, in km/h or mph."""
        time, speed = self.numbers["free_time"], self.numbers["speed"]
        if not (is_needed := np.isnan(time) & ~np.isnan(speed)).any():
            return time
        why = "a speed needs the units of the network; pass --length-unit and --time-unit"
        is_known = bool(network.length_unit and network.time_unit)
        refuse(is_needed & (not is_known), speed, "speed", self.source, why)
        refuse(is_needed & ~(length > 0), speed, "speed", self.source, "the link has no length")
        long = length * METRES[network.length_unit] / METRES[long_unit(network.length_unit)]
        return _first(time, long / speed * 3600 / SECONDS[network.time_unit])

    def _unchangeable(self) -> Iterator[Note]:
        given = [name for name in OF_NEW_LINKS if not np.isnan(self.numbers[name]).all()]
        for name in given + [name for name in ("delay", "uses") if any(self.texts[name])]:
            why = "only closed, capacity, lanes, free_time, speed, toll and limit can change"
            text = f"ignored the column {name!r} for the links that are not new; {why}"
            yield warning("ignored_column", text, file=self.source.name, column=name)

    def _new_links(self, network: Network, hours: float) -> Network:
        """Return the links that these rows add, with any ways back last."""
        numbers, names = self.numbers, self.names
        capacity = _first(numbers["capacity"], numbers["lanes"] * LANE_CAPACITY * hours)
        time = self._free_times(network, numbers["length"])
        is_timed = ~(np.isnan(numbers["start"]) & np.isnan(numbers["end"]))
        for bad, problem in (
            (np.array([not name.has_ends for name in names]), "needs from and to"),
            (np.isnan(capacity), "needs a capacity, or lanes"),
            (np.isnan(time), "needs a free_time, or a length and a speed"),
            (is_timed | (numbers["closed"] > 0), "is there at all times; close it in another row"),
        ):
            for row in np.flatnonzero(bad)[:1]:
                raise InputError(f"{self.source.at(row)}: a new link {problem}")
        back = np.flatnonzero([name.is_both_ways for name in names])
        rows = np.append(np.arange(self.size), back)
        link = [name.link or str(name) for name in names]
        tail, head = self.texts["from"], self.texts["to"]
        lines = [*self.lines, *(None if line is None else line[::-1] for line in self.lines[back])]
        usual = OF_NEW_LINKS | {"toll": 0.0, "limit": np.inf, "lanes": np.nan}
        values: dict[str, Any] = {name: _first(numbers[name], usual[name])[rows] for name in usual}
        places = dict.fromkeys([*tail, *head], (np.nan, np.nan))
        for line, *ends in zip(self.lines, tail, head, strict=True):
            places |= {} if line is None else dict(zip(ends, (line[0], line[-1]), strict=True))
        return Network(
            *([*tail, *head[back]], [*head, *tail[back]], time[rows], capacity[rows]),
            **values,
            link=[*link, *(f"{link[row]} reverse" for row in back)],
            delay=[delay or "bpr" for delay in self.texts["delay"][rows]],
            uses=self.texts["uses"][rows],
            labels={name: self.texts[name][rows] for name in LABELS if any(self.texts[name])},
            nodes=list(places),
            coordinates=list(places.values()),
            geometry=[None if line is None else np.array(line, float) for line in lines],
            source=self.source.keep(rows),
        )


def _on_new_links(network: Network, new: Network) -> Iterator[Note]:
    """Tell of the links and nodes that are added, and warn of a node that may be a slip."""
    added = np.flatnonzero(positions(network.nodes, new.nodes) < 0)
    text = f"added {count(new.links.size, 'link')} ({examples(new.links.tolist())})"
    if added.size:
        text += f" and {count(added.size, 'node')} ({examples(new.nodes[added].tolist())})"
    yield Note("new_links", text, count=new.links.size, nodes=added.size)
    yield from made_up_warning(network, new.nodes.tolist(), "the new links name")
    for node in added.tolist():
        come_from, go_to = set(new.tail[new.head == node]), set(new.head[new.tail == node])
        if not (come_from and go_to and len(come_from | go_to) > 1):
            row = int(np.flatnonzero((new.tail == node) | (new.head == node))[0])
            text = (
                f"no route can pass through the new node {new.nodes[node]} ({new.source.at(row)})"
            )
            yield warning("dead_end", text, node=new.nodes[node])
            return


def _first(values: Floats, otherwise: Floats | float) -> Floats:
    return np.where(np.isnan(values), otherwise, values)


def _texts(column: Any, name: str, size: int, source: Source) -> Array:
    """Return a column of ids or words as text. None, NaN and pandas' NA are ""."""
    cells = entries(column, name, size, source)
    is_blank = [
        cell is None or (not isinstance(cell, str) and str(cell) in ("nan", "<NA>"))
        for cell in cells
    ]
    texts = [
        "" if blank else str(ids([cell])[0]) for cell, blank in zip(cells, is_blank, strict=True)
    ]
    return np.broadcast_to(np.array(texts, object), size).copy()
