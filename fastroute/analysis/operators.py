"""What an operator gains by routing its vehicles as one."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fastroute.analysis.doubts import cost_noise
from fastroute.analysis.usage import Usage, largest
from fastroute.flows.outcome import Status
from fastroute.model.options import pick
from fastroute.native.arrays import Floats
from fastroute.result import Result, assignment
from fastroute.solver.solver import solve

_MOST = 5  # operators, the largest, since each takes a solve
_KEPT = ("gap", "threads", "time_limit")
_ROUNDS = 50  # that such a solve may take beyond twice the run's own


def operator_gains(result: Result, stop: Callable[[], bool] | None = None) -> list[dict[str, Any]]:
    """Each operator's cost and the others', beside those if only its own vehicles routed alone.

    `resolution` is how far a difference of costs may be off at the run's gap.
    """
    classes = result.game.classes
    is_operator = [own.operator for own in classes.values()]
    if result.status is not Status.SOLVED or not any(is_operator):
        return []
    gap, now, rows = result.settings["gap"], _class_costs(result), []
    for number in sorted(largest(now * is_operator, _MOST)):
        name, most = list(classes)[number], 2 * result.iterations + _ROUNDS
        split = classes | {name: replace(classes[name], operator=False, fleet_size=0.0)}
        game, settings = result.game.replace(classes=split), pick(result.settings, _KEPT)
        alone = solve(game, **settings, max_iterations=most, warm_start=result, stop=stop)
        then = _class_costs(alone) if alone.status is Status.SOLVED else np.full(now.size, np.nan)
        costs = {"cost": now[number], "cost_alone": then[number]}
        costs["others_cost"] = np.delete(now, number).sum()
        costs["others_cost_alone"] = np.delete(then, number).sum()
        costs["resolution"] = 2 * cost_noise(gap, now[number])
        rows.append({"class": name} | {key: float(value) for key, value in costs.items()})
    return rows


def _class_costs(result: Result) -> Floats:
    return Usage.of(assignment(result)).class_cost
