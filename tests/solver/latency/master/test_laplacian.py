"""The frontal solver against a dense one."""

import numpy as np
import pytest
from numba import njit

from fastroute.solver.latency.master.laplacian import empty_elimination, solve_laplacian
from fastroute.solver.latency.master.pas import SEGMENT


@njit
def _solve(segments, coupling, supply, potential, space):
    solve_laplacian(segments, coupling, supply, potential, space)


def draw_segments(rng, nodes, longest):
    """Each node has a way on. Some have no way in, and some ways are parallel."""
    tail = np.sort(np.append(np.arange(nodes), rng.integers(nodes, size=2 * nodes)))
    segments = np.zeros(tail.size, SEGMENT)
    segments["tail"] = tail
    segments["head"] = np.minimum(tail + rng.integers(1, longest + 1, tail.size), nodes)
    return segments


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_potentials_are_those_of_a_dense_solve(seed):
    rng = np.random.default_rng(seed)
    nodes = int(rng.choice([1, 2, 5, 30, 150]))
    segments = draw_segments(rng, nodes, int(rng.choice([1, 3, 20, 150])))
    tail, head = segments["tail"].astype(int), segments["head"].astype(int)
    coupling, supply = 10 ** rng.uniform(-3, 3, tail.size), rng.normal(size=nodes)
    incidence = np.eye(nodes + 1)[tail, :-1] - np.eye(nodes + 1)[head, :-1]
    expected = np.linalg.solve(incidence.T @ (coupling[:, None] * incidence), supply)

    earliest = np.arange(nodes + 1)
    np.minimum.at(earliest, head, tail)
    fill = int((np.arange(nodes) - earliest[:-1]).sum())
    space, potential = empty_elimination(nodes, fill), np.empty(nodes + 1)
    for _ in range(2):  # the second meets what the first left behind
        _solve(segments, coupling, supply, potential, space)
        assert potential == pytest.approx([*expected, 0], abs=1e-7 * abs(expected).max())
    slots = int(space.slot[:nodes].max()) + 1 if nodes > 1 else 0
    assert slots <= space.row.size
