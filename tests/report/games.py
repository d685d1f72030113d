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


TIMES = [
    {},
    {"step_length": 1, "period": 2.5},
    {"wait": "anywhere"},
    {"epsilon": 0.2},
    {"steady": True},
    {"slice_length": 1.5, "period": 4},
    {"epsilon": 0.3, "wait": "anywhere", "step_length": 1, "period": 2},
]


@cache
def random_result(seed):
    """A few rounds on a ring with chords, loops, zones and populations with several origins.

    The first games are plain. Later ones draw players, classes, turns and changes as well.
    """
    rng = np.random.default_rng(seed)
    ring = np.arange(6)
    tail = np.r_[ring, rng.integers(0, 6, 8), 6, 7, 0, 3]
    head = np.r_[(ring + 1) % 6, rng.integers(0, 6, 8), 1, 4, 6, 7]
    first = [0, -3, 2**40][seed % 3]
    time, capacity = rng.uniform(0.5, 3, tail.size), rng.uniform(2, 9, tail.size)
    extras = {"length": rng.uniform(1, 4, tail.size), "toll": rng.integers(0, 3, tail.size)}
    zones = [first + 6, first + 7]
    network = fr.Network(
        first + tail, first + head, time, capacity, zones=zones, background=0.5, **extras
    )
    group = rng.integers(0, 4, 9)
    goal = rng.permutation(8)[group]
    origin = (goal + rng.integers(1, 8, 9)) % 8
    demand = fr.Demand(first + origin, first + goal, rng.uniform(1, 6, 9), population=group)
    options = TIMES[seed % len(TIMES)]
    if seed >= len(TIMES):
        options = options | _more(rng, network, spans="steady" not in options)
    return fr.solve(fr.Game(network, demand, **options), max_iterations=5, threads=1)


def _more(rng, network, spans):
    """Only the chords, links 7 to 14, are ever barred, so that every trip keeps a route."""
    chords = rng.permutation(np.arange(7, 15)).tolist()
    options = {"length_weight": 0.2, "toll_weight": 0.5, "wardrop": rng.random() < 0.6}
    if rng.random() < 0.6:
        trucks = {"pce": 2.5, "demand_scale": 0.2, "toll_weight": 0.1, "closed_links": chords[:2]}
        options["classes"] = {"cars": {}, "taxis": {"operator": True}, "trucks": trucks}
    if rng.random() < 0.6:
        meet = np.argwhere(network.head[:, None] == network.tail) + 1
        into, out = rng.permutation(meet)[:10].T
        banned = np.isin(out, chords) & (rng.random(out.size) < 0.6)
        penalty = np.where(banned, np.inf, rng.uniform(0, 2, out.size))
        options["turns"] = {"from_link": into, "to_link": out, "penalty": penalty}
    if rng.random() < 0.7:
        span = {"start": 1, "end": 4} if spans else {}
        options["changes"] = [
            {"link": 1, "capacity": 1.5, "toll": 4} | span,
            {"link": 2, "free_time": 0.25} | span,
            {"link": 3, "capacity": 12},
            {"link": chords[2], "closed": True} | span,
        ]
    return options
