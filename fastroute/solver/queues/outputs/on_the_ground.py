"""How long the point queues would be on the ground, and which outgrow the roads behind them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import count
from fastroute.base.notes import Note, warning
from fastroute.native.arrays import Floats, Ints, sums
from fastroute.problem.game import Game
from fastroute.problem.room import can_congest, kilometres, lanes_of, room_of
from fastroute.solution.usage import largest
from fastroute.solution.wording import distance, readable
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.trees import turns_taken

_NAMED = 10  # links in a warning's fields


class Ground(NamedTuple):
    """Per link, its longest queue as it would stand on the links before it."""

    length: Floats  # in km
    excess: Floats  # the most car equivalents for which one of those links has no room
    behind: Ints  # that link


def on_the_ground(game: Game, plan: Plan, peak_queue: Floats) -> Ground:
    """Return the queues on the ground.

    A queue is shared among the links that lead to it as their vehicles are, and its length is that
    of the longest part. Who sets out at the link, or comes by a connector, stands in as many lanes
    as it has itself.
    """
    links, lanes, density = peak_queue.size, lanes_of(game), game.options.jam_density
    length, excess, behind = np.zeros(links), np.zeros(links), np.zeros(links, np.int64)
    if not peak_queue.any():
        return Ground(length, excess, behind)
    _, into, out, vehicles = turns_taken(
        game.lowered, plan.departures, plan.trees, peak_queue > 0, with_starts=True
    )
    into = np.where(can_congest(game)[into], into, out).astype(np.int64)
    turns, turn = np.unique(into * links + out, return_inverse=True)
    share = sums(turn, vehicles) / sums(out, vehicles, links)[turns % links]
    into, out = np.divmod(turns, links)
    standing = share * peak_queue[out]
    np.maximum.at(length, out, standing / (density * lanes[into]))
    beyond = np.where(into == out, 0.0, standing - room_of(game)[into])
    np.maximum.at(excess, out, beyond)
    is_worst = (beyond > 0) & (beyond == excess[out])
    behind[out[is_worst]] = into[is_worst]
    is_unplanned = (length == 0) & (peak_queue > 0)  # only later plans use it
    return Ground(np.where(is_unplanned, peak_queue / (density * lanes), length), excess, behind)


def outgrown_roads(game: Game, ground: Ground, peak_queue: Floats) -> Iterator[Note]:
    """Warn of queues for which the link before has no room."""
    links, ids = largest(ground.excess, ground.excess.size), game.network.links
    if not links.size:
        return
    worst, behind = links[0], ground.behind[links[0]]
    others = f"; so do those at {count(links.size - 1, 'other link')}" if links.size > 1 else ""
    text = (
        f"the queue at link {ids[worst]} reaches {readable(round(peak_queue[worst]))} cars, or "
        f"{distance(ground.length[worst], game)}, and outgrows link {ids[behind]} behind it, which "
        f"is {distance(kilometres(game.network)[behind], game)} long{others}. These queues block "
        "nobody; `simulate --spillback` shows who they would hold up"
    )
    yield warning("queue_outgrows_road", text, count=links.size, links=ids[links[:_NAMED]])
