"""What the ranks of the MPI tests run: `python ranks.py FUNCTION ARGUMENTS`."""

import os
import signal
import sys
from pathlib import Path

import numpy as np

import fastroute as fr
from fastroute.cluster import mpi


def say(*words):
    """One write a line: unbuffered, `print` would mix the words of ranks that speak at once."""
    sys.stdout.write(" ".join(map(str, words)) + "\n")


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
    say("exchanged")


def games(peers):
    """Rank 0 prints each status, once it has checked the flows against those of one process."""
    city = fr.Game(*fr.generate_city(20, populations=500))
    first = fr.solve(city, gap=1e-3)
    peak = first.load.max(axis=0) * (city.network.b > 0)
    limit = np.where(peak == peak.max(), 0.9 * peak, np.inf)
    limited = {"network": city.network.replace(limit=limit)}
    bridges = fr.read(Path(__file__).parents[2] / "data/bridges/rush-hour.toml")  # a rank is idle
    variants = (limited, {"epsilon": 0.1}, {"system_optimum": True})
    hopeless = city.replace(limit_ratio=0.1)
    cases = [(city, None), *((city.replace(**v), None) for v in variants), (bridges, None)]
    cases += [(city.replace(demand_scale=1.05), first), (hopeless, None)]
    sent, collect = [], peers.collect
    peers.collect = lambda mine: sent.append(mine.size) or collect(mine)
    for game, earlier in cases:
        shared = fr.solve(game, gap=1e-4, warm_start=earlier, peers=peers, threads=1)
        held = peers.share(np.array(sent[-1:]))
        assert game is bridges or held.max() < 0.65 * held.sum(), held
        if peers.rank == 0:
            alone = fr.solve(game, gap=1e-4, warm_start=earlier)
            assert all(map(np.array_equal, shared.flows, alone.flows))
            assert np.array_equal(shared.price, alone.price) and fr.verify(shared).valid
            assert shared.price.any() == np.isfinite(game.limit).any() or game is bridges
            assert held.sum() == alone.flows.vehicles.size
            print(shared.status)


def models(peers):
    """The same for routes on links, with classes, turns and changes, also after a resume."""
    from bench.cases import draw_turns

    network, demand = fr.generate_city(16, populations=400, load=0.5)
    steady, slices = {"steady": True}, {"slice_length": 5, "period": 15}
    busiest = np.argmax((load := fr.solve(fr.Game(network, demand, **steady)).load[0]) * network.b)
    limited = [{"link": network.links[busiest], "limit": 0.8 * load[busiest]}]
    classes = {"cars": {"fleet_size": 0}, "firm": {"operator": True, "demand_scale": 0.2, "pce": 2}}
    mixed = {"classes": classes, "turns": draw_turns(network, 40)}
    for options in (
        steady | {"wardrop": True},
        steady | {"changes": limited},
        steady | mixed,
        slices,
        slices | {"system_optimum": True},
        mixed,
        steady | {"wardrop": True, "limit_ratio": 0.05},
    ):
        game = fr.Game(network, demand, **options)
        shared = fr.solve(game, gap=1e-4, peers=peers, threads=1)
        early = fr.solve(game, gap=1e-4, max_iterations=1, threads=1)
        resumed = fr.solve(game, gap=1e-4, resume=early, peers=peers, threads=1)
        if peers.rank == 0:
            alone = fr.solve(game, gap=1e-4, threads=1)
            for ours in (shared, resumed):
                assert all(map(np.array_equal, ours.flows, alone.flows)), options
                assert np.array_equal(ours.price, alone.price) and fr.verify(ours).valid
            print(shared.status)


def threads(peers):
    say(peers.threads(), peers.threads(1), peers.threads(10_000))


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
