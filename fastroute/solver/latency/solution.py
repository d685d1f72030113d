"""The Solution of the models with delay functions: flows on links, by commodity and step."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from fastroute.base.notes import Note, warning
from fastroute.native.arrays import Array, Floats, Ints, owners
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.problem.trips import FOR_SHORT_LINKS
from fastroute.solution import streaming, turning
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows
from fastroute.solution.idling import idling_of
from fastroute.solution.outcome import Prices, Status
from fastroute.solution.protocol import Recomputed, Solution, Turning
from fastroute.solution.routes import Routes, route_costs, route_table
from fastroute.solution.wording import readable
from fastroute.solver.latency.certificate import class_gaps
from fastroute.solver.latency.recompute import recompute
from fastroute.solver.latency.skims_by_slice import by_timetable
from fastroute.solver.latency.starts import first_columns
from fastroute.solver.latency.stored_flows import flows_tree, read_assignment

if TYPE_CHECKING:
    from fastroute.store.hdf5 import Node, Tree

_STRETCHED = 1.05  # a timetable that allows more than so many times the driving earns a warning
_FINISHED = ("solved", "arrived")  # the statuses of a result and a simulation
_ENTRIES_A_TRIP = 32  # a guess at how many flows a supply has, once its pool is split
_CIRCLING, _MISTIMED = 1e-3, 0.1  # the shares of vehicles and of driving that earn a warning
_SAMPLED_FLOWS, _SAMPLED_TRIPS = 500_000, 50_000  # in which those two shares are measured


@dataclass(frozen=True, eq=False, repr=False)
class LatencySolution(Assignment):
    """See `Solution` for what each member means."""

    game: Game

    @property
    def is_estimate(self) -> bool:
        return False

    @property
    def resolution(self) -> tuple[int, ...]:
        return ()

    @property
    def queues(self) -> None:
        return None

    @property
    def arc_columns(self) -> dict[str, Floats]:
        return {}

    @property
    def link_columns(self) -> dict[str, Floats]:
        return {}

    @property
    def queue_lengths(self) -> None:
        return None

    def turning(self) -> Iterator[Turning]:
        by_routes = self.lowered.time.by_routes
        return turning.in_commodities(self) if by_routes else turning.on_routes(self)

    def population_blocks(self) -> list[Ints]:
        if self.lowered.commodities.place is None:
            return streaming.blocks(self.flows.start)
        # Splitting a block reads all the pools that it touches, so a block must be worth that.
        growth = max(1.0, self.flows.link.size / (4 * streaming.BLOCK))
        return streaming.blocks(self.lowered.populations.supplies.start, _ENTRIES_A_TRIP / growth)

    def routes(self, wanted: Array | None = None) -> Iterator[Routes]:
        for populations in streaming.only(self.population_blocks(), wanted):
            yield route_table(self, populations, turns=True)

    def costed_routes(self, wanted: Array | None = None) -> Iterator[tuple[Routes, Floats]]:
        for routes in self.routes(wanted):
            yield routes, route_costs(self.lowered, routes, self.cost)

    def skims_by_slice(self, vehicle_class: int, zones: Ints, steps: Ints) -> Floats:
        return by_timetable(self.game, self, vehicle_class, zones, steps)

    @property
    def external_cost(self) -> None:
        """The sensitivities have those of these models."""

    def class_gaps(self, excess: Floats) -> Floats:
        return class_gaps(self, excess)

    def timing(self, status: str) -> dict[str, float]:
        timetabled = self.lowered.timetable is not None and status in _FINISHED
        return {"mistimed_share": self._mistimed} if timetabled else {}

    def notes(self, status: str) -> tuple[Note, ...]:
        return *self._arrival_notes(), *self._routing_notes(status)

    def recompute(self, prices: Prices, claim: Status | None, team: Team) -> Recomputed:
        fresh = Assignment.of_commodities(self.lowered, self.flows)
        true = recompute(self.game, fresh, prices, team, proof=claim is Status.INFEASIBLE)
        split = vars(self).get("by_population", self.flows)  # which a user may change in place
        if split is self.flows or all(map(np.array_equal, split, fresh.by_population)):
            return true
        edited = "the flows by population were edited; pass edited ones through dataclasses.replace"
        return true._replace(problems=(edited,))

    @classmethod
    def fastest(cls, game: Game, team: Team) -> Self:
        """Return the solution in which everyone takes the fastest route on empty roads.

        A population whose fastest route does not fit the horizon takes the fewest steps.
        """
        with first_columns(game, team, None) as columns:
            return cls(game.lowered, columns.flows(), game, threads=team.size)

    def replaced(self, game: Game, flows: Flows | None) -> Solution:
        if flows is not None and flows is not vars(self).get("by_population"):
            given = Assignment.of_populations(game.lowered, flows)
        elif self.lowered.populations is not game.lowered.populations:
            given = Assignment.of_commodities(game.lowered, self.flows)
        else:
            return self
        return LatencySolution(given.lowered, given.flows, game, threads=self.threads)

    def to_tree(self) -> "Tree":
        return flows_tree(self)

    @classmethod
    def from_tree(cls, root: "Node", game: Game, team: Team) -> Self:
        stored = read_assignment(root, game.lowered)
        return cls(stored.lowered, stored.flows, game, threads=team.size)

    def _arrival_notes(self) -> Iterator[Note]:
        if not self.lowered.epsilon:
            return
        idling = idling_of(self)
        if left := float((idling.vehicles - idling.arrived).sum()):
            text = (
                f"{readable(left)} of {readable(idling.vehicles.sum())} vehicles never arrive, as "
                "epsilon allows; means and comparisons count only the trips that do"
            )
            yield warning("unarrived_vehicles", text, vehicles=left)

    def _routing_notes(self, status: str) -> Iterator[Note]:
        options = self.game.options
        if (share := self.timing(status).get("mistimed_share", 0.0)) > _MISTIMED:
            advice = "--queues follows each vehicle in time"
            if options.timetable == "free":
                advice += ", and for fleets --timetable congested books it better"
            text = f"{share:.0%} of the driving is booked over a slice away from when it happens"
            yield warning("mistimed_driving", f"{text}; {advice}", share=share)
        if status in _FINISHED and (ratio := self._booked_over_driven) > _STRETCHED:
            text = (
                f"the timetable allows {ratio - 1:.0%} more time for the trips than they take, so "
                "it spreads them too thinly and the run understates delay; --queues does not"
            )
            yield warning("understated_delay", text, ratio=ratio)
        if options.time.long_links and status in _FINISHED and self._circling > _CIRCLING:
            text = f"{self._circling:.1%} of vehicles drive in circles to pass time"
            yield warning("circling_vehicles", f"{text}. {FOR_SHORT_LINKS}", share=self._circling)

    @property
    def _booked_over_driven(self) -> float:
        """The time on the links by a congested timetable, over the time in the run; else 1."""
        if (booked := self.lowered.link_times) is None:
            return 1.0
        total = self.load.sum(axis=0)
        return float(total @ booked / (total @ self.mean_times or np.inf))

    @cached_property
    def _mistimed(self) -> float:
        """The share of the driving that the timetable books over a slice away from when it happens.

        The middle vehicle of each route, in an even sample, is followed at the times of its arcs.
        """
        supplies, tick = self.lowered.populations.supplies, self.game.options.tick
        sample = np.arange(0, supplies.start.size - 1, 1 + supplies.node.size // _SAMPLED_TRIPS)
        routes = route_table(self, sample, turns=True)
        route, time = owners(routes.start), self.arc_values("time")[0, routes.step, routes.link]
        before = np.cumsum(time) - time
        enters = routes.departure[route] + (before - before[routes.start[route]]) / tick
        driving = routes.vehicles[route] * time
        return float(driving[abs(enters - routes.step) > 1].sum() / (driving.sum() or 1.0))

    @cached_property
    def _circling(self) -> float:
        """The share of vehicles that come back to where they have been, in an even sample.

        A junction with turn rules counts once for each approach, since a ban may force a loop.
        """
        graph, network = self.lowered.graph, self.game.network
        stride = 1 + self.flows.link.size // _SAMPLED_FLOWS
        routes = route_table(self, np.arange(0, self.lowered.populations.vehicles.size, stride))
        numbers = np.arange(routes.vehicles.size)
        route = np.append(numbers, owners(routes.start))
        place = np.append(routes.origin, graph.head[graph.edge[routes.link]])
        is_wait = np.append(numbers < 0, network.tail[routes.link] == network.head[routes.link])
        visits: Array = np.sort((route * graph.vertices + place)[~is_wait])
        twice = np.unique(visits[1:][np.diff(visits) == 0] // graph.vertices)
        return float(routes.vehicles[twice].sum() / (routes.vehicles.sum() or 1.0))


def fastest_flows(game: Game) -> LatencySolution:
    """Return everyone on the route that is fastest on empty roads, found on one thread."""
    return LatencySolution.fastest(game, Team(1))
