"""The run file: a result with its game, which is also a checkpoint. See docs/run-file.md."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastroute.base.checks import number
from fastroute.base.errors import InputError
from fastroute.base.memory import require_memory
from fastroute.model.units import SECONDS
from fastroute.problem.game import Game
from fastroute.solution.flows import Flows
from fastroute.solution.outcome import HISTORY, Prices, Status
from fastroute.solution.protocol import Solution
from fastroute.store.atomic import File
from fastroute.store.hdf5 import Node, Tree, columns, notes_text, open_tree, write_tree
from fastroute.store.stored_gains import gains_text, read_gains
from fastroute.store.stored_game import game_tree, notes_tree, read_game, read_notes

_FIGURES = ("relative_gap", "limit_violation", "total_cost", "seconds")
SolutionReader = Callable[[Node, Game], Solution]


def write_run(
    path: File,
    result: Any,
    solution: Solution,
    prices: Prices,
    state: Tree,
    gains: Tree | None,
    *,
    overwrite: bool,
) -> None:
    """Write a Result to a run file. The other arguments are its private parts."""
    tree = _headline_tree(result, solution, gains) | {
        "game": game_tree(result.game),
        **notes_tree(result._notes),
        **solution.to_tree(),
        "prices": prices._asdict(),
        "excess": result.excess,
        "history": columns(result.history),
        "state": {name: np.asarray(array) for name, array in state.items()},
    }
    write_tree(path, "run", tree, overwrite=overwrite)


def write_row(path: File, result: Any, solution: Solution, gains: Tree | None) -> None:
    """Write only what `headline` reads of a Result, which is all that a batch's table needs."""
    write_tree(path, "row", _headline_tree(result, solution, gains))


def _headline_tree(result: Any, solution: Solution, gains: Tree | None) -> Tree:
    game = result.game
    # Totals and warnings take time to find, and a checkpoint or a stopped run cannot wait.
    is_stopped = result.status is Status.INTERRUPTED
    return {name: float(getattr(result, name)) for name in _FIGURES} | {
        "status": str(result.status),
        "iterations": int(result.iterations),
        "populations": game.populations,
        "horizon": game.horizon,
        "settings": json.dumps(result.settings),
        "demand": json.dumps(demand_totals(game, solution)),
        "travel": None if is_stopped else json.dumps(travel_totals(game, solution)),
        "gains": gains_text(gains),
        "warnings": None if is_stopped else notes_text(result.warnings),
    }


def demand_totals(game: Game, solution: Solution) -> dict[str, Any]:
    """Return the vehicles routed and dropped, and each class's vehicles and total cost."""
    paid = solution.class_cost if game.classes else np.empty(0)
    classes = {
        name: {
            "vehicles": float(game.vehicles[game.vehicle_class == c].sum()),
            "total_cost": float(np.vdot(solution.class_load[c], paid[c])),
        }
        for c, name in enumerate(game.classes)
    }
    return {"vehicles": float(game.vehicles.sum()), "dropped": game.dropped, "classes": classes}


def travel_totals(game: Game, solution: Solution) -> dict[str, float | None]:
    """Return the travel time, delay and distance of all trips, and the first two in hours too."""
    usage, seconds = solution.usage(), SECONDS.get(game.network.time_unit)
    on_links, delay, _ = usage.class_figures.sum(axis=1).tolist()
    time = on_links + float(usage.turn_cost.sum())
    return {
        "vehicle_time": time,
        "delay": delay,
        "vehicle_distance": float(usage.vehicles @ game.network.length),
        "vehicle_hours": seconds and time * seconds / 3600,
        "delay_hours": seconds and delay * seconds / 3600,
    }


def read_run(path: File, read_solution: SolutionReader) -> dict[str, Any]:
    """Return the fields of the Result in this file, and its `gains`."""
    fields = _read(path, partial(_read_fields, read_solution=read_solution))
    arcs = fields["game"].horizon * fields["game"].network.links.size
    require_memory(8.0 * arcs, f"{path}: the load of {arcs:,} arcs", "use a larger machine")
    return fields


def headline(path: File) -> dict[str, Any]:
    """Return the status, settings, sizes and figures of a run, without reading its arrays.

    `demand` and `travel` hold its `demand_totals` and `travel_totals`, `warnings` its warnings,
    `gains` its gains, and `provenance` the code that wrote it. Each is None if the file lacks it.
    """

    def read(root: Node) -> dict[str, Any]:
        tables = {
            name: root.json(name) if name in root else None
            for name in ("demand", "travel", "provenance")
        }
        warnings = root.notes("warnings") if "warnings" in root else None
        return _read_headline(root) | tables | {"warnings": warnings, "gains": read_gains(root)}

    return _read(path, read, ("run", "row"))


def stored_game(path: File) -> Game:
    """Return the game of the run in this file."""
    return _read(path, lambda root: read_game(root["game"]))


def _read(path: File, reader: Any, kinds: tuple[str, ...] = ("run",)) -> Any:
    with open_tree(path) as (kind, root):
        if kind in kinds:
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


def _read_fields(root: Node, read_solution: SolutionReader) -> dict[str, Any]:
    figures, game = _read_headline(root), read_game(root["game"])
    solution = read_solution(root, game)
    game = solution.game
    if game.options.time.open_ended:  # in format 3, the horizon comes from loading the routes again
        figures["horizon"] = game.horizon
    for name in ("populations", "horizon"):
        root.require(figures.pop(name) == getattr(game, name), name, "is not that of the game")
    root.require(0 <= figures["seconds"] < np.inf, "seconds", "is negative or not finite")
    state = root["state"]
    return figures | {
        "game": game,
        "gains": read_gains(root),
        "_solved": solution,
        "_notes": read_notes(root) if "notes" in root else (),
        "_prices": _read_prices(root["prices"], game),
        "excess": root.floats("excess", (game.populations,)),
        "history": root.records("history", HISTORY),
        "_state": {name: state.array(name, shape=None) for name in state},
    }


def read_flows(node: Node, lists: int, steps: int, width: int, *, by_step: bool = True) -> Flows:
    """Return the flows that were stored in this group as `flows._asdict()`.

    Every index is checked to be in range, since kernels trust them. With `by_step`, each list must
    also be sorted by step.
    """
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
