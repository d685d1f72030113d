"""With `pipeline`, all that relies on Numba's private parts.

If a release changes one, only its speed is lost.
"""

import logging
import pickle
import sys
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numba
import numpy as np

from fastroute.native import cache as files
from fastroute.native.signatures import spell

# A change to the code generator could crash `pipeline`, where no exception would tell.
# Add a release here once the tests pass with it.
_KNOWN_GENERATORS = ("0.68.",)
_PIPELINE = "fastroute.native.pipeline"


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
            from fastroute.native.pipeline import KernelCompiler, SubkernelCompiler

            return {"pipeline_class": SubkernelCompiler if is_subkernel else KernelCompiler}
    return {}


def ignore_literals(compiled: Any) -> None:
    """Make a compiled function treat constant arguments as ordinary values of their type.

    Numba would compile a callee once more for each constant that a caller passes it.
    """
    with suppress(AttributeError):
        template, plain = compiled.get_call_template, numba.types.unliteral
        compiled.get_call_template = lambda args, *rest: template(tuple(map(plain, args)), *rest)


@cache
def file_name(compiled: Any, signature: Any) -> str | None:
    """Return the cache's name for a kernel compiled for `signature`.

    It returns None if Numba does not give the details of the processor and its own settings.
    """
    try:
        config: Any = numba.config
        processor = _processor(compiled.targetctx.codegen())
        switches = (config.BOUNDSCHECK, config.OPT, config.DEBUGINFO_DEFAULT)
    except Exception as error:
        _give_up(error)
        return None
    # A free-threaded Python has the same tag as the ordinary one. Windows may have no ABI flags.
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    tools = (python, numba.__version__, np.__version__, files.source_hash(_PIPELINE))
    kinds = list(map(spell, signature))
    return files.file_name(compiled.py_func, kinds, processor, tools, switches)


@cache
def _processor(codegen: Any) -> Any:
    return codegen.magic_tuple()


def attach_cache(compiled: Any) -> bool:
    """Keep a kernel's compilations in our cache, and return whether Numba allowed it."""
    try:
        compiled._cache  # noqa: B018  it must be there to be replaced
        compiled._cache = _cache_class()(compiled)
        compiled._compilation_chain_init_hook = bool  # it searches all packages for extensions
    except Exception as error:
        _give_up(error)
        return False
    return True


@cache
def _cache_class() -> type:
    from numba.core.caching import NullCache

    class KernelCache(NullCache):
        """The compilations of one kernel. Numba calls the two methods."""

        def __init__(self, compiled: Any) -> None:
            self._compiled = compiled

        def load_overload(self, *arguments: Any) -> Any:
            try:
                signature, context = arguments
                name = file_name(self._compiled, signature)
                if content := name and files.read(name):
                    return _unpacked(content, context)
            except Exception as error:
                _give_up(error)
            files.announce()
            return None

        def save_overload(self, *arguments: Any) -> None:
            try:
                signature, result = arguments
                name = file_name(self._compiled, signature)
                if name and not result.library.has_dynamic_globals:
                    files.write(name, _packed(result))
            except Exception as error:
                _give_up(error)

    return KernelCache


def _packed(result: Any) -> bytes:
    """Return a compiled kernel as bytes, with its bitcode set apart from its machine code."""
    from llvmlite import binding
    from numba.core.serialize import dumps

    (name, kind, (machine_code, bitcode)), *rest = result._reduce()
    module = result.library._get_module_for_linking()
    values = (*module.functions, *module.global_variables)
    defined = {value.name for value in values if not value.is_declaration}
    library = name, kind, (machine_code, binding.parse_assembly("").as_bitcode())
    return dumps(((library, *rest), defined, b"NRT_" in machine_code, bitcode))


def _unpacked(content: bytes, context: Any) -> Any:
    """Return a compiled kernel. Its bitcode is parsed only if a caller has to be compiled."""
    from llvmlite import binding
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    reduced, defined, uses_runtime, bitcode = pickle.loads(content)
    if uses_runtime:  # Numba would load all its compiler's libraries too, SciPy's among them
        rtsys.initialize(context)
    context.codegen()._engine._defined_symbols |= defined
    result = CompileResult._rebuild(context, *reduced)
    result.library._get_module_for_linking = cache(partial(binding.parse_bitcode, bitcode))
    return result


_failures: list[str] = []


def _give_up(error: Exception) -> None:
    if not _failures:
        logging.getLogger("fastroute").warning(
            f"The kernel cache does not work with Numba {numba.__version__} ({error!r}), "
            "so every run compiles its kernels."
        )
        _failures.append(repr(error))
