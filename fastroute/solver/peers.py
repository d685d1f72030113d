"""The processes that share one solve. Each owns some populations."""

from typing import Protocol

from fastroute.native.arrays import Array


class Peers(Protocol):
    """Every process calls each method at the same point, with 1-D arrays of one dtype."""

    rank: int
    size: int

    def share(self, mine: Array) -> Array:
        """Everyone's arrays, end to end in order of rank."""

    def collect(self, mine: Array) -> Array:
        """As `share` on rank 0, and empty elsewhere."""


class Alone:
    """The peers of a process that solves by itself."""

    rank = 0
    size = 1

    def share(self, mine: Array) -> Array:
        return mine

    collect = share
