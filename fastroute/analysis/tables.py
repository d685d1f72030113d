"""A run as tables with the input's own ids. Each comes in blocks, so that it can stream."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from fastroute.analysis.run import Run
from fastroute.analysis.turn_volumes import penalties, turn_volumes
from fastroute.base.errors import InputError, examples
from fastroute.model.network import Network, link_table
from fastroute.model.options import Options
from fastroute.native.arrays import Array, Floats, Ints, offsets
from fastroute.problem.roads import make_roads
from fastroute.problem.room import stated_lanes
from fastroute.solution.assignment import Assignment
from fastroute.solution.streaming import blocks
from fastroute.solution.usage import Usage
from fastroute.store.csv_export import Block

if TYPE_CHECKING:
    from fastroute.sensitivity.gradient import Sensitivity


def flow_rows(run: Run) -> Iterator[Block]:
    for populations in run.solution.population_blocks():
        flows = run.solution.flows_of(populations)
        flows = flows.where(flows.vehicles != 0)
        for some in blocks(flows.start):
            part = flows.take(some)
            step, link = part.step.astype(np.int64), run.network.links[part.link]
            columns = {"step": step, "link": link, "vehicles": part.vehicles}
            yield whose(run, populations[some[part.population]], columns)


def link_rows(run: Run) -> Iterator[Block]:
    solution, price = run.solution, run.price
    extra, external = solution.arc_columns, run.external_cost
    used = np.logical_or.reduce([table != 0 for table in (solution.load, price, *extra.values())]).T
    for links in blocks(np.arange(run.lowered.links + 1) * run.lowered.horizon):
        row, step = np.nonzero(used[links])
        link = links[row]
        by_class = solution.class_load[:, step, link]
        block = link_ids(run.network, link) | {
            "step": step,
            "vehicles": by_class.sum(axis=0),
            "cost": solution.cost[step, link],
            "price": price[step, link],
        }
        block |= {"load": solution.load[step, link]} if run.game.classes else {}
        block |= {name: table[step, link] for name, table in extra.items()}
        block = with_labels(block | class_columns(run, by_class), run.network, link)
        yield (
            block if external is None else with_last(block, {"external_cost": external[step, link]})
        )


def volume_rows(run: Run) -> list[Block]:
    usage = run.solution.usage()
    columns = {
        "vehicles": usage.vehicles,
        "load_over_capacity": usage.saturation,
        "time": usage.time,
        "delay": usage.delay,
    }
    return [with_last(_per_link(run, usage, columns), _measures(run))]


def network_rows(run: Run) -> list[Block]:
    """Return the table of the links as they were solved, after the changes that have no span."""
    lasting = run.game.changes and run.game.changes.take(~run.game.changes.spanned)
    roads, table = make_roads(run.network, Options(), lasting, 1), link_table(run.network)
    limit = np.where(np.isinf(roads.limit), np.nan, roads.limit)
    changed = {"free_time": roads.free_time, "capacity": roads.capacity, "toll": roads.toll}
    table |= changed | {"limit": limit, "lanes": stated_lanes(run.game)}
    return [with_last(table, {"closed": roads.closed} if roads.closed.any() else {})]


def _measures(run: Run) -> Block:
    length, lanes = run.network.length, stated_lanes(run.game)
    return {"capacity": link_capacity(run), "length": length, "lanes": lanes}


def with_last(block: Block, more: Block) -> Block:
    """Return the block with more columns at its end. A label that has such a name keeps it."""
    return block | {name: column for name, column in more.items() if name not in block}


def sensitivity_rows(run: Run, sensitivity: "Sensitivity") -> list[Block]:
    """Return the table of how the total cost less tolls paid varies with each link's parameters."""
    from fastroute.sensitivity.gradient import external_costs

    assert isinstance(run.solution, Assignment)
    links = np.arange(run.lowered.links)
    block = link_ids(run.network, links) | {
        "vehicles": run.solution.usage().vehicles,
        "capacity_value": 0.0 - sensitivity.capacity,
        "marginal_external_cost": external_costs(run.solution),
        **{
            f"gradient_{name}": getattr(sensitivity, name)
            for name in ("toll", "capacity", "free_time")
        },
    }
    return [with_labels(block, run.network, links)]


