import itertools
import re
import runpy
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import fastroute as fr
from tests.solver.latency.paper.reference import twelve_nodes

ROOT = Path(__file__).parents[2]
RING = ("simulate", ROOT / "data/ring", "--horizon", 2, "--threads", 1)


def write(links, demand):
    Path("links.csv").write_text("\n".join(["link,from,to,free_time,capacity,b,power", *links]))
    Path("demand.csv").write_text("\n".join(["origin,destination,vehicles", *demand]))


@pytest.fixture
def diamond(fastroute):
    """Five vehicles from a to d, whose fastest route takes two steps and costs 2."""
    roads = ["1,a,b,1", "2,b,d,1", "3,a,c,2", "4,c,d,2", "5,b,c,5"]
    write([f"{road},10,0,1" for road in roads], ["a,d,5", "a,a,3"])
    return ("simulate", "links.csv", "--horizon", 1, "--threads", 1)


def test_check_shows_sizes_what_was_dropped_and_the_guarantees(fastroute):
    write(["x,1,2,1,10,1,4", "y,2,1,0,10,1,4", "z,2,1,,,,"], ["1,2,6", "2,1,2", "1,1,7"])
    facts = fastroute("check", "links.csv", "--horizon", 3, "--json").json
    sizes = [facts[name] for name in ("nodes", "links", "populations", "vehicles", "variables")]
    assert sizes == [2, 2, 2, 8, 2 * (3 * 4 + 4 * 2)]
    assert (facts["monotone"]["links"], facts["monotone"]["enough_background"]) == (["x"], [3])
    assert facts["stable"]["links"] == ["x", "y"]
    done = fastroute("check", "links.csv")
    text = " ".join(done.out.split())
    assert done.code == 0 and text.count("does not hold") == 3
    for words in ("closed 1 link", "(7 vehicles) with origin equal", "background of 3 vehicles"):
        assert words in text
    assert fastroute("check", "links.csv", "--power", 1).out.count(": holds") == 2


def test_check_warns_of_units_and_of_too_little_memory(fastroute, public_data, monkeypatch):
    monkeypatch.setattr("fastroute.base.memory.available_memory", lambda: 3e8)
    text = fastroute("check", public_data / "gmns/lima", "--textbook").out
    assert re.search(r"^Warning: .*--length-unit", text, re.MULTILINE) and "refused" in text


def test_simulate_looks_less_far_ahead_than_a_trip_is_long(fastroute, diamond):
    done = fastroute(*diamond, "--json")
    facts = [done.json[name] for name in ("status", "total_cost", "arrived", "steps", "saving")]
    assert (done.code, facts) == (0, ["arrived", 10, 1, 2, 0])
    assert "origin equal to destination" in done.err
    assert "Everyone arrived after 2 steps" in fastroute(*diamond).out
    Path("s.toml").write_text('network = "links.csv"\nhorizon = 1\ndemand_scale = 2')
    assert fastroute("simulate", "s.toml", "--expected", "--json").json["total_cost"] == 20


def test_simulate_says_how_far_it_passed_the_limits(fastroute, diamond):
    done = fastroute(*diamond, "--limit-ratio", 0.4, "--json")
    assert done.json["limit_violation"] == 5 / 4 - 1 and "ignored the limits" in done.err


def test_simulate_compares_three_routings_under_an_incident(fastroute, diamond):
    Path("crash.csv").write_text("link,free_time,start\n2,30,1")
    words = ("simulate", "links.csv", "--changes", "crash.csv", "--out", "run.h5", "--overwrite")
    facts = fastroute(*words, "--json").json
    costs = [facts[f"{name}_cost"] for name in ("total", "first_plan", "shortest_path")]
    assert (costs, facts["incidents"], facts["horizon"]) == ([40, 155, 155], True, None)
    assert re.search(r"Keeping the first plan +155\S* +74.19%", fastroute(*words).out)
    done = fastroute("verify", "run.h5")
    assert done.code == 0 and "Checked:" in done.out and "later plans" in done.out
    with h5py.File("run.h5", "r+") as file:
        file["paid"][0] = 39
    done = fastroute("verify", "run.h5", "--json")
    assert done.code == 1 and "said to have paid 39" in done.json["problems"][0]


