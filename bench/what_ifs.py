"""What it costs to solve again after a change, beside a cold solve on the same cores."""

import statistics
import tempfile
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import fastroute as fr
from bench.cases import named, tntp_root
from bench.jobs import Row, peak_mb
from fastroute.cluster.dispatch import Resources
from fastroute.solver.settings import RunSettings
from fastroute.studies.scan import Scan

_COLD = 5  # solves before what they are compared with, and again after it
_PROJECTS, _CORRIDOR = 10, 8  # and the links that each follows


def cold_seconds(game: Any, gap: float, threads: int) -> list[float]:
    return [fr.solve(game, gap=gap, threads=threads).seconds for _ in range(_COLD)]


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
        cold = cold_seconds(game, gap, args.threads)
        ranking = found.run(Resources(workers=args.threads), None)
        cold += cold_seconds(game, gap, args.threads)
    errors = [_error(game, gap, row) for row in ranking.rows[:: 1 + chosen.size // 10]]
    each, (status, _) = found.seconds / chosen.size, ranking.statuses.most_common()[-1]
    row = {"status": status, "threads": args.threads, "links": chosen.size, "seconds": each}
    usual = statistics.median(cold)
    return row | {
        "cold_seconds": usual,
        "ratio": each / usual,
        "cost_error": max(errors),
    }


def _error(game: Any, gap: float, row: Row) -> float:
    closed = game.replace(changes=[{"link": row["link"], "closed": True}], drop_unreachable=True)
    return abs(row["total_cost"] / fr.solve(closed, gap=gap).total_cost - 1)


def projects(args: Namespace) -> list[Row]:
    """The whole of a scan of ten projects and their pairs, and its ratio to a cold solve."""
    rows = []
    for case in named(args.cases or ["tucson-steady" if tntp_root() else "town-steady"]):
        game, gap, runs = case.game(), (args.gap or [case.gap])[0], []
        table = project_table(game, fr.views(fr.solve(game, gap=gap)).volumes())
        for _ in range(args.repeats or 3):
            cold, began = cold_seconds(game, gap, args.threads), time.perf_counter()
            ranked = fr.scan(game, projects=table, pairs=True, gap=gap, workers=args.threads)
            seconds = time.perf_counter() - began
            usual = statistics.median(cold + cold_seconds(game, gap, args.threads))
            runs.append({"seconds": seconds, "cold_seconds": usual, "ratio": seconds / usual})
        status = "solved" if all(row["status"] == "solved" for row in ranked) else "stalled"
        middle = sorted(runs, key=lambda run: run["ratio"])[len(runs) // 2]
        rows.append(middle | {"case": case.name, "target": gap, "status": status})
    return rows


def project_table(game: Any, volumes: Any) -> list[Row]:
    """Projects on the corridors with the most delay, in turn a widening and a parallel road."""
    network, table, taken = game.network, [], set()
    busy = volumes.vehicles.to_numpy() * ~network.is_zone[network.head]
    starts = (link for link in np.argsort(-volumes.delay.to_numpy()) if link not in taken)
    for number, first in zip(range(_PROJECTS), starts, strict=False):
        path = [first]
        while len(path) < _CORRIDOR:
            is_next = network.tail == network.head[path[-1]]
            onward = np.flatnonzero(is_next & ~np.isin(network.head, network.tail[path]))
            if not (onward := [link for link in onward if link not in taken]):
                break
            path.append(max(onward, key=busy.__getitem__))
        taken.update(path)
        if number % 2:
            tail, head = network.nodes[[network.tail[first], network.head[path[-1]]]].tolist()
            road = {"link": f"new {number}", "from": tail, "to": head, "new": True, "two_way": True}
            size = {"capacity": network.capacity[first], "free_time": network.free_time[path].sum()}
            table.append({"project": f"road {number}", **road, **size})
        else:
            wider = zip(network.links[path].tolist(), 1.5 * network.capacity[path], strict=True)
            table += [{"project": f"wider {number}", "link": i, "capacity": c} for i, c in wider]
    return table


def updates(args: Namespace) -> list[Row]:
    """One Solver through random changes and demands: its time and memory after each tenth."""
    rows, rng = [], np.random.default_rng(0)
    for case in named(args.cases or ["anaheim-steady" if tntp_root() else "town-steady"]):
        game, gap = case.game(), (args.gap or [case.gap])[0]
        solver, results = fr.Solver(game, threads=args.threads), []
        for done in range(1, args.updates + 1):
            solver.update(**_random_update(game, rng))
            result = solver.solve(gap=gap)
            results.append((result.status != "solved", result.seconds))
            if done % max(args.updates // 10, 1) == 0:
                (failures, seconds), results = np.mean(results, axis=0), []
                row = {"case": case.name, "variant": f"after {done:,}", "target": gap}
                row |= {"status": "stalled" if failures else "solved", "seconds": seconds}
                rows.append(row | {"peak_mb": peak_mb()})
    return rows


def _random_update(game: Any, rng: np.random.Generator) -> dict[str, Any]:
    if rng.random() < 0.2:
        demand = game.demand
        vehicles = demand.vehicles * rng.uniform(0.9, 1.1, demand.vehicles.size)
        return {"demand": fr.Demand(demand.origin, demand.destination, vehicles)}
    links = rng.choice(game.network.links.size, 3, replace=False)
    capacity = game.network.capacity[links] * rng.choice([0.2, 5], 3)
    return {"changes": {"link": game.network.links[links], "capacity": capacity}}
