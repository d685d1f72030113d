"""Signals as a request to save and stop."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1")
_ECHO = 1.0  # seconds within which a launcher may pass on a Ctrl-C that the terminal also sent


@contextmanager
def stop_on_signals(*, quiet: bool = False) -> Iterator[Callable[[], bool]]:
    """A function that says whether Ctrl-C, SIGTERM or SIGUSR1 has arrived.

    Schedulers repeat their signals, so only a second Ctrl-C ends the process at once.
    """
    first: dict[int, float] = {}

    def handle(number: int, _frame: object) -> None:
        if not (first or quiet):
            hint = "; Ctrl-C again quits at once" if number == signal.SIGINT else ""
            with suppress(OSError):  # print is not reentrant, and the terminal may be gone
                start = "\n" if os.isatty(2) else ""
                os.write(2, f"{start}{signal.Signals(number).name}: stopping{hint}\n".encode())
        since = time.monotonic() - first.setdefault(number, time.monotonic())
        if number == signal.SIGINT and since > _ECHO:
            os._exit(130)

    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield lambda: bool(first)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
