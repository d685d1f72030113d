"""How kernels are compiled and where the machine code is kept.

Numba checks only a kernel's own file for changes, so it would run stale code after an edit to a
callee. Each kernel is therefore cached under a hash of its module and of all that it imports.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent
_IMPORT = re.compile(r"^from fastroute\.([\w.]+) import", re.MULTILINE)
# Without reference counts (`_nrt`), threads that share arrays do not contend for their counters.
# No fastmath: unreachable nodes need infinity, and runs must repeat bit for bit.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It cannot allocate: callers pass every array."""
    folder = _cache_folder(function.__module__.removeprefix("fastroute."))
    if folder is None:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    config: Any = numba.config
    users_choice, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        config.CACHE_DIR = users_choice


def subkernel(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of its callers."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A subkernel small and hot enough to be copied into its callers."""
    options = {"no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


@cache
def cache_root() -> Path | None:
    """The first writable place for compiled kernels, if there is one."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    places = [_ROOT / "__pycache__" / "kernels", Path(user_cache, "fastroute")]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        places.insert(0, Path(chosen, "fastroute"))
    for place in places:
        try:
            place.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
        except OSError:
            continue
        return place
    return None


@cache
def _source(module: str) -> str:
    return (_ROOT / f"{module.replace('.', '/')}.py").read_text(encoding="utf-8")


@cache
def _cache_folder(module: str) -> Path | None:
    root = cache_root()
    if root is None:
        return None
    modules = [module]
    for name in modules:
        modules += sorted(set(_IMPORT.findall(_source(name))) - set(modules))
    # Nodes of a cluster differ in processor; separate folders keep them out of each other's index.
    key = [numba.__version__, binding.get_host_cpu_name(), *map(_source, modules)]
    return root / hashlib.sha256("\0".join(key).encode()).hexdigest()[:16]
