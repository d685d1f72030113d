"""The price of anarchy and the operators' gains, in every time model and every output."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import fastroute as fr
from fastroute.analysis import gains
from tests.queues.test_operators import OPTIMUM, bypass, mixed, operators

MODELS = [
    {"horizon": 1},
    {"steady": True},
    {"slice_length": 1, "period": 1},
    {"step_length": 4, "period": 4},
]
SCENARIO = 'network = "links.csv"\nqueues = true\nslice_length = 5\nperiod = 30\n'


def pigou(**keywords):
    """One road costs 1 + v / 10, and the other 2. Under k operators, 10 k / (k + 1) take it."""
    roads = fr.Network([1, 1], [2, 2], [1, 2], 10, b=[1, 0], power=1)
    return fr.Game(roads, fr.Demand(1, 2, 10), **keywords)


def pigou_cost(first):
    return first * (1 + first / 10) + 2 * (10 - first)


def write_bypass():
    Path("links.csv").write_text("from,to,free_time,capacity\n1,2,10,600\n1,2,15,1000000\n")
    Path("demand.csv").write_text("origin,destination,vehicles\n1,2,1200\n")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("k", [1, 2, 5])
def test_equal_operators_are_as_many_classes(model, k):
    result = fr.solve(pigou(**model, **operators(k)), gap=1e-10)
    apart = fr.solve(pigou(**model, **mixed(0, *[1 / k] * k)), gap=1e-10)
    assert fr.verify(result).valid and result.load[0, 0] == approx(10 * k / (k + 1), rel=1e-4)
    found, each = fr.views(result).gains(), fr.views(apart).gains()["operators"][0]
    assert found["price_of_anarchy"] == approx(pigou_cost(10 * k / (k + 1)) / 17.5, rel=1e-5)
    (row,) = found["operators"]
    for name in ("cost", "cost_alone", "others_cost", "others_cost_alone"):
        assert row[name] == approx(each[name], rel=1e-4, abs=1e-9)
    assert row["equal_operators"] == k


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("players", [OPTIMUM, {"wardrop": True}])
def test_the_price_of_anarchy_is_the_same_from_either_side(model, players):
    found = fr.views(fr.solve(pigou(**model, **players), gap=1e-10)).gains()
    expected = {"price_of_anarchy": 20 / 17.5, "equilibrium_cost": 20, "optimum_cost": 17.5}
    assert found.pop("operators") == [] and found == approx(expected, rel=1e-4)


def test_gradients_know_equal_operators():
    game = pigou(steady=True, **operators(3))
    wider = game.replace(network=game.network.replace(capacity=[10.001, 10]))
    base, after = (fr.solve(each, gap=1e-12) for each in (game, wider))
    assert fr.gradient(base).capacity[0] == approx(
        (after.total_cost - base.total_cost) / 1e-3, rel=2e-3
    )


@pytest.mark.parametrize("value", [-1, 2.5, "3", None, 10**7])
def test_a_number_of_operators_is_whole(value):
    with pytest.raises(fr.InputError, match="class firm: operator is"):
        pigou(**operators(value))


def test_with_queues_by_hand():
    found = fr.views(fr.solve(bypass(**mixed(0.4, 0.6)), gap=3e-3)).gains()
    assert found["price_of_anarchy"] == approx(12.481 / 12.448, abs=2e-3)
    (row,) = found["operators"]
    trips = [row[name] / 720 for name in ("cost", "cost_alone")]
    trips += [row[name] / 480 for name in ("others_cost", "others_cost_alone")]
    assert trips == approx([13.885, 14.583, 10.375, 14.583], rel=4e-3)
    assert row["resolution"] < 0.1 * (row["cost_alone"] - row["cost"])


def test_the_command_says_it_and_the_file_keeps_it_for_the_page(fastroute, monkeypatch):
    write_bypass()
    Path("optimum.toml").write_text(SCENARIO + "system_optimum = true\n")
    said = " ".join(fastroute("solve", "optimum.toml", "--out", "run.h5").out.split())
    assert "price of anarchy is 1.17" in said and "asked for 0.01" in said
    assert "does not show that no quite different routing" in said and "on purpose" in said
    facts = fastroute("solve", "optimum.toml", "--json").json
    assert facts["price_of_anarchy"] == approx(14.583 / 12.448, rel=3e-3)
    monkeypatch.setattr(gains, "solve", pytest.fail)
    assert fastroute("report", "run.h5").code == fastroute("verify", "run.h5").code == 0
    page = Path("run.html").read_text()
    assert "price of anarchy is 1.17" in page and "External cost" in page
    with h5py.File("run.h5", "r+") as file:
        file.attrs["gains"] = '{"operators": [1]}'
    assert "gains is damaged" in fastroute("report", "run.h5").err


def test_a_batch_has_the_gains_last_and_finishes_them_after_a_stop(fastroute, monkeypatch):
    write_bypass()
    grid = "[grid]\nclasses.firm.operator = [false, 2, 4]\n"
    Path("sweep.toml").write_text(f"[base]\n{SCENARIO}classes.firm = {{}}\n{grid}")
    with monkeypatch.context() as stopped:
        stopped.setattr("fastroute.studies.batch_job.gains_of", lambda *_: None)
        assert fastroute("batch", "sweep.toml", "--out", "runs", "--workers", 1).code in (0, 4)
    assert fastroute("batch", "sweep.toml", "--out", "runs", "--workers", 1).code == 0
    table = pd.read_csv("runs/summary.csv")
    assert list(table.columns[-3:]) == ["price_of_anarchy", "gain_firm", "others_gain_firm"]
    expected = [np.nan, 12.5 / 12.448, 12.917 / 12.448]
    assert table.price_of_anarchy.tolist() == approx(expected, rel=3e-3, nan_ok=True)


def test_gains_that_the_time_limit_cut_off_are_stored_as_unknown(tmp_path):
    result = fr.solve(pigou(steady=True, **operators(2)))
    result.settings["time_limit"] = 0.0
    assert np.isnan(fr.views(result).gains()["price_of_anarchy"])
    result.save(tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        assert b'"price_of_anarchy": null' in file.attrs["gains"]
    assert np.isnan(fr.views(fr.load(tmp_path / "run.h5")).gains()["operators"][0]["cost_alone"])


def test_only_a_solved_run_has_gains():
    for run in (fr.solve(bypass(**OPTIMUM), max_iterations=0), fr.simulate(bypass())):
        with pytest.raises(fr.InputError, match="gains"):
            fr.views(run).gains()
