"""The arguments that spread scenarios over cores, shards and ranks, for `batch` and `scan`."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

from fastroute.base.checks import whole
from fastroute.cli.flags import add_flags
from fastroute.cli.inputs import run_options
from fastroute.cli.scaffold import SOLVED
from fastroute.cli.signals import Stop, stop_on_signals
from fastroute.cluster.launcher import launched_ranks

if TYPE_CHECKING:
    from fastroute.cluster.dispatch import Resources

SHOWN = 5  # failures that a command tells of as they happen


def add_worker_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--shard", type=_shard, metavar="K/N", help="do only part K of N, counting from 0")
    add("--workers", type=int, metavar="N", help="most scenarios at once (default: one a core)")
    add_flags(
        parser,
        threads="threads a solve (default: the cores left)",
        mpi="use the ranks as workers (default under mpiexec)",
    )


def _shard(text: str) -> tuple[int, int]:
    if not (parts := re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)):
        raise ArgumentTypeError(f"{text!r} is not of the form K/N, such as 0/10")
    return int(parts[1]), int(parts[2])


def with_workers(args: Namespace, run: Callable[[Namespace, "Resources", Stop], int]) -> int:
    """Call `run(args, resources, stop)` with the workers asked for, and return its exit code.

    Under MPI only rank 0 calls it, and the other ranks are the workers.
    """
    from fastroute.cluster.dispatch import Resources

    # Tasks that are launched together and told their shards need no MPI.
    if not (args.mpi or ((launched_ranks() or 1) > 1 and args.shard is None)):
        with stop_on_signals() as stop:
            return run(args, Resources(None, args.workers, asked_threads(args)), stop)
    from fastroute.cluster.pool import pool_of_ranks

    with stop_on_signals(on_ranks=True) as stop, pool_of_ranks() as pool:
        if pool is None:
            return SOLVED
        asked = asked_threads(args)
        workers = pool.workers if args.workers is None else min(args.workers, pool.workers)
        threads = pool.threads if asked is None else min(asked, pool.threads)
        return run(args, Resources(pool.executor, workers, threads), stop)


def asked_threads(args: Namespace) -> int | None:
    """Return the threads that the command line or the scenario allows a solve, if either does."""
    threads = run_options(args).get("threads")
    return None if threads is None else whole("threads", threads, 1)


def tally(statuses: Counter[str]) -> str:
    parts = (f"{number:,} {status.replace('_', ' ')}" for status, number in statuses.most_common())
    return ", ".join(parts) or "none"
