"""From rows of demand to populations with supplies, and the horizon that they need."""

from collections.abc import Iterator

import numpy as np

from fastroute.base.columns import positions, refuse
from fastroute.base.errors import InputError, NoRouteError, count, examples
from fastroute.base.memory import require_memory
from fastroute.base.notes import Note, note_or_warning, warning
from fastroute.graph.dijkstra import cheapest_trips
from fastroute.graph.expansion import Graph, edge_values
from fastroute.graph.forest import least_costs
from fastroute.graph.reach import has_route
from fastroute.model.connectivity import why_unreachable
from fastroute.model.demand import Demand
from fastroute.model.network import Network
from fastroute.model.options import MAX_HORIZON, Options
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.problem.departures import departure_notes, departure_steps, spread
from fastroute.problem.populations import Populations, merge_supplies

_COARSE = 0.1  # of the mean trip's time: rounding beyond this earns a warning
FOR_SHORT_LINKS = (
    "With --slice-length in place of --step-length, --queues solves and simulates single drivers "
    "without that, and slices alone solve fleets"
)


class DemandRows:
    """The rows of a class's demand that take part in the game, with notes on those that do not."""

    def __init__(self, network: Network, demand: Demand, options: Options, name: str) -> None:
        self.demand, self.options, self.dropped, self._network = demand, options, 0.0, network
        self._name, self._whose = name, f" of class {name}" if name else ""
        self.notes: list[Note] = []
        self.rows = np.flatnonzero(demand.vehicles > 0)
        if empty := demand.vehicles.size - self.rows.size:
            text = f"dropped {count(empty, 'demand row')}{self._whose} with no vehicles"
            self.notes.append(Note("empty_demand_rows", text, count=empty, vehicle_class=name))
        self._origin = positions(network.nodes, demand.origin)
        self._destination = positions(network.nodes, demand.destination)
        self.origin, self.destination = self._origin, self._destination  # of `rows`
        if empty:
            self.origin, self.destination = self.origin[self.rows], self.destination[self.rows]
        unknown = (self.origin < 0) | (self.destination < 0)
        if unknown.any() and not options.drop_unreachable:
            self._refuse_unknown(self.rows[unknown])
        why = "with a node that the network lacks"
        is_most = bool(unknown.any()) and self._is_most(self.rows[unknown])
        self.dropped += self._drop("unknown_nodes", unknown, why, warns=is_most)
        stays = self.origin == self.destination
        self._drop("trips_to_origin", stays, "with origin equal to destination")
        self._first, self._leaves = departure_steps(demand, options)
        self.notes += departure_notes(network, demand, options, self.rows)

    @property
    def vehicles(self) -> Floats:
        return self.demand.vehicles[self.rows] * self.options.demand_scale

    def require_routes(self, graph: Graph, free_cost: Floats) -> None:
        """Drop or refuse the rows that have no route, and refuse departures beyond any horizon."""
        self._keep_routed(has_route(graph, free_cost < np.inf, self.origin, self.destination))
        require_steps(self._leaves[self.rows].max(initial=0) + 1, self.options)

    def longest(self, graph: Graph, free_cost: Floats) -> float:
        """Return what the dearest trip costs on empty roads."""
        return float(least_costs(graph, free_cost, self.origin, self.destination).max(initial=0))

    def fit_horizon(self, graph: Graph, free_cost: Floats, interrupted: Array, reopens: int) -> int:
        """Return the horizon in steps: the given one, checked against the trips, or a default.

        Rows without a route are dropped or refused. The `interrupted` links are closed at times,
        and the last of them `reopens` at that step.
        """
        horizon, weight = self.options.horizon, free_cost
        if horizon is not None:
            weight = np.where(free_cost < np.inf, graph.duration, np.inf)
        cost, steps = cheapest_trips(graph, weight, self.origin, self.destination)
        steps, leaves = steps[self._keep_routed(cost < np.inf)], self._leaves[self.rows]
        if horizon is None:
            if interrupted.any():
                weight = np.where(edge_values(graph, interrupted), np.inf, weight)
                cost, around = cheapest_trips(graph, weight, self.origin, self.destination)
                leaves = np.where(cost < np.inf, leaves, np.maximum(leaves, reopens))
                steps = np.maximum(steps, around)
            return require_steps((leaves + with_detours(steps)).max(initial=1), self.options)
        needed = require_steps((leaves + steps).max(initial=1), self.options)
        must_arrive = self.options.epsilon < 1 or self.options.time.long_links
        for late, verb in (
            (leaves >= horizon, "depart after"),
            (leaves + steps > horizon, "cannot arrive within"),
        ):
            if must_arrive and late.any():
                fix = f"A horizon of {needed} would do"
                raise self._error(late, f"{verb} the horizon of {count(horizon, 'step')}", fix)
        return horizon

    def populations(self, fleet: float, vehicle_class: int) -> Populations:
        """Return the rows as populations in the input's order, with players of `fleet` vehicles."""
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
        step, node, vehicles = np.zeros_like(self.origin), self.origin, self.vehicles
        if self.options.is_timed:
            steps = self._leaves[rows] - self._first[rows] + 1
            what = f"spreading the demand over {steps.max():,.0f} steps"
            require_memory(120.0 * steps.sum(), what, _advice(self.options))
            row, step, share = spread(demand, self.options, rows)
            population, node, vehicles = population[row], node[row], vehicles[row] * share
        if not (vehicles.min() > 1e-200 and vehicles.sum() < 1e50):
            raise InputError(f"{demand.source.name}: vehicles must lie between 1e-200 and 1e50")
        size = destination.size
        supplies = merge_supplies(size, population, step, node, vehicles)[0]
        traits = np.full(size, fleet, np.float64), np.full(size, vehicle_class)
        return Populations(destination, supplies.totals, *traits, supplies)

    def _keep_routed(self, routed: Array) -> Array:
        """Drop or refuse the rows that are not `routed`, and return the mask of those that stay."""
        if not (lost := ~routed).any():
            return routed
        is_most = self._is_most(self.rows[lost])
        if not self.options.drop_unreachable:
            why = why_unreachable(self._network, self.origin[lost], self.destination[lost])
            fix = "Pass --drop-unreachable to leave them out"
            fix = "They are most of the demand" if is_most else fix
            raise self._error(lost, "cannot reach their destination", f"{why}. {fix}", NoRouteError)
        why = "whose destination cannot be reached"
        self.dropped += self._drop("unreachable_trips", lost, why, warns=is_most)
        return routed

    def _refuse_unknown(self, rows: Ints) -> None:
        demand, fix = self.demand, "--drop-unreachable leaves such rows out"
        if demand.stated_ids and demand.stated_ids.zones:
            layers = (n.fields["file"] for n in self._network.notes if n.kind == "joined_zones")
            why = f"that zone is not in {next(layers, 'the network')}; {fix}"
            ends = zip(("origin", "destination"), (self._origin, self._destination), strict=True)
            for (name, nodes), column in zip(ends, demand.stated_ids.columns.values(), strict=True):
                refuse((nodes < 0) & (demand.vehicles > 0), column, name, demand.source, why)
        if self._is_most(rows):
            known = examples(self._network.nodes[:3].tolist(), self._network.nodes.size)
            fix = f"its nodes are {known}. If the demand is between zones, --zones FILE places them"
        for name, nodes in (("origin", self._origin), ("destination", self._destination)):
            why = f"the network has no such node; {fix}"
            unknown = (nodes < 0) & (demand.vehicles > 0)
            refuse(unknown, getattr(demand, name), name, demand.source, why)

    def _is_most(self, rows: Ints) -> bool:
        """Return whether these rows have more than half of the vehicles that travel."""
        demand = self.demand
        travel = (self._origin != self._destination) | (self._origin < 0)
        return bool(2 * demand.vehicles[rows].sum() > demand.vehicles[travel].sum())

    def _drop(self, kind: str, unwanted: Array, why: str, *, warns: bool = False) -> float:
        """Leave out the `unwanted` rows, with a note that ends in `why`. Return their vehicles."""
        if not unwanted.any():
            return 0.0
        rows, self.rows = self.rows[unwanted], self.rows[~unwanted]
        self.origin, self.destination = self.origin[~unwanted], self.destination[~unwanted]
        vehicles = float(self.demand.vehicles[rows].sum() * self.options.demand_scale)
        amount = f"{vehicles:,.2f}".rstrip("0").rstrip(".")
        what = f"{count(rows.size, 'demand row')}{self._whose}"
        text = f"dropped {what} ({amount} vehicles) {why}"
        facts = {"count": rows.size, "vehicles": vehicles, "vehicle_class": self._name}
        self.notes.append(note_or_warning(kind, text, warns=warns, **facts))
        return vehicles

    def _error(
        self, bad: Array, problem: str, fix: str, kind: type[InputError] = InputError
    ) -> InputError:
        demand, rows = self.demand, self.rows[bad]
        pairs = [f"{demand.origin[row]} to {demand.destination[row]}" for row in rows[:3]]
        return kind(
            f"{demand.source.at(rows[0])}: {rows.size:,} of {count(self.rows.size, 'population')}"
            f"{self._whose} {problem} ({examples(pairs, rows.size)}). {fix}"
        )


