"""Compiling side by side: each kernel once, by whichever process claims it first.

Numba learns a kernel's argument types only when it is called. So `plans.json` records the calls of
one small run of each kind, and a process that lacks a kernel has helpers compile those that always
come with it. Ranks and workers that start together share the work through the same claims. Nothing
depends on this: if a plan is stale or a helper dies, the caller compiles the kernel itself.
"""

import atexit
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from fastroute.native import cache as files
from fastroute.native.cores import usable_cores
from fastroute.native.internals import file_name
from fastroute.native.signatures import restore

PLANS = Path(__file__).with_name("plans.json")
_MOST_HELPERS = 3  # a run has about four large kernels, and each helper takes 300 MB
_PATIENCE = 60.0  # seconds after which a claim is taken to belong to a stopped process
_POLL = 0.02

_delegated: set[int] = set()  # the calls that this process has given to a helper
_speculating = False
_expected = ""  # the kind of run


def expect(run: str) -> None:
    """Name the kind of run that is likely to come, so that helpers start at its first kernel."""
    global _expected
    _expected = run


@contextmanager
def turn(kernel: Any, signature: Any) -> Iterator[None]:
    """Wait until this compilation is in the cache, or is this process's to make."""
    name, claim = file_name(kernel, signature), None
    if name and not _speculating and not files.holds(name) and files.writable_folder():
        files.announce()
        claim, companions = _Claim(name), _companions(home_of(kernel))
        claim.take()  # before a helper does
        delegate(companions)
        while not (claim.take() or files.holds(name)) and _compile_one(companions):
            pass
        deadline = time.monotonic() + _PATIENCE
        while not (claim.take() or files.holds(name)) and time.monotonic() < deadline:
            time.sleep(_POLL)
    try:
        yield
    finally:
        if claim:
            claim.release()


def home_of(kernel: Any) -> str:
    return f"{kernel.py_func.__module__}:{kernel.py_func.__qualname__}"


def planned() -> range:
    """Return the numbers of all the calls that `plans.json` records."""
    return range(len(_plans()["calls"]))


def delegate(calls: Iterable[int]) -> None:
    """Start helpers for those of the calls that nobody has compiled, as far as cores are free."""
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    cores = min(usable_cores(), int(asked) if asked.isdecimal() else _MOST_HELPERS + 1)
    # In a frozen or embedding program, the executable is not one that takes -m.
    if cores < 2 or not Path(sys.executable or "").name.lower().startswith("python"):
        return
    wanted = [call for call in calls if call not in _delegated and _missing(call)]
    for number in range(min(cores - 1, _MOST_HELPERS, len(wanted) // 2)):
        seat = _Claim(f"helper-{number}")  # shared by all who use the folder, so ranks add none
        if seat.take() and seat.file is not None:
            with suppress(OSError):
                _start_helper(wanted[::-1], seat.file)  # the caller works from the other end
                _delegated.update(wanted)
            os.close(seat.file)


def _start_helper(calls: list[int], seat: int) -> None:
    """Start a process that compiles `calls`, and holds the lock file `seat` while it lives."""
    helper = subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {__name__} as a; a._serve({os.getpid()}, {calls})"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        pass_fds=[seat],
    )
    atexit.register(helper.kill)
    threading.Thread(target=helper.wait, daemon=True).start()  # leaves no zombie


def _serve(parent: int, calls: list[int]) -> None:
    """Compile `calls` in a helper process, and then their companions, while `parent` lives."""

    def work_through(calls: list[int]) -> None:
        while os.getppid() == parent and _compile_one(calls):
            pass

    work_through(calls)
    # By now the cache shows what kind of run the parent is making, and so what it will need last.
    done = [_plans()["calls"][call][0] for call in planned() if not _missing(call)]
    work_through(sorted({call for home in done for call in _companions(home)}, reverse=True))


def _compile_one(calls: list[int]) -> bool:
    """Compile the first of `calls` that is missing and unclaimed, and return whether any was.

    That call and those before it are removed from the list.
    """
    global _speculating
    while calls:
        if missing := _missing(calls.pop(0)):
            kernel, signature, claim = missing
            if claim.take():
                _speculating = True  # a process that holds a claim waits for no other
                try:
                    with suppress(Exception):
                        kernel.compile(signature)
                finally:
                    _speculating = False
                    claim.release()
                return True
    return False


def _missing(call: int) -> tuple[Any, Any, "_Claim"] | None:
    """Return a planned call's kernel, signature and claim, or None if it is cached or stale."""
    with suppress(Exception):  # a stale plan may name what is gone
        home, spelled = _plans()["calls"][call]
        kernel = resolve_name(home)
        signature = tuple(restore(_plans()["types"][kind]) for kind in spelled)
        name = hasattr(kernel, "py_func") and file_name(kernel, signature)
        if name and not files.holds(name):
            return kernel, signature, _Claim(name)
    return None


def _companions(home: str) -> list[int]:
    """Return the other calls that every recorded run with the kernel `home` makes, in order.

    If the expected run has that kernel, no other counts.
    """
    calls = _plans()["calls"]
    runs = [run for run in _plans()["runs"].values() if any(calls[c][0] == home for c in run)]
    runs = [run for run in runs if run is _plans()["runs"].get(_expected)] or runs
    shared = [call for call in runs[0] if all(call in run for run in runs)] if runs else []
    return [call for call in shared if calls[call][0] != home]


@cache
def _plans() -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return json.loads(PLANS.read_text(encoding="utf-8"))
    return {"types": [], "calls": [], "runs": {}}


class _Claim:
    """A lock on a file in the cache, which ends with its process. Without locks, all succeed."""

    def __init__(self, name: str) -> None:
        self.name, self.held = f".{name}.lock", False
        self.file: int | None = None

    def take(self) -> bool:
        if self.held:
            return True
        self.held = True
        with suppress(ImportError, OSError):  # Windows, or a file system that has none
            import fcntl

            self.path = (files.writable_folder() or Path(os.devnull)) / self.name
            file = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self.file = file
            except OSError as error:
                os.close(file)
                self.held = not isinstance(error, BlockingIOError)
        return self.held

    def release(self) -> None:
        if self.file is not None:
            with suppress(OSError):
                self.path.unlink()
            os.close(self.file)
        self.file, self.held = None, False
