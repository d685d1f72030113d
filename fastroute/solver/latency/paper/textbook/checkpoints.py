"""Turns Algorithm 1's iterates into a result's flows and state, and a state back into iterates."""

from collections.abc import Sequence

import numpy as np

from fastroute.base.errors import InputError
from fastroute.native.arrays import Array, Floats, Ints, offsets, owners, select
from fastroute.problem.game import Game
from fastroute.problem.lowered import Lowered
from fastroute.result import Result, solver_state
from fastroute.solution.flows import Flows, make_flows
from fastroute.solution.outcome import Prices
from fastroute.solver.earlier_runs import DAMAGED, require_same_game
from fastroute.solver.latency import starts
from fastroute.solver.latency.paper.matrices import Matrices
from fastroute.solver.latency.paper.polytope import polytope
from fastroute.solver.latency.paper.projector.generation import Rows
from fastroute.solver.latency.paper.textbook.iforb import IFoRB, Iterates

_COLUMNS = ("omega_variable", "omega", "last_omega")


def to_state(tasks: list[Ints], iterates: Iterates) -> dict[str, Array]:
    """Return the iterates as flat arrays, with a row for each of `population`."""
    state: dict[str, Array] = {"population": np.concatenate(tasks)}
    state |= zip(("omega_start", *_COLUMNS), _joined(iterates.rows), strict=True)
    for name, price in (("price", iterates.price), ("last_price", iterates.last_price)):
        state[f"{name}_arc"], state[f"{name}_value"] = np.flatnonzero(price), price[price > 0]
    return state


def link_flows(lowered: Lowered, tasks: list[Ints], rows: list[Rows]) -> Flows:
    """Return the iterate in `rows` as flows by population."""
    edges, parts = lowered.links + lowered.nodes, []
    for task, part in zip(tasks, rows, strict=True):
        step, link = np.divmod(part.variable, edges)
        at = np.flatnonzero((step < lowered.horizon) & (link < lowered.links) & (part.value > 0))
        owner = owners(part.start)[at]
        vehicles = part.value[at] * lowered.populations.vehicles[task[owner]]
        parts.append(make_flows(task.size, owner, step[at], link[at], vehicles))
    return Flows(*_joined(parts)).take(np.argsort(np.concatenate(tasks)))


def _joined(parts: Sequence[Rows | Flows]) -> list[Array]:
    """Return the offsets and the columns of some lists laid end to end."""
    first, *columns = zip(*parts, strict=True)
    return [
        offsets(np.concatenate([np.diff(start) for start in first])),
        *map(np.concatenate, columns),
    ]


def resumed_iterates(method: IFoRB, game: Game, earlier: Result) -> Iterates:
    """Return the iterates of an earlier run of this game, checked, as they may be a file's."""
    require_same_game(earlier, game)
    lowered, state = game.lowered, solver_state(earlier)
    if "last_flow" in state:
        return _from_dense_state(method, game, earlier)
    everyone, entries = np.arange(game.populations), np.size(state.get("omega", ()))
    like = {"population": everyone, "omega_start": np.append(everyone, 0)}
    kinds = (np.int32, np.float64, np.float64)
    like |= {name: np.empty(entries, kind) for name, kind in zip(_COLUMNS, kinds, strict=True)}
    order, start, variable, *shares = starts.saved_state(earlier, like).values()
    _require(np.array_equal(np.sort(order), everyone))
    _require(start[0] == 0 and start[-1] == entries and (np.diff(start) >= 0).all())
    _require(_within(variable, method.projector.size) and all(_within(part, 2) for part in shares))
    place, rows = np.argsort(order), []
    for task in method.tasks:
        mine, items = select(start, place[task])
        rows.append(Rows(mine, variable[items], shares[0][items], shares[1][items]))
    return Iterates(
        rows, _saved_price(earlier, lowered, "price"), _saved_price(earlier, lowered, "last_price")
    )


def _saved_price(earlier: Result, lowered: Lowered, name: str) -> Floats:
    size = np.size(solver_state(earlier).get(f"{name}_arc", ()))
    like = {f"{name}_arc": np.zeros(size, np.int64), f"{name}_value": np.zeros(size)}
    arc, value = starts.saved_state(earlier, like).values()
    _require(_within(arc, lowered.horizon * lowered.links) and _within(value, np.inf))
    return Prices(*np.divmod(arc, lowered.links), value).dense(lowered.horizon, lowered.links)


def _from_dense_state(method: IFoRB, game: Game, earlier: Result) -> Iterates:
    """Return the iterates of a run in formats 1 to 3, which hold a flow for all of each Omega_i."""
    lowered, paper = game.lowered, Matrices(game.lowered)
    multipliers = starts.resumed(earlier, game).multipliers
    parts = [polytope(lowered, paper, population) for population in range(game.populations)]
    variable, floor = (np.concatenate(column) for column in list(zip(*parts, strict=True))[1:])
    like = {
        "flow": floor,
        "last_flow": floor,
        "last_price": np.zeros(lowered.horizon * lowered.graph.link.size),
    }
    *flows, last_price = starts.saved_state(earlier, like).values()
    _require(all(_within(column, np.inf) for column in (*flows, last_price)))
    start, rows = offsets([part.variable.size for part in parts]), []
    value, before = ((flow + floor) / np.repeat(game.vehicles, np.diff(start)) for flow in flows)
    for task in method.tasks:
        mine, items = select(start, task)
        rows.append(Rows(mine, variable[items].astype(np.int32), value[items], before[items]))
    last_price = last_price.reshape(lowered.horizon, -1)[:, lowered.graph.edge[: lowered.links]]
    return Iterates(rows, multipliers.dense(*last_price.shape), last_price)


def _within(values: Array, end: float) -> bool:
    """Return whether all values are 0 or more, and below `end`."""
    return bool(((values >= 0) & (values < end)).all())


def _require(holds: object) -> None:
    if not holds:
        raise InputError(DAMAGED)