def link_properties(run: Run) -> Block:
    """Return the table of each link's figures, for a map layer or a graph to carry."""
    usage, roads, links = run.solution.usage(), run.lowered.roads, run.lowered.links
    columns = {
        "free_time": roads.free_time[:links],
        "capacity": link_capacity(run),
        "vehicles": usage.vehicles,
        "cost": usage.mean_of(usage.cost, roads.free_cost[:links]),
        "delay": usage.delay,
        "peak_saturation": usage.saturation,
        "peak_step": usage.peak_step,
        "peak_price": run.peak_price,
        "time": usage.time,
    }
    return with_last(_per_link(run, usage, columns), _measures(run))


def link_capacity(run: Run) -> Floats:
    """Return each link's capacity for the whole period, after the changes that have no span."""
    original, step = run.network.capacity, run.game.options.per_step
    now = run.lowered.roads.capacity[: original.size]
    return np.where(now == original * step, original, now / step)


def turn_rows(run: Run) -> list[Block]:
    network, (into, out, by_class) = run.network, turn_volumes(run)
    block = {
        "from_link": network.links[into],
        "to_link": network.links[out],
        "node": network.nodes[network.head[into]],
        "vehicles": by_class.sum(axis=0),
        "penalty": penalties(run.game, into, out),
    }
    return [block | class_columns(run, by_class)]


def route_rows(run: Run, vehicle_class: str | None = None) -> Iterator[Block]:
    """Return an iterator over the table of routes, for one class or for all."""
    if vehicle_class is None:
        return _route_blocks(run, None)
    if vehicle_class not in (names := list(run.game.classes)):
        known = f"the classes are {examples(names, most=10)}" if names else "the game has none"
        raise InputError(f"there is no class {vehicle_class!r}; {known}")
    return _route_blocks(run, run.game.vehicle_class == names.index(vehicle_class))


def _route_blocks(run: Run, wanted: Array | None) -> Iterator[Block]:
    for routes, costs in run.solution.costed_routes(wanted):
        order = np.lexsort((-routes.vehicles, routes.population))
        for some in blocks(offsets(np.diff(routes.start)[order])):
            part, cost = routes.take(order[some]).below(run.lowered.links), costs[order[some]]
            columns = {
                "origin": run.network.nodes[part.origin],
                "departure_step": part.departure,
                "probability": part.vehicles / run.lowered.populations.vehicles[part.population],
                "vehicles": part.vehicles,
                "cost": cost,
                "links": _lists(part.start, run.network.links[part.link]),
                "steps": _lists(part.start, part.step),
            }
            yield whose(run, part.population, columns)


def link_ids(network: Network, link: Ints) -> Block:
    tail, head = network.nodes[network.tail[link]], network.nodes[network.head[link]]
    return {"link": network.links[link], "from": tail, "to": head}


def with_labels(block: Block, network: Network, link: Ints) -> Block:
    """Return the block with the network's labels of these links as its last columns.

    A label whose name is taken gets `label_` in front.
    """
    block = dict(block)
    for name, column in network.labels.items():
        while name in block:
            name = f"label_{name}"
        block[name] = column[link]
    return block


def _per_link(run: Run, usage: Usage, columns: Block) -> Block:
    links = np.arange(run.lowered.links)
    by_class = np.array([usage.per_link(on_arcs) for on_arcs in usage.by_class])
    columns = columns | run.solution.link_columns
    block = link_ids(run.network, links) | columns | class_columns(run, by_class)
    return with_queue_lengths(with_labels(block, run.network, links), run, links)


def with_queue_lengths(block: Block, run: Run, link: Ints) -> Block:
    """Return the block with a last column of these links' queues in km, if the model has queues."""
    lengths = run.solution.queue_lengths
    return block if lengths is None else with_last(block, {"peak_queue_km": lengths[link]})


def class_columns(run: Run, vehicles: Floats) -> Block:
    return {
        f"vehicles_{name}": column for name, column in zip(run.game.classes, vehicles, strict=False)
    }


def whose(run: Run, population: Ints, columns: Block, names: Array | None = None) -> Block:
    """Return the columns after each row's population and its nodes, by id or these `names`."""
    game, names = run.game, run.network.nodes if names is None else names
    origin, destination = names[[game.origin[population], game.destination[population]]]
    block = {"population": population + 1, "origin": origin, "destination": destination} | columns
    if game.classes:
        block["class"] = np.array(list(game.classes), object)[game.vehicle_class[population]]
    return block


def _lists(start: Ints, items: Array) -> Array:
    values = items.tolist()
    lists = (values[first:last] for first, last in pairwise(start.tolist()))
    return np.fromiter(lists, object, start.size - 1)
