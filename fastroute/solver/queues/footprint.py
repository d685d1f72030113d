"""The memory that a solve with queues will take. The constants are fitted to five cities' peaks."""

import numpy as np

from fastroute.problem.lowered import Lowered
from fastroute.solver.memory_guard import OVERLAP, PROCESS, ROUTE, Footprint
from fastroute.solver.queues.grid import origins_and_slices
from fastroute.solver.teams import team_of

_TRIP = 200  # bytes for each, with its supply, its routes and all their copies
_VISIT = 15  # for a departure's vehicles on one link, of which some share a node and some queue
_PLANNED = 1.7  # times as much if nobody routes alone, since more links then run at capacity
_EDGE = 2000  # in each thread, mostly for counting its arrivals


def footprint(lowered: Lowered, threads: int | None) -> Footprint:
    """Estimate a run's memory, of which most follows the trips and the links that they pass."""
    vertices, (trips, slices) = lowered.graph.vertices, origins_and_slices(lowered)
    visits = np.minimum(ROUTE * np.sqrt(vertices) * (trips / slices) ** OVERLAP, vertices)
    working = min(team_of(threads).size, trips.size)
    planned = _PLANNED if all(terms.minds for terms in lowered.classes) else 1.0
    size = PROCESS + planned * (_TRIP * trips.sum() + _VISIT * slices * visits.sum())
    size += _EDGE * lowered.width * working
    return Footprint(float(size), "longer slices, fewer zones or fewer threads need less")
