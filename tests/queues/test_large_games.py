"""What only a large game does, on games that are small enough to check: see control.py."""

import copy

import numpy as np
import pytest

import fastroute as fr
from fastroute.result import solution_of
from fastroute.solver import teams
from fastroute.solver.queues import delays, grid, step
from fastroute.solver.queues.loading import link_entries, link_order, network_loading
from fastroute.solver.queues.loading import tally as tallies
from fastroute.solver.queues.search import route_search
from fastroute.solver.runner import Runner
from fastroute.solver.settings import RunSettings
from fastroute.solver.time_models import memory_estimate
from fastroute.solver.tuning import TUNING, QueueTuning
from tests.judge.peaks import Drawn, span
from tests.queues.games import PEAK, city, same_routes

IN_TURNS = TUNING._replace(queues=QueueTuning(least_searched=1))


@pytest.fixture(autouse=True)
def every_game_is_large(monkeypatch):
    monkeypatch.setattr(grid, "_WORK", 0)


def solve(game, threads=1, resume=None, gap=1e-3, **settings):
    runner = Runner(game, threads=threads, tuning=IN_TURNS)
    return runner.solve(RunSettings(gap, **settings), resume=resume)


def busiest(result):
    network = result.game.network
    return network.links[(result.load.sum(axis=0) * (network.b > 0)).argmax()]


@pytest.mark.parametrize("options", [{}, {"length_weight": 0.3}, {"slice_length": 2}])
def test_rounds_that_leave_things_out_reach_the_same_equilibrium(options, monkeypatch):
    game = city(**options)
    result = solve(game)
    assert result.status == "solved" and fr.verify(result).valid
    monkeypatch.setattr(grid.Grid, "is_small", True)
    assert result.total_cost == pytest.approx(solve(game).total_cost, rel=5e-3)


@pytest.mark.parametrize("threads", [2, 3, 5])
def test_every_phase_gives_the_same_on_any_threads(threads, monkeypatch):
    monkeypatch.setattr(teams, "usable_cores", lambda: 8)
    for module in (delays, link_entries, network_loading, step):
        monkeypatch.setattr(module, "_GRAIN", 1)
    for module in (link_order, route_search):
        monkeypatch.setattr(module, "_GRAIN", 500)
    monkeypatch.setattr(step, "_BLOCKS", 64)
    game = city(5, length_weight=0.3)
    one, many = (solve(game, n, max_iterations=4) for n in (1, threads))
    assert same_routes(one, many) and np.array_equal(one.load, many.load)
    assert (one.relative_gap, one.total_cost) == (many.relative_gap, many.total_cost)


@pytest.mark.parametrize("options", [{}, {"length_weight": 0.3}])
def test_a_run_resumes_to_the_same_routes_from_any_round(options, tmp_path):
    game, saved = city(4, **options), []
    whole = solve(game, checkpoint=saved.append, checkpoint_every=0)
    assert same_routes(whole, solve(game)) and len(saved) > 4
    for part in saved:
        part.save(tmp_path / "run.h5")
        assert same_routes(solve(game, resume=fr.load(tmp_path / "run.h5")), whole)


@pytest.mark.parametrize("seed", range(12))
def test_packets_find_the_stated_gap(seed):
    drawn = Drawn(seed)
    result = solve(drawn.game(), max_iterations=2)
    assert fr.verify(result).valid
    assert drawn.packet_gap(drawn.drive(fr.views(result).routes(), 0.02), 1.0) == pytest.approx(
        result.relative_gap, rel=0.1, abs=1e-2
    )


def test_links_counted_in_several_parts_give_the_same(monkeypatch):
    whole = solve(game := city(4), max_iterations=3)
    load = whole.load
    monkeypatch.setattr(tallies, "COUNTERS", (2000, 2000))
    parts = solve(game, max_iterations=3)
    assert same_routes(whole, parts) and np.array_equal(load, parts.load)


def test_a_solver_goes_on_from_its_routes_and_queues():
    solver = fr.Solver(game := city())
    base = solver.solve()
    before = copy.deepcopy(solution_of(base).plans[0].trees)
    assert solver.solve().iterations == 0
    link = busiest(base)
    for changes in (
        [{"link": link, "closed": True}],
        [{"link": link, "free_time": 50.0}],
        [span(link, 20, 30, closed=True)],
        None,
    ):
        solver.update(changes=changes)
        fresh = fr.Game(game.network, game.demand, changes=changes, **PEAK)
        assert solver.game.lowered.populations is game.lowered.populations
        assert solver.game.lowered.longest_trip == fresh.lowered.longest_trip
        warm = solver.solve()
        assert warm.status == "solved" and fr.verify(warm).valid
        assert warm.total_cost == pytest.approx(fr.solve(fresh).total_cost, rel=5e-3)
    assert all(map(np.array_equal, before, solution_of(base).plans[0].trees))


def test_a_game_that_cannot_fit_is_refused_before_any_round(monkeypatch):
    game = city()
    room = memory_estimate(game.lowered) - 1
    monkeypatch.setattr("fastroute.base.memory.available_memory", lambda: room)
    with pytest.raises(fr.InputError, match="longer slices"):
        fr.solve(game, progress=pytest.fail)
