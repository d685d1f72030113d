"""Which links a count is of: by id or by two nodes, one way or both."""

from typing import Any

import numpy as np

from fastroute.base.errors import examples
from fastroute.model.network import Network
from fastroute.native.arrays import Array, Floats
from fastroute.readers.tables.numbers import is_missing
from fastroute.readers.tables.table import Table, unguarded
from fastroute.readers.tables.text import folded

_BOTH = {"both", "both ways", "two-way", "two way", "twoway", "2-way", "combined", "bidirectional"}
_NAMED = 10  # of the counts that match no link
_REASONS = {
    "no_link": "that matches no link",
    "parallel_links": (
        "that matches several parallel links; give its link, or a row for each in one group"
    ),
    "other_ends": "whose link does not join its from and to",
}


class _Unmatched(Exception):
    """A count has no link. The argument is a key of `_REASONS`."""


class _Matcher:
    def __init__(self, table: Table, network: Network, both_ways: bool) -> None:
        nodes = list(map(str, network.nodes.tolist()))
        self.names = list(map(str, network.links.tolist()))
        self.ends = [(nodes[a], nodes[b]) for a, b in zip(network.tail, network.head, strict=True)]
        self.by_id = {name: link for link, name in enumerate(self.names)}
        self.between: dict[tuple[str, str], list[int]] = {}
        for link, pair in enumerate(self.ends):
            self.between.setdefault(pair, []).append(link)
        self.link = _ids(table, "link", network)
        self.pair = list(zip(*(_ids(table, end, network) for end in ("from", "to")), strict=True))
        self.way = list(map(folded, table.texts("direction")))
        self.both = table.flags("two_way", default=both_ways, quiet=True)
        self.both |= np.array([way in _BOTH for way in self.way], bool)

    def in_order(self) -> None:
        """Match the rows between two nodes to the links there in order, if they are as many.

        This tells parallel links apart, since a file of flows has the network's order.
        """
        rows: dict[tuple[str, str], list[int]] = {}
        for row, pair in enumerate(self.pair):
            rows.setdefault(pair, []).append(row)
        for pair, links in self.between.items():
            if len(rows.get(pair, ())) == len(links):
                for row, link in zip(rows[pair], links, strict=True):
                    self.link[row] = self.names[link]

    def links(self, row: int) -> list[int]:
        name, pair = self.link[row], self.pair[row]
        if name:
            along, back = self._by_id(name, pair)
        else:
            along, back = self.between.get(pair, []), self.between.get(pair[::-1], [])
        sides = [along, back] if self.both[row] else [back if self.way[row] == "ba" else along]
        if not any(sides) or max(map(len, sides)) > 1:
            raise _Unmatched("parallel_links" if any(sides) else "no_link")
        return [link for side in sides for link in side]

    def label(self, row: int) -> str:
        return (f"link {self.link[row]}" if self.link[row] else " to ".join(self.pair[row]))[:60]

    def way_back(self, link: int) -> int | None:
        """Return the position of the opposite link from the same two-way row, or None."""
        name = self.names[link]
        other = name.removesuffix(" reverse") if name.endswith(" reverse") else f"{name} reverse"
        return self.by_id.get(other)

    def _by_id(self, name: str, pair: tuple[str, str]) -> tuple[list[int], list[int]]:
        if (link := self.by_id.get(name)) is None:
            raise _Unmatched("no_link")
        ends, other = self.ends[link], self.way_back(link)
        if all(pair) and pair != ends:
            if other is None or pair != ends[::-1]:
                raise _Unmatched("other_ends")
            return [other], [link]
        return [link], self.between.get(ends[::-1], []) if other is None else [other]


def counted_links(
    table: Table,
    network: Network,
    members: list[list[int]],
    value: Floats,
    both_ways: bool,
    in_order: bool,
) -> dict[int, list[int]]:
    """Return the positions of each count's links, keyed by the count's first row.

    `members` lists the rows of each count. A count is left out with a note if one of its rows has
    no single match, or if it is of both ways and repeats an earlier one.
    """
    matcher = _Matcher(table, network, both_ways)
    if in_order:
        matcher.in_order()
    links_of: dict[int, list[int]] = {}
    unmatched: dict[str, list[int]] = {}
    for rows in members:
        links: list[int] = []
        try:
            for row in rows:
                links += matcher.links(row)
            links_of[rows[0]] = list(dict.fromkeys(links))
        except _Unmatched as error:
            unmatched.setdefault(str(error), []).append(row)
    for reason, rows in unmatched.items():
        labels, why = [matcher.label(row) for row in rows], _REASONS[reason]
        why = why.replace("matches", "match") if len(rows) > 1 else why
        why = f"{why}: {examples(labels, most=_NAMED)}"
        facts: dict[str, Any] = {"reason": reason, "links": labels[:_NAMED]}
        where = _mask(table, rows)
        table.note("unmatched_counts", where, "left out", "count", why, warns=True, **facts)

    # A count of both ways is often listed at each of them.
    pairs = {row: frozenset(links) for row, links in links_of.items() if matcher.both[row]}
    listed = [table.texts("class"), *(table.numbers(name).tolist() for name in ("start", "end"))]
    keys = {row: (pairs[row], value[row], *(column[row] for column in listed)) for row in pairs}
    first = {key: row for row, key in reversed(keys.items())}
    twice = [row for row, key in keys.items() if first[key] != row]
    why = "of both ways that the other way's row has too"
    table.note("mirrored_counts", _mask(table, twice), "left out", "count", why)
    for row in twice:
        del links_of[row]

    counted = {link for links in links_of.values() for link in links} | {None}
    by_id = (row for row in links_of if matcher.link[row] and not all(matcher.pair[row]))
    lone = [
        row
        for row in by_id
        if not matcher.way[row] and matcher.way_back(links_of[row][0]) not in counted
    ]
    why = "on a two-way link for one way; --both-ways takes the sum"
    table.note("one_way_counts", _mask(table, lone), "took", "count", why, warns=True)
    return links_of


def _ids(table: Table, name: str, network: Network) -> list[str]:
    """Return the column's ids as text, and a blank where a row has none."""
    given = np.array([not is_missing(cell) for cell in table.texts(name)], bool)
    known = network.links if name == "link" else network.nodes
    given_ids = map(str, unguarded(table.keep(given).ids(name), known).tolist())
    return [next(given_ids) if has else "" for has in given]


def _mask(table: Table, rows: list[int]) -> Array:
    return np.isin(np.arange(table.size), rows)
