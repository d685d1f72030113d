"""The run file: a result with its game, which is also a checkpoint. See docs/run-file.md."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from fastroute.base.checks import number
from fastroute.base.errors import InputError
from fastroute.base.memory import require_memory
from fastroute.problem.commodities import NO_POOLING, Pooling
from fastroute.problem.game import Game
from fastroute.problem.lowered import Lowered
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows
from fastroute.solution.outcome import HISTORY, Prices, Status
from fastroute.solver.queues.links import make_grid
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.solution import QueueAssignment, loaded_afresh
from fastroute.solver.queues.trees import RouteTrees
from fastroute.store.atomic import File
from fastroute.store.hdf5 import Node, Tree, columns, open_tree, write_tree
from fastroute.store.stored_game import game_tree, read_game

_FIGURES = ("relative_gap", "limit_violation", "total_cost", "seconds")
_COMMODITY_COLUMNS = ("destination", "vehicle_class", "arrival", "population")


def write_run(
    path: File, result: Any, solution: Assignment, prices: Prices, state: Tree, *, overwrite: bool
) -> None:
    """Write a Result, given its private parts."""
    game = result.game
    tree = {name: float(getattr(result, name)) for name in _FIGURES} | {
        "status": str(result.status),
        "iterations": int(result.iterations),
        "populations": game.populations,
        "horizon": game.horizon,
        "settings": json.dumps(result.settings),
        "demand": json.dumps(demand_totals(game, solution)),
        "game": game_tree(game),
        **_flows_tree(solution),
        "prices": prices._asdict(),
        "excess": result.excess,
        "history": columns(result.history),
        "state": {name: np.asarray(array) for name, array in state.items()},
    }
    write_tree(path, "run", tree, overwrite=overwrite)


def demand_totals(game: Game, solution: Assignment) -> dict[str, Any]:
    """The vehicles routed and dropped, and each class's vehicles and cost."""
    paid = solution.class_cost if game.classes else np.empty(0)
    classes = {
        name: {
            "vehicles": float(game.vehicles[game.vehicle_class == c].sum()),
            "total_cost": float(np.vdot(solution.class_load[c], paid[c])),
        }
        for c, name in enumerate(game.classes)
    }
    return {"vehicles": float(game.vehicles.sum()), "dropped": game.dropped, "classes": classes}


def _flows_tree(solution: Assignment) -> Tree:
    if isinstance(solution, QueueAssignment):
        return {"routes": routes_tree(solution.plans[0])}
    tree: Tree = {"flows": solution.flows._asdict()} | _numbering(solution.lowered)
    if "streams" in tree:
        pooling = solution.lowered.pooling
        tree["streams"] |= {"shared": int(pooling.across_classes), "fleets": pooling.fleets}
    return tree


def routes_tree(plan: Plan) -> Tree:
    """The trees, with the grid that they were loaded on and the departures that they are of."""
    tree = plan.trees._asdict() | {"departures": plan.departures._asdict()}
    return tree | {"cells": plan.links.grid.cells, "pieces": plan.links.grid.pieces}


def read_trees(node: Node, game: Game) -> RouteTrees:
    """With every index in range, since kernels trust them."""
    grid, vehicles = make_grid(game), node.amounts("vehicles")
    same = (node.whole("cells"), node.whole("pieces")) == (grid.cells, grid.pieces)
    node.require(same, "cells", "does not follow from the game")
    edge = node.indices("edge", game.lowered.graph.link.size, dtype=np.uint32)
    departures, trips = (node["departures"].array(name).size for name in ("vertex", "goal"))
    return RouteTrees(
        node.offsets("first_node", departures, edge.size),
        node.indices("parent", edge.size, edge.size, np.uint32),
        edge,
        node.offsets("first_route", trips, vehicles.size),
        node.indices("leaf", edge.size, vehicles.size, np.uint32),
        vehicles,
    )


def _numbering(lowered: Lowered) -> Tree:
    """What the lists of the flows, and their arcs beyond the links, stand for."""
    tree = {}
    if lowered.time.by_routes:
        tree["streams"] = {name: getattr(lowered.commodities, name) for name in _COMMODITY_COLUMNS}
    if lowered.turns.penalty.size:
        tree["turns"] = lowered.turns._asdict()
    return tree


