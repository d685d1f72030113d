"""Bad input, and where it came from."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class InputError(ValueError):
    """The input cannot be used. The message names the place and the cause."""


class NoRouteError(InputError):
    """Some trips have no route to their destination."""


class InfeasibleBase(InputError):
    """The game itself has no equilibrium to compare with."""

    def __str__(self) -> str:
        return "no flow fits the limits of the base; `fastroute solve` names the links"


class OutOfMemoryError(InputError, MemoryError):
    """A game turned out not to fit. Those who catch either of the two get it."""


class Source(NamedTuple):
    """The file that a table was read from, and the line of each row if the format has lines."""

    name: str
    lines: Any = None

    def at(self, row: int) -> str:
        if self.lines is None:
            return f"{self.name}, row {row + 1}"
        return f"{self.name}, line {self.lines[row]}"

    def keep(self, rows: Any) -> "Source":
        """The source of the table cut down to `rows`."""
        return self if self.lines is None else Source(self.name, self.lines[rows])


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def examples(items: Sequence[object], total: int | None = None, most: int = 3) -> str:
    """The first few items, for a message."""
    rest = (len(items) if total is None else total) - min(most, len(items))
    return ", ".join(map(str, items[:most])) + (f" and {rest:,} more" if rest > 0 else "")
