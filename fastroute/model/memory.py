"""Refusing work that does not fit in memory, before it starts."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from fastroute.model.errors import InputError

_CGROUP = Path("/sys/fs/cgroup")


@cache
def available_memory() -> float:
    """Bytes this process may use: the machine's, or less under a container or a scheduler."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for folder in (group, *group.parents):
                for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(int((_CGROUP / file).read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(size: float, what: str, advice: str) -> None:
    if size > available_memory():
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, "
            f"and {available_memory() / 1e9:,.1f} GB is available; {advice}"
        )
