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
from .audit import audit, proves_infeasible, rough_tightness, tightness
from .games import (
    FEATURES,
    MODELS,
    draw_features,
    draw_game,
    trial_features,
)
from .rules import Rules


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_random_games_get_true_answers(model):
    outcomes = {seed: trial.run_trial(seed, [model], ["large"]) for seed in range(60)}
    assert {seed: found.faults for seed, found in outcomes.items() if found.faults} == {}
    statuses = Counter(found.status for found in outcomes.values())
    assert statuses["solved"] > 30 and statuses["infeasible"] > 3 and statuses["stalled"] <= 1


@pytest.mark.slow
def test_algorithm_1_gives_random_games_true_answers():
    outcomes = {seed: trial.run_trial(seed, ["textbook"], gap=1e-3) for seed in range(40)}
    assert {seed: found.faults for seed, found in outcomes.items() if found.faults} == {}
    statuses = Counter(found.status for found in outcomes.values())
    assert statuses["solved"] > 20 and statuses["infeasible"] > 2 and statuses["stalled"] <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "seeds"),
    [
        ("steps", [11, 14, 28]),
        ("clock", [3, 6, 17]),
        ("steady", [27, 4, 45]),
        ("slices", [13, 15, 26]),
    ],
)
def test_large_games_get_true_answers(model, seeds):
    """The first has over 1,000 nodes, and at least one has turns."""
    assert len(draw_game(seeds[0], {model, "large"})["network"]["nodes"]) > 1000
    outcomes = {seed: trial.run_trial(seed, [model, "large"]) for seed in seeds}
    assert {seed: found.faults for seed, found in outcomes.items() if found.faults} == {}
    assert {"solved"} <= {found.status for found in outcomes.values()} <= {"solved", "infeasible"}


def test_large_games_are_congested():
    spec = draw_game(27, {"steady", "large", "turns"})
    view = fr.views(fr.solve(trial.build(spec), threads=1))
    routes = view.routes()
    assert len(spec["turns"]["penalty"]) > 100
    assert view.volumes().load_over_capacity.max() > 1
    assert len(routes) > 2 * routes.population.max()


def test_the_judge_imports_nothing_from_the_package():
    for name in ("rules", "audit", "games", "tables", "packets"):
        nodes = ast.walk(ast.parse(Path(__file__).with_name(f"{name}.py").read_text()))
        imports = [ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)]
        assert imports and not any("fastroute" in line or "trial" in line for line in imports)


def test_every_two_features_are_drawn_together():
    drawn = {pair for seed in range(4000) for pair in combinations(sorted(trial_features(seed)), 2)}
    assert set(combinations(sorted(FEATURES), 2)) - drawn == set(combinations(sorted(MODELS), 2))


def test_odd_seeds_have_limits_within_a_tenth_of_infeasible():
    specs = [draw_game(seed, draw_features(seed)) for seed in range(1, 41, 2)]
    margins = np.array([1 / tightness(Rules(spec)) - 1 for spec in specs])
    assert margins.min() < 0 < margins.max() and abs(margins).max() <= 0.1
    assert all(rough_tightness(rules) > tightness(rules) - 1e-9 for rules in map(Rules, specs))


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


@pytest.mark.slow
@pytest.mark.parametrize("seed", [202684, 205054, 100298])
def test_no_flow_circles_at_a_junction_with_turn_rules(seed):
    assert trial.run_trial(seed, never=["iforb"]).faults == []


@pytest.mark.parametrize("ban", [False, True])
def test_a_ban_on_an_unused_turn_changes_no_volume(ban):
    """Two roads whose starts are joined by a free two-way link. Nobody needs its way back."""
    spec = two_roads(steady=True, fleet_size=0)
    spec["network"] |= {"from_node": [3, 1, 1, 3], "to_node": [2, 2, 3, 1], "link": [1, 2, 3, 4]}
    spec["network"] |= {"nodes": [1, 2, 3], "free_time": [1, 2, 0, 0], "limit": np.inf}
    spec["network"]["capacity"] = [10, 20, 1, 1]
    spec |= {"turns": {"from_link": [4], "to_link": [3], "penalty": [np.inf]}} if ban else {}
    volumes = fr.views(fr.solve(trial.build(spec), gap=1e-10)).volumes()
    assert volumes.vehicles.tolist() == pytest.approx([20, 10, 20, 0], abs=1e-6)


def _hasty(solve):
    return lambda game, **k: replace(solve(game, **k | {"max_iterations": 0}), status="solved")


def _defeatist(solve):
    return lambda game, **k: replace(solve(game, **k), status="infeasible")


def _restarting(solve):
    return lambda game, **k: solve(game, **k | {"resume": None, "warm_start": k.get("resume")})


def _refusing(solve):
    return lambda game, **k: solve(game, **k | {"gap": -1})


