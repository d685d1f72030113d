"""One solve across ranks."""

import json
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import fastroute as fr
from tests.cluster.launch import FASTROUTE, descendants, mpiexec, run, started, wait_until

pytestmark = pytest.mark.slow

CITY = ["demo", "--size", "16", "--json"]


def assert_same_flows(one, other):
    for ours, theirs in zip(one.flows, other.flows, strict=True):
        assert np.array_equal(ours, theirs)


def test_ranks_share_the_flows_and_find_those_of_one_process_in_all_kinds_of_game():
    done = run(*mpiexec(2), sys.executable, Path(__file__).with_name("ranks.py"), "games")
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == ["solved"] * 6 + ["infeasible"]


def test_ranks_find_the_flows_of_one_process_in_steady_state_slices_and_mixed_traffic():
    command = sys.executable, "-m", "tests.cluster.ranks", "models"
    done = run(*mpiexec(2), *command, cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == ["solved"] * 6 + ["infeasible"]


@pytest.mark.parametrize("ranks", [0, 3])
def test_a_batch_solves_each_time_model(tmp_path, ranks):
    models = ["steady = true", "slice_length = 5\nperiod = 15", "step_length = 5\nperiod = 15", ""]
    variations = "".join(f'[[variations]]\nname = "{n}"\n{keys}\n' for n, keys in enumerate(models))
    (tmp_path / "sweep.toml").write_text(f"[base]\ncity = 3\nwardrop = true\n{variations}")
    command = [*FASTROUTE, "batch", tmp_path / "sweep.toml", "--out", tmp_path, "--json"]
    done = run(*(mpiexec(ranks) if ranks else []), *command)
    assert json.loads(done.stdout)["statuses"] == {"solved": 4}, done.stderr
    results = list(map(fr.load, tmp_path.glob("runs/*.h5")))
    assert len({result.game.options for result in results}) == 4
    for result in results:
        assert_same_flows(result, fr.solve(result.game))


@pytest.mark.parametrize("model", [[], ["--steady", "--wardrop"]], ids=["steps", "steady"])
def test_a_checkpoint_of_some_ranks_resumes_on_any_number(tmp_path, model):
    file = tmp_path / "run.h5"
    command = [*FASTROUTE, *CITY, *model, "--out", file, "--resume"]
    for launcher, most in ((mpiexec(2), 1), ([], 2), (mpiexec(3), 100)):
        flags = ["--max-iterations", most, *(["--mpi"] if launcher else [])]
        done = run(*launcher, *command, *flags)
        assert done.returncode == (0 if most == 100 else 4), done.stderr
        assert ("resuming" in done.stderr) == (most > 1)
    result = fr.load(file)
    assert json.loads(done.stdout)["total_cost"] == result.total_cost
    assert_same_flows(result, fr.solve(result.game))
    assert fr.verify(result).valid


def test_a_signal_to_one_rank_makes_all_save_and_stop(tmp_path):
    file = tmp_path / "run.h5"
    flags = ["--mpi", "--gap", "1e-300", "--out", file, "--checkpoint-every", 0]
    with started(*mpiexec(2), *FASTROUTE, *CITY, *flags) as job:
        wait_until(lambda: file.exists() or job.poll() is not None)
        max(descendants(job.pid), key=lambda rank: rank.pid).send_signal(signal.SIGTERM)
        out, err = job.communicate(timeout=120)
    assert (job.returncode, json.loads(out)["status"]) == (4, "interrupted"), err
    assert fr.verify(fr.load(file)).valid


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--out", "no/such/run.h5"], "does not exist"), (["--textbook"], "one process only")],
)
def test_bad_input_on_one_rank_or_on_all_exits_2_with_one_message(tmp_path, flags, cause):
    done = run(*mpiexec(2), *FASTROUTE, *CITY, "--mpi", *flags, cwd=tmp_path, timeout=120)
    assert (done.returncode, done.stderr.count(cause), done.stdout) == (2, 1, "")
    assert "Traceback" not in done.stderr
