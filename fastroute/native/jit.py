"""How kernels are compiled."""

import gc
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from numba.extending import typeof_impl

from fastroute.native import ahead, cache, internals

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: unreachable nodes need infinity, and runs must repeat bit for bit.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Set NUMBA_DISABLE_JIT aside for our kernels, whose intrinsics have no form in Python."""
    config: Any = numba.config
    if not config.DISABLE_JIT:
        yield
        return
    config.DISABLE_JIT = 0
    try:
        yield
    finally:
        config.DISABLE_JIT = 1


class _Compiler:
    """A lock that lets one thread compile at a time, and counts the seconds spent."""

    def __init__(self) -> None:
        self.lock, self.busy, self.seconds = threading.RLock(), False, 0.0

    @contextmanager
    def in_use(self) -> Iterator[None]:
        # Numba warns whenever it meets two kinds of record of which one begins like the other.
        experiments = numba.NumbaExperimentalFeatureWarning
        with self.lock, warnings.catch_warnings(action="ignore", category=experiments):
            nested, began, collects = self.busy, time.perf_counter(), gc.isenabled()
            self.busy = True
            gc.disable()  # it would search Numba's many objects for a tenth of the time
            try:
                yield
            finally:
                self.busy = nested
                self.seconds += 0.0 if nested else time.perf_counter() - began
                if collects:
                    _spare_young_objects()
                    gc.enable()


def _spare_young_objects() -> None:
    """Move all objects to the oldest generation, or the next two collections would search them."""
    if not gc.get_freeze_count():
        gc.freeze()
        gc.unfreeze()


_compiler = _Compiler()


def compile_seconds() -> float:
    """Return the seconds that this process has waited for kernels to be compiled or loaded."""
    return _compiler.seconds


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It cannot allocate: callers pass every array."""
    if function.__closure__:
        raise TypeError("a kernel cannot be a closure, whose values the cache would miss")
    cache.source_hash(function.__module__)  # now, since an upgrade may change the files later
    compiled = _compile(function)
    compile_here, is_cached = compiled.compile, internals.attach_cache(compiled)

    def compile_in_turn(signature: Any) -> Any:
        with _compiler.in_use(), _jit_enabled():
            if not is_cached or signature in compiled.signatures:
                return compile_here(signature)
            with ahead.turn(compiled, signature):
                return compile_here(signature)

    compiled.compile = compile_in_turn
    return cast(Function, compiled)


def subkernel(function: Function) -> Function:
    """Compile a function that only kernels call. It is optimised and cached as part of them."""
    return cast(Function, _Subkernel(function, {}))


def inlined(function: Function) -> Function:
    """Compile a subkernel that is small and hot enough to be copied into its callers."""
    return cast(Function, _Subkernel(function, {"forceinline": True}))


@dataclass(eq=False)
class _Subkernel:
    """A function that Numba learns of only when it compiles a caller, which most runs never do."""

    function: Callable[..., Any]
    options: dict[str, Any]

    @cached_property
    def compiled(self) -> Any:
        return _compile(self.function, **self.options, **internals.subkernel_options())


@typeof_impl.register(_Subkernel)
def _type_of(subkernel: _Subkernel, context: Any) -> Any:
    return typeof_impl(subkernel.compiled, context)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    with _jit_enabled():
        compiled = numba.njit(**_OPTIONS | internals.kernel_options() | options)(function)
    internals.ignore_literals(compiled)
    return compiled
