"""The lanes of a game's links, and the room that they have for standing vehicles."""

import numpy as np

from fastroute.model.network import Network
from fastroute.model.units import METRES, seconds_in
from fastroute.native.arrays import Array, Floats, sums
from fastroute.problem.game import Game

_LANE_CAPACITY = 1800.0  # car equivalents an hour
_SPARE = 2.0  # car equivalents beyond those at capacity, so that no short link is a bottleneck


def kilometres(network: Network) -> Floats:
    """Return each link's length in km, which is 0 if it or its unit is unknown."""
    return network.length * METRES.get(network.length_unit, 0.0) / METRES["km"]


def lanes_of(game: Game) -> Floats:
    """Return each link's lanes: its own, or its hourly capacity over 1,800, and at least 1."""
    network, options = game.network, game.options
    hours = network.hours or 1.0
    if options.period and (network.time_unit or not network.hours):
        hours = (options.capacity_period or options.period) * seconds_in(network.time_unit) / 3600
    usual = np.rint(network.capacity / hours / _LANE_CAPACITY).clip(min=1)
    return np.where(np.isnan(network.lanes), usual, network.lanes)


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
