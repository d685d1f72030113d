"""Operators and the system optimum with queues."""

import h5py
import numpy as np
import pytest
from pytest import approx

import fastroute as fr
from fastroute.solver.queues import grid
from tests.judge.peaks import Drawn, run_trial, span
from tests.queues.games import PEAK, city, same_routes

OPTIMUM = {"system_optimum": True}


def operators(number):
    return {"classes": {"firm": {"operator": number}}}


def mixed(alone, *shares):
    firms = {f"firm{k}": {"demand_scale": s, "operator": True} for k, s in enumerate(shares)}
    return {"classes": ({"drivers": {"demand_scale": alone}} if alone else {}) | firms}


def bypass(slice_length=5, **players):
    """40 a minute choose between 10 minutes at 20 a minute, and 15 minutes without a queue."""
    roads = fr.Network([1, 1], [2, 2], [10, 15], [600, 1e6])
    return fr.Game(
        roads, fr.Demand(1, 2, 1200), queues=True, slice_length=slice_length, period=30, **players
    )


def mean_trips(result):
    totals = fr.views(result).totals()
    return [totals["mean_trip_cost"], *(own["mean_trip_cost"] for own in totals["classes"])]


@pytest.mark.parametrize(
    ("players", "trips"),
    [
        (OPTIMUM, [12.448]),
        (OPTIMUM | {"slice_length": 2.5}, [12.396]),
        (operators(True), [12.448]),
        *((operators(n), [(14_500 + 250 * n) / 1200]) for n in range(2, 8)),
        (mixed(0, *[1 / 3] * 3), [15_250 / 1200] * 4),
        (mixed(0.7, 0.3), [14.583] * 3),
        (mixed(0.4, 0.6), [12.481, 10.375, 13.885]),
    ],
)
def test_answers_by_hand(players, trips):
    result = fr.solve(bypass(**players), gap=3e-3)
    assert result.status == "solved" and fr.verify(result).valid
    assert mean_trips(result)[: len(trips)] == approx(trips, rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "scale", "players", "trips"),
    [
        ("SiouxFalls", 0.5, OPTIMUM, [11.67]),
        ("SiouxFalls", 0.5, operators(2), [11.90]),
        ("SiouxFalls", 0.5, mixed(0, 0.5, 0.5), [11.90]),
        ("SiouxFalls", 0.5, mixed(0.7, 0.3), [12.84, 12.71, 13.13]),
        ("SiouxFalls", 1, OPTIMUM, [31.11]),
        ("Anaheim", 1, OPTIMUM, [19.91]),
        ("Anaheim", 1, mixed(0.7, 0.3), [20.20, 20.13, 20.36]),
    ],
)
def test_answers_of_a_separate_solver(public_data, folder, scale, players, trips):
    game = fr.read(public_data / "tntp" / folder, demand_scale=scale, **PEAK, **players)
    result = fr.solve(game, gap=5e-3 if folder == "Anaheim" else 3e-3)
    assert result.status == "solved" and fr.verify(result).valid
    assert mean_trips(result)[: len(trips)] == approx(trips, rel=0.01)


@pytest.mark.parametrize("seed", range(20))
def test_packets_agree_on_what_each_player_pays(seed):
    drawn = Drawn(seed, operators=True)
    view = fr.views(result := fr.solve(drawn.game()))
    table, classes = view.routes(), view.totals()["classes"]
    driven = drawn.drive(table, 0.05).costs * table.vehicles
    assert driven.sum() == approx(result.total_cost, rel=3e-3)
    for own in classes:
        assert driven[table["class"] == own["class"]].sum() == approx(own["total_cost"], rel=3e-3)


@pytest.mark.parametrize("seed", range(8))
def test_packets_agree_on_the_gap_of_the_single_drivers_among_operators(seed):
    assert run_trial(seed, operators=True).faults == []


@pytest.mark.slow
def test_a_search_by_packets_finds_no_gain_nearby_beyond_the_gap():
    """The same search does find gains where the operators' vehicles route alone."""
    caught = 0
    for seed in range(10):
        drawn = Drawn(seed, operators=True)
        drawn.options["slice_length"], drawn.trips = 10, drawn.trips[:3]
        for kind in drawn.kinds.values():
            kind |= {"operator": True} if kind.get("operator") else {}
        player = [kind for kind in drawn.kinds.values() if drawn.is_operated(kind)]
        player = player if drawn.options.get("system_optimum") else player[-1:]
        result = fr.solve(game := drawn.game())
        bound = (result.relative_gap + 1e-3) * result.total_cost
        assert drawn.nearby_gain(fr.views(result).routes(), player) <= bound, seed
        classes = {name: vars(keys) | {"operator": False} for name, keys in game.classes.items()}
        alone = fr.solve(game.replace(classes=classes, wardrop=True))
        caught += drawn.nearby_gain(fr.views(alone).routes(), player) > bound
    assert caught >= 2


