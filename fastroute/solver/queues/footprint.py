"""The memory that a solve with queues will take. The constants are fitted to cities' peaks."""

import numpy as np

from fastroute.problem.lowered import Lowered
from fastroute.solver.memory_guard import OVERLAP, PROCESS, ROUTE, Footprint
from fastroute.solver.queues.grid import origins_and_slices

_TRIP = 200  # bytes for each, with its supply, its routes and all their copies
_VISIT = 20  # for a departure's vehicles on one link, of which some share nodes and some queue
_THREAD = 3000  # for an edge, in each thread


def footprint(lowered: Lowered, threads: int | None) -> Footprint:
    vertices, supplies = lowered.graph.vertices, lowered.populations.supplies
    origins, slices = origins_and_slices(lowered)
    trips = origins / slices
    visits = slices * np.minimum(ROUTE * np.sqrt(vertices) * trips**OVERLAP, vertices).sum()
    size = PROCESS + _TRIP * supplies.node.size + _VISIT * visits
    return Footprint(float(size), "longer slices or fewer zones need less")
