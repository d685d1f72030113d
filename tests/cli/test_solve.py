import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest

import fastroute as fr
from fastroute.base.notes import warning
from fastroute.cli.main import COMMANDS, make_parser
from fastroute.cli.progress import amount, duration
from fastroute.cli.summary import describe, summarize
from fastroute.native import provenance
from tests.cli.games import BRIDGES, RING, ROOT, start, two_roads


def test_two_roads_have_their_closed_form(fastroute):
    # Marginal costs 1 + x/5 and 2 + y/5 meet at x = 17.5, y = 12.5.
    done = fastroute("solve", *two_roads(), "--gap", 1e-12, "--json", "--out", "run.h5")
    facts, total = done.json, 17.5 * 2.75 + 12.5 * 3.25
    assert (done.code, facts["status"], facts["populations"]) == (0, "solved", 1)
    assert facts["total_cost"] == pytest.approx(total) == fr.load("run.h5").total_cost
    assert facts["mean_trip_cost"] == pytest.approx(total / 30)
    assert facts["shortest_path_cost"] == pytest.approx(120)
    assert facts["saving"] == pytest.approx(1 - total / 120)
    busiest = {"link": "fast", "from": "a", "to": "b", "step": 0, "vehicles": 17.5}
    assert facts["busiest_links"][0] == pytest.approx(busiest | {"load_over_capacity": 1.75})
    assert "iteration 0" in done.err and "\r" not in done.err and "\x1b" not in done.err


def test_the_summary_says_the_same_in_words(fastroute):
    out = fastroute("solve", *two_roads(), "--gap", 1e-12).out
    assert out.startswith("Solved in ")
    for words in ("Total cost +88.75000", "2.958 a vehicle", "26.0% over shortest", "fast .* 175%"):
        assert re.search(words, out)
    assert "Nothing was saved" in out
    assert sorted(os.listdir()) == ["demand.csv", "links.csv"]


def test_dropped_rows_and_rounding_are_reported(fastroute):
    game = two_roads()
    Path("demand.csv").write_text("origin,destination,vehicles\na,b,30\na,a,4\nb,a,0\n")
    clock = ("--step-length", 0.8, "--period", 4)
    done = fastroute("solve", *game, *clock, "--json")
    for text in (fastroute("solve", *game, *clock).out, done.err, str(done.json["notes"])):
        assert "(4 vehicles)" in text and "no vehicles" in text and "-20.0%" in text


def test_a_doubt_about_the_input_is_voiced_before_the_solve(fastroute, monkeypatch):
    game = fr.read(RING)
    game.notes = (warning("length_unit", "lengths look like feet"),)
    monkeypatch.setattr("fastroute.cli.inputs.read_game", lambda _: game)
    _, out, err = fastroute("solve", RING)
    assert err.index("Warning: lengths look") < err.index("iteration")
    assert "\nWarning: lengths look like feet.\n" in out


def test_a_longer_horizon_is_suggested_only_if_it_helps(fastroute):
    Path("links.csv").write_text("from,to,free_time,capacity\n1,3,9,1e9\n1,2,1,1e9\n2,3,1,1e9\n")
    Path("demand.csv").write_text("origin,destination,vehicles\n1,3,10\n")
    game = ("solve", "links.csv", "--demand", "demand.csv", "--horizon")
    assert "1 population a cheaper route, saving up to 70.0" in fastroute(*game, 1).out
    assert "--horizon" not in fastroute(*game, 2).out


def test_infeasible_limits_exit_3_with_a_proof(fastroute):
    done = fastroute("solve", *two_roads(limit=10), "--out", "run.h5")
    assert done.code == 3 and "limits of links fast, slow" in done.out
    assert fastroute("solve", *two_roads(limit=10), "--json").json["clashing_links"] == [
        "fast",
        "slow",
    ]
    checked = fastroute("verify", "run.h5")
    assert checked.code == 0 and "a proof" in checked.out


@pytest.mark.parametrize(
    ("flag", "status"), [("--max-iterations", "iteration_limit"), ("--time-limit", "time_limit")]
)
def test_an_early_stop_exits_4_with_its_state_saved(fastroute, flag, status):
    done = fastroute("solve", RING, flag, 0, "--out", "run.h5", "--json")
    assert (done.code, done.json["status"]) == (4, status)
    checked = fastroute("verify", "run.h5")
    assert checked.code == 0 and "not an equilibrium" in checked.out
    assert "--resume" in fastroute("solve", RING, flag, 0, "--out", "run.h5", "--resume").out
    assert fastroute("solve", RING, "--out", "run.h5", "--resume").code == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["nowhere"], "nowhere"),
        ([RING, "--gap", "nan"], "gap is nan"),
        ([RING, "--gap", "0"], "above 0"),
        ([RING, "--threads", "0"], "threads is 0"),
        ([RING, "--resume"], "--resume needs a file"),
        ([RING, "--checkpoint-every", "5"], "--checkpoint-every needs a file"),
        ([RING, "--out", "r.h5", "--checkpoint-every", "-1"], "checkpoint_every is -1"),
        ([RING, "--out", "r.h5", "--resume", "--overwrite"], "not allowed with"),
        ([RING, "--warm-start", "none.h5"], "none.h5: there is no such file"),
        ([RING, "--hor", "9"], "unrecognized"),
    ],
)
def test_bad_input_exits_2_and_prints_no_json(fastroute, words, cause):
    done = fastroute("solve", *words, "--json")
    assert (done.code, done.out) == (2, "") and cause in done.err
    assert os.listdir() == []


def test_the_demo_is_seeded_and_takes_options(fastroute):
    def cost(*words):
        return fastroute("demo", "--size", 5, "--json", *words).json["total_cost"]

    assert cost() == cost("--seed", 0) != cost("--seed", 1)
    assert cost("--system-optimum") < cost()


