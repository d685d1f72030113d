"""What a scenario of a scan costs, beside a cold solve on the same cores."""

import statistics
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import fastroute as fr
from bench.cases import named, tntp_root
from bench.jobs import Row
from fastroute.cluster.dispatch import Means
from fastroute.cluster.scan import Scan
from fastroute.solver.settings import RunSettings

_COLD = 5  # solves before a scan, and again after it


def scan(args: Namespace) -> list[Row]:
    """Seconds a link in a scan of closures, and their ratio to a cold solve's."""
    rows = []
    for case in named(args.cases or ["chicago-steady" if tntp_root() else "town-steady"]):
        game, gap = case.game(), (args.gap or [1e-8])[0]
        runs = sorted(
            (_turn(game, gap, args) for _ in range(args.repeats or 1)), key=lambda r: r["ratio"]
        )
        rows.append(runs[len(runs) // 2] | {"case": case.name, "target": gap, "runs": len(runs)})
    return rows


def _turn(game: Any, gap: float, args: Namespace) -> Row:
    """`cost_error` is the largest of a few scenarios, against their own cold solves."""
    with tempfile.TemporaryDirectory() as folder:
        found = Scan(game, 0.0, RunSettings(gap), Path(folder, "scan.csv"), None)
        found.solve_base(None, None)
        chosen = np.random.default_rng(0).permutation(len(found.groups))[: args.links]
        found.solve_base([found.groups[row] for row in chosen], None)
        cold = [fr.solve(game, gap=gap, threads=args.threads).seconds for _ in range(_COLD)]
        ranking = found.run(Means(workers=args.threads), None)
        cold += [fr.solve(game, gap=gap, threads=args.threads).seconds for _ in range(_COLD)]
    errors = [_error(game, gap, row) for row in ranking.rows[:: 1 + chosen.size // 10]]
    each, (status, _) = found.seconds / chosen.size, ranking.statuses.most_common()[-1]
    row = {"status": status, "threads": args.threads, "links": chosen.size, "seconds": each}
    cold_seconds = statistics.median(cold)
    return row | {
        "cold_seconds": cold_seconds,
        "ratio": each / cold_seconds,
        "cost_error": max(errors),
    }


def _error(game: Any, gap: float, row: Row) -> float:
    closed = game.replace(changes=[{"link": row["link"], "closed": True}], drop_unreachable=True)
    return abs(row["total_cost"] / fr.solve(closed, gap=gap).total_cost - 1)
