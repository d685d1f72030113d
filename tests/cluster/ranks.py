"""What the ranks of the MPI tests run: `python ranks.py FUNCTION ARGUMENTS`."""

import os
import signal
import sys

import numpy as np

import fastroute as fr
from fastroute.cluster import mpi


def exchange(peers, piece):
    mpi._PIECE = int(piece)
    record = np.dtype([("step", np.uint16), ("vehicles", np.float64), ("pair", np.int32, 2)])
    rng = np.random.default_rng(0)
    for dtype in map(np.dtype, (np.float64, np.uint16, np.int64, record)):
        for sizes in [[0] * peers.size, *rng.choice([0, 1, 7, 300], (8, peers.size))]:
            arrays = [np.frombuffer(rng.bytes(2 * n * dtype.itemsize), dtype)[::2] for n in sizes]
            expected, mine = b"".join(array.tobytes() for array in arrays), arrays[peers.rank]
            shared, collected = peers.share(mine), peers.collect(mine)
            assert shared.dtype == collected.dtype == dtype
            assert shared.tobytes() == expected
            assert collected.tobytes() == (b"" if peers.rank else expected)
    print("exchanged")


def threads(peers):
    print(peers.threads(), peers.threads(1), peers.threads(10_000))


def fail(peers, who, how, then):
    if who in ("all", str(peers.rank)):
        if how == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        raise (fr.InputError if how == "input" else ZeroDivisionError)("the test's fault")
    if then == "wait":
        peers.share(np.zeros(1))


if __name__ == "__main__":
    try:
        with mpi.mpi_peers() as world:
            globals()[sys.argv[1]](world, *sys.argv[2:])
    except fr.InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
