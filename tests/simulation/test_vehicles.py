import numpy as np
import pytest

import fastroute as fr
from tests.simulation.test_policy import route_flows, solved
from tests.solver.latency.paper.reference import VARIANTS, latency, random_game


@pytest.mark.parametrize("variant", VARIANTS)
def test_vehicles_drive_legal_routes_and_pay_the_realised_cost(variant):
    result = solved(0, variant)
    game, vehicles = result.game, fr.draw_vehicles(result, seed=3)
    assert np.array_equal(route_flows(game, vehicles.routes).sum(axis=0), vehicles.load)
    cost = latency(game, vehicles.load)[0]
    assert vehicles.total_cost == pytest.approx((vehicles.load * cost).sum())
    assert vehicles.error == pytest.approx(abs(cost - result.cost))
    assert vehicles.arrived.all() == (game.options.epsilon == 0)


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
def test_loads_are_unbiased_with_fractional_demand(variant):
    result, draws = fr.solve(random_game(1, **VARIANTS[variant]), threads=1), 1000
    loads = np.array([fr.draw_vehicles(result, seed=seed).load for seed in range(draws)])
    assert (abs(loads.mean(axis=0) - result.load) <= 4.5 * np.sqrt(result.load / draws)).all()


def test_vehicles_choose_independently_at_each_node():
    network = fr.Network([1, 1, 2, 2], [2, 2, 3, 3], 1, [1, 3, 1, 1], power=1)
    result = fr.solve(fr.Game(network, fr.Demand(1, 3, 80_000)), threads=1)
    first, second = fr.draw_vehicles(result).routes.link.reshape(-1, 2).T
    shares = np.bincount(2 * first + second - 2) / 80_000
    assert shares == pytest.approx([1 / 8, 1 / 8, 3 / 8, 3 / 8], abs=0.006)


def test_the_error_falls_as_one_over_root_V_within_proposition_1s_bound():
    sizes, errors = [10, 100, 1000, 10_000], []
    for V in sizes:
        links = {"capacity": V, "background": V, "power": 4}
        result = fr.solve(random_game(2, vehicles=V, links=links), threads=1)
        draws = [fr.draw_vehicles(result, seed=seed) for seed in range(40)]
        error = np.sqrt(np.mean([draw.error**2 for draw in draws], axis=0))
        slope_in_sigma = latency(result.game, result.load)[1] * 4 * V
        assert draws[0].error_bound == pytest.approx(slope_in_sigma / np.sqrt(4 * 4 * V))
        # The bound is of first order, and with a few vehicles the remainder counts.
        assert V == 10 or (error <= draws[0].error_bound).all()
        errors.append(np.linalg.norm(error))
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.04)


def test_a_seed_fixes_the_draw():
    result = solved(0, "plain")
    first, again, other = (fr.draw_vehicles(result, seed=seed).load for seed in (5, 5, 6))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    with pytest.raises(fr.InputError, match="seed is -1"):
        fr.draw_vehicles(result, seed=-1)


def test_demand_that_rounds_to_nobody_or_is_too_large():
    assert fr.draw_vehicles(fr.solve(random_game(0, vehicles=1e-9), threads=1)).total_cost == 0
    with pytest.raises(fr.InputError, match="memory"):
        fr.draw_vehicles(fr.solve(random_game(0, vehicles=1e14), threads=1, max_iterations=1))
