"""From rows of demand to populations with supplies, and the horizon that they need."""

import math
from typing import NamedTuple

import numpy as np

from fastroute.model.columns import positions, refuse
from fastroute.model.demand import Demand
from fastroute.model.errors import InputError, count, examples
from fastroute.model.graph import Graph, cheapest_trips
from fastroute.model.memory import require_memory
from fastroute.model.network import Network
from fastroute.model.options import MAX_HORIZON, Options
from fastroute.native.arrays import Array, Floats, Ints, offsets, owners, select


class Supplies(NamedTuple):
    """Where and when each population's vehicles set out, sorted by step and then node."""

    start: Ints  # per population, offsets into the rest
    step: Ints
    node: Ints
    vehicles: Floats

    def take(self, populations: Ints) -> "Supplies":
        start, items = select(self.start, populations)
        return Supplies(start, self.step[items], self.node[items], self.vehicles[items])


def gather_supplies(
    size: int, population: Ints, step: Ints, node: Ints, amount: Floats
) -> Supplies:
    """The supplies of `size` populations from rows in any order. Rows that coincide add up."""
    order = np.lexsort((node, step, population))
    keys = np.stack([population, step, node]).astype(np.int64)[:, order]
    first = np.flatnonzero(np.diff(keys, prepend=-1).any(axis=0))
    population, step, node = (np.ascontiguousarray(key[first]) for key in keys)
    start = offsets(np.bincount(population, minlength=size))
    return Supplies(start, step, node, np.add.reduceat(amount[order], first))


