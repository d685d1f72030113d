"""Your own method as one more solver: python -m bench --solvers fastroute FILE.py:FUNCTION

The function takes a game and yields `(omega, price)` after each iteration, for ever. `omega` has a
row for each population, in the variables of `fastroute.matrices`, and is sparse or dense. `price`
has an entry for each of `matrices(game).b`, or is None. Only the time inside the function counts;
the certificates are ours.
"""

import runpy
import time
from collections.abc import Callable, Iterator
from typing import Any

import fastroute as fr
from bench.jobs import Job, Row, certified
from bench.pruned import prune

_CHECKS = 1.1  # the iterations grow by this factor from one certificate to the next


def solve_by_method(game: fr.Game, job: Job) -> Row:
    if job.solver == "iforb-osqp":
        from bench.textbook import iterates

        pruned = prune(game)
        return _follow(iterates(pruned, job.gap / 10), pruned.certify, job)
    file, _, name = job.solver.rpartition(":")
    method = runpy.run_path(file)[name]
    next(method(game), None)  # loads the kernels that it calls
    return _follow(method(game), fr.matrices(game).certificate, job)


def _follow(iterates: Iterator[Any], certificate: Callable[..., Any], job: Job) -> Row:
    seconds, history, due = 0.0, [], 1.0
    row: Row = {"status": "failed", "note": "the method yielded nothing"}

    def check(iterate: Any, iteration: int) -> Row:
        found = certified(certificate(*iterate), job.gap)
        history.append((seconds, found["gap"]))
        return found | {"seconds": seconds, "iterations": iteration, "history": history}

    start, last = time.perf_counter(), None
    for iteration, iterate in enumerate(iterates, start=1):
        seconds, last = seconds + time.perf_counter() - start, (iterate, iteration)
        if iteration >= due or seconds > job.timeout:
            row, due = check(*last), _CHECKS * iteration
            if row["status"] == "solved":
                return row
            if seconds > job.timeout:
                return row | {"status": "time_limit"}
        start = time.perf_counter()
    return check(*last) if last else row
