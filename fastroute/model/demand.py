"""Who wants to go where."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastroute.base.columns import floats, ids, numbers, refuse
from fastroute.base.errors import InputError, Source, count

DEMAND_COLUMNS = ("origin", "destination", "vehicles", "departure", "population", "departure_end")


class Demand:
    """Trips between node ids. Each row is one population, so two rows may share a pair.

    Rows with the same label in `population` form one population instead, which may then start from
    several nodes or at several times. `departure` is in the unit of `free_time`, and counts only in
    clock time and slices. A row with a `departure_end` (not NaN) leaves evenly until then.
    `generated` marks trips that were made up. `notes` tell what a reader dropped or assumed.
    """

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
        self.notes, self.generated = tuple(notes), bool(generated)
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
