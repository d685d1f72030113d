import numpy as np
import pytest
from scipy.optimize import brentq

import fastroute as fr
from tests.solver.latency.paper.reference import (
    VARIANTS,
    as_omega,
    linear_equilibrium,
    link_flows,
    omegas,
    random_game,
)


def equilibrium(game, cost, **settings):
    result = fr.solve(game.replace(local_cost=cost), gap=1e-11, threads=1, **settings)
    assert result.status == "solved"
    return link_flows(game, omegas(result))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("lowest", [0, -3])
def test_linear_quadratic_and_terminal_costs_match_clarabel(variant, lowest):
    game, random = random_game(5, **VARIANTS[variant]), np.random.default_rng(0)
    arcs = (game.populations, game.horizon, game.network.links.size)
    linear, quadratic = random.uniform(lowest, 2, arcs), random.uniform(0, 1, arcs)
    terminal = random.uniform(0, 4, (game.populations, 6))
    found = equilibrium(game, fr.LocalCost(linear, quadratic, terminal=terminal))
    gradient = as_omega(game, linear)
    gradient[:, -6:] = terminal * (np.arange(6) != game.destination[:, None])
    expected = linear_equilibrium(game, gradient, as_omega(game, quadratic))
    assert found == pytest.approx(link_flows(game, expected), abs=1e-4)


def test_rows_are_shared_and_broadcast():
    game, row = random_game(6, links={"limit": 4.5}), [1, 0, 0, 1]
    linear = np.random.default_rng(0).uniform(0, 2, (2, 1, game.network.links.size))
    full = np.repeat(linear[row], game.horizon, axis=1)
    expected = linear_equilibrium(game, as_omega(game, full), as_omega(game, 0 * full + 0.5))
    found = equilibrium(game, fr.LocalCost(linear, 0.5, row=row))
    assert found == pytest.approx(link_flows(game, expected), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("textbook", [False, True])
@pytest.mark.parametrize("variant", ["plain", "waiting"])
def test_a_smooth_cost_on_M_and_rho_matches_clarabel(variant, textbook):
    game = random_game(7, **VARIANTS[variant])
    target = np.random.default_rng(0).random((game.populations, fr.matrices(game).size))
    cost = fr.SmoothCost(
        lambda i, omega: np.square(omega - target[i]).sum(),
        lambda i, omega: 2 * (omega - target[i]),
        lipschitz=2,
    )
    expected = linear_equilibrium(game, -2 * target, 2 / game.vehicles[:, None])
    found = equilibrium(game, cost, textbook=textbook)
    assert found == pytest.approx(link_flows(game, expected), abs=1e-4)


def test_an_exponential_cost_matches_its_first_order_condition():
    game = fr.Game(
        fr.Network([1, 1], [2, 2], [1, 2], 1, b=1, power=1), fr.Demand(1, 2, 4), horizon=1
    )
    cost = fr.SmoothCost(
        lambda i, omega: np.exp(3 * omega[0]),
        lambda i, omega: 3 * np.exp(3 * omega[0]) * (np.arange(omega.size) == 0),
    )
    first = brentq(lambda x: 1 + 2 * x + 3 * np.exp(3 * x / 4) - 2 - 4 * (4 - x), 0, 4)
    assert equilibrium(game, cost).ravel() == pytest.approx([first, 4 - first], abs=1e-5)


def test_splitting_a_population_changes_the_equilibrium():
    network = fr.Network([1, 1], [2, 2], [1, 4], 1, b=[1, 0], power=1)
    whole = fr.Game(network, fr.Demand(1, 2, 4), horizon=1)
    halves = whole.replace(demand=fr.Demand([1, 1], [2, 2], 2))
    games = (whole, halves, whole.replace(fleet_size=2))
    on_first_link = [equilibrium(game, None)[:, 0, 0].sum() for game in games]
    assert on_first_link == pytest.approx([1.5, 2, 2], abs=1e-5)


@pytest.mark.parametrize(
    ("value", "gradient", "message"),
    [
        (lambda i, w: w @ w, lambda i, w: w, "not that of its value"),
        (lambda i, w: -w @ w, lambda i, w: -2 * w, "not convex"),
        (lambda i, w: w, lambda i, w: w, "one finite number"),
        (lambda i, w: 0, lambda i, w: w[1:], "finite numbers"),
    ],
)
def test_a_smooth_cost_that_would_void_the_certificate_is_refused(value, gradient, message):
    with pytest.raises(fr.InputError, match=message):
        equilibrium(random_game(7), fr.SmoothCost(value, gradient))
