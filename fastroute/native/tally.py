"""Sums of floats that are the same in whatever order threads and processes add to them.

Each number keeps its leading 24 bits, and is added to the integer for its range of exponents.
"""

import numpy as np

from fastroute.native.arrays import Floats, Ints
from fastroute.native.intrinsics import float_bits
from fastroute.native.jit import inlined

BINS = 256  # of 8 exponents each, which leaves room for 2**32 numbers
_WORTH = np.ldexp(1.0, 8 * np.arange(BINS) - 1023 - 23)


@inlined
def count(tally: Ints, value: float) -> None:
    """Add a finite `value`. Adding its negative later leaves no trace."""
    bits = float_bits(abs(value))
    exponent = bits >> 52
    if 0 < exponent < 2040:
        amount = (bits >> 29 & 0x7FFFFF | 0x800000) << (exponent & 7)
        tally[exponent >> 3] += amount if value > 0 else -amount


def totals(tallies: Ints) -> Floats:
    """The sum that each row holds."""
    return (tallies * _WORTH).sum(axis=-1)
