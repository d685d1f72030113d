"""Small games under every rule, against HiGHS, Clarabel and a closed form."""

import numpy as np
import pytest

import fastroute as fr
from tests.solver.oracles import gap_by_linear_programs, random_game, total_cost_by_potential


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [0, 2, None])
@pytest.mark.parametrize("seed", range(30))
def test_the_stated_gap_is_that_of_linear_programs(seed, rounds):
    result = fr.solve(random_game(seed), max_iterations=rounds, threads=1)
    assert rounds is not None or result.status in ("solved", "infeasible")
    assert result.relative_gap == pytest.approx(gap_by_linear_programs(result), rel=1e-6, abs=1e-9)
    assert fr.verify(result).problems == ()


def agrees_with_clarabel(game):
    """The status, once it and the cost are checked."""
    result, expected = fr.solve(game, gap=1e-10, threads=1), total_cost_by_potential(game)
    assert result.status == ("infeasible" if expected is None else "solved")
    assert expected is None or result.total_cost == pytest.approx(expected, rel=1e-5, abs=1e-8)
    return result.status


@pytest.mark.slow
@pytest.mark.parametrize("rules", [{}, {"system_optimum": True, "fleet_size": None}], ids=str)
def test_linear_games_match_clarabel(rules):
    games = (random_game(seed, linear=True, **rules) for seed in range(100, 140))
    assert set(map(agrees_with_clarabel, games)) == {"solved", "infeasible"}


@pytest.mark.slow
def test_the_system_optimum_never_costs_more_than_an_equilibrium():
    anarchy = []
    for seed in range(200, 230):
        game = random_game(seed, limits=False, fleet_size=None)
        games = game.replace(system_optimum=True), game, game.replace(fleet_size=0)
        best, *selfish = (fr.solve(each, threads=1) for each in games)
        assert gap_by_linear_programs(best) < 1.01e-6
        for result in selfish:
            assert result.status == "solved"
            assert best.total_cost <= result.total_cost * (1 + 1e-5)
            anarchy.append(result.total_cost > 1.001 * best.total_cost)
    assert sum(anarchy) >= 10


@pytest.mark.parametrize(
    ("rules", "fleets"),
    [
        ({}, 3),
        ({"fleet_size": 50}, 3),
        ({"fleet_size": 2.5}, 12),
        ({"fleet_size": 0}, np.inf),
        ({"system_optimum": True}, 1),
    ],
)
def test_two_parallel_links_have_their_closed_form(rules, fleets):
    # The latencies are 1 + x/10 and 2 + y/10. Each of n equal fleets minds 1/n of a link's load,
    # so 1 + (1 + 1/n) x/10 = 2 + (1 + 1/n) y/10, with x + y = 30.
    network = fr.Network([1, 1], [2, 2], [1, 2], [10, 20], b=1, power=1)
    game = fr.Game(network, fr.Demand([1] * 3, [2] * 3, 10), **rules)
    result, x = fr.solve(game, gap=1e-12, threads=1), 15 + 5 / (1 + 1 / fleets)
    assert result.load[0] == pytest.approx([x, 30 - x])
    assert result.total_cost == pytest.approx(x * (1 + x / 10) + (30 - x) * (5 - x / 10))


def test_a_limit_on_one_of_two_links_has_its_closed_form_price():
    network = fr.Network([1, 1], [2, 2], [1, 2], [10, 20], b=1, power=1, limit=[12, np.inf])
    result = fr.solve(fr.Game(network, fr.Demand(1, 2, 30)), gap=1e-10, threads=1)
    assert result.load[0] == pytest.approx([12, 18])
    assert result.price[0] == pytest.approx([(2 + 18 / 5) - (1 + 12 / 5), 0])
