"""Demand estimated from counts, against closed forms, fresh solves and a known truth."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import fastroute as fr
from fastroute.studies import solves
from tests.readers.files import DATA, refused, trips, write

# Two roads that share nothing, and one that nobody takes.
APART = fr.Network(["a", "c", "b"], ["b", "d", "a"], 1.0, 1000.0, link=["ab", "cd", "ba"])
APART_GAME = fr.Game(APART, fr.Demand(["a", "c"], ["b", "d"], 500.0), steady=True)
KINDS = [
    {"wardrop": True},
    {},
    {"wardrop": True, "classes": {"cars": {}, "vans": {"demand_scale": 0.3, "pce": 2}}},
    {"wardrop": True, "classes": {"cars": {}, "taxis": {"demand_scale": 0.3, "operator": True}}},
    {"wardrop": True, "demand_scale": 1.5},
]


def volumes(game):
    return fr.views(fr.solve(game, gap=1e-8, threads=1)).volumes()["vehicles"].to_numpy()


def rmse(game, counts):
    return fr.views(fr.solve(game, threads=1)).validate(counts).totals()["rmse"]


def disturbed(seed, **options):
    """A city whose zones' trips are off, and its true volumes on every second link in use."""
    network, demand = fr.generate_city(8, populations=400, seed=seed, steady=True)
    truth = volumes(game := fr.Game(network, demand, steady=True, **options))
    origin = np.unique(demand.origin, return_inverse=True)[1]
    error = np.random.default_rng(seed).normal(0.2, 0.3, origin.size)[origin]
    prior = fr.Demand(demand.origin, demand.destination, demand.vehicles * np.exp(error))
    links = np.flatnonzero(truth > 0)[::2]
    return game.replace(demand=prior), {"link": network.links[links], "count": truth[links]}


def test_a_count_sets_the_demand_of_its_only_pair():
    found = fr.estimate(APART_GAME, {"link": ["ab", "cd"], "count": [800, 300]})
    assert found.status == "estimated"
    assert found.demand.vehicles == pytest.approx([800, 300], rel=0.02)
    assert found.moved["cells"]["change"] == pytest.approx(0.5, rel=0.05)
    assert found.moved["prior_vehicles"] == 1000


def test_no_cell_moves_by_more_than_the_factor():
    counts = {"link": ["ab", "cd"], "count": [5000, 100]}
    vehicles = fr.estimate(APART_GAME, counts, max_factor=2).demand.vehicles
    assert 900 < vehicles[0] <= 1000 and 250 <= vehicles[1] < 300
    assert fr.estimate(APART_GAME, counts, max_factor=1).status == "unchanged"


def test_a_weight_settles_counts_that_disagree():
    counts = {"link": ["ab", "ab"], "count": [600, 900], "weight": [0, 1]}
    assert fr.estimate(APART_GAME, counts).demand.vehicles[0] == pytest.approx(900, rel=0.02)


def test_a_count_of_one_class_moves_that_class():
    game = APART_GAME.replace(classes={"cars": {}, "trucks": {"demand_scale": 0.2, "pce": 3}})
    counts = {"link": ["ab", "ab"], "count": [500, 200], "class": ["cars", "trucks"]}
    found = fr.estimate(game, counts)
    on_ab = found.game.vehicles[found.game.origin == found.game.origin[0]]
    assert on_ab == pytest.approx([500, 200], rel=0.05)


@pytest.mark.parametrize(("seed", "options"), list(enumerate(KINDS)))
@pytest.mark.parametrize("name", ["new.csv", "new.omx"])
def test_the_stated_fit_is_that_of_the_written_demand(tmp_path, seed, options, name):
    game, counts = disturbed(seed, **options)
    found = fr.estimate(game, counts, out=tmp_path / name, threads=1)
    assert found.before["rmse"] == pytest.approx(rmse(game, counts), rel=1e-3)
    assert found.after["rmse"] < found.before["rmse"] / 3
    again = fr.read(game.network, demand=tmp_path / name, steady=True, **options)
    assert rmse(again, counts) == pytest.approx(found.after["rmse"], rel=0.01)


@pytest.mark.parametrize("options", KINDS)
def test_counts_that_the_prior_meets_leave_it_unchanged(options):
    game, counts = disturbed(0, **options)
    counts["count"] = volumes(game)[np.isin(game.network.links, counts["link"])]
    found = fr.estimate(game, counts, threads=1)
    assert found.status == "unchanged" and trips(found.game) == trips(game)


def test_counts_that_are_held_out_do_not_steer():
    counts = {"link": ["ab", "cd"], "count": [1000, 250]}
    found = fr.estimate(APART_GAME, counts, hold_out=0.5)
    assert found.after["counts"] == found.held_out_after["counts"] == 1
    assert (
        found.after["rmse"] < 0.02 and found.held_out_after["rmse"] > found.held_out_before["rmse"]
    )
    game, counts = disturbed(1, wardrop=True)
    found = fr.estimate(game, counts, hold_out=0.25, threads=1)
    assert found.after["rmse"] < found.held_out_after["rmse"] < found.held_out_before["rmse"] / 2


