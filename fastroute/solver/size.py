"""How much memory a solve takes."""

import numpy as np

from fastroute.model.errors import InputError
from fastroute.model.lowered import Lowered
from fastroute.model.memory import require_memory
from fastroute.native.cores import usable_cores
from fastroute.solver.responses.full import needs_full_sets

MAX_ARCS = 2**31 - 3  # arcs and states are numbered in 32 bits


def memory_estimate(
    game: Lowered, *, textbook: bool = False, threads: int | None = None, processes: int = 1
) -> float:
    """Bytes for each process, roughly: how far the flows will spread is not known beforehand."""
    graph, horizon = game.graph, game.horizon
    vertices, destinations = graph.first_out.size - 1, game.destinations
    arcs, states = horizon * graph.link.size, (horizon + 1) * vertices
    threads = min(threads or usable_cores(), -(-destinations // 8))
    shared = 44.0 * arcs + 0.5 * threads * (84 * states + 16 * arcs)
    bounds = (12.0 if game.epsilon else 4.0) * vertices * destinations
    entries = game.streams.supplies.node.size * min(0.5 * horizon, 2 * np.sqrt(vertices))
    total = 2e8 + shared + (bounds + 60 * entries) / processes
    if textbook or needs_full_sets(game):
        total += 200.0 * game.populations.vehicles.size * (arcs + 2 * states)
    return float(total)


def require_room(game: Lowered, *, textbook: bool, threads: int, processes: int) -> None:
    size = memory_estimate(game, textbook=textbook, threads=threads, processes=processes)
    advice = "use a shorter horizon, fewer populations or fewer threads"
    if textbook:
        advice = "textbook mode holds every variable, so leave it off at this size"
    require_memory(size, "this solve", advice)
    largest = (game.horizon + 1) * max(game.graph.link.size, game.graph.first_out.size)
    if largest > MAX_ARCS:
        raise InputError(f"the game has {largest:,} arcs, and the most is {MAX_ARCS:,}")
