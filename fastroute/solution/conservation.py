"""Whether flows are conserved and keep the rules. Nothing is repaired."""

from typing import NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.model.local_cost import LocalCost
from fastroute.native.arrays import Array, Floats, Index, Ints
from fastroute.native.jit import inlined, kernel
from fastroute.problem.lowered import Lowered
from fastroute.problem.populations import Supplies, Timetable
from fastroute.solution.flows import Flows

CONSERVED = 1e-9  # of a commodity's vehicles
_ROUNDING = 1e-13  # of them, what sums may leave behind at a vertex


class _Rules(NamedTuple):
    graph: Graph
    timetable: Timetable
    supplies: Supplies
    goal: Ints  # per commodity, as are the next four
    destination: Ints
    arrival: Ints
    vehicle_class: Ints
    cost_row: Ints
    barred: Array  # (classes, 1 or steps, width)
    terminal: Floats  # (1 or rows, 1 or nodes)
    waits: bool
    epsilon: float


class _Events(NamedTuple):
    """The changes to the stocks of vertices, in a linked list for each step."""

    first: Ints  # per step; -1 between commodities
    after: Ints  # per event, as are the rest
    vertex: Ints
    change: Floats


class Conservation:
    """A check that each commodity's flows are conserved and keep the rules (its set Omega_i).

    `error` is the share of each that appears, vanishes, is late or breaks a rule. `terminal` is
    what those who have not arrived pay at the horizon.
    """

    def __init__(self, lowered: Lowered) -> None:
        self.lowered, commodities, cost = lowered, lowered.commodities, lowered.local_cost
        self._rules = _Rules(
            lowered.graph,
            lowered.lags,
            commodities.supplies,
            lowered.graph.entry[commodities.destination],
            commodities.destination,
            commodities.arrival,
            commodities.vehicle_class,
            lowered.cost_rows(),
            lowered.barred,
            cost.terminal if isinstance(cost, LocalCost) else np.zeros((1, 1)),
            lowered.waits,
            lowered.epsilon,
        )
        self.error, self.terminal = self._outputs = np.zeros((2, commodities.vehicles.size))

    def check(self, flows: Flows, chosen: Ints) -> None:
        """Fill in `error` and `terminal` for the chosen commodities. Threads may share the work."""
        lowered, rules = self.lowered, self._rules
        chosen, stock = np.ascontiguousarray(chosen), np.zeros(lowered.graph.vertices)
        if lowered.time.by_routes:
            _balance_routes(rules, flows, chosen, stock, self.error)
            return
        entries, supplies = (s[chosen + 1] - s[chosen] for s in (flows.start, rules.supplies.start))
        size = (2 * entries + supplies).max(initial=0)
        after, vertex = np.empty((2, size), np.int64)
        events = _Events(np.full(lowered.horizon + 1, -1), after, vertex, np.empty(size))
        _balance_walks(rules, flows, chosen, stock, events, self._outputs)


@kernel
def _balance_routes(rules: _Rules, flows: Flows, chosen: Ints, stock: Floats, out: Floats) -> None:
    """Overwrite `out` with each chosen commodity's error, as a share of its vehicles.

    The error is the sum of `|supply + flow in - flow out|` over the vertices but the goal, plus any
    flow that is barred, in the wrong slice or circling. `stock` is zero before and after.
    """
    graph, timetable, supplies = rules.graph, rules.timetable, rules.supplies
    for commodity in chosen:
        goal, barred = rules.goal[commodity], rules.barred[rules.vehicle_class[commodity]]
        lag = timetable.lag[timetable.row[rules.destination[commodity]]]
        error, total = 0.0, 0.0
        sources = range(supplies.start[commodity], supplies.start[commodity + 1])
        entries = range(flows.start[commodity], flows.start[commodity + 1])
        for supply in sources:
            stock[supplies.node[supply]] += supplies.vehicles[supply]
            total += supplies.vehicles[supply]
        for entry in entries:
            link, step, vehicles = flows.link[entry], flows.step[entry], flows.vehicles[entry]
            tail, head = graph.tail[graph.edge[link]], graph.head[graph.edge[link]]
            stock[tail] -= vehicles
            stock[goal if graph.arrival[head] == goal else head] += vehicles
            on_time = step == max(0, rules.arrival[commodity] - lag[tail])
            error += max(vehicles - 2 * total, 0.0)  # it circles, and would drown the sums
            if not on_time or barred[min(step, barred.shape[0] - 1), link]:
                error += vehicles
        stock[goal] = 0.0
        for supply in sources:
            error, stock[supplies.node[supply]] = error + abs(stock[supplies.node[supply]]), 0.0
        for entry in entries:
            edge = graph.edge[flows.link[entry]]
            for vertex in (graph.tail[edge], graph.head[edge]):
                error, stock[vertex] = error + abs(stock[vertex]), 0.0
        out[commodity] = error / total if error else 0.0