def test_stranded_vehicles_end_a_simulation_with_exit_4(fastroute, diamond):
    Path("shut.csv").write_text("link,closed,start\n2,true,1\n4,true,1")
    done = fastroute("simulate", "links.csv", "--changes", "shut.csv")
    assert done.code == 4 and "stranded" in done.out and "--resume" not in done.out


def test_one_drawn_vehicle_is_compared_with_one(fastroute):
    write(["1,a,b,10,100,0,1"], ["a,b,1.5"])
    assert fastroute("simulate", "links.csv", "--horizon", 1, "--json").json["saving"] == 0


def test_verify_shows_its_tolerance_and_takes_another(fastroute):
    game = fr.Game(*fr.generate_city(4, populations=10, load=2.0))
    loose = fr.solve(game, gap=1, threads=1)
    assert loose.relative_gap > 1e-3
    loose.save("run.h5")
    done = fastroute("verify", "run.h5")
    assert done.code == 0 and "an equilibrium to within 1, the gap that the file" in done.out
    done = fastroute("verify", "run.h5", "--gap", 1e-6, "--json")
    assert (done.code, list(done.json.items())[-1]) == (1, ("tolerance", 1e-6))
    assert fastroute("verify", "run.h5", "--gap", 0).code == 2


def test_simulate_matches_the_reference(fastroute, public_data):
    folder = public_data / "twelve-nodes"
    Path("d.csv").write_text("\n".join((folder / "demands.csv").read_text().splitlines()[:9]))
    expected = np.genfromtxt(folder / "expected.csv", delimiter=",", names=True)["receding_3"][0]
    words = ("--demand", "d.csv", "--horizon", 3, "--steps", 10, "--expected", "--json")
    facts = fastroute("simulate", folder / "links_linear.csv", *words).json
    assert facts["total_cost"] == pytest.approx(expected, rel=1e-5)


def test_known_paths_come_from_a_file(fastroute, diamond):
    for rows, code, words in [
        ("d;b;c", 0, '"total_cost": 20.0'),
        ("d;b;c\nd;q;c", 2, "paths.csv, line 3: node"),
        ("d;b;c\nd;b;d", 2, "paths.csv, line 3: an earlier row"),
        ("d;b;a", 2, "missing link"),
    ]:
        Path("paths.csv").write_text(f"Destination;Node;Next\n{rows}", "utf-8-sig")
        done = fastroute(*diamond, "--known-paths", "paths.csv", "--json")
        assert done.code == code and words in done.out + done.err


def test_exit_4_means_that_it_stopped_short_of_what_was_asked(fastroute):
    write(["1,a,b,1,1,0,1", "2,b,a,1,1,0,1", "3,b,c,9,1,0,1"], ["a,c,1"])
    for words, outcome in [
        (("--steps", 1), (0, "step_limit", 0)),
        (("--terminal-weight", 0), (4, "step_limit", 0)),
        (("--time-limit", 0), (4, "time_limit", 0)),
    ]:
        done = fastroute("simulate", "links.csv", "--horizon", 1, "--json", *words)
        assert (done.code, done.json["status"], done.json["arrived"]) == outcome


def test_a_saved_simulation_resumes_and_is_never_replaced_by_accident(fastroute):
    whole = fastroute(*RING, "--json").json
    assert fastroute(*RING, "--steps", 1, "--out", "run.h5", "--resume").code == 0
    fastroute("solve", RING[1], "--out", "solved.h5")
    kept = Path("run.h5").read_bytes()
    for words, cause in [
        ((*RING, "--out", "run.h5"), "already exists"),
        ((*RING, "--out", "run.h5", "--resume", "--seed", 1), "seed was 0 and is 1"),
        ((*RING, "--out", "run.h5", "--resume", "--power", 1), "power was not set and is 1"),
        ((*RING, "--out", "solved.h5", "--resume"), "not a simulation"),
        ((*RING, "--out", "nowhere/run.h5"), "does not exist"),
        (("solve", RING[1], "--out", "run.h5", "--resume"), "holds a simulation"),
    ]:
        done = fastroute(*words)
        assert done.code == 2 and cause in done.err
    assert Path("run.h5").read_bytes() == kept
    for _ in range(2):
        resumed = fastroute(*RING, "--out", "run.h5", "--resume", "--json").json
        assert (resumed["total_cost"], resumed["steps"]) == (whole["total_cost"], whole["steps"])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("positions/node", 99),
        ("positions/population", -1),
        ("positions/vehicles", 0.5),
        ("flows/step", 7),
        ("state/guide/link", 99),
        ("paid", np.nan),
    ],
)
def test_a_damaged_simulation_is_refused(fastroute, name, value):
    fastroute(*RING, "--steps", 1, "--out", "run.h5")
    with h5py.File("run.h5", "r+") as file:
        file[name][0] = value
    done = fastroute(*RING, "--out", "run.h5", "--resume")
    assert done.code == 2 and f"damaged: /{name}" in done.err


