"""Seeded steady games against pytraf and AequilibraE, and the scoring of their volumes."""

import numpy as np
import pytest

import fastroute as fr
from bench import peers
from bench.cases import STEADY, city, draw_turns
from bench.jobs import Job
from bench.run import run
from bench.static import Static

# The warning is from AequilibraE's use of pandas.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The inplace keyword")]


def mixed_traffic(seed):
    """A small city with cars, lorries that pay for length and may not use some roads, and turns."""
    rng = np.random.default_rng(seed)
    network, demand = fr.generate_city(6, populations=80, load=0.8, seed=seed)
    trips = fr.generate_demand(network, 30, load=0.2, seed=seed + 1)
    lorries = {"demand": trips, "pce": rng.uniform(1.5, 3), "length_weight": rng.uniform(0.1, 1)}
    options = STEADY | {"classes": {"cars": {}, "lorries": lorries}}
    options["turns"] = draw_turns(network, rng.integers(5, 40))
    while True:
        lorries["closed_links"] = rng.choice(network.links, 3, replace=False).tolist()
        problem = Static(network, demand, options)
        if np.isfinite(problem.least_cost(problem.classes[1], network.free_time)):
            return problem, fr.Game(network, demand, **options)


def assert_same_loads(game, load, tolerance=1e-4):
    """On links whose cost depends on the load, where an equilibrium's is unique."""
    result, congests = fr.solve(game, gap=1e-12, threads=1), game.network.b > 0
    assert result.status == "solved"
    assert result.load[0, congests] == pytest.approx(load[congests], abs=tolerance * load.max())
    return result


@pytest.mark.parametrize("seed", range(8))
def test_classes_and_turns_agree_with_pytraf(seed):
    pytest.importorskip("pytraf")
    problem, game = mixed_traffic(seed)
    peer = peers.pytraf(problem, 1e-11, 1)
    (cars, lorries), turned, _ = peer.read(peer.solve())
    theirs = problem.certify([cars, lorries], turned)
    assert max(theirs.relative_gap, theirs.conservation_error) < 1e-10
    ours = assert_same_loads(game, cars + problem.classes[1].pce * lorries)
    assert ours.total_cost == pytest.approx(theirs.total_cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_the_conical_function_agrees_with_aequilibrae(seed, monkeypatch):
    monkeypatch.setenv("AEQ_SHOW_PROGRESS", "FALSE")
    pytest.importorskip("aequilibrae")
    monkeypatch.setattr(peers, "_MOST_ITERATIONS", 300)  # Frank-Wolfe is slow to the last digits
    network, demand = fr.generate_city(4, populations=30, load=0.5, seed=seed)
    alpha = np.random.default_rng(seed).uniform(2, 8, network.links.size)
    delay = {"name": "conical", "alpha": alpha, "beta": (2 * alpha - 1) / (2 * alpha - 2)}
    peer = peers.aequilibrae(Static(network, demand, STEADY), 1e-7, 1, delay)
    (load,), _, _ = peer.read(theirs := peer.solve())
    game = fr.Game(network.replace(delay="conical", alpha=alpha), demand, **STEADY)
    assert_same_loads(game, load, 1e-2)
    assert game.cost(load) == pytest.approx(theirs.congested_time)


@pytest.mark.parametrize("solver", peers.PEERS)
def test_a_peer_is_a_row_beside_ours_and_skips_what_it_cannot_pose(solver, monkeypatch):
    monkeypatch.setenv("AEQ_SHOW_PROGRESS", "FALSE")
    pytest.importorskip(solver)
    case = city("village", 4, STEADY | {"length_weight": 0.3}, populations=30)
    ours, theirs = (run(Job(case, name, gap=1e-4)) for name in ("fastroute", solver))
    assert ours["status"] == theirs["status"] == "solved"
    assert ours["total_cost"] == pytest.approx(theirs["total_cost"], rel=3e-3)
    assert run(Job(city("fleets", 4, {"steady": True}), solver))["status"] == "skipped"


def test_volumes_are_scored_as_they_are():
    network = fr.Network([1, 1], [2, 2], [1, 2], [10, 20], b=1, power=1)
    problem = Static(network, fr.Demand(1, 2, 30), STEADY)
    even, selfish, short = (
        problem.certify([np.array(x)], {}) for x in ([20, 10], [30, 0], [18, 9])
    )
    assert even == pytest.approx((0, 0, 90, 0))
    assert selfish == pytest.approx((0.5, 0, 120, 0))
    assert short.conservation_error == pytest.approx(0.2)
