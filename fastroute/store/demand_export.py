"""A game's demand as CSV or OMX, with the ids of its input, so that it can be read again."""

from collections.abc import Iterator

import numpy as np

from fastroute.base.columns import ids, positions
from fastroute.base.errors import InputError
from fastroute.base.memory import require_memory
from fastroute.model.classes import escaped_name
from fastroute.model.demand import Demand, StatedIds
from fastroute.model.network import declared_zones
from fastroute.native.arrays import Array, sums
from fastroute.problem.game import Game
from fastroute.store.atomic import File
from fastroute.store.csv_export import Block
from fastroute.store.omx_export import write_omx
from fastroute.store.tables import format_of, require_format, write_table

_ROWS = 100_000  # written at a time
_TIMES = ("departure", "departure_end")


def class_demands(game: Game) -> dict[str, Demand]:
    """Return each class's demand by its name. Without classes the one name is ""."""
    return {
        name: vehicle_class.demand or game.demand for name, vehicle_class in game.classes.items()
    } or {"": game.demand}


def require_storable(path: File, game: Game) -> None:
    """Raise InputError if the game's demand cannot be written to `path` and read back alike.

    That is so if the suffix names another format, or if an OMX matrix would merge fleets or not fit
    in memory.
    """
    require_format(path, of_pairs=True)
    if format_of(path) != "omx":
        return
    size = _zones(game).size
    require_memory(
        16.0 * len(class_demands(game)) * size**2, f"a matrix of {size:,} zones", "write CSV"
    )
    trips = np.column_stack([game.vehicle_class, game.origin, game.destination])[game.share > 0]
    if len(np.unique(trips, axis=0)) < len(trips):
        raise InputError(f"{path}: a matrix would merge the fleets that share a pair; write CSV")


def write_demand(path: File, game: Game) -> None:
    """Write the game's demand: as matrices by class if the name ends in .omx, else as a table."""
    demands = class_demands(game)
    if format_of(path) == "omx":
        zones = _zones(game)
        matrices = {name or "vehicles": _matrix(demand, zones) for name, demand in demands.items()}
        write_omx(path, matrices, zones, by_class=bool(game.classes))
        return
    times = [name for name in _TIMES if all(getattr(d, name) is not None for d in demands.values())]
    write_table(path, (block for item in demands.items() for block in _blocks(*item, times)))


def _blocks(name: str, demand: Demand, times: list[str]) -> Iterator[Block]:
    table = _ids(demand).columns | {key: getattr(demand, key) for key in ("vehicles", *times)}
    if name:
        table["class"] = np.full(demand.vehicles.size, escaped_name(name), object)
    for first in range(0, demand.vehicles.size, _ROWS):
        yield {key: column[first : first + _ROWS] for key, column in table.items()}


def _ids(demand: Demand) -> StatedIds:
    columns = {"origin": demand.origin, "destination": demand.destination}
    return demand.stated_ids or StatedIds(columns, [])


def _zones(game: Game) -> Array:
    """Return the ids of the zones that the demand names or the network declares, sorted."""
    demands = list(map(_ids, class_demands(game).values()))
    zones = demands[0].zones or game.network.nodes[declared_zones(game.network)].tolist()
    named = {
        end for demand in demands for column in demand.columns.values() for end in column.tolist()
    }
    return np.unique(ids([*zones, *named]))


def _matrix(demand: Demand, zones: Array) -> Array:
    row, column = (positions(zones, end) for end in _ids(demand).columns.values())
    return sums(row * zones.size + column, demand.vehicles, zones.size**2).reshape(zones.size, -1)
