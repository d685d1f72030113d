"""The columns by which any table names links: an id, two nodes and a direction."""

from contextlib import suppress
from typing import Any

import numpy as np

from fastroute.base.errors import InputError
from fastroute.model.link_names import NAME_COLUMNS, LinkName
from fastroute.model.network import Network
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks.headings import END_GUESSES, END_PAIRS, meaning
from fastroute.readers.tables.numbers import is_missing
from fastroute.readers.tables.open import open_sheet
from fastroute.readers.tables.schema import Schema
from fastroute.readers.tables.table import Table, plain_id, unguarded
from fastroute.readers.tables.text import folded

_ALIASES = meaning(link="link_id", from_="from_node from_node_id", to="to_node to_node_id")
_GUESSES = meaning(
    link="linkid link_no",
    direction="dir",
    two_way="both_ways both_directions twoway bidirectional",
)


def naming_links(schema: Schema) -> Schema:
    """Return the schema with the columns that name a link."""
    return schema._replace(
        others=(*NAME_COLUMNS, *schema.others),
        aliases={**_ALIASES, **schema.aliases},
        guesses={**END_GUESSES, **_GUESSES, **schema.guesses},
        ends=("from", "to"),
        pairs=tuple(pair for pair in END_PAIRS if pair != "start end"),
    )


def read_named(source: Any, schema: Schema, options: ReadOptions, noun: str) -> Table:
    """Return a table that has the column `link`, or else `from` and `to`."""
    by_id, by_ends = (
        schema._replace(required=(*names, *schema.required)) for names in (["link"], schema.ends)
    )
    try:
        sheet = open_sheet(source, by_id, options, noun)
    except InputError:  # no sheet of a workbook has the column
        with suppress(InputError):
            return open_sheet(source, by_ends, options, noun).table(by_ends, options)
        raise
    has_only_ends = not sheet.fits(by_id, options) and sheet.fits(by_ends, options)
    return sheet.table(by_ends if has_only_ends else by_id, options)


def link_names(table: Table, network: Network, *, two_way: bool = False) -> list[LinkName]:
    """Return how each row names its link. `two_way` holds where the row does not say."""
    words = (
        "" if is_missing(cell) else plain_id(folded(cell)) for cell in table.texts("direction")
    )
    both = table.flags("two_way", default=two_way, quiet=True).tolist()
    columns = [_ids(table, name, network) for name in NAME_COLUMNS[:3]]
    return list(map(LinkName, *columns, words, both))


def _ids(table: Table, name: str, network: Network) -> list[str]:
    """Return the column's ids as text, and a blank where a row has none."""
    known = network.links if name == "link" else network.nodes
    cells = table.texts(name)
    odd = {cell for cell in cells if cell and is_missing(cell)}  # such as NA, which may be an id
    odd -= set(map(str, known.tolist())) if odd else set()
    given = np.array([bool(cell) and cell not in odd for cell in cells], bool)
    given_ids = map(str, unguarded(table.keep(given).ids(name), known).tolist())
    return [next(given_ids) if has else "" for has in given]
