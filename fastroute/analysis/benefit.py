"""What a run is worth against its base: to the users, in revenue, and in all."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.skims import cheapest_costs
from fastroute.analysis.totals import revenue
from fastroute.analysis.trip_figures import pairs
from fastroute.base.columns import ids, positions
from fastroute.model.units import seconds_in
from fastroute.native.arrays import Array, Floats, Ints, sums
from fastroute.problem.game import Game
from fastroute.solution.wording import in_hours, signed

BENEFITS = {
    "user_benefit": "Users' benefit",
    "revenue_change": "Revenue",
    "net_benefit": "Net benefit",
}


class Markets(NamedTuple):
    """The trips of two runs by class, pair and perhaps step of departure."""

    nodes: Array  # the ids of the base's, and then of those that only the run has
    vehicle_class: Ints  # among the classes that both have
    origin: Ints
    destination: Ints
    step: Ints
    vehicles: Floats  # that arrive, with a row for the base and one for the run
    cost: Floats  # their mean; NaN if there are none


def markets(base: Run, run: Run, classes: list[str], *, by_step: bool = False) -> Markets:
    """Return the trips of both runs side by side. Without common `classes` all are pooled."""
    nodes = base.network.nodes
    place = positions(nodes, run.network.nodes)
    if (is_new := place < 0).any():
        place[is_new] = nodes.size + np.arange(is_new.sum())
        nodes = ids([*nodes.tolist(), *run.network.nodes[is_new].tolist()])
    steps = max(base.lowered.horizon, run.lowered.horizon) if by_step else 1
    shape, sides = (len(classes) or 1, nodes.size, nodes.size, steps), []
    for side, node in ((base, np.arange(nodes.size)), (run, place)):
        made = pairs(side, by_step=by_step)
        order = [list(side.game.classes).index(name) for name in classes]
        number = np.argsort(order)[made.vehicle_class] if order else np.zeros_like(made.origin)
        parts = (number, node[made.origin], node[made.destination], made.step)
        sides.append((np.ravel_multi_index(parts, shape), made))
    keys = np.union1d(sides[0][0], sides[1][0])
    vehicles, cost = np.empty((2, 2, keys.size))
    for row, (key, made) in enumerate(sides):
        market = np.searchsorted(keys, key)
        paid = np.nan_to_num(made.means["cost"]) * made.arrived
        vehicles[row] = sums(market, made.arrived, keys.size)
        with np.errstate(invalid="ignore"):
            cost[row] = sums(market, paid, keys.size) / vehicles[row]
    vehicle_class, origin, destination, step = np.unravel_index(keys, shape)
    return Markets(nodes, vehicle_class, origin, destination, step, vehicles, cost)


def benefits(base: Run, run: Run, classes: list[str]) -> dict[str, float]:
    """Return the users' benefit, the change in revenue and their sum, all as costs.

    The first is by the rule of a half: sum((q0 + q1) / 2 * (c0 - c1)) over classes, pairs and
    slices. A trip that only one run has would take the other's cheapest route. One that has no
    route there is left out.
    """
    options = base.game.options, run.game.options
    by_step = all(o.is_timed for o in options) and options[0].tick == options[1].tick
    trips = markets(base, run, classes, by_step=by_step)
    for side, cost in zip((base, run), trips.cost, strict=True):
        origin, destination = positions(side.network.nodes, trips.nodes)[np.array(trips[2:4])]
        lacking = np.isnan(cost) & (origin >= 0) & (destination >= 0)
        for number in np.unique(trips.vehicle_class[lacking]).tolist():
            rows = lacking & (trips.vehicle_class == number)
            own = list(side.game.classes).index(classes[number]) if classes else 0
            step = trips.step[rows] if by_step else None
            cost[rows] = cheapest_costs(side, own, origin[rows], destination[rows], step)
    known = np.isfinite(trips.cost).all(axis=0)
    before, after = trips.cost[:, known]
    users = float(trips.vehicles[:, known].mean(axis=0) @ (before - after))
    tolls = revenue(run.game, run.solution) - revenue(base.game, base.solution)
    return dict(zip(BENEFITS, (users, tolls, users + tolls), strict=True))


def converted(costs: dict[str, float], game: Game, value_of_time: float | None) -> dict[str, float]:
    """Return the benefits in hours and in money too. Either is NaN if it is unknown.

    Money needs the `value_of_time` of an hour, and takes an unknown unit of time for minutes.
    """
    hour = 3600 / seconds_in(game.network.time_unit)
    hours = {
        f"{name}_hours": cost / hour if game.network.time_unit else np.nan
        for name, cost in costs.items()
    }
    rate = np.nan if value_of_time is None else value_of_time / hour
    return costs | hours | {f"{name}_money": cost * rate for name, cost in costs.items()}


def benefit_rows(facts: dict[str, float], game: Game) -> Iterator[list[str]]:
    """Yield a header, and a row of text for each benefit among the `converted` facts."""
    divisor, unit = in_hours(game)
    has_money = not np.isnan(facts["net_benefit_money"])
    yield ["", unit or "cost", *(["money"] if has_money else [])]
    for name, label in BENEFITS.items():
        money = [signed(facts[f"{name}_money"])] if has_money else []
        yield [label, signed(facts[name] / divisor), *money]
