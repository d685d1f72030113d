"""Runs in slices compare only on one timetable, which later solves keep."""

from pathlib import Path

import numpy as np
import pytest

import fastroute as fr

SLICES = {"slice_length": 5, "period": 60, "profile": [1, 2, 3, 3, 2, 1]}


def city(load=1.5, **options):
    return fr.Game(*fr.generate_city(6, steady=True, load=load, seed=1), **SLICES | options)


@pytest.fixture(scope="module")
def base():
    return fr.solve(city(wardrop=True, timetable="congested"))


def times(result):
    return result.game.lowered.link_times


def kinds(notes):
    return [note.kind for note in notes]


def test_second_solves_keep_the_first_timetable(base):
    solver = fr.Solver(city(wardrop=True, timetable="congested"))
    solver.solve()
    solver.update(demand_scale=1.2)
    given = city(system_optimum=True, timetable=base)
    for later in (solver.solve(), fr.solve(base.game.replace(demand_scale=2)), fr.solve(given)):
        assert np.array_equal(times(later), times(base))
        assert "other_timetable" not in kinds(fr.views(later).compare(base).totals()["warnings"])
    solver.update(timetable="congested")
    assert "other_timetable" in kinds(fr.views(solver.solve()).compare(base).totals()["warnings"])
    assert "other_timetable" in kinds(
        fr.views(fr.solve(city(wardrop=True))).compare(base).totals()["warnings"]
    )


def test_so_an_operator_that_owns_all_gains(public_data):
    options = SLICES | {"slice_length": 10, "timetable": "congested"}
    game = fr.read(public_data / "tntp/SiouxFalls", classes={"all": {"operator": True}}, **options)
    (row,) = fr.views(fr.solve(game)).gains()["operators"]
    assert row["cost"] < 0.99 * row["cost_alone"]


def test_a_free_timetable_and_one_with_other_links_can_be_taken(base):
    free = fr.solve(city(wardrop=True))
    again = fr.solve(city(wardrop=True, timetable=free))
    assert again.total_cost == pytest.approx(free.total_cost)
    assert "other_timetable" not in kinds(fr.views(again).compare(free).totals()["warnings"])
    network, demand, gone = base.game.network, base.game.demand, base.game.network.links[20]
    fewer = fr.read(network, demand=demand, closed_links=[gone], timetable=base, **SLICES)
    assert np.array_equal(fewer.lowered.link_times, np.delete(times(base), 20))


def test_a_timetable_is_not_taken_for_links_whose_ids_have_moved():
    options = SLICES | {"timetable": "congested"}
    roads, trips = fr.Network([1, 1, 2], [3, 2, 3], 10, 500), fr.Demand(1, 3, 900)
    first, fewer = fr.solve(fr.Game(roads, trips, **options)), fr.Network([1, 2], [2, 3], 10, 500)
    assert first.game.replace(network=fewer).lowered.link_times is None
    with pytest.raises(fr.InputError, match="link 1 joins other nodes"):
        fr.Game(fewer, trips, **options | {"timetable": first})


def test_a_run_that_understates_delay_says_so():
    heavy, light = (fr.solve(city(load, wardrop=True, timetable="congested")) for load in (4, 0.5))
    (note,) = (note for note in heavy.warnings if note.kind == "understated_delay")
    assert "--queues" in note and "understated_delay" not in kinds(light.warnings)


def test_the_timetable_of_a_file(fastroute):
    Path("links.csv").write_text("from,to,free_time,capacity\n1,2,10,500\n2,3,10,500\n1,3,30,500\n")
    Path("demand.csv").write_text("origin,destination,vehicles\n1,3,1500\n")
    slices = ("links.csv", "--slice-length", 5, "--period", 60)
    fastroute("solve", *slices, "--wardrop", "--timetable", "congested", "--out", "base.h5")
    for given, warns in (("base.h5", False), ("congested", True)):
        more = ("--demand-scale", 2, "--timetable", given, "--out", "run.h5", "--overwrite")
        assert fastroute("solve", *slices, *more).code == 0
        said = fastroute("compare", "base.h5", "run.h5", "--json").json["warnings"]
        assert ("different timetables" in str(said)) == warns
    keys = 'network = "links.csv"\nslice_length = 5\nperiod = 60\ntimetable = "base.h5"\n'
    Path("sweep.toml").write_text(f"[base]\n{keys}[grid]\ndemand_scale = [1, 2]\n")
    assert fastroute("batch", "sweep.toml", "--out", "runs", "--workers", 1).code == 0
    for file in Path("runs/runs").glob("*.h5"):
        assert np.array_equal(times(fr.load(file)), times(fr.load("base.h5")))
    fastroute("solve", "links.csv", "--steady", "--out", "steady.h5")
    for given, cause in (
        ("steady.h5", "steady.h5: timetable takes a run in slices"),
        ("none.h5", "none.h5"),
        ("links.csv", "links.csv"),
        ("congestd", "'free' or 'congested'"),
    ):
        outcome = fastroute("solve", *slices, "--timetable", given)
        assert outcome.code == 2 and cause in outcome.err
    again = fastroute("solve", *slices, "--timetable", "base.h5", "--out", "base.h5", "--overwrite")
    assert "is an input" in again.err
