"""Classes that share a pool, and fleets that are small enough to join one."""

from pathlib import Path

import numpy as np
import pytest

import fastroute as fr
from fastroute.result import assignment
from fastroute.solver.runner import Runner
from fastroute.solver.settings import RunSettings
from fastroute.solver.tuning import TUNING
from tests.judge import trial
from tests.judge.games import draw_game, trial_features
from tests.judge.rules import Rules
from tests.solver.oracles import assert_same_flows

THREE_IN_TEN = {"red": {"demand_scale": 0.3}, "blue": {"demand_scale": 0.7}}
EAGER = TUNING._replace(many_fleets=1, own_terms=1e9)


@pytest.mark.parametrize("players", [{"wardrop": True}, {"system_optimum": True}], ids=str)
@pytest.mark.parametrize("time", [{"steady": True}, {"slice_length": 5, "period": 15}], ids=str)
def test_a_class_with_a_share_of_every_pair_has_that_share_of_every_link(time, players, tmp_path):
    others = {"lorries": {"demand_scale": 0.1, "length_weight": 2}, "vans": {"pce": 1.5}}
    network, demand = fr.generate_city(8, steady=True)
    fr.solve(fr.Game(network, demand, classes=THREE_IN_TEN | others, **time, **players)).save(
        tmp_path / "run.h5"
    )
    result = fr.load(tmp_path / "run.h5")
    assert result.status == "solved" and fr.verify(result).valid
    for table in fr.views(result).volumes(), fr.views(result).turns():
        np.testing.assert_allclose(7 * table.vehicles_red, 3 * table.vehicles_blue, rtol=1e-9)
    flows = result.flows
    red = flows.vehicles * (result.game.vehicle_class[flows.population] == 0)
    volumes = np.bincount(flows.link, red, network.links.size)
    np.testing.assert_allclose(volumes, fr.views(result).volumes().vehicles_red, rtol=1e-9)


def test_classes_part_once_a_toll_sets_them_apart():
    network = fr.Network([1, 1], [2, 2], 1, 10, b=1, power=1)
    classes = {"rich": {"toll_weight": 0}, "poor": {"toll_weight": 1}}
    solver = fr.Solver(
        fr.Game(network, fr.Demand(1, 2, 5), steady=True, wardrop=True, classes=classes)
    )
    assert fr.views(solver.solve()).volumes().vehicles_poor.tolist() == pytest.approx([2.5, 2.5])
    solver.update(changes=[{"link": 1, "toll": 9}])
    assert fr.views(solver.solve()).volumes().vehicles_poor.tolist() == pytest.approx([0, 5])


def test_a_run_from_before_classes_shared_pools_opens_and_resumes(tmp_path):
    kept = fr.load(Path(__file__).parents[1] / "store/runs/format-2-classes.h5")
    assert kept.status == "iteration_limit" and fr.verify(kept).valid
    fr.solve(kept.game, gap=1e-10, resume=kept).save(tmp_path / "run.h5")
    resumed, warm = fr.load(tmp_path / "run.h5"), fr.solve(kept.game, gap=1e-10, warm_start=kept)
    assert resumed.status == "solved" and fr.verify(resumed).valid
    assert resumed.total_cost == pytest.approx(warm.total_cost)
    assert assignment(resumed).flows.start.size > assignment(warm).flows.start.size


@pytest.mark.slow
@pytest.mark.parametrize("model", ["steady", "slices"])
def test_pooled_fleets_have_the_certificate_of_their_own_game(model):
    faults, still_pooled = {}, 0
    for seed in range(50):
        never = ["large", "local", "wardrop", "optimum", "stranded"]
        spec = draw_game(seed, trial_features(seed, [model], never))
        game, gap = trial.build(spec), [0.1, 0.02, 1e-4][seed % 3]
        result = Runner(game, threads=1, tuning=EAGER).solve(RunSettings(gap))
        is_pooled = assignment(result).lowered.pooling.fleets > 0
        if result.status == "solved" or not is_pooled:
            faults[seed] = list(trial.judge(Rules(spec, game.horizon), result, gap))
            still_pooled += is_pooled
        assert result.status in ("solved", "infeasible") and fr.verify(result).valid
    assert {seed: found for seed, found in faults.items() if found} == {}
    assert 10 < still_pooled < 40


@pytest.fixture(scope="module")
def fleets():
    return fr.Game(*fr.generate_city(10, populations=2000, steady=True), steady=True)


@pytest.mark.parametrize("gap", [1e-2, 1e-3])
def test_a_run_with_pooled_fleets_stops_with_a_bound_and_resumes_to_the_same_flows(
    fleets, gap, tmp_path
):
    def solve(resume=None, **settings):
        return Runner(fleets, tuning=EAGER).solve(RunSettings(gap, **settings), resume=resume)

    whole = solve()
    assert whole.status == "solved" and fr.verify(whole).valid
    assert whole.history["iterations"].tolist() == list(range(whole.iterations + 1))
    assert whole.total_cost == pytest.approx(fr.solve(fleets).total_cost, rel=20 * gap)
    for iterations in range(whole.iterations):
        solve(max_iterations=iterations).save(tmp_path / "run.h5")
        early = fr.load(tmp_path / "run.h5")
        assert early.iterations == iterations and (certificate := fr.verify(early)).valid
        if assignment(early).lowered.pooling.fleets:
            assert certificate.relative_gap < early.relative_gap
        assert_same_flows(solve(early), whole)


def test_fleets_that_matter_at_a_smaller_gap_leave_their_pools(fleets):
    pooled = Runner(fleets, tuning=EAGER).solve(RunSettings(1e-2))
    assert assignment(pooled).lowered.commodities.population.min() == -1
    for start in ("resume", "warm_start"):
        result = fr.solve(fleets, gap=1e-9, **{start: pooled})
        assert result.total_cost == pytest.approx(fr.solve(fleets, gap=1e-9).total_cost)
        assert result.status == "solved" and fr.verify(result).valid
