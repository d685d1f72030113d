"""Solve a sweep of scenarios, one run file each. Running it again does only what is missing."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastroute.base.errors import count
from fastroute.cli.flags import add_flags
from fastroute.cli.printing import printable
from fastroute.cli.progress import Line, say
from fastroute.cli.scaffold import BAD_INPUT, SOLVED, STOPPED, print_summary, say_notes
from fastroute.cli.signals import Stop
from fastroute.cli.workers import SHOWN, add_worker_arguments, tally, with_workers

if TYPE_CHECKING:
    from fastroute.cluster.dispatch import Resources


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("sweep", metavar="SWEEP.toml", help="a base scenario with a grid or a list of variations")
    add("--out", metavar="DIR", required=True, help="the folder for summary.csv and the run files")
    add("--table-only", action="store_true", help="keep the rows of summary.csv, and no run files")
    add_worker_arguments(parser)
    add_flags(parser, "json")


def run(args: Namespace) -> int:
    return with_workers(args, _run)


def _run(args: Namespace, resources: "Resources", stop: Stop) -> int:
    from fastroute.studies.batch import Batch

    with stop.reading():
        batch = Batch(Path(args.sweep), Path(args.out), args.shard, table_only=args.table_only)
    total, before = len(batch.mine), len(batch.mine) - len(batch.missing)
    say(f"{count(total, 'scenario')}, {before:,} already done")
    say_notes(batch.notes())
    seen = Counter[str]()

    def progress(row: dict[str, Any], done: int, total: int) -> None:
        seen[row["status"]] += 1
        if row["status"] == "failed" and seen["failed"] <= SHOWN:
            say(f"scenario {row['scenario']} failed: {printable(row['error'])}")
        line.show(f"{done:,} of {total:,} done; in this run {tally(seen)}")

    with Line(f"{before:,} of {total:,} done") as line:
        rows = batch.run(resources, progress, stop)
    statuses = Counter(row["status"] for row in rows)
    remain = statuses["pending"] + statuses["interrupted"]
    say_notes(warnings := list(batch.warnings(rows)))
    summary = str(Path(args.out, batch.folder.summary.name))
    text = f"{count(len(rows), 'scenario')}: {tally(statuses)}. See {printable(summary)}."
    if remain:
        text += "\nTo go on, run the same command."
    facts = {"scenarios": len(rows), "statuses": dict(statuses), "summary": summary}
    facts["warnings"] = [note.as_dict() for note in warnings]
    print_summary(args, facts, lambda: text)
    return STOPPED if remain else BAD_INPUT if statuses["failed"] else SOLVED
