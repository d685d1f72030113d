"""The master problem of one round. A sweep steps each of its PASs once, on threads and ranks."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Array, Ints
from fastroute.native.tally import BINS, totals
from fastroute.native.threads import PerThread
from fastroute.solver.latency.master import blocks
from fastroute.solver.latency.master.active_arcs import ActiveArcs, activate, write_back
from fastroute.solver.latency.master.blocks import COUNTER_STRIDE, Exchange, Partition, Share
from fastroute.solver.latency.master.cycles import empty_cycles
from fastroute.solver.latency.master.marginal_cost import GRADIENT
from fastroute.solver.latency.master.pas import PasList, blank_extras
from fastroute.solver.latency.master.pas_step import Rule, StepWorkspace
from fastroute.solver.latency.master.projection import empty_projection
from fastroute.solver.latency.traffic import Traffic
from fastroute.solver.peers import Peers
from fastroute.solver.tuning import Tuning

# With less than this in a block or a sweep, a thread spends its time at barriers or waking up.
_RECORDS_A_BLOCK, _ARCS_A_BLOCK, _ARCS_A_SWEEP = 4, 60, 8000


class SweepSums(NamedTuple):
    """Sums over the PASs of all processes."""

    excess: float  # each as it was before its last step
    energy: float  # metric * move**2, of this sweep
    alignment: float  # metric * move * velocity: negative if the sweep went against the momentum


class Master:
    """Steps the PASs in place, and renumbers their arcs. The traffic is stale until `finish`."""

    def __init__(self, whole: PasList, traffic: Traffic, peers: Peers, tuning: Tuning) -> None:
        self.whole, self.traffic, self.peers = whole, traffic, peers
        self.active, mine = activate(whole, traffic, peers), whole.records.size
        lengths = whole.records["arcs"].astype(np.int64)
        sums = np.array([mine, whole.arcs.size, lengths @ lengths], np.int64)
        self.size, arcs, squares = peers.share(sums).reshape(-1, 3).sum(axis=0).tolist()
        is_large = traffic.lowered.time.by_routes and arcs >= tuning.many_arcs
        self.blocks = _blocks(arcs, squares, tuning) if is_large else tuning.blocks
        largest = (int(whole.records[name].max(initial=0)) for name in ("segments", "fill"))
        self._copies = [self.active]
        self._scratch = PerThread(partial(_empty_scratch, *largest))
        self._current = 1  # how many copies of the loads are up to date
        threads = self._most_threads = self._threads(mine, 1)
        first, keys = np.empty(tuning.blocks + 2, np.int64), whole.records["key"].copy()
        order, block = np.empty((2, mine), np.uint32)
        ranked = _largest_first(whole.records) if threads > 1 else np.arange(mine)
        self._partition = Partition(first, order, ranked, block, keys, np.zeros(mine, np.bool_))
        room = whole.arcs.size + blocks.HEADER * whole.segments.size
        changes, sent = np.empty((2, threads, room), np.uint32), np.zeros((2, threads), np.int64)
        counters = np.empty((tuning.blocks + 1) * COUNTER_STRIDE, np.int64)
        tallies = np.zeros((threads, blocks.TALLIES, BINS), np.int64)
        self._exchange = Exchange(changes, sent, counters, tallies, local=peers.size == 1)

    def sweep(self, rule: Rule, seed: int = 0) -> SweepSums:
        """Step every PAS once, in blocks that are drawn from `seed`."""
        if rule.reflection and not self.whole.extras.size:
            self.whole = self.whole._replace(extras=blank_extras(self.whole.segments.size))
        drawn = blocks.draw_blocks(self._partition, rule.blocks, rule.rest, seed)
        threads = self._threads(drawn, rule.blocks) if self._most_threads > 1 else 1
        copies = threads if threads <= blocks.MOST_COPIES else 1
        while len(self._copies) < copies:
            self._copies.append(self.active._replace(load=np.empty_like(self.active.load)))
        for active in self._copies[self._current : copies]:
            active.load[:] = self.active.load
        tallies, self._current = self._exchange.tallies, copies
        tallies[:, blocks.ENERGY :] = 0
        if self._exchange.local:
            self._step(rule, 0, rule.blocks, threads)
        else:
            for block in range(rule.blocks):
                self._step(rule, block, block + 1, threads)
                self._share_changes(threads)
            tallies = self.peers.share(tallies.sum(axis=0).ravel()).reshape(-1, *tallies.shape[1:])
        return SweepSums(*totals(tallies))

    def finish(self) -> None:
        """Write the loads and multipliers back to the traffic, and bring its costs up to date."""
        write_back(self.active, self.traffic)

    def _threads(self, drawn: int, count: int) -> int:
        """Return how many threads a sweep of `drawn` PASs in `count` blocks keeps busy."""
        arcs = drawn * self.whole.arcs.size // max(self.whole.records.size, 1)
        by_arcs = self.traffic.team.threads_for(arcs, max(count * _ARCS_A_BLOCK, _ARCS_A_SWEEP))
        return min(self.traffic.team.threads_for(drawn, count * _RECORDS_A_BLOCK), by_arcs)

    def _active(self, thread: int) -> ActiveArcs:
        """Return the active arcs with the copy of the loads that `thread` reads."""
        return self._copies[thread if thread < self._current else 0]

    def _step(self, rule: Rule, first: int, last: int, threads: int) -> None:
        """Step the blocks from `first` up to `last`. A thread that fails opens every barrier."""
        exchange, counters = self._exchange, self._exchange.counters
        counters[0] = counters[(first + 1) * COUNTER_STRIDE : (last + 1) * COUNTER_STRIDE] = 0

        def work(thread: int) -> None:
            active, scratch = self._active(thread), self._scratch[thread]
            share = Share(thread, threads, first, last, self._partition, exchange)
            blocks.step_blocks(self.whole, active, rule, share, scratch)

        self.traffic.team.run(work, threads, abort=lambda: counters.fill(2**62))

    def _share_changes(self, threads: int) -> None:
        """Apply every process's changes of load from the last block."""
        changes, sizes = self._exchange.changes[0], self._exchange.sent[0, :threads].tolist()
        boxes = [changes[box, :sent] for box, sent in enumerate(sizes)]
        everyones = self.peers.share(np.concatenate(boxes) if threads > 1 else boxes[0])
        for active in self._copies[: self._current]:
            blocks.apply_changes(everyones, active.load, False)


def _empty_scratch(segments: int, fill: int) -> StepWorkspace:
    space, cycles = empty_projection(segments, fill), empty_cycles(segments)
    return StepWorkspace(np.empty(segments, GRADIENT), blank_extras(segments), space, cycles)


def _blocks(arcs: int, squares: int, tuning: Tuning) -> int:
    """Return the number of blocks, given the sums of the PASs' `arcs` and of their `squares`.

    An arc lies on average in a PAS of `squares / arcs` arcs, and a block is to hold
    `tuning.together` of that size.
    """
    return min(max(arcs**2 // (tuning.together * squares), tuning.few_blocks), tuning.blocks)


def _largest_first(records: Array) -> Ints:
    """Return the PASs in falling order of their arcs, so that threads finish a block together.

    The keys have 16 bits, which NumPy sorts by radix.
    """
    return np.argsort(~records["arcs"].clip(max=2**16 - 1).astype(np.uint16), kind="stable")
