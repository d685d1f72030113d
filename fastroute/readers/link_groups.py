"""A list of links, of which some may form groups."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.columns import ids, positions, refuse
from fastroute.base.errors import InputError
from fastroute.model.network import Network
from fastroute.native.arrays import Ints
from fastroute.readers.options import ReadOptions
from fastroute.readers.tables.numbers import is_missing
from fastroute.readers.tables.open import is_table, read_table
from fastroute.readers.tables.schema import Schema
from fastroute.readers.tables.table import plain_id

_LINKS = Schema(
    required=("link",),
    numbers=(),
    others=("group",),
    aliases={"link_id": "link"},
    guesses={"id": "link", "links": "link", "group_id": "group", "group_name": "group"},
)


class Group(NamedTuple):
    name: str  # empty for a link on its own
    links: Ints  # positions


def read_groups(
    source: Any, network: Network, options: ReadOptions, notes: list[str]
) -> list[Group]:
    """In the order of their first rows, from a path, a table or a list of ids.

    A link may be in several groups, and on its own too. A row that repeats another is left out.
    """
    if isinstance(source, str | os.PathLike):
        source = Path(os.path.expanduser(source))
    elif not is_table(source):
        source = {"link": ids(source).tolist()}
    table = read_table(source, _LINKS, options, "links")
    if not table.size:
        raise InputError(f"{table.source.name}: it lists no link")
    links = table.ids("link")
    link = positions(network.links, links)
    refuse(link < 0, links, "link", table.source, "the network has no such link")
    cells = (" ".join(cell.split()) for cell in table.texts("group"))  # spaces of any kind agree
    names = ["" if is_missing(cell) else plain_id(cell) for cell in cells]
    members: dict[str | int, dict[int, None]] = {}
    for name, position in zip(names, link.tolist(), strict=True):
        members.setdefault(name or position, {})[position] = None
    notes += table.notes
    return [
        Group(key if isinstance(key, str) else "", np.array([*own])) for key, own in members.items()
    ]
