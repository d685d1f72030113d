"""The benchmark on tiny cities. These tests check what it reports, never how fast it is."""

import json

import numpy as np
import pytest

import fastroute as fr
from bench import __main__ as command
from bench import jobs
from bench.cases import CASES, city
from bench.jobs import Job, measure
from bench.pruned import prune
from bench.run import run

pytestmark = pytest.mark.slow

VILLAGE = CASES["village-linear"]


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Runs a study without public data or a process for each job, and gives its rows."""
    monkeypatch.delenv("FASTROUTE_DATA", raising=False)
    monkeypatch.setattr(command, "compile_kernels", lambda package: None)
    in_a_process = jobs._run
    monkeypatch.setattr(jobs, "_run", lambda job: in_a_process(job) if job.ranks else run(job))

    def study(words):
        command.main([*words.split(), "--repeats", "1", "--out", str(tmp_path)])
        return json.loads((tmp_path / f"{words.split()[0]}.json").read_text())

    return study


def test_every_solver_finds_the_same_equilibrium(bench, tmp_path, capsys):
    rows = bench("cases --cases village-linear --solvers fastroute clarabel osqp piqp iforb-osqp")
    assert [row["status"] for row in rows] == ["solved"] * 5
    assert [row["total_cost"] for row in rows] == pytest.approx([rows[0]["total_cost"]] * 5, 1e-5)
    assert all(row["gap"] <= 1e-6 and row["peak_mb"] > 10 and row["hardware"] for row in rows)
    assert "iforb-osqp" in capsys.readouterr().out
    assert (tmp_path / "cases.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("solver", ["clarabel", "osqp", "piqp"])
def test_the_peers_price_limits_and_skip_what_is_no_quadratic_program(solver):
    game = VILLAGE.game()
    peak = (fr.solve(game).load / game.network.capacity).max()
    case = city("limits", 4, {"power": 1, "limit_ratio": 0.95 * peak}, populations=12, load=2.0)
    ours, row = fr.solve(case.game()), run(Job(case, solver, timeout=60))
    assert ours.price.any()
    assert (row["status"], row["total_cost"]) == ("solved", pytest.approx(ours.total_cost, 1e-5))
    assert run(Job(city("quartic", 4), solver))["status"] == "skipped"


def test_pruning_keeps_exactly_the_arcs_that_can_carry_flow():
    game = VILLAGE.game().replace(horizon=7)
    pruned, network = prune(game), game.network

    def walks(node, goal, step):
        if node == goal:
            yield ()
        elif step < game.horizon and not (step and network.is_zone[node]):
            for link in np.flatnonzero(network.tail == node):
                yield from (((step, link), *on) for on in walks(network.head[link], goal, step + 1))

    ends = enumerate(zip(game.origin, game.destination, strict=True))
    used = {(i, *arc) for i, pair in ends for walk in walks(*pair, 0) for arc in walk}
    assert set(zip(pruned.population, pruned.step, pruned.link, strict=True)) == used


METHODS = """
import numpy as np
import fastroute as fr

def solutions(game, rounds):
    result, paper = fr.solve(game, max_iterations=rounds), fr.matrices(game)
    return np.array([paper.omega(result.flows, i) for i in range(game.populations)])

def learns(game):
    for rounds in range(100):
        yield solutions(game, rounds), None

def extragradient(game):
    paper = fr.matrices(game)
    project = lambda omega: np.array([fr.project(game, *row) for row in enumerate(omega)])
    omega = solutions(game, 0)
    while True:
        ahead = project(omega - 0.01 * paper.pseudogradient(omega))
        omega = project(omega - 0.01 * paper.pseudogradient(ahead))
        yield omega, None

def gives_up(game):
    yield solutions(game, 0), None

def loses_vehicles(game):
    yield 0.9 * solutions(game, 100), None

def dawdles(game):
    omega = solutions(game, 0)
    while True:
        yield omega, None

def crashes(game):
    exit("no luck")
