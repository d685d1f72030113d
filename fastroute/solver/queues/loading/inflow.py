"""What arrives at every link over time. It shows which links to watch, and guides the step."""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Floats
from fastroute.native.jit import inlined, kernel
from fastroute.native.threads import Team
from fastroute.solver.halting import Halt
from fastroute.solver.queues.loading.tally import Census, Tally, edges_for, take_arrivals, tallies
from fastroute.solver.queues.plan import Plan


class Inflow(NamedTuple):
    """The arrivals at the links that can congest, in bins of time."""

    arriving: Floats  # car equivalents by edge and bin
    width: int  # of a bin, in cells
    peak: Floats  # per edge, the most that arrive in a cell, over its rate
    latest: Floats  # per edge, the cell by which the last has arrived


class Bins(NamedTuple):
    """How the inflow is counted."""

    cells: int = 0  # the first so many are kept,
    width: int = 1  # in bins of so many cells
    span: int = 1  # at a link that is not watched, arrivals are even over so many; it divides a bin
    everywhere: bool = True  # otherwise such a link seems empty


def count_inflow(plan: Plan, past: Floats, bins: Bins, team: Team, halt: Halt) -> Inflow:
    """Return a plan's arrivals, with the `past` ones."""
    links, delays, edges = plan.links, plan.delays, plan.links.free.size
    inflow = Inflow(
        np.empty((edges, -(-bins.cells // bins.width))), bins.width, *np.zeros((2, edges))
    )
    counted = (delays.row == 0) & (links.rate < np.inf) & bins.everywhere
    census = Census(links.pce, counted, delays.cells, bins.span)

    def gather(thread: int) -> None:
        scratch = np.empty(max(tally.changes.shape[2], delays.cells))
        _gather(plan, past, census, tally, thread, scratch, inflow)

    for tally in tallies(plan, census, team, halt):
        team.run(gather, len(tally.changes))
    return inflow


@kernel
def _gather(
    plan: Plan,
    past: Floats,
    census: Census,
    tally: Tally,
    thread: int,
    scratch: Floats,
    out: Inflow,
) -> None:
    """Fill `out` for a thread's share of the tally's edges."""
    delays = plan.delays
    for edge in edges_for(tally, thread):
        rate, row, out.arriving[edge] = plan.links.rate[edge], delays.row[edge], 0.0
        if row:
            arrived, arriving = delays.arrived[row], scratch[: delays.arrived.shape[1] - 1]
            for cell in range(arriving.size):
                arriving[cell] = arrived[cell + 1] - arrived[cell]
            _record(arriving, 1, edge, rate, out)
        elif census.edges[edge]:
            arriving = scratch[: tally.changes.shape[2]]
            take_arrivals(tally, edge, arriving)
            for cell, amount in enumerate(past[edge]):
                arriving[cell // census.span] += amount
            _record(arriving, census.span, edge, rate, out)


@inlined
def _record(arriving: Floats, span: int, edge: int, rate: float, out: Inflow) -> None:
    """Fill an edge's part of `out`, from what arrives there in each `span` of cells."""
    each, highest, last = out.width // span, 0.0, 0
    for column in range(min(out.arriving.shape[1], -(-arriving.size // each))):
        out.arriving[edge, column] = arriving[column * each : (column + 1) * each].sum()
    for column, amount in enumerate(arriving):
        highest, last = max(highest, amount), column + 1 if amount > 0 else last
    out.peak[edge], out.latest[edge] = highest / (span * rate), last * span
