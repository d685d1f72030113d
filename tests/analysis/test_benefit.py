"""What a run is worth against its base, by closed forms."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from pytest import approx

import fastroute as fr
from tests.readers.files import DATA, refused


def compare(base, run, gap=1e-10, **options):
    return fr.views(fr.solve(run, gap=gap)).compare(fr.solve(base, gap=gap), **options)


def pigou(**options):
    """100 drivers all take `fast`, which then costs the 20 of `slow`. A toll of 5 is the best."""
    place = {"nodes": ["a", "b"], "coordinates": [[10, 50], [10.1, 50]], "time_unit": "min"}
    links = {"b": [1, 0], "power": 1, "link": ["fast", "slow"]}
    network = fr.Network(["a", "a"], ["b", "b"], [10, 20], 100, **links, **place)
    return fr.Game(network, fr.Demand("a", "b", 100), steady=True, wardrop=True, **options)


def test_a_toll_that_saves_time_is_a_benefit_in_hours_and_money():
    base = pigou(toll_weight=0.5)
    tolled = base.replace(changes=[{"link": "fast", "toll": 10}])
    facts = compare(base, tolled, value_of_time=12).totals()
    assert [facts[name] for name in ("user_benefit", "revenue_change")] == approx(
        [0, 250], abs=1e-3
    )
    net = [facts[f"net_benefit{unit}"] for unit in ("", "_hours", "_money")]
    assert net == approx([250, 250 / 60, 50], rel=1e-5)
    assert facts["net_benefit"] == approx(facts["base_vehicle_time"] - facts["vehicle_time"])
    with refused("value_of_time is -1"):
        compare(base, tolled, value_of_time=-1)


def test_new_trips_gain_half_as_much():
    network = fr.Network("a", "b", 20, 2000, link="road")
    base = fr.Game(network, fr.Demand("a", "b", 2400), steady=True, wardrop=True)
    run = base.replace(demand_scale=1.25, changes=[{"link": "road", "capacity": 4000}])
    saved = 20 * 0.15 * (1.2**4 - 0.75**4)
    assert compare(base, run).totals()["user_benefit"] == approx((2400 + 3000) / 2 * saved)


def test_a_pair_that_only_the_run_has_would_have_taken_the_bases_cheapest_route():
    network = fr.Network([1, 1], [2, 3], [5, 30], 1, b=0)
    base = fr.Game(network, fr.Demand(1, 2, 10), steady=True, wardrop=True)
    run = base.replace(
        demand=fr.Demand([1, 1], [2, 3], [10, 8]), changes=[{"link": 2, "free_time": 20}]
    )
    assert compare(base, run).totals()["user_benefit"] == approx(8 / 2 * 10)


def test_each_class_weighs_the_revenue_by_its_own_toll_weight():
    classes = {"rich": {"toll_weight": 0.1}, "poor": {"toll_weight": 2}}
    base = fr.Game(fr.Network(1, 2, 5, 99), fr.Demand(1, 2, 10), steady=True, classes=classes)
    facts = compare(base, base.replace(changes=[{"link": 1, "toll": 3}])).totals()
    figures = [facts[name] for name in ("user_benefit", "revenue_change", "net_benefit")]
    assert figures == approx([-63, 63, 0], abs=1e-9)


def test_with_a_fixed_demand_in_a_peak_the_benefit_is_the_time_saved():
    peak = {"queues": True, "slice_length": 5, "period": 60, "profile": [1, 3, 1], "toll_weight": 1}
    base = fr.read(DATA / "bridges", **peak)
    run = base.replace(changes=[{"link": "old_bridge", "toll": 3, "start": 20, "end": 40}])
    facts = compare(base, run, gap=1e-4).totals()
    saved = facts["base_vehicle_time"] - facts["vehicle_time"]
    assert facts["net_benefit"] == approx(saved, abs=1e-6 * facts["total_cost"])
    assert facts["user_benefit"] == approx(-facts["change"], abs=1e-6 * facts["total_cost"])


@pytest.mark.parametrize("model", ["--steady --wardrop", "--queues --slice-length 10 --period 60"])
def test_a_scan_and_a_comparison_have_one_rule_for_noise(model, fastroute):
    words = "scan", DATA / "bridges", *model.split(), "--out", "ranks.csv", "--workers", 1, "--json"
    scan = fastroute(*words).json
    base = fr.load(scan["base"])
    at_the_gap = replace(base, relative_gap=base.game.lowered.default_gap)
    assert fr.views(at_the_gap).compare(base).totals()["resolution"] == approx(scan["resolution"])


def test_the_command_states_the_benefit_and_writes_the_differences_as_a_layer(fastroute):
    fr.solve(pigou(toll_weight=1), gap=1e-10).save("base.h5")
    fr.solve(pigou(toll_weight=1, changes=[{"link": "fast", "toll": 5}]), gap=1e-10).save("run.h5")
    done = fastroute(
        "compare", "base.h5", "run.h5", "--value-of-time", 12, "--geojson", "d.geojson"
    )
    lines = [line.split() for line in done.out.splitlines()]
    assert ["Net", "benefit", "+4.17", "+50"] in lines
    assert next(line for line in lines if line[:3] == ["Cost", "less", "tolls,"])[-2] == "-12.5%"
    fast, slow = json.loads(Path("d.geojson").read_text())["features"]
    assert fast["geometry"]["coordinates"] == [[10, 50], [10.1, 50]]
    assert [part["properties"]["change"] for part in (fast, slow)] == approx([-50, 50], abs=1e-2)
    assert "toll" in fast["properties"]["changed"] and not slow["properties"]["changed"]
