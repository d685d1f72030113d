"""However a solve starts or ends, its result tells the truth."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest

import fastroute as fr
from tests.solver.oracles import gap_by_linear_programs


@pytest.fixture(scope="module", params=[None, 2.0], ids=["free", "limited"])
def game(request):
    return fr.Game(*fr.generate_city(4, populations=10, load=2.0), limit_ratio=request.param)


@pytest.fixture(scope="module")
def solved(game):
    result = fr.solve(game, gap=1e-9, threads=1)
    assert_true(result, "solved")
    assert result.price.any() == (game.options.limit_ratio is not None)
    return result


def assert_true(result, status):
    """The oracle also checks that the flows are conserved."""
    assert result.status == status and fr.verify(result).problems == ()
    assert result.relative_gap == pytest.approx(gap_by_linear_programs(result), rel=1e-6, abs=1e-9)
    violation = max(0, (result.load / result.game.limit).max() - 1)
    assert result.limit_violation == pytest.approx(violation, abs=1e-12)
    met = max(result.relative_gap, result.limit_violation) <= result.settings["gap"]
    assert met == (status == "solved")


def test_an_iteration_limit(game):
    result = fr.solve(game, max_iterations=2, threads=1)
    assert_true(result, "iteration_limit")
    assert result.iterations == 2 and result.history["iterations"].tolist() == [0, 1, 2]


def test_a_time_limit(game):
    assert_true(fr.solve(game, time_limit=0, threads=1), "time_limit")


@pytest.mark.parametrize("polls", [0, 1, 5, 12])
def test_a_request_to_stop(game, polls):
    asked = count()
    result = fr.solve(game, gap=1e-12, stop=lambda: next(asked) >= polls, threads=1)
    assert_true(result, "interrupted")


@pytest.mark.slow
def test_an_unreachable_gap_stalls(game):
    result = fr.solve(game, gap=1e-300, threads=1)
    assert_true(result, "stalled")
    assert result.relative_gap < 1e-10


@pytest.mark.parametrize("factor", [0, 0.99, 1.01, np.nan])
def test_verify_rejects_an_altered_excess(game, factor):
    result = fr.solve(game, max_iterations=1, threads=1)
    excess, worst = result.excess.copy(), result.excess.argmax()
    excess[worst] *= factor
    (problem,) = fr.verify(replace(result, excess=excess)).problems
    assert problem.startswith(f"the excess of population {worst + 1} ")


def test_verify_rejects_a_false_claim_of_infeasibility(solved):
    (problem,) = fr.verify(replace(solved, status=fr.Status.INFEASIBLE)).problems
    assert "do not prove" in problem


@pytest.mark.parametrize("game", [2.0], indirect=True)
@pytest.mark.parametrize("penalty", [-1.0, -np.inf, 0.0])
def test_a_resumed_penalty_that_is_not_positive_does_no_harm(game, solved, penalty):
    early = fr.solve(game, max_iterations=3, threads=1)
    state = early._state | {"penalty": np.full_like(early._state["penalty"], penalty)}
    result = fr.solve(game, gap=1e-9, resume=replace(early, _state=state), threads=1)
    assert_true(result, "solved")
    assert result.price.min() == 0
    assert result.total_cost == pytest.approx(solved.total_cost, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("tiny", [1e-300, 5e-324])
@pytest.mark.parametrize("every", [1, 2])
def test_a_warm_start_with_tiny_splits(game, solved, tiny, every):
    vehicles = solved.flows.vehicles.copy()
    vehicles[::every] = tiny
    guide = solved.flows._replace(vehicles=vehicles)
    assert_true(fr.solve(game, warm_start=guide, max_iterations=0, threads=1), "iteration_limit")
    result = fr.solve(game, gap=1e-9, warm_start=guide, threads=1)
    assert_true(result, "solved")
    assert result.total_cost == pytest.approx(solved.total_cost, rel=1e-5)
