"""Every output of the judge's random games, which draw all options in combination."""

import json
from functools import partial

import numpy as np
import pytest
from pytest import approx

import fastroute as fr
from fastroute.cli.printing import print_json
from fastroute.cli.summary import describe, summarize
from tests.judge.games import draw_features, draw_game
from tests.judge.trial import build

TABLES = ("flows", "links", "routes", "skims", "volumes", "turns")
close = partial(approx, rel=1e-7, abs=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(24))
def test_the_outputs_agree_with_the_result(seed, tmp_path, capsys):
    game = build(draw_game(seed, draw_features(seed, never=["stranded"])))
    first, result = (fr.solve(game, max_iterations=most, threads=1) for most in (0, 60))
    facts, view = summarize(result, None), fr.views(result)
    print_json(facts)
    assert json.loads(capsys.readouterr().out)["status"] == result.status
    assert "nan" not in describe(result, facts).split() or result.status == "infeasible"

    total, skims, routes = close(result.total_cost), view.skims(), view.routes()
    assert view.totals()["total_cost"] == total == routes.vehicles @ routes.cost
    assert skims.vehicles.sum() == approx(game.vehicles.sum()) or game.options.epsilon
    assert np.isfinite(skims.select_dtypes("number")).all(axis=None)
    if not facts["unarrived_vehicles"]:
        assert skims.vehicles @ skims.cost == total
        assert skims.vehicles @ skims.time == close(facts["vehicle_time"])
        assert skims.vehicles @ skims.distance == close(facts["vehicle_distance"])
    if facts["saving"] is not None:
        assert facts["saving"] <= 1 - result.total_cost / facts["shortest_path_cost"] + 1e-12
    turns = view.turns().query("vehicles > 0")
    assert turns.vehicles @ turns.penalty == close(facts["turn_cost"])

    view.export(**{name: tmp_path / name for name in TABLES})
    view.report(tmp_path / "report.html")
    view.compare(first).report(tmp_path / "comparison.html")
    changed = view.compare(first).totals()
    assert changed["change"] == close(result.total_cost - first.total_cost)
    assert changed["changed_links"] == []
