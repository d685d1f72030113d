import itertools

import numpy as np
import pytest

import fastroute as fr
from fastroute.solver.latency.paper.conditions import lipschitz_bound, terminal_weight
from fastroute.solver.latency.paper.potential import potential
from tests.solver.latency.paper.reference import (
    as_flows,
    as_omega,
    marginal_cost,
    random_game,
    random_network,
)


def one_road(xi, zeta, vehicles, **options):
    """Populations on a road with the paper's latency, where k = 1."""
    size = len(vehicles)
    road = fr.Network.polynomial([1], [2], tau=1, k=1, xi=xi, zeta=zeta, vehicles=sum(vehicles))
    return fr.Game(road, fr.Demand(size * [1], size * [2], vehicles), horizon=1, **options)


def jacobian(game, y):
    """Of the pseudogradient on the one road, by complex steps, which are exact."""

    def operator(y):
        x = (y * game.vehicles)[:, None, None]
        return game.vehicles / game.vehicles.mean() * marginal_cost(game, x).ravel()

    return np.array([operator(y + 1e-30j * unit).imag * 1e30 for unit in np.eye(y.size)]).T


def points(size):
    """Corners of the unit cube, where the extremes are, and points all over it."""
    random = np.random.default_rng(0)
    corners = [np.arange(size) < ones for ones in range(1, size + 1)]
    inside = random.random((60, size)) ** random.integers(1, 9, (60, 1))
    return np.maximum([*corners, *inside], 1e-9)


def least_eigenvalue(game):
    matrices = (jacobian(game, y) for y in points(game.populations))
    return min(np.linalg.eigvalsh(J + J.T)[0] / np.linalg.norm(J, 2) for J in matrices)


def test_the_printed_lipschitz_bound_fails_and_the_corrected_one_holds():
    N, xi, zeta = 8, 3, 1 / 8
    game = one_road(xi, zeta, N * [5.0])
    norm = np.linalg.norm(jacobian(game, np.ones(N)), 2)
    printed = ((1 + zeta) ** xi + xi * (1 + zeta) ** (xi - 1)) / N
    corrected = ((N + 1) * (1 + zeta) ** xi + xi * (1 + zeta) ** (xi - 1)) / N
    assert (norm, printed) == pytest.approx((2.0764, 0.6526), abs=1e-4)
    assert lipschitz_bound(game.lowered) == pytest.approx(corrected) == norm


@pytest.mark.parametrize("options", [{}, {"fleet_size": 3}, {"system_optimum": True}])
@pytest.mark.parametrize("vehicles", [5 * [4.0], [1.0, 2.0, 30.0, 0.1]])
def test_the_lipschitz_bound_holds_and_is_close(vehicles, options):
    for xi, zeta in itertools.product([0, 0.2, 1, 3], [0, 0.5]):
        game = one_road(xi, zeta, vehicles, **options)
        largest = max(np.linalg.norm(jacobian(game, y), 2) for y in points(len(vehicles)))
        assert 0.9 <= largest / lipschitz_bound(game.lowered) <= 1 + 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("xi", [0, 1, 2, 2.5, 3, 4, 6])
@pytest.mark.parametrize("N", [2, 8, 40])
def test_the_jacobian_is_monotone_at_lemma_4s_bound(xi, N):
    zeta = max(0, (xi**2 - 8) / (8 * N), (xi - 2) / (2 * N))
    game = one_road(xi, zeta, N * [7.0])
    assert fr.check(game).monotone.holds
    assert fr.check(game).enough_background == pytest.approx(game.network.background)
    assert least_eigenvalue(game) > 0


@pytest.mark.parametrize(("N", "share_of_bound"), [(8, 0.0), (200, 0.9)])
def test_monotonicity_can_fail_below_the_bound(N, share_of_bound):
    game = one_road(3, share_of_bound / (2 * N), N * [7.0])
    J = jacobian(game, np.eye(N)[0])
    assert np.linalg.eigvalsh(J + J.T)[0] < -1e-5 * np.linalg.norm(J, 2)
    assert not fr.check(game).monotone.holds


def test_check_names_the_links_and_the_background_that_would_do():
    network = fr.Network(
        [1, 2, 2, 3], [2, 1, 3, 4], [1, 0, 1, 1], 10, power=[4, 4, 1, 5], link=list("abcd")
    )
    game = fr.Game(network, fr.Demand([1, 2], [4, 4], [6, 2]))
    found = fr.check(game)
    assert found.monotone.links.tolist() == found.potential.links.tolist() == ["a", "d"]
    assert found.enough_background.tolist() == [3, 0, 0, 6]
    assert "background of 6 vehicles" in found.monotone.reason
    assert "only for equal fleets" in found.monotone.reason
    assert found.stable.links.tolist() == list("abcd")
    for fault in ("not linear on 2 of 4 links (a, d)", "no time", "not strongly connected"):
        assert fault in found.stable.reason
    assert fr.check(game.replace(fleet_size=2)).enough_background.tolist() == [1, 0, 0, 2]
    for options in ({"fleet_size": 0}, {"system_optimum": True}, {"power": 1}):
        found = fr.check(game.replace(**options))
        assert found.monotone.holds and found.potential.holds


