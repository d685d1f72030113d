"""The simulation file: a closed loop with its game, and a checkpoint. See docs/simulation.md."""

import json
from typing import Any

import numpy as np

from fastroute.base.checks import number, switch, whole
from fastroute.model.options import MAX_HORIZON
from fastroute.native.arrays import Array, offsets
from fastroute.problem.game import Game
from fastroute.problem.populations import Supplies
from fastroute.simulation.state import (
    DEFAULT_ALGORITHM,
    FLAGS,
    STEP,
    Epoch,
    Settings,
    State,
    StepPlan,
)
from fastroute.simulation.stepwise.timeline import Timeline, require_fit
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows, no_flows
from fastroute.solution.outcome import Prices
from fastroute.store.atomic import File
from fastroute.store.hdf5 import Node, Tree, columns, write_tree
from fastroute.store.run_file import read_flows
from fastroute.store.stored_game import (
    game_tree,
    network_tree,
    notes_tree,
    read_network,
    read_notes,
)


def write_simulation(path: File, run: Any, turns: Flows, state: State, *, overwrite: bool) -> None:
    """Write the Simulation `run` to a file.

    `turns` and `state` are its private parts: the flows on turns, and what it needs to go on.
    """
    settings = run.settings._asdict()
    whereabouts = {"steps_away": state.ahead.step, "vertex": state.ahead.node}
    epochs = ({"step": step, "network": network_tree(network)} for step, network in state.epochs)
    plain = ("status", "total_cost", "arrived", "vehicles", "paid")
    tree = {name: getattr(run, name) for name in plain} | {
        "known_paths": np.array(settings.pop("known_paths"), np.int64).reshape(-1, 3),
        "settings": json.dumps(settings),
        "algorithm": json.dumps(run.algorithm),
        "game": game_tree(run.game),
        "flows": run.flows._asdict(),
        "history": columns(run.history),
        "positions": run.positions._asdict() | whereabouts,
        **notes_tree(run.notes),
        "state": {name: int(getattr(state, name)) for name in FLAGS}
        | _plan_tree(state.plan)
        | {
            "first": state.first and _plan_tree(state.first),
            "turns": turns._asdict(),
            "lifted": state.lifted,
            "eras": {str(number): epoch for number, epoch in enumerate(epochs)},
        },
    }
    write_tree(path, "simulation", tree, overwrite=overwrite)


def _plan_tree(plan: StepPlan) -> Tree:
    arrays = {"guide": plan.flows._asdict(), "prices": plan.prices._asdict()}
    return arrays | {"horizon": int(plan.horizon), "relative_gap": float(plan.relative_gap)}


def read_simulation(root: Node, game: Game, status: str) -> dict[str, Any]:
    """Read and check a simulation's file, and return the fields of a `Simulation` by name."""
    node = root["state"]
    root.require(not game.options.time.by_routes, "game", "has no steps to drive")
    settings, history = _read_settings(root, game), root.records("history", STEP)
    root.require(history.size <= MAX_HORIZON, "history", "has too many steps")
    same = np.isclose(root.number("total_cost"), history["cost"].sum(), rtol=1e-9, atol=0)
    root.require(same, "total_cost", "is not that of the history")
    lists, links, width = game.populations, game.lowered.links, game.lowered.width
    flows = read_flows(root["flows"], lists, history.size, links)
    ahead = _read_positions(root["positions"], game, whole=not settings.expected)
    if root.whole("format_version") == 1:
        horizon, turns = whole("horizon", settings.horizon, 1), no_flows(lists)
        plan = StepPlan(read_flows(node["guide"], lists, horizon, width), horizon)
        state = State(ahead, plan, None, _undated_epoch(node, game, flows, history), flows.link[:0])
    else:
        turns = read_flows(node["turns"], lists, history.size, width)
        state = State(
            ahead,
            _read_plan(node, game),
            _read_plan(node["first"], game) if "first" in node else None,
            _read_epochs(node["eras"], game, history.size),
            node.indices("lifted", links),
            *(bool(node.whole(name)) for name in FLAGS),
        )
    return {
        "game": game,
        "settings": settings,
        "status": status,
        "flows": flows,
        "history": history,
        "vehicles": root.amounts("vehicles", lists),
        "paid": root.amounts("paid", lists),
        "notes": read_notes(root),
        "_turns": turns,
        "_state": state,
        "algorithm": DEFAULT_ALGORITHM | (root.json("algorithm") if "algorithm" in root else {}),
    }


