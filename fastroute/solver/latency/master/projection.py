"""Weighted projection onto a PAS's flow polytope, by Newton's method on the dual.

The step minimises `gradient . (y - flow) + sum((y - flow)**2 / weight) / 2` over conserved y >= 0.
With a potential at each node, `y = max(0, flow + weight * (drop in potential - gradient))`, so
the dual's Hessian is a graph Laplacian over the segments that carry flow.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats
from fastroute.native.jit import inlined, subkernel
from fastroute.solver.latency.master.laplacian import (
    Elimination,
    empty_elimination,
    solve_laplacian,
)

_TOLERANCE = 1e-13  # of the vehicles
_DUST = 1e-12  # of them: a smaller flow is none
# Empty segments at first hardly couple their ends. If that has not settled which carry flow after
# a few steps, they couple more, which keeps Newton's method from visiting one kink at a time.
_BLUR, _SHARP_STEPS = (1e-12, 1e-2), 3
_SHORT = 1e-11  # of them: how many too few may arrive
_STEPS = 50, 4  # the most Newton steps, and so many more for each node; one or two mostly do
_TRIALS, _FLAT = 100, 1e-3  # a line search ends after so many, or at this share of its first slope


class Projection(NamedTuple):
    """One thread's memory. The caller fills `gradient` and `weight`, and reads `flow`."""

    gradient: Floats  # per segment
    weight: Floats
    flow: Floats
    unclipped: Floats
    coupling: Floats
    potential: Floats  # per node, and the sink
    inflow: Floats
    residual: Floats
    direction: Floats
    elimination: Elimination


def empty_projection(segments: int, fill: int) -> Projection:
    """Room for a PAS of that size. No PAS has more nodes than segments."""
    floats, elimination = np.empty((9, segments + 1)), empty_elimination(segments, fill)
    return Projection(*floats, elimination)  # type: ignore[call-arg]


@inlined
def costs_to_go(segments: Array, cost: Floats, nodes: int, reward: float, out: Floats) -> None:
    """Overwrite `out` with each node's least cost to the sink.

    The last segment, which under epsilon carries the surplus of arrivals, costs `reward` less.
    """
    out[:nodes] = np.inf
    out[nodes] = 0.0
    for position in range(segments.size - 1, -1, -1):
        segment = segments[position]
        out[segment.tail] = min(out[segment.tail], cost[position] + out[segment.head] - reward)
        reward = 0.0


@subkernel
def project_pas(pas: Any, segments: Array, supply: Floats, space: Projection, slack: float) -> None:
    """Overwrite `space.flow` with the projection, and the rest of `space` but for its inputs.

    It may stop at conserved flows that leave at most the share `slack` of the old flows' duality
    gap. Under epsilon it also overwrites `pas.reward`.
    """
    begin_projection(pas, segments, supply.size, space)
    finish_projection(pas, segments, supply, space, slack)


@inlined
def begin_projection(pas: Any, segments: Array, nodes: int, space: Projection) -> None:
    """Overwrite `space.unclipped` with the flows that the costs-to-go give as potentials.

    Every node then has a way on that is about to carry flow.
    """
    potential, unclipped = space.potential, space.unclipped
    costs_to_go(segments, space.gradient, nodes, pas.reward, potential)
    for position, segment in enumerate(segments):
        reduced = space.gradient[position] + potential[segment.head] - potential[segment.tail]
        unclipped[position] = segment.flow - space.weight[position] * reduced


@inlined
def finish_projection(
    pas: Any, segments: Array, supply: Floats, space: Projection, slack: float
) -> None:
    """Take Newton steps from `space.unclipped`, and end as `project_pas` does."""
    nodes, unclipped = supply.size, space.unclipped
    must_arrive = supply[nodes - 1] < 0
    slack = 0.0 if must_arrive else slack
    for steps in range(_STEPS[0] + _STEPS[1] * nodes):
        # Most segments of a working set will carry flow, so with slack a first step assumes it.
        all_used = slack > 0 and steps == 0 and nodes > 1
        error = _residual(segments, supply, -np.inf if all_used else 0.0, space)
        if not (all_used or error > _TOLERANCE * pas.vehicles):
            break
        blur = _BLUR[0] if steps < _SHARP_STEPS else _BLUR[1]
        for position in range(segments.size):
            short = 0.0 if all_used else -unclipped[position]
            part = blur * error / (error + short) if short > 0 else 1.0
            space.coupling[position] = space.weight[position] * part
        residual, direction = space.residual[:nodes], space.direction
        solve_laplacian(segments, space.coupling, residual, direction, space.elimination)
        length = 1.0 if all_used else _line_search(segments, nodes, space)
        for position, segment in enumerate(segments):
            drop = direction[segment.tail] - direction[segment.head]
            unclipped[position] += length * space.weight[position] * drop
        if slack:
            conserve(pas, segments, supply, space)
            if _is_near(segments, space, slack):
                return

    if conserve(pas, segments, supply, space) and must_arrive:
        last = segments.size - 1
        pas.reward = max(0.0, (segments[last].flow - unclipped[last]) / space.weight[last])


