"""Wardrop flows against published equilibria: in steady state and in clock time."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import fastroute as fr
from bench.cases import GROUPS, tntp_root
from fastroute.native.arrays import Floats

STEADY = {case.folder: case.options for case in GROUPS["steady"] if case.total_cost}
# The first third of the period must outlast the trips, so that the roads have filled by its end.
CLOCK = {
    "SiouxFalls": {"step_length": 1, "period": 180, "horizon": 225, "fleet_size": 0},
    "Anaheim": {"step_length": 2, "period": 300, "fleet_size": 0},
}


class Agreement(NamedTuple):
    """On links whose cost depends on the load. On the others an equilibrium is not unique."""

    result: Any
    difference: float  # summed over the links, as a share of the total published flow
    worst_link: float  # in vehicles a period
    worst_busy_link: float  # relatively, of the links with a tenth of the largest flow or more


def steady_flows(result: Any) -> Floats:
    """Each link's vehicles a period; in clock time, at the mean rate of the middle third."""
    options = result.game.options
    if not options.step_length:
        return result.load[0]
    steps = round(options.period / options.step_length)
    return result.load[steps // 3 : 2 * steps // 3].mean(axis=0) * steps


def compare(folder: Path, threads: int | None = None, *, steady: bool = False) -> Agreement:
    game = fr.read(folder, **(STEADY if steady else CLOCK)[folder.name])
    network = game.network
    tail, head, published, _ = np.loadtxt(next(folder.glob("*_flow.tntp")), skiprows=1).T
    if not np.array_equal([tail, head], network.nodes[[network.tail, network.head]]):
        raise ValueError(f"{folder}: the flow file and the net file list different links")
    result = fr.solve(game, gap=1e-10 if steady else 1e-5, threads=threads)
    congests = network.free_time * network.b * network.power > 0
    error, published = abs(steady_flows(result) - published)[congests], published[congests]
    busy = published >= 0.1 * published.max()
    worst = error.max(), (error[busy] / published[busy]).max()
    return Agreement(result, error.sum() / published.sum(), *worst)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.validation", description=__doc__)
    parser.add_argument("--threads", type=int)
    threads, root = parser.parse_args().threads, tntp_root()
    if root is None:
        parser.error("set FASTROUTE_DATA to the folder of public networks")
    print("| Network | Model | Status | Gap | Difference | Worst link | Worst busy link |")
    print("|---" * 7 + "|")
    for model, networks in (("steady", STEADY), ("clock", CLOCK)):
        for name in networks:
            result, *errors = compare(root / str(name), threads, steady=model == "steady")
            figures = (f"{figure:.1e}" for figure in (result.relative_gap, *errors))
            print("|", " | ".join([str(name), model, result.status, *figures]), "|", flush=True)


if __name__ == "__main__":
    main()
