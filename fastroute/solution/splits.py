"""From the flows of commodities to those of populations.

A pool does not say which of its vehicles takes which route. They are taken to split alike at each
vertex, wherever they came from.
"""

from typing import NamedTuple

import numpy as np

from fastroute.base.memory import require_memory
from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Floats, Ints, offsets, owners, select, sums
from fastroute.native.intrinsics import lowest_bit
from fastroute.native.jit import inlined, kernel
from fastroute.native.threads import Team
from fastroute.problem.lowered import Lowered
from fastroute.problem.populations import Supplies
from fastroute.solution.flows import Flows, empty_flows, no_flows

_GRAIN = 100_000  # flows that are worth a thread


def population_flows(lowered: Lowered, flows: Flows, populations: Ints | None = None) -> Flows:
    """Return the flows of these populations, or of all, on links and without turns."""
    if lowered.commodities.place is None:
        flows = flows if populations is None else flows.take(populations)
        return flows if lowered.width == lowered.links else flows.where(flows.link < lowered.links)
    supplies = lowered.populations.supplies
    chosen = np.arange(supplies.start.size - 1) if populations is None else populations
    start, items = select(supplies.start, chosen)
    parts = supply_flows(lowered, flows, items)
    if lowered.width > lowered.links:
        parts = parts.where(parts.link < lowered.links)
    merged = parts._replace(start=parts.start[start])
    if start[-1] == chosen.size and lowered.horizon == 1:
        return merged
    place, longest = np.zeros(lowered.horizon + 1, np.int64), np.diff(merged.start).max()
    step, link = np.empty(longest, np.uint16), np.empty(longest, np.uint32)
    size = _add_up(merged, np.zeros((lowered.horizon, lowered.links)), place, step, link)
    return Flows._make([merged.start, *(column[:size].copy() for column in merged[1:])])


