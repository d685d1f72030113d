"""Changes to links: closures, capacities, times, tolls and limits, for good or for a span."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fastroute.base.columns import as_columns, floats, ids, positions, refuse
from fastroute.base.errors import InputError, Source, count
from fastroute.base.notes import as_notes
from fastroute.base.sources import Places
from fastroute.model.network import Network, link_table
from fastroute.model.new_links import joined, with_links
from fastroute.native.arrays import Array, Floats, Ints

CHANGEABLE = ("closed", "capacity", "free_time", "toll", "limit")
CHANGE_COLUMNS = ("link", *CHANGEABLE, "start", "end")
_COLUMNS = (*CHANGE_COLUMNS, "lanes")


class Changes:
    """Changes to links, as `Game.changes` holds them.

    Each row changes one link, and NaN keeps a value. Of two rows for a link the later holds, and
    one with a span holds over one without.

    Attributes
    ----------
    link : ndarray
        The id of each row's link.
    closed : ndarray
        1 closes the link, and 0 opens it.
    capacity, free_time, toll, limit : ndarray
        The new values, in the network's units.
    start, end : ndarray
        The row holds for who enters the link from `start` until before `end`. They are in the unit
        of `free_time`, or steps in the paper's steps.
    lanes : ndarray
        The new number of lanes, where a row gave one. Its `capacity` allows for that.
    new_links : Network or None
        The links that the changes add. A game's network has them after its own.
    notes : tuple of Note
        Remarks for the user.
    source : Source
        Where each row came from.

    Examples
    --------
    >>> changes = fr.read("data/bridges", changes=[{"link": "wharf", "capacity": 350}]).changes
    >>> changes.link.tolist(), changes.capacity.tolist()
    (['wharf'], [350.0])
    """

    _is_applied = False  # whether they come from a game, whose network may have their new links

    def __init__(
        self,
        link: Any,
        *,
        closed: Any = None,
        capacity: Any = None,
        free_time: Any = None,
        toll: Any = None,
        limit: Any = None,
        start: Any = None,
        end: Any = None,
        notes: Sequence[str] = (),
        source: Source | None = None,
        lanes: Any = None,
        new_links: Network | None = None,
    ) -> None:
        self.source = source = source or Source("changes")
        self.notes, self.link = as_notes(notes), ids(link)
        given = (closed, capacity, free_time, toll, limit, start, end)
        self.closed, self.capacity, self.free_time, self.toll, self.limit, self.start, self.end = (
            floats(values, name, self.link.size, source)
            for name, values in zip(CHANGE_COLUMNS[1:], given, strict=True)
        )
        self.lanes, self.new_links = floats(lanes, "lanes", self.link.size, source), new_links
        to_close = "it must be above 0; to close the link, set closed"
        for name, bad, why in (
            ("closed", abs(self.closed - 0.5) != 0.5, "it must be true or false"),
            ("capacity", self.capacity <= 0, to_close),
            ("limit", self.limit <= 0, to_close),
            ("free_time", self.free_time < 0, "it cannot be negative"),
            ("start", self.start < 0, "it cannot be negative"),
            ("end", self.end <= np.nan_to_num(self.start), "it must lie after the start"),
            *(
                (name, np.isinf(getattr(self, name)), "it must be a finite number")
                for name in ("capacity", "free_time", "toll", "start")
            ),
        ):
            column = getattr(self, name)
            refuse(bad & ~np.isnan(column), column, name, source, why)
        idle = np.isnan([getattr(self, name) for name in CHANGEABLE]).all(axis=0)
        why = f"its row changes nothing; give any of {', '.join(CHANGEABLE)}"
        refuse(np.asarray(idle), self.link, "link", source, why)

    @classmethod
    def of(cls, given: Any) -> "Changes":
        """Return the changes in a table or a list of dicts. A `Changes` is returned as it is."""
        if isinstance(given, cls):
            return given
        return cls(**as_columns(given, "changes", CHANGE_COLUMNS[:1], CHANGE_COLUMNS[1:]))

    @property
    def spanned(self) -> Array:
        """Which rows hold for a span only."""
        return ~(np.isnan(self.start) & np.isnan(self.end))

    def take(self, rows: Array) -> "Changes":
        """Return the changes in these rows."""
        columns = {name: getattr(self, name)[rows] for name in _COLUMNS}
        part = Changes(**columns, notes=self.notes, source=self.source.keep(rows))
        part.new_links, part._is_applied = self.new_links, self._is_applied
        return part

    def table(self) -> dict[str, Array]:
        """Return `link` and the columns that are not all NaN, as a changes file has them."""
        given = (name for name in _COLUMNS[1:] if not np.isnan(getattr(self, name)).all())
        table = {name: getattr(self, name) for name in ("link", *given)}
        if self.new_links is None:
            return table
        new = link_table(self.new_links) | {"new": np.ones(self.new_links.links.size)}
        sizes = [(new, self.new_links.links.size), (table, self.link.size)]

        def column(name: str) -> Array:
            blank = np.nan if (table | new)[name].dtype == float else ""
            parts = (part.get(name, np.full(size, blank)) for part, size in sizes)
            return np.concatenate(
                [part if blank != "" else part.astype(str).astype(object) for part in parts]
            )

        return {name: column(name) for name in table | new}

    def locate(self, network: Network) -> Ints:
        """Return the position of each row's link in the network, or raise InputError."""
        link = positions(network.links, self.link)
        refuse(link < 0, self.link, "link", self.source, "the network has no such link")
        return link

    def steps(self, step_length: float, horizon: int) -> tuple[Ints, Ints]:
        """Return for each row the first step in which it holds, and the step after its last.

        A row holds in the steps that begin within its span.
        """
        times = np.nan_to_num(self.start), np.where(np.isnan(self.end), np.inf, self.end)
        first, last = (np.ceil(t / step_length - 1e-9).clip(0, horizon) for t in times)
        return first.astype(np.int64), last.astype(np.int64)

    def __repr__(self) -> str:
        return f"<Changes: {count(self.link.size, 'row')}>"


