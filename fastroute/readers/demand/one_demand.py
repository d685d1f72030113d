"""One demand, from a table with a row a pair, a square table, TNTP trips or an OMX matrix."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.columns import ids
from fastroute.base.errors import InputError
from fastroute.model.classes import unescaped_name
from fastroute.model.demand import Demand
from fastroute.model.network import Network
from fastroute.readers.demand.square import square_table
from fastroute.readers.demand.timed_rows import timed_rows
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks import tntp
from fastroute.readers.tables.open import file_format, is_table, open_sheet, sheet_within
from fastroute.readers.tables.schema import TELLING, Schema
from fastroute.readers.tables.table import Table, unguarded
from fastroute.readers.tables.text import find_file
from fastroute.readers.timing import Timing

DEMAND = Schema(
    required=("origin", "destination", "vehicles"),
    numbers=("vehicles", "departure", "departure_end"),
    aliases={"o_zone_id": "origin", "d_zone_id": "destination", "volume": "vehicles"}
    | {"orig_taz": "origin", "dest_taz": "destination", "total": "vehicles"},
    guesses={
        heading: name
        for name, headings in {
            "origin": "orig origin_id origin_zone orig_zone o_zone from_zone from_zone_id "
            "otaz o_taz origin_taz o_node_id origin_node from_node from_node_id init_node",
            "destination": "dest destination_id destination_zone dest_zone d_zone to_zone "
            "to_zone_id dtaz d_taz destination_taz d_node_id destination_node to_node to_node_id "
            "term_node",
            "vehicles": "trips demand flow od_flow veh count value",
        }.items()
        for heading in headings.split()
    },
    ends=("origin", "destination"),
    pairs=("from to", "o d", "i j", "source target"),
    any_unit=True,
    matters={
        r"^(end_time|depart_end)$": "departure_end",
        r"^(depart|departure_\w+|start_time)$": "departure",
        r"^class$": "all rows were read as one class; --classes-from matrices makes one of each",
        r"^(mode|mode_type|agent_type|vehicle_type|(time_|demand_)?period)$": (
            "all rows were read as one class in one period"
        ),
        r"^(time|hour|start)$": "departure",
    }
    | TELLING,
    bulk=True,
)
_BY_CLASS = DEMAND._replace(required=(*DEMAND.required, "class"), bulk=False)
_BESIDE = (r"demand\.(csv|omx)", r"demand\.(parquet|xlsx|dbf)", r"syn_demand\.csv")


class Stated(NamedTuple):
    """A demand, and whether its ids are "zones" or "nodes" if the input says so."""

    demand: Demand
    meaning: str | None = None


def demand_beside(network: Any, options: ReadOptions) -> Any:
    """Return the path or sheet of the demand that comes with a network's file, or None."""
    if not isinstance(network, Path):
        return None
    source: Any = tntp.companion(network, "trips") if file_format(network) == "tntp" else None
    source = (
        source or sheet_within(network, "demand", options) or find_file(network.parent, *_BESIDE)
    )
    if source is None and (matrices := network.parent / "matrices").is_dir():  # AequilibraE's
        return find_file(matrices, _BESIDE[0])
    return source


def class_names(source: Any, options: ReadOptions) -> list[str]:
    """Return the names of the classes that a demand is split into, or [] if it names none.

    They come from a table's class column, or from an OMX file that is marked as being by class.
    """
    if file_format(source) == "omx":
        from fastroute.readers.demand.omx import matrix_names

        return matrix_names(source, of_classes=True)
    table = _class_table(source, options)
    return list(dict.fromkeys(table.texts("class"))) if table else []


def class_parts(
    source: Any, classes: set[str], timing: Timing, options: ReadOptions
) -> dict[str, Stated | Table]:
    """Return each class's part of a demand, or nothing unless it has parts for just these."""
    if file_format(source) == "omx":
        if set(names := class_names(source, options)) != classes:
            return {}
        return {name: open_demand(source, name, timing, options) for name in names}
    table = _class_table(source, options)
    if table is None or set(table.texts("class")) != classes:
        return {}
    _settle_times(table, timing)
    number = {name: at for at, name in enumerate(dict.fromkeys(table.texts("class")))}
    class_of = np.array([number[name] for name in table.texts("class")])
    return {name: table.keep(class_of == at) for name, at in number.items()}


def _class_table(source: Any, options: ReadOptions) -> Table | None:
    # A pipe is left alone, because it can be read only once.
    can_reread = source.is_file() if isinstance(source, Path) else is_table(source)
    if not can_reread or file_format(source) == "tntp":
        return None
    try:
        sheet = open_sheet(source, _BY_CLASS, options, "demand")
    except InputError:  # whoever needs this demand opens it again, and names the fault
        return None
    if not sheet.fits(_BY_CLASS, options):
        return None
    table = sheet.table(_BY_CLASS, options)
    cells = unguarded(ids(table.texts("class")), ids([])).tolist()
    names = {cell: unescaped_name(str(cell)) for cell in set(cells)}
    table.columns["class"] = [names[cell] for cell in cells]
    return table


def open_demand(
    source: Any, matrix: str | None, timing: Timing, options: ReadOptions
) -> Stated | Table:
    """Return a demand, or its table for `stated`, whose times may wait for the clock's start."""
    if isinstance(source, Stated | Table):
        return source
    kind = file_format(source)
    if kind == "omx":
        from fastroute.readers.demand.omx import is_of_nodes, read_omx

        return Stated(read_omx(source, matrix, options), "nodes" if is_of_nodes(source) else None)
    if matrix and kind not in ("workbook", "sqlite"):
        raise InputError(
            "matrix and lookup apply to OMX demand only, and matrix to a workbook's sheets"
        )
    if isinstance(source, Demand):
        return Stated(source, "nodes")
    if kind == "tntp":
        return Stated(tntp.read_trips(source, options))
    if not (kind or is_table(source)):
        raise InputError(
            f"demand must be a path, a table, an array or a Demand, not {type(source).__name__}"
        )
    sheet = open_sheet(source, DEMAND, options, "demand", ("--matrix", matrix))
    table = None if sheet.fits(DEMAND, options) else square_table(sheet, DEMAND, options)
    table = table or sheet.table(DEMAND, options)
    _settle_times(table, timing)
    return table


def _settle_times(table: Table, timing: Timing) -> None:
    timing.convert(table)
    timing.settle_digits(table, "departure", may_start=True)


def stated(table: Stated | Table, network: Network, timing: Timing) -> Stated:
    """Return the demand that `open_demand` or `class_parts` began to read."""
    if isinstance(table, Stated):
        return table
    origin, destination = (unguarded(table.ids(end), network.nodes) for end in DEMAND.ends)
    columns = timed_rows(table, timing)
    demand = Demand(origin, destination, **columns, notes=table.notes, source=table.source)
    heading = table.called("origin").lower()
    return Stated(demand, "zones" if "zone" in heading else "nodes" if "node" in heading else None)