@inlined
def _is_near(segments: Array, space: Projection, slack: float) -> bool:
    """Return whether the duality gap of `space.flow` is at most `slack` times the old flows'."""
    old = new = 0.0
    for position, segment in enumerate(segments):
        aim, flow = space.unclipped[position], space.flow[position]
        metric = 1 / space.weight[position]
        wanted, unwanted = max(aim, 0.0), 2 * min(aim, 0.0)
        old += metric * ((segment.flow - wanted) ** 2 - segment.flow * unwanted)
        new += metric * ((flow - wanted) ** 2 - flow * unwanted)
    return new <= slack * old


@inlined
def _residual(segments: Array, supply: Floats, floor: float, space: Projection) -> float:
    """Overwrite `space.residual` with each node's `supply + flow in - flow out`, in vehicles.

    A segment's flow is `max(space.unclipped, floor)`. Returns the largest residual in size.
    """
    residual, error = space.residual, 0.0
    for node in range(supply.size):
        residual[node] = supply[node]
    for position, segment in enumerate(segments):
        flow = max(space.unclipped[position], floor)
        residual[segment.tail] -= flow
        residual[segment.head] += flow
    for node in range(supply.size):
        error = max(error, abs(residual[node]))
    return error


@inlined
def _line_search(segments: Array, nodes: int, space: Projection) -> float:
    """Return a step length near the dual's maximum along `space.direction`.

    The dual's slope is piecewise linear there. Newton's method finds its zero, guarded by
    bisection.
    """
    ascent = 0.0
    for node in range(nodes):
        ascent += space.residual[node] * space.direction[node]
    low, high, length = 0.0, np.inf, 1.0
    for _ in range(_TRIALS):
        slope, bend = ascent, 0.0
        for position, segment in enumerate(segments):
            drop = space.direction[segment.tail] - space.direction[segment.head]
            before, rate = space.unclipped[position], space.weight[position] * drop
            after = before + length * rate
            if after > 0:
                slope -= drop * (length * rate + min(before, 0.0))
                bend += drop * rate
            else:
                slope += drop * max(before, 0.0)
        if abs(slope) <= _FLAT * ascent or (slope > 0 and length >= 1 and high == np.inf):
            return length
        low, high = (length, high) if slope > 0 else (low, length)
        length += slope / bend
        if not low < length < high:
            length = (low + high) / 2
    return length


@subkernel
def conserve(pas: Any, segments: Array, supply: Floats, space: Projection) -> bool:
    """Overwrite `space.flow` with conserved flows that split as those of `space.unclipped` do.

    They are whole quanta, and `space.inflow` is overwritten too. If too few vehicles would arrive,
    `space.flow` gets the old flows and it returns False.
    """
    inflow, flow, unclipped = space.inflow, space.flow, space.unclipped
    for node in range(supply.size):
        inflow[node] = supply[node]
    last = 0
    for node in range(supply.size):
        first, largest, total = last, last, 0.0
        while last < segments.size and segments[last].tail == node:
            flow[last] = unclipped[last] if unclipped[last] > _DUST * pas.vehicles else 0.0
            largest = last if unclipped[last] > unclipped[largest] else largest
            total += flow[last]
            last += 1
        rest = max(inflow[node], 0.0)
        scale = rest / total / pas.quantum if total > 0 else 0.0
        for position in range(first, last):
            if position != largest:
                flow[position] = np.rint(flow[position] * scale) * pas.quantum
                flow[position] = min(flow[position], rest)
                rest -= flow[position]
        flow[largest] = rest
        for position in range(first, last):
            inflow[segments[position].head] += flow[position]
    if -inflow[supply.size - 1] < _SHORT * pas.vehicles:
        return True
    for position, segment in enumerate(segments):
        flow[position] = segment.flow
    return False
