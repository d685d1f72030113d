"""The benchmark on tiny cities. These tests check what it reports, never how fast it is."""

import json
import shlex
import sys

import numpy as np
import pytest

import fastroute as fr
from bench import __main__ as command
from bench import jobs, projections
from bench.cases import CASES, city
from bench.jobs import Job, measure
from bench.model import predict
from bench.pruned import prune
from bench.run import run

VILLAGE = CASES["village-linear"]
PYTHON = shlex.quote(sys.executable)


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Runs a study without public data or a process for each job, and gives its rows."""
    monkeypatch.delenv("FASTROUTE_DATA", raising=False)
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


def test_a_baselines_gap_is_recomputed_from_its_flows(tmp_path):
    early = fr.solve(VILLAGE.game(), max_iterations=0)
    flows, file = early.flows, tmp_path / "flows.csv"
    table = np.c_[flows.population + 1, flows.step, flows.link + 1, flows.vehicles]
    np.savetxt(file, table, delimiter=",", header="population,step,link,vehicles", comments="")
    boast = json.dumps({"seconds": 1, "relative_gap": 0, "total_cost": 0, "flows": str(file)})
    row = run(Job(VILLAGE, "liar", command=f"echo {{power}} '\n{boast}'"))
    assert (row["status"], row["gap"]) == ("stalled", pytest.approx(early.relative_gap))


def test_a_baseline_gets_a_generated_city_as_tntp(tmp_path):
    copy = f"{PYTHON} -c 'import shutil, sys; shutil.copytree(*sys.argv[1:3])'"
    run(Job(VILLAGE, "copy", command=f"{copy} {{folder}} {tmp_path / 'city'} {{power}}"))
    game = VILLAGE.game()
    copied = fr.read(tmp_path / "city", power=1, horizon=game.horizon)
    assert fr.solve(copied).total_cost == pytest.approx(fr.solve(game).total_cost, 1e-6)


def test_failures_and_time_outs_are_rows():
    crash = Job(VILLAGE, "crash", command=f"{PYTHON} -c 'exit(\"no luck\")' {{power}}")
    slow = Job(VILLAGE, "slow", command="sleep 600 {power}", timeout=0.1)
    rows = [*measure([crash], 1), run(slow), run(Job(city("short", 4, {"horizon": 1})))]
    assert [row["status"] for row in rows] == ["failed", "time_limit", "refused"]
    assert "no luck" in rows[0]["note"]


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
    assert plain["flows_crc"] == other["flows_crc"]
    assert "serial_share" in other or other.get("checkpoints") or sum(other["rank_shares"]) == 1


def test_warm_and_cold_starts_solve_the_same_changed_game(bench):
    costs = [row["total_cost"] for row in bench("warm --cases town-linear")]
    assert costs[::2] == pytest.approx(costs[1::2], 1e-5)
    assert costs[0] > 1.02 * costs[2]


def test_large_and_mixed_cities_get_answers(bench):
    assert [row["populations"] for row in bench("large --populations 400")] == [40, 400]
    assert {row["status"] for row in bench("robustness --cities 3")} <= {"solved", "infeasible"}


def test_whole_commands_are_timed(bench):
    rows = bench("process --cases village-linear --skip-cold")
    assert [row["status"] for row in rows] == ["done"] * 5


def test_osqp_confirms_the_recorded_projections_and_recording_changes_nothing(bench, monkeypatch):
    results, solve = [], fr.solve
    monkeypatch.setattr(fr, "solve", lambda *a, **k: results.append(solve(*a, **k)), raising=False)
    game = CASES["town-linear"].game()
    projections.record(game, 1e-6, 20)
    monkeypatch.setattr(fr, "solve", solve)
    assert np.array_equal(results[0].flows.vehicles, solve(game).flows.vehicles)
    rows = bench("projector --cases town-linear --sample 4")
    assert rows[0]["projections"] > 3
    assert [row["missed"] for row in rows if row.get("target") == 1e-7] == [0]


def test_the_model_of_many_ranks_is_amdahls_law_plus_the_network():
    alone = {"seconds": 100.0}
    shared = {"seconds": 55.0, "iterations": 10, "rank_shares": [0.5, 0.5], "shards": 64}
    shared |= {"exchanges": 1000, "exchanged_mb": 80.0, "announced_mb": 10.0}
    free = [predict(alone, shared, ranks, 0.0, np.inf)["seconds"] for ranks in (2, 8, 64, 256)]
    assert free == pytest.approx([1 + 9 / ranks for ranks in (2, 8, 64, 64)])
    slow = predict(alone, shared, 8, 1e-3, 1e6)
    assert slow["mb"] == pytest.approx((70 + 4 * 10) * 7 / 8 / 10)
    assert slow["seconds"] == pytest.approx(free[1] + 2 * 100 * 3 * 1e-3 + slow["mb"])
