"""The arguments that spread scenarios over cores, shards and ranks, for `batch` and `scan`."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

from fastroute.cli.main import SOLVED
from fastroute.cli.signals import stop_on_signals
from fastroute.cluster.launcher import launched_ranks

if TYPE_CHECKING:
    from fastroute.cluster.dispatch import Means

SHOWN = 5  # failures that a command tells of as they happen


def add_worker_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--shard", type=_shard, metavar="K/N", help="do only part K of N, counting from 0")
    add("--workers", type=int, metavar="N", help="most scenarios at once (default: one a core)")
    add("--threads", type=int, metavar="N", help="threads a scenario (default: the cores left)")
    add("--mpi", action="store_true", help="use the ranks as workers (default under mpiexec)")


def _shard(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)):
        raise ArgumentTypeError(f"{text!r} is not of the form K/N, such as 0/10")
    return int(found[1]), int(found[2])


def with_workers(
    args: Namespace, run: Callable[[Namespace, "Means", Callable[[], bool]], int]
) -> int:
    """`run(args, means, stop)`; under MPI on rank 0, with the other ranks as its workers."""
    from fastroute.cluster.dispatch import Means

    # Tasks that are launched together and told their shards need no MPI.
    if not (args.mpi or ((launched_ranks() or 1) > 1 and args.shard is None)):
        with stop_on_signals() as stop:
            return run(args, Means(None, args.workers, args.threads), stop)
    from fastroute.cluster.pool import pool_of_ranks

    with stop_on_signals(quiet=True) as stop, pool_of_ranks() as pool:
        if pool is None:
            return SOLVED
        workers = pool.workers if args.workers is None else min(args.workers, pool.workers)
        threads = pool.threads if args.threads is None else min(args.threads, pool.threads)
        return run(args, Means(pool.executor, workers, threads), stop)


def tally(statuses: Counter[str]) -> str:
    parts = (f"{number:,} {status.replace('_', ' ')}" for status, number in statuses.most_common())
    return ", ".join(parts) or "none"
