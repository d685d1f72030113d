"""Signals as a request to save and stop."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1")
_ECHO = 1.0  # seconds within which a launcher may pass on a Ctrl-C that the terminal also sent


class StoppedReading(BaseException):
    """A signal came while the command had nothing to save."""


class Stop:
    """A function that says whether Ctrl-C, SIGTERM or SIGUSR1 has arrived.

    Schedulers repeat their signals, so only a second Ctrl-C ends the process at once.
    """

    def __init__(self, on_ranks: bool) -> None:
        self._on_ranks, self._reading = on_ranks, False
        self._first: dict[int, float] = {}  # when each signal first came

    def __call__(self) -> bool:
        return bool(self._first)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Make a signal raise StoppedReading within this block.

        Readers never check for a stop themselves. MPI ranks must stop together, so they read on.
        """
        self._reading = not self._on_ranks
        try:
            yield
        finally:
            self._reading = False

    def handle(self, number: int, _frame: object) -> None:
        is_first = not self._first
        if is_first and not self._on_ranks:
            hint = "; Ctrl-C again quits at once" if number == signal.SIGINT else ""
            with suppress(OSError):  # print is not reentrant, and the terminal may be gone
                start = "\n" if os.isatty(2) else ""
                os.write(2, f"{start}{signal.Signals(number).name}: stopping{hint}\n".encode())
        since = time.monotonic() - self._first.setdefault(number, time.monotonic())
        if number == signal.SIGINT and since > _ECHO:
            os._exit(130)
        if is_first and self._reading:
            raise StoppedReading


@contextmanager
def stop_on_signals(*, on_ranks: bool = False) -> Iterator[Stop]:
    """Catch the stop signals within this block, and yield the `Stop` that records them.

    On the ranks of an MPI job they are caught silently.
    """
    stop = Stop(on_ranks)
    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.signal(number, stop.handle) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
