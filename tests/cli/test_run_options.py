"""Every command honours the run options of its flags and of a scenario, and stops when told."""

import os
import signal
from pathlib import Path

import pytest

import fastroute as fr
from fastroute.cli.flags import unused_options
from fastroute.cli.main import make_parser
from fastroute.native.threads import Team
from fastroute.solver.runner import Runner
from tests.cli.games import BRIDGES

FOLDER = BRIDGES.parent
STEADY = "steady = true\nwardrop = true\ntoll_weight = 1\n"
SEARCHES = ["optimize", "estimate"]
COMMANDS = {
    "solve": "",
    "simulate": "--expected",
    "scan": "--links chosen.csv --workers 1 --out ranks.csv",
    "optimize": "--tolls chosen.csv --max-solves 3 --out tolls.csv",
    "estimate": "--counts counts.csv --hours 1 --max-solves 3 --out fitted.csv",
}


def words(command, keys=""):
    """Write a scenario with these keys, and return the command on it."""
    Path("chosen.csv").write_text("link\nold_bridge\n")
    Path("counts.csv").write_text("link,count\nold_bridge,400\n")
    model = "" if command == "simulate" else STEADY
    Path("city.toml").write_text(f"network = '{FOLDER}'\n{model}{keys}\n")
    return [command, "city.toml", *COMMANDS[command].split(), "--json"]


@pytest.mark.parametrize("command", COMMANDS)
def test_a_scenarios_time_limit_holds_unless_a_flag_sets_another(fastroute, command):
    limited = words(command, "time_limit = 0")
    done = fastroute(*limited)
    assert (done.code, done.json["status"]) == (4, "time_limit")
    assert fastroute(*limited, "--time-limit", 1e6).code == 0


@pytest.mark.parametrize("command", ["solve", "scan", "optimize", "estimate"])
def test_a_scenarios_gap_holds(fastroute, monkeypatch, command):
    def watched(runner, settings, **start):
        gaps.add(settings.gap)
        return solve(runner, settings, **start)

    gaps, solve = set(), Runner.solve
    monkeypatch.setattr(Runner, "solve", watched)
    assert fastroute(*words(command, "gap = 1e-4")).code == 0
    assert gaps == {1e-4 / 10 if command == "scan" else 1e-4}  # a scan's base is tighter


def test_a_simulation_takes_the_scenarios_gap_unless_it_began_with_another(fastroute):
    saving = ["--out", "run.h5", "--resume"]
    fastroute(*words("simulate", "gap = 1e-4"), "--steps", 1, *saving)
    assert fastroute(*words("simulate", "gap = 1e-3"), *saving).code == 0
    assert fr.load("run.h5").settings.gap == 1e-4


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("solve", set()),
        ("scan", {"max_iterations", "textbook", "alpha"}),
        *((name, {"max_iterations", "textbook", "alpha", "method"}) for name in SEARCHES),
        ("simulate", {"max_iterations"}),
    ],
)
def test_a_run_option_that_does_not_apply_gets_a_note(fastroute, command, unused):
    keys = "threads = 1\nmax_iterations = 1\nmethod = 'default'\ntextbook = true\nalpha = 'auto'"
    given = words(command, keys)
    notes = unused_options(make_parser(command).parse_args(given))
    assert {(note.kind, note.fields["option"]) for note in notes} == {
        ("unused_run_option", name) for name in unused
    }
    said = fastroute(*given).err
    assert [note for note in notes if note not in said] == []


@pytest.fixture
def teams(monkeypatch):
    """The sizes of the teams of threads that are started."""

    def watched(team):
        sizes.add(team.size)
        return enter(team)

    sizes, enter = set(), Team.__enter__
    monkeypatch.setattr(Team, "__enter__", watched)
    return sizes


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(("keys", "flags"), [("threads = 1", []), ("threads = 2", ["--threads=1"])])
def test_one_thread_holds_for_all_that_a_command_does(fastroute, teams, command, keys, flags):
    classes = "\n[classes.cars]\n[classes.taxis]\ndemand_scale = 0.2\noperator = true"
    assert fastroute(*words(command, keys + classes), *flags).code == 0
    assert teams == {1}


@pytest.mark.parametrize("command", ["solve", "simulate", "scan"])
def test_one_thread_holds_with_queues_and_for_files_that_are_read_back(fastroute, teams, command):
    crash = FOLDER / "crash.csv"
    given = words(command, f"queues = true\nslice_length = 10\nperiod = 60\nchanges = '{crash}'")
    Path("city.toml").write_text(Path("city.toml").read_text().replace(STEADY, ""))
    saving = [] if command == "scan" else ["--out", "run.h5", "--resume"]
    for _ in ("afresh", "resumed"):
        assert fastroute(*given, *saving, "--threads", 1).code == 0
    if saving:
        assert fastroute("verify", "run.h5", "--threads", 1).code == 0
    assert teams == {1}


@pytest.mark.parametrize("command", ["solve", "simulate", "scan"])
def test_a_signal_while_reading_stops_at_once(fastroute, monkeypatch, command):
    def signalled(*_, **__):
        os.kill(os.getpid(), signal.SIGTERM)
        pytest.fail("it read on")

    for reader in ("read", "read_parts"):
        monkeypatch.setattr(f"fastroute.readers.read.{reader}", signalled)
    done = fastroute(*words(command))
    assert (done.code, done.json) == (4, {"status": "interrupted"})
