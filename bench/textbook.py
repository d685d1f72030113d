"""The paper's Algorithm 1 as one would first write it: constant steps, and OSQP to project."""

import time
from collections.abc import Callable
from itertools import count, pairwise

import numpy as np
import osqp
from scipy import sparse

from bench.jobs import Job, Row, certified
from bench.pruned import Pruned, prune
from fastroute.model.game import Game
from fastroute.model.latency import evaluate
from fastroute.native.arrays import Floats, offsets

_THETA = 0.2


def solve_textbook(game: Game, job: Job) -> Row:
    """It gets the pruned variables and warm-started projections, and its certificates are free."""
    pruned = prune(game)
    arc, links, unit = pruned.arc, game.network.links.size, game.vehicles.mean()
    weight = game.vehicles / unit
    w, share = weight[pruned.population], game.share[pruned.population]
    limit = np.tile(game.limit / unit, game.horizon)

    def loads(y: Floats) -> Floats:
        return np.bincount(arc, w * y, limit.size)

    def pseudogradient(y: Floats) -> Floats:
        load = unit * loads(y).reshape(-1, links)
        cost, slope = (evaluate(game._latency, load, order).ravel()[arc] for order in (0, 1))
        return w * (cost + share * unit * w * y * slope)

    # Proposition 2, with the Jacobian bounded where all vehicles take the same arc.
    slope, bend = (evaluate(game._latency, game.vehicles.sum(), order) for order in (1, 2))
    bend = np.where(game._latency["power"] < 2, slope / game.vehicles.max(), bend)
    steepest = (slope + game.vehicles.max() * bend).max()
    delta = 2.01 * unit * steepest * (weight @ weight + weight.max() ** 2) / (1 - 3 * _THETA)
    alpha, beta = 1 / (w + delta), weight.size / (weight.sum() + delta)

    start = time.perf_counter()
    project = _projector(pruned, job.gap / 10)
    y = y_before = project(np.zeros(arc.size))
    price = price_before = np.zeros(limit.size)
    gradient_before, seconds, history, check_at = pseudogradient(y), 0.0, [], 1.0
    for iteration in count(1):
        gradient = pseudogradient(y)
        direction = 2 * gradient - gradient_before + w * price[arc]
        y_next = project(y - alpha * direction + _THETA * (y - y_before))
        overload = (loads(2 * y_next - y) - limit) / weight.size
        price_next = np.maximum(0, price + beta * overload + _THETA * (price - price_before))
        y_before, y, price_before, price, gradient_before = y, y_next, price, price_next, gradient
        seconds += time.perf_counter() - start
        if iteration >= check_at or seconds > job.timeout:
            row, check_at = certified(pruned.certify(y, price), job.gap), 1.1 * iteration
            history.append((seconds, row["gap"]))
            if row["status"] == "solved" or seconds > job.timeout:
                break
        start = time.perf_counter()
    status = "solved" if row["status"] == "solved" else "time_limit"
    return row | {"status": status, "seconds": seconds, "iterations": iteration, "history": history}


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