class Trips:
    """The rows of a demand table that take part in the game, with notes on those that do not."""

    def __init__(self, network: Network, demand: Demand, options: Options) -> None:
        self.demand, self.options = demand, options
        self.notes: list[str] = []
        self.rows = np.flatnonzero(demand.vehicles > 0)
        if empty := demand.vehicles.size - self.rows.size:
            self.notes.append(f"dropped {count(empty, 'demand row')} with no vehicles")
        self._origin = self._locate(network, demand.origin, "origin")
        self._destination = self._locate(network, demand.destination, "destination")
        self._drop((self.origin < 0) | (self.destination < 0), "with a node that the network lacks")
        self._drop(self.origin == self.destination, "with origin equal to destination")
        self._leaves = np.zeros(demand.vehicles.size)  # the step in which a row's last vehicle does
        if options.step_length is None or options.period is None:
            if demand.departure is not None:
                self.notes.append("ignored the departure times, which need step_length and period")
        elif demand.departure is None:
            self._leaves += max(1, np.ceil(options.period / options.step_length - 1e-9)) - 1
        else:
            self._leaves = np.floor(demand.departure / options.step_length + 1e-9)

    @property
    def origin(self) -> Ints:
        return self._origin[self.rows]

    @property
    def destination(self) -> Ints:
        return self._destination[self.rows]

    def fit_horizon(self, graph: Graph, free_cost: Floats) -> int:
        """Check that every trip can end within the horizon, choosing one if none is given."""
        horizon = self.options.horizon
        weight = free_cost if horizon is None else graph.duration.astype(np.float64)
        cost, steps = cheapest_trips(graph, weight, self.origin, self.destination)
        if (lost := np.isinf(cost)).any():
            if not self.options.drop_unreachable:
                fix = "Pass --drop-unreachable to leave them out"
                raise self._error(lost, "cannot reach their destination", fix)
            self._drop(lost, "whose destination cannot be reached")
            steps = steps[~lost]
        leaves = self._leaves[self.rows]
        # Congestion sends vehicles on routes with more links than the fastest one has.
        roomy = (leaves + np.ceil(1.25 * steps) + 3).max()
        needed = roomy if horizon is None else (leaves + steps).max()
        if needed > MAX_HORIZON:
            raise InputError(
                f"the trips need {needed:,.0f} steps, and the longest horizon is {MAX_HORIZON:,}; "
                "use a longer step_length"
            )
        if horizon is None:
            return int(roomy)
        must_arrive = self.options.epsilon < 1 or self.options.step_length is not None
        for late, verb in (
            (leaves >= horizon, "depart after"),
            (leaves + steps > horizon, "cannot arrive within"),
        ):
            if must_arrive and late.any():
                fix = f"A horizon of {needed:.0f} would do"
                raise self._error(late, f"{verb} the horizon of {count(horizon, 'step')}", fix)
        return horizon

    def rounding_note(self, graph: Graph, free_time: Floats, step_length: float) -> str:
        """How far whole steps distort the time of each trip's fastest route."""
        time, steps = cheapest_trips(graph, free_time, self.origin, self.destination)
        vehicles, error = self.demand.vehicles[self.rows], steps * step_length - time
        mean, bias, spread = (np.average(x, weights=vehicles) for x in (time, error, abs(error)))
        relative = f" ({bias / mean:+.1%})" if mean > 0 else ""
        return (
            f"rounding links to steps of {step_length:g} changes the mean free-flow trip time of "
            f"{mean:.4g} by {bias:+.3g}{relative}; a trip is off by {spread:.3g} on average and "
            f"{abs(error).max():.3g} at worst. Costs use the exact times"
        )

    def populations(self) -> tuple[Ints, Supplies]:
        """Each population's destination and supplies, in input order."""
        demand, rows, destination = self.demand, self.rows, self.destination
        population = np.arange(rows.size)
        if demand.population is not None:
            labels = demand.population[rows]
            leader = positions(labels, labels)
            why = "its rows must share one destination"
            mixed = destination != destination[leader]
            refuse(mixed, labels, "population", demand.source.keep(rows), why)
            leaders, population = np.unique(leader, return_inverse=True)
            destination = destination[leaders]
        step, node = self._leaves[rows].astype(np.int64), self.origin
        vehicles = demand.vehicles[rows] * self.options.demand_scale
        if self.options.step_length and self.options.period and demand.departure is None:
            steps = int(step[0]) + 1
            what = f"spreading the demand over {steps:,} steps"
            require_memory(120.0 * rows.size * steps, what, "use a longer step_length")
            edges = np.arange(steps) * self.options.step_length / self.options.period
            row = owners(np.arange(rows.size + 1) * steps)
            vehicles = np.outer(vehicles, np.diff(edges, append=1.0)).ravel()
            population, node, step = population[row], node[row], np.tile(range(steps), rows.size)
        if not (
            vehicles.min() > 1e-200 and math.isfinite(total := vehicles.sum()) and total < 1e50
        ):
            raise InputError(f"{demand.source.name}: vehicles must lie between 1e-200 and 1e50")
        return destination, gather_supplies(destination.size, population, step, node, vehicles)

    def _locate(self, network: Network, column: Array, name: str) -> Ints:
        found = positions(network.nodes, column)
        unknown = (found < 0) & (self.demand.vehicles > 0)
        if not self.options.drop_unreachable:
            why = "the network has no such node; --drop-unreachable leaves such rows out"
            refuse(unknown, column, name, self.demand.source, why)
        return found

    def _drop(self, unwanted: Array, why: str) -> None:
        rows = self.rows[unwanted]
        if rows.size:
            vehicles = self.demand.vehicles[rows].sum() * self.options.demand_scale
            amount = f"{vehicles:,.2f}".rstrip("0").rstrip(".")
            self.notes.append(f"dropped {count(rows.size, 'demand row')} ({amount} vehicles) {why}")
        self.rows = self.rows[~unwanted]
        if not self.rows.size:
            reasons = "".join(f"; {note}" for note in self.notes)
            raise InputError(f"{self.demand.source.name}: there is no demand to route{reasons}")

    def _error(self, bad: Array, problem: str, fix: str) -> InputError:
        demand, rows = self.demand, self.rows[bad]
        pairs = [f"{demand.origin[row]} to {demand.destination[row]}" for row in rows[:3]]
        return InputError(
            f"{demand.source.at(rows[0])}: {rows.size:,} of {count(self.rows.size, 'population')} "
            f"{problem} ({examples(pairs, rows.size)}). {fix}"
        )
