"""A game inside an HDF5 file. It comes back through the constructors, which check every value."""

import json
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import numpy as np

from fastroute.model.costs import COST_COLUMNS, LocalCost, SmoothCost
from fastroute.model.demand import DEMAND_COLUMNS, Demand
from fastroute.model.errors import InputError, Source
from fastroute.model.game import Game
from fastroute.model.network import LINK_COLUMNS, Network
from fastroute.model.options import Options
from fastroute.native.arrays import Floats, offsets
from fastroute.store.hdf5 import Node, Tree, texts

_POPULATION_COLUMNS = ("origin", "destination", "vehicles")


def game_tree(game: Game) -> Tree:
    if isinstance(game.local_cost, SmoothCost):
        raise InputError(
            "a game with a SmoothCost cannot be saved, since a file cannot hold its functions; "
            "keep the result's arrays instead"
        )
    return {
        "horizon": game.horizon,
        "options": json.dumps(asdict(game.options)),
        "notes": texts(game.notes),
        "network": network_tree(game.network),
        "demand": _pick(game.demand, DEMAND_COLUMNS) | _provenance(game.demand),
        "populations": _pick(game, _POPULATION_COLUMNS),
        "local_cost": game.local_cost and _pick(game.local_cost, COST_COLUMNS),
    }


def network_tree(network: Network) -> Tree:
    names = ("nodes", "links", "tail", "head", "is_zone", "coordinates", "crs", *LINK_COLUMNS)
    tree = _pick(network, names) | _provenance(network)
    if network.geometry is not None:
        lines = [np.empty((0, 2)) if line is None else line for line in network.geometry]
        points = np.concatenate(lines, dtype=np.float64)
        tree["geometry"] = {"start": offsets(list(map(len, lines))), "points": points}
    return tree


def _pick(owner: object, names: tuple[str, ...]) -> Tree:
    return {name: getattr(owner, name) for name in names}


def _provenance(table: Network | Demand) -> Tree:
    return {"source": str(table.source.name), "notes": texts(table.notes)}


def read_game(node: Node) -> Game:
    options = Options.of(node.json("options"))
    # The stored horizon holds, even if a later release would choose another by default.
    given: dict[str, Any] = asdict(options) | {"horizon": node.whole("horizon")}
    node.require(options.horizon in (None, given["horizon"]), "horizon", "is not that of options")
    cost = _read_cost(node["local_cost"]) if "local_cost" in node else None
    network, demand = read_network(node["network"]), _read_demand(node["demand"])
    with np.errstate(all="ignore"):  # the model refuses what overflows
        game = Game(network, demand, local_cost=cost, **given)
    game.options, game.notes = options, node.texts("notes")
    for name in _POPULATION_COLUMNS:
        stored = node["populations"].floats(name, (game.populations,))
        same = np.allclose(stored, getattr(game, name), rtol=1e-12, atol=0)
        node.require(same, f"populations/{name}", "does not follow from the demand")
    return game


def read_network(node: Node) -> Network:
    nodes, links = node.ids("nodes"), node.ids("links")
    values: dict[str, Any] = {name: node.floats(name, links.shape) for name in LINK_COLUMNS}
    if "coordinates" in node:
        values["coordinates"] = node.floats("coordinates", (nodes.size, 2))
    if "geometry" in node:
        values["geometry"] = _read_lines(node["geometry"], links.size)
    return Network(
        *(nodes[node.indices(end, nodes.size, links.size)] for end in ("tail", "head")),
        link=links,
        nodes=nodes,
        zones=nodes[node.array("is_zone", "b", nodes.shape)],
        crs=node.text("crs"),
        **values | _read_provenance(node),
    )


def _read_lines(node: Node, links: int) -> list[Floats | None]:
    points = node.floats("points", (None, 2))
    start = node.offsets("start", links, len(points)).tolist()
    return [points[a:b] if b > a else None for a, b in pairwise(start)]


def _read_demand(node: Node) -> Demand:
    return Demand(
        node.ids("origin"),
        node.ids("destination"),
        node.floats("vehicles"),
        departure=node.floats("departure") if "departure" in node else None,
        population=node.ids("population") if "population" in node else None,
        **_read_provenance(node),
    )


def _read_cost(node: Node) -> LocalCost:
    return LocalCost(
        node.floats("linear", (None, None, None)),
        node.floats("quadratic", (None, None, None)),
        terminal=node.floats("terminal", (None, None)),
        row=node.array("row", "iu") if "row" in node else None,
    )


def _read_provenance(node: Node) -> dict[str, Any]:
    return {"source": Source(node.text("source")), "notes": node.texts("notes")}
