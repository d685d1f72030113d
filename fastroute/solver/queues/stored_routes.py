"""A plan in a file, with its grid and its delays. See docs/run-file.md.

A file holds all that its outputs need, so it reads the same whatever becomes of the loading. Only
files of format 3 lack the delays, and are loaded again on their own grid.
"""

from typing import TYPE_CHECKING

import numpy as np

from fastroute.base.errors import InputError
from fastroute.model.options import MAX_HORIZON
from fastroute.native.arrays import Ints
from fastroute.problem.game import Game
from fastroute.solver.queues.audit import Accuracy
from fastroute.solver.queues.delays import TABLES, ZEROS, Delays, LinkTable, resized
from fastroute.solver.queues.grid import Grid, grid_of
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.trees import RouteTrees, are_routes

if TYPE_CHECKING:
    from fastroute.store.hdf5 import Node, Tree

_MOST_CELLS, _MOST_PIECES = 2**14, 2**10  # in a slice
_SAME = 1e-6  # of a table's largest value: how far two loadings of the same routes may differ


def plan_tree(plan: Plan) -> "Tree":
    grid, delays = plan.links.grid, plan.delays
    return plan.trees._asdict() | {
        "departures": plan.departures._replace(
            uninformed=plan.departures.uninformed.view(np.uint8)
        )._asdict(),
        "cells": grid.cells,
        "pieces": grid.pieces,
        "end": grid.end,
        "last_departure": grid.last_departure,
        "fine": int(grid.is_fine),
        "settled": int(plan.settled),
        "delays": {"edge": delays.edges} | {name: getattr(delays, name) for name in TABLES},
        "gamma": {"edge": plan.gamma.edges, "value": plan.gamma.values}
        if plan.links.has_operators
        else None,
    }


def accuracy_tree(accuracy: Accuracy) -> "Tree":
    return {"accuracy": {name: float(value) for name, value in accuracy._asdict().items()}}


def read_accuracy(node: "Node") -> Accuracy:
    if "accuracy" not in node:
        return Accuracy(is_checked=False)
    grid_gap, fine_gap, *flags = map(node["accuracy"].number, Accuracy._fields)
    return Accuracy(grid_gap, fine_gap, *map(bool, flags))


def read_grid(node: "Node", game: Game) -> Grid:
    """Return the grid that the plan was made on, whichever one a new solve would choose."""
    cells, pieces = node.whole("cells"), node.whole("pieces")
    node.require(2 <= cells <= _MOST_CELLS, "cells", "is out of range")
    node.require(1 <= pieces <= _MOST_PIECES, "pieces", "is out of range")
    grid, whole = grid_of(game, cells, pieces), float(game.lowered.departure_steps * cells)
    if "end" not in node:  # in format 3, the last slice's vehicles leave over all of it
        return grid._replace(last_departure=whole)
    end, last = node.whole("end"), node.number("last_departure")
    node.require(whole < end <= MAX_HORIZON * cells and end % cells == 0, "end", "is out of range")
    fits = last == whole or np.isclose(last, grid.last_departure, rtol=1e-12, atol=0)
    node.require(fits, "last_departure", "does not follow from the game")
    grid = grid._replace(end=end, last_departure=last)
    return grid.as_fine() if node.whole("fine") else grid


def read_plan(node: "Node", game: Game, loading: Loading, *, lags_only: bool = False) -> Plan:
    """Return the stored plan of the loading's departures, with all its delays or `lags_only`."""
    links, trees = loading.links, require_trees(game, loading, read_trees(node, game, loading))
    if "delays" not in node:
        return loading.load(trees)
    delays = _read_delays(node["delays"], links, lags_only)
    gamma = _read_gamma(node["gamma"], delays) if links.has_operators else ZEROS
    return Plan(links, loading.departures, trees, delays, bool(node.whole("settled")), gamma=gamma)


def reloaded(game: Game, loading: Loading, stated: Plan) -> Plan:
    """Return a plan that someone brings, loaded afresh. Only its routes and multipliers count."""
    guess, gamma = loading.no_guess(), stated.gamma
    if not ((gamma.values >= 0) & (gamma.values <= 1)).all():
        raise InputError("a multiplier of the queues is not between 0 and 1")
    guess = loading.links.no_delays(gamma.edges, guess.cells)
    return loading.load(require_trees(game, loading, stated.trees), guess)._replace(gamma=gamma)


def read_trees(node: "Node", game: Game, loading: Loading) -> RouteTrees:
    """Return the stored trees with every index in range, since kernels trust them."""
    departures, vehicles = loading.departures, node.amounts("vehicles")
    edge = node.indices("edge", game.lowered.graph.link.size, dtype=np.uint32)
    sharing: Ints = np.arange(departures.vertex.size + 1)  # in format 3, each has a tree of its own
    if "first_departure" in node:
        trees = node.indices("first_departure", sharing.size).size - 1
        sharing = node.offsets("first_departure", max(trees, 0), departures.vertex.size)
    return RouteTrees(
        sharing,
        node.offsets("first_node", sharing.size - 1, edge.size),
        node.indices("parent", edge.size, edge.size, np.uint32),
        edge,
        node.offsets("first_route", departures.goal.size, vehicles.size),
        node.indices("leaf", edge.size, vehicles.size, np.uint32),
        vehicles,
    )


def require_trees(game: Game, loading: Loading, trees: RouteTrees) -> RouteTrees:
    """Return trees that someone brings, unless they are no routes of the loading's trips."""
    if not are_routes(game.lowered.graph, loading.links, loading.departures, trees):
        raise InputError("the routes do not lead the trips to their destinations on open links")
    return trees


def have_same_delays(stated: Plan, true: Plan) -> bool:
    """Return whether the tables that `stated` has are those of `true`, but for rounding."""
    edges, timed = np.union1d(stated.delays.edges, true.delays.edges), true.links.timed
    cells = min(stated.delays.cells, true.delays.cells)
    one, other = (resized(plan.delays, timed, edges, cells) for plan in (stated, true))
    both = (stated.delays.row > 0) & (true.delays.row > 0)
    for delays in (one, other):  # a link that is not watched has no record of its arrivals
        delays.arrived[1:][~both[delays.edges]] = 0.0
    tables = zip(one[1:], other[1:], stated.delays[1:], strict=True)
    return all(abs(a - b).max() <= _SAME * (1 + b.max()) for a, b, given in tables if given.size)


def _read_gamma(node: "Node", delays: Delays) -> LinkTable:
    edges = node.indices("edge", delays.row.size)
    values = node.floats("value", (edges.size, None))
    node.require(delays.row[edges].all(), "edge", "names a link that is not watched")
    node.require(((values >= 0) & (values <= 1)).all(), "value", "is not between 0 and 1")
    return LinkTable(edges.astype(np.int64), values)


def _read_delays(node: "Node", links: Links, lags_only: bool) -> Delays:
    edges, cells = (
        node.indices("edge", links.free.size),
        node.floats("lag", (None, None)).shape[1] - 1,
    )
    node.require(3 < cells <= links.grid.end, "lag", "does not fit the grid")
    delays = links.no_delays(edges, cells)
    fits = np.array_equal(delays.edges, edges) and (links.rate[edges] < np.inf).all()
    node.require(fits, "edge", "does not follow from the game")
    for name in TABLES[:1] if lags_only else TABLES:
        table = getattr(delays, name)
        table[:] = node.floats(name, table.shape)
        sound = ((table >= 0) & (table < 1e100)).all() and not table[0].any()
        node.require(sound, name, "holds a number that is negative or not finite")
    return delays.lags_only() if lags_only else delays