@pytest.mark.parametrize("most", [0, 1, 3, None])
@pytest.mark.parametrize("seed", range(10))
def test_an_optimum_is_never_dearer_than_single_drivers(seed, most):
    game = Drawn(seed, sharp=seed % 2).game()
    result = fr.solve(game.replace(**OPTIMUM), max_iterations=most)
    assert result.total_cost <= fr.solve(game).total_cost * (1 + 1e-8)
    assert fr.verify(result).valid


@pytest.mark.parametrize("players", [OPTIMUM, mixed(0.5, 0.3, 0.2)])
def test_a_large_game_solves_whatever_the_threads_and_resumes(players, monkeypatch, tmp_path):
    monkeypatch.setattr(grid, "_WORK", 0)
    monkeypatch.setattr("fastroute.solver.queues.operators.adjoint._GRAIN", 1)
    game = city(length_weight=0.1, **players)
    result = fr.solve(game, threads=3)
    assert result.status == "solved" and result.iterations > 2 and fr.verify(result).valid
    fr.solve(game, threads=1, max_iterations=2).save(tmp_path / "run.h5")
    resumed = fr.solve(game, threads=1, resume=fr.load(tmp_path / "run.h5"))
    assert resumed.status == "solved" and resumed.total_cost == approx(result.total_cost, rel=2e-3)
    assert same_routes(result, fr.solve(game, threads=1))


@pytest.mark.parametrize("players", [OPTIMUM, mixed(0.4, 0.6)])
def test_every_checkpoint_verifies_and_resumes_to_the_same_routes(players, tmp_path):
    game, saved = bypass(**players), []
    whole = fr.solve(game, checkpoint=saved.append, checkpoint_every=0)
    for checkpoint in saved[::9]:
        checkpoint.save(tmp_path / "run.h5")
        loaded = fr.load(tmp_path / "run.h5")
        assert fr.verify(loaded).valid
        resumed = fr.solve(game, resume=loaded)
        assert resumed.status == "solved" and same_routes(resumed, whole)


def test_a_warm_start_keeps_the_multipliers():
    game = city(**mixed(0.5, 0.5))
    cold = fr.solve(game, gap=3e-3)
    warm = fr.solve(game, warm_start=cold, max_iterations=0)
    assert warm.status == "solved" and warm.relative_gap < 2 * cold.relative_gap
    other = fr.solve(game.replace(slice_length=10), warm_start=cold)
    assert other.status == "solved" and fr.verify(other).valid


@pytest.mark.parametrize("value", [0.0, 1.0])
def test_verify_takes_the_gap_at_the_stored_multipliers(tmp_path, value):
    fr.solve(bypass(**OPTIMUM)).save(path := tmp_path / "run.h5")
    with h5py.File(path, "r+") as file:
        file["routes/gamma/value"][...] = value
    certificate = fr.verify(fr.load(path))
    assert certificate.relative_gap > 0.05 and "relative_gap" in certificate.problems[0]
    with h5py.File(path, "r+") as file:
        file["routes/gamma/value"][0, 0] = value + 1.5
    with pytest.raises(fr.InputError, match="gamma/value"):
        fr.load(path)


def test_a_run_without_an_equilibrium_says_so_and_keeps_its_best_round():
    result = fr.solve(bypass(**mixed(0.4, 0.6)), gap=1e-12)
    assert result.status == "stalled" and fr.verify(result).valid
    assert "no_equilibrium" in [note.kind for note in result.warnings]
    assert result.relative_gap == approx(result.history["relative_gap"].min(), abs=1e-6)


def test_an_adjoint_that_does_not_settle_proves_nothing(monkeypatch):
    result = fr.solve(bypass(**OPTIMUM))
    monkeypatch.setattr("fastroute.solver.queues.operators.adjoint._MOST_PASSES", 1)
    assert fr.verify(result).relative_gap > 0.1


