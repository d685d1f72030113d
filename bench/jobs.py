"""A job is one solver on one case. Each run of it gets a process, which times itself."""

import json
import os
import shlex
import shutil
import signal
import statistics
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bench.cases import Case

Row = dict[str, Any]


@dataclass(frozen=True)
class Job:
    case: Case
    solver: str = "fastroute"
    gap: float = 1e-6
    threads: int = 1
    timeout: float = 600.0
    variant: str = ""  # what sets this job apart, if its solver does not
    command: str = ""  # the template of an external solver
    ranks: int = 0  # under MPI
    checkpoint_every: float | None = None
    demand_change: str = ""  # "all" adds 5% to every population; "each" adds or removes it
    warm: bool = False  # start from the solution before the change


def certified(certificate: Any, gap: float) -> Row:
    """A certificate's columns, with the status that its figures support."""
    worst = max(certificate.relative_gap, certificate.limit_violation)
    solved = worst <= gap and certificate.conservation_error <= gap
    return {
        "status": "solved" if solved else "stalled",
        "gap": certificate.relative_gap,
        "violation": certificate.limit_violation,
        "total_cost": certificate.total_cost,
    }


def measure(jobs: Sequence[Job], repeats: int) -> list[Row]:
    """One row a job. Repeats are made in turn, so that a busy spell hits all jobs alike."""
    runs: list[list[Row]] = [[] for _ in jobs]
    for _ in range(repeats):
        for job, rows in zip(jobs, runs, strict=True):
            if rows and rows[0]["status"] in ("skipped", "time_limit"):
                continue
            rows.append(_run(job))
            print(job.case.name, job.solver, job.variant, rows[-1]["status"], file=sys.stderr)
    return [_summarise(job, rows) for job, rows in zip(jobs, runs, strict=True)]


def _summarise(job: Job, runs: list[Row]) -> Row:
    """The run of median time, or one that went wrong, and medians over the runs that agree."""
    answered = ("solved", "infeasible")
    status = min((run["status"] for run in runs), key=lambda status: status in answered)
    alike = sorted((r for r in runs if r["status"] == status), key=lambda r: r.get("seconds", 0))
    row = {"case": job.case.name, "solver": job.solver, "variant": job.variant}
    row |= {"threads": job.threads, "target": job.gap, "runs": len(alike)} | alike[len(alike) // 2]
    for name in {"seconds", "load_seconds", "peak_mb"} & row.keys():
        row[name] = statistics.median(run[name] for run in alike if name in run)
    row["all_seconds"] = [run.get("seconds") for run in runs]
    if job.case.total_cost and "total_cost" in row and not job.demand_change:
        row["cost_error"] = row["total_cost"] / job.case.total_cost - 1
    return row


def _run(job: Job) -> Row:
    command = [sys.executable, "-m", "bench.run", json.dumps(asdict(job))]
    path = os.pathsep.join([str(Path(__file__).parents[1]), *filter(None, sys.path)])
    env = os.environ | {"PYTHONPATH": path}
    if job.ranks:
        if (launcher := mpiexec(job.ranks)) is None:
            return {"status": "skipped", "note": "install mpich, or set FASTROUTE_MPIEXEC"}
        command = [*launcher, *command]
    # Solvers stop themselves at the time-out. The margin is for reading and for certificates.
    done = finish(command, 2 * job.timeout + 120, env)
    if done is None:
        return {"status": "time_limit", "note": "killed"}
    return failure(done) if done.returncode else json.loads(done.stdout.splitlines()[-1])


def finish(
    command: list[str], timeout: float, env: dict[str, str] | None = None
) -> subprocess.CompletedProcess[str] | None:
    """Run a command to its end; or kill it with its children at the time-out, and give None."""
    pipes: Any = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "errors": "replace"}
    with subprocess.Popen(command, env=env, process_group=0, **pipes) as process:
        try:
            output = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            return None
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    return subprocess.CompletedProcess(command, process.returncode, *output)


def failure(done: subprocess.CompletedProcess[str]) -> Row:
    lines = done.stderr.strip().splitlines() or ["no message"]
    return {"status": "failed", "note": f"exit code {done.returncode}: {lines[-1][:200]}"}


def mpiexec(ranks: int) -> list[str] | None:
    """The chosen launcher, or MPICH's for one machine, over shared memory and without a port."""
    if chosen := os.environ.get("FASTROUTE_MPIEXEC"):
        return [*shlex.split(chosen), "-n", str(ranks)]
    if found := shutil.which("mpiexec.gforker", path=Path(sys.executable).parent):
        return ["env", "UCX_TLS=self,sm", "FI_PROVIDER=shm", found, "-n", str(ranks)]
    return None
