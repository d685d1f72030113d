"""Who wants to go where."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.columns import as_columns, floats, ids, numbers, refuse
from fastroute.base.errors import InputError, Source, count
from fastroute.base.notes import as_notes
from fastroute.model.network import Network, declared_zones
from fastroute.native.arrays import Array, Floats, Ints

DEMAND_COLUMNS = ("origin", "destination", "vehicles", "departure", "population", "departure_end")


class StatedIds(NamedTuple):
    """A demand's ids as its file has them, for a network whose zones are not its nodes."""

    columns: dict[str, Array]  # origin and destination, under headings that read back alike
    zones: list[str]  # all that the network has


class Demand:
    """Trips between node ids. Each row is one population, so two rows may share a pair.

    Rows with the same label in `population` form one population instead, which may then start from
    several nodes or at several times. `departure` is in the unit of `free_time`, and counts only in
    clock time and slices. A row with a `departure_end` (not NaN) leaves evenly until then.
    `generated` marks trips that were made up. `notes` tell what a reader dropped or assumed.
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
    """From a Demand, a table with its columns, or a square array with origins as rows.

    A DataFrame's labels name its zones. A plain array's are the network's `zones`, given by
    position, or the declared ones, or all nodes: whichever are as many.
    """
    if isinstance(given, Demand):
        return given
    has_labels = hasattr(given, "columns") and hasattr(given, "index")
    if has_labels and set(DEMAND_COLUMNS).isdisjoint(given.columns):
        return _of_matrix(_matrix(given), ids(given.index), ids(given.columns))
    is_rows = isinstance(given, list | tuple) and all(isinstance(row, Mapping) for row in given)
    if is_rows or isinstance(given, Mapping) or hasattr(given, "columns"):
        return Demand(**as_columns(given, "demand", DEMAND_COLUMNS[:3], DEMAND_COLUMNS[3:]))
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
