"""What was solved, and what its players gain, in words."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from fastroute.base.errors import count, examples
from fastroute.model.options import Options
from fastroute.model.time import STEPS
from fastroute.problem.game import Game
from fastroute.solution.wording import moment, readable, timed

_SAID_ELSEWHERE = (
    "fleet_size",
    "system_optimum",
    "steady",
    "step_length",
    "slice_length",
    "period",
    "queues",
    "capacity_period",
    "start",
)
_OF_A_CLASS = {"demand_scale": 1, "pce": 1, "length_weight": None, "toll_weight": None}
TO_STEADY = " For a period's volumes, solve with --steady."
_UNITS = {
    "s": "seconds",
    "min": "minutes",
    "h": "hours",
    "m": "metres",
    "ft": "feet",
    "mi": "miles",
}


def statement(game: Game, *, simulated: bool = False) -> dict[str, str]:
    """Return a description of the game in words, under Time, Players, Demand, Options and Units."""
    return {
        "Time": _time(game, simulated),
        "Players": _players(game),
        "Demand": _demand(game),
        "Options": _options(game, simulated),
        "Units": _units(game),
    }


def gap_meaning(game: Game) -> str:
    """Return what the gap does and does not show for operators in queues, and else nothing."""
    if not (game.options.time.has_queues and game.lowered.has_operators):
        return ""
    who = "the planner" if game.options.system_optimum else "an operator"
    return (
        f"It is the share of all cost that small changes of routes could still save. It does not "
        f"show that no quite different routing is cheaper for {who}, and it leaves out routes "
        "that lose time on purpose."
    )


def anarchy(game: Game, gains: dict[str, Any]) -> str:
    """Return a sentence on a run's price of anarchy."""
    if math.isnan(ratio := gains["price_of_anarchy"]):
        return "The price of anarchy is unknown: the solve to compare with did not end."
    if game.options.system_optimum:
        text = f"single drivers would pay {readable(gains['equilibrium_cost'])} in all"
    else:
        text = f"under one planner all would pay {readable(gains['optimum_cost'])}"
    return f"The price of anarchy is {ratio:.4f}: {text}."


def operator_gain(operator: dict[str, Any]) -> str:
    """Return a sentence or two on what an operator gains by routing as one."""

    def change(whose: str) -> str:
        cost, alone = operator[whose], operator[f"{whose}_alone"]
        size = f"{readable(abs(alone - cost))} ({abs(alone - cost) / (alone or 1.0):.2%})"
        return f"{size} {'less' if cost <= alone else 'more'}"

    name = operator["class"][:30]
    if (equals := operator["equal_operators"]) > 1:
        name = f"each of the {equals:,} operators of {name}"
    if math.isnan(operator["cost_alone"]):
        return f"What {name} gains is unknown: the solve of its vehicles alone did not end."
    text = f"By routing as one, {name} pays {change('cost')} than if each of its vehicles routed "
    others = f", and the others pay {change('others_cost')}" if operator["others_cost"] else ""
    text += f"alone{others}."
    if abs(operator["cost"] - operator["cost_alone"]) < operator["resolution"]:
        text += " Its gain is too small for the gap; a smaller one would tell."
    return text


def _time(game: Game, simulated: bool) -> str:
    time, tick, period = game.options.time, game.options.tick, game.options.period or 0.0
    lags = "free-flow" if game.lowered.link_times is None else "an earlier solve's"
    text = time.description.format(
        tick=timed(tick, game), period=timed(period, game), timetable=lags
    )
    if game.options.start:
        until = f" and ends at {moment(period, game)}" if period else ""
        text += f" The period begins at {game.options.start}{until}."
    if (capacities := game.options.capacity_period) and capacities != period:
        text += f" Capacities are for {timed(capacities, game)}"
        text += "." if time.step else f", and the demand is for {timed(period, game)}."
    return text + TO_STEADY if time is STEPS and not simulated else text


