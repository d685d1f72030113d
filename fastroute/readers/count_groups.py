"""From rows of counts to counts of single places and of groups, such as screenlines."""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array
from fastroute.readers.tables.table import Table

_ROWS = ("blank", "summed", "repeated", "once", "incomplete")


class Counted(NamedTuple):
    row: int  # the first that states it
    links: list[int]
    value: float
    is_screenline: bool = False  # a group of several rows
    is_sum: bool = False  # of counts that are there on their own too
    is_part: bool = False  # a row of such a sum


def counted(
    table: Table, keys: list[tuple[Any, ...]], links: list[list[int]], mirrored: Array
) -> list[Counted]:
    """Return the counts, given each row's key (group, classes, start, end) and its links.

    Rows with one key form a group. A value that all its filled rows repeat is its sum. Values that
    differ are each row's own, and then count both on their own and added up.
    """
    members: dict[Any, list[int]] = {}
    for row, key in enumerate(keys):
        members.setdefault(key if key[0] else row, []).append(row)
    given, marks = table.numbers("count"), {name: np.zeros(table.size, bool) for name in _ROWS}
    filled = {
        rows[0]: [row for row in rows if not np.isnan(given[row])] for rows in members.values()
    }
    differs = {first: len(set(given[rows].tolist())) > 1 for first, rows in filled.items()}
    counts, parts, is_by_row = list[Counted](), list[Counted](), any(differs.values())
    for rows in members.values():
        first, own = rows[0], [row for row in filled[rows[0]] if not mirrored[row]]
        whole = list(dict.fromkeys(link for row in rows for link in links[row]))
        is_matched, has_blanks = all(links[row] for row in rows), len(filled[first]) < len(rows)
        if not own:
            marks["blank"][first] = not filled[first]
        elif differs[first] or (is_by_row and has_blanks):
            parts += [
                Counted(row, links[row], given[row], is_part=True) for row in own if links[row]
            ]
            marks["incomplete" if has_blanks else "summed"][first] = True
            if is_matched and not has_blanks:
                counts.append(Counted(first, whole, given[own].sum(), True, is_sum=True))
        elif is_matched:
            marks["repeated" if len(filled[first]) > 1 else "once"][first] = len(rows) > 1
            counts.append(Counted(first, whole, given[own[0]], len(rows) > 1))
    _note(table, marks)
    # A link may be in several groups, and on its own too.
    known = {(frozenset(c.links), keys[c.row][1:], c.value): c for c in reversed([*counts, *parts])}
    return counts + [
        part
        for part in parts
        if known[frozenset(part.links), keys[part.row][1:], part.value] is part
    ]


def _note(table: Table, marks: dict[str, Array]) -> None:
    table.note("blank_counts", marks["blank"], "left out", "row", "without a count")
    took = "added up the rows' differing counts in"
    table.note("summed_group_counts", marks["summed"], took, "group")
    took, is_mixed = (
        "took the count that each row repeats for the sum of",
        bool(marks["summed"].any()),
    )
    table.note("shared_group_count", marks["repeated"], took, "group", warns=is_mixed)
    took, fix = (
        "took the only count for the sum of",
        "whose other rows are blank; if they are missing, leave it out",
    )
    table.note("single_group_count", marks["once"], took, "group", fix, warns=True)
    why = "with a count missing; its other counts are compared on their own"
    table.note("incomplete_groups", marks["incomplete"], "left out", "group", why, warns=True)
