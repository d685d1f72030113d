"""A planner's figures for a whole run and for each class, none of which flatters it."""

from functools import cached_property
from typing import Any

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.trip_figures import Idling, circling, mistimed
from fastroute.analysis.usage import Usage
from fastroute.analysis.wording import OBSERVED, readable, timed
from fastroute.native.arrays import Floats, sums
from fastroute.problem.game import with_lowered
from fastroute.problem.trips import FOR_SHORT_LINKS
from fastroute.simulation.incidents.replanning import QueueSimulation
from fastroute.simulation.record import Simulation, on_shortest_paths
from fastroute.solver.latency.certificate import class_gaps
from fastroute.solver.queues.links import link_notes
from fastroute.solver.queues.plan import best_responses
from fastroute.solver.runner import fastest_flows

_CIRCLING = 1e-3  # the share of vehicles from which it earns a warning
_MISTIMED = 0.1  # and of the driving
_OF_A_TRIP = {
    "mean_trip_cost": "total_cost",
    "mean_trip_time": "vehicle_time",
    "mean_wait": "waiting",
}


class Totals:
    def __init__(self, run: Run) -> None:
        self.run, self.usage = run, Usage.of(run.solution)

    @cached_property
    def idling(self) -> Idling:
        return Idling(self.run)

    @cached_property
    def figures(self) -> dict[str, Any]:
        """A figure that does not apply is NaN."""
        summed = {name: float(values.sum()) for name, values in self._sums.items()}
        return _with_means(summed) | {
            "dropped_vehicles": self.run.game.dropped,
            "links_over_capacity": self.usage.over_capacity,
        }

    @cached_property
    def classes(self) -> list[dict[str, Any]]:
        """`gain_bound` is the most that a class's players could gain in all, each acting alone."""
        result, stated = self.run.result, self.run.game.classes
        gaps = bounds = np.full(len(stated), np.nan)
        if stated and result is not None and result.status != "infeasible":
            bounds = sums(result.game.vehicle_class, result.excess, len(stated))
            queues = self.run.queues
            gaps = queues.class_gaps if queues else class_gaps(self.run.solution, result.excess)
        return [
            {"class": name, "operator": own.operator}
            | _with_means({figure: float(values[c]) for figure, values in self._sums.items()})
            | {"relative_gap": float(gaps[c]), "gain_bound": float(bounds[c])}
            for c, (name, own) in enumerate(stated.items())
        ]

    @cached_property
    def baseline(self) -> Usage | None:
        """The vehicles that arrive, on the routes that are fastest on empty roads.

        A simulation has none unless everyone arrives either way. With queues there is none: such
        routes would jam a city for many periods.
        """
        if self.run.queues:
            return None
        if not isinstance(source := self.run.source, Simulation):
            game, lowered = self.run.game, self.run.lowered  # pooled fleets need far less memory
            pooled = with_lowered(game, lowered) if lowered.pooling.fleets else game
            return self.idling.same_trips(fastest_flows(pooled))
        solution = on_shortest_paths(source)
        return None if solution is None else Usage.of(solution)

    @cached_property
    def first_routes(self) -> Usage | None:
        """In a simulation with queues and incidents, the same vehicles if nobody re-planned."""
        source = self.run.source
        kept = isinstance(source, QueueSimulation) and source.stages[1:] and source.first_routes
        return Usage.of(kept) if kept else None

    @cached_property
    def timing(self) -> dict[str, Any]:
        """The figures of queues, and of the timetable of slices. They are NaN in other models."""
        run, queues = self.run, self.run.queues
        figures = dict.fromkeys(("queued_links", "longest_wait", "middle_gap"), np.nan)
        if queues:
            figures["queued_links"] = int(np.count_nonzero(queues.peak_queue))
            figures["longest_wait"] = float(queues.peak_wait.max())
        if queues and run.result and run.finished:
            middle = best_responses(run.lowered.graph, queues.plans[0], 0.5)
            figures["middle_gap"] = middle.relative_gap
        timetabled = run.lowered.timetable is not None and run.finished
        return figures | {"mistimed_share": mistimed(run) if timetabled else np.nan}

    @cached_property
    def hurried(self) -> Usage | None:
        """The run without the waiting that its players chose, if there is any."""
        chosen = self.run.game.options.wait == "anywhere" and self.idling.waiting.any()
        return self.idling.hurried() if chosen else None

    @property
    def saving(self) -> float:
        """The share of the baseline's cost that the choice of routes saves."""
        cost = max(usage.total_cost for usage in (self.usage, self.hurried) if usage)
        other = self.baseline.total_cost if self.baseline else 0.0
        if not other:
            return np.nan
        return 1 - cost / other if abs(cost - other) > 1e-12 * other else 0.0

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """The input's notes, and then those on the answer."""
        figures, options, notes = self.figures, self.run.game.options, [*self.run.notes]
        if (left := figures["unarrived_vehicles"]) and self.run.result is not None:
            notes.append(
                f"warning: {readable(left)} of {readable(figures['vehicles'])} vehicles never "
                "arrive, as epsilon allows; means and comparisons count only the trips that do"
            )
        if figures["waiting"]:
            wait = timed(figures["mean_wait"], self.run.game)
            notes.append(
                f"vehicles wait {wait} on average, which is free in this game: it is in no cost or "
                "travel time, and what it gains is not counted as a saving"
            )
        notes += link_notes(self.run.game, self.run.queues.links) if self.run.queues else ()
        if (share := self.timing["mistimed_share"]) > _MISTIMED:
            retimed = "--timetable congested books it better, and " * (options.timetable == "free")
            notes.append(
                f"warning: {share:.0%} of the driving is booked over a slice away from when it "
                f"happens; {retimed}for single drivers --queues follows each in time"
            )
        timed_trips = options.time.long_links and self.run.finished
        if self.run.observed:
            notes.append(f"warning: {OBSERVED}")
        elif timed_trips and (share := circling(self.run)) > _CIRCLING:
            notes.append(
                f"warning: {share:.1%} of vehicles drive in circles to pass time. {FOR_SHORT_LINKS}"
            )
        return tuple(notes)

    @cached_property
    def _sums(self) -> dict[str, Floats]:
        run, usage, idling = self.run, self.usage, self.idling
        priced = run.solution.class_load[:, run.prices.step, run.prices.link] @ run.prices.value
        if run.status == "infeasible":
            priced[:] = np.nan
        return {
            "vehicles": idling.vehicles,
            "unarrived_vehicles": idling.vehicles - idling.arrived,
            **travel(run, usage),
            "price_revenue": run.lowered.pce * priced,
            "waiting": idling.waiting,
        }


def travel(run: Run, usage: Usage) -> dict[str, Floats]:
    """Per class, the figures that follow from the loads alone. Time includes turn penalties."""
    time, delay, tolls = usage.class_figures
    return {
        "total_cost": usage.class_cost,
        "vehicle_time": time + usage.turn_cost,
        "delay": delay,
        "turn_cost": usage.turn_cost,
        "vehicle_distance": usage.by_class @ run.network.length[usage.link],
        "toll_revenue": tolls,
    }


def _with_means(sums: dict[str, float]) -> dict[str, Any]:
    """What was driven is shared among those who arrive, so that staying home lowers no mean."""
    arrived = sums["vehicles"] - sums["unarrived_vehicles"]
    trips = arrived if arrived > 0 else np.nan
    return sums | {mean: sums[total] / trips for mean, total in _OF_A_TRIP.items()}
