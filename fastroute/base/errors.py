"""Bad input, and where it came from."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class InputError(ValueError):
    """The input cannot be used, or a file cannot be written.

    It is a `ValueError` whose message names the place and the cause. An infeasible game is a
    `Status`, and not an error.

    Examples
    --------
    >>> try:
    ...     fr.Network(["a"], ["b"], free_time=1, capacity=0)
    ... except fr.InputError as error:
    ...     print(error)
    links, row 1: capacity is 0.0; it must be above 0
    """


class NoRouteError(InputError):
    """Some trips have no route to their destination."""


class InfeasibleBase(InputError):
    """The game itself has no equilibrium to compare with."""

    def __str__(self) -> str:
        return "no flow fits the limits of the base; `fastroute solve` names the links"


class OutOfMemoryError(InputError, MemoryError):
    """A game turned out not to fit in memory.

    Code that catches either `InputError` or `MemoryError` gets it.
    """


class Source(NamedTuple):
    """Where a table came from, so that messages can name the place of a row.

    Attributes
    ----------
    name : str
        The file, with its sheet, layer or matrix, or a word for a table in memory.
    lines : ndarray or None
        The line of each row, if the format has lines.

    Examples
    --------
    >>> fr.read("data/bridges").demand.source.lines.tolist()
    [2, 3, 4, 5]
    """

    name: str
    lines: Any = None

    def at(self, row: int) -> str:
        """Return the place of the row at this position, as in "links.csv, line 7"."""
        if self.lines is None:
            return f"{self.name}, row {row + 1}"
        return f"{self.name}, line {self.lines[row]}"

    def keep(self, rows: Any) -> "Source":
        """Return the source of the table that has only these rows."""
        return self if self.lines is None else Source(self.name, self.lines[rows])


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def examples(items: Sequence[object], total: int | None = None, most: int = 3) -> str:
    """Return the first `most` items as text for a message, and how many more there are."""
    rest = (len(items) if total is None else total) - min(most, len(items))
    return ", ".join(map(str, items[:most])) + (f" and {rest:,} more" if rest > 0 else "")
