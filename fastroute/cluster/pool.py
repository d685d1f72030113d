"""The ranks of an MPI job as the workers of a batch, through mpi4py.futures."""

import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any, NamedTuple, cast

import numpy as np

from fastroute.cluster.mpi import load_mpi, mpi_peers
from fastroute.cluster.worker import Isolated


class RankPool(NamedTuple):
    executor: Executor
    workers: int  # the most that have a core each
    threads: int  # the most that each may run


@contextmanager
def pool_of_ranks() -> Iterator[RankPool | None]:
    """Yield the pool on rank 0, which hands out work. Other ranks serve it, and then get None."""
    mpi = load_mpi()
    from mpi4py.futures import MPICommExecutor, MPIPoolExecutor

    if "mpi4py.futures" in sys.orig_argv:  # the others are serving already, and never get here
        with Isolated(MPIPoolExecutor()) as executor:
            yield RankPool(executor, max(1, mpi.COMM_WORLD.size - 1), 1)
        return
    with mpi_peers() as peers:
        cores = peers.share(np.array([peers.cores]))
        serving = cores[1:] if peers.size > 1 else cores
        workers = int(np.clip(np.minimum(cores, 1).sum() + 1e-6, 1, serving.size))
        threads, ranks = max(1, int(serving.min())), cast(Any, MPICommExecutor(peers.comm))
        with ranks as served:
            yield None if served is None else RankPool(Isolated(served), workers, threads)
