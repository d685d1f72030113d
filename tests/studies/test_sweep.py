"""Sweep files, and what a batch does and leaves in its folder. Workers here are threads."""

import csv
import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastroute as fr
from fastroute.cli.main import main
from fastroute.cluster.dispatch import divide_cores
from fastroute.native.provenance import provenance
from fastroute.problem.differences import differences
from fastroute.solver.settings import RunSettings
from fastroute.studies import batch_job as scenario
from fastroute.studies.batch import Batch
from fastroute.studies.batch_job import in_keys
from fastroute.studies.sweep import read_sweep
from tests.cli.games import logged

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


def test_scenarios_that_differ_in_changes_or_demand_go_on_from_one_base(batch, sweep):
    (sweep.parent / "works.csv").write_text("link,capacity\nold_bridge,300\n")
    changes = [
        '"none"',
        '"works.csv"',
        '[{link = "wharf", closed = true}]',
        "[{link = 7, toll = 1}]",
    ]
    text = BASE + "steady = true\nwardrop = true\ngap = 1e-9\n[grid]\ndemand_scale = [1, 1.01, 2]\n"
    rows, _ = batch(text + f"changes = [{', '.join(changes)}]\n")
    same = [None, sweep.parent / "works.csv", [{"link": "wharf", "closed": True}], "unknown"]
    for row, (scale, change) in zip(rows, product([1, 1.01, 2], same), strict=True):
        if change == "unknown":
            assert row["status"] == "failed" and "no such link" in row["error"]
            continue
        game = fr.read(BRIDGES, steady=True, wardrop=True, demand_scale=scale, changes=change)
        saved = fr.load(sweep.parent / "out" / row["file"])
        assert differences(saved.game, game) == [] and {*saved.game.notes} == {*game.notes}
        assert row["total_cost"] == pytest.approx(fr.solve(game, gap=1e-9).total_cost, rel=1e-7)
        assert fr.verify(saved).valid
    assert rows[0]["iterations"] == 0 < fr.solve(fr.read(BRIDGES, steady=True)).iterations


def test_a_file_of_changes_that_is_edited_meanwhile_does_not_pass_for_the_old_one(batch, sweep):
    (works := sweep.parent / "works.csv").write_text("link,capacity\nold_bridge,300\n")
    text = BASE + 'steady = true\nchanges = "works.csv"\n[grid]\ndemand_scale = {first=1, last=8}\n'
    rows, _ = batch(text, workers=1, progress=lambda *_: works.write_text("link,toll\nwharf,3\n"))
    assert [row["status"] for row in rows] == ["solved"] + ["failed"] * 7
    assert "the input changed" in rows[1]["error"]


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

    def watched(*given, waits, stop, **options):
        def progress(now):
            begun.append(now.iterations)
            while waits and now.iterations == 2 and not stop():
                pass

        return RunSettings(*given, stop=stop, progress=progress, **options)

    text = BASE + "[grid]\ndemand_scale = [1, 2]\n"
    monkeypatch.setattr(scenario, "RunSettings", partial(watched, waits=True))
    rows, _ = batch(text, stop=lambda: 2 in begun)
    assert [(row["status"], row["iterations"]) for row in rows] == [
        ("interrupted", 2),
        ("pending", None),
    ]
    begun.clear()
    monkeypatch.setattr(scenario, "RunSettings", partial(watched, waits=False))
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


def test_a_folder_of_the_release_counts_as_done_and_gets_the_new_columns(batch, sweep):
    shutil.copytree(Path(__file__).with_name("release-batch"), sweep.parent, dirs_exist_ok=True)
    rows, worked = batch(sweep.read_text())
    assert worked == [] and {row["status"] for row in rows} == {"solved"}
    assert [row["vehicles"] for row in rows[:2]] == [2150.5, 1200]
    assert [row["dropped_vehicles"] for row in rows[:2]] == [0, 950.5]


def test_a_batch_that_mixes_versions_says_so(batch, sweep, caplog, capsys):
    shutil.copytree(Path(__file__).with_name("release-batch"), sweep.parent, dirs_exist_ok=True)
    first, *_ = batch(sweep.read_text())[0]
    assert first["warnings"] is first["version"] is None and "mixed_versions" not in logged(caplog)
    (sweep.parent / "out" / first["file"]).unlink()
    first, *others = batch(sweep.read_text())[0]
    assert first.items() >= provenance().items() and first["warnings"] is not None
    versions = [
        {"version": None, "code": None, "scenarios": len(others)},
        {"version": fr.__version__, "code": provenance()["code"], "scenarios": 1},
    ]
    assert logged(caplog)["mixed_versions"] == {"versions": versions}
    capsys.readouterr()
    assert main(["batch", str(sweep), "--out", str(sweep.parent / "out"), "--json"]) == 0
    out, err = capsys.readouterr()
    note = json.loads(out)["warnings"][-1]
    assert (note["kind"], note["fields"]) == ("mixed_versions", {"versions": versions})
    assert provenance()["code"] in err


