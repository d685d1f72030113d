"""How a loading, a search or a step is given up part way."""

from collections.abc import Callable

Halt = Callable[[], bool]
NEVER: Halt = bool


class Halted(Exception):
    """The work was given up, because its `halt` became true."""


def heed(halt: Halt) -> None:
    """Raise Halted if the work is to be given up."""
    if halt():
        raise Halted
