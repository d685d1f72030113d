"""Sums of floats that are the same in whatever order threads and processes add to them.

Each number keeps its leading 24 bits, and is added to the integer for its range of exponents.
"""

import numpy as np

from fastroute.native.arrays import Floats, Ints
from fastroute.native.intrinsics import float_bits
from fastroute.native.jit import inlined, kernel

BINS = 256  # of 8 exponents each, which leaves room for 2**32 numbers


@inlined
def enter(tally: Ints, value: float) -> None:
    """Add a finite `value` to the bins in `tally`. Adding its negative later cancels it exactly."""
    bits = float_bits(abs(value))
    exponent = bits >> 52
    if 0 < exponent < 2040:
        amount = (bits >> 29 & 0x7FFFFF | 0x800000) << (exponent & 7)
        tally[exponent >> 3] += amount if value > 0 else -amount


def totals(tallies: Ints) -> list[float]:
    """Return the sum of each row over all the tallies, which have shape (any, rows, BINS)."""
    _add_up(tallies, out := np.zeros(tallies.shape[1]))
    return out.tolist()


@kernel
def _add_up(tallies: Ints, out: Floats) -> None:
    """Add to `out` each row's value: the sum over the bins of their integers times their scales."""
    for row in range(out.size):
        worth = 2.0 ** (-1023 - 23)
        for place in range(BINS - 1):
            amount = 0
            for tally in tallies:
                amount += tally[row, place]
            if amount:
                out[row] += amount * worth
            worth *= 256.0
