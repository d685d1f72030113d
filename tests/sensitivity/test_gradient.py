"""Gradients against closed forms, known answers and finite differences."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import fastroute as fr
from tests.sensitivity.differences import comparisons


def braess(**options):
    """Four vehicles, of which 4/13 take each outer route, and the rest the shortcut."""
    time, slope = np.array([1e-9, 50, 50, 1e-9, 10]), np.array([10, 1, 1, 10, 1])
    links = ["in", "north", "south", "out", "shortcut"]
    network = fr.Network([*"ssaba"], [*"abttb"], time, time / slope, b=1, power=1, link=links)
    return fr.Game(network, fr.Demand("s", "t", 4), steady=True, wardrop=True, **options)


def two_roads(limit=np.inf, **options):
    """They cost 1 + v / 10 and 2 + v / 10."""
    network = fr.Network([1, 1], [2, 2], [1, 2], [10, 20], b=1, power=1, limit=[limit, np.inf])
    return fr.solve(fr.Game(network, fr.Demand(1, 2, 30), steady=True, **options), gap=1e-12)


def test_two_roads_by_hand():
    # Drivers split 20 to 10. A unit of toll moves 5 of them, and a fleet of them all half as many.
    volume = fr.gradient(two_roads(wardrop=True), [1, 0])
    assert volume.toll == approx([-5, 5]) and volume.demand == approx([0.5])
    assert volume.capacity == approx([1, -0.25]) and volume.free_time == approx([-15, 7.5])
    assert fr.gradient(two_roads(), [1, 0]).toll == approx([-2.5, 2.5])
    cost = fr.gradient(two_roads(wardrop=True))
    assert cost.toll == approx([-5, 5]) and cost.demand == approx([3 + 30 / 20])
    assert fr.gradient(two_roads(system_optimum=True)).toll == approx([0, 0], abs=1e-9)


def test_a_binding_limit_absorbs_tolls_and_follows_its_capacity():
    held = fr.gradient(two_roads(limit=15, wardrop=True), [1, 0])
    assert [*held.toll, *held.capacity, *held.demand] == approx([0] * 5, abs=1e-9)
    assert fr.gradient(two_roads(wardrop=True, limit_ratio=1.5), [1, 0]).capacity[0] == approx(1.5)


def test_the_shortcut_of_braess_is_harmful(fastroute):
    fr.solve(braess(), gap=1e-12).save("run.h5")
    outcome = fastroute("export", "run.h5", "--sensitivity", "table.csv")
    assert outcome.code == 0 and "warning" not in outcome.err
    rows = list(csv.DictReader(Path("table.csv").read_text().splitlines()))
    assert [row["link"] for row in rows if float(row["capacity_value"]) < 0] == ["shortcut"]
    outer, shortcut = 4 / 13, 44 / 13
    external = [float(row["marginal_external_cost"]) for row in rows]
    assert external == approx([10 * (4 - outer), outer, outer, 10 * (4 - outer), shortcut])
    # A trip costs 90 - 9 * outer, where 13 * outer = 4 + what is added to the shortcut's cost.
    assert float(rows[4]["capacity_value"]) == approx(-4 * 9 / 13 * shortcut / 10)
    assert fastroute("report", "run.h5").code == 0
    assert '"edits":{"4":"More capacity would do harm"}' in Path("run.html").read_text()


def test_the_known_gradients_of_sioux_falls_from_a_stored_run(public_data, tmp_path):
    game = fr.read(public_data / "tntp/SiouxFalls", steady=True, wardrop=True)
    fr.solve(game, gap=1e-10).save(tmp_path / "run.h5")
    found, links = fr.gradient(fr.load(tmp_path / "run.h5")), [15, 27, 38]
    assert found.toll[links] == approx([1868.0, 3494.4, -4431.6], rel=1e-4)
    assert found.capacity[links] == approx([-148.8214, -60.8558, -71.8004], rel=1e-5)
    ends = game.network.nodes[[game.origin, game.destination]].T.tolist()
    pairs = [ends.index(pair) for pair in ([10, 16], [1, 20])]
    assert found.demand[pairs] == approx([59.7064, 120.7498], rel=1e-5)


KINDS = {
    "drivers": (["wardrop"], ["optimum", "classes"]),
    "fleets": ([], ["optimum", "wardrop", "fleets", "classes"]),
    "fleets of one size": (["fleets"], ["optimum", "wardrop"]),
    "operators": (["classes", "operators", "weights"], ["optimum"]),
    "planner": (["optimum", "classes"], []),
    "turns": (["turns", "delays", "background"], []),
    "limits": (["limits", "tight", "classes"], []),
    "slices": (["slices", "departures", "changes", "spans"], []),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_random_games_agree_with_finite_differences(kind):
    (always, never), first = KINDS[kind], 100 * list(KINDS).index(kind)
    seeds = range(first, first + 9)  # ties among constant costs would leave volumes open
    rows = [row for seed in seeds for row in comparisons(seed, always, [*never, "ties", "free"])]
    assert [row for row in rows if not abs(row[1] - row[2]) <= row[3]] == []
    telling = {what for what, wanted, _, allowed in rows if abs(wanted) > 10 * allowed}
    assert telling >= {"capacity", "free_time", "demand"}


@pytest.mark.parametrize(
    "options",
    [
        {"steady": True, "wardrop": True},
        {"steady": True},
        {"steady": True, "classes": {"a": {"fleet_size": 0}, "b": {"operator": True, "pce": 2}}},
        {"slice_length": 3, "period": 9, "wardrop": True},
    ],
)
def test_a_city_agrees_with_a_difference_in_all_tolls_at_once(options):
    network, demand = fr.generate_city(7, populations=300, load=1.5, steady=True)
    game, rng = fr.Game(network, demand, toll_weight=1, **options), np.random.default_rng(0)
    weights, direction = rng.normal(size=network.links.size), 1e-6 * rng.random(network.links.size)

    def volume(result):
        return weights @ fr.views(result).volumes()["vehicles"]

    base = fr.solve(game, gap=1e-14)
    moved = fr.solve(game.replace(changes={"link": network.links, "toll": direction}), gap=1e-14)
    wanted = volume(moved) - volume(base)
    assert abs(wanted) > 1e-5
    assert fr.gradient(base, weights).toll @ direction == approx(wanted, rel=2e-3)


def test_a_loose_gap_earns_a_warning(fastroute):
    game = fr.Game(*fr.generate_city(7, populations=300, load=1.5), steady=True, wardrop=True)
    (loose := fr.solve(game, gap=1e-3)).save("run.h5")
    with pytest.warns(UserWarning) as caught:
        fr.gradient(loose)
    (note,) = caught[0].message.args
    assert (note.kind, note.fields["gap"]) == ("loose_gap", loose.relative_gap)
    assert note in fastroute("export", "run.h5", "--sensitivity", "table.csv").err
    fastroute("report", "run.h5")
    assert "Value of capacity" not in Path("run.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steady": False}, "not the paper's steps"),
        ({"steady": False, "queues": True, "slice_length": 5, "period": 10}, "without queues"),
        ({"local_cost": fr.LocalCost(linear=1.0)}, "local_cost"),
        ({"limit_ratio": 0.1}, "no equilibrium"),
    ],
)
def test_what_has_no_gradient_is_refused_by_name(options, message, tmp_path):
    result = fr.solve(two_roads(wardrop=True).game.replace(**options))
    with pytest.raises(fr.InputError, match=message):
        fr.gradient(result)
    with pytest.raises(fr.InputError, match=message):
        fr.views(result).export(volumes=tmp_path / "a.csv", sensitivity=tmp_path / "b.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("weights", [[1], [1, np.nan], "many", np.ones((2, 2))])
def test_bad_weights_are_refused(weights):
    with pytest.raises(fr.InputError, match="weights"):
        fr.gradient(two_roads(), weights)


def test_flows_in_another_order_are_refused():
    result = fr.solve(braess(), gap=1e-12)
    start, *columns = result.flows
    backwards = type(result.flows)(start, *(column[::-1] for column in columns))
    with pytest.raises(fr.InputError, match="as the solver gives them"):
        fr.gradient(replace(result, flows=backwards))
