"""Second-best tolls: those on chosen links that lower the total cost, less tolls paid, the most."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from fastroute.analysis.doubts import cost_noise
from fastroute.base.checks import number, whole
from fastroute.base.columns import refuse
from fastroute.base.errors import InfeasibleBase, InputError
from fastroute.design.search import Abandoned, Search
from fastroute.flows.outcome import Status
from fastroute.model.changes import Changes, edited
from fastroute.native.arrays import Floats, sums
from fastroute.problem.game import Game, require_game
from fastroute.readers.link_groups import TollGroups, read_toll_groups
from fastroute.readers.options import ReadOptions
from fastroute.report.targets import check_targets, spare
from fastroute.result import Result, assignment
from fastroute.sensitivity.gradient import (
    TIGHT_GAP,
    Sensitivity,
    obstacle,
    toll_costs,
    toll_weights,
)
from fastroute.solver.solver import Solver
from fastroute.store.atomic import File
from fastroute.store.export import write_csv

_HOPS = 6  # starts beside the game's own tolls and the marginal-cost tolls
# By default a search has as many solves as this many flows pay for, within these bounds.
_WORK, _SOLVES = 2.5e7, (120, 400)
_LITTLE = 1e-3  # of the heaviest load, and of a trip's cost: the least that scales are taken from
_ROUNDS = 300  # after which a solve is given up


class TollProgress(NamedTuple):
    solves: int
    max_solves: int
    starts: int
    base_cost: float
    cost: float  # the least so far


@dataclass(frozen=True, eq=False)
class Tolls:
    """The best tolls found. Costs are the total cost less the tolls paid."""

    status: str  # optimal, searched, interrupted or time_limit
    base_cost: float
    cost: float
    optimum_cost: float
    revenue: float  # on the chosen links, in the unit of toll
    toll: Floats = field(repr=False)  # per link
    changes: Changes = field(repr=False)  # the game's own, with these tolls
    result: Result = field(repr=False)
    solves: int
    starts: int
    seconds: float

    @property
    def gain(self) -> float:
        return self.base_cost - self.cost

    @property
    def share_of_optimum(self) -> float:
        """The gain over that of the system optimum; NaN if that has none."""
        possible = self.base_cost - self.optimum_cost
        noise = 2 * cost_noise(self.result.settings["gap"], abs(self.base_cost))
        return self.gain / possible if possible > noise else np.nan


def optimize(
    game: Game,
    tolls: Any,
    *,
    out: File | None = None,
    gap: float = TIGHT_GAP,
    max_solves: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: Callable[[TollProgress], object] | None = None,
    stop: Callable[[], bool] | None = None,
) -> Tolls | None:
    """Search for the best tolls on some links, and write them to `out` as a changes file.

    `tolls` is "all", a list of ids, or a table or file with `link`, and perhaps `min`, `max` and
    `group`. After `time_limit` seconds, or once `stop` returns true, the best so far is returned;
    that is None if even the base was not solved.
    """
    require_game(game, "optimize")
    if not isinstance(tolls, TollGroups):
        tolls = read_toll_groups(tolls, game.network, ReadOptions(), None)
    _require_fit(game, tolls)
    if out is not None:
        check_targets([game], [out])
        spare(out, tolls.source.name)
    budget = None if max_solves is None else whole("max_solves", max_solves, 1, 10**9)
    limit = np.inf if time_limit is None else number("time_limit", time_limit)
    found = _Pricing(game, tolls, gap, threads, limit, stop or bool).run(budget, progress)
    if found and out is not None:
        write_csv(out, [found.changes.table()])
    return found


def net_cost(result: Result) -> float:
    """The total cost less the tolls paid, which are someone's revenue."""
    on_links = assignment(result).class_load[:, :, : result.game.lowered.links]
    return result.total_cost - float((on_links * toll_costs(result.game)).sum())


class _Ended(Exception):
    """The whole search is over, with this status."""


