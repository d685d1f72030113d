"""Refusing work that does not fit in memory, before it starts."""

import ctypes
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import ParamSpec, TypeVar

from fastroute.base.errors import InputError, OutOfMemoryError
from fastroute.native.cores import control_groups

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


@cache
def available_memory() -> float:
    """Return the bytes of memory that this process may use.

    That is the machine's memory, or less under a container or a scheduler.
    """
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(AttributeError, OSError):
        limits.append(_windows_memory())
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for group in control_groups("memory"):
        for file in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((group / file).read_text()))
    return min(limit for limit in limits if limit > 0)


def _windows_memory() -> int:
    """Return the machine's physical memory in bytes, on Windows.

    MEMORYSTATUSEX is eight words of 64 bits. The first has its size, and the second the RAM.
    """
    status = (ctypes.c_uint64 * 8)(64)
    ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status))  # type: ignore[attr-defined]
    return int(status[1])


def require_memory(size: float, what: str, advice: str) -> None:
    if size > available_memory():
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, "
            f"and {available_memory() / 1e9:,.1f} GB is available; {advice}"
        )


def refusing_when_out_of_memory(call: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Make a call raise an InputError, not a MemoryError, if it turns out not to fit."""

    @wraps(call)
    def guarded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        try:
            return call(*arguments, **keywords)
        except MemoryError as error:
            raise OutOfMemoryError(
                f"{call.__name__} needs more than the {available_memory() / 1e9:,.1f} GB of memory "
                f"that is available ({error}); use a shorter horizon or fewer populations"
            ) from None

    return guarded