"""


@pytest.fixture
def methods(tmp_path):
    (tmp_path / "mine.py").write_text(METHODS)
    return tmp_path / "mine.py"


def test_a_users_method_is_judged_by_its_flows_as_they_are(bench, methods):
    names = (f"{methods}:{name}" for name in ("learns", "gives_up", "loses_vehicles", "dawdles"))
    rows = bench(f"cases --cases village-linear --timeout 2 --solvers fastroute {' '.join(names)}")
    statuses = ["solved", "solved", "stalled", "unconserved", "time_limit"]
    assert [row["status"] for row in rows] == statuses
    assert rows[1]["total_cost"] == pytest.approx(rows[0]["total_cost"], 1e-5)
    assert rows[2]["gap"] == pytest.approx(fr.solve(VILLAGE.game(), max_iterations=0).relative_gap)


def test_a_few_lines_of_extragradient_close_the_gap(methods):
    first = fr.solve(VILLAGE.game(), max_iterations=0).relative_gap
    assert run(Job(VILLAGE, f"{methods}:extragradient", gap=first / 5))["status"] == "solved"


def test_failures_and_time_outs_are_rows(methods, monkeypatch):
    rows = [*measure([Job(VILLAGE, f"{methods}:crashes")], 1)]
    monkeypatch.setattr(jobs, "_GRACE", 0)
    rows += measure([Job(VILLAGE, f"{methods}:dawdles", timeout=0.1)], 1)
    rows.append(run(Job(city("short", 4, {"horizon": 1}))))
    assert [row["status"] for row in rows] == ["failed", "time_limit", "refused"]
    assert "no luck" in rows[0]["note"]


def test_a_revision_runs_its_own_package(tmp_path):
    if not (jobs.ROOT / ".git").exists():
        pytest.skip("needs the git repository")
    package = jobs.unpack("HEAD", tmp_path)
    with open(f"{package}/fastroute/__init__.py", "a") as file:
        file.write("exit('the other revision')")
    assert "the other revision" in measure([Job(VILLAGE, package=package)], 1)[0]["note"]


def test_runs_are_made_in_turn_and_a_row_has_their_median(monkeypatch):
    order, times = [], iter([9, 2, 1, 7, 4, 3])

    def fake(job):
        order.append(job.solver)
        return {"status": "solved", "seconds": next(times)}

    monkeypatch.setattr(jobs, "_run", fake)
    rows = measure([Job(VILLAGE, "a"), Job(VILLAGE, "b")], 3)
    assert ("".join(order), [row["seconds"] for row in rows]) == ("ababab", [4, 3])


def test_each_scaling_curve_spans_tenfold(bench):
    rows = bench("scaling --size 8 --gap 1e-2")
    for name in ("populations", "links", "horizon"):
        sizes = [row[name] for row in rows if row["case"] == name and row["status"] == "solved"]
        assert len(sizes) == 5 and sizes[-1] >= 10 * sizes[0]


@pytest.mark.parametrize("study", ["threads --threads 2", "checkpoints --every 0", "mpi"])
def test_variants_of_one_solve_have_the_same_flows(bench, study):
    plain, other = bench(f"{study} --cases town-linear")
    if other["status"] == "skipped":
        pytest.skip(other["note"])
    assert plain["load_crc"] == other["load_crc"]
    assert "serial_share" in other or other.get("checkpoints") or sum(other["rank_shares"]) == 1


def test_warm_and_cold_starts_solve_the_same_changed_game(bench):
    costs = [row["total_cost"] for row in bench("warm --cases town-linear")]
    assert costs[::2] == pytest.approx(costs[1::2], 1e-5)
    assert costs[0] > 1.02 * costs[2]


def test_algorithm_1_and_the_projection_are_measured(bench):
    default, textbook = bench("cases --cases village-linear --solvers fastroute textbook")
    assert textbook["status"] == "solved" and textbook["iterations"] > 5 * default["iterations"]
    assert textbook["total_cost"] == pytest.approx(default["total_cost"], 1e-4)
    median, most = bench("projection --cases village-linear")
    assert 0 < median["seconds"] <= most["seconds"]


def test_mixed_cities_get_answers_in_each_model(bench):
    rows = bench("robustness --cities 2")
    assert len(rows) == 6 and {row["status"] for row in rows} <= {"solved", "infeasible"}


def test_whole_commands_are_timed(bench):
    rows = bench("process --cases village-linear --skip-cold")
    assert [row["status"] for row in rows] == ["done"] * 5


@pytest.mark.slow
def test_whole_commands_stand_beside_a_peer_s_script(bench):
    pytest.importorskip("pytraf")
    ours, *others, theirs = bench("commands --solvers fastroute pytraf")
    assert [row["status"] for row in (ours, theirs, *others)] == ["solved"] * 2 + ["done"] * 3
    assert theirs["total_cost"] == pytest.approx(ours["total_cost"], rel=1e-4)
    assert all(0 < row["solve_seconds"] < row["seconds"] for row in (ours, theirs))


def test_a_scan_is_timed_and_checked_against_cold_solves(bench):
    (row,) = bench("scan --links 6")
    assert (row["status"], row["links"]) == ("solved", 6) and row["cost_error"] < 1e-6


def test_gradients_and_tolls_are_timed_beside_cold_solves(bench):
    assert bench("gradient")[0]["status"] == "solved"
    (row,) = bench("tolls --links 2")
    assert row["links"] == 2 and abs(row["cost_error"]) < 1e-5


def test_vehicles_on_links_that_fill_are_timed_beside_the_solve(bench):
    one, two = bench("spillback --scales 1 2")
    assert two["vehicles"] == pytest.approx(2 * one["vehicles"], rel=0.02) and one["ratio"] > 0


def test_an_estimate_is_timed_and_judged_on_other_counts(bench):
    (row,) = bench("estimate --links 60")
    assert row["links"] == 60 and row["rmse"] < row["held_out_rmse"] < row["prior_rmse"]


def test_updates_are_summed_up_by_tenths(bench):
    assert [row["status"] for row in bench("updates --updates 20")] == ["solved"] * 10


def test_threads_that_take_turns_find_the_flows_of_real_ones(bench):
    rows = bench("prediction --cases town-steady --predict 3 16")
    assert [row["threads"] for row in rows[:4]] == [1, 3, 16, 1]
    assert len({(row["gap"], row["total_cost"]) for row in rows}) == 1
