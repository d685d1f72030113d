"""What the summary says was solved, and that none of its figures flatters."""

import os
import re
from pathlib import Path

import pytest
from pytest import approx

import fastroute as fr
from fastroute.analysis.gains import gains_of
from fastroute.cli.summary import describe, summarize
from tests.cli.games import ROOT, start, two_roads

MIXED = ROOT / "data" / "bridges" / "mixed.toml"


def files(links, demand):
    Path("links.csv").write_text(links.replace(" ", "\n"), encoding="utf-8")
    Path("demand.csv").write_text(
        f"origin,destination,vehicles {demand}".replace(" ", "\n"), encoding="utf-8"
    )
    return "solve", ".", "--threads", 1


def words(text):
    return " ".join(text.split())


def summary(game):
    result = fr.solve(game, gap=1e-9, threads=1)
    facts = summarize(result, None)
    return facts, words(describe(result, facts)), fr.views(result)


def test_the_papers_steps_say_that_trips_may_never_meet(fastroute):
    game = files(
        "from,to,free_time,capacity,b,power 1,3,1,100,1,1 2,1,1,100,0,1", "1,3,100 2,3,100"
    )
    out = words(fastroute(*game, "--wardrop", "--out", "run.h5").out)
    assert "2.500 a vehicle" in out and "(Wardrop)" in out
    fastroute("report", "run.h5")
    for text in (out, Path("run.html").read_text(encoding="utf-8")):
        assert "each step gets a link" in text and "--steady" in text
    steady = words(fastroute(*game, "--wardrop", "--steady").out)
    assert "3.500 a vehicle" in steady and "Steady state" in steady and "step" not in steady


def test_options_units_and_made_up_demand_are_stated(fastroute):
    out = words(
        fastroute(
            "demo",
            "--size",
            4,
            "--demand-scale",
            2,
            "--slice-length",
            5,
            "--period",
            10,
            "--fleet-size",
            20,
        ).out
    )
    for text in (
        "Slices of 5 min",
        "up to 20 vehicles",
        "made up",
        "demand_scale 2",
        "vehicle-hours",
        "in minutes",
    ):
        assert text in out


def test_vehicles_that_stay_home_are_stated_and_save_nothing():
    road = fr.Network([1], [2], 10, 100, b=0)
    facts, text, view = summary(fr.Game(road, fr.Demand(1, 2, 100), epsilon=0.3, wait="anywhere"))
    assert [facts[name] for name in ("saving", "mean_trip_cost", "unarrived_vehicles")] == approx(
        [0, 10, 30]
    )
    assert "30 of 100 vehicles never arrive" in text
    assert view.skims().cost.tolist() == approx([10])


def test_it_is_no_saving_that_the_longest_trips_stay_home():
    roads = fr.Network([1, 2], [3, 3], [1, 50], 100, b=0)
    demand = fr.Demand([1, 2], [3, 3], 100, population=[1, 1])
    facts, *_ = summary(fr.Game(roads, demand, epsilon=0.5, wait="anywhere"))
    assert (facts["total_cost"], facts["saving"]) == approx((100, 0))
    facts, text, _ = summary(fr.Game(roads, demand, epsilon=1, wait="anywhere"))
    assert facts["saving"] is None and "nan" not in text


@pytest.mark.parametrize("capacity", [[100], [300, 100, 50]])
def test_waiting_is_stated_and_saves_nothing(capacity):
    nodes = range(len(capacity) + 1)
    road, demand = fr.Network(nodes[:-1], nodes[1:], 10, capacity), fr.Demand(0, nodes[-1], 300)
    game = fr.Game(road, demand, step_length=10, period=60, wait="anywhere", horizon=40)
    facts, text, view = summary(game)
    last = view.flows().query(f"link == {len(capacity)}")
    waited = 10 * (last.step @ last.vehicles / 300 - 2.5 - (len(capacity) - 1))
    assert facts["total_cost"] < 0.2 * facts["shortest_path_cost"] and facts["saving"] == 0
    assert facts["mean_wait"] == approx(waited) == view.skims().wait[0] and "vehicles wait" in text


def test_a_pair_without_demand_meets_the_traffic():
    game = fr.Game(
        fr.Network([1, 2], [2, 3], 10, 100), fr.Demand([1, 1], [3, 2], [300, 1e-9]), horizon=2
    )
    assert summary(game)[2].skims().cost.tolist() == approx([131.5, 263, 131.5])


def test_clock_time_warns_of_vehicles_that_circle():
    def notes(time):
        network = fr.Network([1, 1, 3], [2, 3, 1], [5, time, time], [10, 1e9, 1e9])
        game = fr.Game(
            network, fr.Demand(1, 2, 30, departure=0), step_length=1, period=1, horizon=9
        )
        facts, _, view = summary(game)
        return " ".join(facts["notes"]), view.routes()

    said, routes = notes(0.6)
    share = routes.probability[routes.links.map(len) > 1].sum()
    assert f"{share:.1%} of vehicles drive in circles" in said and "--slice-length" in said
    assert "circles" not in notes(1000)[0]


