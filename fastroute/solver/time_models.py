"""Which engine solves a time model, and which solution it gives. No other module chooses."""

from typing import TYPE_CHECKING, Any, NamedTuple

from fastroute.problem.lowered import Lowered
from fastroute.solution.protocol import Solution
from fastroute.solver.engine import Engine
from fastroute.solver.latency.engine import LatencyEngine
from fastroute.solver.latency.solution import LatencySolution

if TYPE_CHECKING:
    from fastroute.solver.queues.engine import QueueEngine


class Implementation(NamedTuple):
    engine: type[Engine[Any]]
    solution: type[Solution]


def implementation(lowered: Lowered, *, textbook: bool = False) -> Implementation:
    """Return a game's engine and solution, and import only those, which saves time at the start."""
    if lowered.time.has_queues:
        from fastroute.solver.queues.solution import QueueSolution

        return Implementation(queue_engine(lowered), QueueSolution)
    if textbook:
        from fastroute.solver.latency.paper.textbook.engine import TextbookEngine

        return Implementation(TextbookEngine, LatencySolution)
    return Implementation(LatencyEngine, LatencySolution)


def queue_engine(lowered: Lowered) -> "type[QueueEngine]":
    from fastroute.solver.queues.engine import QueueEngine
    from fastroute.solver.queues.operator_engine import OperatorEngine

    return OperatorEngine if lowered.has_operators else QueueEngine


def memory_estimate(
    lowered: Lowered, *, textbook: bool = False, threads: int | None = None
) -> float:
    """Return roughly how many bytes a solve in one process takes."""
    engine = implementation(lowered, textbook=textbook).engine
    return engine.footprint(lowered, threads=threads, processes=1).bytes
