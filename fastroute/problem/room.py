"""The lanes of a game's links, and the room that they have for standing vehicles."""

import numpy as np

from fastroute.model.network import Network, usual_lanes
from fastroute.model.options import capacity_hours
from fastroute.model.units import METRES
from fastroute.native.arrays import Array, Floats, sums
from fastroute.problem.game import Game

_SPARE = 2.0  # car equivalents beyond those at capacity, so that no short link is a bottleneck


def kilometres(network: Network) -> Floats:
    """Return each link's length in km, which is 0 if it or its unit is unknown."""
    return network.length * METRES.get(network.length_unit, 0.0) / METRES["km"]


def stated_lanes(game: Game) -> Floats:
    """Return each link's lanes after the changes that have no span; NaN if nothing states them."""
    lanes, changes = game.network.lanes.copy(), game.changes
    if changes is not None:
        rows = ~(changes.spanned | np.isnan(changes.lanes))
        lanes[changes.locate(game.network)[rows]] = changes.lanes[rows]
    return lanes


def lanes_of(game: Game) -> Floats:
    """Return each link's lanes: as stated, or its hourly capacity over 1,800, and at least 1."""
    lanes = stated_lanes(game)
    usual = usual_lanes(game.network, capacity_hours(game.options, game.network))
    return np.where(np.isnan(lanes), usual, lanes)


def can_congest(game: Game) -> Array:
    """Return which links have a delay, a limit or a queue at any time."""
    roads = game.lowered.roads
    return sums(roads.link, 1.0 * roads.congestible, game.lowered.links) > 0


def room_of(game: Game) -> Floats:
    """Return the car equivalents that each link can hold, in a game with queues.

    That is lanes * length * jam density, and at least what it holds at capacity, plus 2. It is
    infinite if the link cannot congest, or has no known length.
    """
    roads, length = game.lowered.roads, kilometres(game.network)
    moving = np.zeros(length.size)
    np.maximum.at(moving, roads.link, roads.capacity * roads.free_time / game.options.tick)
    room = np.maximum(lanes_of(game) * length * game.options.jam_density, moving + _SPARE)
    return np.where(can_congest(game) & (length > 0), room, np.inf)
