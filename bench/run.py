"""The process of one run: takes a job as JSON and prints its row as JSON.

A run of fastroute uses only public names, since it may be that of another revision.
"""

import json
import os
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import fastroute as fr
from bench.cases import Case
from bench.dynamic import solve_uxsim
from bench.jobs import Job, Row, certified, peak_mb
from bench.peers import CONSERVED, PEERS, stricter_gaps
from bench.static import Static, beckmann, fixed_cost

# The keywords of each of our own solvers. They are made late, since old revisions lack some names.
_OURS: dict[str, Callable[[], dict[str, Any]]] = {
    "fastroute": dict,
    "iforb": lambda: {"method": "iforb"},
    "textbook": lambda: {"textbook": fr.Textbook(alpha="auto")},
}


def run(job: Job) -> Row:
    try:
        return _solve(job)
    except NotImplementedError as reason:
        return {"status": "skipped", "note": str(reason)}
    except fr.InputError as reason:
        return {"status": "refused", "note": str(reason)}


def _solve(job: Job) -> Row:
    if job.ranks:
        from bench.ranks import solve_on_ranks

        return solve_on_ranks(job)
    if job.solver in _OURS:
        return solve_fastroute(job)
    if job.solver == "uxsim":
        return solve_uxsim(*_inputs(job.case), job)
    if job.solver in PEERS:
        return solve_peer(_inputs(job.case), job)
    from bench import methods, qp

    beyond_the_paper = {"steady", "step_length", "slice_length", "classes", "turns"}
    if ":" not in job.solver and beyond_the_paper & job.case.options.keys():
        raise NotImplementedError("general solvers are run on the paper's steps, with one class")
    solve = qp.solve_qp if job.solver in qp.SOLVERS else methods.solve_by_method
    return solve(job.case.game(), job) | {"peak_mb": peak_mb()}


def _inputs(case: Case) -> Any:
    inputs = case.inputs()
    with suppress(OSError):  # the reader's or the generator's memory is not the solver's
        Path("/proc/self/clear_refs").write_text("5")
    return inputs


def solve_peer(inputs: Any, job: Job) -> Row:
    problem = Static(*inputs)
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    __import__(job.solver)
    for asked in stricter_gaps(job.gap):
        if (row := _attempt(problem, asked, job))["status"] != "stalled":
            break
    return row | {"note": f"asked for {asked:.1e}" if asked < job.gap else ""}


def _attempt(problem: Static, gap: float, job: Job) -> Row:
    start = time.perf_counter()
    peer = PEERS[job.solver](problem, gap, job.threads)
    ready = time.perf_counter()
    found = peer.solve()
    row = {"setup_seconds": ready - start, "seconds": time.perf_counter() - ready}
    row["peak_mb"] = peak_mb()
    volumes, turned, row["iterations"] = peer.read(found)
    if job.case.objective:
        row["objective"] = beckmann(problem.network, problem.classes[0].fixed, volumes[0])
    return row | certified(problem.certify(volumes, turned), job.gap, CONSERVED)


def solve_fastroute(job: Job, peers: Any = None) -> Row:
    settings = {"gap": job.gap, "threads": job.threads, "time_limit": job.timeout}
    settings |= _OURS[job.solver]()
    network, demand, options = _inputs(job.case)
    _load_kernels(options, job, peers)
    start = _clock()
    game = fr.Game(network, demand, **options)
    row: Row = {"setup_seconds": _clock() - start}
    if job.demand_change:
        before = fr.solve(game, **settings) if job.warm else None
        game, settings["warm_start"] = _changed(game, job.demand_change), before
    with tempfile.TemporaryDirectory() as folder:
        saves: list[float] = []

        def checkpoint(state: Any) -> None:
            start = time.perf_counter()
            state.save(Path(folder, "run.h5"))
            saves.append(time.perf_counter() - start)

        if job.checkpoint_every is not None:
            settings |= {"checkpoint": checkpoint, "checkpoint_every": job.checkpoint_every}
        if peers:
            peers.begin()
        start = _clock()
        result = fr.solve(game, peers=peers, **settings)
        row |= {"seconds": _clock() - start, "peak_mb": peak_mb()}
    if job.checkpoint_every is not None:
        row |= {"checkpoints": len(saves), "writing_seconds": sum(saves)}
    return row if peers and peers.rank else row | _describe(result, job)


def _clock() -> float:
    """Seconds that leave out the compiler's, in revisions that count them."""
    compiling = getattr(sys.modules.get("fastroute.native.jit"), "compile_seconds", float)
    return time.perf_counter() - compiling()


def _load_kernels(options: dict[str, Any], job: Job, peers: Any) -> None:
    """Solve a small game of the same kind, with and without limits."""
    alike = {name: options[name] for name in options.keys() - {"horizon", "classes", "turns"}}
    small = fr.generate_city(6, populations=60, load=2.0)
    for ratio in (None,) if options.get("queues") else (None, 2.0):
        game = fr.Game(*small, **alike | {"limit_ratio": ratio})
        fr.solve(game, threads=job.threads, max_iterations=10, peers=peers, **_OURS[job.solver]())


def _changed(game: Any, how: str) -> Any:
    demand = game.demand
    sign = 1 if how == "all" else np.random.default_rng(0).choice([-1, 1], demand.vehicles.size)
    vehicles = demand.vehicles * (1 + 0.05 * sign)
    return game.replace(demand=fr.Demand(demand.origin, demand.destination, vehicles))


def _describe(result: Any, job: Job) -> Row:
    certificate, game, load = fr.verify(result), result.game, result.load
    row = certified(certificate, job.gap) | {
        "status": str(result.status) if certificate.valid else "rejected",
        "note": "; ".join(certificate.problems),
        "iterations": result.iterations,
        "populations": game.populations,
        "links": game.network.links.size,
        "horizon": game.horizon,
        "priced": int(np.count_nonzero(result.price)) or None,
        "load_crc": f"{zlib.crc32(np.ascontiguousarray(load)):08x}",
        "delay": (load * result.cost).sum() / (load * game.cost(0.0)).sum() - 1,
        "history": result.history[["seconds", "relative_gap"]].tolist(),
    }
    if job.case.objective:
        fixed = fixed_cost(game.network, job.case.options)
        row["objective"] = beckmann(game.network, fixed, load[0])
    return row


if __name__ == "__main__":
    fields = json.loads(sys.argv[1])
    if outcome := run(replace(Job(**fields), case=Case(**fields["case"]))):
        print(json.dumps(outcome))
