"""What routing as one gains: for each operator, and for all under a planner. It takes solves."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fastroute.analysis.comparison_warnings import cost_noise
from fastroute.base.errors import InputError
from fastroute.native.arrays import Floats
from fastroute.result import Result, known_gains, remember_gains, solution_of
from fastroute.solution.outcome import Status
from fastroute.solution.usage import largest
from fastroute.solver.solver import solve

_MOST = 5  # operators, the largest, since each takes a solve
_ROUNDS = 50  # that such a solve may take beyond twice the run's own, where no stall ends it
_ALONE: dict[str, Any] = {"operator": False, "fleet_size": 0.0}


def has_gains(result: Result) -> bool:
    """Return whether a run states its gains unasked: a solved one with operators or a planner."""
    return result.status is Status.SOLVED and result.game.lowered.has_operators


def gains_of(result: Result, stop: Callable[[], bool] = bool) -> dict[str, Any]:
    """Return a solved run's price of anarchy and its operators' gains; see `Views.gains`.

    A figure is NaN if its solve did not end, as after `stop` or the run's time limit, which holds
    for all of them together. Unless it was `stop`, the result keeps the figures, and saves them.
    """
    if gains := known_gains(result):
        return gains
    if result.status is not Status.SOLVED:
        raise InputError(f"gains need a solved run, and this one's status is {result.status}")
    others = _OtherGames(result, stop)
    rows = [others.gain_of(number) for number in others.largest_operators()]
    gains = others.anarchy() | {"operators": rows}
    if not stop():
        remember_gains(result, gains)
    return gains


class _OtherGames:
    """Solves a run's game with other players, each time from the run's own flows."""

    def __init__(self, result: Result, stop: Callable[[], bool]) -> None:
        self.result, self.classes, self.costs = result, result.game.classes, _class_costs(result)
        limit = result.settings["time_limit"]
        deadline = time.monotonic() + (np.inf if limit is None else limit - result.seconds)
        self.stop = lambda: stop() or time.monotonic() > deadline

    def largest_operators(self) -> list[int]:
        """Return the positions of the classes whose operators pay most."""
        equals = np.array([keys.operator for keys in self.classes.values()] or [0])
        return sorted(largest(np.where(equals, self.costs / equals.clip(min=1), 0), _MOST).tolist())

    def anarchy(self) -> dict[str, float]:
        """Return the costs of the equilibrium and of the optimum, and their ratio.

        A run that is the optimum is set beside single drivers. No optimum costs more than an
        equilibrium, whose routes a planner could choose too.
        """
        plain = {
            name: replace(keys, operator=False, fleet_size=None)
            for name, keys in self.classes.items()
        }
        if self.result.game.options.system_optimum:
            other = self._solved(wardrop=True)
            selfish, least = other.total_cost if other else np.nan, self.result.total_cost
        else:
            other = self._solved(classes=plain, fleet_size=None, system_optimum=True)
            selfish, least = self.result.total_cost, other.total_cost if other else np.nan
        least = selfish if selfish < least else least
        ratio = selfish / least if least else 1.0
        return {"price_of_anarchy": ratio, "equilibrium_cost": selfish, "optimum_cost": least}

    def gain_of(self, number: int) -> dict[str, Any]:
        """Return the row of one operator of a class, whose vehicles then each route alone."""
        name, keys = list(self.classes.items())[number]
        classes, equals = self.classes | {name: replace(keys, **_ALONE)}, int(keys.operator)
        position = number  # of the vehicles that route alone
        if equals > 1:  # the others of its class stay operators
            each, position = keys.demand_scale / equals, len(classes)
            classes[name] = replace(keys, operator=equals - 1, demand_scale=each * (equals - 1))
            unused = max(classes, key=len) + " alone"
            classes[unused] = replace(keys, demand_scale=each, **_ALONE)
        other = self._solved(classes=classes)
        then = _class_costs(other) if other else np.full(len(classes), np.nan)
        cost = self.costs[number] / equals
        return {
            "class": name,
            "cost": float(cost),
            "cost_alone": float(then[position]),
            "others_cost": float(np.delete(self.costs, number).sum() + cost * (equals - 1)),
            "others_cost_alone": float(np.delete(then, position).sum()),
            "resolution": self._noise(self.result, cost) + self._noise(other or self.result, cost),
            "equal_operators": equals,
        }

    def _noise(self, run: Result, cost: float) -> float:
        """Return how far a cost of this size may be off in a run."""
        lowered = self.result.game.lowered
        gap = run.relative_gap if lowered.time.has_queues else run.settings["gap"]
        return float(cost_noise(gap, cost, lowered))

    def _solved(self, **replacements: Any) -> Result | None:
        """Return the result of the game with these replacements, or None if it is not solved."""
        result = self.result
        gap, most = result.settings["gap"], 2 * result.iterations + _ROUNDS
        with suppress(InputError):  # such as a lack of memory, which must not spoil a summary
            game = result.game.replace(**replacements)
            limits: dict[str, Any] = {"gap": gap, "max_iterations": most}
            if game.options.time.has_queues:
                limits = {"gap": min(gap, game.lowered.default_gap)}
            limits |= {"threads": result.settings.get("threads"), "stop": self.stop}
            other = None if self.stop() else solve(game, warm_start=result, **limits)
            if other and other.status is Status.SOLVED:
                return other
        return None


def _class_costs(result: Result) -> Floats:
    return solution_of(result).usage().class_cost