@pytest.mark.parametrize("moves", [("--expected",), ("--seed", 4)])
def test_a_simulation_goes_on_with_its_stored_game_and_settings(fastroute, diamond, moves):
    Path("paths.csv").write_text("destination,node,next\nd,b,c")
    first = (*diamond, *moves, "--known-paths", "paths.csv")
    whole = fastroute(*first, "--json").json
    fastroute(*first, "--steps", 1, "--out", "run.h5")
    write(["1,a,b,1,10,0,1", "2,b,c,1,10,0,1", "3,c,d,1,10,0,1"], ["a,d,5"])
    assert "pass run.h5 as INPUT too" in fastroute(*first, "--out", "run.h5", "--resume").err
    again = ("simulate", "run.h5", "--out", "run.h5", "--resume")
    assert "gap was" in fastroute(*again, "--gap", 0.1).err
    assert fastroute(*again, "--json").json["total_cost"] == whole["total_cost"] == 20


def test_a_simulation_of_the_first_format_still_resumes(fastroute, diamond):
    shutil.copy(Path(__file__).with_name("simulation-1.h5"), "run.h5")
    assert (fr.load("run.h5").steps, fr.load("run.h5").total_cost) == (1, 5)
    assert fastroute(*diamond, "--out", "run.h5", "--resume", "--json").json["total_cost"] == 10


def test_a_changed_network_of_the_first_format_is_dated_and_resumes():
    """Two steps of data/ring at a horizon of 2, with all capacities halved after the first."""
    saved = fr.load(Path(__file__).with_name("simulation-1-changed.h5"))
    assert saved.steps == 2 and fr.verify(saved).problems == ()
    run = fr.simulate(saved.game, 2, seed=3, resume=saved, threads=1)
    assert run.total_cost == pytest.approx(506400.08737575426) and fr.verify(run).valid


def test_changed_zones_of_the_first_format_date_from_the_first_passage():
    """Node 3 ceased to be a zone after one step, and the second step leads into it."""
    saved = fr.load(Path(__file__).with_name("simulation-1-rezoned.h5"))
    run = fr.simulate(saved.game, 2, resume=saved, threads=1)
    assert fr.verify(saved).valid and fr.verify(run).valid and run.total_cost == 5 * 3


@pytest.mark.slow
@pytest.mark.parametrize(("number", "code"), [(signal.SIGTERM, 4), (signal.SIGKILL, -9)])
def test_a_signalled_simulation_resumes_to_the_same_flows(fastroute, number, code):
    # Free to circle, the vehicles never arrive, so the signal cannot come too late.
    write(["1,a,b,1,9,1,1", "2,a,b,1,9,1,1", "3,b,a,1,9,1,1", "4,b,c,99,9,1,1"], ["a,c,50"])
    words = ["simulate", "links.csv", "--horizon", "2", "--terminal-weight", "0", "--threads", "1"]
    saving = ["--out", "run.h5", "--resume"]
    command = [sys.executable, "-m", "fastroute", *words, *saving, "--steps", "30000"]
    with subprocess.Popen(
        [*command, "--checkpoint-every", "0"], stderr=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stderr if "step" in line and Path("run.h5").exists())
        process.send_signal(number)
        process.communicate()
    saved = fr.load("run.h5")
    assert (process.returncode, saved.status) == (code, "interrupted")
    assert fastroute(*words, *saving, "--steps", saved.steps + 3).code == 0
    fastroute(*words, "--out", "whole.h5", "--steps", saved.steps + 3)
    assert all(map(np.array_equal, fr.load("run.h5").flows, fr.load("whole.h5").flows))