def test_counts_that_no_demand_could_meet_are_named():
    network = fr.Network(list("abc"), list("bca"), 1.0, 1000.0, link=["ab", "bc", "ca"])
    game = fr.Game(network, fr.Demand("a", "c", 500.0), steady=True)
    found = fr.estimate(game, {"link": ["ab", "bc", "ca"], "count": [400, 900, 70]})
    reasons = {row["name"]: row["reason"] for row in found.hopeless}
    assert reasons["link ca"] == "no trip's route passes it"
    assert "at node b disagree" in reasons["link ab"] and "at node b" in reasons["link bc"]
    limited = game.replace(network=network.replace(limit=600))
    found = fr.estimate(limited, {"link": ["ab"], "count": [900]})
    assert found.hopeless[0]["reason"] == "it is above the limit of 600"
    assert found.result.status == "solved" and 500 < found.demand.vehicles[0] <= 600.01


def beyond_a_limit(**options):
    """Of 1,200 trips, the limit on `bridge` lets 900 through, which go on over `exit`."""
    names, limit = ["bridge", "exit", "detour"], [900, None, None]
    network = fr.Network([1, 2, 1], [2, 3, 3], [1, 1, 9], 1000, limit=limit, link=names)
    return fr.Game(network, fr.Demand(1, 3, 1200), steady=True, wardrop=True, **options)


@pytest.mark.parametrize("link", ["bridge", "exit"])
@pytest.mark.parametrize(
    "options", [{}, {"limit_ratio": 0.9}, {"changes": [{"link": "bridge", "limit": 800}]}], ids=str
)
def test_a_count_below_a_binding_limit_is_met(link, options):
    game = beyond_a_limit(**options)
    found = fr.estimate(game, {"link": [link], "count": [500]}, hours=1, threads=1)
    assert found.demand.vehicles == pytest.approx([500], rel=0.02) and found.warnings == []
    assert np.array_equal(found.game.limit, game.limit) and found.solves <= 30


@pytest.mark.parametrize("short", [{"max_factor": 1.2}, {"max_solves": 1}], ids=str)
def test_a_limit_that_still_hides_a_count_is_named(short):
    found = fr.estimate(beyond_a_limit(), {"link": ["exit"], "count": [500]}, hours=1, **short)
    (note,) = found.warnings
    assert (note.kind, note.fields) == ("limit_hides_counts", {"links": ["bridge"]})
    assert found.solves <= short.get("max_solves", 30)


def test_the_demand_is_written_before_the_fresh_solve_which_a_stop_skips(tmp_path, monkeypatch):
    def watched(*given, **options):
        written.append(out.exists())
        return fr.solve(*given, **options)

    (game, counts), out, written, seen = disturbed(2, wardrop=True), tmp_path / "new.csv", [], []
    monkeypatch.setattr(solves, "solve", watched)
    fr.estimate(game, counts, out=out, max_solves=2, threads=1)
    assert written == [True]
    found = fr.estimate(game, counts, out=out, progress=seen.append, stop=lambda: len(seen) >= 3)
    assert written == [True] and found.result.status == "solved"
    again = fr.read(game.network, demand=out, steady=True, wardrop=True)
    assert rmse(again, counts) == pytest.approx(found.after["rmse"], rel=0.01)


def test_a_stop_keeps_the_best_so_far():
    game, counts = disturbed(2, wardrop=True)
    seen = []
    found = fr.estimate(game, counts, progress=seen.append, stop=lambda: len(seen) >= 3, threads=1)
    assert found.status == "interrupted" and found.after["rmse"] < found.before["rmse"]
    assert fr.estimate(game, counts, stop=lambda: True) is None


@pytest.mark.parametrize("name", ["new.csv", "new.omx"])
def test_the_command_writes_the_zones_of_its_input(fastroute, name):
    shutil.copytree(DATA / "town", "town")
    game = fr.read("town", steady=True)
    link = game.network.links[np.argmax(volumes(game))]
    write(Path(), counts_csv=f"link_id,AAWDT\n{link},{volumes(game).max() * 1.3}\n")
    counts = "--counts", "counts.csv", "--column", "count=AAWDT"
    done = fastroute("estimate", "town", "--steady", *counts, "--out", name, "--json")
    assert done.code == 0 and done.json["after"]["rmse"] < done.json["before"]["rmse"] / 5
    assert fastroute("solve", "town", "--steady", "--demand", name, "--out", "run.h5").code == 0
    fit = fastroute("validate", "run.h5", *counts, "--json").json
    assert fit["rmse"] == pytest.approx(done.json["after"]["rmse"], abs=1e-4)
    assert (
        "How far it moved" in fastroute("estimate", "town", "--steady", *counts, "--out", name).out
    )
    for target in ("town/demand.csv", "town/node.csv", "counts.csv"):
        before = Path(target).read_bytes()
        assert fastroute("estimate", "town", "--steady", *counts, "--out", target).code == 2
        assert Path(target).read_bytes() == before


def test_what_it_cannot_do_is_refused(tmp_path):
    counts = {"link": ["ab"], "count": [1]}
    with refused("works in steady state"):
        fr.estimate(APART_GAME.replace(steady=False), counts)
    with refused("max_factor is 0.5"):
        fr.estimate(APART_GAME, counts, max_factor=0.5)
    with refused("leave a counted road to fit"):
        fr.estimate(APART_GAME, counts, hold_out=0.5)
    with refused("cannot be written as .tntp"):
        fr.estimate(APART_GAME, counts, out=tmp_path / "new.tntp")


@pytest.mark.slow
def test_west_jordan_comes_near_its_counts(public_data):
    folder = public_data / "gmns/west_jordan"
    found = fr.estimate(fr.read(folder, steady=True, wardrop=True), folder / "measurement.csv")
    assert found.before["rmse"] > 0.8 and found.after["rmse"] < 0.2
