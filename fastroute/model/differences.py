"""How two games differ, in words. What cannot change the answer, such as the map, is ignored."""

from collections.abc import Callable, Iterator

import numpy as np

from fastroute.model.costs import COST_COLUMNS
from fastroute.model.demand import DEMAND_COLUMNS
from fastroute.model.game import Game
from fastroute.model.network import LINK_COLUMNS, Network
from fastroute.model.options import OPTION_NAMES
from fastroute.native.arrays import Array

Columns = dict[str, Array | None]


def differences(then: Game, now: Game) -> list[str]:
    """One phrase for each thing that has changed; none if the games are the same."""
    found = [
        f"{name} was {_shown(old)} and is {_shown(new)}"
        for name in OPTION_NAMES
        for old, new in [(getattr(then.options, name), getattr(now.options, name))]
        if old != new and name != "horizon"
    ]
    old, new = then.network, now.network
    found += _table("node", _nodes(old), _nodes(new), lambda row: new.nodes[row])
    found += _table("link", _links(old), _links(new), lambda row: new.links[row])
    found += _table("demand row", _demand(then), _demand(now), lambda row: row + 1)
    if then.horizon != now.horizon:
        found.append(f"horizon was {then.horizon} and is {now.horizon}")
    for name in COST_COLUMNS:
        costs = [getattr(game.local_cost, name, None) for game in (then, now)]
        if not np.array_equal(*costs):  # type: ignore[arg-type]
            return [*found, "the local costs differ"]
    return found


def _nodes(network: Network) -> Columns:
    return {"id": network.nodes, "zone flag": network.is_zone}


def _links(network: Network) -> Columns:
    ends = {"from": network.nodes[network.tail], "to": network.nodes[network.head]}
    return {"id": network.links, **ends} | {name: getattr(network, name) for name in LINK_COLUMNS}


def _demand(game: Game) -> Columns:
    return {name: getattr(game.demand, name) for name in DEMAND_COLUMNS}


def _table(noun: str, then: Columns, now: Columns, label: Callable[[int], object]) -> Iterator[str]:
    before, after = (np.size(next(iter(table.values()))) for table in (then, now))  # type: ignore[arg-type]
    if before != after:
        yield f"the number of {noun}s was {before:,} and is {after:,}"
        return
    for name, old in then.items():
        new = now[name]
        if old is None or new is None:
            if old is not new:
                yield f"the column {name} {'is new' if old is None else 'is gone'}"
        elif (rows := np.flatnonzero(old != new)).size:
            row, others = rows[0], f" ({rows.size - 1:,} more differ)" if rows.size > 1 else ""
            change = f"was {_shown(old[row])} and is {_shown(new[row])}"
            yield f"{name} of {noun} {label(row)} {change}{others}"
            if name == "id":  # the rows no longer match, so the other columns say nothing
                return


def _shown(value: object) -> str:
    if value is None:
        return "not set"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
