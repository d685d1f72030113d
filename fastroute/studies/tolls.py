"""Second-best tolls: those on chosen links that lower the total cost, less tolls paid, the most."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fastroute.analysis.comparison_warnings import cost_noise
from fastroute.base.checks import whole
from fastroute.base.columns import refuse
from fastroute.base.errors import InputError
from fastroute.model.changes import Changes, edited
from fastroute.native.arrays import Floats, sums
from fastroute.problem.game import Game, class_weights, require_game
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.link_groups import TollGroups, read_toll_groups
from fastroute.result import Result, assignment
from fastroute.sensitivity.gradient import (
    TIGHT_GAP,
    Sensitivity,
    external_costs,
    obstacle,
    toll_costs,
)
from fastroute.store.atomic import File, is_stream
from fastroute.store.tables import require_format, write_table
from fastroute.store.targets import check_targets
from fastroute.studies.multistart import Abandoned, Multistart
from fastroute.studies.solves import Ended, Solves

# By default a search has as many solves as this many flows pay for, within these bounds.
_WORK, _SOLVES = 2.5e7, (120, 600)
_LITTLE = 1e-3  # of the heaviest load, and of a trip's cost: the least that scales are taken from


class TollProgress(NamedTuple):
    """What `optimize` tells its `progress` function after each solve.

    Attributes
    ----------
    solves, max_solves : int
        The solves of the search so far, and the most that it may take.
    starts : int
        The points that it has started from so far.
    base_cost, cost : float
        The total cost less tolls paid: of the game as given, and the least so far.

    Examples
    --------
    >>> game = fr.read("data/bridges", steady=True, wardrop=True, toll_weight=0.5)
    >>> seen = []
    >>> tolls = fr.optimize(game, ["old_bridge"], max_solves=3, progress=seen.append)
    >>> seen[0].solves, seen[0].max_solves
    (1, 3)
    """

    solves: int
    max_solves: int
    starts: int
    base_cost: float
    cost: float  # the least so far


@dataclass(frozen=True, eq=False)
class Tolls:
    """The best tolls that `optimize` found.

    Costs are the total cost less the tolls paid, in the unit of `free_time`.

    Attributes
    ----------
    status : str
        "optimal" if the tolls reach the system optimum. Otherwise better ones may exist, and it is
        "searched", "interrupted" or "time_limit".
    base_cost, cost, optimum_cost : float
        The cost of the game as given, with the tolls, and of the system optimum. The last is NaN
        if the search was stopped before that was solved.
    gain : float
        `base_cost - cost`.
    share_of_optimum : float
        The gain over that of the system optimum; NaN if that has none.
    revenue : float
        What is paid on the chosen links, in the unit of toll.
    toll : ndarray
        Each link's toll, in the order of `network.links`.
    changes : Changes
        The game's own changes with the tolls, for `game.replace(changes=...)`. It is what `out`
        holds.
    result : Result
        The equilibrium under them.
    solves, starts : int
        The solves that the search took, and the points that it started from.
    seconds : float
        Its wall time.

    Examples
    --------
    >>> network = fr.Network([1, 1], [2, 2], [1, 2], [10, 20], b=1, power=1)
    >>> game = fr.Game(network, fr.Demand(1, 2, 30), steady=True, wardrop=True, toll_weight=2)
    >>> tolls = fr.optimize(game, [1])
    >>> round(tolls.gain, 2), round(tolls.share_of_optimum, 2)
    (1.25, 1.0)
    >>> fr.solve(game.replace(changes=tolls.changes)).load.round(1)
    array([[17.5, 12.5]])
    """

    status: str
    base_cost: float
    cost: float
    optimum_cost: float
    revenue: float
    toll: Floats = field(repr=False)
    changes: Changes = field(repr=False)
    result: Result = field(repr=False)
    solves: int
    starts: int
    seconds: float

    @property
    def gain(self) -> float:
        """The cost of the base less the cost with the tolls."""
        return self.base_cost - self.cost

    @property
    def share_of_optimum(self) -> float:
        """The tolls' gain as a share of the system optimum's; NaN if that gains next to nothing."""
        possible = self.base_cost - self.optimum_cost
        noise = _noise(self.result.settings["gap"], self.base_cost, self.result.game)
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
    """Search for the tolls on some links that lower the total cost, less tolls paid, the most.

    The search is L-BFGS-B from several starts. The problem has kinks and local minima, so the
    answer is the best that was found.

    Parameters
    ----------
    game : Game
        In steady state or slices without queues, and with a `toll_weight`.
    tolls : "all", list, table or path
        The links that may be tolled: all, a list of ids, or a table or a path with `link` and
        perhaps `min` (default 0), `max` (default unlimited) and `group`. A group shares one toll.
    out : path, optional
        Where to write the game's own changes with the tolls, as CSV.
    gap : float, default 1e-10
        The relative gap of each solve. A larger one is quicker, but gives rougher gradients.
    max_solves : int, optional
        The most solves of the search. By default from 120 for a large game to 600 for a small one.
    time_limit : float, optional
        The seconds after which the best so far is returned. By default there is no limit.
    threads : int, optional
        The threads of each solve. By default, one for each usable core.
    progress : callable, optional
        Called with a `TollProgress` after each solve.
    stop : callable, optional
        Polled during the search. Once it returns true, the best so far is returned.

    Returns
    -------
    Tolls or None
        The best tolls found, or None if it was stopped before even the base was solved.

    Raises
    ------
    InputError
        If an argument cannot be used, or the base is infeasible or stalls short of the gap.

    Examples
    --------
    >>> network = fr.Network([1, 1], [2, 2], [1, 2], [10, 20], b=1, power=1, link=["fast", "slow"])
    >>> game = fr.Game(network, fr.Demand(1, 2, 30), steady=True, wardrop=True, toll_weight=2)
    >>> tolls = fr.optimize(game, ["fast"])
    >>> tolls.status, tolls.toll.round(2), round(tolls.base_cost, 2), round(tolls.cost, 2)
    ('optimal', array([0.25, 0.  ]), 90.0, 88.75)
    """
    require_game(game, "optimize")
    if not isinstance(tolls, TollGroups):
        tolls = read_toll_groups(tolls, game.network, ReadOptions(), None)
    _require_fit(game, tolls)
    if out is not None:
        check_targets([game], [out], tolls.source)
        require_format(out)
    budget = None if max_solves is None else whole("max_solves", max_solves, 1, 10**9)
    solves = Solves(gap, threads, time_limit, stop)
    try:
        pricing = _Pricing(game, tolls, solves, budget, progress)
    except Ended:
        return None
    status = pricing.run()
    if out is not None and not is_stream(out):  # now, in case the last solve is killed
        write_table(out, [pricing.changes.table()])
    best = pricing.confirmed(status)
    if out is not None:
        write_table(out, [best.changes.table()])
    return best


def net_cost(result: Result) -> float:
    """Return the total cost less the tolls paid, which are someone's revenue."""
    on_links = assignment(result).class_load[:, :, : result.game.lowered.links]
    return result.total_cost - float((on_links * toll_costs(result.game)).sum())


