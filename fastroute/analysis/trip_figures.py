"""What trips are like from end to end: their cost, time and distance."""

from typing import NamedTuple

import numpy as np

from fastroute.analysis.run import Run
from fastroute.native.arrays import Floats, Ints, owners, ranks, sums
from fastroute.solution.assignment import Assignment
from fastroute.solution.idling import arriving_routes, waits
from fastroute.solution.routes import Routes


class Pairs(NamedTuple):
    """A row for each class and pair of nodes with demand. Nodes are positions."""

    vehicle_class: Ints
    origin: Ints
    destination: Ints
    vehicles: Floats
    arrived: Floats
    means: dict[str, Floats]  # of those who arrive, and NaN if none does
    step: Ints  # of departure, if the rows tell them apart; else 0


def pairs(run: Run, figures: tuple[str, ...] = ("cost",), *, by_step: bool = False) -> Pairs:
    """Return each pair's vehicles, and its means of `figures`: cost, time, distance or wait."""
    who, nodes = run.lowered.populations, run.lowered.nodes
    shape = (len(run.lowered.classes), nodes, nodes, run.lowered.horizon if by_step else 1)

    def key(population: Ints, origin: Ints, step: Ints) -> Ints:
        ends = (who.vehicle_class[population], origin, who.destination[population])
        return np.ravel_multi_index((*ends, step if by_step else 0 * step), shape)

    supplies = who.supplies
    keys = key(owners(supplies.start), supplies.node, supplies.step)
    keys, pair = ranks(keys)
    vehicles, totals = sums(pair, supplies.vehicles), {}
    if run.lowered.time.by_routes:
        arrived = vehicles
        by_supply = run.solution.supply_means(*(_figure(run, name) for name in figures))
        for name, mean in zip(figures, by_supply, strict=True):
            totals[name] = sums(pair, supplies.vehicles * mean)
    else:
        walks = run.solution
        assert isinstance(walks, Assignment)
        arrived, totals = np.zeros(keys.size), {name: np.zeros(keys.size) for name in figures}
        tables = {name: walks.arc_values(_figure(run, name)) for name in set(figures) - {"wait"}}
        for routes in arriving_routes(run.solution):
            pair = np.searchsorted(keys, key(routes.population, routes.origin, routes.departure))
            np.add.at(arrived, pair, routes.vehicles)
            for name, total in totals.items():
                np.add.at(total, pair, routes.vehicles * _along(run, routes, name, tables))
    with np.errstate(invalid="ignore"):
        means = {name: total / arrived for name, total in totals.items()}
    vehicle_class, origin, destination, step = np.unravel_index(keys, shape)
    return Pairs(vehicle_class, origin, destination, vehicles, arrived, means, step)


def _figure(run: Run, name: str) -> str | Floats:
    return run.network.length if name == "distance" else name


def _along(run: Run, routes: Routes, figure: str, tables: dict[str, Floats]) -> Floats:
    if figure == "wait":
        return waits(run.solution, routes)
    vehicle_class = run.lowered.populations.vehicle_class[routes.population]
    return routes.total(tables[figure], vehicle_class if figure == "cost" else None)
