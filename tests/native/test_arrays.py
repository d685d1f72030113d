import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fastroute.base.columns import positions
from fastroute.native.arrays import ranks

KEYS = st.lists(st.integers(0, 6), max_size=30) | st.lists(st.integers(0, 10**12), max_size=5)


@given(KEYS | KEYS.map(set).map(sorted))
def test_ranks_are_numpy_s(keys):
    keys = np.array(keys, np.int64)
    assert all(map(np.array_equal, ranks(keys), np.unique(keys, return_inverse=True)))


@given(KEYS, st.lists(st.integers(-3, 9) | st.integers(-(2**63), 2**63 - 1), max_size=30))
def test_positions_are_the_first_in_a_list(known, wanted):
    found = positions(np.array(known, np.int64), np.array(wanted, np.int64))
    assert found.tolist() == [known.index(key) if key in known else -1 for key in wanted]
