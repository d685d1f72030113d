"""Solve a sweep of scenarios, one run file each. Running it again does only what is missing."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastroute.base.errors import count, examples
from fastroute.cli.main import BAD_INPUT, SOLVED, STOPPED
from fastroute.cli.progress import Line, say
from fastroute.cli.signals import stop_on_signals
from fastroute.cli.text import print_json, printable
from fastroute.cluster.launcher import launched_ranks

if TYPE_CHECKING:
    from fastroute.cluster.pool import Pool

_SHOWN = 5  # failures; the summary has them all


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("sweep", metavar="SWEEP.toml", help="a base scenario with a grid or a list of variations")
    add("--out", metavar="DIR", required=True, help="the folder for summary.csv and the run files")
    add("--shard", type=_shard, metavar="K/N", help="do only part K of N, counting from 0")
    add("--workers", type=int, metavar="N", help="most scenarios at once (default: one a core)")
    add("--threads", type=int, metavar="N", help="threads a scenario (default: the cores left)")
    add("--mpi", action="store_true", help="use the ranks as workers (default under mpiexec)")
    add("--json", action="store_true", help="print the counts as one JSON object")


def _shard(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)):
        raise ArgumentTypeError(f"{text!r} is not of the form K/N, such as 0/10")
    return int(found[1]), int(found[2])


def run(args: Namespace) -> int:
    # Tasks that are launched together and told their shards need no MPI.
    if not (args.mpi or ((launched_ranks() or 1) > 1 and args.shard is None)):
        with stop_on_signals() as stop:
            return _run(args, stop, None)
    from fastroute.cluster.pool import pool_of_ranks

    with stop_on_signals(quiet=True) as stop, pool_of_ranks() as pool:
        return SOLVED if pool is None else _run(args, stop, pool)


def _run(args: Namespace, stop: Callable[[], bool], pool: "Pool | None") -> int:
    from fastroute.cluster.batch import Batch

    batch = Batch(Path(args.sweep), Path(args.out), args.shard)
    total, before = len(batch.mine), len(batch.mine) - len(batch.missing)
    say(f"{count(total, 'scenario')}, {before:,} already done")
    if foreign := batch.folder.foreign_runs():
        say(f"note: keeping {count(foreign, 'run file')} that the sweep no longer asks for")
    seen, line = Counter[str](), Line()

    def progress(row: dict[str, Any], done: int, total: int) -> None:
        seen[row["status"]] += 1
        if row["status"] == "failed" and seen["failed"] <= _SHOWN:
            say(f"scenario {row['scenario']} failed: {printable(row['error'])}")
        line.show(f"{done:,} of {total:,} done; in this run {_tally(seen)}")

    with line:
        if line.live:
            line.show(f"{before:,} of {total:,} done")
        rows = batch.run(*_means(args, pool), progress, stop)
    statuses = Counter(row["status"] for row in rows)
    remain = statuses["pending"] + statuses["interrupted"]
    if short := [row["scenario"] for row in rows if row["dropped_vehicles"]]:
        say(
            f"Warning: trips without a route were dropped from {count(len(short), 'scenario')} "
            f"({examples(short)}), which lowers their cost; see dropped_vehicles"
        )
    summary = str(Path(args.out, batch.folder.summary.name))
    if args.json:
        print_json({"scenarios": len(rows), "statuses": dict(statuses), "summary": summary})
    else:
        print(f"{count(len(rows), 'scenario')}: {_tally(statuses)}. See {printable(summary)}.")
        if remain:
            print("To go on, run the same command.")
    return STOPPED if remain else BAD_INPUT if statuses["failed"] else SOLVED


def _means(args: Namespace, pool: "Pool | None") -> tuple[Any, int | None, int | None]:
    """The executor, the workers and the threads."""
    if pool is None:
        return None, args.workers, args.threads
    workers = pool.workers if args.workers is None else min(args.workers, pool.workers)
    threads = pool.threads if args.threads is None else min(args.threads, pool.threads)
    return pool.executor, workers, threads


def _tally(statuses: Counter[str]) -> str:
    parts = (f"{number:,} {status.replace('_', ' ')}" for status, number in statuses.most_common())
    return ", ".join(parts) or "none"
