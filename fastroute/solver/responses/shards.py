"""How the populations are divided.

A lane is the populations with one destination (and one terminal cost). A bundle is up to LANES
lanes with nearby destinations, which share a table of costs-to-go. A shard is the bundles that one
thread handles at a time. None of this depends on the number of threads or processes.
"""

from typing import NamedTuple

import numpy as np

from fastroute.model.costs import LocalCost
from fastroute.model.game import Game
from fastroute.model.graph import edge_values, empty_tree, grow_tree
from fastroute.model.populations import Supplies
from fastroute.native.arrays import Array, Floats, Ints, offsets, owners
from fastroute.native.intrinsics import LANES
from fastroute.native.records import record
from fastroute.solver.peers import Peers
from fastroute.solver.traffic import cost_rows

# Every flow of a population is a multiple of its quantum, so sums are exact and so is conservation.
POPULATION = record(
    number=np.int64,
    row=np.int64,
    lane=np.int32,
    goal=np.int32,
    vehicles=np.float64,
    share=np.float64,
    quantum=np.float64,
)

_SHARD_ARCS = 30_000  # a task any smaller costs more to hand out than to do


class Shard(NamedTuple):
    first: Ints  # per bundle, offsets into the populations, which are sorted by lane
    populations: Array
    supplies: Supplies


def make_shards(game: Game, peers: Peers) -> list[Shard]:
    """This process's shards, the largest first."""
    members, place = _bundle(game)
    populations, supplies = describe(game, members)
    populations["lane"] = place % LANES
    first = offsets(np.bincount(place // LANES))
    bundles = -(-_SHARD_ARCS // (game.horizon * game._graph.link.size))
    shards = []
    for bundle in range(0, first.size - 1, bundles):
        span = first[bundle : bundle + bundles + 1]
        mine = supplies.take(np.arange(span[0], span[-1]))
        shards.append(Shard(span - span[0], populations[span[0] : span[-1]], mine))
    shards.sort(key=lambda shard: -shard.supplies.node.size)
    # Dealt back and forth, so that each process gets as many shards and about as many supplies.
    turns = (peers.rank, 2 * peers.size - 1 - peers.rank)
    return [shard for turn, shard in enumerate(shards) if turn % (2 * peers.size) in turns]


def describe(game: Game, members: Ints) -> tuple[Array, Supplies]:
    """POPULATION records, and supplies rounded to each population's quantum."""
    supplies = game._supplies.take(members)
    owner = owners(supplies.start)
    vehicles = np.bincount(owner, supplies.vehicles, members.size)
    quantum = np.spacing(vehicles) * np.minimum(np.diff(supplies.start), 2)
    rounded = np.rint(supplies.vehicles / quantum[owner]).clip(min=1) * quantum[owner]
    populations = np.zeros(members.size, POPULATION)
    populations["number"], populations["row"] = members, cost_rows(game)[members]
    populations["goal"] = game._graph.entry[game.destination[members]]
    populations["vehicles"] = np.bincount(owner, rounded, members.size)
    populations["share"], populations["quantum"] = game.share[members], quantum
    return populations, supplies._replace(vehicles=rounded)


def terminal_costs(game: Game, rows: Ints) -> Floats:
    """For each row of the local cost, what it costs to be at each vertex at the horizon."""
    graph = game._graph
    costs = np.full((rows.size, graph.first_out.size - 1), np.inf)  # nobody enters a foreign zone
    table = game.local_cost.terminal if isinstance(game.local_cost, LocalCost) else np.zeros((1, 1))
    costs[:, : graph.entry.size] = table[np.minimum(rows, len(table) - 1)]
    return costs


def _bundle(game: Game) -> tuple[Ints, Ints]:
    """The populations that are on their way, in order of `bundle * LANES + lane`; and that."""
    members = np.flatnonzero(np.diff(game._supplies.start))
    key = game.destination[members].astype(np.int64)
    if isinstance(game.local_cost, LocalCost) and len(game.local_cost.terminal) > 1:
        key += game.network.nodes.size * cost_rows(game)[members]
    keys, lane = np.unique(key, return_inverse=True)
    if keys.size > 4 * LANES:
        positions = _embed(game, keys % game.network.nodes.size)
        lane = np.argsort(_bisect(positions, np.arange(keys.size)))[lane]
    order = np.argsort(lane, kind="stable")
    return members[order], lane[order]


def _embed(game: Game, nodes: Ints, landmarks: int = 6) -> Floats:
    """Coordinates for nodes: their costs to a few of them that lie far apart."""
    graph = game._graph
    weight, tree = edge_values(graph, game._free_cost), empty_tree(graph)
    positions, landmark = np.empty((landmarks, nodes.size)), 0
    for axis in range(landmarks):
        grow_tree(graph, weight, int(graph.entry[nodes[landmark]]), tree)
        positions[axis] = np.nan_to_num(tree.cost[nodes], posinf=0.0)
        positions[axis, landmark] = 0.0
        landmark = int(positions[: axis + 1].min(axis=0).argmax())
    return positions


def _bisect(positions: Floats, lanes: Ints) -> Ints:
    """`lanes` in an order in which each run of LANES lies close together."""
    if lanes.size <= LANES:
        return lanes
    here = positions[:, lanes]
    lanes = lanes[np.argsort(here[here.var(axis=1).argmax()], kind="stable")]
    half = -(-lanes.size // (2 * LANES)) * LANES
    return np.concatenate([_bisect(positions, lanes[:half]), _bisect(positions, lanes[half:])])
