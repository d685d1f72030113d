"""Small games with queues."""

import numpy as np

import fastroute as fr
from fastroute.result import solution_of
from tests.judge.peaks import HOUR

PEAK = HOUR | {"profile": [1, 2, 3, 3, 2, 1]}


def two_roads(vehicles=1500, **keywords):
    network = fr.Network([1, 1], [2, 2], [10, 20], 1000)
    return fr.Game(network, fr.Demand(1, 2, vehicles), **HOUR | keywords)


def city(size=6, **keywords):
    return fr.Game(*fr.generate_city(size, steady=True, load=1.2, seed=1), **PEAK | keywords)


def same_routes(one, other):
    trees = (solution_of(result).plans[0].trees for result in (one, other))
    return all(map(np.array_equal, *trees))
