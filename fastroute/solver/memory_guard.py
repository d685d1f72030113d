"""Refusing a solve that will not fit. The constants are fitted to the benchmark cases' peaks."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from fastroute.base.errors import InputError, OutOfMemoryError
from fastroute.base.memory import available_memory, require_memory
from fastroute.problem.lowered import Lowered

MAX_ARCS = 2**31 - 3  # arcs and states are numbered in 32 bits
PROCESS = 1.9e8  # bytes of Python, the libraries and the kernels
SUPPLY = 150  # bytes for each, with all its copies
ROUTE = 0.42  # a route's links in a city, over the square root of the vertices
OVERLAP = 0.8  # n routes that share an end hold as many links as n**OVERLAP routes apart


class Footprint(NamedTuple):
    """The memory that a solve is expected to take, and how a user can make it less."""

    bytes: float
    advice: str


@contextmanager
def within_memory(lowered: Lowered, expected: Footprint) -> Iterator[None]:
    """Refuse a game that will not fit, or that turns out not to."""
    size, advice = expected
    require_memory(size, "this solve", advice)
    width = max(lowered.graph.link.size, lowered.graph.first_out.size)
    if (arcs := (lowered.horizon + 1) * width * lowered.layers) > MAX_ARCS:
        raise InputError(f"the game has {arcs:,} arcs, and the most is {MAX_ARCS:,}")
    try:
        yield
    except MemoryError:
        needed = f"more than the {available_memory() / 1e9:,.1f} GB of memory that is available"
        estimate = f"and not the {size / 1e9:,.1f} GB that was estimated"
        raise OutOfMemoryError(f"this solve needs {needed}, {estimate}; {advice}") from None
