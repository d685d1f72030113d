"""A quick share of the random games, and checks that the judge itself is right and strict."""

import ast
from collections import Counter
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import fastroute as fr

from . import trial
from .audit import audit, proves_infeasible, tightness
from .games import FEATURES, MODELS, draw_features, draw_game
from .rules import Rules


@pytest.mark.parametrize("model", MODELS)
def test_random_games_get_true_answers(model):
    outcomes = {seed: trial.run_trial(seed, [model]) for seed in range(60)}
    assert {seed: found.faults for seed, found in outcomes.items() if found.faults} == {}
    statuses = Counter(found.status for found in outcomes.values())
    assert statuses["solved"] > 30 and statuses["infeasible"] > 3 and statuses["stalled"] <= 1


def test_the_judge_imports_nothing_from_the_package():
    for name in ("rules", "audit", "games"):
        nodes = ast.walk(ast.parse(Path(__file__).with_name(f"{name}.py").read_text()))
        imports = [ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)]
        assert imports and not any("fastroute" in line or "trial" in line for line in imports)


def test_every_two_features_are_drawn_together():
    drawn = {pair for seed in range(4000) for pair in combinations(sorted(draw_features(seed)), 2)}
    assert set(combinations(sorted(FEATURES), 2)) - drawn == set(combinations(sorted(MODELS), 2))


def test_odd_seeds_have_limits_within_a_tenth_of_infeasible():
    specs = [draw_game(seed, draw_features(seed)) for seed in range(1, 41, 2)]
    margins = np.array([1 / tightness(Rules(spec)) - 1 for spec in specs])
    assert margins.min() < 0 < margins.max() and abs(margins).max() <= 0.1


def two_roads(limit=(np.inf, np.inf), **options):
    """The times are 1 + x/10 and 2 + y/10, for 30 vehicles."""
    network = {"from_node": [1, 1], "to_node": [2, 2], "nodes": [1, 2], "link": [1, 2], "b": 1}
    network |= {"free_time": [1, 2], "capacity": [10, 20], "power": 1, "limit": list(limit)}
    demand = {"origin": [1], "destination": [2], "vehicles": [30]}
    return {"network": network, "demand": demand, "options": options}


@pytest.mark.parametrize("model", [{"horizon": 1}, {"steady": True}], ids=str)
def test_the_judge_has_the_closed_forms_of_two_roads(model):
    def gap(x, price=0.0, **rules):
        spec = two_roads(**model, **rules)
        return audit(Rules(spec), np.array([[[x, 30.0 - x]]]), np.array([[price, 0]])).relative_gap

    assert gap(20, fleet_size=0) == gap(17.5) == pytest.approx(0)
    assert gap(30, fleet_size=0) == pytest.approx(1 - 2 / 4)
    assert gap(12, price=5.6 - 3.4, limit=(12, np.inf)) == pytest.approx(0)
    rules = Rules(two_roads((12, 12), **model))
    assert tightness(rules) == pytest.approx(30 / 24)
    assert proves_infeasible(rules, np.ones((1, 2))) and not proves_infeasible(rules, np.eye(1, 2))


def test_the_judge_sees_circles_and_banned_turns():
    spec = two_roads(steady=True)
    spec["network"] |= {"from_node": [1, 2, 3, 2], "to_node": [2, 3, 2, 4], "link": [1, 2, 3, 4]}
    spec["network"] |= {"nodes": [1, 2, 3, 4], "free_time": 0, "capacity": 1, "limit": np.inf}
    spec["demand"]["destination"] = [4]
    banned = spec | {"turns": {"from_link": [1], "to_link": [4], "penalty": [np.inf]}}

    def found(game, detour):
        true = audit(Rules(game), np.array([[[30, detour, detour, 30.0]]]), np.zeros((1, 4)))
        return true.conservation_error < 1e-9, true.circles

    assert (found(spec, 0), found(spec, 30)) == ((True, False), (True, True))
    assert (found(banned, 20)[0], found(banned, 30)) == (False, (True, False))


def _hasty(solve):
    return lambda game, **k: replace(solve(game, **k | {"max_iterations": 0}), status="solved")


def _defeatist(solve):
    return lambda game, **k: replace(solve(game, **k), status="infeasible")


def _restarting(solve):
    return lambda game, **k: solve(game, **k | {"resume": None, "warm_start": k.get("resume")})


def _refusing(solve):
    return lambda game, **k: solve(game, **k | {"gap": -1})


@pytest.mark.parametrize(
    ("name", "broken", "fault"),
    [
        ("solve", _hasty, "false solved"),
        ("solve", _defeatist, "false infeasible"),
        ("solve", _restarting, "the resume differs"),
        ("solve", _refusing, "wrongly refused"),
        ("solve", lambda solve: None, "crash"),
        ("verify", lambda verify: lambda r: verify(r)._replace(problems=()), "false valid"),
        ("verify", lambda verify: lambda r: verify(r)._replace(problems=("no",)), "verify rejects"),
    ],
)
def test_a_broken_package_is_caught(monkeypatch, name, broken, fault):
    monkeypatch.setitem(vars(fr), name, broken(getattr(fr, name)))
    outcomes = (trial.run_trial(seed, ["steps", "resume"], ["file"]) for seed in range(40))
    assert any(found.startswith(fault) for outcome in outcomes for found in outcome.faults)
