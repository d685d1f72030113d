"""A result or a simulation in the one form that every output reads."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from fastroute.analysis.description import statement
from fastroute.base.errors import InputError, count
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.result import Result, assignment, sparse_prices
from fastroute.simulation.record import Simulation, driven
from fastroute.simulation.stepwise.tracing import traced_routes
from fastroute.solution.assignment import Assignment
from fastroute.solution.outcome import NO_PRICES, Status
from fastroute.solution.routes import Routes, route_costs, route_table
from fastroute.solver.queues.solution import QueueAssignment

BLOCK = 100_000  # rows that a table holds in memory at a time
_ENTRIES_A_TRIP = 32  # a guess at how many flows a supply has, once its pool is split


class Run:
    """`result` is None for a simulation, which has neither prices nor a certificate."""

    def __init__(self, source: Result | Simulation) -> None:
        if not isinstance(source, Result | Simulation):
            raise InputError("this takes a Result or a Simulation, as fastroute.load returns")
        self.source, self.game, self.status = source, source.game, str(source.status)
        self.notes: tuple[str, ...]
        if isinstance(source, Result):
            self.result: Result | None = source
            self.solution, self.prices = assignment(source), sparse_prices(source)
            self.notes, self.observed = source.game.notes, False
        else:
            self.result, self.solution, self.prices = None, driven(source), NO_PRICES
            self.notes, self.observed = (*source.game.notes, *source.notes), source._state.observed
        self.network, self.lowered = self.game.network, self.solution.lowered
        self.queues = self.solution if isinstance(self.solution, QueueAssignment) else None
        self.finished = self.status in ("solved", "arrived")

    @property
    def relative_gap(self) -> float:
        return np.nan if self.result is None else self.result.relative_gap

    @property
    def name(self) -> str:
        """What these flows are."""
        if self.result is None:
            return "Re-planning" if self.queues else "Closed loop"
        if not self.finished:
            return "Last iterate"
        return "System optimum" if self.game.options.system_optimum else "Equilibrium"

    @property
    def caveat(self) -> str:
        """What a reader must know about a run that did not finish."""
        result, status = self.result, self.status.replace("_", " ")
        if self.finished:
            return ""
        if result is None:
            left = (
                "everyone keeps to an unfinished plan"
                if self.queues
                else "some trips are unfinished"
            )
            return f"the simulation ended early ({status}), so {left}"
        if result.status is Status.INFEASIBLE:
            return (
                "no flow fits the limits, so these flows break some, and the prices are the proof"
            )
        violation = f" and the limit violation {result.limit_violation:.1e}"
        return (
            f"the run ended early ({status}), so these flows are no certified "
            f"equilibrium: the relative gap is {result.relative_gap:.1e}"
        ) + (violation if result.limit_violation else "")

    @cached_property
    def statement(self) -> dict[str, str]:
        if isinstance(self.source, Result):
            return statement(self.game)
        if self.queues:
            loop = "Each change is news at its start. Vehicles then re-plan from their next node."
            return {"Loop": loop} | statement(self.game, simulated=True)
        settings = self.source.settings
        ahead = count(settings.horizon, "step") + " ahead" if settings.horizon else "whole trips"
        drawn = f"vehicles drawn with seed {settings.seed}"
        moved = "expected flows" if settings.expected else drawn
        steps = count(self.source.steps, "step")
        loop = f"A simulation of {steps}, which plans {ahead} at each and moves {moved}."
        return {"Loop": loop} | statement(self.game, simulated=True)

    def routes(self, wanted: Array | None = None) -> Iterable[Routes]:
        """The routes of all populations or of those `wanted`, on links and turns, in blocks."""
        if self.queues:
            return (routes for routes, _ in self.costed_routes(wanted))
        if not self.observed:
            return all_routes(self.solution, wanted)
        traced = self._traced
        return [
            traced if wanted is None else traced.take(np.flatnonzero(wanted[traced.population]))
        ]

    def costed_routes(self, wanted: Array | None = None) -> Iterator[tuple[Routes, Floats]]:
        """The same, with what each costs a vehicle."""
        if self.queues:
            return map(self.queues.routes, _wanted_blocks(self.solution, wanted))
        cost = self.solution.cost
        return ((own, route_costs(self.lowered, own, cost)) for own in self.routes(wanted))

    @cached_property
    def _traced(self) -> Routes:
        assert isinstance(self.source, Simulation)
        return traced_routes(self.solution, self.source._state.ahead)

    @cached_property
    def price(self) -> Floats:
        """Per car equivalent, with shape (steps, links)."""
        return self.prices.dense(self.lowered.horizon, self.lowered.links)

    @cached_property
    def peak_price(self) -> Floats:
        peak = np.zeros(self.lowered.links)
        np.maximum.at(peak, self.prices.link, self.prices.value)
        return peak


def blocks(start: Ints, size: int | None = None) -> list[Ints]:
    """All the lists with these offsets, in runs of about `size` items."""
    size = size or BLOCK
    cuts = np.searchsorted(start, np.arange(size, start[-1], size))
    edges = np.unique([0, *cuts, start.size - 1])
    return [np.arange(first, last) for first, last in pairwise(edges)] or [edges[:0]]


def population_blocks(solution: Assignment) -> list[Ints]:
    """The populations, in runs whose flows fit in memory together."""
    if isinstance(solution, QueueAssignment):
        return blocks(solution.lowered.populations.supplies.start, BLOCK // 4)
    if solution.lowered.commodities.place is None:
        return blocks(solution.flows.start)
    # Splitting a block reads all the pools that it touches, so a block must be worth that.
    entries = max(BLOCK, solution.flows.link.size // 4)
    return blocks(solution.lowered.populations.supplies.start, 1 + entries // _ENTRIES_A_TRIP)


def _wanted_blocks(solution: Assignment, wanted: Array | None) -> list[Ints]:
    parts = [own if wanted is None else own[wanted[own]] for own in population_blocks(solution)]
    return [own for own in parts if own.size] or parts[:1]


def all_routes(solution: Assignment, wanted: Array | None = None) -> Iterator[Routes]:
    for populations in _wanted_blocks(solution, wanted):
        yield route_table(solution, populations, turns=True)