def read_run(path: File) -> dict[str, Any]:
    """The fields of a Result."""
    fields = _read(path, _read_fields)
    arcs = fields["game"].horizon * fields["game"].network.links.size
    require_memory(8.0 * arcs, f"{path}: the load of {arcs:,} arcs", "use a larger machine")
    return fields


def headline(path: File) -> dict[str, Any]:
    """The status, settings, sizes and figures of a run, without reading its arrays.

    `demand` holds its `demand_totals`, or None for a file of format 1.
    """

    def read(root: Node) -> dict[str, Any]:
        return _read_headline(root) | {"demand": root.json("demand") if "demand" in root else None}

    return _read(path, read)


def _read(path: File, reader: Any) -> Any:
    with open_tree(path) as (kind, root):
        if kind == "run":
            return reader(root)
    raise InputError(f"{path}: this holds a {kind[:40]}, not a run of `fastroute solve`")


def _read_headline(root: Node) -> dict[str, Any]:
    status, settings = root.text("status"), root.json("settings")
    root.require(status in list(Status), "status", f"is {status[:40]!r}")
    number("gap", settings.get("gap"), positive=True)
    threads = settings.get("threads")
    root.require(threads is None or (type(threads) is int and threads > 0), "settings", "is wrong")
    figures = {name: root.number(name) for name in _FIGURES}
    counts = {name: root.whole(name) for name in ("iterations", "populations", "horizon")}
    return {"status": Status(status), "settings": settings} | figures | counts


def _read_fields(root: Node) -> dict[str, Any]:
    figures, game = _read_headline(root), read_game(root["game"])
    if game.options.time.has_queues:
        queued = loaded_afresh(game, read_trees(root["routes"], game))
        game, figures["horizon"] = queued.stated, queued.stated.horizon
    for name in ("populations", "horizon"):
        root.require(figures.pop(name) == getattr(game, name), name, "is not that of the game")
    root.require(0 <= figures["seconds"] < np.inf, "seconds", "is negative or not finite")
    state = root["state"]
    return figures | {
        "game": game,
        "_assignment": queued if game.options.time.has_queues else _read_assignment(root, game),
        "_prices": _read_prices(root["prices"], game),
        "excess": root.floats("excess", (game.populations,)),
        "history": root.records("history", HISTORY),
        "_state": {name: state.array(name, shape=None) for name in state},
    }


def _read_assignment(root: Node, game: Game) -> Assignment:
    lowered, by_routes = game.lowered, game.lowered.time.by_routes
    if by_routes:
        lowered = replace(lowered, pooling=_read_pooling(root["streams"], lowered)).sharing(lowered)
    for group, table in _numbering(lowered).items():
        for name, column in table.items():
            same = np.array_equal(root[group].array(name), column)
            root.require(same, f"{group}/{name}", "does not follow from the game")
    shape = (lowered.commodities.vehicles.size, game.horizon, lowered.width)
    return Assignment(lowered, read_flows(root["flows"], *shape, by_step=not by_routes))


def _read_pooling(node: Node, lowered: Lowered) -> Pooling:
    """Up to format 2, each class had pools of its own, and fleets none."""
    if node.array("population", "i").min(initial=0) >= 0:
        return NO_POOLING if lowered.commodities.population.min() < 0 else lowered.pooling
    if "shared" not in node:
        return Pooling(across_classes=False)
    return Pooling(across_classes=bool(node.whole("shared")), fleets=node.number("fleets"))


def read_flows(node: Node, lists: int, steps: int, width: int, *, by_step: bool = True) -> Flows:
    """Flows stored as `flows._asdict()`, with every index in range, since kernels trust them."""
    vehicles = node.amounts("vehicles")
    start = node.offsets("start", lists, vehicles.size)
    step = node.indices("step", steps, vehicles.size, np.uint16)
    link = node.indices("link", width, vehicles.size, np.uint32)
    if by_step:
        begins = np.zeros(vehicles.size + 1, np.bool_)
        begins[start] = True
        node.require((begins[1:-1] | (step[1:] >= step[:-1])).all(), "step", "is out of order")
    return Flows(start, step, link, vehicles)


def _read_prices(node: Node, game: Game) -> Prices:
    value, links = node.amounts("value"), game.network.links.size
    step = node.indices("step", game.horizon, value.size)
    link = node.indices("link", links, value.size)
    node.require(np.diff(np.sort(step * links + link)).all(), "link", "names an arc twice")
    return Prices(step, link, value)
