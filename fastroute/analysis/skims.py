"""What a trip costs between every two zones, how long it takes and how far it goes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.trip_figures import pairs
from fastroute.base.columns import positions
from fastroute.base.errors import InputError
from fastroute.base.memory import require_memory
from fastroute.graph.expansion import edge_values
from fastroute.graph.forest import least_costs
from fastroute.graph.route_sums import cheapest_routes
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.solution.protocol import SKIMMED
from fastroute.solution.streaming import blocks
from fastroute.solution.usage import Usage
from fastroute.store.csv_export import Block


class Skims(NamedTuple):
    """Square matrices with origins as rows, by class and slice of departure. NaN has no route.

    Without classes the one name is "", and for the whole period the slice is None.
    """

    zones: Array  # ids
    tables: dict[tuple[str, int | None], dict[str, Floats]]

    @property
    def matrices(self) -> dict[str, Floats]:
        return {
            "_".join(str(part) for part in (figure, *whose) if part not in ("", None)): matrix
            for whose, figures in self.tables.items()
            for figure, matrix in figures.items()
        }

    def rows(self) -> Iterator[Block]:
        """The table of the pairs of different zones that have a route, in blocks of rows."""
        size = self.zones.size
        for (name, step), figures in self.tables.items():
            for origins in blocks(np.arange(size + 1) * size):
                routed = np.isfinite(figures["cost"][origins])
                row, destination = np.nonzero(routed & (origins[:, None] != np.arange(size)))
                block = {"origin": self.zones[origins[row]], "destination": self.zones[destination]}
                block |= {} if step is None else {"departure_step": np.full(row.size, step)}
                block |= {figure: m[origins[row], destination] for figure, m in figures.items()}
                yield block | ({"class": np.full(row.size, name, object)} if name else {})


def skims(run: Run, *, by_slice: bool = False) -> Skims:
    """Return the demand and a trip's mean figures between every two zones.

    The means are of the trips that arrive. Where none does, they are those of the cheapest route.
    """
    lowered, who = run.lowered, run.lowered.populations
    if by_slice and lowered.time.step != "slice":
        raise InputError(
            f"skims by slice need a run in slices, and this is in {lowered.time.title}"
        )
    zones, steps = run.zones, np.unique(who.supplies.step)
    size = len(lowered.classes) * zones.size**2 * (3 * steps.size if by_slice else 1)
    require_memory(56.0 * size, f"a skim of {zones.size:,} zones", "export the routes instead")
    figures = (*SKIMMED, "wait") if lowered.waits else SKIMMED
    made, usage, tables = pairs(run, figures, by_step=by_slice), run.solution.usage(), {}
    cell = positions(zones, made.origin) * zones.size + positions(zones, made.destination)
    threads = run.solution.threads
    for number, terms in enumerate(lowered.classes):
        free, loaded = _edge_values(run, usage, number)
        (free_cost,) = cheapest_routes(lowered.graph, zones, free[None], threads)
        if by_slice:
            by_step = run.solution.skims_by_slice(number, zones, steps)
            cheapest = dict(zip(steps.tolist(), by_step, strict=True))
        else:
            cheapest = {None: cheapest_routes(lowered.graph, zones, loaded, threads)}
        for step, (cost, time, distance) in cheapest.items():
            matrices = {
                "vehicles": np.zeros_like(cost),
                "cost": cost,
                "free_cost": free_cost.copy() if by_slice else free_cost,
            }
            matrices |= {"time": time, "distance": distance}
            matrices |= {"wait": np.zeros_like(cost)} if lowered.waits else {}
            rows = np.flatnonzero((made.vehicle_class == number) & (made.step == (step or 0)))
            matrices["vehicles"].put(cell[rows], made.vehicles[rows])
            rows = rows[made.arrived[rows] > 0]
            for figure, means in made.means.items():
                matrices[figure].put(cell[rows], means[rows])
            unrouted = np.isinf(np.maximum(cost, free_cost, out=cost))  # rounding may undercut it
            for figure, matrix in matrices.items():
                if figure != "vehicles":
                    matrix[unrouted] = np.nan
                    np.fill_diagonal(matrix, 0.0)
            tables[terms.name, step] = matrices
    return Skims(run.places[zones], tables)


def cheapest_costs(
    run: Run, vehicle_class: int, origin: Ints, destination: Ints, step: Ints | None
) -> Floats:
    """Return what one more vehicle would pay on each of these trips; infinite without a route.

    In slices it leaves in its `step`, if that is given. Otherwise it meets each link's mean cost.
    """
    if step is None or run.lowered.time.step != "slice":
        cost = _edge_values(run, run.solution.usage(), vehicle_class)[1][0]
        return least_costs(run.lowered.graph, cost, origin, destination)
    nodes, place = np.unique([origin, destination], return_inverse=True)
    row, column = place.reshape(2, -1)
    steps, when = np.unique(step.clip(max=run.lowered.horizon - 1), return_inverse=True)
    require_memory(
        24.0 * steps.size * nodes.size**2, f"a skim of {nodes.size:,} zones", "use fewer"
    )
    return run.solution.skims_by_slice(vehicle_class, nodes, steps)[when, 0, row, column]


def _edge_values(run: Run, usage: Usage, vehicle_class: int) -> tuple[Floats, Floats]:
    """Return a class's least cost of each edge when empty, and the edges' loaded figures.

    The second array has shape (3, edges): the mean cost, time and length that traffic meets. A link
    counts only in the steps in which the class may use it.
    """
    lowered, roads, terms = run.lowered, run.lowered.roads, run.lowered.classes[vehicle_class]
    empty = np.where(terms.barred, np.inf, roads.free_cost + terms.surcharge)
    best = roads.at[empty[roads.at].argmin(axis=0), np.arange(lowered.links)]
    vehicles = usage.entering * ~terms.barred[usage.road]
    total = usage.per_link(vehicles)

    def mean(values: Floats, if_empty: Floats) -> Floats:
        return np.divide(usage.per_link(vehicles * values), total, out=if_empty, where=total > 0)

    cost = mean(usage.cost + terms.surcharge[usage.road], empty[best])
    time = mean(usage.arc_time, (roads.free_cost - roads.fixed)[best])
    penalty = lowered.turns.penalty
    links = np.array([empty[best], cost, time, run.network.length])
    values = edge_values(lowered.graph, np.hstack([links, [penalty] * 3 + [0 * penalty]]))
    return values[0], np.ascontiguousarray(values[1:])
