"""The search for tolls, against closed forms, a grid, known answers and fresh solves."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import fastroute as fr
from fastroute.studies import tolls
from tests.cli.games import ROOT, two_roads
from tests.judge import trial
from tests.judge.games import draw_features, draw_game
from tests.sensitivity.differences import objective, toll_weights

DRIVERS = "--steady", "--wardrop", "--toll-weight", 2


@pytest.fixture
def optimize(fastroute):
    """On two roads. The drivers pay 90, and a planner 88.75; a toll of 0.25 on `fast` does that."""

    def run(table, *words, game=DRIVERS):
        Path("tolls.csv").write_text(table.replace(" ", "\n"))
        return fastroute(
            "optimize", *two_roads(), *game, "--tolls=tolls.csv", "--out=o.csv", *words
        )

    return run


def city(**options):
    network, demand = fr.generate_city(6, populations=200, load=1.5, steady=True)
    return fr.Game(network, demand, steady=True, wardrop=True, toll_weight=1, **options)


def busiest(game, count):
    return fr.views(fr.solve(game)).volumes().nlargest(count, "delay")["link"].tolist()


def fresh_cost(game, changes):
    totals = fr.views(fr.solve(game.replace(changes=changes), gap=1e-10)).totals()
    return totals["total_cost"] - totals["toll_revenue"]


def test_a_toll_that_reaches_the_system_optimum_is_called_the_best(optimize):
    facts = optimize("link fast", "--json").json
    assert [facts[name] for name in ("base_cost", "cost", "optimum_cost")] == approx(
        [90, 88.75, 88.75]
    )
    assert facts["status"] == "optimal" and facts["share_of_optimum"] == approx(1)
    (own,) = facts["tolls"]
    assert own["link"] == "fast" and [own["toll"], own["vehicles"]] == approx([0.25, 17.5], 1e-2)
    assert facts["revenue"] == approx(0.25 * 17.5, rel=1e-2)
    assert "No tolls can do better" in optimize("link fast").out


def test_bounds_hold_and_a_local_optimum_is_not_called_the_best(optimize):
    outcome = optimize("link,max fast,0.1")
    assert Path("o.csv").read_text() == "link,toll\nfast,0.1\n"
    assert "Better ones may exist" in outcome.out and "64.0% of the system optimum's" in outcome.out
    assert "best gain 0.80" in outcome.err
    assert optimize("link,min,max slow,-0.1,5", "--json").json["tolls"][0]["toll"] == approx(-0.1)
    assert optimize("link,min,max fast,0.1,0.1", "--json").json["gain"] == approx(0.8)
    assert optimize("link,min,max fast,0,9 slow,1,1", "--json").json["gain"] == approx(1.25)


@pytest.mark.parametrize("table", ["link slow", "link,min fast,3", "link,group fast,a slow,a"])
def test_tolls_are_never_worse_than_none(optimize, table):
    facts = optimize(table, "--json").json
    assert facts["cost"] == facts["base_cost"] and facts["revenue"] == 0
    assert fr.read(".", changes="o.csv").changes.toll.max() == 0
    assert "changes none" in optimize(table).out


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("link fast lane", "line 3: link is lane; the network has no such link"),
        ("link,min,max slow,, fast,2,1", "line 3: min is 2.0; it is above the max"),
        ("link,group fast,a slow,a fast,b", "line 4: link is fast; it is in another group"),
        ("link,group fast,a fast,", "line 3: link is fast; it is in another group"),
        (
            "link,min,max,group fast,,1,a slow,2,,a",
            "line 3: min is 2.0; it is above the max of its",
        ),
        ("link,max fast,-1", "line 2: max is -1.0; it is below the min"),
        ("link,min slow,0 fast,-0.6", "line 3: min is -0.6; with such a reward"),
        ("link,min fast,inf", "line 2: min is inf"),
        ("link,max fast,much", "line 2: max is 'much'"),
    ],
)
def test_bad_input_names_its_line(optimize, table, message):
    outcome = optimize(table)
    assert outcome.code == 2 and f"tolls.csv, {message}" in outcome.err
    assert not Path("o.csv").exists()


@pytest.mark.parametrize(
    ("game", "code", "message"),
    [
        (DRIVERS[:2], 2, "--toll-weight"),
        (DRIVERS[1:], 2, "not the paper's steps"),
        (("--steady", "--system-optimum", *DRIVERS[2:]), 2, "leave system_optimum out"),
        ((*DRIVERS, "--limit-ratio", 0.5), 3, "no flow fits the limits"),
    ],
)
def test_games_that_tolls_cannot_serve_are_refused(optimize, game, code, message):
    outcome = optimize("link fast", game=game)
    assert outcome.code == code and message in outcome.err


@pytest.mark.parametrize("name", ["tolls.csv", "links.csv", "demand.csv"])
def test_no_input_is_written_over(optimize, name):
    outcome = optimize("link fast", "--out", name)
    assert outcome.code == 2 and "choose another name" in outcome.err
    assert "toll" not in Path(name).read_text()


@pytest.mark.slow
def test_a_cordon_gets_the_best_toll_of_a_grid():
    game = city()
    links = busiest(game, 4)
    found = fr.optimize(game, [{"link": link, "group": "ring", "max": 4} for link in links])
    grid = [fresh_cost(game, {"link": links, "toll": toll}) for toll in np.linspace(0, 4, 41)]
    assert found.cost <= min(grid) * (1 + 1e-7) < found.base_cost == approx(grid[0])
    assert np.unique(found.toll).size == 2 and found.solves <= 600


def test_the_file_keeps_the_games_own_changes_and_odd_ids(tmp_path):
    ids = ["=fast", "-slow"]
    network = fr.Network([1, 1], [2, 2], [1, 2], [10, 20], b=1, power=1, link=ids)
    own = [{"link": ids[0], "toll": 9, "start": 5}, {"link": ids[1], "capacity": 25, "end": 5}]
    time = {"slice_length": 5, "period": 10, "wardrop": True, "toll_weight": 1}
    game = fr.Game(network, fr.Demand(1, 2, 30), changes=own, **time)
    found = fr.optimize(game, ids[:1], out=tmp_path / "out.csv")
    assert "\n'=fast," in (tmp_path / "out.csv").read_text()
    (tmp_path / "links.csv").write_text(
        "link,from,to,free_time,capacity,b,power\n=fast,1,2,1,10,1,1\n-slow,1,2,2,20,1,1\n"
    )
    again = fr.read(
        tmp_path / "links.csv", demand=game.demand, changes=tmp_path / "out.csv", **time
    )
    assert found.gain > 0 and fresh_cost(again, again.changes) == approx(found.cost)
    assert found.toll[0] == approx(0.5, rel=1e-2) and 25 in again.changes.capacity


def test_a_stop_keeps_the_best_so_far(tmp_path):
    game, seen = city(), []
    stopping = {"progress": seen.append, "stop": lambda: len(seen) >= 5}
    found = fr.optimize(game, busiest(game, 8), out=tmp_path / "out.csv", **stopping)
    assert found.status == "interrupted" and found.cost == seen[-1].cost < found.base_cost
    written = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    assert fresh_cost(game, {"link": written[:, 0], "toll": written[:, 1]}) == approx(found.cost)
    assert fr.optimize(game, "all", time_limit=0) is None
    assert fr.optimize(game, busiest(game, 8), max_solves=7).solves == 7


def test_the_tolls_are_written_before_the_last_solve(tmp_path, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    game, out = city(), tmp_path / "out.csv"
    fr.optimize(game, busiest(game, 8), max_solves=5, out=tmp_path / "whole.csv")
    monkeypatch.setattr(tolls._Pricing, "confirmed", killed)
    with pytest.raises(KeyboardInterrupt):
        fr.optimize(game, busiest(game, 8), max_solves=5, out=out)
    assert out.read_text() == (tmp_path / "whole.csv").read_text()


def test_a_signal_ends_the_command_with_its_best(optimize, monkeypatch):
    def signalled(*counts):
        os.kill(os.getpid(), signal.SIGTERM)
        return progress(*counts)

    progress = tolls.TollProgress
    monkeypatch.setattr(tolls, "TollProgress", signalled)
    outcome = optimize("link,min fast,0.1")
    assert outcome.code == 4 and "Stopped on request" in outcome.out
    assert float(Path("o.csv").read_text().split(",")[-1]) == approx(0.1)


@pytest.mark.slow
def test_mixed_traffic_from_a_scenario_file(fastroute):
    scenario = ROOT / "data/bridges/mixed.toml"
    facts = fastroute("optimize", scenario, "--tolls=all", "--out=o.csv", "--json").json
    assert facts["cost"] == approx(facts["optimum_cost"]) and facts["cost"] < facts["base_cost"]
    fresh = fastroute("solve", scenario, "--changes=o.csv", "--gap=1e-10", "--json").json
    assert fresh["toll_revenue"] == approx(facts["revenue"])


@pytest.mark.slow
def test_random_games_get_tolls_whose_cost_a_fresh_solve_confirms():
    gains = 0
    for seed in range(30):
        never = ["steps", "clock", "local", "optimum", "stranded"]
        spec = draw_game(seed, draw_features(seed, ["weights"], never))
        game, rng = trial.build(spec), np.random.default_rng(seed)
        if not toll_weights(spec).any() or fr.solve(game).status != "solved":
            continue
        links = rng.choice(game.network.links, 5, replace=False)
        table = {"link": links, "max": rng.choice([1, 50], 5), "group": rng.integers(4, size=5)}
        found = fr.optimize(game, table, max_solves=25, threads=1)
        fresh = fr.solve(game.replace(changes=found.changes), gap=1e-10, max_iterations=300)
        assert objective(spec, fresh, None) == approx(found.cost, rel=1e-6), seed
        assert found.cost <= found.base_cost, seed
        gains += found.gain > 0
    assert gains >= 5


@pytest.mark.slow
def test_the_known_tolls_of_sioux_falls_are_matched(public_data):
    game = fr.read(public_data / "tntp/SiouxFalls", steady=True, wardrop=True, toll_weight=1)
    found = fr.optimize(game, {"link": [16, 19, 29, 34, 39, 40, 48, 66, 74, 75], "max": [30] * 10})
    assert found.cost <= 7_413_245 * (1 + 1e-6) and found.status == "searched"
    assert fr.optimize(game, "all").cost == approx(7_194_256, rel=1e-6)
