"""Scans, against cold solves and known answers; stopped, killed, in shards and on ranks."""

import csv
import json
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

import fastroute as fr
from tests.cluster.launch import FASTROUTE, descendants, kill, mpiexec, run, started, wait_until

BRIDGES = Path(__file__).parents[2] / "data" / "bridges"
STEADY = ["--steady", "--wardrop"]
COLUMNS = ["link", "from", "to", "vehicles", "total_cost", "change", "stranded_vehicles", "status"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scan(game, *links, **options):
    with ThreadPoolExecutor(2) as pool:
        return fr.scan(game, *links, executor=pool, **options)


def table(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def braess(**options):
    """Six drivers pay 92 each, and 83 without `short`. `spur` is the only way on for one more."""
    ends, names = (list("ooabad"), list("abddbe")), ["oa", "ob", "ad", "bd", "short", "spur"]
    time, slope = np.array([1e-9, 50, 50, 1e-9, 10, 1]), np.array([10, 1, 1, 10, 1, 1])
    network = fr.Network(*ends, time, 1, b=slope / time, power=1, link=names)
    return fr.Game(network, fr.Demand(["o", "d"], ["d", "e"], [6, 1]), wardrop=True, **options)


def test_braess_link_is_a_gain_and_stranded_trips_are_never_one():
    rows = scan(braess(steady=True), gap=1e-10)
    assert [rows[0][name] for name in ("link", "change", "stranded_vehicles")] == [
        "spur",
        np.inf,
        1,
    ]
    assert rows[0]["total_cost"] == pytest.approx(6 * 92)
    assert (rows[-1]["link"], rows[-1]["vehicles"]) == ("short", pytest.approx(2))
    assert rows[-1]["change"] == pytest.approx(6 * (83 - 92))
    assert [row["change"] for row in rows] == sorted((row["change"] for row in rows), reverse=True)


def test_groups_change_together_and_may_strand_everyone():
    groups = {"link": ["oa", "ob", "spur", "short", "short"], "group": [*["all"] * 3, None, None]}
    first, last = scan(braess(steady=True), groups)
    assert [first[name] for name in COLUMNS] == ["all", None, None, 7, 0, np.inf, 7, "solved"]
    assert last["link"] == "short"


@pytest.mark.parametrize("factor", [0, 0.4, 2])
@pytest.mark.parametrize(
    "options",
    [
        {"steady": True, "limit_ratio": 2.5},
        {"slice_length": 10, "period": 30, "wardrop": True},
        {"step_length": 5, "period": 10},
        {"slice_length": 10, "period": 60, "queues": True},
    ],
    ids=str,
)
def test_each_row_is_a_cold_solve_with_the_games_own_changes_too(options, factor):
    span = {} if "steady" in options else {"start": 10, "end": 20}
    own = [{"link": "old_bridge", "capacity": 700, **span}, {"link": "wharf", "free_time": 3}]
    game = fr.read(BRIDGES, changes=own, **options)
    network, gap = game.network, 1e-4 if "queues" in options else 1e-9
    for row in scan(game, ["old_bridge", "wharf", "high_street"], capacity_factor=factor, gap=gap):
        is_it = network.links == row["link"]
        changes = [
            c | {"capacity": 700 * factor} if c["link"] == row["link"] == "old_bridge" else c
            for c in own
        ]
        if factor:
            changed = network.replace(capacity=network.capacity * np.where(is_it, factor, 1))
        else:
            changed, changes = (
                network.without([row["link"]]),
                [c for c in own if c["link"] != row["link"]],
            )
        cold = fr.solve(
            game.replace(network=changed, changes=changes, drop_unreachable=True), gap=gap
        )
        assert (row["status"], row["stranded_vehicles"]) == (cold.status, cold.game.dropped)
        expected = cold.total_cost if cold.status == "solved" else np.nan
        assert row["total_cost"] == pytest.approx(expected, rel=100 * gap, nan_ok=True)


def test_the_worst_closures_of_sioux_falls_are_the_known_ones(public_data):
    rows = scan(fr.read(public_data / "tntp/SiouxFalls", steady=True, wardrop=True), gap=1e-10)
    assert len(rows) == 76 and [row["link"] for row in rows[:4]] == [43, 28, 60, 56]
    known = [3_411_884, 3_375_882, 2_686_807, 2_685_811]
    assert [row["change"] for row in rows[:4]] == pytest.approx(known, abs=1)


def test_a_stopped_scan_goes_on_and_shards_make_up_the_whole(tmp_path):
    game, seen = fr.read(BRIDGES, steady=True), []
    whole = scan(game, out=tmp_path / "whole.csv")
    options = {
        "out": tmp_path / "parts.csv",
        "workers": 1,
        "progress": lambda row, *_: seen.append(row),
    }
    early = scan(game, shard=(0, 2), stop=lambda: len(seen) > 1, **options)
    assert [row["status"] for row in early[:3]] == ["solved", "solved", "pending"]
    (journal,) = (tmp_path / "parts.scan").glob("*.jsonl")
    journal.write_bytes(journal.read_bytes()[:-9])  # as a kill may leave it
    assert sum(len(scan(game, shard=(k, 3), **options)) for k in range(3)) == len(whole)
    assert len(seen) == len(whole) + 1
    assert table(tmp_path / "parts.csv") == table(tmp_path / "whole.csv")
    for other, more in (game, {"capacity_factor": 0.5}), (game.replace(demand_scale=2), {}):
        seen.clear()
        assert len(scan(other, **options, **more)) == len(seen) > 0


def test_a_folder_of_the_release_counts_as_done():
    shutil.copytree(Path(__file__).with_name("release-scan"), "ranks.scan")
    before, seen = {file: file.read_bytes() for file in Path("ranks.scan").iterdir()}, []
    rows = scan(braess(steady=True), out="ranks.csv", progress=lambda row, *_: seen.append(row))
    assert seen == [] and [row["status"] for row in rows] == ["solved"] * 6
    assert {file: file.read_bytes() for file in before} == before
    assert len(list(Path("ranks.scan").glob("base-*"))) == 1


def test_a_scan_at_its_time_limit_goes_on_later():
    game = braess(steady=True)
    assert scan(game, out="ranks.csv", time_limit=0) == []
    assert scan(game, out="ranks.csv") == scan(game)


class OtherNode(ThreadPoolExecutor):
    """Its workers see nothing of the caller's temporary folder."""

    def submit(self, attempt, job, threads, stop_file):
        if stop_file.is_relative_to(tempfile.gettempdir()):
            stop_file = stop_file.parent / "elsewhere" / stop_file.name
        return super().submit(attempt, job, threads, stop_file)


def test_workers_need_not_see_the_callers_temporary_folder(tmp_path, monkeypatch):
    (local := tmp_path / "local").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(local))
    with OtherNode(1) as pool:
        assert {row["status"] for row in fr.scan(braess(steady=True), executor=pool)} == {"solved"}
        assert list(tmp_path.iterdir()) == [local]
        (row,) = fr.scan(braess(steady=True), ["short"], executor=pool, out=local / "ranks.csv")
    assert row["status"] == "failed" and str(local) in row["error"]


@pytest.mark.slow
def test_the_command_ranks_and_says_what_is_too_small_for_the_gap(fastroute):
    Path("links.csv").write_text("Link ID;Group\nold_bridge;=bridge\nwharf;\n")
    words = ["scan", BRIDGES, *STEADY, "--links", "links.csv", "--out", "ranks.csv"]
    facts = fastroute(*words, "--json").json
    assert (facts["scenarios"], facts["too_small"], facts["losses"]) == (2, 1, 1) and facts[
        "seconds"
    ] > 0
    rows = table("ranks.csv")
    assert list(rows[0]) == COLUMNS and {row["link"] for row in rows} == {"'=bridge", "wharf"}
    assert fr.load(facts["base"]).total_cost == facts["base_cost"] and Path(facts["map"]).exists()
    assert "2 scenarios, 2 already done" in fastroute(*words).err
    assert (
        "In 2 scenarios the change is within"
        in fastroute(*words, "--capacity-factor", 1 + 1e-7).out
    )


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        (
            "--links links.csv",
            2,
            "links.csv, line 3: link is nowhere; the network has no such link",
        ),
        ("--links empty.csv", 2, "lists no link"),
        ("--capacity-factor -1", 2, "capacity_factor is -1"),
        ("--shard 2/2", 2, "shards K/N count from 0"),
        ("--links ranks.csv", 2, "is an input of this command"),
        ("--out bridges/demand.csv", 2, "the game was read from this file"),
        ("--limit-ratio 0.01", 3, "no flow fits the limits of the base"),
    ],
)
def test_bad_input_is_refused_and_no_file_is_lost(fastroute, words, code, cause):
    shutil.copytree(BRIDGES, "bridges")
    Path("links.csv").write_text("link\nwharf\nnowhere\n")
    Path("empty.csv").write_text("link\n")
    Path("ranks.csv").write_text("link\nwharf\n")
    outcome = fastroute("scan", "bridges", *STEADY, "--out", "ranks.csv", *words.split())
    assert outcome.code == code and cause in outcome.err
    assert Path("ranks.csv").read_text() == "link\nwharf\n"


