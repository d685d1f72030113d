"""What a grid or a slice could hide: bursts, jumps, short links, and changes within a slice."""

from collections import Counter

import pytest

import fastroute as fr
from fastroute.solver.queues import audit
from tests.judge import peaks
from tests.judge.peaks import span
from tests.queues.games import HOUR, city, two_roads


def kinds(result):
    return {note.kind: note.fields for note in result.warnings}


def gated(change, **gate):
    """A gate before a road that lets in 10 a minute, and a bypass of 8. 300 leave in 10 minutes."""
    columns = {"free_time": [1, 1, 8], "capacity": [100] * 3, "b": [0, 0.15, 0]}
    for name, value in gate.items():
        columns[name][0] = value
    network = fr.Network([1, 2, 1], [2, 3, 3], **columns)
    time = {"queues": True, "slice_length": 10, "period": 10}
    return fr.Game(network, fr.Demand(1, 3, 300), changes=[span(1, 0, 10, **change)], **time)


@pytest.mark.parametrize(
    ("change", "gate", "through"),
    [
        ({"closed": True}, {}, 60),  # the last of n pays 2 + n / 10
        ({"closed": True}, {"free_time": 0.37}, 66.3),
        ({"closed": True}, {"free_time": 0}, 70),
        ({"closed": True}, {"b": 0.15, "capacity": 1e6}, 60),
        ({"limit": 5}, {}, 65),  # 5 pass before the burst
    ],
)
@pytest.mark.parametrize("make", [fr.solve, fr.simulate])
def test_the_last_of_a_burst_stands_behind_the_others(change, gate, through, make):
    run = make(gated(change, **gate))
    assert run.status in ("solved", "arrived") and fr.verify(run).valid
    assert run.load[:, 0].sum() == pytest.approx(through, rel=0.02)


def test_a_run_on_the_finer_grid_is_saved_and_resumed(tmp_path):
    game, saved = gated({"closed": True}), []
    whole = fr.solve(game, checkpoint=saved.append, checkpoint_every=0)
    for part in saved:
        part.save(tmp_path / "run.h5")
        loaded = fr.load(tmp_path / "run.h5")
        assert fr.verify(loaded).valid
        assert fr.solve(game, resume=loaded).total_cost == whole.total_cost


