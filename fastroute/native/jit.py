"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from fastroute.native.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Without reference counts (`_nrt`), threads that share arrays do not contend for their counters.
# No fastmath: unreachable nodes need infinity, and runs must repeat bit for bit.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It cannot allocate: callers pass every array."""
    compiled: Any = _compile(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def subkernel(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of its callers."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """A subkernel small and hot enough to be copied into its callers."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def _compile(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))
