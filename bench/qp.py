"""General solvers on the linear game, whose equilibrium minimises a quadratic potential."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bench.jobs import Job, Row, certified
from bench.pruned import Pruned, prune
from fastroute.native.arrays import Floats, Ints
from fastroute.problem.game import Game


class Program(NamedTuple):
    """Minimise `z P z / 2 + q z` with `A z == b` and `0 <= z[:flows]`, `z[limited] <= limit`.

    `z` holds the flows and then the loads, which keeps `P` diagonal. Both are in units of the mean
    population, so that the solvers start well scaled and the limits' multipliers are the prices.
    """

    P: Any
    q: Floats
    A: Any
    b: Floats
    flows: int
    limited: Ints
    limit: Floats

    def pick(self, columns: Ints) -> Any:
        return sparse.identity(self.q.size, format="csr")[columns]


Answer = tuple[Floats, Floats] | None  # z and the limits' multipliers; None if infeasible


def solve_qp(game: Game, job: Job) -> Row:
    """Tighten the solver's tolerance until the certificate holds. Only that last solve is timed."""
    pruned = prune(game)
    if (pruned.power > 1).any():
        raise NotImplementedError("only the game with linear latencies is a quadratic program")
    __import__(job.solver)
    program, arcs = _potential(pruned)
    weight = (game.vehicles / game.vehicles.mean())[pruned.population]
    deadline, history = time.perf_counter() + job.timeout, []
    for tolerance in 10.0 ** -np.arange(3, 13):
        start = time.perf_counter()
        answer = SOLVERS[job.solver](program, tolerance, max(deadline - start, 1e-3), job.threads)
        row: Row = {"seconds": time.perf_counter() - start, "variables": program.flows}
        if answer is None:
            return row | {"status": "infeasible", "note": "no proof is checked"}
        price = np.zeros(game.horizon * game.network.links.size)
        price[arcs[program.limited - program.flows]] = answer[1]
        row |= certified(pruned.certify(answer[0][: program.flows] / weight, price), job.gap)
        history.append((row["seconds"], row["gap"]))
        if row["status"] == "solved":
            break
        if time.perf_counter() > deadline:
            row["status"] = "time_limit"
            break
    return row | {"history": history, "note": f"tolerance {tolerance:.0e}"}


def _potential(pruned: Pruned) -> tuple[Program, Ints]:
    """The program, and the arc of each of its loads."""
    game, flows = pruned.game, pruned.link.size
    unit, slope = game.vehicles.mean(), pruned.slope(0.0)
    arcs, arc = np.unique(pruned.arc, return_inverse=True)
    link = arcs % game.network.links.size
    own = game.share[pruned.population] * slope[pruned.link]
    P = sparse.diags(unit * np.append(own, slope[link]), format="csc")
    q = np.append(np.zeros(flows), game.cost(0.0)[link])
    sums = sparse.csc_matrix((np.ones(flows), (arc, np.arange(flows))))
    A = sparse.bmat([[pruned.conservation, None], [sums, -sparse.identity(arcs.size)]], "csc")
    b = np.zeros(A.shape[0])
    b[pruned.leaves] = pruned.supply[pruned.leaves] * game.vehicles[pruned.population] / unit
    limited = np.flatnonzero(np.isfinite(game.limit[link]))
    return Program(P, q, A, b, flows, flows + limited, game.limit[link[limited]] / unit), arcs


def _clarabel(qp: Program, tolerance: float, seconds: float, threads: int) -> Answer:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, seconds, threads
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    rows = sparse.vstack([qp.A, -qp.pick(np.arange(qp.flows)), qp.pick(qp.limited)], "csc")
    right = np.concatenate([qp.b, np.zeros(qp.flows), qp.limit])
    cones = [clarabel.ZeroConeT(qp.b.size), clarabel.NonnegativeConeT(right.size - qp.b.size)]
    found = clarabel.DefaultSolver(qp.P, qp.q, rows, right, cones, settings).solve()
    if "PrimalInfeasible" in str(found.status):
        return None
    return np.array(found.x), np.array(found.z)[qp.b.size + qp.flows :]


def _osqp(qp: Program, tolerance: float, seconds: float, threads: int) -> Answer:
    import osqp

    rows = sparse.vstack([qp.A, qp.pick(np.arange(qp.flows)), qp.pick(qp.limited)], "csc")
    lower = np.concatenate([qp.b, np.zeros(qp.flows), np.full(qp.limit.size, -np.inf)])
    upper = np.concatenate([qp.b, np.full(qp.flows, np.inf), qp.limit])
    solver = osqp.OSQP()
    limits = {"eps_abs": tolerance, "eps_rel": tolerance, "time_limit": seconds, "max_iter": 10**9}
    solver.setup(qp.P, qp.q, rows, lower, upper, verbose=False, **limits)
    found = solver.solve(raise_error=False)
    if "primal infeasible" in found.info.status:
        return None
    return found.x, found.y[qp.b.size + qp.flows :]


def _piqp(qp: Program, tolerance: float, seconds: float, threads: int) -> Answer:
    import piqp

    lower, upper = np.full(qp.q.size, -np.inf), np.full(qp.q.size, np.inf)
    lower[: qp.flows], upper[qp.limited] = 0.0, qp.limit
    solver = piqp.SparseSolver()
    for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
        setattr(solver.settings, name, tolerance)
    solver.setup(qp.P, qp.q, qp.A, qp.b, x_l=lower, x_u=upper)
    if solver.solve() == piqp.PIQP_PRIMAL_INFEASIBLE:
        return None
    return np.array(solver.result.x), np.array(solver.result.z_bu)[qp.limited]


SOLVERS: dict[str, Callable[[Program, float, float, int], Answer]] = {
    "clarabel": _clarabel,
    "osqp": _osqp,
    "piqp": _piqp,
}