def test_the_table_has_each_runs_warnings_and_provenance(batch, sweep, caplog):
    rows, _ = batch(
        BASE + "[[variations]]\nsteady = true\n"
        "[[variations]]\nslice_length = 2\nperiod = 10\ndemand_scale = 3\nclasses.cars = {}\n"
    )
    table, last = summary(sweep), ["warnings", "version", "code", "numba", "processor"]
    assert list(table[0])[-10:-5] == list(rows[1])[-10:-5] == last
    for line in table:
        saved = fr.load(sweep.parent / "out" / line["file"])
        assert set(line["warnings"].split()) == {note.kind for note in saved.warnings}
    assert rows[0]["warnings"] == "" and rows[1]["warnings"]
    kind = rows[1]["warnings"].split()[-1]
    assert logged(caplog)["runs_with_warning"] == {"warning": kind, "scenarios": [2]}


def test_the_threads_of_a_scenario_file_get_a_note(sweep):
    sweep.with_name("city.toml").write_text('network = "bridges"\nthreads = 1\n')
    sweep.write_text('[base]\nnetwork = "city.toml"\n')
    (note,) = Batch(sweep, sweep.parent / "out", None).notes()
    assert (note.kind, note.fields) == ("unused_run_option", {"option": "threads"})


MIXED = '[base]\nnetwork = "bridges/mixed.toml"\n'


def test_classes_turns_and_changes_vary(batch, sweep):
    rows, _ = batch(
        MIXED + "[grid]\nclasses.trucks.pce = [1, 4]\n"
        '[[variations]]\nclasses.cars.demand_scale = 0\nturns = "none"\n'
        '[[variations]]\nchanges = [{link = "wharf", toll = 2}]\nclosed_links = ["south_road"]\n'
    )
    variations = [
        {"classes.cars.demand_scale": 0, "turns": "none"},
        {"changes": [{"link": "wharf", "toll": 2}], "closed_links": ["south_road"]},
    ]
    for row, (keys, pce) in zip(rows, product(variations, [1, 4]), strict=True):
        result = fr.solve(fr.read(BRIDGES / "mixed.toml", **keys, **{"classes.trucks.pce": pce}))
        assert (row["classes.trucks.pce"], row["total_cost"]) == (pce, result.total_cost)
        for own in fr.views(result).totals()["classes"]:
            for name in ("vehicles", "total_cost"):
                assert row[f"{name}_{own['class']}"] == pytest.approx(own[name])
    assert summary(sweep)[2]["changes"] == "link=wharf toll=2"


def test_a_city_takes_classes_and_changes(batch):
    classes = "classes.cars = {}\nclasses.vans = {pce = 2}\n"
    (row,), _ = batch(f"[base]\ncity = 4\n{classes}changes = [{{link = 1, capacity = 50}}]\n")
    keys = {"classes": {"cars": {}, "vans": {"pce": 2}}, "changes": [{"link": 1, "capacity": 50}]}
    assert row["total_cost"] == fr.solve(fr.Game(*fr.generate_city(4), **keys)).total_cost


def test_the_key_covers_all_that_decides_the_answer(sweep):
    def key(text=""):
        sweep.write_text(MIXED + text)
        (found,) = read_sweep(sweep)
        return found.key

    settings = ["", 'turns = "none"', 'changes = "none"', 'closed_links = ["wharf"]']
    settings += [
        f"changes = [{{link = 'wharf', {row}}}]" for row in ("toll = 1", "toll = 2", "limit = 1")
    ]
    settings += [
        f"classes.cars.{name} = 2"
        for name in ("pce", "demand_scale", "length_weight", "toll_weight", "fleet_size")
    ]
    settings += [
        "classes.cars.operator = true",
        "classes.cars.closed_links = ['wharf']",
        "classes.more = {}",
    ]
    settings += ["classes.cars.demand = 'bridges/trucks.csv'", "slice_length = 5\nperiod = 60"]
    keys = list(map(key, settings))
    assert key("changes = [{toll = 1.0, link = 'wharf'}]") == keys[4]
    links = sweep.parent / "bridges" / "links.csv"
    header, *lines = links.read_text().splitlines()
    for names, cells in (
        ("delay,alpha", "conical,4"),
        ("delay,alpha", "conical,5"),
        ("uses", "cars;robotaxis;trucks"),
        ("uses", "cars;robotaxis"),
    ):
        links.write_text("\n".join([f"{header},{names}", *(f"{line},{cells}" for line in lines)]))
        keys.append(key())
    for name in ("turn-rules.csv", "roadworks.csv", "trucks.csv"):
        text = (file := sweep.parent / "bridges" / name).read_text()
        file.write_text(re.sub(r"\d", "7", text))
        keys.append(key())
    assert len(set(keys)) == len(keys)


