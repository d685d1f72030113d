"""Where compiled kernels are kept, in place of Numba's own cache.

That cache misses edits to callees in other files, cannot be read from a read-only folder, and has
an index that concurrent writers can mix up. Here each compilation is one file, whose name is a hash
of all that went into it. A file never changes, so there is nothing to lock and nothing goes stale.
"""

import hashlib
import logging
import os
import re
import stat
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parents[1]
_LAYOUT = 2  # of a file; the only part of this module that the hash covers
_OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH
_IMPORT = re.compile(r"\nfrom (fastroute[\w.]*) import (\([^)]*|.*)")


def file_name(function: Callable[..., Any], *ingredients: object) -> str:
    """Return the file name of a compiled kernel, with a hash of its sources and `ingredients`."""
    key = repr((source_hash(function.__module__), ingredients, _LAYOUT)).encode()
    return f"{function.__module__}.{function.__qualname__}-{hashlib.sha256(key).hexdigest()[:24]}"


def folders() -> list[Path]:
    """Return the folders in which kernels are looked for, in order.

    New kernels go to the first folder that can be written.
    """
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    places = [_ROOT / "__pycache__" / "kernels"]
    if user.is_absolute():  # else there is no home, and the working folder is not to be trusted
        places.append(user / "fastroute")
    if (temporary := _temporary_folder()) and _is_private(temporary):
        places.append(temporary)
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return [Path(chosen, "fastroute"), *places] if chosen else places


def writable_folder() -> Path | None:
    """Return the first folder that can be written. The temporary one is made as a last resort."""
    if (folder := _first_writable()) is None and (temporary := _temporary_folder()):
        with suppress(OSError):
            temporary.mkdir(mode=0o700, exist_ok=True)
        return _first_writable()
    return folder


def _temporary_folder() -> Path | None:
    base = Path(os.environ.get("TMPDIR") or "/tmp")
    has_owners = hasattr(os, "geteuid")  # Windows has none, and always a home
    return base / f"fastroute-kernels-{os.geteuid()}" if has_owners and base.is_absolute() else None


def _is_private(folder: Path) -> bool:
    """Return whether no other user can have put code in a folder, or can swap it for another."""
    try:
        own, above = folder.lstat(), folder.parent.stat()
    except OSError:
        return False
    is_ours = stat.S_ISDIR(own.st_mode) and own.st_uid == os.geteuid()
    is_guarded = above.st_mode & stat.S_ISVTX or not above.st_mode & _OTHERS_WRITE
    stays_put = is_guarded and above.st_uid in (0, os.geteuid())
    return bool(is_ours and stays_put and not own.st_mode & _OTHERS_WRITE)


def _first_writable() -> Path | None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # Not by tempfile, which on Windows tries for ever where an access list says no.
            (probe := _scratch(folder)).touch()
            probe.unlink()
            return folder
    return None


def _scratch(folder: Path) -> Path:
    return folder / f".{os.urandom(8).hex()}"


def holds(name: str) -> bool:
    return any(os.path.isfile(folder / name) for folder in folders())


def read(name: str) -> bytes | None:
    for folder in folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:  # or a crash cut it short
                return stored[32:]
    return None


def write(name: str, content: bytes) -> None:
    if (folder := writable_folder()) is None:
        return
    temporary = _scratch(folder)
    with suppress(OSError):  # a full disk costs the next run a compile, and this one nothing
        try:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
            temporary.replace(folder / name)
        finally:
            temporary.unlink(missing_ok=True)


@cache
def announce() -> None:
    later = "Later runs of this kind start at once"
    if writable_folder() is None:
        later = "No cache folder can be written, so every run will; set NUMBA_CACHE_DIR to one"
    notice = f"Compiling kernels for this machine, which can take half a minute. {later}."
    logging.getLogger("fastroute").info(notice)


@cache
def source_hash(module: str) -> str:
    return hashlib.sha256(b"".join(map(_digest, dependencies(module)))).hexdigest()


def dependencies(module: str) -> list[str]:
    """Return the names of a module and of all of ours that it imports, directly or not.

    They hold its kernels' callees and constants. This module is not followed.
    """
    modules, seen = [module], {module, __name__}
    for name in modules:
        modules += [other for other in _imports(name) if other not in seen]
        seen.update(_imports(name))
    return modules


@cache
def _imports(module: str) -> list[str]:
    imported = set()
    for parent, names in _IMPORT.findall("\n" + _source(module)):
        imported.add(parent)
        if not _is_module(parent):
            imported.update(f"{parent}.{name}" for name in re.findall(r"\w+", names))
    return sorted(name for name in imported if _is_module(name))


@cache
def _is_module(name: str) -> bool:
    return os.path.isfile(_path(name) + ".py")


@cache
def _digest(module: str) -> bytes:
    return hashlib.sha256(_source(module).encode()).digest()


def _path(module: str) -> str:
    return os.path.join(os.path.dirname(_ROOT), *module.split("."))


@cache
def _source(module: str) -> str:
    file = getattr(sys.modules.get(module), "__file__", None) or _path(module) + ".py"
    return Path(file).read_text(encoding="utf-8")
