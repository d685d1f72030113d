"""A planner's figures for a whole run and for each class, none of which flatters it."""

from functools import cached_property
from typing import Any

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.spillback import spillback_figures
from fastroute.base.notes import Note
from fastroute.native.arrays import Floats, sums
from fastroute.problem.game import Game, class_weights, with_lowered
from fastroute.simulation.record import Simulation, alternatives, on_shortest_paths
from fastroute.solution.idling import Idling, idling_of
from fastroute.solution.protocol import Solution
from fastroute.solution.usage import Usage
from fastroute.solution.wording import timed
from fastroute.solver.runner import fastest_solution

_TIMING = (
    "queued_links",
    "longest_wait",
    "middle_gap",
    "mistimed_share",
    "all_vehicles_gap",
    "fine_grid_gap",
    "longest_queue_km",
)
_OF_A_TRIP = {
    "mean_trip_cost": "total_cost",
    "mean_trip_time": "vehicle_time",
    "mean_wait": "waiting",
}


class Totals:
    def __init__(self, run: Run) -> None:
        self.run, self.usage = run, run.solution.usage()

    @cached_property
    def idling(self) -> Idling:
        return idling_of(self.run.solution)

    @cached_property
    def figures(self) -> dict[str, Any]:
        """The totals and means over all classes. A figure that does not apply is NaN."""
        summed = {name: float(values.sum()) for name, values in self._sums.items()}
        return _with_means(summed) | {
            "dropped_vehicles": self.run.game.dropped,
            "links_over_capacity": self.usage.over_capacity,
        }

    @cached_property
    def classes(self) -> list[dict[str, Any]]:
        """Each class's totals, means, relative gap and `gain_bound`.

        `gain_bound` is the most that a class's players could gain in all, each acting alone.
        """
        result, classes = self.run.result, self.run.game.classes
        gaps = bounds = np.full(len(classes), np.nan)
        if classes and result is not None and result.status != "infeasible":
            bounds = sums(result.game.vehicle_class, result.excess, len(classes))
            gaps = self.run.solution.class_gaps(result.excess)
        return [
            {"class": name, "operator": vehicle_class.operator}
            | _with_means({figure: float(values[c]) for figure, values in self._sums.items()})
            | {"relative_gap": float(gaps[c]), "gain_bound": float(bounds[c])}
            for c, (name, vehicle_class) in enumerate(classes.items())
        ]

    @cached_property
    def baseline(self) -> Usage | None:
        """The usage if the vehicles that arrive took the routes that are fastest on empty roads.

        It is None for a simulation unless everyone arrives either way. It is also None if only a
        solve can tell the horizon: such routes would jam a city for many periods.
        """
        if self.run.lowered.time.open_ended:
            return None
        if not isinstance(source := self.run.source, Simulation):
            game, lowered = self.run.game, self.run.lowered  # pooled fleets need far less memory
            pooled = with_lowered(game, lowered) if lowered.pooling.fleets else game
            return self.idling.same_trips(fastest_solution(pooled, self.run.solution.threads))
        solution = on_shortest_paths(source)
        return None if solution is None else solution.usage()

    @cached_property
    def first_routes(self) -> Usage | None:
        """The usage if nobody re-planned, in a simulation with queues and incidents; else None."""
        kept = alternatives(self.run.source).first_routes
        return kept.usage() if kept else None

    @cached_property
    def timing(self) -> dict[str, Any]:
        """The figures that only some time models have. They are NaN in the others."""
        return dict.fromkeys(_TIMING, np.nan) | self.run.solution.timing(self.run.status)

    @cached_property
    def spillback(self) -> dict[str, Any]:
        """The figures of the vehicles on links that fill; empty unless the run drove any."""
        return spillback_figures(self.run)

    @cached_property
    def without_waiting(self) -> Usage | None:
        """The usage without the waiting that players chose, or None if they chose none."""
        chosen = self.run.game.options.wait == "anywhere" and self.idling.waiting.any()
        return self.idling.without_waiting(self.run.solution) if chosen else None

    @property
    def saving(self) -> float:
        """The share of the baseline's cost that the choice of routes saves."""
        cost = max(usage.total_cost for usage in (self.usage, self.without_waiting) if usage)
        other = self.baseline.total_cost if self.baseline else 0.0
        if not other:
            return np.nan
        return 1 - cost / other if abs(cost - other) > 1e-12 * other else 0.0

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """The input's notes, and then those on the answer."""
        run, wait = self.run, self.figures["mean_wait"]
        notes = [*run.notes, *run.solution.notes(run.status)]
        if run.result is None:  # a simulation's status says whether everyone arrived
            notes = [note for note in notes if note.kind != "unarrived_vehicles"]
        if run.spillback:  # which answers that warning
            notes = [note for note in notes if note.kind != "queue_outgrows_road"]
            notes += run.spillback.notes(run.game)
        if self.figures["waiting"]:
            text = (
                f"vehicles wait {timed(wait, run.game)} on average, which is free in this model: "
                "it is in no cost or travel time, and what it gains is not counted as a saving"
            )
            notes.append(Note("free_waiting", text, mean_wait=wait))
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
    """Return each class's totals of cost, time, delay, turn cost, distance and tolls, by name.

    These follow from the loads alone. Time includes turn penalties.
    """
    time, delay, tolls = usage.class_figures
    return {
        "total_cost": usage.class_cost,
        "vehicle_time": time + usage.turn_cost,
        "delay": delay,
        "turn_cost": usage.turn_cost,
        "vehicle_distance": usage.by_class @ run.network.length[usage.link],
        "toll_revenue": tolls,
    }


def revenue(game: Game, solution: Solution) -> float:
    """Return the tolls that all vehicles pay, as a cost: each class's times its toll weight."""
    weights = class_weights(game, "toll_weight")
    if not (weights.any() and solution.lowered.roads.toll.any()):
        return 0.0
    return float(weights @ solution.usage().class_figures[2])


def _with_means(sums: dict[str, float]) -> dict[str, Any]:
    """Return the sums, and their means for a trip.

    The means are over the vehicles that arrive, so that staying home lowers none.
    """
    arrived = sums["vehicles"] - sums["unarrived_vehicles"]
    trips = arrived if arrived > 0 else np.nan
    return sums | {mean: sums[total] / trips for mean, total in _OF_A_TRIP.items()}
