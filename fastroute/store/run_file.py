"""The run file: a result with its game, which is also a checkpoint. See docs/run-file.md."""

import json
from typing import Any

import numpy as np

from fastroute.model.errors import InputError
from fastroute.model.flows import Flows
from fastroute.model.game import Game
from fastroute.model.memory import require_memory
from fastroute.model.options import number
from fastroute.result import HISTORY, Prices, Result, Status
from fastroute.store.atomic import File
from fastroute.store.hdf5 import Node, columns, open_tree, write_tree
from fastroute.store.stored_game import game_tree, read_game

_FIGURES = ("relative_gap", "limit_violation", "total_cost", "seconds")


def save(result: Result, path: File, *, overwrite: bool = True) -> None:
    tree = {name: float(getattr(result, name)) for name in _FIGURES} | {
        "status": str(result.status),
        "iterations": int(result.iterations),
        "populations": result.game.populations,
        "horizon": result.game.horizon,
        "settings": json.dumps(result.settings),
        "game": game_tree(result.game),
        "flows": result.flows._asdict(),
        "prices": result._prices._asdict(),
        "excess": result.excess,
        "history": columns(result.history),
        "state": {name: np.asarray(array) for name, array in result._state.items()},
    }
    write_tree(path, "run", tree, overwrite=overwrite)


def load(path: File) -> Any:
    """The Result or the Simulation that was saved to this file, with its game."""
    with open_tree(path) as (kind, root):
        if kind == "simulation":
            from fastroute.store.simulation_file import read_simulation

            return read_simulation(root)
    return load_run(path)


def load_run(path: File) -> Result:
    """As `load`, for a caller that has no use for a simulation."""
    result = _read(path, _read_result)
    arcs = result.game.horizon * result.game.network.links.size
    require_memory(8.0 * arcs, f"{path}: the load of {arcs:,} arcs", "use a larger machine")
    return result


def headline(path: File) -> dict[str, Any]:
    """The status, settings, sizes and figures of a run, without reading its arrays."""
    return _read(path, _read_headline)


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
    return (
        {"status": Status(status), "settings": settings}
        | {name: root.number(name) for name in _FIGURES}
        | {name: root.whole(name) for name in ("iterations", "populations", "horizon")}
    )


def _read_result(root: Node) -> Result:
    figures, game = _read_headline(root), read_game(root["game"])
    for name in ("populations", "horizon"):
        root.require(figures.pop(name) == getattr(game, name), name, "is not that of the game")
    root.require(0 <= figures["seconds"] < np.inf, "seconds", "is negative or not finite")
    state = root["state"]
    return Result(
        game,
        flows=read_flows(root["flows"], game, game.horizon),
        _prices=_read_prices(root["prices"], game),
        excess=root.floats("excess", (game.populations,)),
        history=root.records("history", HISTORY),
        _state={name: state.array(name, shape=None) for name in state},
        **figures,
    )


def read_flows(node: Node, game: Game, steps: int) -> Flows:
    """Flows stored as `flows._asdict()`, with every index in range, since kernels trust them."""
    vehicles = node.amounts("vehicles")
    start = node.offsets("start", game.populations, vehicles.size)
    step = node.indices("step", steps, vehicles.size, np.uint16)
    link = node.indices("link", game.network.links.size, vehicles.size, np.uint32)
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
