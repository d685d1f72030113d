"""A discrete-event simulation of whole vehicles on links with limited room. Times are in cells.

Each link has one line at its entrance, as with point queues, and whoever waits there takes room on
the link before. Nobody overtakes, so a link has only two next events: its first vehicle reaches its
end, and the first of its line tries to enter. A tournament tree over these finds the earliest.
Of E edges, event e is at the end of edge e, E + e at its entrance, and 2 E is the next departure.
"""

from typing import NamedTuple

import numpy as np

from fastroute.model.units import seconds_in
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import prefetch, unsigned
from fastroute.native.jit import inlined, kernel, subkernel
from fastroute.native.records import record
from fastroute.simulation.spillback.traffic import Traffic
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.solution import QueueSolution

_PATIENCE = 60.0  # seconds for which a full link lets nobody in, before one enters all the same
_NONE = -1
_DUST = 1e-6  # of a car equivalent: what sums and differences of them leave behind

_EVENT = record(time=np.float64, number=np.int64)
_VEHICLE = record(
    at=np.int64,  # the place in the traffic's edges of the one that it waits for or drives on
    last=np.int64,  # the place of its last edge
    due=np.float64,  # when it joined its line, or will reach the end of its edge
    pce=np.float64,
    behind=np.int32,  # the next vehicle in its line or on its edge
    holds=np.int32,  # the link whose room it takes
    next_edge=np.int32,
    is_caught=np.bool_,  # whether it was held up by a queue whose bottleneck it does not pass
)
EDGE = record(
    free=np.float64,
    headway=np.float64,  # for a car equivalent
    room=np.float64,
    ready=np.float64,  # when its capacity next lets someone in
    taken=np.float64,  # of its room, in car equivalents
    standing=np.float64,  # of those, the ones who wait in a line
    in_line=np.float64,  # at its entrance
    blocked_since=np.float64,  # infinite unless the first of its line waits for room
    first_full=np.float64,
    last_full=np.float64,  # the last time at which someone waited for room
    line_front=np.int32,
    line_back=np.int32,
    road_front=np.int32,
    road_back=np.int32,
    timed=np.int32,  # its row in the tables of `Links`, or 0
    longest_line=np.int32,  # the edge at whose entrance most of its vehicles wait
    bottleneck=np.int32,  # the edge whose queue has last filled it
    forced=np.int32,  # entries while it was full
    after_closing=np.int32,  # entries of those who came after it closed for good
    is_turn=np.bool_,  # then its vehicles still take room on the link before
)


class Drive(NamedTuple):
    """The state of a simulation, and in the end its outcome."""

    vehicles: Array  # whose `due` ends as the time of arrival
    edges: Array
    events: Array  # a tournament tree: node 1 is the earliest, and the leaves follow the others
    patience: float
    standing: Array  # by slice and edge, at the slice's end
    was_full: Array  # by slice and edge
    entered: Floats  # for each of the traffic's edges, if this is not empty
    left: Floats  # likewise, when the vehicle reached its end


