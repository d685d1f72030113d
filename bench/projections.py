"""What the projection on Omega_i costs, after a gradient step from shortest paths."""

import statistics
import time
from argparse import Namespace

import numpy as np

import fastroute as fr
from bench.cases import named, tntp_root
from bench.jobs import Row, peak_mb

_STEP = 0.1  # of omega, for each unit of cost
_SAMPLE = 20


def projection(args: Namespace) -> list[Row]:
    """Seconds for `project` on one dense point: the median and the most of 20 populations."""
    rows = []
    for case in named(
        args.cases or (["anaheim", "chicago", "berlin"] if tntp_root() else ["town"])
    ):
        game = case.game()
        paper, start = fr.matrices(game), fr.shortest_paths(game)
        step = np.zeros(paper.size)
        paper.split(step)[0][:, : game.network.links.size] = _STEP * game.cost(start.load)
        fr.project(game, 0, paper.omega(start.flows, 0))  # loads the kernel
        seconds = []
        for population in np.random.default_rng(0).choice(game.populations, _SAMPLE).tolist():
            point, began = paper.omega(start.flows, population) - step, time.perf_counter()
            fr.project(game, population, point)
            seconds.append(time.perf_counter() - began)
        row = {"case": case.name, "status": "solved", "variables": paper.size, "peak_mb": peak_mb()}
        for variant, summary in (("median", statistics.median), ("most", max)):
            rows.append(row | {"variant": variant, "seconds": summary(seconds)})
    return rows
