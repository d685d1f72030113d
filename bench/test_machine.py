"""What one core can do at best, and the vectorised table beside it. See test_kernels.py."""

import numba
import numpy as np
import pytest

import fastroute as fr
from fastroute.native.intrinsics import LANES, add, load_lanes, minimum, splat, store_lanes
from fastroute.native.records import aligned_table
from fastroute.solver.responses.walks.tables import SOURCE, empty_table, explore, fill_costs_to_go
from fastroute.solver.traffic import Traffic

jit = numba.njit(_nrt=False)


@jit
def relax(table, passes):
    """The table's own operation, on rows in the first cache and in four independent chains."""
    a = b = c = d = splat(np.inf)
    for turn in range(passes):
        cost = splat(float(passes - turn))
        for row in range(0, table.shape[0], 4):
            a = minimum(a, add(cost, load_lanes(table, row)))
            b = minimum(b, add(cost, load_lanes(table, row + 1)))
            c = minimum(c, add(cost, load_lanes(table, row + 2)))
            d = minimum(d, add(cost, load_lanes(table, row + 3)))
    store_lanes(table, 0, minimum(minimum(a, b), minimum(c, d)))


@jit
def chase(following, reads):
    place = 0
    for _ in range(reads):
        place = following[place]
    return place


@jit
def forward(graph, cost, bound, sources, table):
    table.first_source[0] = 0
    return explore(graph, cost, bound, False, sources, table)


@jit
def backward(table, states, horizon, ending):
    fill_costs_to_go(table, states, horizon, ending)


def test_vector_units(benchmark):
    table = aligned_table(256, LANES)
    table[:] = 0.0
    benchmark.extra_info.update(moves=256 * 10_000)
    benchmark.pedantic(relax, (table, 10_000), rounds=20, warmup_rounds=1)
    assert (table[0] == 1).all()


def test_memory_stream(benchmark):
    source, target = np.ones(2**25), np.zeros(2**25)
    benchmark.extra_info.update(bytes=2 * source.nbytes)
    benchmark.pedantic(np.copyto, (target, source), rounds=5, warmup_rounds=1)
    assert target[-1] == 1


@pytest.mark.parametrize("megabytes", [0.5, 8, 256])
def test_dependent_reads(benchmark, megabytes):
    order = np.random.default_rng(0).permutation(int(megabytes * 2**20) // 8)
    following = np.empty_like(order)
    following[order] = np.roll(order, -1)
    benchmark.extra_info.update(reads=10**6)
    end = benchmark.pedantic(chase, (following, 10**6), rounds=5, warmup_rounds=1)
    assert end == order[(np.flatnonzero(order == 0)[0] + 10**6) % order.size]


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_table(benchmark, direction):
    """One table with nothing pruned."""
    game = fr.Game(*fr.generate_city(32))
    graph, cost = game._graph, Traffic(game).costs.shared
    table, shape = empty_table(graph, game.horizon, 2), (graph.first_out.size - 1, LANES)
    sources = np.zeros(1, SOURCE)
    sources["to_beat"], sources["vertex"], sources["next"] = 1e300, game.origin[0], -1
    table.goal_of[graph.entry[game.destination[0]]] = 1
    outward = (graph, cost, np.zeros(shape, np.float32), sources, table)
    states = forward(*outward)
    inward = (table, states, game.horizon, np.full(shape, np.inf))
    benchmark.extra_info.update(states=states, moves=int(table.states["last_move"][:states].max()))
    kernel, arguments = (forward, outward) if direction == "forward" else (backward, inward)
    benchmark.pedantic(kernel, arguments, rounds=20, warmup_rounds=1)
    backward(*inward)
    assert 0 < table.to_go[sources["state"][0], 0] < np.inf
