"""Who wants to go where."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.columns import as_columns, floats, ids, numbers, positions, refuse
from fastroute.base.errors import InputError, Source, count
from fastroute.base.notes import Note, as_notes, warning
from fastroute.model.network import Network, declared_zones
from fastroute.native.arrays import Array, Floats, Ints

DEMAND_COLUMNS = ("origin", "destination", "vehicles", "departure", "population", "departure_end")


class StatedIds(NamedTuple):
    """A demand's ids as its file has them, for a network whose zones are not its nodes.

    Attributes
    ----------
    columns : dict of ndarray
        Each row's origin and destination, under headings that read back alike.
    zones : list of str
        All zones of the network, or none if the ids are those of nodes.

    Examples
    --------
    >>> list(fr.read("data/town").demand.stated_ids.columns)
    ['origin', 'destination']
    """

    columns: dict[str, Array]  # origin and destination, under headings that read back alike
    zones: list[str]  # all that the network has


class Demand:
    """Trips between nodes.

    Each row is one population, so two rows may share a pair.

    Parameters
    ----------
    origin, destination : array_like
        The ids of each row's nodes.
    vehicles : array_like
        Each row's number of vehicles, which need not be whole. A single number holds for all.
    departure : array_like, optional
        When each row leaves, in the unit of `free_time`. It counts only in a game with a `period`,
        over which the rows else leave evenly.
    population : array_like, optional
        A label for each row. Rows with the same label form one population, which may then start
        from several nodes or at several times. They must share a destination.
    generated : bool, default False
        Marks trips that were made up.
    notes : sequence of str, optional
        Remarks for the user, such as what a reader dropped or assumed.
    source : Source, optional
        Where each row came from, for messages.
    departure_end : array_like, optional
        A row leaves evenly from its `departure` until then. Without it, or with NaN, the row leaves
        within one step or slice.

    Attributes
    ----------
    origin, destination, vehicles : ndarray
        The arguments, with a value for each row. Where a file named zones, these are their nodes.
    departure, departure_end, population : ndarray or None
        Likewise, if given.
    notes : tuple of Note
        The remarks, each with a kind.
    stated_ids : StatedIds or None
        The file's own ids, if the network has zones that are not its nodes.

    Raises
    ------
    InputError
        If a value cannot be used. The message names its row.

    Notes
    -----
    Wherever a `Demand` is taken, these will do too:

    - A table or a list of dicts, whose columns are the arguments above.
    - A square DataFrame, with the origins' ids as its index and the destinations' as its columns.
    - A square array, dense or sparse, with origins as rows. It has a row for each of the network's
      `zones` and `open_zones`, or else for each node, in the order of `nodes`. In `Game.replace`
      and `Solver.update` it may also have the zones of the game's skims.

    Examples
    --------
    >>> fr.Demand(["a", "b"], ["c", "c"], vehicles=[900, 250.5])
    <Demand: 2 rows, 1,150.5 vehicles>
    """

    stated_ids: StatedIds | None = None

    def __init__(
        self,
        origin: Any,
        destination: Any,
        vehicles: ArrayLike,
        *,
        departure: ArrayLike | None = None,
        population: Any = None,
        generated: bool = False,
        notes: Sequence[str] = (),
        source: Source | None = None,
        departure_end: ArrayLike | None = None,
    ) -> None:
        self.source = source = source or Source("demand")
        self.notes, self.generated = as_notes(notes), bool(generated)
        self.origin, self.destination = ids(origin), ids(destination)
        self.population = None if population is None else ids(population)
        size = self.origin.size
        if any(c is not None and c.size != size for c in (self.destination, self.population)):
            raise InputError(f"{source.name}: origin, destination and population differ in length")
        self.vehicles = numbers(vehicles, "vehicles", size, source)
        self.departure = self.departure_end = None
        if departure is not None:
            self.departure = numbers(departure, "departure", size, source)
        if departure_end is not None:
            if self.departure is None:
                raise InputError(f"{source.name}: departure_end needs the column departure too")
            self.departure_end = end = floats(departure_end, "departure_end", size, source)
            why = "it must be a finite time, and not before the departure"
            refuse((end < self.departure) | np.isinf(end), end, "departure_end", source, why)

    def __repr__(self) -> str:
        return f"<Demand: {count(self.origin.size, 'row')}, {self.vehicles.sum():,.6g} vehicles>"


def as_demand(given: Any, network: Network, zones: Ints | None = None) -> Demand:
    """Return a Demand, from one, a table with its columns, or a square array with origins as rows.

    A DataFrame's labels name its zones. A plain array's are the network's `zones`, given by
    position, or the declared ones, or all nodes: whichever are as many.
    """
    if isinstance(given, Demand):
        return given
    has_labels = hasattr(given, "columns") and hasattr(given, "index")
    if has_labels and set(DEMAND_COLUMNS).isdisjoint(given.columns):
        return _at_nodes(
            _of_matrix(_matrix(given), ids(given.index), ids(given.columns)), given, network
        )
    is_rows = isinstance(given, list | tuple) and all(isinstance(row, Mapping) for row in given)
    if is_rows or isinstance(given, Mapping) or hasattr(given, "columns"):
        demand = Demand(**as_columns(given, "demand", DEMAND_COLUMNS[:3], DEMAND_COLUMNS[3:]))
        return _at_nodes(demand, given, network)
    matrix, declared = _matrix(given), declared_zones(network)
    choices = [declared if zones is None else zones, declared, np.arange(network.nodes.size)]
    for chosen in choices:
        if matrix.shape == (chosen.size, chosen.size):
            return _of_matrix(matrix, network.nodes[chosen], network.nodes[chosen])
    sizes = f"{count(choices[0].size, 'zone')} and {count(network.nodes.size, 'node')}"
    raise InputError(
        f"the demand has shape {matrix.shape}, and the network has {sizes}; give an array with a "
        "row and a column for each, or a table with origin, destination and vehicles"
    )


def _at_nodes(demand: Demand, table: Any, network: Network) -> Demand:
    """Return the demand of a table with its zones' nodes, if its ids are those of zones.

    They are if the table is marked so, as the skims are, or if they fit the zones and not their
    nodes. If they fit both and that differs, they are nodes, with a warning.
    """
    if not network.zone_ids:
        return demand
    zones, nodes = ids(list(network.zone_ids)), ids(list(network.zone_ids.values()))
    ends = ids(np.concatenate([demand.origin, demand.destination]))
    as_zones, as_nodes = positions(zones, ends), positions(nodes, ends)
    if (as_zones < 0).any() or (as_zones == as_nodes).all():
        return demand
    if (as_nodes >= 0).all() and getattr(table, "attrs", {}).get("ids") != "zones":
        text = "read the demand's ids as nodes, though they fit the zones too; fr.read takes zones"
        demand.notes = (warning("ids_as_nodes", text),)
        return demand
    demand.origin, demand.destination = nodes[as_zones].reshape(2, -1)
    demand.notes = (Note("ids_as_zones", "read the demand's ids as zones; a Demand takes nodes"),)
    return demand


def _matrix(given: Any) -> Floats:
    try:
        matrix = np.asarray(given.toarray() if hasattr(given, "toarray") else given, np.float64)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2:
        raise InputError(
            "demand must be a Demand, a table with origin, destination and vehicles, or a square "
            "array of numbers; fastroute.read takes files"
        )
    return matrix


def _of_matrix(matrix: Floats, origins: Array, destinations: Array) -> Demand:
    for row, column in np.argwhere(~((matrix >= 0) & (matrix < np.inf)))[:1]:
        raise InputError(
            f"the demand from {origins[row]} to {destinations[column]} is {matrix[row, column]}; "
            "it must be a finite number, and not negative"
        )
    rows, columns = np.nonzero(matrix)
    return Demand(origins[rows], destinations[columns], matrix[rows, columns])
