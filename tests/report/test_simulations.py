"""Simulations in the outputs that runs have."""

import csv
import json
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from pytest import approx

import fastroute as fr
from fastroute.cli.main import main
from tests.report.games import random_result

TABLES = ("flows", "links", "routes", "skims", "volumes", "turns")
LOOPS = [
    {"expected": True},
    {"seed": 3},
    {"seed": 1, "steps": 2},
    {"expected": True, "stop": lambda: True},
    {"expected": True, "horizon": 2},
]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("loop", LOOPS, ids="+".join)
@pytest.mark.parametrize("seed", [0, 1, 7, 8, 14, 15])
def test_every_output_adds_up_to_what_was_driven(seed, loop, tmp_path):
    game = random_result(seed).game.replace(demand_scale=0.4)
    if "horizon" in loop:
        game = game.replace(step_length=None, period=None, classes=None, turns=None)
    run = fr.simulate(game, threads=1, **loop)
    view = fr.views(run)
    totals, routes = view.totals(), view.routes()
    assert totals["total_cost"] == approx(run.total_cost) == routes.vehicles @ routes.cost
    assert view.volumes().vehicles.sum() == approx(run.flows.vehicles.sum())
    assert view.flows().vehicles.sum() == approx(view.links().vehicles.sum())
    if run.status == "arrived":
        assert view.skims().vehicles @ view.skims().cost == approx(run.total_cost)
        assert (totals["vehicles"], totals["unarrived_vehicles"]) == approx((run.vehicles.sum(), 0))
    view.export(**{name: tmp_path / name for name in TABLES}, select_link={1: tmp_path / "users"})
    view.report(tmp_path / "report.html")
    for name in ("map", "convergence", "delay", "crowding", "bottlenecks", "prices"):
        assert getattr(view, f"plot_{name}")(ax=Figure().subplots()).get_title()
    view.compare(random_result(seed)).report(tmp_path / "changes.html")
    assert view.compare(run).totals()["change"] == 0


def test_the_commands_take_simulation_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    network = fr.Network([1, 2, 2], [2, 3, 3], [1, 1, 3], 10, b=0, link=["in", "fast", "slow"])
    game = fr.Game(network, fr.Demand(1, 3, 10))
    incident = game.replace(changes=[{"link": "fast", "free_time": 9, "start": 1}])
    fr.solve(game, threads=1).save("plan.h5")
    fr.simulate(incident, threads=1).save("driven.h5")
    fr.simulate(incident, steps=1, threads=1).save("early.h5")
    assert main(["export", "driven.h5", "--volumes", "volumes.csv"]) == 0
    volumes = csv.DictReader(Path("volumes.csv").read_text().splitlines())
    assert [float(row["vehicles"]) for row in volumes] == [10, 0, 10]
    assert main(["report", "driven.h5"]) == 0
    page = Path("driven.html").read_text(encoding="utf-8")
    assert "plans whole trips" in page and "costs 60.0% less" in page and "--steady" not in page
    capsys.readouterr()
    assert main(["compare", "plan.h5", "driven.h5", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert [facts[name] for name in ("change", "changed_links", "warnings")] == [20, ["fast"], []]
    assert main(["compare", "driven.h5", "early.h5"]) == 0
    assert "10 vehicles do not arrive" in capsys.readouterr().out


def test_a_simulation_file_of_the_release_is_reported(tmp_path):
    run = fr.load(Path(__file__).parents[1] / "simulation" / "simulation-1.h5")
    fr.views(run).report(tmp_path / "report.html")
    assert fr.views(run).totals()["total_cost"] == approx(run.total_cost)
