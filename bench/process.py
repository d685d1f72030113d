"""What a user waits for besides the solve: compiling, starting, reading and saving."""

import os
import shutil
import statistics
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import fastroute as fr
from bench.cases import CASES, tntp_root
from bench.jobs import Row, failure, finish


def process(args: Namespace) -> list[Row]:
    """A cold compile, whole commands, and reading and saving a large case."""
    if tntp_root():
        small, large = ["solve", str(CASES["sioux"].path), "--horizon", "10"], "chicago"
    else:
        small, large = ["demo", "--size", "8"], "city"
    case = CASES[args.cases[0] if args.cases else large]
    result = fr.solve(case.game(), threads=args.threads)
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder, "run.h5")
        command = partial(_command, args.timeout, run)
        steps: dict[str, Callable[[], object]] = {
            "--help": partial(command, "--help"),
            f"{small[0]}, whole process": partial(command, *small, "--out", str(run)),
            f"{'read' if case.folder else 'generate'} {case.name}": case.game,
            f"save {case.name}": partial(result.save, run),
            f"load {case.name}": partial(fr.load, run),
        }
        if not args.skip_cold:
            steps[f"{small[0]}, empty cache"] = partial(command, *small, cold=True)
            steps["compile, empty cache"] = partial(command, "compile", cold=True)
        turns = [[_time(step) for step in steps.values()] for _ in range(args.repeats or 3)]
    rows = []
    for name, runs in zip(steps, zip(*turns, strict=True), strict=True):
        row = next((run for run in runs if run["status"] != "done"), runs[0])
        seconds = statistics.median(run["seconds"] for run in runs)
        rows.append(row | {"case": name, "seconds": seconds, "runs": len(runs)})
    return rows


def _command(timeout: float, run: Path, *words: str, cold: bool = False) -> Row:
    run.unlink(missing_ok=True)
    package = Path(fr.__file__).parent
    with tempfile.TemporaryDirectory() as empty:
        env = {"PYTHONPATH": str(package.parent)}
        if cold:  # kernels are also kept beside the package, so it takes a fresh copy
            ignore = shutil.ignore_patterns("kernels")
            shutil.copytree(package, Path(empty, package.name), ignore=ignore)
            env = dict.fromkeys(("PYTHONPATH", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), empty)
        done = finish([sys.executable, "-P", "-m", "fastroute", *words], timeout, os.environ | env)
    if done is None:
        return {"status": "time_limit"}
    return failure(done) if done.returncode else {"note": "compiled" * ("Compiling" in done.stderr)}


def _time(step: Callable[[], object]) -> Row:
    start = time.perf_counter()
    outcome = step()
    row = {"status": "done", "seconds": time.perf_counter() - start}
    return row | outcome if isinstance(outcome, dict) else row
