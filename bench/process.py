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
from bench.cases import CASES, named, tntp_root
from bench.jobs import ROOT, Row, failure, finish

_MODELS = {
    "steps": [],
    "clock time": ["--step-length", "5", "--period", "10"],
    "steady state": ["--steady", "--wardrop"],
    "slices": ["--slice-length", "15", "--period", "60", "--wardrop"],
}


def process(args: Namespace) -> list[Row]:
    """First runs with nothing compiled, whole commands, and reading and saving a large case."""
    small = ["solve", str(CASES["sioux"].path)] if tntp_root() else ["demo", "--size", "8"]
    case = named(args.cases or ["chicago" if tntp_root() else "city"])[0]
    result = fr.solve(case.game(), threads=args.threads)
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder, "run.h5")
        commands = {"--help": ["--help"], f"{small[0]}, whole process": small}
        if not args.skip_cold:
            commands |= {f"first run, {name}": small + flags for name, flags in _MODELS.items()}
            commands["first run, compile"] = ["compile"]
        steps: dict[tuple[str, str], Callable[[], object]] = {
            (name, revision): partial(_command, package, words, name.startswith("first"), args)
            for name, words in commands.items()
            for revision, package in {"": ROOT, **args.packages}.items()
        }
        steps[f"{'read' if case.folder else 'generate'} {case.name}", ""] = (
            partial(fr.read, case.path, **case.options) if case.folder else case.game
        )
        steps[f"save {case.name}", ""] = partial(result.save, run)
        steps[f"load {case.name}", ""] = partial(fr.load, run)
        turns = [[_time(step) for step in steps.values()] for _ in range(args.repeats or 3)]
    rows = []
    for (name, revision), runs in zip(steps, zip(*turns, strict=True), strict=True):
        row = next((run for run in runs if run["status"] != "done"), runs[0])
        seconds = statistics.median(run["seconds"] for run in runs)
        rows.append(
            row | {"case": name, "variant": revision, "seconds": seconds, "runs": len(runs)}
        )
    return rows


def _command(package: Path | str, words: list[str], cold: bool, args: Namespace) -> Row:
    with tempfile.TemporaryDirectory() as empty:
        env = {"PYTHONPATH": str(package)}
        if cold:  # kernels are also kept beside the package, so it takes a fresh copy
            ignore = shutil.ignore_patterns("kernels")
            shutil.copytree(Path(package, "fastroute"), Path(empty, "fastroute"), ignore=ignore)
            env = dict.fromkeys(("PYTHONPATH", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), empty)
        command = [sys.executable, "-P", "-m", "fastroute", *words]
        done = finish(command, args.timeout, os.environ | env)
    if done is None:
        return {"status": "time_limit"}
    return failure(done) if done.returncode else {"note": "compiled" * ("Compiling" in done.stderr)}


def _time(step: Callable[[], object]) -> Row:
    start = time.perf_counter()
    outcome = step()
    row = {"status": "done", "seconds": time.perf_counter() - start}
    return row | outcome if isinstance(outcome, dict) else row