def with_detours(steps: Array) -> Floats:
    """Return the steps that a default horizon allows for such routes, with room for detours."""
    return np.ceil(1.25 * steps) + 3


def require_steps(needed: float, options: Options) -> int:
    if needed > MAX_HORIZON:
        raise InputError(
            f"the trips need {needed:,.0f} steps, and the longest horizon is {MAX_HORIZON:,}; "
            + _advice(options)
        )
    return int(needed)


def _advice(options: Options) -> str:
    return f"use a longer {options.time.length_option}"


def rounding_notes(classes: list[DemandRows], graph: Graph, free_time: Floats) -> Iterator[Note]:
    """Yield notes on how far whole steps distort the time of each trip's fastest route."""
    origin = np.concatenate([trips.origin for trips in classes])
    destination = np.concatenate([trips.destination for trips in classes])
    vehicles = np.concatenate([trips.vehicles for trips in classes])
    step_length = classes[0].options.tick
    time, steps = cheapest_trips(graph, free_time, origin, destination)
    error = steps * step_length - time
    mean, bias, spread = (np.average(x, weights=vehicles) for x in (time, error, abs(error)))
    relative = f" ({bias / mean:+.1%})" if mean > 0 else ""
    yield Note(
        "rounded_links",
        f"rounding links to steps of {step_length:g} changes the mean free-flow trip time of "
        f"{mean:.4g} by {bias:+.3g}{relative}; a trip is off by {spread:.3g} on average and "
        f"{abs(error).max():.3g} at worst. Costs use the exact times",
        step_length=step_length,
        mean_time=mean,
        bias=bias,
        mean_error=spread,
        worst_error=abs(error).max(),
    )
    if spread > _COARSE * mean:
        text = f"with so much rounding, vehicles meet at the wrong times. {FOR_SHORT_LINKS}"
        yield warning("coarse_steps", text, step_length=step_length)