@pytest.mark.slow
def test_a_killed_scan_is_finished_on_ranks_with_the_same_table(tmp_path):
    network, demand = fr.generate_city(8, steady=True)
    ends = network.nodes[network.tail], network.nodes[network.head]
    links = zip(*ends, network.free_time, network.capacity, strict=True)
    trips = zip(demand.origin, demand.destination, demand.vehicles, strict=True)
    for name, header, rows in (
        ("links.csv", "from to free_time capacity", links),
        ("demand.csv", "origin destination vehicles", trips),
    ):
        with open(tmp_path / name, "w", newline="") as file:
            csv.writer(file).writerows([header.split(), *rows])
    command = [*FASTROUTE, "scan", tmp_path, *STEADY, "--out", tmp_path / "ranks.csv", "--json"]
    with started(*command) as job:
        wait_until(lambda: any(f.read_text().count("\n") > 9 for f in tmp_path.glob("*/*.jsonl")))
        kill([*descendants(job.pid), psutil.Process(job.pid)])
    facts = json.loads(run(*mpiexec(3), *command).stdout)
    assert 9 < facts["already_done"] < facts["scenarios"] == facts["statuses"]["solved"]
    scan(fr.read(tmp_path, steady=True, wardrop=True), out=tmp_path / "whole.csv")
    assert table(tmp_path / "ranks.csv") == table(tmp_path / "whole.csv")
