"""Who turns where, at every junction."""

import numpy as np

from fastroute.analysis.run import Run
from fastroute.graph.expansion import TurnEdges
from fastroute.native.arrays import Floats, Ints, sums
from fastroute.problem.game import Game


def penalties(game: Game, into: Ints, out: Ints) -> Floats:
    """Return the penalty of each turn from link `into` to link `out`; infinite if it is banned."""
    if game.turns is None or not game.turns.penalty.size:
        return np.zeros(into.size)
    return TurnEdges(*game.turns.locate(game.network), game.turns.penalty).penalty_of(into, out)


def turn_volumes(run: Run) -> tuple[Ints, Ints, Floats]:
    """Return the link in, the link out and the vehicles of each turn that is taken or has a rule.

    The vehicles have shape (classes, turns).
    """
    links, classes = run.lowered.links, len(run.lowered.classes)
    keys, vehicles = np.empty(0, np.int64), np.empty(0)
    if run.game.turns is not None:
        into, out = run.game.turns.locate(run.network)
        keys, vehicles = (into * links + out) * classes, np.zeros(into.size)
    for vehicle_class, into, out, more in run.solution.turning():
        new = (into.astype(np.int64) * links + out) * classes + vehicle_class
        keys, place = np.unique(np.append(keys, new), return_inverse=True)
        vehicles = sums(place, np.append(vehicles, more))
    turns, place = np.unique(keys // classes, return_inverse=True)
    by_class = np.zeros((classes, turns.size))
    by_class[keys % classes, place] = vehicles
    return turns // links, turns % links, by_class
