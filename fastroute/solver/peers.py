"""The processes that share one solve. Each owns some populations."""

from typing import Protocol

from fastroute.native.arrays import Array


class Peers(Protocol):
    """Every process calls each method at the same point, with 1-D arrays of one dtype."""

    rank: int
    size: int

    def share(self, mine: Array) -> Array:
        """Return the arrays of all processes, joined in order of rank."""

    def collect(self, mine: Array) -> Array:
        """Return the arrays of all processes, joined, on rank 0, and an empty array elsewhere."""


class Alone:
    """The peers of a process that solves by itself."""

    rank = 0
    size = 1

    def share(self, mine: Array) -> Array:
        return mine

    collect = share