def supply_flows(lowered: Lowered, flows: Flows, supplies: Ints) -> Flows:
    """Return the flows on links and turns of these supplies of the populations, a list each.

    The time model must be one in which vehicles choose routes.
    """
    commodities, given = lowered.commodities, lowered.populations.supplies
    place = supplies if commodities.place is None else commodities.place[supplies]
    commodity = np.searchsorted(commodities.supplies.start, place, side="right") - 1
    order = np.argsort(commodity, kind="stable")
    chosen = _ChosenSupplies(order, commodity, given.node[supplies], given.vehicles[supplies])
    longest = int(np.diff(flows.start).max())
    waiting = np.zeros(longest // 64 + 1, np.int64)
    stocks = _Stocks(np.full(lowered.graph.vertices, -1), np.zeros(longest + 1), waiting)
    counts = np.zeros(supplies.size, np.int64)
    _follow(lowered.graph, flows, chosen, stocks, counts, no_flows(0))
    what = f"splitting the flows into {counts.sum():,} entries"
    require_memory(30.0 * counts.sum(), what, "use the loads, the volumes or the skims instead")
    out = empty_flows(offsets(counts))
    _follow(lowered.graph, flows, chosen, stocks, counts, out)
    return out


def class_flows(lowered: Lowered, flows: Flows, vehicle_class: int) -> Flows:
    """Return one class's part of the pools' flows.

    It has the same entries as `flows`, with 0 vehicles where the class has no part in a pool.
    """
    commodities, given = lowered.commodities, lowered.populations.supplies
    if commodities.place is None:
        return flows._replace(vehicles=np.zeros(flows.link.size))
    in_class = lowered.populations.vehicle_class[owners(given.start)] == vehicle_class
    in_class &= commodities.population[owners(commodities.supplies.start)][commodities.place] < 0
    vehicles = sums(
        commodities.place[in_class], given.vehicles[in_class], commodities.supplies.node.size
    )
    part, stock = np.zeros(flows.link.size), np.zeros((lowered.graph.vertices, 2))
    _send(lowered.graph, flows, commodities.supplies._replace(vehicles=vehicles), stock, part)
    return flows._replace(vehicles=part)


def population_totals(lowered: Lowered, flows: Flows, values: Floats, threads: int = 1) -> Floats:
    """Return each population's sum over the arcs of its vehicles times `values`.

    `values` has shape (1 or classes, steps, width).
    """
    commodities, supplies = lowered.commodities, lowered.populations.supplies
    if commodities.place is not None:
        (means,) = supply_means(lowered, flows, values, threads=threads)
        return sums(owners(supplies.start), supplies.vehicles * means)
    owner = flows.population
    table = commodities.vehicle_class[owner] if len(values) > 1 else 0
    paid = flows.vehicles * values[table, flows.step, flows.link]
    return sums(owner, paid, commodities.vehicles.size)


def supply_means(lowered: Lowered, flows: Flows, *figures: Floats, threads: int = 1) -> Floats:
    """Return each figure's mean sum along the routes of each supply of the populations.

    A figure has shape (1 or classes, steps, width), and the result (figures, supplies). The time
    model must be one in which vehicles choose routes.
    """
    commodities, supplies = lowered.commodities, lowered.commodities.supplies
    values = np.ascontiguousarray(np.stack(np.broadcast_arrays(*figures), axis=-1), float)
    table = commodities.vehicle_class if len(values) > 1 else 0 * commodities.vehicle_class
    means = np.empty((supplies.node.size, len(figures)))

    def fill(part: slice) -> None:
        lists = slice(part.start, part.stop + 1)
        own_flows = flows._replace(start=flows.start[lists])
        own_supplies = supplies._replace(start=supplies.start[lists])
        labels = np.zeros((lowered.graph.vertices, 1 + len(figures)))
        _means(lowered.graph, own_flows, own_supplies, table[part], values, labels, means)

    with Team(threads) as team:
        team.split(fill, table.size, 1 + table.size * _GRAIN // (1 + flows.link.size))
    return (means if commodities.place is None else means.take(commodities.place, axis=0)).T


def in_driving_order(graph: Graph, flows: Flows) -> bool:
    """Return whether a commodity's flows out of each vertex stand together, after those in.

    The functions here rely on that order of flows along routes.
    """
    return _in_order(graph, flows, np.full(graph.vertices, -1))


class _ChosenSupplies(NamedTuple):
    """The supplies of populations that are to be followed through their commodities' flows."""

    order: Ints  # the supplies, commodity by commodity
    commodity: Ints
    origin: Ints
    vehicles: Floats


class _Stocks(NamedTuple):
    """The vehicles of one supply that have reached each vertex, and are yet to be sent on."""

    first: Ints  # per vertex, its first entry within the commodity; -1 between commodities
    stock: Floats  # per entry that is a vertex's first
    waiting: Ints  # a bit for each of those that has a stock


@kernel
def _follow(
    graph: Graph, flows: Flows, chosen: _ChosenSupplies, stocks: _Stocks, counts: Ints, out: Flows
) -> None:
    """Send each chosen supply through its commodity's flows, split as they are at each vertex.

    It overwrites `counts` with each supply's number of entries, and `out` with the entries unless
    it has no lists. `stocks` is left as it was found.
    """
    order, commodity, origin, vehicles = chosen
    first, stock, waiting = stocks
    begin = end = 0
    for rank, supply in enumerate(order):
        if rank == 0 or commodity[supply] != commodity[order[rank - 1]]:
            _index(graph, flows.link[begin:end], first, False)
            begin, end = flows.start[commodity[supply]], flows.start[commodity[supply] + 1]
            _index(graph, flows.link[begin:end], first, True)
        size, word = 0, max(first[origin[supply]], 0) >> 6
        left = _deliver(stocks, first[origin[supply]], vehicles[supply])
        while left:
            while not waiting[word]:
                word += 1
            state = 64 * word + lowest_bit(waiting[word])
            waiting[word] &= waiting[word] - 1
            here, stock[state], left = stock[state], 0.0, left - 1
            last, total = begin + state, 0.0
            while last < end and first[graph.tail[graph.edge[flows.link[last]]]] == state:
                last, total = last + 1, total + flows.vehicles[last]
            for entry in range(begin + state, last):
                part = here * (flows.vehicles[entry] / total)
                if not part > 0:
                    continue
                if out.start.size > 1:
                    to = out.start[supply] + size
                    out.step[to], out.link[to] = flows.step[entry], flows.link[entry]
                    out.vehicles[to] = part
                onward, size = first[graph.head[graph.edge[flows.link[entry]]]], size + 1
                left += _deliver(stocks, onward if onward > state else -1, part)
        counts[supply] = size
    _index(graph, flows.link[begin:end], first, False)


@inlined
def _index(graph: Graph, links: Ints, first: Ints, present: bool) -> None:
    """Overwrite `first` at each tail of `links` with its first position, or -1 if not `present`."""
    for position in range(links.size - 1, -1, -1):
        first[graph.tail[graph.edge[links[position]]]] = position if present else -1


@inlined
def _deliver(stocks: _Stocks, state: int, vehicles: float) -> int:
    """Add `vehicles` to `stocks` at `state`, unless that is -1. Return 1 if it had none, else 0."""
    if state < 0:
        return 0
    new = stocks.stock[state] == 0
    stocks.stock[state] += vehicles
    stocks.waiting[state >> 6] |= 1 << (state & 63)
    return int(new)


@kernel
def _add_up(flows: Flows, total: Floats, place: Ints, step: Ints, link: Ints) -> int:
    """Merge the entries of each list in `flows` that share an arc, and sort by step, in place.

    `total` has shape (steps, links), and is zero before and after. `place`, `step` and `link` are
    overwritten by the counting sort. Returns the new number of entries.
    """
    size = begin = 0
    for owner in range(flows.start.size - 1):
        distinct, place[:] = 0, 0
        for entry in range(begin, flows.start[owner + 1]):
            if total[flows.step[entry], flows.link[entry]] == 0:
                step[distinct], link[distinct] = flows.step[entry], flows.link[entry]
                place[flows.step[entry] + 1] += 1
                distinct += 1
            total[flows.step[entry], flows.link[entry]] += flows.vehicles[entry]
        for later in range(1, place.size):
            place[later] += place[later - 1]
        for item in range(distinct):
            to, place[step[item]] = size + place[step[item]], place[step[item]] + 1
            flows.step[to], flows.link[to] = step[item], link[item]
            flows.vehicles[to], total[step[item], link[item]] = total[step[item], link[item]], 0.0
        size, begin = size + distinct, flows.start[owner + 1]
        flows.start[owner + 1] = size
    return size


@kernel
def _send(graph: Graph, flows: Flows, supplies: Supplies, stock: Floats, out: Floats) -> None:
    """Overwrite `out` with the part of each flow that comes from `supplies`.

    `stock` is overwritten with two numbers a vertex: the vehicles of `supplies` that reach it, and
    all the flow that leaves it.
    """
    for commodity in range(flows.start.size - 1):
        entries = range(flows.start[commodity], flows.start[commodity + 1])
        sources = range(supplies.start[commodity], supplies.start[commodity + 1])
        for entry in entries:
            stock[graph.tail[graph.edge[flows.link[entry]]]] = 0.0
        for entry in entries:
            stock[graph.tail[graph.edge[flows.link[entry]]], 1] += flows.vehicles[entry]
        for supply in sources:
            stock[supplies.node[supply], 0] += supplies.vehicles[supply]
        for entry in entries:
            if flows.vehicles[entry] > 0:
                edge = graph.edge[flows.link[entry]]
                here = stock[graph.tail[edge]]
                out[entry] = here[0] * (flows.vehicles[entry] / here[1])
                stock[graph.head[edge], 0] += out[entry]


@kernel
def _means(
    graph: Graph,
    flows: Flows,
    supplies: Supplies,
    table: Ints,
    values: Floats,
    labels: Floats,
    out: Floats,
) -> None:
    """Overwrite `out` with the expected sums of `values` on the way of a vehicle of each supply.

    A commodity reads `values[table[commodity]]`, whose last axis is the figures. In a pass back
    from the goal, `labels` holds each vertex's flow out, and then that flow times each expected
    sum. It is zero before and after.
    """
    figures = range(out.shape[1])
    for commodity in range(table.size):
        entries = range(flows.start[commodity + 1] - 1, flows.start[commodity] - 1, -1)
        for entry in entries:
            edge, vehicles = graph.edge[flows.link[entry]], flows.vehicles[entry]
            arc = values[table[commodity], flows.step[entry], flows.link[entry]]
            tail, head = labels[graph.tail[edge]], labels[graph.head[edge]]
            for figure in figures:
                tail[1 + figure] += vehicles * (arc[figure] + _mean(head, figure))
            tail[0] += vehicles
        for supply in range(supplies.start[commodity], supplies.start[commodity + 1]):
            for figure in figures:
                out[supply, figure] = _mean(labels[supplies.node[supply]], figure)
        for entry in entries:
            labels[graph.tail[graph.edge[flows.link[entry]]]] = 0.0


@inlined
def _mean(label: Floats, figure: int) -> float:
    """Return a figure's expected sum from a vertex to the goal, or 0 if no flow leaves it."""
    return label[1 + figure] / label[0] if label[0] > 0 else 0.0


@kernel
def _in_order(graph: Graph, flows: Flows, left_by: Ints) -> bool:
    """Return whether a commodity's flows out of each vertex stand together, after those into it.

    `left_by` starts as -1, and is overwritten with the last commodity that left each vertex.
    """
    for commodity in range(flows.start.size - 1):
        last = np.int64(-1)
        for link in flows.link[flows.start[commodity] : flows.start[commodity + 1]]:
            tail, head = np.int64(graph.tail[graph.edge[link]]), graph.head[graph.edge[link]]
            if tail != last and left_by[tail] == commodity:
                return False
            left_by[tail], last = commodity, tail
            if left_by[head] == commodity:
                return False
    return True
