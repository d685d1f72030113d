"""Wardrop flows under steady demand against published static equilibria."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import fastroute as fr
from bench.cases import tntp_root
from fastroute.native.arrays import Floats

# The first third of the period must outlast the trips, so that the roads have filled by its end.
NETWORKS = {
    "SiouxFalls": {"step_length": 1, "period": 180, "horizon": 225},
    "Anaheim": {"step_length": 2, "period": 300},
}
GAP = 1e-5


class Comparison(NamedTuple):
    result: Any
    difference: float  # summed over the links, as a share of the total published flow
    worst_link: float  # in vehicles a period
    worst_busy_link: float  # relatively, of the links with a tenth of the largest flow or more
    cost: float  # the relative difference in the static total cost


def steady_flows(result: Any) -> Floats:
    """Each link's vehicles a period, at the mean rate of the period's middle third."""
    steps = round(result.game.options.period / result.game.options.step_length)
    return result.load[steps // 3 : 2 * steps // 3].mean(axis=0) * steps


def compare(folder: Path, threads: int | None = None) -> Comparison:
    game = fr.read(folder, fleet_size=0, **NETWORKS[folder.name])
    network = game.network
    tail, head, published, cost = np.loadtxt(folder / f"{folder.name}_flow.tntp", skiprows=1).T
    if not np.array_equal([tail, head], network.nodes[[network.tail, network.head]]):
        raise ValueError(f"{folder}: the flow file and the net file list different links")
    result = fr.solve(game, gap=GAP, threads=threads)
    flows = steady_flows(result)
    error, busy = abs(flows - published), published >= 0.1 * published.max()
    total = flows @ game.cost(flows * game.options.step_length / game.options.period)
    worst = error.max(), (error[busy] / published[busy]).max()
    return Comparison(result, error.sum() / published.sum(), *worst, total / (published @ cost) - 1)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.validation", description=__doc__)
    parser.add_argument("--threads", type=int)
    threads, root = parser.parse_args().threads, tntp_root()
    if root is None:
        parser.error("set FASTROUTE_DATA to the folder of public networks")
    for name in NETWORKS:
        found = compare(root / name, threads)
        result = found.result
        print(
            f"{name}: {result.status} at gap {result.relative_gap:.1e}, "
            f"horizon {result.game.horizon}\n"
            f"  difference         {found.difference:.3%} of total flow\n"
            f"  worst link         {found.worst_link:.0f} vehicles\n"
            f"  worst busy link    {found.worst_busy_link:.2%}\n"
            f"  static total cost  {found.cost:+.4%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
