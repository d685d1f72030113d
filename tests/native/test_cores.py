"""Quotas of cores and memory, on mock trees of control groups."""

import os

import pytest

from fastroute.base import memory
from fastroute.native import cores


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lays out the control groups of a machine with 64 cores."""

    def lay_out(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.setattr(cores, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    monkeypatch.setattr(cores, "_quota", cores._quota.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for variable in ("NCPUS", "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(variable, raising=False)
    return lay_out


@pytest.mark.parametrize("tightest", ["", "slurm/", "slurm/job/", "slurm/job/step/"])
def test_the_tightest_quota_counts_wherever_it_sits(machine, tightest):
    files = {"slurm/job/step/cpu.max": "max 100000\n", "slurm/cpu.max": "800000 100000\n"}
    files |= {"slurm/other/cpu.max": "100000 100000\n", f"{tightest}cpu.max": "250000 100000\n"}
    machine("0::/slurm/job/step\n", files)
    assert cores.usable_cores() == 3


@pytest.mark.parametrize(("group", "usable"), [("", 2), ("job/", 2), ("other/", 64)])
def test_version_1_groups(machine, group, usable):
    files = {"cpu/job/step/cpu.cfs_quota_us": "-1\n", "cpu/job/step/cpu.cfs_period_us": "50000\n"}
    files[f"cpu/{group}cpu.cfs_quota_us"] = "100000\n"
    files[f"cpu/{group}cpu.cfs_period_us"] = "50000\n"
    machine("4:cpuset:/other\n3:cpu,cpuacct:/job/step\n", files)
    assert cores.usable_cores() == usable


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_memory_limit_above_the_process_counts(machine, membership, file):
    machine(membership, {file: "12345\n", "job/step/memory.max": "max\n"})
    assert memory.available_memory.__wrapped__() == 12345


@pytest.mark.parametrize("variable", ["NCPUS", "SLURM_CPUS_PER_TASK"])
@pytest.mark.parametrize(
    ("value", "usable"),
    [("4", 4), (" 1\n", 1), ("100", 8), ("", 8), ("0", 8), ("-2", 8), ("2.5", 8), ("4(x2)", 8)],
)
def test_a_schedulers_grant_counts_unless_it_is_junk(machine, monkeypatch, variable, value, usable):
    machine("0::/\n", {"cpu.max": "800000 100000\n"})
    monkeypatch.setenv(variable, value)
    assert cores.usable_cores() == usable


def test_slurm_grants_cores_to_each_rank_and_pbs_to_the_job(machine, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert [cores.usable_cores(ranks) for ranks in (1, 3, 100)] == [4, 12, 64]
    monkeypatch.setenv("NCPUS", "6")
    assert [cores.usable_cores(ranks) for ranks in (1, 3)] == [4, 6]
