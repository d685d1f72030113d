"""Carrying an earlier result over to a game with other demand, capacities, limits or links."""

import numpy as np

from fastroute.model.columns import positions
from fastroute.model.errors import InputError
from fastroute.model.flows import Flows
from fastroute.model.game import Game
from fastroute.native.arrays import Ints, offsets
from fastroute.result import NO_PRICES, Prices, Result, Status


def carry_over(earlier: Result, game: Game) -> tuple[Flows, Prices]:
    """A guide and first prices in `game`'s numbering. Links and populations are matched by id."""
    old, new = earlier.game.network, game.network
    link, node = positions(new.links, old.links), positions(new.nodes, old.nodes)
    kept = link >= 0
    same = (node[old.tail] == new.tail[link]) & (node[old.head] == new.head[link])
    if not kept.any() or not same[kept].all():
        which = f": link {old.links[kept & ~same][0]} joins other nodes" if kept.any() else ""
        raise InputError(f"the warm start is a run on another network{which}")

    flows = earlier.flows
    source = _matches(earlier.game, node, game)
    if not np.array_equal(source, np.arange(earlier.game.populations)):
        # Populations that are new take the empty list after the last.
        flows = flows._replace(start=np.append(flows.start, flows.start[-1]))
        flows = flows.take(np.where(source < 0, earlier.game.populations, source))
    if game.options.wait == "anywhere":  # then amounts matter, not only splits
        growth = game.vehicles / earlier.game.vehicles[source]
        flows = flows._replace(vehicles=flows.vehicles * growth[flows.population])
    if not np.array_equal(link, np.arange(link.size)):
        rows = kept[flows.link]
        start = offsets(np.bincount(flows.population[rows], minlength=game.populations))
        links = link[flows.link[rows]].astype(np.uint32)
        flows = Flows(start, flows.step[rows], links, flows.vehicles[rows])

    prices = NO_PRICES if earlier.status is Status.INFEASIBLE else earlier._prices
    rows = kept[prices.link] & (prices.step < game.horizon)
    return flows, Prices(prices.step[rows], link[prices.link[rows]], prices.value[rows])


def _matches(old: Game, node: Ints, new: Game) -> Ints:
    """For each new population an old one with its origin and destination, or -1."""
    origin, destination, size = node[old.origin], node[old.destination], new.network.nodes.size
    known = np.where((origin < 0) | (destination < 0), -1, origin * size + destination)
    wanted = new.origin * size + new.destination
    return np.arange(wanted.size) if np.array_equal(known, wanted) else positions(known, wanted)
