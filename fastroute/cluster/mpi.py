"""The ranks of an MPI job as the peers of one solve, and how the job ends when one fails."""

import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fastroute.base.errors import InputError
from fastroute.cluster.launcher import launched_ranks
from fastroute.native.arrays import Array, offsets
from fastroute.native.cores import usable_cores

_PIECE = 1 << 30  # bytes a message: before MPI 4, counts and offsets are 32-bit
_PATIENCE = 3.0  # seconds that a failed rank waits for the others to fail too


class MpiPeers:
    """The ranks of an MPI communicator, which exchange arrays during one solve.

    Arrays travel as their bytes, so any dtype will do and nothing is rounded or pickled.
    """

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.size = comm, comm.rank, comm.size
        self.cores = 1.0  # this rank's share of its node
        self._count, self._counts = np.empty(1, np.int64), np.empty(self.size, np.int64)

    def threads(self, wanted: int | None = None) -> int:
        """Return how many threads this rank may run without taking cores from its neighbours.

        It is no more than `wanted`, if that is given.
        """
        most = max(1, int(self.cores))
        return most if wanted is None else min(wanted, most)

    def share(self, mine: Array) -> Array:
        sent, counts = _bytes(mine), self._byte_counts(mine)
        total = sum(counts)
        everyone = np.empty(total // mine.itemsize, mine.dtype)
        if total > _PIECE:
            for rank, part in enumerate(_parts(everyone, counts)):
                if rank == self.rank:
                    part[:] = sent
                for piece in _pieces(part):
                    self.comm.Bcast(piece, root=rank)
        elif total:
            self.comm.Allgatherv(sent, (_bytes(everyone), counts))
        return everyone

    def collect(self, mine: Array) -> Array:
        sent, counts = _bytes(mine), self._byte_counts(mine)
        if self.rank:
            for piece in _pieces(sent):
                self.comm.Send(piece, dest=0)
            return np.empty(0, mine.dtype)
        everyone = np.empty(sum(counts) // mine.itemsize, mine.dtype)
        own, *others = _parts(everyone, counts)
        own[:] = sent
        for rank, part in enumerate(others, start=1):
            for piece in _pieces(part):
                self.comm.Recv(piece, source=rank)
        return everyone

    def _byte_counts(self, mine: Array) -> list[int]:
        self._count[0] = mine.nbytes
        self.comm.Allgather(self._count, self._counts)
        return self._counts.tolist()


def _bytes(array: Array) -> Array:
    return np.ascontiguousarray(array).view(np.uint8)


def _parts(everyone: Array, counts: list[int]) -> list[Array]:
    return np.split(_bytes(everyone), offsets(counts)[1:-1])


def _pieces(buffer: Array) -> Iterator[Array]:
    return (buffer[start : start + _PIECE] for start in range(0, buffer.size, _PIECE))


@contextmanager
def mpi_peers() -> Iterator[MpiPeers]:
    """Yield the peers of this job. An exception on any rank ends all, with one exit code.

    If every rank leaves the block, the first that failed raises and the rest exit in silence.
    If some are left waiting for the failed rank, it prints the error and aborts the job.
    """
    mpi = load_mpi()
    world = mpi.COMM_WORLD
    if (launched := launched_ranks()) not in (None, world.size):
        raise InputError(
            f"the launcher started {launched} processes, but MPI connects {world.size}; "
            "use the mpiexec of the MPI library that mpi4py loads, or srun with the right --mpi"
        )
    # Last words get a communicator of their own, where they cannot be taken for an exchange.
    peers, last_words = MpiPeers(world.Dup()), world.Dup()
    peers.cores = _share_of_cores(MpiPeers(world.Split_type(mpi.COMM_TYPE_SHARED)))
    try:
        yield peers
    except BaseException as error:
        code = _exit_code(error)
        codes = _exit_codes(last_words, code, _PATIENCE)
        if codes is None:
            _report(error, f"rank {peers.rank} of {peers.size} on {mpi.Get_processor_name()}")
            world.Abort(code or 1)
            os._exit(code or 1)  # MPICH's abort returns, and leaves the killing to the launcher
        if not any(codes[: peers.rank]):
            raise
    else:
        codes = _exit_codes(last_words, 0, float("inf"))
    if codes and any(codes):
        raise SystemExit(next(filter(None, codes)))


def load_mpi() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # RuntimeError: mpi4py found no library
        raise InputError(
            f"running on ranks needs mpi4py and an MPI library ({str(error).splitlines()[0]}); "
            'install the extra with pip install ".[mpi]", and load your site\'s MPI or add mpich'
        ) from None
    return MPI


def _share_of_cores(node: MpiPeers) -> float:
    """Return this rank's share of its node's usable cores, which may be a fraction.

    The cores are divided among the ranks of the node that may run on the same ones.
    """
    cores, rivals = usable_cores(node.size), node.size
    if hasattr(os, "sched_getaffinity"):
        mine = np.array(sorted(os.sched_getaffinity(0)))
        ranks_on_core = np.bincount(node.share(mine))
        if cores >= mine.size:  # else a quota binds, and the ranks may all share it
            rivals = int(ranks_on_core[mine].max())
    return cores / rivals


def _exit_code(error: BaseException) -> int:
    if isinstance(error, SystemExit) and isinstance(error.code, int | None):
        return error.code or 0
    return 2 if isinstance(error, InputError | MemoryError) else 1


def _exit_codes(comm: Any, code: int, patience: float) -> list[int] | None:
    """Return every rank's exit code, or None if not all give one within `patience` seconds."""
    mine, codes = np.array([code]), np.empty(comm.size, np.int64)
    request, deadline = comm.Iallgather(mine, codes), time.monotonic() + patience
    while not request.Test():
        if time.monotonic() > deadline:
            return None
        time.sleep(0.002)
    return codes.tolist()


def _report(error: BaseException, where: str) -> None:
    trace = "" if _exit_code(error) == 2 else "".join(traceback.format_exception(error))
    cause = str(error) or type(error).__name__
    sys.stderr.write(f"{trace}fastroute: {where} failed, which ends the job: {cause}\n")
    sys.stderr.flush()
    time.sleep(0.2)  # an abort may discard output that the launcher has not yet read
