import tracemalloc

import numpy as np
import pytest

import fastroute as fr
from fastroute.solution.flows import make_flows
from tests.solver.latency.paper.reference import (
    VARIANTS,
    linear_equilibrium,
    link_flows,
    omegas,
    random_game,
)

TRIANGLE = fr.Network([1, 2, 1], [2, 3, 3], [1, 2, 4], 1, limit=[6, None, None])


def test_matrices_of_a_triangle_in_the_papers_order():
    m = fr.matrices(fr.Game(TRIANGLE, fr.Demand([1, 2], [3, 3], [3, 1]), horizon=2))
    assert m.size == 2 * 6 + 3 * 3
    assert m.B.toarray().tolist() == [[0, 0, 0, 1, 0, 0], [1, 0, 0, 0, 1, 0], [0, 1, 1, 0, 0, 1]]
    assert m.P.toarray().tolist() == [[1, 0, 1, 1, 0, 0], [0, 1, 0, 0, 1, 0], [0, 0, 0, 0, 0, 1]]
    assert np.array_equal(m.A(0).toarray(), 1.5 * np.eye(12, 21))
    assert m.b.tolist() == 2 * [3, *5 * [np.inf]]
    flows = make_flows(2, *np.array([[0, 0, 0], [0, 1, 0], [0, 1, 2]]), np.array([1.0, 1.0, 2.0]))
    M = [1, 0, 2, 0, 0, 0, 0, 1, 0, 0, 0, 2]
    assert 3 * m.omega(flows, 0) == pytest.approx([*M, 3, 0, 0, 0, 1, 2, 0, 0, 3])


def test_the_limit_is_on_the_average_of_M():
    network = fr.Network.polynomial([1], [2], tau=1, k=1, xi=0, c_bar=0.2, vehicles=8 * 5)
    m = fr.matrices(fr.Game(network, fr.Demand(8 * [1], 8 * [2], 5), horizon=1))
    assert m.b[0] == pytest.approx(8 * 0.2)


def test_omega_follows_the_dynamics_of_B_and_P():
    result = fr.solve(random_game(0, wait="anywhere", epsilon=0.2), threads=1)
    m = fr.matrices(result.game)
    for omega in omegas(result):
        M, rho = m.split(omega)
        assert np.allclose(m.B @ M.T, rho[1:].T)
        assert np.allclose(m.P @ M.T, rho[:-1].T)
        assert M.sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("seed", range(3))
def test_the_solver_finds_the_minimum_over_the_matrices(variant, seed):
    game = random_game(seed, **VARIANTS[variant])
    found, m = omegas(fr.solve(game, gap=1e-11, threads=1)), fr.matrices(game)
    for population, omega in enumerate(found):
        equality, supply, lower, upper = m.constraints(population)
        assert equality @ omega == pytest.approx(supply, abs=1e-12)
        assert (lower - 1e-12 <= omega).all() and (omega <= upper).all()
    expected = link_flows(game, linear_equilibrium(game))
    assert link_flows(game, found) == pytest.approx(expected, abs=1e-4)


def test_matrices_grow_with_their_entries():
    nodes = np.arange(3000)
    game = fr.Game(fr.Network(nodes, (nodes + 1) % 3000, 1, 1), fr.Demand(0, 9, 1), horizon=20)
    m = fr.matrices(game)
    assert m.B.nnz == 6000
    tracemalloc.start()
    entries = m.constraints(0).equality.nnz + m.A(0).nnz + m.P.nnz
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * entries


@pytest.mark.parametrize("population", [-1, 4, 1.5, "0"])
def test_a_population_must_exist(population):
    with pytest.raises(fr.InputError, match="position from 0 to 3"):
        fr.matrices(random_game(0)).constraints(population)