def test_each_class_has_its_cost_and_gap_and_an_operator_its_bound(fastroute):
    done = fastroute("solve", MIXED, "--max-iterations", 0, "--out", "run.h5", "--json")
    result, classes = fr.load("run.h5"), done.json["classes"]
    for number, own in enumerate(classes):
        chosen = result.game.vehicle_class == number
        assert own["total_cost"] == approx(result.trip_cost[chosen] @ result.game.vehicles[chosen])
        assert own["gain_bound"] == approx(result.excess[chosen].sum())
    assert classes[1]["operator"] and classes[1]["gain_bound"] > 0 < classes[1]["relative_gap"]
    assert re.search(r"robotaxis \(operator\) .* \d\.\de[-+]\d\d ", fastroute("solve", MIXED).out)
    assert "not guaranteed with operators" in words(fastroute("check", MIXED).out)


def test_revenue_stands_apart_from_cost(fastroute):
    game = two_roads(limit=16)
    Path("toll.csv").write_text("link,toll\nslow,3\n")
    done = fastroute("solve", *game, "--changes", "toll.csv", "--wardrop", "--gap", 1e-10, "--json")
    assert "Warning: ignored the tolls of 1 link" in done.err
    facts = fastroute(
        "solve",
        *game,
        "--changes",
        "toll.csv",
        "--wardrop",
        "--toll-weight",
        0.5,
        "--gap",
        1e-10,
        "--json",
    ).json
    time = 16 * 2.6 + 14 * 3.4
    expected = {"vehicle_time": time, "delay": 16 * 1.6 + 14 * 1.4, "total_cost": time + 21}
    expected |= {"toll_revenue": 42, "price_revenue": 16 * (4.9 - 2.6)}
    assert {name: facts[name] for name in expected} == approx(expected) and not facts["notes"]


def test_infeasible_limits_suggest_only_what_the_time_model_takes(fastroute):
    out = fastroute("solve", *two_roads(limit=10), "--steady").out
    assert "limits of links fast, slow" in out and "--horizon" not in out and "--wait" not in out


@pytest.mark.slow
def test_no_command_suggests_a_flag_that_it_lacks(fastroute):
    game = files("from,to,free_time,capacity,toll 1,2,1,10,1", "1,2,5 2,1,5")[1:2]
    Path("sweep.toml").write_text('[base]\nnetwork = "."\n[grid]\ndrop_unreachable = [true, false]')
    fastroute("solve", *game, "--drop-unreachable", "--out", "run.h5")
    Path("broken.h5").write_text("not a run")
    commands = [
        (name, *game, *more)
        for name in ("solve", "check", "simulate")
        for more in ((), ("--drop-unreachable",))
    ]
    commands += [
        ("check", "sweep.toml"),
        ("batch", "sweep.toml", "--out", "out"),
        ("demo", "--size", 3),
    ]
    for run in ("run.h5", "broken.h5"):
        commands += [("compare", run, run), ("report", run), ("export", run), ("verify", run)]
    suggested = set()
    for command in commands:
        text = re.sub("`fastroute .*?`", "", "".join(fastroute(*command)[1:]))
        flags = set(re.findall(r"--[a-z][a-z-]*", text))
        assert flags <= set(re.findall(r"--[a-z][a-z-]*", fastroute(command[0], "--help").out))
        assert not (flags and "sweep.toml" in command)
        suggested |= flags
    assert {"--drop-unreachable", "--toll-weight", "--steady"} <= suggested


def test_an_ascii_locale_gets_escapes(fastroute):
    game = files("from,to,free_time,capacity Łódź,Kraków,1,10", "Łódź,Kraków,5")
    process = start(*game, env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0"})
    out, err = process.communicate()
    assert process.returncode == 0 and r"Krak\xf3w" in out, err


def test_an_operator_is_told_what_routing_as_one_gains(fastroute):
    # Alone, all pay 3 a trip. As one, the firm's 24 vehicles split 13 to 11, and the roads
    # then cost 2.9 and 3.1; the other 6 take the first.
    two_roads()
    Path("mix.toml").write_text(
        'network = "links.csv"\nsteady = true\nwardrop = true\ngap = 1e-12\n'
        "classes.firm = { demand_scale = 0.8, operator = true }\n"
        "classes.rest = { demand_scale = 0.2 }\n"
    )
    (own,) = fastroute("solve", "mix.toml", "--json").json["operators"]
    costs = [own[key] for key in ("cost", "cost_alone", "others_cost", "others_cost_alone")]
    assert own["class"] == "firm" and costs == approx([13 * 2.9 + 11 * 3.1, 72, 6 * 2.9, 18])
    said = "firm pays 0.20 (0.28%) less than if each of its vehicles routed alone, and the others"
    assert f"{said} pay 0.60 (3.33%) less." in words(fastroute("solve", "mix.toml").out)
    assert "too small for the gap" in words(fastroute("solve", "mix.toml", "--gap", 1e-3).out)


@pytest.mark.parametrize(
    "time",
    [(), ("--steady",), ("--slice-length", 1, "--period", 1), ("--step-length", 1, "--period", 1)],
)
def test_the_saving_over_shortest_paths_is_shown_for_the_papers_steps_alone(fastroute, time):
    outcome = fastroute("solve", *two_roads(), *time, "--out", "run.h5")
    assert ("over shortest paths" in outcome.out) == (not time)
    assert fastroute("solve", *two_roads(), *time, "--json").json["saving"] > 0
    fastroute("report", "run.h5")
    assert ("less than that" in Path("run.html").read_text()) == (not time)


def test_a_gain_that_could_not_be_solved_for_is_said_to_be_unknown():
    result = fr.solve(fr.read(MIXED))
    gains = gains_of(result, stop=lambda: True)
    assert "robotaxis gains is unknown" in describe(result, summarize(result, None, gains))
