"""A job is one solver on one case. Each run of it gets a process, which times itself."""

import io
import json
import os
import resource
import shlex
import shutil
import signal
import statistics
import subprocess
import sys
import tarfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bench.cases import Case

Row = dict[str, Any]
ROOT = Path(__file__).resolve().parents[1]
_GRACE = 90  # seconds past a time-out, for reading and for certificates


@dataclass(frozen=True)
class Job:
    case: Case
    solver: str = "fastroute"  # or a peer, or a method as FILE.py:FUNCTION
    gap: float = 1e-6
    threads: int = 1
    timeout: float = 600.0
    variant: str = ""  # what sets this job apart, if its solver does not
    package: str = ""  # the folder that holds the fastroute of another revision
    ranks: int = 0  # under MPI
    checkpoint_every: float | None = None
    demand_change: str = ""  # "all" adds 5% to every population; "each" adds or removes it
    warm: bool = False  # start from the solution before the change


def certified(certificate: Any, gap: float, leak: float | None = None) -> Row:
    """A certificate's columns and status. A share `leak` (or `gap`) of the flow may be missing."""
    conserved = certificate.conservation_error <= (leak or gap)
    solved = max(abs(certificate.relative_gap), certificate.limit_violation) <= gap
    return {
        "status": "unconserved" if not conserved else "solved" if solved else "stalled",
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
    for name in {"seconds", "setup_seconds", "peak_mb"} & row.keys():
        row[name] = statistics.median(run[name] for run in alike if name in run)
    row["all_seconds"] = [run.get("seconds") for run in runs]
    if job.case.total_cost and "total_cost" in row and not job.demand_change:
        row["cost_error"] = row["total_cost"] / job.case.total_cost - 1
    if job.case.objective and "objective" in row and not job.demand_change:
        row["objective_error"] = row["objective"] / job.case.objective - 1
    return row


def _run(job: Job) -> Row:
    command = [sys.executable, "-P", "-m", "bench.run", json.dumps(asdict(job))]
    if job.ranks:
        if (launcher := mpiexec(job.ranks)) is None:
            return {"status": "skipped", "note": "install mpich, or set FASTROUTE_MPIEXEC"}
        command = [*launcher, *command]
    done = finish(command, 1.5 * job.timeout + _GRACE, environment(job.package))
    if done is None:
        return {"status": "time_limit", "note": "killed"}
    return failure(done) if done.returncode else json.loads(done.stdout.splitlines()[-1])


def environment(package: str) -> dict[str, str]:
    path = os.pathsep.join(filter(None, [package, str(ROOT), *sys.path]))
    return os.environ | {"PYTHONPATH": path}


def compile_kernels(package: str) -> None:
    command = [sys.executable, "-P", "-m", "fastroute", "compile"]
    subprocess.run(command, env=environment(package), capture_output=True, check=False)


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


def unpack(revision: str, folder: Path) -> str:
    """A folder within `folder` that holds the package as it was at a git revision."""
    git = ["git", "-C", str(ROOT)]
    commit = subprocess.check_output([*git, "rev-parse", "--verify", f"{revision}^{{commit}}"])
    target = folder.resolve() / commit.decode().strip()
    archive = subprocess.check_output([*git, "archive", target.name, "fastroute"])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(target, filter="data")
    return str(target)


def peak_mb() -> float:
    """Peak resident memory. On Linux, getrusage would also count that of the parent."""
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024e-6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1e-6  # macOS counts bytes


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