def drive(
    solution: QueueSolution,
    links: Links,
    traffic: Traffic,
    room: Floats | None = None,
    *,
    slices: int = 0,
    keep_times: bool = False,
) -> Drive:
    """Drive the vehicles on links with this much room, or with room for all.

    The state of the links is kept for so many `slices`.
    """
    lowered, graph = solution.lowered, solution.lowered.graph
    vehicles, edges = np.zeros(traffic.leaves.size, _VEHICLE), np.zeros(links.free.size, EDGE)
    vehicles["at"], vehicles["last"] = traffic.first[:-1], traffic.first[1:] - 1
    vehicles["pce"] = links.pce[lowered.populations.vehicle_class[traffic.population]]
    vehicles["holds"], vehicles["next_edge"] = _NONE, traffic.edge[traffic.first[:-1]]
    edges["free"], edges["headway"], edges["room"] = links.free, 1 / links.rate, np.inf
    if room is not None:
        edges["room"][graph.edge[: lowered.links]] = room
    edges["timed"][links.timed] = 1 + np.arange(links.timed.size)
    edges["is_turn"] = graph.link >= lowered.links
    edges["blocked_since"], edges["first_full"], edges["last_full"] = np.inf, np.inf, -np.inf
    for name in ("line_front", "road_front", "longest_line", "bottleneck"):
        edges[name] = _NONE
    events = np.zeros(2 * (2 * edges.size + 1), _EVENT)
    events["time"], events["number"][events.size // 2 :] = np.inf, np.arange(events.size // 2)
    patience = _PATIENCE / seconds_in(solution.game.network.time_unit) / links.grid.cell
    tables = (np.zeros((slices, edges.size), kind) for kind in (np.float32, np.bool_))
    times = np.empty((2, traffic.edge.size if keep_times else 0))
    state = Drive(vehicles, edges, events, patience, next(tables), next(tables), *times)
    _run(state, links, traffic)
    return state


@kernel
def _run(state: Drive, links: Links, traffic: Traffic) -> None:
    """Take the events in the order of time, until everyone has arrived."""
    departure, waiting, step = 2 * state.edges.size, 0, 0
    _schedule(state.events, departure, traffic.leaves[0])
    while state.events[1].time < np.inf:
        time, event = state.events[1].time, state.events[1].number
        while step < len(state.standing) and time >= (step + 1) * links.grid.cells:
            _keep_slice(state, step, step * links.grid.cells)
            step += 1
        if event == departure:
            is_last = waiting + 1 == traffic.leaves.size
            _schedule(state.events, event, np.inf if is_last else traffic.leaves[waiting + 1])
            edge, waiting = _join_line(state, waiting, time), waiting + 1
        elif event < state.edges.size:
            edge = _reach_end(state, traffic, event, time)
        else:
            edge = event - state.edges.size
        if edge != _NONE:
            _serve_line(state, links, traffic, edge, time)
    if step < len(state.standing):
        _keep_slice(state, step, step * links.grid.cells)


@inlined
def _schedule(events: Array, event: int, time: float) -> None:
    """Give an event a new time, and play the tournament again from its leaf to the root."""
    node = unsigned(events.size // 2 + event)
    if events[node].time == time:
        return
    events[node].time = time
    while node > 1:
        rival = events[node ^ unsigned(1)]
        event = rival.number if rival.time < time else event
        time, node = min(rival.time, time), node >> unsigned(1)
        events[node].time, events[node].number = time, event


@inlined
def _join_line(state: Drive, number: int, time: float) -> int:
    """Put a vehicle into the line of its next edge. Return that edge if it is the first there."""
    vehicle = state.vehicles[unsigned(number)]
    edge = vehicle.next_edge
    ahead = state.edges[unsigned(edge)]
    vehicle.due, vehicle.behind = time, _NONE
    ahead.in_line += vehicle.pce
    if vehicle.holds != _NONE:
        held = state.edges[unsigned(vehicle.holds)]
        held.standing += vehicle.pce
        longest = 0.0 if held.longest_line == _NONE else state.edges[held.longest_line].in_line
        if ahead.in_line > longest and not ahead.is_turn:
            held.longest_line = edge
    if ahead.line_front == _NONE:
        ahead.line_front = ahead.line_back = number
        return edge
    state.vehicles[unsigned(ahead.line_back)].behind = number
    ahead.line_back = number
    return _NONE


@inlined
def _reach_end(state: Drive, traffic: Traffic, edge: int, time: float) -> int:
    """Take the first vehicle off an edge. Return the edge whose line it now heads, if any."""
    road = state.edges[unsigned(edge)]
    number = road.road_front
    vehicle = state.vehicles[unsigned(number)]
    if vehicle.at < vehicle.last:
        vehicle.next_edge = traffic.edge[unsigned(vehicle.at + 1)]
        prefetch(state.edges, vehicle.next_edge)
    road.road_front, due = vehicle.behind, np.inf
    if vehicle.behind != _NONE:
        follower = state.vehicles[unsigned(vehicle.behind)]
        due = max(time, follower.due)
        prefetch(traffic.edge, follower.at + 1)
        prefetch(state.vehicles, follower.behind)
    _schedule(state.events, edge, due)
    if state.left.size:
        state.left[vehicle.at] = time
    if vehicle.at == vehicle.last:
        vehicle.due = time
        _give_up_room(state, number, time)
        return _NONE
    vehicle.at += 1
    return _join_line(state, number, time)


@inlined
def _serve_line(state: Drive, links: Links, traffic: Traffic, edge: int, time: float) -> None:
    """Let the first of an edge's line in if capacity and room allow, and schedule the next try."""
    road = state.edges[unsigned(edge)]
    again = max(time, road.ready)
    if road.timed:
        again = _when_open(links.served[road.timed], again)
    if again == time:
        needed = road.taken + state.vehicles[unsigned(road.line_front)].pce
        is_full = needed > road.room + _DUST and road.taken > _DUST
        if is_full and road.blocked_since == np.inf:
            _block(state, edge, time)
        again = road.blocked_since + state.patience
        if not is_full or time >= again:
            road.forced += is_full
            _let_in(state, links, traffic, edge, time)
            again = np.inf if road.line_front == _NONE else road.ready
    _schedule(state.events, state.edges.size + edge, again)


@subkernel
def _block(state: Drive, edge: int, time: float) -> None:
    """Mark a link as full. Unless it has just been, trace its queue to a link that is not."""
    road = state.edges[edge]
    if not _was_just_full(state, edge, time):
        road.bottleneck = edge if road.longest_line == _NONE else road.longest_line
        if _was_just_full(state, road.bottleneck, time):
            road.bottleneck = state.edges[road.bottleneck].bottleneck
    road.blocked_since, road.first_full = time, min(road.first_full, time)


@inlined
def _was_just_full(state: Drive, edge: int, time: float) -> bool:
    road = state.edges[edge]
    return road.blocked_since < np.inf or time - road.last_full < state.patience


@inlined
def _let_in(state: Drive, links: Links, traffic: Traffic, edge: int, time: float) -> None:
    """Move the first of an edge's line onto it."""
    road = state.edges[unsigned(edge)]
    number = road.line_front
    vehicle = state.vehicles[unsigned(number)]
    road.line_front, vehicle.behind = vehicle.behind, _NONE
    road.in_line -= vehicle.pce
    if road.blocked_since < np.inf:
        road.blocked_since, road.last_full = np.inf, time
    if road.last_full > vehicle.due and not vehicle.is_caught:
        vehicle.is_caught = not _passes(
            traffic.edge[vehicle.at : vehicle.last + 1], road.bottleneck
        )
    if vehicle.holds != _NONE:
        state.edges[unsigned(vehicle.holds)].standing -= vehicle.pce
    if not road.is_turn:
        _give_up_room(state, number, time)
        vehicle.holds = edge
        road.taken += vehicle.pce
    road.ready, takes = time + vehicle.pce * road.headway, road.free
    if road.timed:
        road.ready = _when_served(links.served[road.timed], time, vehicle.pce)
        takes += links.slower[road.timed, min(int(time) + 1, links.slower.shape[1] - 1)]
        road.after_closing += vehicle.due > links.shuts[road.timed]
    vehicle.due = time + takes
    if state.entered.size:
        state.entered[vehicle.at] = time
    if road.road_front == _NONE:
        prefetch(traffic.edge, vehicle.at + 1)
        road.road_front = number
        _schedule(state.events, edge, vehicle.due)
    else:
        state.vehicles[unsigned(road.road_back)].behind = number
    road.road_back = number


@inlined
def _give_up_room(state: Drive, number: int, time: float) -> None:
    """Free the room that a vehicle takes, and let whoever waits for it try again."""
    vehicle = state.vehicles[unsigned(number)]
    if vehicle.holds != _NONE:
        road = state.edges[unsigned(vehicle.holds)]
        road.taken -= vehicle.pce
        if road.blocked_since < np.inf:
            _schedule(state.events, state.edges.size + vehicle.holds, time)


@subkernel
def _passes(route: Ints, edge: int) -> bool:
    for other in route:  # noqa: SIM110 (Numba has no generators without allocation)
        if other == edge:
            return True
    return False


@subkernel
def _when_open(served: Floats, time: float) -> float:
    """Return this time, or the end of the closure that it falls in.

    `served` is what a timed link could have let in by each cell. Its last rate goes on for good.
    """
    cell = min(int(time), served.size - 2)
    if served[cell + 1] > served[cell]:
        return time
    return float(np.searchsorted(served, served[cell], side="right") - 1)


@subkernel
def _when_served(served: Floats, time: float, pce: float) -> float:
    """Return when a timed link could have let in `pce` more than by this time."""
    cell = min(int(time), served.size - 2)
    target = served[cell] + (time - cell) * (served[cell + 1] - served[cell]) + pce
    cell = min(np.searchsorted(served, target, side="right") - 1, served.size - 2)
    return cell + (target - served[cell]) / (served[cell + 1] - served[cell])


@subkernel
def _keep_slice(state: Drive, step: int, began: float) -> None:
    """Write the state of every edge at the end of a slice, which `began` then."""
    for edge in range(state.edges.size):
        road = state.edges[edge]
        state.standing[step, edge] = road.standing if road.standing > _DUST else 0.0
        state.was_full[step, edge] = road.blocked_since < np.inf or road.last_full > began
