"""How long a solve would take on more cores than this machine has.

The solve is divided among that many threads as usual, but they take turns on one core, and each has
a clock of its own. Work goes to the thread whose clock is earliest, as it would to the first that
is free. Between two barriers, only the longest CPU time counts. With queues, a link of the loading
also waits for those that it depends on.
"""

import ctypes
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any
from unittest.mock import patch

import numba
import numpy as np

import fastroute as fr
from bench.cases import CASES, PEAK, named, tntp_root
from bench.jobs import Row
from fastroute.native.threads import Team
from fastroute.solver.latency.master import blocks
from fastroute.solver.latency.master.sweeps import Master
from fastroute.solver.queues import step
from fastroute.solver.queues.loading import network_loading
from fastroute.solver.queues.loading.link_entries import SPARE
from fastroute.solver.queues.loading.link_order import LinkOrder
from fastroute.solver.runner import Runner
from fastroute.solver.settings import RunSettings

_CPU_TIME = time.CLOCK_THREAD_CPUTIME_ID
_clock_gettime = ctypes.CDLL(None).clock_gettime
_clock_gettime.argtypes, _clock_gettime.restype = [ctypes.c_int, ctypes.c_void_p], ctypes.c_int


class InTurn(Team):
    """By kind of work, `spent` is the CPU time of all threads, and `longest` that of the last."""

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.spent, self.longest = Counter[str](), Counter[str]()

    def run(self, work: Callable[[int], Any], threads: int, abort: Any = None) -> list[Any]:
        return self._in_turn("other", threads, threads, lambda number, _: work(number))

    def map(self, work: Callable[..., Any], tasks: Sequence[Any], stop: Any = None) -> list[Any]:
        return self._in_turn("tasks", self.size, len(tasks), lambda n, k: work(tasks[n], k))

    def _in_turn(self, kind: str, threads: int, items: int, work: Callable[..., Any]) -> list[Any]:
        clocks, answers, entered = np.zeros(max(threads, 1)), [], time.thread_time()
        for number in range(items):
            thread, began = int(clocks.argmin()), time.thread_time()
            answers.append(work(number, thread))
            clocks[thread] += time.thread_time() - began
        self.spent[kind] += time.thread_time() - entered
        self.longest[kind] += clocks.max()
        return answers


def prediction(args: Namespace) -> list[Row]:
    """The speed-up that more cores would give, beside that which this machine's cores do give."""
    predict(CASES["town-steady"].game(), 1e-4, 2)  # compiles
    predict(fr.Game(*fr.generate_city(4, steady=True, load=1.2), **PEAK), 1e-2, 2)
    rows = []
    for case in named(args.cases or ["regional-steady" if tntp_root() else "city-steady"]):
        game, gap = case.game(), (args.gap or [case.gap])[0]
        fr.solve(game, gap=gap, max_iterations=1)
        runs = [(predict, threads) for threads in (1, *args.predict)]
        runs += [(_measure, threads) for threads in sorted({1, args.threads})]
        turns = [[run(game, gap, n) for run, n in runs] for _ in range(args.repeats or 3)]
        first: dict[str, float] = {}
        for (run, threads), found in zip(runs, zip(*turns, strict=True), strict=True):
            row = min(found, key=lambda row: row["seconds"])  # the least disturbed
            variant = "predicted" if run is predict else "measured"
            alone = first.setdefault(variant, row["seconds"])
            row |= {"case": case.name, "variant": variant, "threads": threads, "target": gap}
            rows.append(row | {"speed_up": alone / row["seconds"], "runs": len(found)})
    return rows


def _measure(game: Any, gap: float, threads: int) -> Row:
    result = fr.solve(game, gap=gap, threads=threads)
    return _outcome(result) | {"seconds": result.seconds}


def predict(game: Any, gap: float, threads: int) -> Row:
    """The seconds of a solve, and its parts: serial, in tasks, in sweeps, and others on threads."""
    runner = Runner(game)
    team = runner.team = InTurn(threads)
    with (
        patch.object(Master, "_step", _step),
        patch.object(network_loading, "_pass", _pass),
        patch.object(step, "_sweep_on", _sweep_on),
    ):
        began = time.thread_time()
        result = runner.solve(RunSettings(gap))
        serial = time.thread_time() - began - team.spent.total()
    parts = [serial, *(team.longest[kind] for kind in ("tasks", "sweeps", "other"))]
    return _outcome(result) | {"seconds": sum(parts), "parts": parts}


def _outcome(result: Any) -> Row:
    return {
        "status": str(result.status),
        "gap": result.relative_gap,
        "total_cost": result.total_cost,
    }


