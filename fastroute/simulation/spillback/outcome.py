"""The same vehicles on links that fill and with room for all, and how a file holds that."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastroute.base.errors import count, examples
from fastroute.base.notes import Note, warning
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.problem.room import room_of
from fastroute.simulation.spillback.driving import drive
from fastroute.simulation.spillback.traffic import Traffic, draw_traffic
from fastroute.solution.usage import largest
from fastroute.solver.queues.solution import QueueSolution

if TYPE_CHECKING:
    from fastroute.store.hdf5 import Node

_LONGER = 3  # the map has up to so many times the slices of the run with point queues


class Spillback(NamedTuple):
    """What happened to whole vehicles on links that fill. Times are in the network's unit."""

    seed: int
    # Per vehicle
    population: Ints
    origin: Ints
    departure: Floats
    trip_time: Floats
    trip_time_with_room: Floats
    is_caught: Array  # whether it lost time in a queue whose bottleneck it does not pass
    # Per link
    first_full: Floats  # NaN if it never is
    last_full: Floats
    bottleneck: Ints  # the link whose queue filled it last, or -1
    forced: Ints  # entries while it was full
    after_closing: Ints  # entries of those who came after it closed for good
    # By slice and link
    standing: Array  # the car equivalents that wait on it at the end of the slice
    was_full: Array

    @property
    def full_links(self) -> Ints:
        """The links on which someone waited for room, in the order in which they filled."""
        return np.argsort(self.first_full, kind="stable")[: np.isfinite(self.first_full).sum()]

    def notes(self, game: Game) -> Iterator[Note]:
        ids, network = game.network.links, game.network
        if not np.isfinite(room_of(game)).any():
            fix = "--length-unit gives it" if network.length.any() else "give the links a length"
            text = f"no link can fill, since none that congests has a length in a known unit; {fix}"
            yield warning("no_room_known", text)
        if forced := int(self.forced.sum()):
            links = ids[largest(self.forced, 10)].tolist()
            text = (
                f"a link that had been full for a minute was entered {count(forced, 'time')}, most "
                f"often link {links[0]}. That stands for gridlock, whose delay this cannot tell"
            )
            yield warning("forced_entries", text, count=forced, links=links)
        if late := int(self.after_closing.sum()):
            links = ids[self.after_closing > 0].tolist()
            text = (
                f"{count(late, 'vehicle')} reached link {examples(links)} after it had closed for "
                "good, later than planned, and had to be let through"
            )
            yield warning("entered_closed_links", text, count=late, links=links[:10])


def spill_back(solution: QueueSolution, seed: int, team: Team) -> Spillback:
    """Draw whole vehicles from a finished simulation, and drive them."""
    return drive_both_ways(solution, draw_traffic(solution, seed), seed, team)


def drive_both_ways(solution: QueueSolution, traffic: Traffic, seed: int, team: Team) -> Spillback:
    """Drive these vehicles on links that fill, and at the same time with room for all."""
    lowered, links = solution.lowered, solution.links
    tasks = [(room_of(solution.game), _LONGER * lowered.horizon), (None, 0)]
    filling, roomy = team.map(
        lambda task, _: drive(solution, links, traffic, task[0], slices=task[1]), tasks
    )
    cell, edge = links.grid.cell, lowered.graph.edge[: lowered.links]
    time, with_room = (cell * (run.vehicles["due"] - traffic.leaves) for run in (filling, roomy))
    roads, was_full = filling.edges[edge], np.isfinite(filling.edges["first_full"][edge])
    slices = min(int(filling.vehicles["due"].max()) // links.grid.cells + 1, len(filling.standing))
    return Spillback(
        seed,
        traffic.population,
        lowered.populations.supplies.node[traffic.supply],
        cell * traffic.leaves,
        time,
        with_room,
        filling.vehicles["is_caught"] & (time > with_room),
        np.where(was_full, cell * roads["first_full"], np.nan),
        np.where(was_full, cell * roads["last_full"], np.nan),
        np.where(was_full, lowered.graph.link[roads["bottleneck"]].astype(np.int64), -1),
        roads["forced"].astype(np.int64),
        roads["after_closing"].astype(np.int64),
        filling.standing[:slices, edge],
        filling.was_full[:slices, edge],
    )


def read_spillback(node: "Node", game: Game) -> Spillback:
    """Return the outcome that a file holds as the fields of a `Spillback`."""
    population, links = node.indices("population", game.populations), game.lowered.links
    size, bottleneck = population.size, node.array("bottleneck", "i", (links,))
    node.require(size, "population", "is empty")
    node.require(((bottleneck >= -1) & (bottleneck < links)).all(), "bottleneck", "is out of range")
    first, last = (node.floats(name, (links,)) for name in ("first_full", "last_full"))
    fits = np.where(bottleneck < 0, np.isnan(first), (first >= 0) & (first <= last) & (last < 1e12))
    node.require(fits.all(), "first_full", "is out of range")
    standing = node.array("standing", "f", (None, links))
    node.require(standing.size and np.isfinite(standing).all(), "standing", "is out of range")
    return Spillback(
        node.whole("seed"),
        population,
        node.indices("origin", game.network.nodes.size, size),
        node.amounts("departure", size),
        node.amounts("trip_time", size),
        node.amounts("trip_time_with_room", size),
        node.array("is_caught", "b", (size,)),
        first,
        last,
        bottleneck,
        node.indices("forced", 2**31, links),
        node.indices("after_closing", 2**31, links),
        standing,
        node.array("was_full", "b", standing.shape),
    )
