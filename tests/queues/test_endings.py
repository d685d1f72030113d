"""Runs with queues that end early, and files that must outlast a change of the numerics."""

import threading
from pathlib import Path

import h5py
import numpy as np
import pytest

import fastroute as fr
from fastroute.solver import loop, teams
from fastroute.solver.queues.loading import link_entries, network_loading
from fastroute.solver.runner import Runner
from fastroute.solver.settings import RunSettings
from fastroute.solver.tuning import TUNING
from tests.judge.peaks import span
from tests.queues.games import city, two_roads

KEPT = ["run-3.h5", "simulation-3.h5", "run-4.h5", "simulation-4.h5"]


def kinds(result):
    return [note.kind for note in result.warnings]


@pytest.mark.parametrize("tuning", [{}, {"damping": 0.2, "rise": 1.0, "patience": 5}])
def test_one_round_at_a_time_ends_as_one_run_does(tuning, tmp_path):
    """The gap rises on the way, so the round that a limit reports is not always the last."""
    time = {"queues": True, "slice_length": 15, "period": 60, "profile": [1, 3, 3, 1]}
    game = fr.Game(*fr.generate_city(5, load=4, steady=True), **time)

    def solve(resume=None, **limits):
        runner = Runner(game, tuning=TUNING._replace(queues=TUNING.queues._replace(**tuning)))
        return runner.solve(RunSettings(1e-3, **limits), resume=resume)

    whole, run = solve(), solve(max_iterations=1)
    assert (np.diff(whole.history["relative_gap"][:-1]) > 0).any()
    while run.status == "iteration_limit" and run.iterations <= whole.iterations:
        run.save(tmp_path / "run.h5")
        run = solve(fr.load(tmp_path / "run.h5"), max_iterations=run.iterations + 1)
    assert (run.status, run.iterations) == (whole.status, whole.iterations)
    assert run.total_cost == pytest.approx(whole.total_cost, rel=1e-9)
    assert run.history["iterations"].tolist() == whole.history["iterations"].tolist()


def test_a_loading_that_does_not_settle_is_a_stall(monkeypatch, tmp_path):
    monkeypatch.setattr(network_loading, "_MOST_PASSES", 1)
    monkeypatch.setattr(network_loading, "_SETTLED", 0.0)
    fr.solve(city(4)).save(tmp_path / "run.h5")
    result = fr.load(tmp_path / "run.h5")
    assert result.status == "stalled" and "unsettled_loading" in kinds(result)
    assert fr.verify(result).valid and not fr.verify(result, gap=0.5).valid


@pytest.mark.parametrize("polls", [3, 10, 25, 40])
def test_a_stop_needs_no_further_pass_and_loses_nothing(polls, monkeypatch, tmp_path):
    """Here no time is left to load the routes exactly, as in a large city."""
    game, asked, late = city(4), [], []
    whole, one_pass = fr.solve(game), network_loading._pass

    def counted_pass(*arguments):
        late.append(len(asked) > polls)
        return one_pass(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(loop, "_GRACE", -1.0)
        patch.setattr(network_loading, "_pass", counted_pass)
        fr.solve(game, stop=lambda: asked.append(1) or len(asked) > polls).save(tmp_path / "run.h5")
    stopped = fr.load(tmp_path / "run.h5")
    assert late and not any(late)
    assert stopped.status == "interrupted" and kinds(stopped) == ["estimated_figures"]
    assert fr.verify(stopped).valid
    assert fr.solve(game, resume=stopped).total_cost == whole.total_cost


def test_an_estimate_cannot_pass_for_solved(tmp_path):
    fr.solve(two_roads(), max_iterations=1).save(tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5", "r+") as file:
        file["routes/accuracy"].attrs["is_estimate"] = 1.0
        file.attrs["status"], file.attrs["relative_gap"] = "solved", 0.0
    assert not fr.verify(fr.load(tmp_path / "run.h5")).valid


@pytest.mark.parametrize("name", KEPT)
def test_a_file_keeps_its_grid_when_new_runs_get_another(name, monkeypatch):
    path = Path(__file__).with_name(name)
    before = fr.load(path)
    monkeypatch.setattr("fastroute.solver.queues.grid._PIECES", (2, 4))
    after = fr.load(path)
    assert np.array_equal(after.load, before.load) and fr.verify(after).valid


@pytest.mark.parametrize("name", KEPT[2:])
def test_a_file_of_format_4_needs_no_loading(name, monkeypatch):
    monkeypatch.delattr(network_loading, "_pass")
    run = fr.load(Path(__file__).with_name(name))
    routes = fr.views(run).routes()
    assert routes.vehicles @ routes.cost == pytest.approx(run.total_cost)


@pytest.mark.parametrize("table", ["lag", "queue", "arrived"])
def test_edited_delays_are_rejected(table, fastroute):
    fr.solve(two_roads()).save("run.h5")
    with h5py.File("run.h5", "r+") as file:
        file["routes/delays"][table][:] *= 0.9
    assert fastroute("verify", "run.h5").code == 1


def test_finished_plans_keep_no_tables_of_the_changes():
    changes = [span(1, start, start + 1, capacity=500) for start in range(5, 50, 5)]
    _, *between, _ = fr.simulate(two_roads(changes=changes)).stages
    assert {stage.plan.links.served.size + stage.plan.delays.queue.size for stage in between} == {0}


@pytest.mark.parametrize("make", [fr.solve, fr.simulate])
def test_one_thread_is_one_for_every_output(make, monkeypatch, tmp_path):
    monkeypatch.setattr(teams, "usable_cores", lambda: 8)
    monkeypatch.setattr(link_entries, "_GRAIN", 1)
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    game = city(4, classes={"cars": {}})
    game = game.replace(changes=[span(game.network.links[0], 20, 30, capacity=100)])
    make(game, threads=1).save(tmp_path / "run.h5")
    run = fr.load(tmp_path / "run.h5", threads=1)
    assert fr.verify(run, threads=1).valid
    assert fr.views(run).totals() and len(fr.views(run).skims(by_slice=True))
