"""Sweep files, and what a batch does and leaves in its folder. Workers here are threads."""

import csv
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastroute as fr
from fastroute.cli.main import main
from fastroute.cluster import scenario
from fastroute.cluster.batch import divide_cores
from fastroute.cluster.sweep import read_sweep

BRIDGES = Path(__file__).parents[2] / "data" / "bridges"
BASE = '[base]\nnetwork = "bridges"\n'


@pytest.fixture
def sweep(tmp_path):
    shutil.copytree(BRIDGES, tmp_path / "bridges")
    return tmp_path / "sweep.toml"


@pytest.fixture
def batch(sweep):
    """Runs a sweep's text. Gives the rows, and the numbers of the scenarios that were worked on."""

    def run(text, **options):
        sweep.write_text(text)
        worked = []
        options.setdefault("progress", lambda row, *_: worked.append(row["scenario"]))
        with ThreadPoolExecutor(1) as pool:
            return fr.batch(sweep, sweep.parent / "out", executor=pool, **options), sorted(worked)

    return run


def summary(sweep):
    with open(sweep.parent / "out" / "summary.csv", newline="") as file:
        return list(csv.DictReader(file))


def test_each_row_is_the_solve_that_its_settings_describe(batch, sweep):
    rows, _ = batch(
        BASE + 'toll_weight = 0.5\n[grid]\ndemand_scale = [0.5, 2]\nfleet_size = ["none", 0]\n'
        '[[variations]]\nname = "open"\n'
        '[[variations]]\nname = "=works"\nclosed_links = ["wharf"]\nlimit_ratio = 3\n'
    )
    base, table = fr.read(BRIDGES, toll_weight=0.5), summary(sweep)
    works = base.replace(network=base.network.without(["wharf"]), limit_ratio=3)
    settings = product([base, works], [0.5, 2], [None, 0])
    for row, line, (game, scale, fleet) in zip(rows, table, settings, strict=True):
        expected = fr.solve(game.replace(demand_scale=scale, fleet_size=fleet))
        assert row["total_cost"] == float(line["total_cost"]) == expected.total_cost
        saved = fr.load(sweep.parent / "out" / line["file"])
        assert np.array_equal(saved.flows.vehicles, expected.flows.vehicles)
    assert [line["name"] for line in table] == ["open"] * 4 + ["'=works"] * 4


def test_seeds_vary_the_city_and_the_demand(batch):
    rows, _ = batch(
        "[base]\ncity = 4\ngenerate_demand = 9\n"
        "[grid]\ncity_seed = {first = 1, last = 2}\ndemand_seed = [0, 5]\n"
    )
    for row, (city, seed) in zip(rows, product([1, 2], [0, 5]), strict=True):
        network, _ = fr.generate_city(4, seed=city)
        game = fr.Game(network, fr.generate_demand(network, 9, seed=seed))
        assert row["total_cost"] == fr.solve(game).total_cost


def test_a_scenario_file_can_be_the_base(batch):
    (row,), _ = batch('[base]\nnetwork = "bridges/rush-hour.toml"\ndemand_scale = 0.9\n')
    game = fr.read(BRIDGES / "rush-hour.toml", demand_scale=0.9)
    assert row["total_cost"] == fr.solve(game, gap=1e-5).total_cost


def test_failed_and_infeasible_scenarios_are_recorded_and_the_rest_go_on(batch, sweep):
    changes = ("limit_ratio = 0.01", "closed_links = [7]", "epsilon = 3", 'demand = "gone.csv"', "")
    text = BASE + "".join(f"[[variations]]\n{change}\n" for change in changes)
    batch(text)
    table = summary(sweep)
    assert [line["status"] for line in table] == ["infeasible", *["failed"] * 3, "solved"]
    for line, cause in zip(table[1:], ["no link 7", "epsilon is 3", "gone.csv"], strict=False):
        assert cause in line["error"]
    shutil.copy(BRIDGES / "demand.csv", sweep.parent / "gone.csv")
    rows, worked = batch(text)
    assert (rows[3]["status"], worked) == ("solved", [2, 3])  # it is now the same as the last


def test_running_again_does_only_what_is_missing(batch, sweep):
    rows, worked = batch(BASE + "[grid]\ndemand_scale = [1, 2, 3]\n")
    assert worked == [1, 2, 3]
    (sweep.parent / "out" / rows[1]["file"]).unlink()
    assert batch(BASE + "epsilon = 0\n[grid]\ndemand_scale = [4, 3.0, 2, 1]\n")[1] == [1, 3]
    demand = sweep.parent / "bridges" / "demand.csv"
    demand.write_bytes(demand.read_bytes().replace(b"\n", b"\r\n"))
    assert batch(BASE)[1] == []
    demand.write_text(demand.read_text().replace("900", "901"))
    assert batch(BASE)[1] == [1]


def test_a_run_at_its_limit_stands_until_the_limit_is_raised(batch):
    text = BASE + "max_iterations = 2\n"
    assert batch(text)[0][0]["status"] == "iteration_limit"
    assert batch(text)[1] == []
    assert batch(BASE)[0][0]["total_cost"] == fr.solve(fr.read(BRIDGES)).total_cost


