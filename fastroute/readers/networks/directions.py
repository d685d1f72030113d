"""From rows that may be two-way, reversed or share an id, to one-way links with their own ids."""

import numpy as np

from fastroute.base.columns import ids
from fastroute.base.notes import Note, warning
from fastroute.native.arrays import Array
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks.headings import DIRECTIONS, SIDED
from fastroute.readers.tables.numbers import is_missing
from fastroute.readers.tables.table import Table, plain_id
from fastroute.readers.tables.text import folded

ALONG, BOTH, AGAINST = 1, 0, -1
_CODES = {"1": ALONG, "0": BOTH, "2": BOTH, "-1": AGAINST, "ab": ALONG, "ba": AGAINST, "both": BOTH}
_ONE_WAY = dict.fromkeys(("1", "yes", "y", "true", "t", "ft"), ALONG) | {"-1": AGAINST}
_ONE_WAY |= dict.fromkeys(("0", "no", "n", "false", "f", "reversible", "alternating"), BOTH)
_ONE_WAY |= {"tf": AGAINST, "reverse": AGAINST}
_FROM_TO = {"f": ALONG, "t": AGAINST, "b": BOTH}  # Geofabrik's and HERE's letters
_TELLING = 20  # rows listed both ways that cannot all be parallel streets
_PARALLEL_SHARE = 0.05  # of two-way rows, up to which they are likely to be


def directions(links: Table, options: ReadOptions, *, is_layer: bool) -> Array:
    """Return the direction of each row: ALONG (from `from` to `to`), AGAINST or BOTH."""
    if options.two_way == "all" and "other_tags" in links.columns:
        text = "kept the one-way streets of other_tags, in spite of --two-way all"
        links.notes.append(Note("kept_one_way", text))
    elif options.two_way == "all":
        links.pass_over(*DIRECTIONS)
        return np.full(links.size, BOTH)
    column = _column(links)
    way = _stated(links, column)
    if options.two_way == "none":
        return np.where(way == BOTH, ALONG, way)
    both = way == BOTH
    twice = both & has_opposite(links, both) if both.any() else both
    if column == "oneway":  # the tag describes the street, of which each way may have a row
        return np.where(twice, ALONG, way)
    if twice.sum() >= max(_TELLING, both.sum() / 2) and not _has_second_side(links).any():
        heading = links.called(column or "")
        why = (
            f"that {heading} calls two-way as one-way, "
            "since most are also listed the other way round; --two-way all overrides that"
        )
        links.note("two_way_as_one_way", both, "read", "link", why, warns=True, column=heading)
        return np.where(both, ALONG, way)
    why = "also listed the other way round; --two-way none overrides that"
    is_odd = column == "directed" or twice.sum() > _PARALLEL_SHARE * both.sum()
    links.note("doubled_links", twice, "doubled", "two-way link", why, warns=bool(is_odd))
    silent = is_layer and column is None and not both.any()
    if silent and 2 * has_opposite(links, ~both).sum() < links.size:
        why = "though few have a way back, since no column says otherwise; --two-way all adds it"
        text = f"read the lines of {links.file} as one-way, {why}"
        links.notes.append(warning("lines_as_one_way", text, file=links.file))
    return way


def has_opposite(links: Table, among: Array) -> Array:
    """Return a mask of the rows whose nodes a row marked in `among` joins the other way round."""
    pairs = list(zip(map(str, links.ids("from")), map(str, links.ids("to")), strict=True))
    listed = {pair for pair, counts in zip(pairs, among, strict=True) if counts}
    return np.array([a != b and (b, a) in listed for a, b in pairs], bool)


def one_way_links(links: Table, way: Array) -> Table:
    """Return a table with a row for each one-way link, given each row's direction in `way`.

    The ways back of two-way rows come last, with " reverse" after their `id`. The computed columns
    gain `tail`, `head`, `back` (it leads against its row) and `added` (it is a way back).
    """
    tail, head = ids(np.concatenate([links.ids("from"), links.ids("to")])).reshape(2, -1)
    doubled = np.flatnonzero((way == BOTH) & (tail != head))
    rows = np.concatenate([np.arange(links.size), doubled])
    back = np.concatenate([way == AGAINST, np.ones(doubled.size, bool)])
    names = links.computed["id"].tolist()
    taken = set(names)
    names += [unused(f"{names[row]} reverse", taken) for row in doubled]
    links.note("reversed_links", way == AGAINST, "reversed", "link", "whose direction is -1")
    links = links.take(rows)
    shapes = links.computed["shape"]
    for row in np.flatnonzero(back):
        shapes[row] = None if shapes[row] is None else shapes[row][::-1]
    links.computed |= {
        "tail": np.where(back, head[rows], tail[rows]),
        "head": np.where(back, tail[rows], head[rows]),
        "back": back,
        "added": np.arange(rows.size) >= way.size,
        "id": np.array(names, object),
    }
    return links


