"""The plain tables of links and of demand."""

from itertools import compress
from typing import Any

import numpy as np

from fastroute.model.columns import ids
from fastroute.model.demand import Demand
from fastroute.model.errors import InputError
from fastroute.model.network import LINK_COLUMNS, Network
from fastroute.native.arrays import Array
from fastroute.readers.csv_table import read_table
from fastroute.readers.options import ReadOptions
from fastroute.readers.table import Schema, Table

DEFAULTS = {"b": 0.15, "power": 4.0, "background": 0.0, "length": 0.0, "toll": 0.0}
LINKS = Schema(
    required=("from", "to", "free_time", "capacity"),
    numbers=LINK_COLUMNS,
    others=("link",),
    aliases={"from_node": "from", "to_node": "to", "free_flow_time": "free_time"}
    | {"link_id": "link", "alpha": "b", "beta": "power"},
    nan_is_blank=("limit",),
    any_unit=True,
)
_DEMAND = Schema(
    required=("origin", "destination", "vehicles"),
    numbers=("vehicles", "departure"),
    aliases={"o_zone_id": "origin", "d_zone_id": "destination", "volume": "vehicles"}
    | {"orig_taz": "origin", "dest_taz": "destination", "total": "vehicles"},
    any_unit=True,
)


def read_links(source: Any, options: ReadOptions) -> Network:
    return plain_network(read_table(source, LINKS, options, "links"))


def plain_network(table: Table, shapes: list[Any] | None = None, **others: Any) -> Network:
    """A network from the columns of `LINKS`. `others` go to the constructor."""
    tail, head = table.ids("from"), table.ids("to")
    link = table.ids("link") if any(table.texts("link")) else np.arange(1, table.size + 1)
    used = ~(np.isnan(table.numbers("free_time")) & np.isnan(table.numbers("capacity")))
    table.note(~used, "closed", "link", "with neither free_time nor capacity")
    if not used.all() and "nodes" not in others:
        others["nodes"] = all_nodes(tail, head)
    if shapes:
        others["geometry"] = list(compress(shapes, used))
    table = open_links(table, used)
    columns: dict[str, Any] = {name: table.filled(name) for name in ("free_time", "capacity")}
    columns |= {name: table.filled(name, default) for name, default in DEFAULTS.items()}
    columns |= {"limit": table.numbers("limit"), "link": link[used], **others}
    return Network(tail[used], head[used], **columns, notes=table.notes, source=table.source)


def open_links(links: Table, used: Array) -> Table:
    """The rows that are `used`. If none is, the error repeats why they were closed."""
    if links.size and not used.any():
        reasons = "; ".join(note for note in links.notes if note.startswith("closed"))
        raise InputError(f"{links.source.name}: no link is open; {reasons}")
    return links.keep(used)


def all_nodes(tail: Any, head: Any) -> Any:
    """The nodes of open and closed links, so that closing a link makes no node unknown."""
    return np.unique(ids(np.concatenate([tail, head])))


def read_demand_table(source: Any, options: ReadOptions) -> tuple[Demand, str | None]:
    """The demand, and "zones" if the header says that its ids are those of zones."""
    table = read_table(source, _DEMAND, options, "demand")
    origin, destination = table.ids("origin"), table.ids("destination")
    vehicles = table.filled("vehicles", 0.0)
    departure = None
    if any(table.texts("departure")):
        departure = table.numbers("departure")
        table.refuse(np.isnan(departure) & (vehicles > 0), "departure is blank")
        departure[np.isnan(departure)] = 0.0
    demand = Demand(
        origin, destination, vehicles, departure=departure, notes=table.notes, source=table.source
    )
    return demand, "zones" if "zone" in table.headings["origin"].lower() else None
