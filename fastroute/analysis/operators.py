"""What an operator gains by routing its vehicles as one."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fastroute.analysis.comparison_warnings import cost_noise
from fastroute.base.errors import InputError
from fastroute.model.options import pick
from fastroute.native.arrays import Floats
from fastroute.result import Result, solution_of
from fastroute.solution.outcome import Status
from fastroute.solution.usage import largest
from fastroute.solver.solver import solve

_MOST = 5  # operators, the largest, since each takes a solve
_ROUNDS = 50  # that such a solve may take beyond twice the run's own


def operator_gains(result: Result, stop: Callable[[], bool] = bool) -> list[dict[str, Any]]:
    """Return a row for each of the costliest operators on what coordinating its vehicles gains.

    A row has the operator's cost and that of all others, and both again if only its own vehicles
    each routed for themselves. `resolution` is how far a difference of costs may be off. The run's
    time limit holds for all these solves together. A run that is not solved has no rows.
    """
    classes, limit = result.game.classes, result.settings["time_limit"]
    is_operator = [keys.operator for keys in classes.values()]
    if result.status is not Status.SOLVED or not any(is_operator):
        return []
    deadline = time.monotonic() + (np.inf if limit is None else limit - result.seconds)
    now, rows = _class_costs(result), []
    for number in sorted(largest(now * is_operator, _MOST)):
        name = list(classes)[number]
        then = _costs_alone(result, name, lambda: stop() or time.monotonic() > deadline)
        costs = {"cost": now[number], "cost_alone": then[number]}
        costs["others_cost"] = np.delete(now, number).sum()
        costs["others_cost_alone"] = np.delete(then, number).sum()
        costs["resolution"] = 2 * cost_noise(result.settings["gap"], now[number])
        rows.append({"class": name} | {key: float(value) for key, value in costs.items()})
    return rows


def _costs_alone(result: Result, name: str, stop: Callable[[], bool]) -> Floats:
    """Return each class's cost if the operator `name` let its vehicles be Wardrop drivers.

    The costs are NaN if that game is not solved.
    """
    classes, settings = result.game.classes, pick(result.settings, ("gap", "threads"))
    split = classes | {name: replace(classes[name], operator=False, fleet_size=0.0)}
    settings |= {"max_iterations": 2 * result.iterations + _ROUNDS, "stop": stop}
    with suppress(InputError):  # such as a lack of memory, which must not spoil the run's summary
        game = result.game.replace(classes=split)
        alone = None if stop() else solve(game, warm_start=result, **settings)
        if alone and alone.status is Status.SOLVED:
            return _class_costs(alone)
    return np.full(len(classes), np.nan)


def _class_costs(result: Result) -> Floats:
    return solution_of(result).usage().class_cost
