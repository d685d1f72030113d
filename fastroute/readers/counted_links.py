"""Which links a count is of, and which counts have none."""

from typing import Any

import numpy as np

from fastroute.base.errors import examples
from fastroute.model.link_names import LinkMatcher, LinkName, Unmatched, made_up_warning
from fastroute.model.network import Network
from fastroute.native.arrays import Array, Floats
from fastroute.readers.named_links import link_names
from fastroute.readers.tables.table import Table

_NAMED = 10  # of the counts that match no link
_REASONS = {
    "no_link": "that matches no link",
    "parallel_links": (
        "that matches several parallel links; give its link, or a row for each in one group"
    ),
    "other_ends": "whose link does not join its from and to",
    "unknown_direction": "on a two-way link whose direction is not understood; give from and to",
}


def counted_links(
    table: Table, network: Network, value: Floats, both_ways: bool, in_order: bool
) -> tuple[list[list[int]], Array]:
    """Return the positions of each row's links, and a mask of the rows that mirror another.

    A row has no links, with a note, if it has no single match. It mirrors another if it is of both
    ways, and repeats the `value` of the other way's row.
    """
    matcher, names = LinkMatcher(network), link_names(table, network, two_way=both_ways)
    if in_order:
        names = _in_order(matcher, names)
    links: list[list[int]] = [[] for _ in names]
    unmatched: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        try:
            links[row] = matcher.match(name)
        except Unmatched as reason:
            if value[row] == value[row] or table.texts("group")[row]:
                unmatched.setdefault(str(reason), []).append(row)
    for key, rows in unmatched.items():
        labels, why = [str(names[row]) for row in rows], _REASONS[key]
        why = why.replace("matches", "match") if len(rows) > 1 else why
        why = f"{why}: {examples(labels, most=_NAMED)}"
        facts: dict[str, Any] = {"reason": key, "links": labels[:_NAMED]}
        where = _mask(table, rows)
        table.note("unmatched_counts", where, "left out", "count", why, warns=True, **facts)
    by_ends = (end for name in names if not name.link for end in (name.tail, name.head))
    table.notes += made_up_warning(network, by_ends, "the counts name")

    # A count of both ways is often listed at each of them.
    spans = [table.numbers(name).tolist() for name in ("start", "end")]
    listed = [table.texts("class"), table.texts("group"), value.tolist(), *spans]
    first, twice = dict[Any, int](), []
    for row, name in enumerate(names):
        same = (frozenset(links[row]), *(column[row] for column in listed))
        if links[row] and name.is_both_ways and first.setdefault(same, row) != row:
            twice.append(row)
    why = "of both ways that the other way's row has too"
    table.note("mirrored_counts", _mask(table, twice), "left out", "count", why)

    counted = {link for some in links for link in some} | {None}
    lone = [
        row
        for row, name in enumerate(names)
        if links[row] and name.is_bare_id and matcher.way_back(links[row][0]) not in counted
    ]
    why = "on a two-way link for one way; --both-ways takes the sum"
    table.note("one_way_counts", _mask(table, lone), "took", "count", why, warns=True)
    return links, _mask(table, twice)


def _in_order(matcher: LinkMatcher, names: list[LinkName]) -> list[LinkName]:
    """Give the rows between two nodes the ids of the links there in order, if they are as many.

    This tells parallel links apart, since a file of flows has the network's order.
    """
    names, rows = names.copy(), dict[tuple[str, str], list[int]]()
    for row, name in enumerate(names):
        rows.setdefault((name.tail, name.head), []).append(row)
    for pair, links in matcher.between.items():
        if len(rows.get(pair, ())) == len(links):
            for row, link in zip(rows[pair], links, strict=True):
                names[row] = names[row]._replace(link=matcher.ids[link])
    return names


def _mask(table: Table, rows: list[int]) -> Array:
    return np.isin(np.arange(table.size), rows)