class _Pricing:
    """One search for the best tolls, which begins with the base.

    A point of the search has each group's toll divided by a typical one.
    """

    def __init__(
        self,
        game: Game,
        groups: TollGroups,
        solves: Solves,
        budget: int | None,
        progress: Callable[[TollProgress], object] | None,
    ) -> None:
        self.game, self.groups, self.solves, self.progress = game, groups, solves, progress
        self.solver, self.weights = solves.solver(game), class_weights(game, "toll_weight")
        self.base = self.best = solves.require("the base", self.solver)
        self.base_cost = self.cost = net_cost(self.base)
        self.optimum_cost, self.noise = np.nan, _noise(solves.gap, self.base_cost, game)
        affordable = _WORK / assignment(self.base).flows.link.size
        self.budget = budget or int(np.clip(affordable, *_SOLVES))
        self.search = Multistart(groups.low, groups.high)

    @property
    def changes(self) -> Changes:
        """The game's changes with the best tolls so far."""
        game, groups = self.best.game, self.groups
        return game.changes or _tolled(self.game, groups, game.lowered.roads.toll[groups.links])

    def run(self) -> str:
        """Search for the best tolls, and return the status with which the search ended."""
        try:
            self._search()
        except Ended as ended:
            return ended.args[0]
        return "searched"

    def confirmed(self, status: str) -> Tolls:
        """Return the best tolls with the cost of a cold solve, if there is still time for one."""
        if self.best is not self.base:
            with suppress(Ended, Abandoned):
                self.best = self.solves.solve(self.solves.solver(self.best.game.replace()))
            self.best = min(self.base, self.best, key=net_cost)
            self.cost = net_cost(self.best)
        return self._outcome("optimal" if status == "searched" and self._is_optimal() else status)

    def _search(self) -> None:
        game, groups, solves = self.game, self.groups, self.solves
        optimum = solves.require(
            "the system optimum", solves.solver(_planned(self.base.game)), self.base
        )
        self.optimum_cost = optimum.total_cost
        if self._is_optimal():
            return
        # One toll must serve all classes, so take their mean weight for a car equivalent.
        size = sums(game.vehicle_class, game.vehicles, self.weights.size)
        weight = (self.weights @ size or self.weights.max()) / (game.lowered.pce @ size)
        first_best = external_costs(assignment(optimum))[groups.links] / weight
        load = optimum.load.sum(axis=0)
        traffic = load[groups.links] + _LITTLE * load.max()
        trip = (abs(self.base_cost) or 1.0) / size.sum()
        typical = max(np.average(first_best, weights=traffic), _LITTLE * trip / weight)
        unit = typical * weight * groups.totals(traffic).mean()

        def point(toll: Floats) -> Floats:
            return groups.totals(traffic * toll) / groups.totals(traffic) / typical

        def scaled(point: Floats) -> tuple[float, Floats]:
            cost, slope = self._try((point * typical).clip(groups.low, groups.high))
            return (cost - self.base_cost) / unit, slope * typical / unit

        present, marginal = point(game.lowered.roads.toll[groups.links]), point(first_best)
        # With a toll for every link, the marginal costs are likely to be the answer.
        starts = (marginal, present) if groups.low.size == load.size else (present, marginal)
        self.search = Multistart(groups.low / typical, groups.high / typical)
        self.search.run(scaled, starts, (1 + marginal) / 2, self.budget)

    def _try(self, toll: Floats) -> tuple[float, Floats]:
        """Solve with a toll for each group, and return the net cost and its gradient in the tolls.

        The result is kept if it is the best so far. Raise Ended once the best is optimal.
        """
        groups = self.groups
        self.solver.update(changes=_tolled(self.game, groups, toll[groups.group]))
        result = self.solves.solve(self.solver)
        if (cost := net_cost(result)) < min(self.cost, self.base_cost - self.noise):
            self.best, self.cost = result, cost
        if self.progress:
            counts = self.search.calls, self.budget, self.search.starts
            self.progress(TollProgress(*counts, self.base_cost, self.cost))
        if self._is_optimal():
            raise Ended("searched")
        return cost, groups.totals((self.weights @ Sensitivity(result).class_toll)[groups.links])

    def _is_optimal(self) -> bool:
        """Return whether the best cost is within noise of the system optimum's, a lower bound.

        With unequal pce that is no bound and this is False.
        """
        is_bound = np.ptp(self.game.lowered.pce) == 0
        return bool(is_bound and self.cost <= self.optimum_cost + self.noise)

    def _outcome(self, status: str) -> Tolls:
        best, links, solution = self.best, self.groups.links, assignment(self.best)
        lowered = solution.lowered
        toll, by_arc = lowered.roads.toll[: lowered.links], lowered.by_arc(lowered.roads.toll)
        paid = solution.class_load.sum(axis=0)[:, links] * by_arc[:, links]
        costs = self.base_cost, self.cost, self.optimum_cost, float(paid.sum())
        effort = self.search.calls, self.search.starts, self.solves.deadline.seconds
        return Tolls(status, *costs, toll, self.changes, best, *effort)


def _noise(gap: float, cost: float, game: Game) -> float:
    """Return how far the difference of two costs of this size, solved to `gap`, may be off."""
    return 2 * cost_noise(gap, abs(cost), game.lowered)


def _tolled(game: Game, groups: TollGroups, toll: Floats) -> Changes:
    """Return the game's changes with `toll` set on each of `groups.links`."""
    by_link = sums(groups.links, toll, game.lowered.links)
    return edited(game.changes, game.network, groups.links, "toll", lambda link, _: by_link[link])


def _planned(game: Game) -> Game:
    """Return the game of the system optimum: one planner, to whom tolls are no cost."""
    neutral: dict[str, Any] = {"toll_weight": None, "fleet_size": None, "operator": False}
    classes = {name: replace(own, **neutral) for name, own in game.classes.items()}
    return game.replace(classes=classes, toll_weight=0, fleet_size=None, system_optimum=True)


def _require_fit(game: Game, groups: TollGroups) -> None:
    if why := obstacle(game):
        raise InputError(f"optimize uses gradients; {why}")
    if game.options.system_optimum:
        raise InputError("no toll improves on a system optimum; leave system_optimum out")
    if not (weights := class_weights(game, "toll_weight")).any():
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
