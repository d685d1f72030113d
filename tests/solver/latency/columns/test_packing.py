import numpy as np
import pytest

import fastroute as fr
from fastroute.solver.latency.columns.packing import pack, unpack
from fastroute.solver.latency.columns.working_sets import ENTRY, EntryBuffer, WorkingSets


@pytest.mark.parametrize("distinct", [1, 5, 100_000])
@pytest.mark.parametrize("size", [0, 1, 5000])
def test_packed_sets_come_back_bit_for_bit(size, distinct):
    rng, links = np.random.default_rng(size + distinct), 2**16 - 1
    game = fr.Game(fr.Network([0] * links, [1] * links, 1, 1), fr.Demand(0, 1, 1)).lowered
    entries = np.zeros(size, ENTRY)
    entries["vehicles"] = rng.choice(np.append(0, 10 ** rng.uniform(-200, 50, distinct)), size)
    entries["edge"], entries["step"] = (
        rng.integers(links, size=size),
        rng.integers(2**15, size=size),
    )
    packed = pack(game, WorkingSets(np.array([0, size]), entries))
    assert np.array_equal(unpack(packed, EntryBuffer()).entries, entries)
    assert distinct > 1 or packed.values.size <= 2
