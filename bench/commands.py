"""Whole commands, from CSV files to a file of results, beside the peers' scripts."""

import statistics
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import fastroute as fr
from bench.cases import Case, named, tntp_root
from bench.jobs import Row, certified, environment, failure, finish
from bench.peers import CONSERVED, PEERS, stricter_gaps
from bench.static import Static
from fastroute.store.csv_export import write_csv


def commands(args: Namespace) -> list[Row]:
    """Steady Wardrop cases from CSV files to a run file or to volumes, then skims and `verify`."""
    rows = []
    for case in named(args.cases or ["chicago-steady" if tntp_root() else "town-steady"]):
        for gap in args.gap or [case.gap]:
            with tempfile.TemporaryDirectory() as folder:
                rows += _in_turn(_Files(case, Path(folder), gap, args), args)
    return rows


def _in_turn(files: "_Files", args: Namespace) -> list[Row]:
    steps: dict[tuple[str, str], Callable[[], Row]] = {}
    for tool in args.solvers:
        if tool in PEERS:
            steps[tool, "solve"] = partial(files.by_peer, tool)
            continue
        for revision, package in {"": "", **args.packages}.items():
            name = f"fastroute {revision}".strip()
            steps[name, "solve"] = partial(files.solve, package)
            steps[name, "verify"] = partial(files.command, package, "verify", files.run)
            for skims in ("skims.omx", "skims.csv"):
                words = "export", files.run, "--skims", files.folder / skims
                steps[name, skims] = partial(files.command, package, *words)
    turns = [[step() for step in steps.values()] for _ in range(args.repeats or 3)]
    rows, first = [], {}
    for (solver, variant), runs in zip(steps, zip(*turns, strict=True), strict=True):
        row = next((run for run in runs if run["status"] not in ("solved", "done")), runs[0])
        for name in {"seconds", "solve_seconds"} & row.keys():
            row[name] = statistics.median(run[name] for run in runs if name in run)
        row["ratio"] = row["seconds"] / first.setdefault(variant, row["seconds"])
        labels = {"case": files.case.name, "solver": solver, "variant": variant}
        rows.append(row | labels | {"target": files.gap, "runs": len(runs)})
    return rows


class _Files:
    """A case as two tables that every tool can read. Weighted lengths and tolls are one toll."""

    def __init__(self, case: Case, folder: Path, gap: float, args: Namespace) -> None:
        self.case, self.folder, self.gap, self.args = case, folder, gap, args
        self.run, self.problem = folder / "run.h5", Static(*case.inputs())
        self._asked: dict[str, float] = {}  # the gap at which each peer meets ours
        network, (own, *others) = self.problem.network, self.problem.classes
        if others or self.problem.turns:
            raise SystemExit(f"{case.name}: whole commands take one class, and no turns")
        ids = np.argsort(np.argsort(~network.is_zone, kind="stable")) + 1  # centroids come first
        links = {"from": ids[network.tail], "to": ids[network.head], "toll": own.fixed}
        links |= {name: getattr(network, name) for name in ("free_time", "capacity", "b", "power")}
        ends = {"origin": ids[own.origin], "destination": ids[own.destination]}
        write_csv(folder / "links.csv", [links])
        write_csv(folder / "demand.csv", [ends | {"vehicles": own.vehicles}])
        self.centroids = int(network.is_zone.sum())

    def command(self, package: str, *words: object) -> Row:
        return self._timed(package, "fastroute", *words)[0]

    def solve(self, package: str) -> Row:
        game = "--steady", "--wardrop", "--toll-weight", 1, "--centroids", self.centroids or "none"
        run = "--gap", self.gap, "--threads", self.args.threads, "--out", self.run, "--overwrite"
        row = self.command(package, "solve", self.folder, *game, *run)
        if row["status"] != "done":
            return row
        result = fr.load(self.run)
        return row | self._certified(result.load[0]) | {"solve_seconds": result.seconds}

    def by_peer(self, tool: str) -> Row:
        for asked in stricter_gaps(self._asked.get(tool, self.gap)):
            settings = self.centroids, asked, self.args.threads
            row, printed = self._timed("", "bench.peer_command", tool, self.folder, *settings)
            if row["status"] != "done":
                break
            volumes = np.loadtxt(self.folder / "volumes.csv", delimiter=",", skiprows=1, usecols=1)
            row |= self._certified(volumes) | {"solve_seconds": float(printed.split()[-1])}
            if row["status"] != "stalled":
                self._asked[tool] = asked
                break
        return row

    def _certified(self, volumes: np.ndarray) -> Row:
        return certified(self.problem.certify([volumes], {}), self.gap, CONSERVED)

    def _timed(self, package: str, module: str, *words: object) -> tuple[Row, str]:
        """The row of a process, and what it printed."""
        command, start = [sys.executable, "-P", "-m", module, *map(str, words)], time.perf_counter()
        done = finish(command, self.args.timeout, environment(package))
        row = {"status": "done", "seconds": time.perf_counter() - start}
        if done is None:
            return row | {"status": "time_limit"}, ""
        return row | (failure(done) if done.returncode else {}), done.stdout