def _read_settings(root: Node, game: Game) -> Settings:
    known_paths = tuple(map(tuple, root.array("known_paths", "iu", (None, 3)).tolist()))
    settings = Settings(known_paths=known_paths, **root.json("settings"))
    if settings.horizon is not None:
        whole("horizon", settings.horizon, 1, MAX_HORIZON)
    number("gap", settings.gap, positive=True)
    seed, expected = whole("seed", settings.seed, 0), switch("expected", settings.expected)
    return settings._replace(seed=seed, expected=expected)


def _read_positions(node: Node, game: Game, *, whole: bool) -> Supplies:
    vehicles, graph = node.amounts("vehicles"), game.lowered.graph
    population = node.indices("population", game.populations, vehicles.size)
    vertex = where = node.indices("node", game.network.nodes.size, vehicles.size)
    step = np.zeros_like(where)
    if "vertex" in node:
        vertex = node.indices("vertex", graph.vertices, vehicles.size)
        step = node.indices("steps_away", MAX_HORIZON + 1, vehicles.size)
    there = where == game.destination[population]
    may_stand = (graph.node[vertex] == where) & (there | (vertex < graph.stops))
    node.require(may_stand.all(), "node", "is not that of the vertex")
    order = (population * (MAX_HORIZON + 1) + step) * graph.vertices + vertex
    node.require((np.diff(order) > 0).all(), "node", "is out of order")
    on_the_way = (step > 0) & game.options.time.long_links
    node.require((on_the_way | ~there).all(), "node", "is a destination")
    fits = vehicles.all() and not (whole and ((vehicles % 1).any() or vehicles.sum() > 2**53))
    node.require(fits, "vehicles", "holds a number that this run cannot have")
    start = offsets(np.bincount(population, minlength=game.populations))
    return Supplies(start, step, vertex, vehicles)


def _read_plan(node: Node, game: Game) -> StepPlan:
    horizon, prices = node.whole("horizon"), node["prices"]
    node.require(horizon <= MAX_HORIZON, "horizon", "is out of range")
    value, ends = prices.amounts("value"), {"step": horizon, "link": game.lowered.links}
    step, link = (prices.indices(name, end, value.size) for name, end in ends.items())
    flows = read_flows(node["guide"], game.populations, horizon, game.lowered.width)
    return StepPlan(flows, horizon, Prices(step, link, value), node.number("relative_gap"))


def _read_epochs(node: Node, game: Game, steps: int) -> tuple[Epoch, ...]:
    epochs: list[Epoch] = []
    for name, _ in enumerate(node):
        epoch = Epoch(node[str(name)].whole("step"), read_network(node[str(name)]["network"]))
        in_order = (epochs[-1].step if epochs else -1) < epoch.step <= steps
        node.require(in_order, f"{name}/step", "is out of order")
        require_fit(epoch.network, game)
        epochs.append(epoch)
    return tuple(epochs)


def _undated_epoch(node: Node, game: Game, flows: Flows, history: Array) -> tuple[Epoch, ...]:
    """Return the epoch of the changed network in a file of format 1, if it has one.

    That format holds only the last network, without its step. The epoch is taken to begin at the
    first step whose cost or flows do not fit the original network.
    """
    if "network" not in node:
        return ()
    network = read_network(node["network"])
    require_fit(network, game)
    solution = Assignment(Timeline(game, None).between(0, max(history.size, 1)), flows)
    cost = (solution.load * solution.cost).sum(axis=1)[: history.size]
    differs = np.append(~np.isclose(cost, history["cost"], rtol=1e-12, atol=0), True)
    head, opened = game.network.head[flows.link], game.network.is_zone & ~network.is_zone
    differs[flows.step[opened[head] & (head != game.destination[flows.population])]] = True
    return (Epoch(int(differs.argmax()), network),)
