import numpy as np
import pytest

import fastroute as fr


@pytest.mark.parametrize("power", [1.25, 1.5, 2, 2.5, 3, 6, 9.5, 10, 10.5, 11, 16.83])
def test_latencies_follow_their_power(power):
    game = fr.Game(fr.Network([0], [1], 2, 10, b=0.5, power=power), fr.Demand(0, 1, 1)).lowered
    load = np.array([[0.0], [1e-9], [3.0], [40.0]])
    assert game.latency(load) == pytest.approx(2 + (load / 10) ** power, rel=1e-13)
    slope = power / 10 * (load / 10) ** (power - 1)
    assert game.latency(load, 1) == pytest.approx(slope, rel=1e-12, abs=1e-40)