@pytest.mark.slow
@pytest.mark.parametrize("page", ["paper.md", "simulation.md", "own-algorithm.md"])
def test_the_pages_examples_run(fastroute, page):
    shutil.copytree(ROOT / "data", "data")
    text, names = (ROOT / "docs" / page).read_text(encoding="utf-8"), {}
    for block in re.findall(r"(?s)```python\n(.*?)```", text):
        exec(compile(block, page, "exec"), names)
    for line in re.findall(r"^fastroute (\w+ data/.*)", text, re.MULTILINE):
        assert fastroute(*shlex.split(line, comments=True)).code == 0
    assert "game" in names


@pytest.mark.slow
def test_the_extragradient_example_converges_and_is_on_its_page():
    script, game = ROOT / "docs/extragradient.py", fr.read(ROOT / "data/bridges")
    iterates = itertools.islice(runpy.run_path(script)["extragradient"](game), 0, 2000, 50)
    certificates = (fr.matrices(game).certificate(*point) for point in iterates)
    found = next(found for found in certificates if max(found[:2]) < 1e-5)
    assert found.valid and found.total_cost == pytest.approx(fr.solve(game).total_cost, rel=1e-4)
    method = re.search(r"(?s)def extragradient.*?yield point", script.read_text())[0]
    assert method in (ROOT / "docs/own-algorithm.md").read_text(encoding="utf-8")


def test_the_map_of_the_paper_names_real_code_and_tests():
    text = (ROOT / "docs/paper.md").read_text(encoding="utf-8")
    tests = "".join(file.read_text() for file in (ROOT / "tests").rglob("test_*.py"))
    assert [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests] == []
    for file, name in re.findall(r"`([\w/]+\.py):?(\w*)`", text):
        assert re.search(rf"(def|class) {name}", (ROOT / "fastroute" / file).read_text())


@pytest.mark.parametrize("horizon", [[], ["--horizon", 3]], ids=["whole trips", "algorithm 2"])
@pytest.mark.parametrize("how", [["--method", "iforb"], ["--textbook"]], ids=str)
def test_each_method_plans_the_same_drive_and_is_kept_on_resuming(fastroute, how, horizon):
    words = [ROOT / "data/bridges", "--expected", "--gap", 1e-8, *horizon]
    fastroute("simulate", *words, "--out", "default.h5")
    fastroute("simulate", *words, *how, "--out", "whole.h5")
    fastroute("simulate", *words, *how, "--steps", 1, "--out", "run.h5")
    refused = fastroute("simulate", *words, "--out", "run.h5", "--resume")
    assert refused.code == 2 and how[0][2:] in refused.err
    assert fastroute("simulate", "run.h5", "--out", "run.h5", "--resume").code == 0
    default, whole, run = (fr.load(f"{name}.h5") for name in ("default", "whole", "run"))
    assert run.total_cost == whole.total_cost == pytest.approx(default.total_cost, rel=1e-4)
    assert run.algorithm == whole.algorithm != default.algorithm and fr.verify(run).valid
    assert whole.history["iterations"].sum() > default.history["iterations"].sum()


@pytest.mark.slow
def test_algorithm_2_with_algorithm_1_inside_gives_the_reference_costs(public_data):
    network, demands, expected = twelve_nodes(public_data, "links_linear.csv")
    game = fr.Game(network, demands[0])
    steps = fr.Textbook(0.2, *fr.matrices(game).step_sizes()[1:])  # Proposition 2's
    run = fr.simulate(game, 3, steps=10, expected=True, textbook=steps, threads=1)
    assert run.total_cost == pytest.approx(expected["receding_3"][0], rel=1e-5)
    assert run.history["iterations"][0] > 20


def test_simulate_refuses_a_method_that_the_game_cannot_take():
    peak = fr.read(ROOT / "data/bridges", queues=True, slice_length=5, period=15)
    mixed = fr.read(ROOT / "data/bridges", classes={"cars": {}, "vans": {"pce": 2}})
    for game, how in (
        (peak, {"method": "iforb"}),
        (peak, {"textbook": True}),
        (mixed, {"textbook": True}),
    ):
        with pytest.raises(fr.InputError, match="does not apply"):
            fr.simulate(game, **how)
