"""A result or a simulation in the one form that every output reads."""

from functools import cached_property

import numpy as np

from fastroute.analysis.description import statement
from fastroute.base.errors import InputError
from fastroute.model.network import zone_names
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.problem.game import zones_of
from fastroute.result import Result, solution_of, sparse_prices
from fastroute.simulation.record import Simulation, driven, spillback_of
from fastroute.solution.outcome import NO_PRICES, Status


class Run:
    """A result or a simulation, behind one interface for the tables and pages.

    `result` is None for a simulation, which has neither prices nor a certificate.
    """

    def __init__(self, source: Result | Simulation) -> None:
        if not isinstance(source, Result | Simulation):
            raise InputError("this takes a Result or a Simulation, as fastroute.load returns")
        self.source, self.game, self.status = source, source.game, str(source.status)
        if isinstance(source, Result):
            self.result: Result | None = source
            self.solution, self.prices = solution_of(source), sparse_prices(source)
            self.notes, self.observed = (*source.game.notes, *source._notes), False
        else:
            self.result, self.solution, self.prices = None, driven(source), NO_PRICES
            self.notes, self.observed = (*source.game.notes, *source.notes), source._state.observed
        self.network, self.lowered = self.game.network, self.solution.lowered
        self.queues = self.solution.queues
        self.spillback = spillback_of(source)
        self.finished = self.status in ("solved", "arrived")

    @property
    def relative_gap(self) -> float:
        return np.nan if self.result is None else self.result.relative_gap

    @property
    def name(self) -> str:
        """The label of these flows in tables and charts, such as "Equilibrium"."""
        if isinstance(self.source, Simulation):
            return self.source._wording.name
        if not self.finished:
            return "Last iterate"
        return "System optimum" if self.game.options.system_optimum else "Equilibrium"

    @property
    def caveat(self) -> str:
        """What a reader must know about a run that did not finish."""
        result, status = self.source, self.status.replace("_", " ")
        if self.finished:
            return ""
        if isinstance(result, Simulation):
            return f"the simulation ended early ({status}), so {result._wording.unfinished}"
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
        return {"Loop": self.source._wording.loop} | statement(self.game, simulated=True)

    @cached_property
    def zones(self) -> Ints:
        """The positions of the nodes that skims have a row for."""
        return zones_of(self.lowered, self.network)

    @cached_property
    def zone_names(self) -> Array | None:
        """Each node's zone, if all trips are between zones that have ids of their own."""
        return zone_names(self.network, self.zones)

    @property
    def places(self) -> Array:
        """For each node, the id by which tables of pairs name it."""
        return self.network.nodes if self.zone_names is None else self.zone_names

    @property
    def external_cost(self) -> Floats | None:
        """What a car equivalent on each arc costs all others; None unless a solve with queues."""
        return None if self.result is None else self.solution.external_cost

    @cached_property
    def price(self) -> Floats:
        """The price of each limit for one car equivalent, with shape (steps, links)."""
        return self.prices.dense(self.lowered.horizon, self.lowered.links)

    @cached_property
    def peak_price(self) -> Floats:
        peak = np.zeros(self.lowered.links)
        np.maximum.at(peak, self.prices.link, self.prices.value)
        return peak