def applied(changes: Changes | None, network: Network) -> tuple[Changes | None, Network]:
    """Return the changes as a game holds them, and the network with their new links."""
    if changes is None or (new := changes.new_links) is None:
        return changes, network
    if changes._is_applied and (positions(network.links, new.links) >= 0).all():
        return changes, network
    changes = copy.copy(changes)
    changes._is_applied = True
    return changes, with_links(network, new)


def stacked(first: Changes | None, second: Changes) -> Changes:
    """Return the rows of both, one below the other, so that those of the second hold."""
    if first is None:
        return second
    both = first, second
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in both]) for name in _COLUMNS[1:]
    }
    changes = Changes(
        [*first.link.tolist(), *second.link.tolist()],
        **columns,
        source=Places.of(*((part.source, part.link.size) for part in both)),
        new_links=joined(first.new_links, second.new_links),
    )
    changes._is_applied = any(
        part._is_applied and part.new_links is changes.new_links for part in both
    )
    return changes


def combined(first: Changes, second: Changes) -> Changes:
    """Return two sets of changes together. Raise InputError if they set a link differently."""
    rows_of: dict[str, list[int]] = {}
    for row, link in enumerate(map(str, first.link.tolist())):
        rows_of.setdefault(link, []).append(row)
    spans = [
        (np.nan_to_num(part.start), np.fmin(part.end, np.inf), part.spanned)
        for part in (first, second)
    ]
    for row, link in enumerate(map(str, second.link.tolist())):
        for other in rows_of.get(link, ()):
            (start, end, spanned), own = [c[other] for c in spans[0]], [c[row] for c in spans[1]]
            meets = spanned == own[2] and max(start, own[0]) < min(end, own[1])
            for name in CHANGEABLE if meets else ():
                then, now = getattr(first, name)[other], getattr(second, name)[row]
                if then < now or now < then:
                    raise InputError(
                        f"{second.source.at(row)}: it sets {name} of link {link} to {now:g}, and "
                        f"{first.source.at(other)} sets it to {then:g}"
                    )
    return stacked(first, second)


def edited(
    changes: Changes | None,
    network: Network,
    links: Ints,
    name: str,
    new: Callable[[Ints, Floats], Floats],
) -> Changes:
    """Return `changes` with more rows, so that `name` of these links is always `new(link, old)`."""
    old = np.zeros(links.size) if name == "closed" else getattr(network, name)[links]
    columns: dict[str, Any] = {name: new(links, old)}
    first = Changes(network.links[links], **columns)
    if changes is None:
        return first
    both = stacked(first, changes)
    link, later = changes.locate(network), getattr(both, name)[links.size :]
    rows = np.isin(link, links) & ~np.isnan(later)
    later[rows] = new(link[rows], later[rows])
    return both
