import os
import sys
from pathlib import Path

import pytest

from fastroute.base.errors import InputError
from fastroute.cluster.launcher import launched_ranks
from fastroute.cluster.mpi import mpi_peers
from fastroute.native.cores import usable_cores
from tests.cluster.launch import mpiexec, run

pytestmark = pytest.mark.slow

RANKS = [sys.executable, Path(__file__).with_name("ranks.py")]


@pytest.mark.parametrize(("ranks", "piece"), [(2, 2**30), (3, 101)])
def test_arrays_arrive_whole_and_in_order_also_when_sent_in_pieces(ranks, piece):
    done = run(*mpiexec(ranks), *RANKS, "exchange", piece)
    assert (done.returncode, done.stdout.count("exchanged")) == (0, ranks), done.stderr


def test_ranks_divide_the_cores_of_their_node():
    share = max(1, usable_cores() // 2)
    assert run(*mpiexec(2), *RANKS, "threads").stdout == f"{share} 1 {share}\n" * 2


@pytest.mark.parametrize(
    ("who", "how", "then", "code", "aborts"),
    [
        ("all", "input", "leave", 2, False),
        ("2", "bug", "leave", 1, False),
        ("0", "input", "wait", 2, True),
        ("1", "bug", "wait", 1, True),
    ],
)
def test_a_failure_ends_every_rank_with_one_message(who, how, then, code, aborts):
    done = run(*mpiexec(3), *RANKS, "fail", who, how, then, timeout=120)
    assert done.returncode == code
    assert ("Traceback" in done.stderr) == (how == "bug")
    assert done.stderr.count("the test's fault\n") == 1 + (aborts and how == "bug")
    assert (f"rank {who} of 3" in done.stderr) == aborts


def test_a_killed_rank_ends_the_job():
    done = run(*mpiexec(2), *RANKS, "fail", 1, "kill", "wait", timeout=120)
    assert done.returncode or "Killed" in done.stderr  # mpiexec.gforker only says so


def test_a_launcher_of_another_mpi_is_caught():
    pytest.importorskip("mpi4py")
    done = run(*RANKS, "threads", env={"OMPI_COMM_WORLD_SIZE": "4"})
    assert done.returncode == 2
    assert "started 4 processes, but MPI connects 1" in done.stderr


def test_mpiexec_inside_a_slurm_step_counts_as_the_launcher(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    monkeypatch.setenv("PMI_SIZE", "64")
    assert launched_ranks() == 64


@pytest.mark.parametrize(
    ("more", "ranks"),
    [
        ({}, None),
        ({"PMI_SIZE": "4"}, None),  # the shell's own, under --mpi=pmi2
        ({"PMI_SIZE": "2"}, 2),
        ({"PMI_SIZE": "4", "MPI_LOCALNRANKS": "4"}, 4),
        ({"OMPI_COMM_WORLD_SIZE": "4"}, 4),
        ({"SLURM_TASK_PID": str(os.getpid())}, 4),
    ],
)
def test_an_interactive_slurm_shell_is_no_launcher_but_may_start_one(monkeypatch, more, ranks):
    shell = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "40000", "SLURM_TASK_PID": "1"}
    for name, value in (shell | more).items():
        monkeypatch.setenv(name, value)
    assert launched_ranks() == ranks


def test_without_the_extra_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    with pytest.raises(InputError, match=r'pip install "\.\[mpi\]"'), mpi_peers():
        pass
