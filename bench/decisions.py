"""What a gradient and a search for tolls cost, beside a cold solve at the case's own gap."""

import statistics
import time
from argparse import Namespace

import numpy as np

import fastroute as fr
from bench.cases import Case, named, tntp_root
from bench.jobs import Row, peak_mb
from bench.what_ifs import cold_seconds


def gradient(args: Namespace) -> list[Row]:
    """Seconds for all derivatives of the total cost, at a gap of 1e-10."""
    rows, gap = [], (args.gap or [1e-10])[0]
    for case in _cases(args):
        game, cold, own = case.game(), [], []
        for _ in range(args.repeats or 3):
            cold.append(fr.solve(game, gap=case.gap, threads=args.threads).seconds)
            result, began = fr.solve(game, gap=gap, threads=args.threads), time.perf_counter()
            fr.gradient(result)
            own.append(time.perf_counter() - began)
        row = {"case": case.name, "status": str(result.status), "target": gap, "runs": len(own)}
        rows.append(row | _times(statistics.median(own), cold) | {"peak_mb": peak_mb()})
    return rows


def tolls(args: Namespace) -> list[Row]:
    """Tolls on the links with the most delay. `cost_error` is against a fresh solve with them."""
    rows = []
    for case in _cases(args):
        game = case.game().replace(toll_weight=1)
        delay = fr.views(fr.solve(game)).volumes()["delay"].to_numpy()
        links = game.network.links[np.argsort(-delay, kind="stable")[: args.links]]
        cold = cold_seconds(game, case.gap, args.threads)
        found = fr.optimize(game, links, threads=args.threads)
        assert found
        cold += cold_seconds(game, case.gap, args.threads)
        fresh = fr.views(fr.solve(game.replace(changes=found.changes), gap=1e-8)).totals()
        error = (fresh["total_cost"] - fresh["toll_revenue"]) / found.cost - 1
        row = {"case": case.name, "status": found.status, "links": links.size, "cost_error": error}
        row |= {"iterations": found.solves, "share_of_optimum": found.share_of_optimum}
        rows.append(row | _times(found.seconds, cold))
    return rows


def _cases(args: Namespace) -> list[Case]:
    fr.optimize(named(["town-steady"])[0].game().replace(toll_weight=1), [1], max_solves=2)  # loads
    return named(args.cases or ["chicago-steady" if tntp_root() else "town-steady"])


def _times(seconds: float, cold: list[float]) -> Row:
    usual = statistics.median(cold)
    return {"seconds": seconds, "cold_seconds": usual, "ratio": seconds / usual}
