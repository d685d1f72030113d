"""The Solution of the model with queues: routes, and the loads and costs that follow."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest
from typing import TYPE_CHECKING, Self

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.memory import require_memory
from fastroute.base.notes import Note, warning
from fastroute.graph.expansion import edge_values
from fastroute.native.arrays import Array, Floats, Ints, owners, select, sums
from fastroute.native.threads import Team
from fastroute.problem.game import Game, lowering_of, with_lowered
from fastroute.problem.lowering import class_terms
from fastroute.problem.roads import make_roads
from fastroute.solution.assignment import car_equivalents
from fastroute.solution.flows import Flows, make_flows
from fastroute.solution.outcome import Prices, Status
from fastroute.solution.protocol import Recomputed, Turning
from fastroute.solution.routes import Routes
from fastroute.solution.streaming import blocks, only
from fastroute.solution.turning import on_routes
from fastroute.solution.usage import Usage
from fastroute.solver.queues.audit import EXACT, Accuracy, audit, by_population
from fastroute.solver.queues.clearing import require_room, require_routes
from fastroute.solver.queues.grid import make_grid
from fastroute.solver.queues.links import link_notes, make_links
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.outputs.external_costs import external_costs
from fastroute.solver.queues.outputs.integrals import DelayIntegrals, entry_cuts
from fastroute.solver.queues.outputs.journeys import (
    Handover,
    Journeys,
    drivers,
    edges_of,
    journeys,
    legs_of,
    merged,
)
from fastroute.solver.queues.outputs.legs import along, leg_means
from fastroute.solver.queues.outputs.link_queues import LinkQueues
from fastroute.solver.queues.outputs.link_usage import Arcs, QueueUsage
from fastroute.solver.queues.outputs.on_the_ground import Ground, on_the_ground, outgrown_roads
from fastroute.solver.queues.outputs.skims_by_slice import through_queues
from fastroute.solver.queues.outputs.slice_gap import gap_of_all_vehicles, middle_gap, slice_notes
from fastroute.solver.queues.outputs.slice_sums import add_slice_sums
from fastroute.solver.queues.outputs.walks import portions
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.search.route_search import RouteSearch, Scope, excess_of
from fastroute.solver.queues.stored_routes import (
    accuracy_tree,
    have_same_delays,
    plan_tree,
    read_accuracy,
    read_grid,
    read_plan,
    reloaded,
)
from fastroute.solver.queues.trees import conservation_error, departures_of, no_routes, turns_taken

if TYPE_CHECKING:
    from fastroute.store.hdf5 import Node, Tree

_LOADING = 1e4  # two loadings of the same routes differ by so many roundings
_FINAL = (Status.SOLVED, Status.STALLED)  # only these are worth more searches
_ROWS_A_SUPPLY = 4  # in a table of routes, roughly


class QueueSolution:
    """The Solution with queues: the plans that were followed in turn, of which a solve has one.

    `trip` is each supply's in the first plan. Work that is done on request uses as many threads as
    `team` has. See `Solution` for what the other members mean.
    """

    def __init__(
        self,
        game: Game,
        trip: Ints,
        plans: Sequence[Plan],
        team: Team,
        handovers: Sequence[Handover] = (),
        accuracy: Accuracy = EXACT,
    ) -> None:
        self.trip, self.plans, self.handovers = trip, tuple(plans), tuple(handovers)
        self.threads, self.accuracy = team.size, accuracy
        self.links, self.delays = links, delays = plans[-1].links, plans[-1].delays
        self.integrals, grid = DelayIntegrals.of(links, delays), links.grid
        self.legs = [legs_of(*pair) for pair in zip_longest(plans, handovers)]
        self.means = [
            leg_means(plan, self.integrals, legs, team)
            for plan, legs in zip(plans, self.legs, strict=True)
        ]
        self.total_cost, latest = 0.0, np.flatnonzero(delays.queue.any(axis=0)).max(initial=0) + 1
        for plan, means, handover in zip_longest(plans, self.means, handovers):
            vehicles = drivers(plan, means, handover)
            cost = np.where(vehicles > 0, means.time + means.money, 0.0)
            self.total_cost += float((vehicles * cost).sum()) * grid.cell
            latest = means.latest.max(initial=latest, where=vehicles > 0)
        horizon = max(int(np.ceil(min(latest, grid.end) / grid.cells - 1e-6)), 1)
        roads = make_roads(game.network, game.options, game.changes, horizon)
        classes = class_terms(game.network, game.options, lowering_of(game).classes, roads)
        self.lowered = replace(game.lowered, horizon=horizon, roads=roads, classes=classes)
        self.game = with_lowered(game, self.lowered)

    @classmethod
    def fastest(cls, game: Game, team: Team) -> Self:
        departures, trip = departures_of(game.lowered, grid := make_grid(game))
        loading = Loading(make_links(game, grid, game.changes), departures, team)
        search = RouteSearch(game.lowered.graph, loading.links, departures, team)
        trees = search.run(no_routes(departures), loading.empty(), Scope(exact=False)).trees
        require_routes(game, departures, trees)
        require_room(game, search, trees)
        return cls(game, trip, [loading.load(trees)], team)

    @classmethod
    def from_tree(cls, root: "Node", game: Game, team: Team) -> Self:
        node = root["routes"]
        departures, trip = departures_of(game.lowered, grid := read_grid(node, game))
        loading = Loading(make_links(game, grid, game.changes), departures, team)
        return cls(game, trip, [read_plan(node, game, loading)], team, (), read_accuracy(node))

    def to_tree(self) -> "Tree":
        return {"routes": plan_tree(self.plans[0]) | accuracy_tree(self.accuracy)}

    def replaced(self, game: Game, flows: Flows | None) -> Self:
        if flows is not None and flows is not vars(self).get("by_population"):
            raise InputError("with queues, flows on links do not say which routes were taken")
        if self.lowered.populations is not game.lowered.populations:
            raise InputError("with queues, routes cannot be moved to another game; warm-start it")
        return self

    # Arcs

    @cached_property
    def arcs(self) -> Arcs:
        lowered, links, graph = self.lowered, self.links, self.lowered.graph
        shape = (len(lowered.classes), lowered.horizon, lowered.width)
        require_memory(100.0 * np.prod(shape), "the loads of all slices", "use longer slices")
        arcs = Arcs(*np.empty((4, *shape)))
        with Team(self.threads) as team:
            for number, weight in enumerate(np.eye(len(lowered.classes))):
                by_edge = np.zeros((4, *self._entry_cuts.shape))
                for plan in self.plans:
                    add_slice_sums(plan, self.integrals, self._entry_cuts, weight, by_edge, team)
                for table, values in zip(arcs, by_edge, strict=True):
                    table[number] = values[graph.edge].T
        arcs.time[:] = links.grid.cell * (arcs.time + arcs.vehicles * links.free[graph.edge])
        arcs.wait[:] *= links.grid.cell
        return arcs

    @cached_property
    def class_load(self) -> Floats:
        return self.arcs.vehicles

    @cached_property
    def class_cost(self) -> Floats:
        links = self.links
        arcs = self.arcs
        money = self.links.money[:, None, self.lowered.graph.edge]
        paid = arcs.time + links.grid.cell * links.toll_weight[:, None, None] * arcs.toll
        used, free = arcs.vehicles > 0, self.lowered.latency(0 * self.load)
        cost = np.array([self.lowered.class_cost(free, c) for c in range(len(money))])
        cost[used] = paid[used] / arcs.vehicles[used]
        return np.where(used, cost + links.grid.cell * money, cost)

    @cached_property
    def cost(self) -> Floats:
        lowered, options = self.lowered, self.game.options
        lengths = options.length_weight * self.game.network.length
        paid = (
            self.arcs.mean(self.arcs.time + options.toll_weight * self._tolls, lowered.links)
            + lengths
        )
        return np.where(self.load > 0, paid, lowered.latency(0 * self.load))

    @property
    def _tolls(self) -> Floats:
        """The whole toll that each class pays on each arc, and not only that above the least."""
        return self.arcs.toll + self.arcs.vehicles * self.links.toll[self.lowered.graph.edge]

    @cached_property
    def load(self) -> Floats:
        return car_equivalents(self.lowered, self.class_load)

    @cached_property
    def queues(self) -> LinkQueues:
        return LinkQueues(self.lowered, self.plans, self.integrals, self.threads)

    @property
    def arc_columns(self) -> dict[str, Floats]:
        return {
            "queue": self.queues.queue,
            "wait": self.arcs.mean(self.arcs.wait, self.lowered.links),
        }

    @property
    def link_columns(self) -> dict[str, Floats]:
        return {"peak_queue": self.queues.peak_queue, "peak_wait": self.queues.peak_wait}

    @property
    def queue_lengths(self) -> Floats:
        return self._ground.length

    @cached_property
    def _ground(self) -> Ground:
        return on_the_ground(self.game, self.plans[0], self.queues.peak_queue)

    @cached_property
    def external_cost(self) -> Floats:
        with Team(self.threads) as team:
            by_edge = external_costs(self.plans[0], self._entry_cuts, team)
        return self.links.grid.cell * by_edge[self.lowered.graph.edge[: self.lowered.links]].T

    def usage(self) -> Usage:
        return QueueUsage(
            self.lowered,
            self.arcs._replace(toll=self._tolls),
            self.queues,
            self.cost,
            self.class_cost,
        )

    def turning(self) -> Iterator[Turning]:
        if self.handovers:
            return on_routes(self)
        return iter([turns_taken(self.lowered, self.plans[0].departures, self.plans[0].trees)])

    @cached_property
    def _entry_cuts(self) -> Floats:
        return entry_cuts(self.links, self.delays, self.lowered.horizon)

    # Journeys

    @cached_property
    def journeys(self) -> Journeys:
        return journeys(self.plans, self.means, self.handovers)

    def journey_totals(self, figure: str | Floats) -> Floats:
        """Return each journey's mean "cost" or "time", or its sum of a value per link."""
        totals = []
        for plan, legs, means in zip(self.plans, self.legs, self.means, strict=True):
            if isinstance(figure, str):
                cells = means.time + means.money if figure == "cost" else means.time
                totals.append(cells * self.links.grid.cell)
            else:
                values = edge_values(self.lowered.graph, figure)[plan.trees.edge]
                totals.append(along(plan.trees, values)[legs.node])
        return self.journeys.total(totals)

    def supply_means(self, *figures: str | Floats) -> Floats:
        start, share, _ = self.journeys
        trip, totals = owners(start), map(self.journey_totals, figures)
        return np.array([sums(trip, share * total, start.size - 1)[self.trip] for total in totals])

    def population_totals(self, figure: str | Floats) -> Floats:
        supplies = self.lowered.populations.supplies
        return sums(owners(supplies.start), supplies.vehicles * self.supply_means(figure)[0])

    def population_blocks(self) -> list[Ints]:
        return blocks(self.lowered.populations.supplies.start, _ROWS_A_SUPPLY)

    def routes(self, wanted: Array | None = None) -> Iterator[Routes]:
        return (routes for routes, _ in self.costed_routes(wanted))

    def costed_routes(self, wanted: Array | None = None) -> Iterator[tuple[Routes, Floats]]:
        return map(self._routes_of, only(self.population_blocks(), wanted))

    def _routes_of(self, populations: Ints) -> tuple[Routes, Floats]:
        """Return these populations' routes, on links and turns, and the mean cost of each."""
        supply, journey, vehicles = self._journeys_of(populations)
        start, edge, step = edges_of(
            self.plans, self.integrals, self.legs, self.journeys.leg[journey]
        )
        who, supplies = self.lowered.populations, self.lowered.populations.supplies
        owner = np.searchsorted(supplies.start, supply, side="right") - 1
        trips = owner, supplies.node[supply], supplies.step[supply], who.destination[owner]
        step = np.minimum(step, self.lowered.horizon - 1).astype(np.uint16)
        routes = Routes(*trips, vehicles, start, step, self.lowered.graph.link[edge])
        cost = self._journey_costs[journey]
        return merged(routes, supply, cost) if self.handovers else (routes, cost)

    @cached_property
    def by_population(self) -> Flows:
        entries = self.journeys.share.size * np.sqrt(self.lowered.graph.vertices)
        require_memory(60.0 * entries, "splitting the flows", "use the loads or the routes instead")
        return self.flows_of(np.arange(self.lowered.populations.vehicles.size))

    def flows_of(self, populations: Ints) -> Flows:
        from scipy.sparse import coo_array

        supply, journey, vehicles = self._journeys_of(populations)
        first_supply = self.lowered.populations.supplies.start[populations]
        owner, links = np.searchsorted(first_supply, supply, "right") - 1, self.lowered.links

        def summed(amount: Floats, row: Ints, arc: Ints) -> tuple[Floats, Ints, Ints]:
            shape = populations.size, self.lowered.horizon * links
            matrix = coo_array((amount, (row, arc)), shape).tocsr().tocoo()
            return matrix.data, matrix.row, matrix.col

        parts = [summed(np.empty(0), *np.empty((2, 0), np.int64))]
        for plan, legs, leg in zip(
            self.plans, self.legs, self.journeys.leg[journey].T, strict=True
        ):
            driven = np.flatnonzero(leg >= 0)
            for part in portions(plan, self.integrals, legs.take(leg[driven]), self._entry_cuts):
                link = self.lowered.graph.link[plan.trees.edge[part["node"]]]
                part, link = part[link < links], link[link < links]
                row, share = driven[part["leg"]], part["share"] / part["reached"]
                parts.append(
                    summed(vehicles[row] * share, owner[row], part["column"] * links + link)
                )
        amount, row, arc = summed(*map(np.concatenate, zip(*parts, strict=True)))
        return make_flows(populations.size, row, arc // links, arc % links, amount)

    @cached_property
    def _journey_costs(self) -> Floats:
        return self.journey_totals("cost")

    def _journeys_of(self, populations: Ints) -> tuple[Ints, Ints, Floats]:
        """Return a supply, a journey and its vehicles for each journey of these populations."""
        supplies = self.lowered.populations.supplies
        supply = select(supplies.start, populations)[1]
        start, journey = select(self.journeys.start, self.trip[supply])
        supply = supply[owners(start)]
        return supply, journey, supplies.vehicles[supply] * self.journeys.share[journey]

    def skims_by_slice(self, vehicle_class: int, zones: Ints, steps: Ints) -> Floats:
        with Team(self.threads) as team:
            return through_queues(self.game, self.plans[-1], vehicle_class, zones, steps, team)

    # How far it can be trusted

    @property
    def is_estimate(self) -> bool:
        return self.accuracy.is_estimate

    @property
    def resolution(self) -> tuple[int, ...]:
        return self.links.grid.cells, self.links.grid.pieces

    def class_gaps(self, excess: Floats) -> Floats:
        plan, size = self.plans[0], len(self.lowered.classes)
        with Team(self.threads) as team:
            spent = excess_of(self.lowered.graph, plan, team).spent * plan.links.grid.cell
        spent = sums(plan.departures.vehicle_class, spent, size)
        return sums(self.game.vehicle_class, excess, size) / np.maximum(spent, 1e-300)

    def timing(self, status: str) -> dict[str, float]:
        figures = {
            "queued_links": int(np.count_nonzero(self.queues.peak_queue)),
            "longest_wait": float(self.queues.peak_wait.max()),
            "fine_grid_gap": self.accuracy.fine_gap,
            "longest_queue_km": float(self.queue_lengths.max()),
        }
        if not self._states_other_gaps(status):
            return figures
        return figures | {"middle_gap": self._middle_gap, "all_vehicles_gap": self._gap_of_all}

    def notes(self, status: str) -> tuple[Note, ...]:
        notes = [*link_notes(self.game, self.links), *self.accuracy.notes(self.plans[0], status)]
        if not self.is_estimate:
            notes += outgrown_roads(self.game, self._ground, self.queues.peak_queue)
        if status == Status.STALLED and self.links.has_operators:
            text = (
                "no equilibrium was found, and with operators none need exist; these are the "
                "routes of the best round, and a larger --gap accepts them"
            )
            notes.append(warning("no_equilibrium", text))
        if self._states_other_gaps(status):
            notes += slice_notes(self.game, self._gap_of_all)
        return tuple(notes)

    def recompute(self, prices: Prices, claim: Status | None, team: Team) -> Recomputed:
        game, stated = self.game, self.plans[0]
        loading = Loading(make_links(game, self.links.grid, game.changes), stated.departures, team)
        plan = reloaded(game, loading, stated)
        if not plan.settled and (claim is Status.SOLVED or not self.is_estimate):
            raise InputError("the queues and the times of these routes do not settle")
        on_fine_grid = self.accuracy.is_checked or claim is Status.SOLVED
        true = audit(game, game.changes, loading, plan, on_fine_grid=on_fine_grid)
        problems = () if have_same_delays(stated, plan) else ("the queues are not the routes'",)
        return Recomputed(
            true.gap._replace(spent=_LOADING * max(true.gap.spent, true.gap.scale)),
            QueueSolution(game, self.trip, [plan], team).total_cost,
            conservation_error(plan.departures, plan.trees),
            by_population(self.lowered, self.trip, true.regret),
            False,
            problems,
        )

    def _states_other_gaps(self, status: str) -> bool:
        """Return whether there are single drivers, and the run is worth more searches for them."""
        return status in _FINAL and not self.links.minded.all()

    @cached_property
    def _middle_gap(self) -> float:
        with Team(self.threads) as team:
            return middle_gap(self.lowered.graph, self.plans[0], team)

    @cached_property
    def _gap_of_all(self) -> float:
        with Team(self.threads) as team:
            return gap_of_all_vehicles(self.lowered.graph, self.plans[0], team)
