"""A result as tables with the input's own ids. Each comes in blocks, so that it can stream."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from fastroute.model.columns import ids, positions
from fastroute.model.errors import InputError
from fastroute.model.game import Game
from fastroute.native.arrays import Array, Ints
from fastroute.result import Result, assignment
from fastroute.simulation.routes import route_table
from fastroute.store.export import Block

_BLOCK = 100_000  # rows


def blocks(start: Ints) -> list[Ints]:
    """All the lists with these offsets, in runs of about a block's worth of items."""
    cuts = np.searchsorted(start, np.arange(_BLOCK, start[-1], _BLOCK))
    edges = np.unique([0, *cuts, start.size - 1])
    return [np.arange(first, last) for first, last in pairwise(edges)]


def flow_rows(result: Result) -> Iterator[Block]:
    game = result.game
    for populations in blocks(result.flows.start):
        flows = result.flows.take(populations)
        used = flows.vehicles != 0
        yield _who(game, populations[flows.population[used]]) | {
            "step": flows.step[used].astype(np.int64),
            "link": game.network.links[flows.link[used]],
            "vehicles": flows.vehicles[used],
        }


def link_rows(result: Result) -> Iterator[Block]:
    network = result.game.network
    used = ((result.load != 0) | (result.price != 0)).T
    for links in blocks(np.arange(network.links.size + 1) * result.game.horizon):
        row, step = np.nonzero(used[links])
        link = links[row]
        yield link_ids(result.game, link) | {
            "step": step,
            "vehicles": result.load[step, link],
            "cost": result.cost[step, link],
            "price": result.price[step, link],
        }


def route_rows(result: Result) -> Iterator[Block]:
    game = result.game
    for populations in blocks(result.flows.start):
        routes = route_table(assignment(result), populations)
        block = _who(game, routes.population) | {
            "origin": game.network.nodes[routes.origin],
            "departure_step": routes.departure,
            "probability": routes.vehicles / game.vehicles[routes.population],
            "vehicles": routes.vehicles,
            "cost": routes.total(result.cost),
            "links": _lists(routes.start, game.network.links[routes.link]),
            "steps": _lists(routes.start, routes.step),
        }
        order = np.lexsort((-routes.vehicles, routes.population))
        yield {name: column[order] for name, column in block.items()}


def select_link_rows(result: Result, link: Any) -> list[Block]:
    """The populations that use the link with this id, in order of their vehicles on it."""
    game, flows = result.game, result.flows
    found = positions(game.network.links, ids([link]))[0]
    if found < 0:
        raise InputError(f"the network has no link {link}")
    entries = np.flatnonzero(flows.link == found)
    users = np.searchsorted(flows.start, entries, side="right") - 1
    vehicles = np.bincount(users, flows.vehicles[entries], game.populations).astype(np.float64)
    users = np.argsort(-vehicles, kind="stable")[: np.count_nonzero(vehicles)]
    share = vehicles[users] / game.vehicles[users]
    return [_who(game, users) | {"vehicles": vehicles[users], "share": share}]


def link_ids(game: Game, link: Ints) -> Block:
    network = game.network
    return {
        "link": network.links[link],
        "from": network.nodes[network.tail[link]],
        "to": network.nodes[network.head[link]],
    }


def _who(game: Game, population: Ints) -> Block:
    return {
        "population": population + 1,
        "origin": game.network.nodes[game.origin[population]],
        "destination": game.network.nodes[game.destination[population]],
    }


def _lists(start: Ints, items: Array) -> Array:
    values = items.tolist()
    lists = (values[first:last] for first, last in pairwise(start.tolist()))
    return np.fromiter(lists, object, start.size - 1)
