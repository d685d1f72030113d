"""A Runner that is used again, and flows that do not depend on the threads."""

import numpy as np
import pytest

import fastroute as fr
from fastroute.native.threads import Team
from fastroute.problem.game import with_lowered
from fastroute.simulation.stepwise.timeline import without_limits
from fastroute.solver import teams
from fastroute.solver.latency import engine
from fastroute.solver.latency.columns import tasks
from fastroute.solver.latency.master.sweeps import Master
from fastroute.solver.runner import Runner
from fastroute.solver.settings import RunSettings
from tests.solver.oracles import assert_same_flows
from tests.solver.test_convergence import MIXED, MODELS


@pytest.mark.slow
@pytest.mark.parametrize("threads", [2, 3, 8, 32])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "players", [{"limit_ratio": 0.8}, {"classes": MIXED}], ids=["limits", "mixed"]
)
def test_any_number_of_threads_finds_the_flows_of_one(monkeypatch, threads, model, players):
    monkeypatch.setattr(tasks, "_TASK_ARCS", 1)
    game = fr.Game(*fr.generate_city(10, populations=400, load=1.5), **MODELS[model], **players)
    alone, stepping, step = fr.solve(game, max_iterations=3, threads=1), set(), Master._step
    monkeypatch.setattr(teams, "usable_cores", lambda: threads)
    monkeypatch.setattr(Team, "threads_for", lambda team, *_: team.size)
    monkeypatch.setattr(Master, "_step", lambda *given: stepping.add(given[-1]) or step(*given))
    together = fr.solve(game, max_iterations=3, threads=threads)
    assert stepping == {threads} and alone.price.any() == ("limit_ratio" in players)
    assert_same_flows(alone, together)
    assert alone.relative_gap == together.relative_gap


@pytest.mark.parametrize("model", MODELS)
def test_an_updated_solver_finds_what_a_fresh_one_does(monkeypatch, model):
    game = fr.Game(*fr.generate_city(6, populations=60, load=1.5), limit_ratio=1, **MODELS[model])
    unlimited = with_lowered(game, without_limits(game.lowered))
    cheaper = game.replace(network=game.network.replace(free_time=game.network.free_time / 3))
    games = [game, unlimited, game, cheaper, game.replace(demand_scale=0.5, fleet_size=0)]
    fresh, made = [fr.solve(each, threads=1) for each in games], []
    assert fresh[0].price.any() and not fresh[1].price.any()
    monkeypatch.setattr(
        engine, "make_tasks", lambda *a, **k: made.append(1) or tasks.make_tasks(*a, **k)
    )
    runner, counts = Runner(game), []
    for each, expected in zip(games, fresh, strict=True):
        runner.game = each
        assert_same_flows(runner.solve(RunSettings()), expected)
        counts.append(len(made))
    assert np.diff([0, *counts]).tolist() == [1, 0, 0, 1, 1]
