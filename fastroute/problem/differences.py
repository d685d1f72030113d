"""How two games differ, in words. What cannot change the answer, such as the map, is ignored."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fastroute.base.errors import examples
from fastroute.model.changes import CHANGE_COLUMNS
from fastroute.model.classes import VehicleClass
from fastroute.model.demand import DEMAND_COLUMNS
from fastroute.model.local_cost import COST_COLUMNS, SmoothCost
from fastroute.model.network import DELAY_COLUMNS, LINK_COLUMNS, Network
from fastroute.model.options import Options
from fastroute.model.turns import TURN_COLUMNS
from fastroute.native.arrays import Array
from fastroute.problem.game import Game

ColumnsByName = dict[str, Array | None]


def differences(then: Game, now: Game) -> list[str]:
    """Return a phrase for each thing that differs between the games; none if they are alike."""
    phrases = list(_settings(_options(then), _options(now), but="horizon"))
    old, new = then.network, now.network
    phrases += _table("node", _nodes(old), _nodes(new), lambda row: new.nodes[row])
    uses = ("uses",) if any(keys.uses for keys in now.classes.values()) else ()  # nobody else minds
    phrases += _table("link", _links(old, *uses), _links(new, *uses), lambda row: new.links[row])
    phrases += _rows("demand row", then.demand, now.demand, DEMAND_COLUMNS)
    phrases += _rows("turn", then.turns, now.turns, TURN_COLUMNS)
    phrases += _rows("change", then.changes, now.changes, CHANGE_COLUMNS)
    phrases += _classes(then.classes, now.classes)
    if then.horizon != now.horizon and not now.options.time.by_routes:  # else it is no choice
        phrases.append(f"horizon was {then.horizon} and is {now.horizon}")
    smooth = [game.local_cost for game in (then, now) if isinstance(game.local_cost, SmoothCost)]
    if smooth and then.local_cost != now.local_cost:
        return [*phrases, "the local costs differ"]
    for name in COST_COLUMNS:
        costs = [getattr(game.local_cost, name, None) for game in (then, now)]
        if not np.array_equal(*costs):  # type: ignore[arg-type]
            return [*phrases, "the local costs differ"]
    return phrases


def _options(game: Game) -> dict[str, Any]:
    """Return the options that can change the answer. Two ways to say the same are alike."""
    options = asdict(replace(game.options, start=None, jam_density=Options.jam_density))
    if options["capacity_period"] == options["period"]:
        options["capacity_period"] = None
    return options


def _nodes(network: Network) -> ColumnsByName:
    return {"id": network.nodes, "zone flag": network.is_zone}


def _links(network: Network, *more: str) -> ColumnsByName:
    ends = {"from": network.nodes[network.tail], "to": network.nodes[network.head]}
    names = (*LINK_COLUMNS, *DELAY_COLUMNS, *more)
    return {"id": network.links, **ends} | {name: getattr(network, name) for name in names}


def _settings(
    then: dict[str, Any], now: dict[str, Any], but: str, whose: str = ""
) -> Iterator[str]:
    """Yield a phrase for each setting that has changed, except the one named `but`."""
    for name, old in then.items():
        if name != but and old != now[name]:
            yield f"{name}{whose} was {_shown(old)} and is {_shown(now[name])}"


def _classes(then: dict[str, VehicleClass], now: dict[str, VehicleClass]) -> Iterator[str]:
    if list(then) != list(now):
        before, after = (examples(list(names)) or "none" for names in (then, now))
        yield f"the classes were {before} and are {after}"
        return
    for (name, old), new in zip(then.items(), now.values(), strict=True):
        yield from _settings(vars(old), vars(new), but="demand", whose=f" of class {name}")
        yield from _rows(f"{name} demand row", old.demand, new.demand, DEMAND_COLUMNS)


def _rows(noun: str, then: object, now: object, names: tuple[str, ...]) -> Iterator[str]:
    """Yield a phrase for each difference between two tables, either of which may be None."""
    old, new = ({name: getattr(t, name, np.empty(0)) for name in names} for t in (then, now))
    return _table(noun, old, new, lambda row: row + 1)


def _table(
    noun: str, then: ColumnsByName, now: ColumnsByName, label: Callable[[int], object]
) -> Iterator[str]:
    """Yield a phrase for each column that differs, naming its first such row by `label`."""
    before, after = (np.size(next(iter(table.values()))) for table in (then, now))  # type: ignore[arg-type]
    if before != after:
        yield f"the number of {noun}s was {before:,} and is {after:,}"
        return
    for name, old in then.items():
        new = now[name]
        if old is None or new is None:
            if old is not new:
                yield f"the column {name} {'is new' if old is None else 'is gone'}"
        elif (rows := np.flatnonzero((old != new) & ((old == old) | (new == new)))).size:
            row, others = rows[0], f" ({rows.size - 1:,} more differ)" if rows.size > 1 else ""
            change = f"was {_shown(old[row])} and is {_shown(new[row])}"
            yield f"{name} of {noun} {label(row)} {change}{others}"
            if name == "id":  # the rows no longer match, so the other columns say nothing
                return


def _shown(value: object) -> str:
    if value is None:
        return "not set"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