STRANDING = BASE + '[[variations]]\nname = "open"\n[[variations]]\nclosed_links = ["north_road"]\n'


def test_a_closure_that_strands_trips_cannot_pass_for_a_gain(batch, sweep, capsys):
    error = batch(STRANDING)[0][1]["error"]
    assert "most of the demand" in error and "drop_unreachable" not in error
    assert in_keys("Pass --drop-unreachable to go on") == "Set drop_unreachable = true to go on"
    batch(STRANDING + "drop_unreachable = true\n")
    figures = [(float(row["vehicles"]), float(row["dropped_vehicles"])) for row in summary(sweep)]
    assert figures == [(2150.5, 0), (950.5, 1200)]
    assert main(["batch", str(sweep), "--out", str(sweep.parent / "out"), "--json"]) == 0
    out, err = capsys.readouterr()
    note = json.loads(out)["warnings"][0]
    assert (note["kind"], note["fields"]) == ("dropped_trips", {"scenarios": [2]})
    assert note["text"].removeprefix("warning: ") in err


def test_check_finds_what_would_fail_before_anything_runs(sweep, capsys):
    faults = [
        "closed_links = ['warf']",
        "changes = [{link = 'quai', toll = 1}]",
        "classes.a.closed_links = [9]",
    ]
    sweep.write_text(STRANDING + "".join(f"[[variations]]\n{fault}\n" for fault in faults))
    assert main(["check", str(sweep)]) == 2
    out = capsys.readouterr().out
    assert "5 scenarios; 4 would fail" in out and "--" not in out
    for number, cause in enumerate(["cannot reach", "no link warf", "quai", "no link 9"], 2):
        assert re.search(f"Scenario {number}: .*{cause}", out)
    sweep.write_text(STRANDING + "drop_unreachable = true\n")
    assert main(["check", str(sweep), "--json"]) == 0
    assert [row["dropped_vehicles"] for row in json.loads(capsys.readouterr().out)["rows"]] == [
        0,
        1200,
    ]
    assert main(["check", str(sweep), "--steady"]) == 2
    assert sorted(file.name for file in sweep.parent.iterdir()) == ["bridges", "sweep.toml"]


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
        (BASE + "[grid]\nclasses.cars.pcu = [1]", "", "did you mean 'pce'"),
        (BASE + "[grid]\nclasses = [1]", "", "keys by class"),
        (BASE + "[classes.cars]", "", "[base.classes]"),
        (BASE + "[grid]\nchanges = [{link = 1}]", "", "a list of those"),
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


def test_a_batch_can_keep_only_its_table(batch, sweep):
    text = BASE + "steady = true\ncheckpoint_every = 0\n[grid]\ndemand_scale = [1, 2]\n"
    text += "system_optimum = [false, true]\n"
    runs, own = sweep.parent / "out" / "runs", {"file": None, "seconds": None}
    rows, worked = batch(text, table_only=True)
    assert worked == [1, 2, 3, 4] and [file.suffix for file in runs.iterdir()] == [".row"] * 4
    assert [line["file"] for line in summary(sweep)] == [""] * 4
    assert batch(text, table_only=True) == (rows, [])

    whole, worked = batch(text)
    assert worked == [1, 2, 3, 4] and whole[1]["price_of_anarchy"] > 1
    assert [row | own for row in whole] == [row | own for row in rows]
    assert batch(text, table_only=True) == (whole, []) and len(list(runs.glob("*.h5"))) == 4


def test_a_row_that_ended_at_a_limit_is_solved_again_once_that_changes(batch):
    text = BASE + "steady = true\ndemand_scale = 2\nmax_iterations = {}\n"
    (row,), _ = batch(text.format(0), table_only=True)
    assert row["status"] == "iteration_limit" and batch(text.format(0), table_only=True)[1] == []
    (row,), worked = batch(text.format(500), table_only=True)
    assert (row["status"], worked) == ("solved", [1])
