"""One solve under MPI, with what each rank held and sent."""

import time

import numpy as np

from bench.jobs import Job, Row
from bench.run import solve_fastroute
from fastroute.cluster.mpi import MpiPeers, mpi_peers
from fastroute.native.arrays import Array


class Metered:
    """Peers that count what passes through them."""

    def __init__(self, peers: MpiPeers) -> None:
        self.peers, self.rank, self.size = peers, peers.rank, peers.size
        self.begin()

    def begin(self) -> None:
        """Line the ranks up, and count from here."""
        self.exchanges, self.shared, self.collected, self.waited = 0, 0, 0, 0.0
        self.peers.comm.Barrier()

    def share(self, mine: Array) -> Array:
        start = time.perf_counter()
        everyone = self.peers.share(mine)
        self.waited += time.perf_counter() - start
        self.exchanges, self.shared = self.exchanges + 1, self.shared + everyone.nbytes
        return everyone

    def collect(self, mine: Array) -> Array:
        self.collected += mine.nbytes
        return self.peers.collect(mine)


def solve_on_ranks(job: Job) -> Row:
    """Rank 0's row. A rank's share is its part of the flows that are collected at the end."""
    with mpi_peers() as peers:
        meter = Metered(peers)
        row = solve_fastroute(job, meter)
        mine = np.array([meter.collected, row["peak_mb"], meter.waited])
        collected, peak, waited = peers.share(mine).reshape(-1, 3).T
    if peers.rank:
        return {}
    return row | {
        "rank_shares": (collected / collected.sum()).tolist(),
        "rank_peaks_mb": peak.tolist(),
        "rank_wait_seconds": waited.tolist(),
        "exchanges": meter.exchanges,
        "exchanged_mb": meter.shared * 1e-6,
    }