def test_verify_rejects_a_solved_that_only_the_grid_believes(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(audit, "may_mislead", lambda *_: False)
        result = fr.solve(gated({"closed": True}))
    certificate = fr.verify(result)
    assert result.status == "solved" and not certificate.valid
    assert certificate.relative_gap == pytest.approx(0.29, abs=0.03)


def test_a_closure_that_cuts_a_queue_may_leave_no_equilibrium():
    """The first 150 pass before the closure and pay at most 6, not 12. One more would pay 36."""
    network = fr.Network([1, 1], [2, 2], [1, 12], 100, b=[0.15, 0])
    time = {"queues": True, "slice_length": 10, "period": 10}
    game = fr.Game(network, fr.Demand(1, 2, 300), changes=[span(1, 15, 45, closed=True)], **time)
    result = fr.solve(game)
    assert result.status == "stalled" and fr.verify(result).valid
    assert result.load[:, 0].sum() == pytest.approx(150, rel=0.01)
    assert kinds(result)["grid_misleads"]["fine_gap"] == result.relative_gap > 0.3


def test_a_slower_route_that_misses_a_toll_is_found():
    """Both roads reach node 2 free of charge, but only on the slow one is the toll over by then."""
    network = fr.Network([1, 1, 2], [2, 2, 3], [1, 4, 1], 1e5)
    toll = {"changes": [span(3, 0, 8, toll=20)], "toll_weight": 1}
    result = fr.solve(fr.Game(network, fr.Demand(1, 3, 10, departure=0), **HOUR, **toll))
    assert result.status == "solved" and result.load.sum(axis=0) == pytest.approx([0, 10, 10])


@pytest.mark.slow
def test_no_random_game_is_wrongly_solved():
    """The later seeds have links far shorter than a cell, or a last vehicle at a jump."""
    outcomes = {seed: peaks.run_trial(seed) for seed in (*range(80), 161, 199, 358, 585, 820, 969)}
    assert {seed: outcome.faults for seed, outcome in outcomes.items() if outcome.faults} == {}
    assert Counter(outcome.status for outcome in outcomes.values())["solved"] >= 75


@pytest.mark.slow
@pytest.mark.parametrize("seed", [55, 161, 199, 358])
def test_the_packets_catch_a_solver_that_trusts_its_grid(seed, monkeypatch):
    monkeypatch.setattr(audit, "may_mislead", lambda *_: False)
    assert peaks.run_trial(seed).faults[0].startswith("wrongly solved")


def test_a_smooth_city_needs_no_finer_grid(fastroute):
    fr.solve(city(5)).save("run.h5")
    facts = fastroute("solve", "run.h5", "--out", "run.h5", "--resume", "--json").json
    assert facts["status"] == "solved" and facts["fine_grid_gap"] is None


@pytest.mark.parametrize("change", [{"closed": True}, {"toll": 50}])
def test_a_change_that_the_last_vehicle_misses_gets_a_warning_and_a_slice_length(change):
    def solved(slice_length):
        network = fr.Network([1, 1], [2, 2], [2, 2.1], 1e5)
        rules = {"changes": [span(1, 15, 22, **change)], "toll_weight": 1}
        time = HOUR | {"slice_length": slice_length}
        return fr.solve(fr.Game(network, fr.Demand(1, 2, 600), **rules, **time))

    result, least = solved(15), 600 * 2 + 70 * 0.1
    fields = kinds(result)["long_slices"]
    assert result.relative_gap == 0
    assert fields["all_vehicles_gap"] == pytest.approx(1 - least / result.total_cost, abs=0.02)
    assert 60 % fields["slice_length"] == 0
    assert solved(fields["slice_length"]).total_cost - least < (result.total_cost - least) / 4


@pytest.mark.parametrize("slice_length", [5, 25, 45, 90])
@pytest.mark.parametrize("rows", [{}, {"departure": 0, "departure_end": 60}])
def test_the_last_slice_ends_with_the_demand(slice_length, rows, tmp_path):
    demand, time = fr.Demand(1, 2, 1250, **rows), HOUR | {"slice_length": slice_length}
    fr.solve(fr.Game(fr.Network([1], [2], 1, 1000), demand, **time)).save(tmp_path / "run.h5")
    result = fr.load(tmp_path / "run.h5")
    assert result.trip_cost == pytest.approx(1 + 0.25 * 60 / 2, rel=2e-3)  # Vickrey's
    assert fr.verify(result).valid


def test_trips_that_cost_nothing_verify():
    assert fr.verify(
        fr.solve(fr.Game(fr.Network([1], [2], 0, 100), fr.Demand(1, 2, 50), **HOUR))
    ).valid


def test_a_comparison_warns_of_different_grids(monkeypatch):
    base = fr.solve(two_roads())
    assert not fr.views(base).compare(base).totals()["warnings"]
    monkeypatch.setattr("fastroute.solver.queues.grid._PIECES", (2, 4))
    notes = fr.views(fr.solve(two_roads())).compare(base).totals()["warnings"]
    grids = [note.fields for note in notes if note.kind == "other_grid"]
    assert grids == [{"base_grid": [40, 20], "grid": [10, 4]}]


def test_a_scan_goes_on_from_a_base_that_has_no_equilibrium(tmp_path):
    game = two_roads(changes=[span(1, 20, 40, closed=True)])
    assert fr.solve(game).status == "stalled"
    (row,) = fr.scan(game, [2], capacity_factor=2, workers=1, out=tmp_path / "ranks.csv")
    assert row["change"] < 0