def name_links(links: Table) -> None:
    """Add `listed`, each row's id as the input has it, and `id`, which no other row has."""
    listed = names = [str(row) for row in range(1, links.size + 1)]
    if any(cells := links.texts("link")):
        given = np.array(list(map(bool, cells)))
        given_ids = iter(map(str, links.keep(given).ids("link")))
        listed = [next(given_ids) if cell else f"row {row}" for row, cell in enumerate(cells, 1)]
        taken, seen, names = set(listed), dict[str, int](), []
        for name in listed:
            seen[name] = seen.get(name, 0) + 1
            names.append(name if seen[name] == 1 else unused(f"{name} ({seen[name]})", taken))
        links.note("numbered_links", ~given, "named", "link", "without an id by the row")
        again = np.array(names, object) != np.array(listed, object)
        added = "added (2), (3), ... to the id of"
        links.note("repeated_link_ids", again, added, "link", "that an earlier one has")
    links.computed |= {"listed": np.array(listed, object), "id": np.array(names, object)}


def namesakes(links: Table) -> dict[str, list[str]]:
    """Return the ids of the links that each listed id became, keyed by the listed id.

    An id that became just the one link of that name is left out.
    """
    listed, names = links.computed["listed"], links.computed["id"]
    renamed: dict[str, list[str]] = {name: [] for name in listed[listed != names]}
    for row, name in enumerate(listed.tolist() if renamed else ()):
        if name in renamed:
            renamed[name].append(names[row])
    return renamed


def unused(name: str, taken: set[str]) -> str:
    """Return `name`, with primes appended until it is not in `taken`, and add it to `taken`.

    So an id that the reader makes up clashes with none of the input's.
    """
    while name in taken:
        name += "'"
    taken.add(name)
    return name


def _column(links: Table) -> str | None:
    """Return the name of the column that says which way links lead, or None."""
    # Beside `directed`, as in the specification, dir_flag only orients the geometry.
    hidden = {"dir_flag"} - links.mapped if "directed" in links.columns else set()
    ranked = sorted(DIRECTIONS, key=lambda name: name not in links.mapped)
    usable = [name for name in ranked if name not in hidden and links.has(name)]
    if "direction" in usable and "direction" not in links.mapped and not _is_coded(links):
        links.note_ignored(links.called("direction"), "it must hold 1, 0 (two-way) or -1")
        usable.remove("direction")
    column = next(iter(usable), "directed" if "directed" in links.columns else None)
    links.pass_over(*usable[1:], *hidden)
    return column


def _is_coded(links: Table) -> bool:
    cells = [cell for cell in links.texts("direction") if not is_missing(cell)]
    return 2 * sum(plain_id(folded(cell)) in _CODES for cell in cells) >= len(cells)


def _stated(links: Table, column: str | None) -> Array:
    if column is None:
        return np.where(_has_second_side(links), BOTH, ALONG)
    if column in ("directed", "two_way"):
        one_way = column == "directed"
        return np.where(links.flags(column, default=one_way) == one_way, ALONG, BOTH)
    cells = links.texts(column)
    words = {cell: plain_id(folded(cell)) for cell in dict.fromkeys(cells) if not is_missing(cell)}
    codes, usual = _CODES, ALONG
    if column == "oneway":
        codes, usual = _ONE_WAY | (_FROM_TO if "b" in words.values() else {}), BOTH
    for cell, word in words.items():
        if word not in codes:
            wanted = "yes, no or -1" if column == "oneway" else "1, 0 (two-way) or -1"
            raise links.error(cell, column, f"it must be {wanted}")
    blank = np.array([cell not in words for cell in cells], bool)
    ways, heading = "two" if usual == BOTH else "one", links.called(column)
    why = f"with a blank {heading} as {ways}-way"
    links.note(f"blank_as_{ways}_way", blank, "read", "link", why, column=heading)
    return np.array([codes[words[cell]] if cell in words else usual for cell in cells])


def _has_second_side(links: Table) -> Array:
    positive = [links.numbers(f"{name}_ba") > 0 for name in SIDED]
    return np.any([*positive, np.array(links.texts("uses_ba")) != ""], axis=0)
