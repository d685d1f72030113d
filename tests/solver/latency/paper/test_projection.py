import numpy as np
import pytest
import scipy.sparse as sp

import fastroute as fr
from tests.solver.latency.paper.reference import (
    VARIANTS,
    minimise,
    random_demand,
    random_game,
    random_network,
)


def assert_matches_clarabel(game, point, weights):
    sets = fr.matrices(game).constraints(0)
    expected = minimise(sp.diags_array(weights), -weights * point, [sets])[0]
    found = fr.project(game, 0, point, weights=weights)
    assert abs(found - expected).max() < 1e-7
    assert abs(sets.equality @ found - sets.supply).max() < 1e-12
    assert (sets.lower - 1e-12 <= found).all() and (found <= sets.upper).all()


@pytest.mark.slow
@pytest.mark.parametrize("epsilon", [0, 0.05, 0.6, 1])
@pytest.mark.parametrize("seed", range(15))
def test_the_projection_matches_clarabel(seed, epsilon):
    random = np.random.default_rng([seed, 2])
    nodes = random.integers(5, 13)
    network = random_network(seed, nodes, extra=random.integers(3 * nodes))
    wait = random.choice(["destination", "anywhere"]).item()
    horizon = nodes // 2 + random.integers(1, 4)
    game = fr.Game(network, random_demand(seed, nodes), horizon=horizon, epsilon=epsilon, wait=wait)
    size = fr.matrices(game).size
    for scale, spread in [(1, 0), (0.1, 1), (1, 2), (1000, 2)]:
        weights = 10 ** random.uniform(-spread, spread, size)
        assert_matches_clarabel(game, scale * random.normal(size=size), weights)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_projection_keeps_every_rule_and_is_idempotent(variant):
    game = random_game(4, **VARIANTS[variant])
    point = np.random.default_rng(0).normal(size=fr.matrices(game).size)
    assert_matches_clarabel(game, point, np.ones(point.size))
    once = fr.project(game, 0, point)
    assert fr.project(game, 0, once) == pytest.approx(once, abs=1e-12)


def test_bad_points_and_weights_are_refused():
    game = random_game(0)
    point = np.zeros(fr.matrices(game).size)
    for omega, weights, message in [
        (point[1:], 1, "omega has shape"),
        (point + np.nan, 1, "finite"),
        (point, 0, "weights"),
        (point, [1, 2], "weights"),
    ]:
        with pytest.raises(fr.InputError, match=message):
            fr.project(game, 0, omega, weights=weights)


def test_a_class_is_projected_on_its_own_links():
    network = fr.Network([1, 1], [2, 2], 1, 1)
    classes = {"cars": {}, "lorries": {"closed_links": [1], "pce": 2}}
    game = fr.Game(network, fr.Demand(1, 2, 3), horizon=1, classes=classes)
    shares = [fr.project(game, i, np.zeros(fr.matrices(game).size))[:2] for i in (0, 1, 0)]
    assert np.allclose(shares, [[0.5, 0.5], [0, 1], [0.5, 0.5]])
