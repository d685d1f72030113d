"""Where compiled kernels are kept, in place of Numba's own cache.

That cache misses edits to callees in other files, cannot be read from a read-only folder, and has
an index that concurrent writers can mix up. Here each compilation is one file, whose name is a hash
of all that went into it. A file never changes, so there is nothing to lock and nothing goes stale.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_ROOT = Path(__file__).parents[1]
_LAYOUT = 1  # of a file; the only part of this module that the hash covers
_IMPORT = re.compile(r"^from (fastroute[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


class KernelCache(NullCache):
    """The compilations of one kernel. Numba calls the two methods."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if function.__closure__:
            raise TypeError("a kernel cannot be a closure, whose values the hash would miss")
        self._name = f"{function.__module__}.{function.__qualname__}"
        # Hashed on import, since an upgrade may change the files under a running process.
        self._sources = _source_hash(function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        name = self._file_name(sig, target_context.codegen())
        for folder in folders():
            if content := _read(folder / name):
                # Numba would load all its compiler's libraries first, SciPy's among them.
                rtsys.initialize(target_context)
                return CompileResult._rebuild(target_context, *pickle.loads(content))
        _announce()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        folder = writable_folder()
        if folder is not None and not cres.library.has_dynamic_globals:
            _write(folder / self._file_name(sig, cres.codegen), dumps(cres._reduce()))

    def _file_name(self, arguments: Any, codegen: Any) -> str:
        config: Any = numba.config
        tools = (sys.implementation.cache_tag, numba.__version__, np.__version__, _LAYOUT)
        switches = (config.BOUNDSCHECK, config.OPT, config.DEBUGINFO_DEFAULT)
        key = (self._sources, _spelled(arguments), codegen.magic_tuple(), tools, switches)
        return f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"


def folders() -> list[Path]:
    """Where kernels are looked for. New ones go to the first folder that can be written."""
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    places = [_ROOT / "__pycache__" / "kernels"]
    if user.is_absolute():  # else there is no home, and the working folder is not to be trusted
        places.append(user / "fastroute")
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return [Path(chosen, "fastroute"), *places] if chosen else places


def writable_folder() -> Path | None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:  # or a crash cut it short
            return stored[32:]
    return None


def _write(path: Path, content: bytes) -> None:
    temporary = path.with_name(f".{os.urandom(8).hex()}")
    with suppress(OSError):  # a full disk costs the next run a compile, and this one nothing
        try:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


@cache
def _announce() -> None:
    later = "Later runs start at once"
    if writable_folder() is None:
        later = "No cache folder can be written, so every run will; set NUMBA_CACHE_DIR to one"
    notice = f"Compiling kernels for this machine, which can take a minute. {later}."
    logging.getLogger("fastroute").info(notice)


def _spelled(kind: Any) -> Any:
    """A Numba type in full. Its own name leaves out what the fields of a named tuple are called."""
    members = kind if isinstance(kind, tuple) else getattr(kind, "types", None)
    if members is None:
        return str(kind)
    return type(kind).__name__, getattr(kind, "fields", ()), [_spelled(m) for m in members]


@cache
def _source_hash(module: str) -> str:
    sources = (_source(name) for name in dependencies(module))
    return hashlib.sha256("\0".join(sources).encode()).hexdigest()


def dependencies(module: str) -> list[str]:
    """A module and all of ours that it imports, which hold its kernels' callees and constants."""
    modules = [module]
    for name in modules:
        modules += [found for found in _imports(name) if found not in (*modules, __name__)]
    return modules


@cache
def _imports(module: str) -> list[str]:
    found = set()
    for parent, names in _IMPORT.findall(_source(module)):
        found.add(parent)
        if _path(parent).is_dir():
            found.update(f"{parent}.{name}" for name in re.findall(r"\w+", names))
    return sorted(name for name in found if _path(name).with_suffix(".py").is_file())


def _path(module: str) -> Path:
    return _ROOT.parent.joinpath(*module.split("."))


@cache
def _source(module: str) -> str:
    file = getattr(sys.modules.get(module), "__file__", None) or _path(module).with_suffix(".py")
    return Path(file).read_text(encoding="utf-8")
