"""Flows in a run file, with what their lists and arcs stand for. See docs/run-file.md."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fastroute.problem.commodities import NO_POOLING, Pooling
from fastroute.problem.lowered import Lowered
from fastroute.solution.assignment import Assignment

if TYPE_CHECKING:  # a solve that stores nothing does not wait for h5py
    from fastroute.store.hdf5 import Node, Tree

_COMMODITY_COLUMNS = ("destination", "vehicle_class", "arrival", "population")


def flows_tree(solution: Assignment) -> "Tree":
    tree: Tree = {"flows": solution.flows._asdict()} | _numbering(solution.lowered)
    if "streams" in tree:
        pooling = solution.lowered.pooling
        tree["streams"] |= {"shared": int(pooling.across_classes), "fleets": pooling.fleets}
    return tree


def read_assignment(root: "Node", lowered: Lowered) -> Assignment:
    from fastroute.store.run_file import read_flows

    by_routes = lowered.time.by_routes
    if by_routes:
        lowered = replace(lowered, pooling=_read_pooling(root["streams"], lowered)).sharing(lowered)
    for group, table in _numbering(lowered).items():
        for name, column in table.items():
            same = np.array_equal(root[group].array(name), column)
            root.require(same, f"{group}/{name}", "does not follow from the game")
    shape = (lowered.commodities.vehicles.size, lowered.horizon, lowered.width)
    return Assignment(lowered, read_flows(root["flows"], *shape, by_step=not by_routes))


def _numbering(lowered: Lowered) -> "Tree":
    """Return what the lists of the flows, and their arcs beyond the links, stand for."""
    tree = {}
    if lowered.time.by_routes:
        tree["streams"] = {name: getattr(lowered.commodities, name) for name in _COMMODITY_COLUMNS}
    if lowered.turns.penalty.size:
        tree["turns"] = lowered.turns._asdict()
    return tree


def _read_pooling(node: "Node", lowered: Lowered) -> Pooling:
    """Return how flows were pooled. Up to format 2 each class had its pools, and fleets none."""
    if node.array("population", "i").min(initial=0) >= 0:
        return NO_POOLING if lowered.commodities.population.min() < 0 else lowered.pooling
    if "shared" not in node:
        return Pooling(across_classes=False)
    return Pooling(across_classes=bool(node.whole("shared")), fleets=node.number("fleets"))
