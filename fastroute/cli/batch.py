"""Solve a sweep of scenarios, one run file each. Running it again does only what is missing."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastroute.base.errors import count, examples
from fastroute.cli.main import BAD_INPUT, SOLVED, STOPPED
from fastroute.cli.printing import print_json, printable
from fastroute.cli.progress import Line, say
from fastroute.cli.workers import SHOWN, add_worker_arguments, tally, with_workers

if TYPE_CHECKING:
    from fastroute.cluster.dispatch import Means


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("sweep", metavar="SWEEP.toml", help="a base scenario with a grid or a list of variations")
    add("--out", metavar="DIR", required=True, help="the folder for summary.csv and the run files")
    add_worker_arguments(parser)
    add("--json", action="store_true", help="print the counts as one JSON object")


def run(args: Namespace) -> int:
    return with_workers(args, _run)


def _run(args: Namespace, means: "Means", stop: Callable[[], bool]) -> int:
    from fastroute.studies.batch import Batch

    batch = Batch(Path(args.sweep), Path(args.out), args.shard)
    total, before = len(batch.mine), len(batch.mine) - len(batch.missing)
    say(f"{count(total, 'scenario')}, {before:,} already done")
    if foreign := batch.folder.foreign_runs():
        say(f"note: keeping {count(foreign, 'run file')} that the sweep no longer asks for")
    seen, line = Counter[str](), Line()

    def progress(row: dict[str, Any], done: int, total: int) -> None:
        seen[row["status"]] += 1
        if row["status"] == "failed" and seen["failed"] <= SHOWN:
            say(f"scenario {row['scenario']} failed: {printable(row['error'])}")
        line.show(f"{done:,} of {total:,} done; in this run {tally(seen)}")

    with line:
        if line.live:
            line.show(f"{before:,} of {total:,} done")
        rows = batch.run(means, progress, stop)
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
        print(f"{count(len(rows), 'scenario')}: {tally(statuses)}. See {printable(summary)}.")
        if remain:
            print("To go on, run the same command.")
    return STOPPED if remain else BAD_INPUT if statuses["failed"] else SOLVED