def _step(master: Any, rule: Any, first: int, last: int, threads: int) -> None:
    """As `Master._step`, whose kernel has barriers and so cannot take turns."""
    loads = tuple(master._active(thread).load for thread in range(blocks.MOST_COPIES))
    share = blocks.Share(0, threads, first, last, master._partition, master._exchange)
    team, began = master.traffic.team, time.thread_time()
    memory = master._scratch[0], loads, np.zeros(threads), np.zeros(2, np.int64)
    team.longest["sweeps"] += _step_blocks(master.whole, master.active, rule, share, *memory)
    team.spent["sweeps"] += time.thread_time() - began


@numba.njit(error_model="numpy")
def _step_blocks(whole, active, rule, share, scratch, loads, clocks, now):
    """`blocks.step_blocks` for all threads in turn. Returns the seconds that it would take."""
    (_, threads, first_block, last_block, partition, exchange), seconds = share, 0.0
    for block in range(first_block, last_block):
        members = partition.order[partition.first[block] : partition.first[block + 1]]
        lots, exchange.sent[0], clocks[:] = blocks.lots_of(members.size, threads), 0, 0.0
        for lot in range(lots):
            thread, began = clocks.argmin(), _seconds(now)
            outbox, tally = exchange.changes[0, thread], exchange.tallies[thread]
            mine = blocks.Lot(members[lot::lots], partition.settled, outbox, tally)
            sent = blocks.step_lot(whole, active, rule, mine, scratch, exchange.sent[0, thread])
            exchange.sent[0, thread] = sent
            clocks[thread] += _seconds(now) - began
        seconds += clocks.max()
        for thread in range(threads):
            load, began = loads[min(thread, len(loads) - 1)], _seconds(now)
            blocks.take_changes(exchange, 0, thread, threads, load)
            clocks[thread] = _seconds(now) - began
        seconds += clocks.max()
    return seconds


def _pass(team: InTurn, threads: int, given: Any) -> float:
    """As `network_loading._pass`, whose threads wait for each other's links."""
    began, cells = time.thread_time(), given.delays.cells
    scratch = np.zeros(cells + SPARE, np.int64), np.empty(cells + 1)
    clocks, now = np.zeros(threads), np.zeros(2, np.int64)
    change = _take_links(given, np.zeros(2 * given.edges.size, np.int64), *scratch, clocks, now)
    team.longest["sweeps"] += clocks.max()
    team.spent["sweeps"] += time.thread_time() - began
    return change


@numba.njit(error_model="numpy")
def _take_links(given, turns, changes, arriving, clocks, now):
    """`network_loading._take_links`, link by link. Each waits for its earlier neighbours."""
    order, change = given.order, 0.0
    ended, read = np.zeros(given.edges.size), np.zeros(given.edges.size)
    for rank, row in enumerate(order.rows):
        feeders, thread = order.feeders[order.first[row] : order.first[row + 1]], clocks.argmin()
        only = LinkOrder(order.rows[rank : rank + 1], *order[1:])
        alone, turns[0], began = (
            network_loading.LoadedLinks(*given[:4], only, given.delays),
            0,
            _seconds(now),
        )
        change = max(change, network_loading._take_links(alone, turns, changes, arriving))
        seconds, start = _seconds(now) - began, max(clocks[thread], read[row])
        for feeder in feeders:
            start = max(start, ended[feeder])
        clocks[thread] = ended[row] = start + seconds
        for feeder in feeders:
            read[feeder] = max(read[feeder], ended[row])
    return change


def _sweep_on(team: InTurn, threads: int, links: Any, model: Any, sweep: Any, longest: int) -> None:
    """As `step._sweep_on`, whose kernel has barriers."""
    began, scratch = time.thread_time(), (np.empty((2, longest)), np.zeros(2, np.int64))
    team.longest["sweeps"] += _sweep_blocks(links, model, sweep, threads, *scratch)
    team.spent["sweeps"] += time.thread_time() - began


@numba.njit(error_model="numpy")
def _sweep_blocks(links, model, sweep, threads, level, now):
    """`step._sweep` for all threads in turn. Returns the seconds that it would take."""
    clocks, seconds = np.zeros((2, threads)), 0.0
    for first in range(0, sweep.order.size, sweep.block):
        for thread in range(threads):
            began = _seconds(now)
            step._balance_block(links, model, sweep, level, first, thread, threads)
            clocks[0, thread] = _seconds(now) - began
        for thread in range(threads):
            began = _seconds(now)
            step._add_block(links, model, sweep, first, thread, threads)
            clocks[1, thread] = _seconds(now) - began
        seconds += clocks[0].max() + clocks[1].max()
    return seconds


@numba.njit
def _seconds(now):
    _clock_gettime(_CPU_TIME, now.ctypes.data)
    return now[0] + 1e-9 * now[1]
