"""Calls that run in a child process, so that a kill or a crash costs one call and not the pool.

The standard process pool breaks for good when one worker dies, and its workers outlive a killed
parent and import the caller's script again. These do none of that.
"""

import itertools
import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import Any, BinaryIO

_ATTEMPTS = 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_own, _children, _log = threading.local(), itertools.count(), logging.getLogger("fastroute")


class WorkerDied(Exception):
    """A call ended its process at every attempt."""


class Isolated(Executor):
    """An executor that wraps another, so that each worker makes its calls in a child process."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._executor.submit(_call_in_child, pickle.dumps((fn, args, kwargs)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._executor.shutdown(wait, cancel_futures=cancel_futures)


class _Child:
    def __init__(self) -> None:
        # All would say that they are compiling, so only the first passes on what it logs.
        level = logging.WARNING if next(_children) else _log.getEffectiveLevel()
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(level)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )
        self.end = weakref.finalize(self, _end, self.process)  # at the latest, with its thread


def _end(process: Any) -> int:
    with suppress(OSError):
        process.stdin.close()
    process.stdout.close()
    return process.wait()


def _call_in_child(call: bytes) -> Any:
    for _ in range(_ATTEMPTS):
        child = _own.child = getattr(_own, "child", None) or _Child()
        try:
            pickle.dump(call, child.process.stdin)
            child.process.stdin.flush()
            return pickle.load(child.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            code, _own.child = child.end() or 0, None
    how = f"signal {-code}; it may have run out of memory" if code < 0 else f"exit code {code}"
    raise WorkerDied(f"its worker died {_ATTEMPTS} times, last with {how}")


def _serve() -> None:
    # A scheduler signals every process of a job. The parent decides how the work stops.
    for name in ("SIGINT", "SIGTERM", "SIGUSR1"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    _log.setLevel(int(sys.argv[1]))
    _log.addHandler(logging.StreamHandler())
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not be taken for an answer
    # Nor may a stray read take a call. And on Windows, loading a library hangs while another
    # thread waits on the standard input.
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, calls), daemon=True).start()
    while True:
        function, args, kwargs = pickle.loads(calls.get())
        pickle.dump(function(*args, **kwargs), answers)
        answers.flush()


def _listen(pipe: BinaryIO, calls: queue.SimpleQueue[bytes]) -> None:
    """Pass on the parent's calls, and end the process when the parent is gone, even mid-call."""
    try:
        while True:
            calls.put(pickle.load(pipe))
    finally:
        os._exit(0)


if __name__ == "__main__":
    _serve()
