"""What this process may use of the machine, under a container or a scheduler."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """The cores that this process may use, under its affinity and every CPU quota above it."""
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(max(1, min(bound or 1, _quota())))


def control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it, any of which may hold a limit.

    Not all exist: a container may see only its own group, mounted as the root.
    """
    lines = []
    with suppress(OSError):
        lines = _MEMBERSHIP.read_text(errors="surrogateescape").splitlines()
    for line in lines or ["0::/", f"1:{controller}:/"]:
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            mount = _GROUPS / controller if controllers else _GROUPS  # version 1, or 2
            own = Path(group.lstrip("/"))
            yield from (mount / folder for folder in (own, *own.parents))


@cache
def _quota() -> float:
    quotas = [math.inf]
    for group in control_groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no quota is "max" or -1
                allowed, period = map(int, " ".join((group / f).read_text() for f in files).split())
                if allowed > 0:
                    quotas.append(math.ceil(allowed / period))
    return min(quotas)