def test_ids_cannot_drive_the_terminal(fastroute):
    game = two_roads()
    result = fr.solve(fr.read("links.csv", demand="demand.csv"))
    result.game.network.links[0] = "\x1b[2J"
    assert r"\x1b[2J" in describe(result, summarize(result, None))
    done = start("solve", *game, "--out", "é.h5", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert r"Saved to \xe9.h5" in done.communicate()[0]
    assert "\x1b" not in fastroute("solve", "\x1b[2J").err


def scale(name, factor):
    def alter(file):
        file[name][...] = file[name][()] * factor

    return alter


def state(name, change):
    def alter(file):
        file.attrs[name] = change(file.attrs[name])

    return alter


def shift(file):
    """Conserved, but no equilibrium."""
    file["flows/vehicles"][...] = file["flows/vehicles"][()] + [-1, 1]


ALTERATIONS = {
    "not conserved": scale("flows/vehicles", 1.000001),
    "negative": scale("flows/vehicles", -1),
    "holds only to": shift,
    "relative_gap is stated": scale("prices/value", 1.01),
    "total_cost is stated": state("total_cost", lambda cost: cost * (1 - 1e-7)),
    "limit_violation is stated": state("limit_violation", lambda _: np.nan),
    "do not prove": state("status", lambda _: "infeasible"),
    "marked solved": scale("game/network/limit", 0.99),
}


@pytest.mark.parametrize("cause", ALTERATIONS)
def test_verify_rejects_an_altered_file(fastroute, cause):
    fastroute("solve", *two_roads(limit=16), "--gap", 1e-9, "--out", "run.h5")
    assert fastroute("verify", "run.h5", "--json").json["valid"] is True
    with h5py.File("run.h5", "r+") as file:
        ALTERATIONS[cause](file)
    done = fastroute("verify", "run.h5")
    assert done.code == 1 and done.out.startswith("Rejected") and cause in done.out
    assert fastroute("verify", "run.h5", "--json").json["valid"] is False


def test_verify_rejects_an_early_stop_marked_solved(fastroute):
    fastroute("solve", BRIDGES, "--max-iterations", 1, "--out", "run.h5")
    with h5py.File("run.h5", "r+") as file:
        file.attrs["status"] = "solved"
    assert fastroute("verify", "run.h5").code == 1
    assert fastroute("verify", BRIDGES).code == 2


@pytest.mark.slow
def test_a_terminal_gets_one_live_line(tmp_path):
    ours, theirs = pty.openpty()
    words = ("demo", "--size", 12, "--gap", 1e-300, "--time-limit", 0.5, "--json")
    process = start(*words, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    shown = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while more := terminal.read(4096):
            shown += more
    assert process.communicate()[0].startswith('{"status"')
    live = shown[shown.rindex(b"\n") :]
    assert re.search(rb"\r.*\[[#-]{16}\]  iteration \d+  gap", live) and live.endswith(b"\r\x1b[K")


def imported_by(*words):
    command = [sys.executable, "-X", "importtime", "-m", "fastroute", *map(str, words)]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return set(re.findall(r"\| +([\w.]+)$", log, re.MULTILINE))


@pytest.mark.parametrize("command", COMMANDS)
def test_help_imports_nothing_heavy(command):
    modules = imported_by(command, "--help")
    assert "argparse" in modules and not modules & {"numpy", "numba", "h5py"}


def test_the_version_identifies_the_code_without_importing_numba(fastroute):
    assert fastroute("--version")[:2] == (0, f"{provenance.describe()}\n")
    assert not imported_by("--version") & {"numpy", "numba", "h5py"}


def test_a_solve_imports_only_what_it_needs(fastroute):
    fastroute("solve", RING)  # compiling does import SciPy
    modules = imported_by("solve", RING)
    assert "numba" in modules
    assert not modules & {"scipy.sparse", "scipy.linalg", "networkx", "pandas", "h5py"}
    assert not modules & {"fastroute.solver.queues", "fastroute.simulation.stepwise.planners"}


@pytest.mark.parametrize("command", COMMANDS)
def test_the_reference_names_every_flag(command, capsys):
    page = (ROOT / "docs" / "cli.md").read_text()
    with pytest.raises(SystemExit):
        make_parser(command).parse_args([command, "--help"])
    usage = capsys.readouterr().out.split("\n\n")[0]
    assert f"## {command}\n" in page
    flags = re.findall(r"--[a-z][a-z-]*", usage)
    assert [flag for flag in flags if not re.search(f"{flag}[ `]", page)] == []


def test_the_reference_names_every_json_field(fastroute):
    page = (ROOT / "docs" / "cli.md").read_text() + (ROOT / "docs" / "outputs.md").read_text()
    fields = fastroute("solve", RING, "--json", "--out", "run.h5").json
    fields |= fields["busiest_links"][0] | fastroute("verify", "run.h5", "--json").json
    fastroute("solve", BRIDGES.with_name("mixed.toml"), "--out", "mixed.h5")
    fields |= fr.views(fr.load("mixed.h5")).totals()["classes"][0]
    compared = fastroute("compare", "mixed.h5", "mixed.h5", "--json").json
    fields |= {name.removeprefix("base_"): None for name in compared}
    assert [name for name in fields if f"`{name}`" not in page] == []


def test_numbers_and_times_read_well():
    shown = [amount(1234567.891), amount(0.01234, 3), amount(0.0), amount(1e20), amount(np.nan)]
    assert shown == ["1,234,568", "0.0123", "0", "1e+20", "nan"]
    times = [duration(t) for t in (0.5, 59.0, 119.7, 7260.0)]
    assert times == ["0.50 s", "59.0 s", "2 min 00 s", "2 h 01 min"]
