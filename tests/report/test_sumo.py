"""The export to SUMO, as netconvert builds it and as SUMO drives it."""

import subprocess
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pytest

import fastroute as fr
from tests.judge.peaks import HOUR, Drawn
from tests.readers.files import DATA

pytestmark = pytest.mark.slow
NAMES = ['a "b" <c>&', ":x;y,z|", "Stra\u00dfe 1", "a%20b", "=1\t\x01"]


def trips_in_sumo(run, folder):
    """Export a run, and return the records of the vehicles that arrive in SUMO."""
    programs = Path(pytest.importorskip("sumo").SUMO_HOME, "bin")
    fr.views(run).export(sumo=folder, seed=1)
    for program, *words in (
        ["netconvert", "-c", "build.netccfg"],
        ["sumo", "-c", "run.sumocfg", "--tripinfo-output", "trips.xml", "--no-step-log"],
    ):
        done = subprocess.run([programs / program, *words], cwd=folder, capture_output=True)
        assert done.returncode == 0, done.stderr.decode(errors="replace")
    return ElementTree.parse(folder / "trips.xml").findall("tripinfo")


@pytest.mark.parametrize("model", [HOUR, {"steady": True}, {"slice_length": 15, "period": 60}])
def test_all_vehicles_arrive_after_about_their_free_time(model, tmp_path):
    result = fr.solve(fr.read(DATA / "freeway", demand_scale=0.1, **model))
    trips, totals = trips_in_sumo(result, tmp_path), fr.views(result).totals()
    assert len(trips) == fr.draw_vehicles(result, seed=1).trip_cost.size == pytest.approx(380, 0.1)
    metres, seconds = (
        np.mean([float(t.get(k)) for t in trips]) for k in ("routeLength", "duration")
    )
    assert metres == pytest.approx(totals["vehicle_distance"] / 380, rel=0.02)
    assert seconds == pytest.approx(60 * totals["mean_trip_time"], rel=0.15)
    assert max(float(trip.get("depart")) for trip in trips) == pytest.approx(3600, rel=0.03)


@pytest.mark.parametrize("seed", [0, 3, 6, 9])
def test_random_games_with_turns_classes_and_incidents_arrive(seed, tmp_path):
    run = fr.simulate(Drawn(seed, sharp=True).game().replace(demand_scale=0.1))
    assert len(trips_in_sumo(run, tmp_path)) == fr.draw_vehicles(run, seed=1).trip_cost.size


def test_ids_stay_text_and_a_loop_can_be_driven(tmp_path):
    a, b, c, *_ = NAMES
    ends, labels = ([a, b, b, c, c], [b, b, c, a, b]), {"name": [*NAMES[1:], ""]}
    network = fr.Network(*ends, 0.5, 900, link=NAMES, labels=labels)
    turns = [{"from_link": a, "to_link": c, "penalty": "banned"}]
    game = fr.Game(network, fr.Demand(a, c, 20), classes={a: {"pce": 2}}, turns=turns, **HOUR)
    assert len(trips_in_sumo(fr.solve(game), tmp_path)) == 20
    edges = ElementTree.parse(tmp_path / "network.net.xml").findall("edge")
    assert {unquote(edge.get("id").removesuffix("#2")) for edge in edges} == set(NAMES)
    assert {edge.find("param").get("value") for edge in edges} > set(NAMES[:4])
    route = ElementTree.parse(tmp_path / "routes.rou.xml").find("vehicle/route").get("edges")
    assert list(map(unquote, route.split())) == [a, b, f"{b}#2", c]


def test_the_command_says_what_sumo_does_not_get(fastroute):
    works = DATA / "freeway" / "roadworks.csv"
    hour = ["--queues", "--slice-length", 5, "--period", 60]
    fastroute("solve", DATA / "freeway", *hour, "--changes", works, "--out", "run.h5")
    done = fastroute("export", "run.h5", "--sumo", "plan/a")
    assert done.code == 0 and "not those changes" in done.err
    assert fastroute("export", "run.h5", "--sumo", "run.h5").code == 2
