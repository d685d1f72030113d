"""All that relies on Numba's private parts. If a release changes one, only its speed is lost."""

import logging
import pickle
import sys
from contextlib import suppress
from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np

from fastroute.native import cache as files
from fastroute.native.signatures import spell

# A change to the code generator could crash the short cuts in it, where no exception would tell.
# Add a release here once the tests pass with it.
_KNOWN_GENERATORS = ("0.68.",)


@cache
def kernel_options() -> dict[str, Any]:
    # Without reference counts, threads that share arrays do not contend for their counters.
    return _supported(_nrt=False, no_cfunc_wrapper=True) | _compiler_options(is_subkernel=False)


@cache
def subkernel_options() -> dict[str, Any]:
    options = _supported(no_cpython_wrapper=True)
    return options and options | _compiler_options(is_subkernel=True)


def _supported(**options: Any) -> dict[str, Any]:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def _compiler_options(*, is_subkernel: bool) -> dict[str, Any]:
    if numba.__version__.startswith(_KNOWN_GENERATORS):
        with suppress(ImportError):
            return {"pipeline_class": _compiler(is_subkernel)}
    return {}


def _compiler(is_subkernel: bool) -> type:
    """Return a Numba compiler class that optimises a kernel once, and a subkernel not at all.

    Numba would optimise each three times, and a subkernel again as part of every caller. Loops are
    not unrolled: most of ours are too short to gain, and it takes a sixth of the time to compile.
    """
    from llvmlite import binding
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class KernelLibrary(JITCodeLibrary):
        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            config: Any = numba.config
            tuning = binding.create_pipeline_tuning_options(speed_level=int(config.OPT))
            tuning.loop_unrolling = tuning.loop_interleaving = tuning.slp_vectorization = False
            tuning.loop_vectorization = bool(config.LOOP_VECTORIZE)
            builder = binding.create_pass_builder(self._codegen._tm, tuning)
            builder.getModulePassManager().run(self._final_module, builder)

    class SubkernelLibrary(KernelLibrary):
        codegen: Any = SimpleNamespace(set_env=lambda *_: None)  # there is no memory to write to

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

    class OwnCompiler(Compiler):
        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            codegen = self.state.targetctx.codegen()
            if is_subkernel:
                self.state.library = SubkernelLibrary(codegen, "subkernel")
            else:
                self.state.library = KernelLibrary(codegen, "kernel")
                self.state.library.enable_object_caching()

    return OwnCompiler


def ignore_literals(compiled: Any) -> None:
    """Make a compiled function treat constant arguments as ordinary values of their type.

    Numba would compile a callee once more for each constant that a caller passes it.
    """
    with suppress(AttributeError):
        template, plain = compiled.get_call_template, numba.types.unliteral
        compiled.get_call_template = lambda args, *rest: template(tuple(map(plain, args)), *rest)


def file_name(compiled: Any, signature: Any) -> str | None:
    """Return the cache's name for a kernel compiled for `signature`.

    It returns None if Numba does not give the details of the processor and its own settings.
    """
    try:
        config: Any = numba.config
        processor = compiled.targetctx.codegen().magic_tuple()
        switches = (config.BOUNDSCHECK, config.OPT, config.DEBUGINFO_DEFAULT)
    except Exception as error:
        _give_up(error)
        return None
    # A free-threaded Python has the same tag as the ordinary one. Windows may have no ABI flags.
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    tools = (python, numba.__version__, np.__version__)
    kinds = list(map(spell, signature))
    return files.file_name(compiled.py_func, kinds, processor, tools, switches)


def attach_cache(compiled: Any) -> bool:
    """Keep a kernel's compilations in our cache, and return whether Numba allowed it."""
    try:
        compiled._cache  # noqa: B018  it must be there to be replaced
        compiled._cache = _cache_class()(compiled)
    except Exception as error:
        _give_up(error)
        return False
    return True


@cache
def _cache_class() -> type:
    from numba.core.caching import NullCache
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys
    from numba.core.serialize import dumps

    class KernelCache(NullCache):
        """The compilations of one kernel. Numba calls the two methods."""

        def __init__(self, compiled: Any) -> None:
            self._compiled = compiled

        def load_overload(self, *arguments: Any) -> Any:
            try:
                signature, context = arguments
                name = file_name(self._compiled, signature)
                if content := name and files.read(name):
                    # Numba would load all its compiler's libraries first, SciPy's among them.
                    rtsys.initialize(context)
                    return CompileResult._rebuild(context, *pickle.loads(content))
            except Exception as error:
                _give_up(error)
            files.announce()
            return None

        def save_overload(self, *arguments: Any) -> None:
            try:
                signature, result = arguments
                name = file_name(self._compiled, signature)
                if name and not result.library.has_dynamic_globals:
                    files.write(name, dumps(result._reduce()))
            except Exception as error:
                _give_up(error)

    return KernelCache


_failures: list[str] = []


def _give_up(error: Exception) -> None:
    if not _failures:
        logging.getLogger("fastroute").warning(
            f"The kernel cache does not work with Numba {numba.__version__} ({error!r}), "
            "so every run compiles its kernels."
        )
        _failures.append(repr(error))