def test_enough_background_is_per_period_in_clock_time():
    game = random_game(0, links={"power": 4}, step_length=1, period=4, horizon=None)
    enough = fr.check(game).enough_background
    assert enough == pytest.approx(4 * game.vehicles.max() / 2)
    assert fr.check(game.replace(network=game.network.replace(background=enough))).monotone.holds
    assert "clock time" in fr.check(game).stable.reason


def test_the_terminal_weight_is_theorem_1s():
    k, tau, N = [0.3, 0.7], [0.2, 0.5], 8
    network = fr.Network.polynomial([1, 2], [2, 1], tau=tau, k=k, xi=0, vehicles=N * 3)
    game = fr.Game(network, fr.Demand(N * [1], N * [2], 3))
    assert fr.check(game).stable.holds
    assert terminal_weight(game, 0.4) == pytest.approx(1 + 0.4 + 0.7 * (N + 1) / (2 * N * 0.2))


@pytest.mark.parametrize(
    ("power", "options"),
    [(1, {}), (1, {"fleet_size": 3}), (4, {"fleet_size": 0}), (2.5, {"system_optimum": True})],
)
def test_the_potentials_gradient_is_the_pseudogradient(power, options):
    game, random = random_game(1, links={"power": power}, **options), np.random.default_rng(0)
    shape = (game.populations, game.horizon, game.network.links.size)
    x, linear, quadratic = random.uniform(0.1, 1, (3, *shape))
    local = fr.LocalCost(linear, quadratic)
    for direction in 1e-5 * random.normal(size=(5, *shape)):
        up, down = (potential(game, as_flows(x + s * direction), local) for s in (1, -1))
        gradient = marginal_cost(game, x) + linear + quadratic * x
        assert (up - down) / 2 == pytest.approx((gradient * direction).sum(), rel=1e-6)


@pytest.mark.parametrize(
    ("links", "options"),
    [
        ({}, {"classes": {"a": {"pce": 2, "operator": True}, "b": {"length_weight": 1}}}),
        ({"delay": "conical", "alpha": 4}, {"wardrop": True}),
        ({"power": 4}, {"classes": {"a": {"operator": True}}}),
        ({}, {"changes": [{"link": 1, "capacity": 0.1, "start": 2}]}),
    ],
)
def test_mixed_traffic_has_a_potential_once_weighted_by_car_equivalents(links, options):
    game, random = random_game(1, links=links | {"length": 1}, **options), np.random.default_rng(0)
    x, direction = random.uniform(0.1, 1, (2, game.populations, 5, game.network.links.size))
    omega = as_omega(game, x / game.vehicles[:, None, None])
    m, pce = fr.matrices(game), np.array([own.pce for own in game.classes.values()] or [1])
    gradient = m.pseudogradient(omega) * (pce[game.vehicle_class] / m.weight)[:, None]
    up, down = (potential(game, as_flows(x + s * direction), None) for s in (1e-5, -1e-5))
    assert (up - down) / 2e-5 == pytest.approx((gradient * as_omega(game, direction)).sum())


def test_one_populations_potential_is_its_cost():
    game = fr.Game(random_network(0, power=4), fr.Demand(10, 13, 5))
    result = fr.solve(game, threads=1)
    assert potential(game, result.flows, fr.LocalCost()) == pytest.approx(result.total_cost)


@pytest.mark.parametrize("xi", [0, 1, 3])
def test_only_linear_latencies_have_a_potential(xi):
    game = one_road(xi, 0.1, [2.0, 2.0, 2.0])
    J = jacobian(game, np.array([0.1, 0.5, 0.9]))
    assert np.allclose(J, J.T) == fr.check(game).potential.holds == (xi == 0)
    assert np.isnan(potential(game, as_flows(np.ones((3, 1, 1))), fr.LocalCost())) == (xi != 0)


def test_a_system_optimum_needs_no_background():
    game = fr.Game(fr.Network([1, 1], [2, 2], 1, 10), fr.Demand([1, 1], [2, 2], 5))
    assert fr.check(game).enough_background.all()
    assert not fr.check(game.replace(system_optimum=True)).enough_background.any()