class _Pricing:
    """One search. A point has a toll for each group, in units of `_typical`."""

    def __init__(
        self,
        game: Game,
        groups: TollGroups,
        gap: float,
        threads: int | None,
        time_limit: float,
        stop: Callable[[], bool],
    ) -> None:
        self.game, self.groups, self.gap, self.threads, self.stop = game, groups, gap, threads, stop
        self.began, self.time_limit = time.perf_counter(), time_limit
        self.solver, self.weights = Solver(game, threads=threads), toll_weights(game)
        self.optimum_cost = np.nan

    def run(
        self, budget: int | None, progress: Callable[[TollProgress], object] | None
    ) -> Tolls | None:
        try:
            self.base = self.best = self._required(self.solver)
        except _Ended:
            return None
        self.base_cost = self.cost = net_cost(self.base)
        self.noise, self.progress = 2 * cost_noise(self.gap, abs(self.base_cost)), progress
        self.budget = budget or int(
            np.clip(_WORK / assignment(self.base).flows.link.size, *_SOLVES)
        )
        self.search, status = Search(self._objective, *np.empty((2, 0))), "searched"
        try:
            self._search()
        except _Ended as ended:
            (status,) = ended.args
        if self.best is not self.base:  # state what a user's own solve will give
            with suppress(_Ended, Abandoned):
                self.best = self._solved(Solver(self.best.game.replace(), threads=self.threads))
            self.best = self.best if net_cost(self.best) < self.base_cost else self.base
        return self._outcome(status)

    def _search(self) -> None:
        planned = Solver(_planned(self.game), threads=self.threads)
        optimum = self._required(planned, self.base)
        self.optimum_cost = optimum.total_cost
        self._end_if_optimal()

        game, groups, held = self.game, self.groups, assignment(optimum)
        # One toll must serve all classes, so take their mean weight for a car equivalent.
        size = sums(game.vehicle_class, game.vehicles, self.weights.size)
        weight = (self.weights @ size or self.weights.max()) / (game.lowered.pce @ size)
        first_best = Sensitivity(optimum).external_cost[groups.links] / weight
        load = held.load.sum(axis=0)
        traffic = load[groups.links] + _LITTLE * load.max()
        trip = (abs(self.base_cost) or 1.0) / size.sum()
        self._typical = max(np.average(first_best, weights=traffic), _LITTLE * trip / weight)
        self._unit = self._typical * weight * groups.totals(traffic).mean()

        def point(toll: Floats) -> Floats:
            return groups.totals(traffic * toll) / groups.totals(traffic) / self._typical

        own, marginal = point(game.lowered.roads.toll[groups.links]), point(first_best)
        starts = (marginal, own) if groups.low.size == load.size else (own, marginal)
        self.search = Search(
            self._objective, groups.low / self._typical, groups.high / self._typical
        )
        self.search.run(chain(starts, self.search.hops(1 + marginal, _HOPS)), self.budget)

    def _objective(self, point: Floats) -> tuple[float, Floats]:
        groups = self.groups
        toll = (point * self._typical).clip(groups.low, groups.high)
        self.solver.update(changes=_tolled(self.game, groups, toll[groups.group]))
        result = self._solved(self.solver)
        if (cost := net_cost(result)) < min(self.cost, self.base_cost - self.noise):
            self.best, self.cost = result, cost
        if self.progress:
            counts = self.search.calls, self.budget, self.search.starts
            self.progress(TollProgress(*counts, self.base_cost, self.cost))
        self._end_if_optimal()
        slope = groups.totals((self.weights @ Sensitivity(result).class_toll)[groups.links])
        return (cost - self.base_cost) / self._unit, slope * self._typical / self._unit

    def _end_if_optimal(self) -> None:
        if abs(self.cost - self.optimum_cost) <= self.noise:
            raise _Ended("optimal")

    def _late(self) -> bool:
        return time.perf_counter() - self.began > self.time_limit

    def _solved(self, solver: Solver, start: Result | None = None) -> Result:
        """One that stalls short of the gap still counts if it has the usual one."""

        def stop() -> bool:
            return self.stop() or self._late()

        result = None
        if not stop():
            result = solver.solve(gap=self.gap, warm_start=start, max_iterations=_ROUNDS, stop=stop)
        if result is None or result.status is Status.INTERRUPTED:
            raise _Ended("time_limit" if self._late() else "interrupted")
        if result.status is Status.INFEASIBLE:
            raise InfeasibleBase
        error = max(result.relative_gap, result.limit_violation)
        if error > max(self.gap, self.game.options.time.gap):
            raise Abandoned(error)
        return result

    def _required(self, solver: Solver, start: Result | None = None) -> Result:
        try:
            return self._solved(solver, start)
        except Abandoned as stalled:
            what = "system optimum" if start else "base"
            why = f"stalls at a gap of {stalled.args[0]:.1e}; ask for a larger gap"
            raise InputError(f"the {what} {why}") from None

    def _outcome(self, status: str) -> Tolls:
        best, links = self.best, self.groups.links
        roads, held = best.game.lowered.roads, assignment(best)
        paid = held.class_load.sum(axis=0)[:, links] * held.game.by_arc(roads.toll)[:, links]
        toll = roads.toll[: held.game.links]
        changes = best.game.changes or _tolled(self.game, self.groups, toll[links])
        costs = self.base_cost, net_cost(best), self.optimum_cost, float(paid.sum())
        effort = self.search.calls, self.search.starts, time.perf_counter() - self.began
        return Tolls(status, *costs, toll, changes, best, *effort)


def _tolled(game: Game, groups: TollGroups, toll: Floats) -> Changes:
    """The game's changes, with a toll for each of `groups.links`."""
    by_link = sums(groups.links, toll, game.lowered.links)
    return edited(game.changes, game.network, groups.links, "toll", lambda link, _: by_link[link])


def _planned(game: Game) -> Game:
    """The game of one planner, to whom tolls are no cost."""
    neutral: dict[str, Any] = {"toll_weight": None, "fleet_size": None, "operator": False}
    classes = {name: replace(own, **neutral) for name, own in game.classes.items()}
    return game.replace(classes=classes, toll_weight=0, fleet_size=None, system_optimum=True)


def _require_fit(game: Game, groups: TollGroups) -> None:
    if why := obstacle(game):
        raise InputError(f"optimize uses gradients; {why}")
    if game.options.system_optimum:
        raise InputError("no toll improves on a system optimum; leave system_optimum out")
    if not (weights := toll_weights(game)).any():
        raise InputError(
            "tolls change no route without a weight; --toll-weight gives the time that a unit of "
            "toll is worth, and with --toll-weight 1 the tolls are in units of time"
        )
    roads, lowest = game.lowered.roads, np.full(game.lowered.links, -np.inf)
    for weight, terms in zip(weights, game.lowered.classes, strict=True):
        if weight:
            np.maximum.at(
                lowest, roads.link, roads.toll - (roads.free_cost + terms.surcharge) / weight
            )
    low = groups.low[groups.group]
    why = "with such a reward the link's cost would be negative"
    refuse((low < 0) & (low <= lowest[groups.links]), low, "min", groups.source, why)
