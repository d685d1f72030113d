"""The local cost that draws vehicles to destinations beyond the horizon (Assumption 8)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastroute.model.columns import ids, positions
from fastroute.model.conditions import free_links, least_time, terminal_weight
from fastroute.model.costs import LocalCost
from fastroute.model.errors import InputError, examples
from fastroute.model.game import Game
from fastroute.model.graph import edge_values, empty_tree, grow_tree
from fastroute.model.memory import require_memory
from fastroute.model.network import Network
from fastroute.simulation.record import Settings

KnownPaths = Mapping[Any, Mapping[Any, Any]]  # destination -> node -> next node, by id


class Incentive(NamedTuple):
    cost: LocalCost  # with one row a destination
    weight: float
    longest: int  # the most links on a known path


def incentive(game: Game, settings: Settings) -> Incentive:
    """The terminal and stage costs along the known paths.

    A free link counts as taking the least time of any other, or vehicles could circle on it.
    """
    network, graph, nodes = game.network, game.lowered.graph, game.network.nodes.size
    goals, row = np.unique(game.destination, return_inverse=True)
    stage_rows = goals.size if settings.stage_weight else 0
    size = 16.0 * (goals.size * nodes + stage_rows * network.links.size)
    require_memory(size, f"the terminal cost of {goals.size:,} destinations", "use fewer zones")
    surcharge = free_links(game) * least_time(game)
    time = edge_values(graph, game.lowered.roads.free_cost + surcharge)
    known = np.array(settings.known_paths, np.int64).reshape(-1, 3)
    known_of = np.searchsorted(known[:, 0], [goals, goals + 1]).T
    remaining, stage = np.empty((goals.size, nodes)), np.empty((stage_rows, network.links.size))
    tree, longest, heads = empty_tree(graph), 0, network.head[graph.link]
    for index, goal in enumerate(goals):
        _, fixed, onward = known[slice(*known_of[index])].T
        must = np.full(nodes, -1)
        must[fixed] = onward
        barred = (must[graph.tail] >= 0) & (must[graph.tail] != heads)
        grow_tree(graph, np.where(barred, np.inf, time), int(graph.entry[goal]), tree)
        tree.cost[goal], tree.next_edge[goal] = 0.0, -1
        if (lost := fixed[np.isinf(tree.cost[fixed])]).size:
            raise InputError(
                f"the known path to {network.nodes[goal]} does not get there from node "
                f"{examples(network.nodes[lost].tolist())}: it needs a missing link, enters a zone "
                "or runs in a circle"
            )
        remaining[index], longest = tree.cost[:nodes], max(longest, tree.steps.max())
        if stage_rows:
            stage[index] = np.where(tree.next_edge < 0, 0.0, time[tree.next_edge])[network.tail]
    weight = settings.terminal_weight
    if weight is None:
        weight = terminal_weight(game, settings.stage_weight)
    # Nobody waits, so charging every link out of a node charges being there.
    linear = (surcharge + settings.stage_weight * stage)[:, None] if stage_rows else surcharge
    np.multiply(remaining, weight, out=remaining, where=np.isfinite(remaining))
    return Incentive(LocalCost(linear, terminal=remaining, row=row), weight, int(longest))


def known_turns(network: Network, paths: KnownPaths | None) -> tuple[tuple[int, ...], ...]:
    """A user's known paths as sorted rows of (destination, node, next node) positions."""
    if paths is None:
        return ()
    if not (isinstance(paths, Mapping) and all(isinstance(p, Mapping) for p in paths.values())):
        raise InputError("known_paths must map each destination to {node: next node}")
    names = ids([name for goal, path in paths.items() for n in path for name in (goal, n, path[n])])
    found = positions(network.nodes, names)
    if (found < 0).any():
        unknown = examples(list(dict.fromkeys(names[found < 0].tolist())))
        raise InputError(f"known_paths: the network has no node {unknown}")
    return tuple(sorted(tuple(row) for row in found.reshape(-1, 3).tolist() if row[0] != row[1]))