def test_a_stop_saves_the_scenario_under_way_and_the_next_run_resumes_it(batch, monkeypatch):
    begun = []

    def wait_for_the_stop(game, stop, **options):
        def progress(now):
            begun.append(now.iterations)
            while now.iterations == 2 and not stop():
                pass

        return fr.solve(game, stop=stop, progress=progress, **options)

    text = BASE + "[grid]\ndemand_scale = [1, 2]\n"
    monkeypatch.setattr(scenario, "solve", wait_for_the_stop)
    rows, _ = batch(text, stop=lambda: 2 in begun)
    assert [(row["status"], row["iterations"]) for row in rows] == [
        ("interrupted", 2),
        ("pending", None),
    ]
    begun.clear()
    report = {"progress": lambda now: begun.append(now.iterations)}
    monkeypatch.setattr(scenario, "solve", lambda *a, **options: fr.solve(*a, **options, **report))
    assert batch(text)[0][0]["total_cost"] == fr.solve(fr.read(BRIDGES)).total_cost
    assert begun[0] == 2


def test_a_damaged_run_file_is_named_and_kept_and_litter_is_removed(batch, sweep):
    file = sweep.parent / "out" / batch(BASE)[0][0]["file"]
    file.write_bytes(b"not HDF5")
    litter = file.with_name(f".{file.name}.0123456789ab.tmp")
    litter.touch()
    (row,), _ = batch(BASE)
    assert row["status"] == "failed" and file.name in row["error"]
    assert file.read_bytes() == b"not HDF5" and not litter.exists()


def test_shards_divide_the_sweep_and_share_the_summary(batch, sweep):
    text = BASE + "[grid]\ndemand_scale = {first = 1, last = 7}\n"
    parts = [batch(text, shard=(k, 3))[1] for k in (2, 0)]
    assert [line["status"] for line in summary(sweep)].count("pending") == 2
    parts.append(batch(text, shard=(1, 3))[1])
    assert parts == [[3, 6], [1, 4, 7], [2, 5]]
    assert {line["status"] for line in summary(sweep)} == {"solved"}


def test_keys_stay_as_they_are_so_that_old_folders_keep_counting(sweep):
    sweep.write_text("[base]\ncity = 4\ndemand_scale = 2\nclosed_links = [3, 1]\n")
    assert read_sweep(sweep)[0].key == "3740025a34433d3f"


SOME = st.none() | st.integers(1, 300)


@given(st.integers(1, 256), st.integers(0, 300), SOME, SOME)
def test_there_are_never_more_threads_than_cores(cores, scenarios, most, each):
    workers, threads = divide_cores(cores, scenarios, most, each)
    assert workers >= 1 and threads >= 1 and workers * threads <= cores
    assert workers <= (most or cores) and threads <= (each or cores)
    if scenarios >= cores and most is each is None:
        assert workers == cores


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("", "", "needs either network"),
        ("city = 4", "", "belongs in a table"),
        ("[base", "", "not valid TOML"),
        ("[gird]", "", "did you mean 'grid'"),
        ("base = 1", "", "has the tables"),
        (BASE + "[grid]\ndemand_scales = [1]", "", "did you mean 'demand_scale'"),
        (BASE + "[grid]\ndemand_scale = 2", "", "must be a list"),
        (BASE + "[grid]\ndemand_scale = []", "", "must be a list"),
        (BASE + "[grid]\nclosed_links = [1, 2]", "", "a list of such lists"),
        (BASE + "[grid]\ntime_limit = [1]", "", "cannot vary"),
        (BASE + "[grid]\ngap = [1]\n[[variations]]\ngap = 2", "", "also set by [grid]"),
        (BASE + "[grid]\nhorizon = {first = 1, last = 1_000_000_000_000}", "", "too many"),
        (BASE + "demand_scale = [1, 2]", "", "lists go in [grid]"),
        (BASE + "demand_scale = nan", "", "finite"),
        (BASE + "threads = 2", "", "--threads"),
        (BASE + "city = 4", "", "either network"),
        ("[base]\ncity = 4.5", "", "whole number"),
        ("[base]\ncity = 4\nmax_iterations = 0.5", "", "whole number"),
        ('[base]\nnetwork = "nowhere"', "", "nowhere"),
        (BASE, "--shard 3/3", "from 0 to N - 1"),
        (BASE, "--workers 0", "1 or more"),
        (BASE, "--out sweep.toml", "cannot write"),
        (BASE, "--out bridges", "not that of a batch"),
    ],
)
def test_a_bad_sweep_exits_2_with_its_cause(sweep, capsys, monkeypatch, text, flags, cause):
    monkeypatch.chdir(sweep.parent)
    sweep.write_text(text)
    Path("bridges/summary.csv").write_text("mine")
    assert main(["batch", "sweep.toml", "--out", "out", *flags.split()]) == 2
    assert cause in capsys.readouterr().err
    assert Path("bridges/summary.csv").read_text() == "mine"
    assert not list(Path().glob("out/**/*.*"))


def test_the_manuals_sweep_runs(batch, sweep):
    manual = (BRIDGES.parents[1] / "docs" / "cluster.md").read_text()
    shutil.copytree(BRIDGES, sweep.parent / "data" / "bridges")
    rows, _ = batch(manual.split("```toml")[1].split("```")[0])
    assert [row["status"] for row in rows] == ["solved"] * 12
    assert all(f"`{name}`" in manual for name in list(rows[0])[6:])
