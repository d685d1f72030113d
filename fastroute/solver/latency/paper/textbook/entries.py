"""The kernels of Algorithm 1 that go once over a task's entries of omega.

A row holds an iterate as its `value`, and the one before that as its `before`.
"""

from typing import Any, NamedTuple

import numpy as np

from fastroute.native.arrays import Floats, Ints
from fastroute.native.intrinsics import unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.problem.cost import term_at
from fastroute.solver.latency.paper.projector.generation import Rows

_STILL = 1e-13  # a probability that changes by less has not moved


class Fleets(NamedTuple):
    """What makes a population's marginal cost rise with its own flow."""

    vehicles: Floats  # per population, as are the next two
    minded: Floats  # the vehicles whose delay it minds
    row: Ints  # of the quadratic local cost; empty if there is none
    quadratic: Floats  # (1 or rows, 1 or steps, edges), with 0 for the waits
    arcs: int  # the entries of M


class Tables(NamedTuple):
    """The part of F that all share at one iterate, by variable, and its slope in the load."""

    cost: Floats
    slope: Floats


@kernel
def add_loads(fleets: Fleets, task: Ints, rows: Rows, shares: Floats, out: Floats) -> None:
    """Add to `out` the vehicles on each variable. `shares` is the rows' `value` or `before`."""
    for position, population in enumerate(task):
        for entry in _entries(rows, position):
            out[np.uint32(rows.variable[entry])] += fleets.vehicles[population] * shares[entry]


@kernel
def own_costs(fleets: Fleets, task: Ints, rows: Rows, now: Tables, out: Floats) -> None:
    """Overwrite `out` with what each entry's own flow adds to its marginal cost."""
    for position, population in enumerate(task):
        for entry in _entries(rows, position):
            variable = np.uint32(rows.variable[entry])
            out[entry] = _own_slope(fleets, population, variable, now) * rows.value[entry]


@kernel
def forward_step(
    fleets: Fleets,
    task: Ints,
    rows: Rows,
    now: Tables,
    last: Tables,
    scale: Floats,
    theta: float,
    out: Floats,
) -> None:
    """Overwrite `out` with the sparse part of the point that the next iterate is the projection of.

    That is `omega + theta * (omega - last omega) - scale * (2 * own cost - last own cost)`.
    """
    for position, population in enumerate(task):
        for entry in _entries(rows, position):
            variable = np.uint32(rows.variable[entry])
            value, before = rows.value[entry], rows.before[entry]
            own = _own_slope(fleets, population, variable, now) * value
            last_own = _own_slope(fleets, population, variable, last) * before
            out[entry] = value + theta * (value - before) - scale[position] * (2 * own - last_own)


@kernel
def secant_sums(
    fleets: Fleets, task: Ints, rows: Rows, now: Tables, last: Tables, scale: Floats, more: Floats
) -> tuple[float, float, float]:
    """Return the task's `move`, `rise` and `change` of a Secant, times the mean population size.

    `more` is what else each entry's marginal cost changed by, or is empty.
    """
    move = rise = change = 0.0
    for position, population in enumerate(task):
        vehicles = fleets.vehicles[population]
        for entry in _entries(rows, position):
            variable = np.uint32(rows.variable[entry])
            value, before = rows.value[entry], rows.before[entry]
            if abs(value - before) > _STILL:
                dearer = now.cost[variable] - last.cost[variable]
                dearer += more[entry] if more.size else 0.0
                dearer += _own_slope(fleets, population, variable, now) * value
                dearer -= _own_slope(fleets, population, variable, last) * before
                move += vehicles / scale[position] * (value - before) ** 2
                rise += vehicles * dearer * (value - before)
                change += vehicles * scale[position] * dearer**2
    return move, rise, change


@inlined
def _entries(rows: Rows, position: int) -> Any:
    return range(unsigned(rows.start[position]), unsigned(rows.start[position + 1]))


@inlined
def _own_slope(fleets: Fleets, population: Any, variable: Any, tables: Tables) -> float:
    """Return the slope of a population's marginal cost in its own omega, at fixed loads."""
    slope = fleets.minded[population] * tables.slope[variable]
    if fleets.row.size and variable < fleets.arcs:
        step, edge = divmod(np.int64(variable), fleets.quadratic.shape[2])
        quadratic = term_at(fleets.quadratic, fleets.row[population], step, edge)
        slope += fleets.vehicles[population] * quadratic
    return slope
