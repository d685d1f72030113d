"""The process of one run: takes a job as JSON and prints its row as JSON."""

import json
import resource
import sys
import tempfile
import time
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import fastroute as fr
from bench.cases import Case
from bench.jobs import Job, Row, certified


def run(job: Job) -> Row:
    try:
        return _solve(job)
    except NotImplementedError as reason:
        return {"status": "skipped", "note": str(reason)}
    except fr.InputError as reason:
        return {"status": "refused", "note": str(reason)}


def _solve(job: Job) -> Row:
    if job.command:
        from bench.external import solve_external

        return solve_external(job)
    if job.ranks:
        from bench.ranks import solve_on_ranks

        return solve_on_ranks(job)
    game = prepare(job.case)
    if job.solver == "fastroute":
        return solve_fastroute(game, job)
    from bench.qp import solve_qp
    from bench.textbook import solve_textbook

    row = (solve_textbook if job.solver == "iforb-osqp" else solve_qp)(game, job)
    return row | {"peak_mb": peak_mb()}


def prepare(case: Case) -> Any:
    game = case.game()
    if case.generate:  # the generator's memory is not the solver's
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")
    return game


def solve_fastroute(game: Any, job: Job, peers: Any = None) -> Row:
    settings = {"gap": job.gap, "threads": job.threads, "time_limit": job.timeout}
    row: Row = {"load_seconds": _load_kernels(game, job, peers)}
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
        start = time.perf_counter()
        result = fr.solve(game, peers=peers, **settings)
        row |= {"seconds": time.perf_counter() - start, "peak_mb": peak_mb()}
    if job.checkpoint_every is not None:
        row |= {"checkpoints": len(saves), "writing_seconds": sum(saves)}
    return row if peers and peers.rank else row | _describe(result, job)


def _load_kernels(game: Any, job: Job, peers: Any) -> float:
    """Seconds to compile the kernels, or to load them once compiled, by way of small solves."""
    start = time.perf_counter()
    small = game if game.populations <= 2000 else fr.Game(*fr.generate_city(6, load=2.0))
    for ratio in (small.options.limit_ratio, 2.0):
        fr.solve(
            small.replace(limit_ratio=ratio), threads=job.threads, max_iterations=30, peers=peers
        )
    return time.perf_counter() - start


def _changed(game: Any, how: str) -> Any:
    demand = game.demand
    sign = 1 if how == "all" else np.random.default_rng(0).choice([-1, 1], demand.vehicles.size)
    vehicles = demand.vehicles * (1 + 0.05 * sign)
    return game.replace(demand=fr.Demand(demand.origin, demand.destination, vehicles))


def _describe(result: Any, job: Job) -> Row:
    certificate, game = fr.verify(result), result.game
    return certified(certificate, job.gap) | {
        "status": str(result.status) if certificate.valid else "rejected",
        "note": "; ".join(certificate.problems),
        "iterations": result.iterations,
        "populations": game.populations,
        "links": game.network.links.size,
        "horizon": game.horizon,
        "flows": result.flows.vehicles.size,
        "flows_crc": f"{zlib.crc32(result.flows.vehicles):08x}",
        "delay": result.total_cost / (result.load @ game.cost(0.0)).sum() - 1,
        "history": result.history[["seconds", "relative_gap"]].tolist(),
    }


def peak_mb() -> float:
    """Peak resident memory. On Linux, getrusage would also count that of the parent."""
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024e-6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1e-6  # macOS counts bytes


if __name__ == "__main__":
    fields = json.loads(sys.argv[1])
    if outcome := run(replace(Job(**fields), case=Case(**fields["case"]))):
        print(json.dumps(outcome))
