"""The local cost that draws vehicles to destinations beyond the horizon (Assumption 8)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.columns import ids, positions
from fastroute.base.errors import InputError, examples
from fastroute.base.memory import require_memory
from fastroute.graph.dijkstra import PathTree, empty_tree, grow_tree
from fastroute.graph.expansion import Graph, edge_values
from fastroute.model.local_cost import LocalCost
from fastroute.model.network import Network
from fastroute.native.arrays import Floats, Ints
from fastroute.problem.game import Game
from fastroute.problem.lowered import Lowered
from fastroute.simulation.state import Settings
from fastroute.solver.latency.paper.conditions import free_links, least_time, terminal_weight

KnownPaths = Mapping[Any, Mapping[Any, Any]]  # destination -> node -> next node, by id


class Incentive(NamedTuple):
    cost: LocalCost  # with one row a class and destination
    weight: float
    longest: int  # the most links on a known path


def incentive(game: Game, lasting: Lowered, settings: Settings, *, strict: bool) -> Incentive:
    """Return the terminal and stage costs that draw vehicles along the known paths to their goals.

    They are measured on the roads of the plan's last step. A free link counts as taking the least
    time of any other, or vehicles could circle on it. A link that is open on the `lasting` roads
    and closed until then counts as longer than any way round. A known path that is cut is refused
    if `strict`, and else gives way to the shortest.
    """
    lowered, nodes, links = game.lowered, game.network.nodes.size, game.network.links.size
    graph, turning = lowered.graph, lowered.width > links
    keys, row = np.unique(game.vehicle_class * nodes + game.destination, return_inverse=True)
    steps = game.horizon if turning else int(settings.stage_weight > 0)
    size = 16.0 * keys.size * (nodes + steps * links)
    require_memory(size, f"the terminal cost of {keys.size:,} destinations", "use fewer zones")
    weight = settings.terminal_weight
    if weight is None:
        weight = terminal_weight(game, settings.stage_weight)
    surcharge = free_links(game) * least_time(game)
    times = [_times(lowered, lasting, number, surcharge) for number in range(len(lowered.classes))]
    known = np.array(settings.known_paths, np.int64).reshape(-1, 3)
    remaining, linear = np.empty((keys.size, nodes)), np.zeros((keys.size, steps, links))
    tree, longest, head = empty_tree(graph), 0, graph.head[graph.edge[:links]]
    for index, (number, goal) in enumerate(zip(*np.divmod(keys, nodes), strict=True)):
        time, fixed = times[number], known[slice(*np.searchsorted(known[:, 0], [goal, goal + 1]))]
        if (lost := _grow_known(graph, time, goal, fixed, tree)).size:
            if strict:
                names = game.network.nodes
                raise InputError(
                    f"the known path to {names[goal]} does not get there from node "
                    f"{examples(names[lost].tolist())}: it needs a missing link, enters a zone or "
                    "runs in a circle"
                )
            _grow_known(graph, time, goal, fixed[:0], tree)
        remaining[index], longest = tree.cost[:nodes], max(longest, tree.steps.max())
        if settings.stage_weight:
            # Nobody waits, so charging every link out of a node charges being there.
            onward = tree.next_edge[:nodes]
            turns = (onward >= 0) & (graph.duration[onward] == 0)
            onward = np.where(turns, tree.next_edge[graph.head[onward]], onward)
            stage = np.where(onward < 0, 0.0, time[onward])[game.network.tail]
            linear[index] = settings.stage_weight * stage
        if turning:
            # The terminal cost is by node, so the last link pays for the turns that it rules out.
            by_node, beyond = remaining[index, game.network.head], time[time < np.inf].sum()
            extra = np.minimum(tree.cost[head], by_node + beyond) - np.nan_to_num(by_node)
            linear[index, -1] += weight * np.where(by_node < np.inf, extra, 0.0).clip(min=0)
    np.multiply(remaining, weight, out=remaining, where=np.isfinite(remaining))
    cost = LocalCost(linear + surcharge if steps else surcharge, terminal=remaining, row=row)
    return Incentive(cost, weight, int(longest))


def _times(lowered: Lowered, lasting: Lowered, vehicle_class: int, surcharge: Floats) -> Floats:
    """Return each edge's free-flow cost to a class in the plan's last step, plus `surcharge`.

    An edge that is closed then costs what it does on the `lasting` roads, plus the sum of all open
    edges, so that any way round is shorter.
    """
    then, later = (part.edge_costs(vehicle_class)[-1] for part in (lowered, lasting))
    then = np.where(then < np.inf, then, later + then[then < np.inf].sum())
    return then + edge_values(lowered.graph, surcharge)


def _grow_known(graph: Graph, time: Floats, goal: int, known: Ints, tree: PathTree) -> Ints:
    """Overwrite `tree` with the shortest paths to `goal` that obey the `known` next nodes.

    Return the nodes that have a known next node and from which `goal` cannot then be reached.
    """
    _, fixed, onward = known.T
    if fixed.size:
        must = np.full(graph.entry.size, -1)
        must[fixed] = onward
        wanted = must[graph.node[graph.tail]]
        barred = (wanted >= 0) & (wanted != graph.node[graph.head]) & (graph.duration > 0)
        time = np.where(barred, np.inf, time)
    grow_tree(graph, time, int(graph.entry[goal]), tree)
    tree.cost[goal], tree.next_edge[goal] = 0.0, -1
    return fixed[np.isinf(tree.cost[fixed])]


def known_turns(network: Network, paths: KnownPaths | None) -> tuple[tuple[int, ...], ...]:
    """Return a user's known paths as sorted rows of (destination, node, next node) positions."""
    if paths is None:
        return ()
    if not (isinstance(paths, Mapping) and all(isinstance(p, Mapping) for p in paths.values())):
        raise InputError("known_paths must map each destination to {node: next node}")
    names = ids([name for goal, path in paths.items() for n in path for name in (goal, n, path[n])])
    node = positions(network.nodes, names)
    if (node < 0).any():
        unknown = examples(list(dict.fromkeys(names[node < 0].tolist())))
        raise InputError(f"known_paths: the network has no node {unknown}")
    return tuple(sorted(tuple(row) for row in node.reshape(-1, 3).tolist() if row[0] != row[1]))