def _altered(table, change):
    """Views in which one table is changed."""

    def broken(views):
        def altered(result):
            view = views(result)
            frame = change(getattr(view, table)())
            setattr(view, table, lambda: frame)
            return view

        return altered

    return broken


def _column(table, name, change, where="index == index"):
    def changed(frame):
        return frame.assign(**{name: frame[name].mask(frame.eval(where), frame[name].map(change))})

    return _altered(table, changed)


def _more(value):
    return value * 1.001


def _one_way_on(turns):
    """Turns that fit the link volumes, but mix less than they should."""
    taken = turns[turns.vehicles > 0].set_index(["from_link", "to_link"]).vehicles
    for (a, c), (b, d) in combinations(taken.index, 2):
        if a != b and c != d and (a, d) in taken and (b, c) in taken:
            sign = turns.from_link.map({a: 1, b: -1}) * turns.to_link.map({c: 1, d: -1})
            moved = min(taken[a, d], taken[b, c]) * sign.fillna(0)
            return turns.assign(vehicles=turns.vehicles + moved)
    return turns


FALSE_TABLES = {
    "illegal route: nobody": _column("routes", "departure_step", lambda step: step + 50),
    "illegal route: no such": _column("routes", "links", lambda links: [0] * len(links)),
    "illegal route: it jumps": _column("routes", "links", lambda links: links[::-1]),
    "illegal route: a wrong step": _column("routes", "steps", lambda steps: steps[::-1]),
    "illegal route: it has no": _column("routes", "vehicles", lambda vehicles: 0.0),
    "illegal route: it stops": _altered(
        "routes", lambda t: t.assign(links=t.links.str[:-1], steps=t.steps.str[:-1])
    ),
    "routes miss the flows": _column("routes", "vehicles", _more),
    "routes miss the demand": _column("routes", "vehicles", _more),
    "routes have false probabilities": _column("routes", "probability", _more),
    "routes have false costs": _column("routes", "cost", _more),
    "routes have false classes": _altered("routes", lambda t: t.assign(**{"class": "first"})),
    "routes are out of order": _altered("routes", lambda t: t[::-1]),
    "turns have false rows": _altered("turns", lambda t: t[t.vehicles > 0]),
    "turns have false penalties": _column("turns", "penalty", _more),
    "turns are banned": _column("turns", "vehicles", lambda vehicles: vehicles + 1e-30),
    "turns miss the link volumes": _column("turns", "vehicles", _more),
    "turns miss the routes": _altered("turns", _one_way_on),
    "turns do not split alike": _altered("turns", _one_way_on),
    "skims have false rows": _altered("skims", lambda t: t[1:]),
    "skims have a false free_cost": _column("skims", "free_cost", _more),
    "skims miss the demand": _column("skims", "vehicles", _more),
    **{
        f"skims have a false mean {name}": _column("skims", name, _more, "vehicles > 0")
        for name in ("cost", "time", "distance")
    },
    "skims have a false mean wait": _altered("skims", lambda t: t.assign(wait=0.0)),
    **{
        f"skims have a false cheapest {name}": _column("skims", name, _more, "vehicles == 0")
        for name in ("cost", "time", "distance")
    },
}


@pytest.mark.slow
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
        *(("views", broken, fault) for fault, broken in FALSE_TABLES.items()),
    ],
)
def test_a_broken_package_is_caught(monkeypatch, name, broken, fault):
    monkeypatch.setitem(vars(fr), name, broken(getattr(fr, name)))
    always = ["steps", "resume"]
    if name == "views":
        always = ["steady" if "alike" in fault else "clock", "turns", "classes", "waiting"]
    outcomes = (trial.run_trial(seed, always, ["file", "large"]) for seed in range(40))
    assert any(found.startswith(fault) for outcome in outcomes for found in outcome.faults)


@pytest.mark.parametrize(
    ("rule", "law"),
    [
        ({"network": {"zones": [2]}}, "a zone or barred link"),
        ({"classes": {"car": {"closed_links": [2]}}}, "a zone or barred link"),
        ({"changes": [{"link": 2, "closed": True}]}, "a closed link"),
        ({"turns": {"from_link": [1], "to_link": [2], "penalty": [np.inf]}}, "a banned turn"),
        ({"options": {"epsilon": 0.1}}, "too many stop short"),
    ],
)
def test_routes_that_break_a_rule_are_caught(rule, law):
    """The package solves a chain of two links without the rule."""
    spec = two_roads(horizon=2, epsilon=0.5, wait="anywhere")
    spec["network"] |= {"from_node": [1, 2], "to_node": [2, 3], "nodes": [1, 2, 3]}
    spec["demand"]["destination"] = [3]
    result = fr.solve(trial.build(spec))
    strict = spec | {k: spec[k] | more if k in spec else more for k, more in rule.items()}
    assert trial.judge_tables(Rules(spec), result) == []
    assert trial.judge_tables(Rules(strict), result) == [f"illegal route: {law}"]
