"""Small solved games for the tests of the outputs."""

from functools import cache

import numpy as np

import fastroute as fr

AWKWARD = [
    "=1+1",
    "<script>",
    "</script><script>document.title='ran'</script>",
    "<img src=x onerror=\"document.title='ran'\">",
    "<!--<script>",
    "@SUM(A1)",
    "-2+3",
    "+1",
    " =1+1",
    "-7",
    'a,"b";c\nd',
    "Straße $x^$ $script",
]


@cache
def city():
    return fr.solve(fr.Game(*fr.generate_city(8)), threads=1)


@cache
def two_roads():
    """One fleet of 10. Alone it would put 7.5 on `fast`; the limit of 6 has a price of 0.6."""
    network = fr.Network(
        ["a", "a"],
        ["b", "b"],
        [1.0, 2.0],
        10.0,
        b=[1.0, 0.5],
        power=1,
        limit=[6, np.inf],
        link=["fast", "slow"],
        nodes=["a", "b"],
        coordinates=[[8.5, 47.3], [8.6, 47.4]],
    )
    return fr.solve(fr.Game(network, fr.Demand("a", "b", 10.0), horizon=2), gap=1e-10, threads=1)


@cache
def awkward():
    """A chain of congested links, whose names a page or a spreadsheet might run."""
    nodes, notes = [*AWKWARD, "end"], ["warning: <b>a note</b>"]
    network = fr.Network(nodes[:-1], nodes[1:], 1.0, 5.0, link=AWKWARD, notes=notes)
    return fr.solve(fr.Game(network, fr.Demand(nodes[0], "end", 10.0)), threads=1)


@cache
def random_result(seed):
    """A few rounds on a ring with chords, loops, zones and populations with several origins."""
    rng = np.random.default_rng(seed)
    ring = np.arange(6)
    tail = np.r_[ring, rng.integers(0, 6, 8), 6, 7, 0, 3]
    head = np.r_[(ring + 1) % 6, rng.integers(0, 6, 8), 1, 4, 6, 7]
    first = [0, -3, 2**40][seed % 3]
    time, capacity = rng.uniform(0.5, 3, tail.size), rng.uniform(2, 9, tail.size)
    zones = [first + 6, first + 7]
    network = fr.Network(first + tail, first + head, time, capacity, zones=zones, background=0.5)
    group = rng.integers(0, 4, 9)
    goal = rng.permutation(8)[group]
    origin = (goal + rng.integers(1, 8, 9)) % 8
    demand = fr.Demand(first + origin, first + goal, rng.uniform(1, 6, 9), population=group)
    options = [{}, {"step_length": 1, "period": 2.5}, {"wait": "anywhere"}, {"epsilon": 0.2}]
    return fr.solve(fr.Game(network, demand, **options[seed % 4]), max_iterations=5, threads=1)
