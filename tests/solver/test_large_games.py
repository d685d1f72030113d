"""What only larger games reach: bounded first rounds, and searches that deepen."""

from dataclasses import replace

import numpy as np
import pytest

import fastroute as fr
from bench.cases import draw_turns
from fastroute.solver.runner import Runner
from fastroute.solver.settings import RunSettings
from fastroute.solver.tuning import Tuning
from fastroute.solver.verify import states_a_bound
from tests.solver.oracles import (
    assert_same_flows,
    gap_by_dijkstra,
    gap_by_linear_programs,
    random_game,
)


@pytest.fixture(scope="module")
def run():
    """A whole run on a city whose first rounds are bounded, and a checkpoint of each round."""
    game, saved = fr.Game(*fr.generate_city(26, populations=500, load=1.5)), []
    whole = fr.solve(game, gap=1e-3, threads=1, checkpoint=saved.append, checkpoint_every=0)
    assert whole.status == "solved"
    assert list(map(states_a_bound, saved[:5])) == [True] * 4 + [False]
    return whole, saved


def test_an_early_gap_is_an_upper_bound_and_verifies(run):
    looseness = []
    for early in run[1][:5]:
        true = fr.verify(early)
        assert true.problems == ()
        looseness.append(early.relative_gap / true.relative_gap)
        assert not fr.verify(replace(early, relative_gap=0.99 * true.relative_gap)).valid
    assert min(looseness) > 1 - 1e-9 and max(looseness) > 1 + 1e-5
    assert looseness[4] == pytest.approx(1)


@pytest.mark.parametrize("ending", [{"max_iterations": 0}, {"max_iterations": 2}, {"gap": 0.9}])
def test_a_result_that_was_not_hurried_is_exact(run, ending):
    result = fr.solve(run[0].game, threads=1, **ending)
    assert result.iterations < 4
    assert result.status == ("solved" if "gap" in ending else "iteration_limit")
    assert result.relative_gap == pytest.approx(fr.verify(result).relative_gap, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(300, 330))
def test_a_corridor_understates_no_gap_and_ends_as_an_exact_search_does(seed):
    game, saved = random_game(seed, epsilon=0), []
    exact = fr.solve(game, threads=1)
    runner = Runner(game, threads=1, tuning=Tuning(large=0.0))
    result = runner.solve(RunSettings(checkpoint=saved.append, checkpoint_every=0))
    assert result.status == exact.status and fr.verify(result).problems == ()
    for early in saved[:4]:
        assert states_a_bound(early)
        assert early.relative_gap >= gap_by_linear_programs(early) * (1 - 1e-6) - 1e-9


def test_an_interrupted_result_verifies(run):
    rounds = []
    result = fr.solve(run[0].game, threads=1, progress=rounds.append, stop=lambda: len(rounds) > 1)
    assert (result.status, result.iterations) == ("interrupted", 1)
    assert fr.verify(result).problems == ()


@pytest.mark.slow
@pytest.mark.parametrize("rounds", range(5))
@pytest.mark.parametrize("cut", ["checkpoint", "iteration limit"])
def test_resuming_from_a_first_round_changes_nothing(run, rounds, cut):
    whole, saved = run
    early = saved[rounds]
    if cut == "iteration limit":
        early = fr.solve(whole.game, gap=1e-3, max_iterations=rounds, threads=1)
    assert_same_flows(fr.solve(whole.game, gap=1e-3, resume=early, threads=1), whole)


def grid(size):
    """Two-way streets of nearly equal length, so that a great many routes nearly tie."""
    node = np.arange(size * size).reshape(size, size)
    one, other = np.append(node[:-1], node[:, :-1]), np.append(node[1:], node[:, 1:])
    time = np.random.default_rng(0).uniform(1, 1.2, 2 * one.size)
    return fr.Network(np.append(one, other), np.append(other, one), time, 100)


@pytest.mark.parametrize("rounds", [0, 1, 3, 8])
def test_few_large_populations_on_a_grid_have_the_gap_of_dijkstra(rounds):
    # Up to round 3, a search here labels more states than it may, so it starts over and deepens.
    demand = fr.Demand([0, 29, 435], [899, 870, 10], [600, 400, 300])
    result = fr.solve(fr.Game(grid(30), demand), max_iterations=rounds, threads=1)
    assert result.relative_gap == pytest.approx(gap_by_dijkstra(result), rel=1e-8)


def test_turns_into_a_vertex_that_is_already_reached_visit_it_once():
    network, demand = fr.generate_city(16, populations=400, load=0.5)
    classes = {"cars": {"fleet_size": 0}, "firm": {"operator": True, "demand_scale": 0.2, "pce": 2}}
    game = fr.Game(network, demand, classes=classes, turns=draw_turns(network, 40))
    result = fr.solve(game, gap=1e-4, threads=1)
    assert result.status == "solved" and fr.verify(result).valid
