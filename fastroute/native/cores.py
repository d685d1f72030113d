"""What this process may use of the machine, under a container or a scheduler."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores(ranks: int = 1) -> int:
    """Return how many cores this process may use, alone or between so many `ranks` of its node.

    That is the least of its affinity mask, every CPU quota above it, and what a scheduler has
    granted without enforcing it: PBS's `NCPUS` for the job, and Slurm's `SLURM_CPUS_PER_TASK` for
    each rank.
    """
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    granted = min(_granted("NCPUS"), ranks * _granted("SLURM_CPUS_PER_TASK"))
    return int(max(1, min(bound or 1, _quota(), granted)))


def _granted(variable: str) -> float:
    """Return the count of cores in an environment variable, or infinity if it holds none."""
    with suppress(ValueError):
        if (cores := int(os.environ.get(variable, ""))) > 0:
            return cores
    return math.inf


def control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and of all above it; any may hold a limit.

    Not all exist: a container may see only its own group, mounted as the root.
    """
    lines = []
    with suppress(OSError):
        lines = _MEMBERSHIP.read_text(errors="surrogateescape").splitlines()
    for line in lines or ["0::/", f"1:{controller}:/"]:
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            mount = _GROUPS / controller if controllers else _GROUPS  # version 1, or 2
            path = Path(group.lstrip("/"))
            yield from (mount / folder for folder in (path, *path.parents))


@cache
def _quota() -> float:
    """Return the tightest CPU quota of the control groups in whole cores, or infinity."""
    quotas = [math.inf]
    for group in control_groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no quota is "max" or -1
                allowed, period = map(int, " ".join((group / f).read_text() for f in files).split())
                if allowed > 0:
                    quotas.append(math.ceil(allowed / period))
    return min(quotas)
