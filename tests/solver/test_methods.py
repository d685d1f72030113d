"""The default method and I-FoRB: the same equilibria by different steps."""

import numpy as np
import pytest

import fastroute as fr
from fastroute.solver.latency.master.sweeps import Master
from tests.solver.test_convergence import MODELS


def city(model, **options):
    steady = model in ("steady", "slices")
    inputs = fr.generate_city(
        8, populations=150, load=0.8 if model == "clock" else 1.5, steady=steady
    )
    return fr.Game(*inputs, **MODELS[model], **options)


def limited(model):
    """The city with limits that its busiest road would pass by a little."""
    game = city(model)
    peak = (fr.solve(game).load / (game.network.capacity * game.options.per_step)).max()
    return game.replace(limit_ratio=0.97 * peak)


def test_the_worked_example_of_the_docs():
    # The links are o-a, a-b, a-c, c-b and b-d.
    time, slope = np.array([5, 10, 10, 12, 5]), np.array([0, 1, 0.5, 0.5, 0])
    network = fr.Network(list("oaacb"), list("abcbd"), time, 1, b=slope / time, power=1)
    result = fr.solve(fr.Game(network, fr.Demand("o", "d", 30), steady=True, fleet_size=0))
    assert result.history["relative_gap"] == pytest.approx([0.36, 0], abs=1e-6)
    assert result.load[0] == pytest.approx([30, 21, 9, 9, 30], rel=1e-6)


@pytest.mark.parametrize("players", ["fleets", "wardrop", "limited"])
@pytest.mark.parametrize("model", MODELS)
def test_iforb_reaches_the_defaults_equilibrium(model, players):
    options = {"fleet_size": 0} if players == "wardrop" else {}
    game = limited(model) if players == "limited" else city(model, **options)
    default, iforb = (fr.solve(game, method=name) for name in ("default", "iforb"))
    assert iforb.status == default.status == "solved" and fr.verify(iforb).valid
    assert iforb.total_cost == pytest.approx(default.total_cost, rel=1e-3)
    assert iforb.price.any() == (players == "limited")
    assert iforb.history["relative_gap"][1] != default.history["relative_gap"][1]


def test_every_sweep_of_iforb_has_the_whole_reflection_and_inertia(monkeypatch):
    rules, sweep = [], Master.sweep
    monkeypatch.setattr(Master, "sweep", lambda *given: rules.append(given[1]) or sweep(*given))
    fr.solve(city("steps"), method="iforb")
    assert len(rules) > 5
    assert all(r.reflection == 1 and 0 < r.inertia < 1 / 3 and np.isnan(r.momentum) for r in rules)


@pytest.mark.parametrize("model", MODELS)
def test_iforb_resumes_from_a_file_bit_for_bit(model, tmp_path):
    game, settings = limited(model), {"gap": 1e-9, "method": "iforb"}
    whole = fr.solve(game, **settings)
    fr.solve(game, max_iterations=2, **settings).save(tmp_path / "run.h5")
    part = fr.load(tmp_path / "run.h5")
    assert part.status == "iteration_limit"
    assert np.array_equal(fr.solve(game, resume=part, **settings).load, whole.load)
    with pytest.raises(fr.InputError, match="began with the method 'iforb'"):
        fr.solve(game, resume=part)


def test_an_unknown_method_is_refused():
    with pytest.raises(fr.InputError, match="iforb"):
        fr.solve(city("steps"), method="frank-wolfe")
