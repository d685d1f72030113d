"""Whether flows are conserved and keep the rules. Nothing is repaired."""

from typing import NamedTuple

import numpy as np

from fastroute.flows.flows import Flows
from fastroute.graph.expansion import Graph
from fastroute.model.local_cost import LocalCost
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined, kernel
from fastroute.problem.lowered import Lowered
from fastroute.problem.populations import Supplies, Timetable

CONSERVED = 1e-9  # of a commodity's vehicles
_ROUNDING = 1e-13  # of them, what sums may leave behind at a vertex


class _Demands(NamedTuple):
    supplies: Supplies
    goal: Ints
    vehicle_class: Ints
    barred: Array  # (classes, 1 or steps, width)


class Conservation:
    """Checks the flows of commodities against their Omega_i."""

    def __init__(self, game: Lowered) -> None:
        self.game, commodities = game, game.commodities
        barred = np.zeros((len(game.classes), len(game.roads.at), game.width), np.bool_)
        barred[:, :, : game.links] = [game.by_arc(terms.barred) for terms in game.classes]
        goal = game.graph.entry[commodities.destination]
        self._demands = _Demands(commodities.supplies, goal, commodities.vehicle_class, barred)
        self._rows = game.cost_rows()
        self.error = np.zeros(
            goal.size
        )  # the share that appears, vanishes, is late or breaks a rule
        self.terminal = np.zeros(goal.size)  # what those who have not arrived pay at the horizon

    def check(self, flows: Flows, chosen: Ints) -> None:
        """Fill in `error` and `terminal` for the chosen commodities. Threads may share the work."""
        game, commodities, chosen = self.game, self.game.commodities, np.ascontiguousarray(chosen)
        common = (game.graph, self._demands, flows, chosen, np.zeros(game.graph.vertices))
        if game.time.by_routes:
            due = (commodities.arrival, commodities.destination, game.lags)
            _balance_routes(*common, due, self.error)
            return
        lists = (flows.start, flows.start, commodities.supplies.start)
        size = sum(start[chosen + 1] - start[chosen] for start in lists).max(initial=0)  # type: ignore[union-attr]
        first = np.full(game.horizon + 1, -1)
        events = (first, np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size))
        cost = game.local_cost
        terminal = cost.terminal if isinstance(cost, LocalCost) else np.zeros((1, 1))
        rules = (game.waits, game.epsilon, terminal, self._rows)
        _balance_walks(*common, rules, events, (self.error, self.terminal))


@kernel
def _balance_routes(
    graph: Graph,
    demands: _Demands,
    flows: Flows,
    chosen: Ints,
    stock: Floats,
    due: tuple[Ints, Ints, Timetable],
    errors: Floats,
) -> None:
    supplies, (arrival, destination, timetable) = demands.supplies, due
    for commodity in chosen:
        goal, lag = demands.goal[commodity], timetable.lag[timetable.row[destination[commodity]]]
        error, total, barred = 0.0, 0.0, demands.barred[demands.vehicle_class[commodity]]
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
            on_time = step == max(0, arrival[commodity] - lag[tail])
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
        errors[commodity] = error / total if error else 0.0


@kernel
def _balance_walks(
    graph: Graph,
    demands: _Demands,
    flows: Flows,
    chosen: Ints,
    stock: Floats,
    rules: tuple[bool, float, Floats, Ints],
    events: tuple[Ints, Ints, Ints, Floats],
    out: tuple[Floats, Floats],
) -> None:
    """Replay each commodity's arrivals and departures in order, keeping a stock per vertex."""
    first, after, where, change = events
    supplies, horizon = demands.supplies, first.size - 1
    waits, epsilon, terminal, rows = rules
    errors, paid = out
    for commodity in chosen:
        goal, total = demands.goal[commodity], 0.0
        error, size, barred = 0.0, 0, demands.barred[demands.vehicle_class[commodity]]
        if _is_one_trip(graph, supplies, flows, commodity, goal, horizon, barred):
            continue
        for supply in range(supplies.start[commodity], supplies.start[commodity + 1]):
            step = supplies.step[supply]
            where[size], change[size] = supplies.node[supply], supplies.vehicles[supply]
            after[size], first[step] = first[step], size
            size, total = size + 1, total + supplies.vehicles[supply]
        for entry in range(flows.start[commodity], flows.start[commodity + 1]):
            link, step, vehicles = (
                flows.link[entry],
                np.int64(flows.step[entry]),
                flows.vehicles[entry],
            )
            edge = graph.edge[link]
            head, end = graph.head[edge], step + graph.duration[edge]
            if step >= horizon or end > horizon or barred[min(step, barred.shape[0] - 1), link]:
                error += vehicles
                continue
            error += max(vehicles - 2 * total, 0.0)
            where[size], change[size] = graph.tail[edge], -vehicles
            after[size], first[step] = first[step], size
            where[size + 1] = goal if graph.arrival[head] == goal else head
            change[size + 1], after[size + 1], first[end] = vehicles, first[end], size + 1
            size += 2
        for step in range(horizon + 1):
            event = first[step]
            while event >= 0:
                stock[where[event]] += change[event]
                event = after[event]
            event, first[step] = first[step], -1
            while event >= 0:
                vertex = where[event]
                may_stay = vertex == goal or (vertex < graph.stops and (waits or step == horizon))
                if stock[vertex] < 0 or not may_stay:
                    error += abs(stock[vertex])
                    stock[vertex] = 0.0
                event = after[event]
        error += max((1 - epsilon) * total - stock[goal], 0.0)
        stock[goal], costs = 0.0, terminal[min(rows[commodity], terminal.shape[0] - 1)]
        for vertex in where[:size]:
            cost = costs[min(np.int64(graph.node[vertex]), costs.size - 1)]
            if cost == np.inf:
                error += stock[vertex]
            elif stock[vertex] > _ROUNDING * total:
                paid[commodity] += cost * stock[vertex]
            stock[vertex] = 0.0
        errors[commodity] = error / total if error else 0.0


@inlined
def _is_one_trip(
    graph: Graph,
    supplies: Supplies,
    flows: Flows,
    commodity: int,
    goal: int,
    horizon: int,
    barred: Array,
) -> bool:
    """Whether all drive one legal walk to the goal without a stop, as most commodities do."""
    supply = supplies.start[commodity]
    if supplies.start[commodity + 1] != supply + 1:
        return False
    vertex, step, sound = supplies.node[supply], supplies.step[supply], True
    for entry in range(flows.start[commodity], flows.start[commodity + 1]):
        edge = graph.edge[flows.link[entry]]
        sound &= (graph.tail[edge] == vertex) & (flows.step[entry] == step)
        sound &= flows.vehicles[entry] == supplies.vehicles[supply]
        sound &= not barred[min(step, barred.shape[0] - 1), flows.link[entry]]
        vertex, step = graph.head[edge], step + graph.duration[edge]
    return sound and graph.arrival[vertex] == goal and step <= horizon