@kernel
def _balance_walks(
    rules: _Rules, flows: Flows, chosen: Ints, stock: Floats, events: _Events, out: Floats
) -> None:
    """Replay each chosen commodity's arrivals and departures, with a stock at each vertex.

    `out[0]` gets the share of its vehicles that appear, vanish, are late or break a rule, and
    `out[1]` its terminal cost. Both must start as zeros. `stock` is zero before and after, and
    `events` is overwritten.
    """
    graph, supplies, waits = rules.graph, rules.supplies, rules.waits
    errors, paid, horizon = out[0], out[1], events.first.size - 1
    for commodity in chosen:
        goal, barred = rules.goal[commodity], rules.barred[rules.vehicle_class[commodity]]
        if _is_one_trip(rules, flows, commodity, horizon, barred):
            continue
        error, total, size = 0.0, 0.0, 0
        for supply in range(supplies.start[commodity], supplies.start[commodity + 1]):
            step, vehicles = supplies.step[supply], supplies.vehicles[supply]
            size = _add_event(events, size, step, supplies.node[supply], vehicles)
            total += vehicles
        for entry in range(flows.start[commodity], flows.start[commodity + 1]):
            link, step = flows.link[entry], np.int64(flows.step[entry])
            edge, vehicles = graph.edge[link], flows.vehicles[entry]
            head, end = graph.head[edge], step + graph.duration[edge]
            if step >= horizon or end > horizon or barred[min(step, barred.shape[0] - 1), link]:
                error += vehicles
                continue
            error += max(vehicles - 2 * total, 0.0)
            reached = goal if graph.arrival[head] == goal else head
            size = _add_event(events, size, step, graph.tail[edge], -vehicles)
            size = _add_event(events, size, end, reached, vehicles)
        for step in range(horizon + 1):
            event = events.first[step]
            while event >= 0:
                stock[events.vertex[event]] += events.change[event]
                event = events.after[event]
            event, events.first[step] = events.first[step], -1
            while event >= 0:
                vertex = events.vertex[event]
                may_stay = vertex == goal or (vertex < graph.stops and (waits or step == horizon))
                if stock[vertex] < 0 or not may_stay:
                    error += abs(stock[vertex])
                    stock[vertex] = 0.0
                event = events.after[event]
        # Those who vanished do not arrive either, and count once.
        error = max(error, (1 - rules.epsilon) * total - stock[goal])
        stock[goal] = 0.0
        costs = rules.terminal[min(rules.cost_row[commodity], rules.terminal.shape[0] - 1)]
        for vertex in events.vertex[:size]:
            cost = costs[min(np.int64(graph.node[vertex]), costs.size - 1)]
            if cost == np.inf:
                error += stock[vertex]
            elif stock[vertex] > _ROUNDING * total:
                paid[commodity] += cost * stock[vertex]
            stock[vertex] = 0.0
        errors[commodity] = error / total if error else 0.0


@inlined
def _add_event(events: _Events, size: int, step: Index, vertex: Index, change: float) -> int:
    """Append a `change` to the stock of `vertex` to the `events` of `step`. Return the new size."""
    events.vertex[size], events.change[size] = vertex, change
    events.after[size], events.first[step] = events.first[step], size
    return size + 1


@inlined
def _is_one_trip(rules: _Rules, flows: Flows, commodity: int, horizon: int, barred: Array) -> bool:
    """Return whether all of a commodity drive one legal walk to the goal without a stop.

    Most commodities do.
    """
    graph, supplies, supply = rules.graph, rules.supplies, rules.supplies.start[commodity]
    if supplies.start[commodity + 1] != supply + 1:
        return False
    vertex, step, sound = supplies.node[supply], supplies.step[supply], True
    for entry in range(flows.start[commodity], flows.start[commodity + 1]):
        edge = graph.edge[flows.link[entry]]
        sound &= (graph.tail[edge] == vertex) & (flows.step[entry] == step)
        sound &= flows.vehicles[entry] == supplies.vehicles[supply]
        sound &= not barred[min(step, barred.shape[0] - 1), flows.link[entry]]
        vertex, step = graph.head[edge], step + graph.duration[edge]
    return sound and graph.arrival[vertex] == rules.goal[commodity] and step <= horizon
