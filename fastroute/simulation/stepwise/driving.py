"""One step of a plan, as the vehicles drive it."""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints, offsets, owners, select, sums
from fastroute.problem.lowered import Lowered
from fastroute.problem.populations import Supplies
from fastroute.simulation.stepwise.cohorts import Cohorts
from fastroute.simulation.vehicles import split_vehicles
from fastroute.solution.flows import Flows
from fastroute.solver.latency.paper.conditions import car_equivalents

_NONE = -1  # the link of those who stay, and the turn of those who need none
_DUST = 1e-11  # of a population: what rounding leaves behind at a vertex is no wait


class Moves(NamedTuple):
    """What the vehicles of each row of the supplies do, sorted by row."""

    row: Ints
    turn: Ints
    link: Ints
    vehicles: Floats

    def take(self, moves: Array) -> "Moves":
        return Moves._make(column[moves] for column in self)


def planned_moves(lowered: Lowered, ahead: Supplies, plan: Flows, size: Floats) -> Moves:
    """Split the vehicles at each vertex over their moves, in the shares of the plan's first step.

    Where the plan has no move, they stay. `size` is each population's vehicles when it set out,
    which sets how small a remainder counts as rounding.
    """
    graph, owner, first = lowered.graph, owners(ahead.start), plan.where(plan.step == 0)
    edge, link = graph.edge[first.link], first.link.astype(np.int64)
    tail, head = (first.population * graph.vertices + end[edge] for end in (graph.tail, graph.head))
    order = np.argsort(tail, kind="stable")

    def out_of(places: Ints) -> tuple[Ints, Ints]:
        """Return the plan's entries that leave `places`, and each one's position in `places`."""
        bounds = np.searchsorted(tail[order], np.column_stack([places, places + 1]).ravel())
        start, items = select(bounds, 2 * np.arange(places.size))
        return order[items], owners(start)

    due = np.flatnonzero(ahead.step == 0)
    entry, place = out_of(owner[due] * graph.vertices + ahead.node[due])
    direct = Moves(due[place], np.full(entry.size, _NONE), link[entry], first.vehicles[entry])
    turning = direct.link >= lowered.links
    turns, (onward, turn) = direct.take(turning), out_of(head[entry[turning]])
    share = first.vehicles[onward] / sums(turn, first.vehicles[onward])[turn]
    turned = Moves(turns.row[turn], turns.link[turn], link[onward], turns.vehicles[turn] * share)
    moves = Moves._make(map(np.append, direct.take(~turning), turned))

    leaving = sums(moves.row, moves.vehicles, owner.size)[due]
    rest = ahead.vehicles[due] - leaving
    stays = (leaving == 0) | (lowered.waits & (rest > _DUST * size[owner[due]]))
    nowhere = np.full(np.count_nonzero(stays), _NONE)
    moves = Moves._make(map(np.append, moves, (due[stays], nowhere, nowhere, rest[stays])))
    moves = moves.take(np.argsort(moves.row, kind="stable"))
    total = sums(moves.row, moves.vehicles, owner.size)
    return moves._replace(vehicles=moves.vehicles * (ahead.vehicles[moves.row] / total[moves.row]))


def drawn_moves(
    lowered: Lowered, ahead: Supplies, moves: Moves, random: np.random.Generator
) -> Moves:
    """Let each whole vehicle draw one of the planned moves of its row, and return the counts.

    Where too many draw a link for its limit, the surplus takes other planned moves that have room.
    """
    drawn = split_vehicles(ahead.vehicles[ahead.step == 0], moves.row, moves.vehicles, random)
    pce = car_equivalents(lowered)[owners(ahead.start)[moves.row]]
    # The last entry is for those who stay.
    room = np.append(lowered.by_arc(lowered.roads.limit)[0], np.inf)
    np.subtract.at(room, moves.link, pce * drawn)
    of_row = offsets(np.bincount(moves.row))
    for link in np.flatnonzero(room < 0):
        users = np.flatnonzero((moves.link == link) & (np.diff(of_row)[moves.row] > 1))
        # First those of whom more were drawn than planned, and then anyone who has a choice.
        users = users[np.argsort((moves.vehicles - drawn)[users], kind="stable")]
        for kept in (np.floor(moves.vehicles), np.zeros(drawn.size)):
            for move in users:
                for other in range(of_row[moves.row[move]], of_row[moves.row[move] + 1]):
                    surplus, space = -room[link] / pce[move], room[moves.link[other]] / pce[move]
                    shift = min(np.ceil(surplus), np.floor(space), drawn[move] - kept[move])
                    if shift > 0:
                        drawn[move], drawn[other] = drawn[move] - shift, drawn[other] + shift
                        room[link] += shift * pce[move]
                        room[moves.link[other]] -= shift * pce[move]
    return moves._replace(vehicles=drawn).take(drawn > 0)


def drive(lowered: Lowered, ahead: Supplies, moves: Moves) -> tuple[Flows, Supplies]:
    """Make these moves, and return their flows and the supplies still under way a step later.

    The flows are numbered as step 0.
    """
    graph, before = lowered.graph, Cohorts.of(ahead)
    start, moving = before.take(moves.row)._replace(vehicles=moves.vehicles), moves.link != _NONE
    arcs = start._replace(place=moves.link).followed_by(start._replace(place=moves.turn))
    edge = graph.edge[moves.link]
    after = start._replace(
        step=np.where(moving, graph.duration[edge], 1),
        place=np.where(moving, graph.head[edge], start.place),
    ).followed_by(before.take(before.step > 0))
    flows = arcs.take(arcs.place != _NONE).as_flows(ahead.start.size - 1)
    return flows, under_way(lowered, after._replace(step=after.step - 1))


def under_way(lowered: Lowered, rows: Cohorts) -> Supplies:
    """Return, as supplies, those of these vehicles that have not arrived."""
    away = (rows.step > 0) | ~_at_goal(lowered, rows.population, rows.place)
    return rows.take(away & (rows.vehicles > 0)).as_supplies(lowered.populations.vehicles.size)


def with_a_choice(lowered: Lowered, ahead: Supplies) -> Supplies:
    """Return the vehicles that still have a link to choose: all but those on their last one."""
    return ahead.where(~_at_goal(lowered, owners(ahead.start), ahead.node))


def _at_goal(lowered: Lowered, owner: Ints, vertex: Ints) -> Array:
    return lowered.graph.node[vertex] == lowered.populations.destination[owner]