def test_a_run_that_is_stopped_among_single_drivers_resumes():
    game = city(4, **OPTIMUM)
    stopped = fr.solve(game, stop=lambda: True)
    resumed = fr.solve(game, resume=stopped)
    assert (stopped.status, resumed.status) == ("interrupted", "solved")
    assert resumed.total_cost == approx(fr.solve(game).total_cost, rel=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_links_that_take_no_time_both_ways_close_no_cycle_in_the_search(seed):
    """Early in a long queue a marginal cost is many times the clock, so their sum is rounded."""
    times = np.random.default_rng(seed).uniform(0.1, 2, 3)
    ends = [0, 0, 1, 2, 2, 3, 3], [1, 1, 2, 1, 3, 2, 4]
    roads = fr.Network(*ends, [*times[:2], 0, 0, 0, 0, times[2]], [300, 400, *[5000] * 5])
    result = fr.solve(fr.Game(roads, fr.Demand(0, 4, 3000), **PEAK, **OPTIMUM))
    assert {len(links) for links in fr.views(result).routes().links} == {4}


def test_external_costs_by_hand():
    """One more car in a queue delays all who come until it ends, by 1 / rate each."""
    road = fr.Network([1], [2], 10, 1000)
    table = fr.views(
        fr.solve(fr.Game(road, fr.Demand(1, 2, 1500), **PEAK | {"profile": None}))
    ).links()
    assert table.columns[-1] == "external_cost"
    assert table.external_cost.to_numpy() == approx(90 - 5 * (table.step.to_numpy() + 0.5), abs=0.2)
    # At the optimum the fast road's marginal cost is that of the slow one, with no queue at all.
    table = fr.views(fr.solve(bypass(**OPTIMUM), gap=3e-3)).links()
    early = table[(table.link == 1) & (table.step < 4)]
    assert early.external_cost.to_numpy() == approx(5, abs=0.1) and early.wait.max() < 0.02


def test_a_queue_before_a_worse_one_costs_the_others_nothing():
    roads = fr.Network([1, 2], [2, 3], 10, [1200, 800])
    table = fr.views(
        fr.solve(fr.Game(roads, fr.Demand(1, 3, 1500), **PEAK | {"profile": None}))
    ).links()
    assert table[table.link == 1].wait.max() > 10
    assert abs(table[table.link == 1].external_cost).max() < 0.02 * table.external_cost.max()


CRASH = [span(1, 10, 20, capacity=200)]


def test_operators_plan_again_after_an_incident(tmp_path):
    """The only choice is at the origin, so foresight is worth little."""
    game = bypass(**OPTIMUM, changes=CRASH)
    run = fr.simulate(game, gap=3e-3)
    assert run.total_cost == approx(fr.solve(game, gap=3e-3).total_cost, rel=3e-3)
    assert run.total_cost < 0.95 * run.first_plan_cost
    assert run.total_cost < 0.95 * fr.simulate(bypass(changes=CRASH)).total_cost
    run.save(tmp_path / "run.h5")
    assert fr.verify(fr.load(tmp_path / "run.h5")).valid


@pytest.mark.parametrize("seed", range(12))
def test_random_incidents_with_operators_and_uninformed_drivers_verify(seed, tmp_path):
    game = Drawn(seed, operators=seed % 3 > 0).game()
    fr.simulate(game, informed=0.4).save(tmp_path / "run.h5")
    run = fr.load(tmp_path / "run.h5")
    assert run.status == "arrived" and run.informed == 0.4
    assert fr.verify(run, gap=max(run.history["relative_gap"].max(), 0.01) + 1e-9).problems == ()
    assert fr.views(run).routes().vehicles.sum() == approx(game.vehicles.sum())


def fork(changes, **players):
    """A long approach, and then a fast road beside a slow one."""
    network = fr.Network([1, 2, 2], [2, 3, 3], [15, 10, 12], 5000)
    return fr.Game(
        network, fr.Demand(1, 3, 600), **PEAK | {"profile": None}, changes=changes, **players
    )


@pytest.mark.parametrize("informed", [0, 0.3, 1])
def test_only_the_informed_turn_off(informed):
    closures = [span(2, 20, 40, closed=True), span(2, 50, 70, closed=True)]
    run = fr.simulate(fork(closures), informed=informed)
    for steps in (slice(4, 7), slice(10, 13)):  # the same people hear of both
        assert run.load[steps, 2] == approx([50 * informed] * 3, rel=2e-3)
    assert (run.total_cost == approx(run.first_plan_cost, rel=1e-3)) == (informed == 0)


def test_operators_hear_and_so_do_those_whose_road_closes_for_good():
    run = fr.simulate(fork([span(2, 20, 40, closed=True)], **mixed(0.6, 0.4)), informed=0)
    assert run.load[4:7, 2] == approx([20] * 3, rel=2e-3)
    run = fr.simulate(fork([span(2, 20, closed=True)]), informed=0)
    assert run.status == "arrived" and run.load[:, 2].sum() == approx(550, rel=2e-3)


def test_informed_is_checked_stated_and_kept(fastroute):
    game = fork([span(2, 20, 40, closed=True)])
    for given, refused in (
        (game, 1.5),
        (game, "all"),
        (fr.read(game.network, demand=game.demand), 0.5),
    ):
        with pytest.raises(fr.InputError, match="informed"):
            fr.simulate(given, informed=refused)
    (run := fr.simulate(game, informed=0.25)).save("run.h5")
    with pytest.raises(fr.InputError, match=r"informed was 0\.25 and is 1"):
        fr.simulate(game, resume=run)
    resumed = fastroute("simulate", "run.h5", "--out", "run.h5", "--resume", "--json")
    assert "25% of single drivers" in resumed.json["statement"]["loop"]
    assert np.isclose(resumed.json["total_cost"], run.total_cost)
