"""The simulation file: a closed loop with its game, and a checkpoint. See docs/simulation.md."""

import json

import numpy as np

from fastroute.model.errors import InputError
from fastroute.model.game import Game
from fastroute.model.options import MAX_HORIZON
from fastroute.simulation.record import STATUSES, STEP, Positions, Settings, Simulation
from fastroute.store.atomic import File
from fastroute.store.hdf5 import Node, columns, open_tree, texts, write_tree
from fastroute.store.run_file import read_flows
from fastroute.store.stored_game import game_tree, network_tree, read_game, read_network


def save_simulation(run: Simulation, path: File, *, overwrite: bool = True) -> None:
    settings = run.settings._asdict()
    tree = {
        "status": run.status,
        "total_cost": run.total_cost,
        "arrived": run.arrived,
        "known_paths": np.array(settings.pop("known_paths"), np.int64).reshape(-1, 3),
        "settings": json.dumps(settings),
        "game": game_tree(run.game),
        "flows": run.flows._asdict(),
        "history": columns(run.history),
        "positions": run.positions._asdict(),
        "vehicles": run.vehicles,
        "paid": run.paid,
        "notes": texts(run.notes),
        "state": {
            "guide": run._guide._asdict(),
            "network": None if run._network is run.game.network else network_tree(run._network),
        },
    }
    write_tree(path, "simulation", tree, overwrite=overwrite)


def load_simulation(path: File) -> Simulation:
    with open_tree(path) as (kind, root):
        if kind == "simulation":
            return read_simulation(root)
    raise InputError(f"{path}: this holds a {kind[:40]}, not a simulation")


def read_simulation(root: Node) -> Simulation:
    game, status, state = read_game(root["game"]), root.text("status"), root["state"]
    root.require(status in STATUSES, "status", f"is {status[:40]!r}")
    known_paths = tuple(map(tuple, root.array("known_paths", "iu", (None, 3)).tolist()))
    settings = Settings(known_paths=known_paths, **root.json("settings"))
    history = root.records("history", STEP)
    root.require(history.size <= MAX_HORIZON, "history", "has too many steps")
    return Simulation(
        game,
        settings,
        status,
        read_flows(root["flows"], game.populations, history.size, game.lowered.width),
        history,
        _read_positions(root["positions"], game, whole=not settings.expected),
        root.amounts("vehicles", game.populations),
        root.amounts("paid", game.populations),
        root.texts("notes"),
        read_network(state["network"]) if "network" in state else game.network,
        read_flows(
            state["guide"], game.populations, min(settings.horizon, MAX_HORIZON), game.lowered.width
        ),
    )


def _read_positions(node: Node, game: Game, *, whole: bool) -> Positions:
    vehicles, nodes = node.amounts("vehicles"), game.network.nodes.size
    population = node.indices("population", game.populations, vehicles.size)
    where = node.indices("node", nodes, vehicles.size)
    node.require((np.diff(population * nodes + where) > 0).all(), "node", "is out of order")
    node.require((where != game.destination[population]).all(), "node", "is a destination")
    fits = vehicles.all() and not (whole and ((vehicles % 1).any() or vehicles.sum() > 2**53))
    node.require(fits, "vehicles", "holds a number that this run cannot have")
    return Positions(population, where, vehicles)
