"""Progress on standard error: one live line on a terminal, and plain log lines elsewhere."""

import math
import os
import sys
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fastroute.solution.outcome import Progress

_FRAME = 0.1  # seconds between redraws
_BAR = 16


def _is_terminal() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def _width() -> int:
    """Return the columns that the live line may take. One that wrapped could not be erased."""
    with suppress(OSError):
        return (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
    return 79


def _redrawn(text: str = "") -> str:
    """Return the characters that replace the live line with this text."""
    if sys.platform == "win32":  # its classic console takes no ANSI codes
        return f"\r{text:{_width()}}\r"
    return f"\r{text}\x1b[K"


def say(text: str) -> None:
    """Print a line on standard error, in place of the live line if there is one."""
    _write(f"{_redrawn() if _is_terminal() else ''}{text}\n")


def _write(text: str) -> None:
    with suppress(OSError):  # a full log or a closed terminal must not end a long solve
        sys.stderr.write(text)
        sys.stderr.flush()


def amount(value: float, digits: int = 7) -> str:
    """Format a number with at least `digits` significant digits, and no exponent unless extreme."""
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def duration(seconds: float) -> str:
    if seconds < 99.95:
        return f"{seconds:.{2 if seconds < 9.995 else 1}f} s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest:02} s"
    return f"{minutes // 60} h {minutes % 60:02} min"


def bar(share: float) -> str:
    return f"[{'#' * int(_BAR * share):-<{_BAR}}]"


class Line:
    """A progress line on standard error that shows the latest message.

    On a terminal its clock runs on between messages, as a sign of life. Only a terminal shows the
    `opening`, until the first message.
    """

    def __init__(self, opening: str = "") -> None:
        self._text = self._logged = opening
        self._began = self._due = time.monotonic()
        self._closed = threading.Event()
        self.live = _is_terminal()
        self._painter = threading.Thread(target=self._paint, daemon=True)
        if self.live:
            self._painter.start()

    def __enter__(self) -> "Line":
        return self

    def __exit__(self, *_: object) -> None:
        """Erase the live line, or without one log the last message if that is still to do."""
        self._closed.set()
        if self.live:
            self._painter.join()
            _write(_redrawn())
        elif self._text != self._logged:
            self._log()

    def show(self, text: str) -> None:
        self._text, now = text, time.monotonic()
        if not self.live and now >= self._due:
            self._log()
            self._due = now + min(max(1.0, (now - self._began) / 20), 60.0)

    def _log(self) -> None:
        self._logged = self._text
        _write(f"{self._stamped()}\n")

    def _stamped(self) -> str:
        return f"{duration(time.monotonic() - self._began):>7}  {self._text}"

    def _paint(self) -> None:
        while not self._closed.wait(_FRAME):
            if self._text:
                _write(_redrawn(self._stamped()[: _width()]))


class GapBar:
    """The solver's progress callback. The bar counts the digits gained on the way to `gap`."""

    def __init__(self, line: Line, gap: float) -> None:
        self._line, self._gap, self._worst = line, gap, gap

    def __call__(self, progress: "Progress") -> None:
        text = f"iteration {progress.iterations:,}  gap {progress.relative_gap:.1e}"
        if progress.limit_violation:
            text += f"  over limits {progress.limit_violation:.1e}"
        text += f"  cost {amount(progress.total_cost)}"
        if self._line.live:
            error = max(progress.relative_gap, progress.limit_violation, self._gap)
            self._worst = max(self._worst, error)
            digits = math.log(self._worst / self._gap)
            done = math.log(self._worst / error) / digits if digits else 1.0
            text = f"{bar(done)}  {text}"
        self._line.show(text)
