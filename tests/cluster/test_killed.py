"""Batches whose processes are killed halfway. FASTROUTE_TEST_SCENARIOS sets their size."""

import csv
import json
import os
import signal
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import fastroute as fr
from fastroute.cluster.worker import Isolated, WorkerDied
from tests.cluster.launch import (
    FASTROUTE,
    descendants,
    kill,
    listeners,
    mpiexec,
    run,
    started,
    wait_until,
)

pytestmark = pytest.mark.slow

SIZE = int(os.environ.get("FASTROUTE_TEST_SCENARIOS", 60))
SCRIPT = Path(__file__).parents[2] / "docs" / "batch.sbatch"
# Every Python process of the batch logs the answers that it puts in place.
WITNESS = """
import os

def replace(source, target, replace=os.replace):
    if is_answer := str(target).endswith(".h5"):
        from fastroute.store.run_file import headline

        is_answer = headline(source)["status"] != "interrupted"
    replace(source, target)
    if is_answer:
        with open(os.path.join(os.path.dirname(__file__), "written"), "a") as log:
            log.write(f"{os.path.basename(target)} {os.getpid()}\\n")

os.replace = replace
"""


class Site:
    """A sweep of tiny games, and a record of who finished which."""

    def __init__(self, folder):
        self.sweep, self.out, self.log = folder / "sweep.toml", folder / "o u't", folder / "written"
        self.sweep.write_text(f"[base]\ncity = 3\n[grid]\ncity_seed = {{first=1, last={SIZE}}}\n")
        self.arguments = [self.sweep, "--out", self.out]
        self.log.touch()
        (folder / "sitecustomize.py").write_text(WITNESS)

    def written(self):
        return [line.split() for line in self.log.read_text().splitlines()]

    def worker_after(self, scenarios):
        """The process that finished the latest scenario, once there are that many."""
        wait_until(lambda: len(self.written()) >= scenarios)
        return psutil.Process(int(self.written()[-1][1]))

    def assert_each_done_once(self):
        with open(self.out / "summary.csv", newline="") as file:
            rows = list(csv.DictReader(file))
        assert [row["status"] for row in rows] == ["solved"] * SIZE
        files = {Path(row["file"]).name for row in rows}
        assert len(files) == SIZE and files == set(os.listdir(self.out / "runs")) - self.litter()
        writes = Counter(name for name, _ in self.written())
        assert max(writes.values()) == 1
        assert len(writes) >= SIZE - 3  # a kill may fall between a write and its log
        for row in rows[SIZE // 2 - 3 : SIZE // 2 + 3]:
            game = fr.Game(*fr.generate_city(3, seed=int(row["city_seed"])))
            assert fr.load(self.out / row["file"]).total_cost == fr.solve(game).total_cost

    def litter(self):
        return {file.name for file in self.out.glob("runs/.*.tmp")}


@pytest.fixture
def site(tmp_path, monkeypatch):
    path = [str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(path))
    return Site(tmp_path)


def test_local_processes_outlive_a_killed_worker(site):
    with started(*FASTROUTE, "batch", *site.arguments, "--json") as batch:
        site.worker_after(SIZE // 2).kill()
        out, err = batch.communicate()
    assert (batch.returncode, json.loads(out)["statuses"]) == (0, {"solved": SIZE}), err
    assert f"{SIZE:,} of {SIZE:,} done" in err
    site.assert_each_done_once()


def test_under_mpiexec_a_killed_worker_is_replaced_and_a_killed_rank_ends_the_job(site):
    command = [*mpiexec(3), *FASTROUTE, "batch", *site.arguments]
    with started(*command) as job:
        site.worker_after(SIZE // 4).kill()
        worker = site.worker_after(SIZE // 2)
        everyone = descendants(job.pid)
        assert worker.parent().parent().pid == job.pid
        worker.parent().kill()
        job.communicate(timeout=120)
    wait_until(lambda: not any(map(_alive, everyone)), timeout=60)
    assert len(site.written()) < SIZE
    done = run(*command)
    assert (done.returncode, done.stdout.count(f"{SIZE:,} solved")) == (0, 1), done.stderr
    site.assert_each_done_once()


def test_ctrl_c_stops_a_batch_that_mpi4pys_own_launcher_then_finishes(site):
    with started(*FASTROUTE, "batch", *site.arguments, process_group=0) as batch:
        site.worker_after(SIZE // 2)
        os.killpg(batch.pid, signal.SIGINT)
        out, err = batch.communicate(timeout=120)
    assert (batch.returncode, "pending" in out, "Traceback" in err) == (4, True, False)
    launcher = [*mpiexec(2), sys.executable, "-m", "mpi4py.futures"]
    done = run(*launcher, "-m", "fastroute", "batch", *site.arguments)
    assert done.returncode == 0, done.stderr
    site.assert_each_done_once()


def _alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def slurm(tmp_path, arguments, **bodies):
    """Starts tasks of the script on stand-ins for Slurm, and gives the file of its requests."""
    requeued, tools = tmp_path / "requeued", tmp_path / "bin"
    tools.mkdir()
    usual = {
        "srun": 'shift; exec "$@"',
        "scontrol": f'echo "$@" >> "{requeued}"',
        "fastroute": f'exec "{sys.executable}" -m fastroute "$@"',
    }
    for name, body in (usual | bodies).items():
        (tools / name).write_text(f"#!/bin/sh\n{body}\n")
        (tools / name).chmod(0o755)

    def task(number, restarts=0):
        array = {"JOB_ID": "77", "TASK_ID": str(number), "TASK_MIN": "1", "TASK_COUNT": "2"}
        env = {f"SLURM_ARRAY_{name}": value for name, value in array.items()}
        env["PATH"] = f"{tools}{os.pathsep}{os.environ['PATH']}"
        env["SLURM_RESTART_COUNT"] = str(restarts)
        return started("bash", SCRIPT, *arguments, env=env)

    return task, requeued


@pytest.mark.parametrize(
    ("statuses", "srun", "restarts", "code", "again"),
    [
        ({"solved": 3, "interrupted": 1}, 1, 0, 4, True),
        ({"pending": 12}, 253, 0, 4, True),
        ({"pending": 12}, 4, 20, 4, False),
        ({"solved": 3}, 1, 0, 0, False),
        ({"solved": 3}, 253, 0, 0, False),
        ({}, 0, 0, 0, False),
        ({"solved": 3, "failed": 1}, 253, 0, 2, False),
        (None, 1, 0, 1, True),
        (None, 2, 0, 2, False),
    ],
)
def test_the_slurm_script_goes_by_the_work_left_when_a_kill_for_memory_hides_the_exit_code(
    tmp_path, statuses, srun, restarts, code, again
):
    said = "" if statuses is None else json.dumps({"statuses": statuses, "summary": "pending"})
    task, requeued = slurm(tmp_path, [], srun=f"echo '{said}'; exit {srun}")
    with task(1, restarts) as job:
        assert (job.wait(), requeued.exists()) == (code, again)


def test_the_slurm_script_requeues_until_its_shard_is_done(site, tmp_path):
    task, requeued = slurm(tmp_path, site.arguments)
    with task(1) as job:  # the warning before the time limit, which every process gets
        site.worker_after(SIZE // 10)
        for process in descendants(job.pid):
            process.send_signal(signal.SIGUSR1)
        assert job.wait() == 4
    assert "pending" in (site.out / "summary.csv").read_text()
    with task(2) as job:  # a kill without warning
        site.worker_after(len(site.written()) + SIZE // 4)
        kill(descendants(job.pid))
        assert job.wait() == 128 + signal.SIGKILL
    for number in (2, 1):
        with task(number) as job:
            assert job.wait() == 0, job.stderr.read()
    assert requeued.read_text() == "requeue 77_1\nrequeue 77_2\n"
    site.assert_each_done_once()
    assert not site.litter()


def test_a_dask_cluster_outlives_a_killed_worker(site):
    pytest.importorskip("distributed")
    with started(
        sys.executable, Path(__file__).with_name("on_dask.py"), site.sweep, site.out
    ) as job:
        worker = site.worker_after(SIZE // 2)
        assert listeners(job.pid) == {"127.0.0.1"}
        worker.kill()
        out, err = job.communicate(timeout=600)
    assert (job.returncode, out.split()) == (0, ["solved"] * SIZE), err
    site.assert_each_done_once()


def test_a_call_that_always_kills_its_worker_fails_alone():
    with Isolated(ThreadPoolExecutor(1)) as pool:
        fatal, harmless = pool.submit(os._exit, 9), pool.submit(divmod, 7, 2)
        with pytest.raises(WorkerDied, match="3 times, last with exit code 9"):
            fatal.result()
        assert harmless.result() == (3, 1)


def test_a_call_that_reads_the_standard_input_finds_it_empty():
    with Isolated(ThreadPoolExecutor(1)) as pool:
        assert pool.submit(os.read, 0, 100).result(timeout=60) == b""
        assert pool.submit(divmod, 7, 2).result() == (3, 1)