def _players(game: Game) -> str:
    options = game.options
    if options.system_optimum:
        return "One planner routes everyone at the least total cost: the system optimum."
    if not game.classes:
        text = _behaviour(options.fleet_size)
        return f"{text[0].upper()}{text[1:]}."
    groups: dict[str, list[str]] = {}
    for name, vehicle_class in game.classes.items():
        size = options.fleet_size if vehicle_class.fleet_size is None else vehicle_class.fleet_size
        how = _operators(vehicle_class.operator) if vehicle_class.operator else _behaviour(size)
        groups.setdefault(how, []).append(name)
    return " ".join(
        f"{'Class' if len(names) == 1 else 'Each of the classes'} {examples(names, most=8)}: {how}."
        for how, names in groups.items()
    )


def _operators(equals: int) -> str:
    if equals == 1:
        return "one operator, which minimises its whole cost"
    return f"{equals:,} equal operators, each of which minimises its own whole cost"


def _behaviour(fleet_size: float | None) -> str:
    if fleet_size is None:
        return "each row of the demand is a fleet that minimises its own cost"
    if fleet_size:
        return f"fleets of up to {fleet_size:,g} vehicles, each minimising its own cost"
    return "every vehicle takes its own cheapest route (Wardrop)"


def _demand(game: Game) -> str:
    rows = count(game.populations, "row")
    text = f"{readable(game.vehicles.sum())} vehicles in {rows} of demand"
    made_up = [
        (vehicle_class.demand or game.demand).generated for vehicle_class in game.classes.values()
    ]
    if any(made_up := made_up or [game.demand.generated]):
        text += f", {'' if all(made_up) else 'partly '}made up by a gravity model"
    if game.dropped:
        text += f"; {readable(game.dropped)} more were dropped for lack of a route"
    return f"{text}."


def _options(game: Game, simulated: bool) -> str:
    options, defaults = asdict(game.options), asdict(Options())
    has_horizon = not simulated and "horizon" not in game.options.time.unused
    options["horizon"] = game.horizon if has_horizon else None
    changed = (name for name, value in options.items() if value != defaults[name])
    parts = [_setting(name, options[name]) for name in changed if name not in _SAID_ELSEWHERE]
    for name, vehicle_class in game.classes.items():
        attributes = vars(vehicle_class)
        said = [
            _setting(k, attributes[k]) for k, usual in _OF_A_CLASS.items() if attributes[k] != usual
        ]
        if vehicle_class.closed_links:
            said.append(count(len(vehicle_class.closed_links), "closed link"))
        if said:
            parts.append(f"{name} with {' and '.join(said)}")
    if game.turns is not None:
        parts.append(count(game.turns.penalty.size, "turn rule"))
    if game.changes is not None:
        links = list(dict.fromkeys(game.changes.link.tolist()))
        new = game.changes.new_links.links.tolist() if game.changes.new_links else []
        parts += [f"changes to {count(len(links), 'link')} ({examples(links)})"] if links else []
        parts += [f"{count(len(new), 'new link')} ({examples(new)})"] if new else []
    if limited := np.unique(game.lowered.roads.link[np.isfinite(game.lowered.roads.limit)]).size:
        parts.append(f"limits on {count(limited, 'link')}")
    functions = {d if isinstance(d, str) else "the user's own" for d in set(game.network.delay)}
    if functions != {"bpr"} and not game.options.time.has_queues:
        parts.append(f"delay functions: {', '.join(sorted(functions))}")
    if game.local_cost is not None:
        parts.append("a local cost, which no total includes")
    return f"{'; '.join(parts) or 'None'}."


def _setting(name: str, value: object) -> str:
    if value is True:
        return name
    if isinstance(value, tuple):
        return f"{name} {','.join(f'{item:g}' for item in value)}"
    return f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}"


def _units(game: Game) -> str:
    time, length = (_UNITS.get(u, u) for u in (game.network.time_unit, game.network.length_unit))
    text = f"Times and costs in {time or 'the unit of free_time, which the input does not name'}"
    return f"{text}; lengths in {length}." if length else f"{text}."
