"""Modelled against counted traffic, by figures that are worked out here."""

import csv
from pathlib import Path

import numpy as np
import pytest

import fastroute as fr
from tests.readers.files import DATA
from tests.report.games import AWKWARD, awkward

CHAIN = fr.Network(["a", "b"], ["b", "c"], 10.0, 1e9, link=["ab", "bc"], time_unit="min")
TRIPS = fr.Demand(["a", "b"], ["c", "c"], [600.0, 400.0])  # so 600 and 1,000 on the links


def validate(counts, game=None, **keywords):
    game = game or fr.Game(CHAIN, TRIPS, steady=True)
    return fr.views(fr.solve(game, threads=1)).validate(counts, **keywords)


def test_the_figures_of_two_counts():
    found = validate({"link": ["ab", "bc"], "count": [400, 1100]}, hours=1)
    totals, table = found.totals(), found.counts()
    assert table["geh"].tolist() == pytest.approx([80**0.5, (200 / 21) ** 0.5])
    wanted = {"counts": 2, "rmse": 25_000**0.5 / 750, "geh_under_5": 0.5, "ratio": 1600 / 1500}
    assert {name: totals[name] for name in wanted} == pytest.approx(wanted)
    assert [band["band"] for band in totals["bands"]] == ["250 to 500", "1,000 to 2,500"]
    assert [row["link"] for row in totals["worst"]] == ["ab", "bc"] and not totals["warnings"]


def test_geh_is_for_an_hour():
    counts = {"link": ["ab"], "count": [400]}
    unknown = validate(counts)
    assert [note.kind for note in unknown.totals()["warnings"]] == ["unknown_period"]
    assert not unknown.totals()["warnings"][0].startswith("warning")
    assert unknown.counts()["geh"][0] == pytest.approx(80**0.5)
    for found in (
        validate(counts, hours=4),
        validate(counts, fr.Game(CHAIN.replace(hours=4), TRIPS, steady=True)),
        validate(counts, fr.Game(CHAIN, TRIPS, slice_length=60, period=240)),
    ):
        assert found.counts()["geh"][0] == pytest.approx(20**0.5) and not found.totals()["warnings"]


def test_groups_and_classes_count_vehicles_and_not_car_equivalents():
    classes = {"cars": {}, "trucks": {"demand_scale": 0.1, "pce": 3}}
    counts = {"link": ["ab", "bc", "ab", "ab"], "count": [170, None, 660, 500]}
    counts |= {"group": ["line", "line", "", ""], "class": ["Trucks", "Trucks", "", "cars"]}
    found = validate(counts, fr.Game(CHAIN, TRIPS, classes=classes, steady=True))
    assert found.counts()["modelled"].tolist() == pytest.approx([160, 660, 600])
    ratios = {row["class"]: row["ratio"] for row in found.totals()["classes"]}
    assert ratios == pytest.approx({"all": 1, "cars": 1.2, "trucks": 160 / 170})
    assert [row["link"] for row in found.totals()["groups"]] == ["ab + bc"]


@pytest.mark.parametrize(
    "time", [{"slice_length": 10}, {"slice_length": 10, "queues": True}, {"step_length": 10}]
)
def test_a_span_counts_who_enters_within_it(time):
    # Ten vehicles a minute leave a for an hour, and reach bc ten minutes later.
    game = fr.Game(CHAIN, fr.Demand("a", "c", 600.0), period=60, wardrop=True, **time)
    counts = {"link": ["ab", "bc", "bc", "bc"], "count": [1] * 4}
    counts |= {"start": [0, 0, 55, None], "end": [15, 15, 90, None]}
    assert validate(counts, game).counts()["modelled"].tolist() == pytest.approx(
        [150, 50, 150, 600]
    )


def test_the_papers_steps_and_a_simulation():
    game = fr.Game(CHAIN, TRIPS)
    counts = {"link": ["bc"] * 2, "count": [1, 1], "start": [0, 1], "end": [1, 2]}
    for run in (fr.solve(game), fr.simulate(game, expected=True)):
        assert fr.views(run).validate(counts).counts()["modelled"].tolist() == [400, 600]


def test_counts_of_another_period_or_clock_are_doubted():
    daily = validate({"link": ["ab"], "count": [9000]}, hours=1)
    assert daily.totals()["warnings"][0].kind == "counts_of_other_period"
    game = fr.Game(CHAIN, TRIPS, slice_length=10, period=60)
    late = validate({"link": ["ab"], "count": [90], "start": [420], "end": [435]}, game)
    assert late.totals()["warnings"][0].kind == "late_counts"


def test_a_background_on_a_counted_link_is_doubted():
    game = fr.Game(CHAIN.replace(background=5), TRIPS, steady=True)
    (note,) = validate({"link": ["ab"], "count": [400]}, game, hours=1).totals()["warnings"]
    assert (note.kind, note.fields) == ("counted_background", {"links": 1})


def test_names_stay_text_in_the_table(tmp_path):
    counts = {"link": AWKWARD[:2], "count": [4, 5], "station": ["=1+1", "@SUM(A1)"]}
    fr.views(awkward()).validate(counts).export(counts=tmp_path / "fit.csv")
    with open(tmp_path / "fit.csv", encoding="utf-8-sig") as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["'=1+1", "'@SUM(A1)"]
    assert fr.views(awkward()).validate(tmp_path / "fit.csv").counts()["count"].tolist() == [4, 5]


def test_the_command_writes_over_no_input(fastroute):
    fastroute("solve", DATA / "bridges", "--steady", "--out", "run.h5")
    Path("c.csv").write_text(text := "link,AADT\nnorth_road,1000\nwharf,10\n")
    words = "run.h5", "--counts", "c.csv", "--column", "count=AADT"
    done = fastroute("validate", *words, "--json", "--out", "fit.html", "--table", "fit.csv")
    assert done.code == 0 and done.json["worst"][-1]["link"] != done.json["worst"][0]["link"]
    assert "<circle" in Path("fit.html").read_text(encoding="utf-8")
    assert "north_road" in fastroute("validate", *words).out
    for command, flag in (("validate", "--table"), ("validate", "--out"), ("report", "--out")):
        assert fastroute(command, *words, flag, "c.csv").code == 2
    assert Path("c.csv").read_text() == text


@pytest.mark.slow
def test_published_flows_as_counts(public_data):
    folder = public_data / "tntp/SiouxFalls"
    result = fr.solve(fr.read(folder, steady=True, wardrop=True), gap=1e-10)
    totals = fr.views(result).validate(folder / "SiouxFalls_flow.tntp").totals()
    assert totals["counts"] == 76 and totals["rmse"] < 1e-5 and totals["geh_under_5"] == 1
    assert np.isclose(totals["r_squared"], 1)
