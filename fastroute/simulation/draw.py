"""Whole vehicles from a run in any time model."""

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.memory import require_memory
from fastroute.native.arrays import Floats, owners, sums
from fastroute.result import Result, assignment, solution_of
from fastroute.simulation.record import Simulation, driven
from fastroute.simulation.spillback.driving import drive
from fastroute.simulation.spillback.traffic import draw_traffic
from fastroute.simulation.vehicles import Vehicles, checked_seed, draw
from fastroute.solution.routes import Routes
from fastroute.solver.queues.solution import QueueSolution

_ENTRY_BYTES = 120.0  # for a vehicle on an edge


def draw_vehicles(result: Result | Simulation, *, seed: int = 0) -> Vehicles:
    """Draw whole vehicles, each of which picks its route by its population's policy.

    Fractional demand is rounded without bias: 2.3 becomes 3 with probability 0.3, and else 2.
    Without queues the vehicles choose independently. With queues they are a systematic sample:
    those of an origin and a slice leave at equal intervals, and are driven with room for all.

    Parameters
    ----------
    result : Result or Simulation
        A solve, or a simulation with queues.
    seed : int, default 0
        The seed of the draw, from 0 to `2**63 - 1`.

    Returns
    -------
    Vehicles
        Their routes, and the loads and costs that they cause.

    Raises
    ------
    InputError
        If the vehicles would not fit in memory.

    Examples
    --------
    >>> result = fr.solve(fr.read("data/bridges"))
    >>> vehicles = fr.draw_vehicles(result, seed=1)
    >>> vehicles.trip_cost.size, round(vehicles.total_cost / result.total_cost, 1)
    (2150, 1.0)
    """
    if isinstance(result, Result | Simulation):
        solution = solution_of(result) if isinstance(result, Result) else driven(result)
        if isinstance(solution, QueueSolution):
            return _through_queues(solution, checked_seed(seed))
    if not isinstance(result, Result):
        raise InputError("draw_vehicles takes a Result, as solve returns, or a run with queues")
    return draw(assignment(result), np.random.default_rng(checked_seed(seed)))


def _through_queues(solution: QueueSolution, seed: int) -> Vehicles:
    """Draw vehicles, and measure the loads and costs that they cause in point queues."""
    lowered, links, traffic = solution.lowered, solution.links, draw_traffic(solution, seed)
    who, size = lowered.populations, traffic.leaves.size
    require_memory(_ENTRY_BYTES * traffic.edge.size, f"timing {size:,} vehicles", "use less demand")
    run = drive(solution, links, traffic, keep_times=True)
    vehicle, link = owners(traffic.first), lowered.graph.link[traffic.edge]
    vehicle_class = who.vehicle_class[traffic.population][vehicle]
    reached = np.append(0.0, run.left[:-1])
    reached[traffic.first[:-1]] = traffic.leaves
    cell = (run.entered.astype(np.int64) + 1).clip(max=links.dearer.shape[1] - 1)
    toll = links.dearer[run.edges["timed"][traffic.edge], cell]  # above the least
    time = links.grid.cell * (run.left - reached)
    money = links.money[vehicle_class, traffic.edge] + links.toll_weight[vehicle_class] * toll
    step = (run.entered // links.grid.cells).clip(max=lowered.horizon - 1).astype(np.uint16)

    def by_arc(values: Floats) -> Floats:
        arc, shape = step.astype(np.int64) * lowered.width + link, (lowered.horizon, lowered.width)
        return sums(arc, values, shape[0] * shape[1]).reshape(shape)[:, : lowered.links]

    entering, planned = (
        by_arc(np.ones(link.size)),
        solution.arcs.mean(solution.arcs.time, lowered.links),
    )
    is_shared = (entering > 0) & (solution.load > 0)
    trips = who.supplies.node[traffic.supply], who.supplies.step[traffic.supply]
    ends = who.destination[traffic.population], np.ones(size)
    routes = Routes(traffic.population, *trips, *ends, traffic.first, step, link)
    return Vehicles(
        routes.below(lowered.links),
        trip_cost=sums(vehicle, time + links.grid.cell * money),
        arrived=np.ones(size, np.bool_),
        load=by_arc(links.pce[vehicle_class]),
        error=np.where(is_shared, abs(by_arc(time) / entering.clip(min=1) - planned), 0.0),
        error_bound=np.full(entering.shape, np.nan),
        departure_time=links.grid.cell * traffic.leaves,
        trip_time=sums(vehicle, time),
    )
