"""The paper's Algorithm 1 as one would first write it: constant steps, and OSQP to project."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import osqp
from scipy import sparse

from bench.pruned import Pruned
from fastroute.native.arrays import Floats, offsets

_THETA = 0.2


def iterates(pruned: Pruned, tolerance: float) -> Iterator[tuple[Floats, Floats]]:
    """It gets the pruned variables and warm-started projections."""
    game = pruned.game
    arc, links, unit = pruned.arc, game.network.links.size, game.vehicles.mean()
    weight = game.vehicles / unit
    w, share = weight[pruned.population], game.share[pruned.population]
    limit = np.tile(game.limit / unit, game.horizon)

    def loads(y: Floats) -> Floats:
        return np.bincount(arc, w * y, limit.size)

    def pseudogradient(y: Floats) -> Floats:
        load = unit * loads(y).reshape(-1, links)
        cost, slope = game.cost(load).ravel()[arc], pruned.slope(load).ravel()[arc]
        return w * (cost + share * unit * w * y * slope)

    # Proposition 2, with the Jacobian bounded where all vehicles take the same arc.
    everyone, largest = game.vehicles.sum(), game.vehicles.max()
    bend = np.where(pruned.power < 2, 1 / largest, (pruned.power - 1) / everyone)
    steepest = (pruned.slope(everyone) * (1 + largest * bend)).max()
    delta = 2.01 * unit * steepest * (weight @ weight + weight.max() ** 2) / (1 - 3 * _THETA)
    alpha, beta = 1 / (w + delta), weight.size / (weight.sum() + delta)

    project = _projector(pruned, tolerance)
    y = y_before = project(np.zeros(arc.size))
    price = price_before = np.zeros(limit.size)
    gradient_before = pseudogradient(y)
    while True:
        gradient = pseudogradient(y)
        direction = 2 * gradient - gradient_before + w * price[arc]
        y_next = project(y - alpha * direction + _THETA * (y - y_before))
        overload = (loads(2 * y_next - y) - limit) / weight.size
        price_next = np.maximum(0, price + beta * overload + _THETA * (price - price_before))
        y_before, y, price_before, price, gradient_before = y, y_next, price, price_next, gradient
        yield y, price


def _projector(pruned: Pruned, tolerance: float) -> Callable[[Floats], Floats]:
    """One OSQP instance a population, factorised once."""
    blocks, solvers = list(pairwise(offsets(np.bincount(pruned.population)))), []
    for first, end in blocks:
        rows, eye = np.unique(pruned.leaves[first:end]), sparse.identity(end - first, format="csc")
        matrix = sparse.vstack([pruned.conservation[:, first:end][rows], eye], "csc")
        zero = np.zeros(end - first)
        lower, upper = (np.append(pruned.supply[rows], bound) for bound in (zero, zero + np.inf))
        solvers.append(osqp.OSQP())
        accuracy = {"eps_abs": tolerance, "eps_rel": tolerance}
        solvers[-1].setup(eye, zero, matrix, lower, upper, verbose=False, **accuracy)

    def project(point: Floats) -> Floats:
        for (first, end), solver in zip(blocks, solvers, strict=True):
            solver.update(q=-point[first:end])
        return np.concatenate([solver.solve(raise_error=False).x for solver in solvers]).clip(0)

    return project
