"""Classes, operators, turns and delay functions in every time model, and in the run file."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import fastroute as fr
from fastroute.problem.differences import differences
from fastroute.problem.latency import evaluate
from fastroute.result import assignment
from fastroute.solver.latency.certificate import class_gaps

TIMES = [{}, {"step_length": 1, "period": 3}, {"steady": True}, {"slice_length": 2, "period": 6}]
in_every_model = pytest.mark.parametrize("time", TIMES, ids=str)


def solve(**options):
    result = fr.solve(
        fr.Game(*fr.generate_city(4, populations=40), **options), gap=1e-10, threads=1
    )
    assert result.status == "solved" and fr.verify(result).valid
    return result


@in_every_model
def test_one_operator_with_all_traffic_is_the_system_optimum(time):
    firm, planner = (
        solve(classes={"firm": {"operator": True}}, **time),
        solve(system_optimum=True, **time),
    )
    assert firm.total_cost == pytest.approx(planner.total_cost, rel=1e-8)
    assert firm.total_cost < 0.9999 * solve(wardrop=True, **time).total_cost


@in_every_model
def test_two_equal_wardrop_classes_load_the_roads_as_one(time):
    halves = {"one": {"demand_scale": 0.5}, "other": {"demand_scale": 0.25, "pce": 2}}
    two, one = solve(wardrop=True, classes=halves, **time), solve(wardrop=True, **time)
    assert two.game.vehicle_class.tolist() == [0] * 40 + [1] * 40
    assert two.cost == pytest.approx(one.cost, rel=1e-4)


def test_two_operators_on_two_links_have_their_closed_form():
    # Each minds its half of a link's load: 1 + 1.5 x / 10 = 2 + 1.5 y / 10, with x + y = 30.
    network = fr.Network([1, 1], [2, 2], [1, 2], [10, 20], b=1, power=1)
    firms = {name: {"operator": True} for name in "ab"}
    game = fr.Game(network, fr.Demand([1] * 3, [2] * 3, 5), classes=firms, steady=True)
    assert fr.solve(game, gap=1e-12).load[0] == pytest.approx([15 + 10 / 3, 15 - 10 / 3])


def test_a_small_class_has_its_own_gap():
    network = fr.Network([1, 1], [2, 2], [1, 2], 1, b=[1, 0], power=1)
    classes = {"many": {"demand_scale": 1e6, "closed_links": [1]}, "few": {"demand_scale": 3}}
    game = fr.Game(network, fr.Demand(1, 2, 1), classes=classes, steady=True, wardrop=True)
    early = fr.solve(game, max_iterations=0)
    assert early.relative_gap < 1e-5
    assert class_gaps(assignment(early), early.excess) == pytest.approx([0, 0.5])


@in_every_model
@pytest.mark.parametrize(("penalty", "cost"), [(0.5, 2.5), (5, 3), ("banned", 3)])
def test_a_turn_is_paid_for_or_driven_around(time, penalty, cost):
    network = fr.Network([1, 2, 2, 4], [2, 3, 4, 3], 1, 10, b=0)
    turns = {"from_link": [1], "to_link": [2], "penalty": [penalty]}
    result = fr.solve(fr.Game(network, fr.Demand([1, 2], [3, 3], 1), turns=turns, **time))
    assert result.trip_cost == pytest.approx([cost, 1])
    assert result.load.shape[1] == 4 and result.flows.link.max() < 4


def test_a_turn_off_a_loop_in_a_zone_is_paid_for():
    network = fr.Network([1, 1], [1, 2], [0.1, 1], 10, b=0, limit=[None, 1], zones=[1])
    turns = {"from_link": [1], "to_link": [2], "penalty": [5]}
    result = fr.solve(fr.Game(network, fr.Demand(1, 2, 2), turns=turns, horizon=2), gap=1e-9)
    assert result.total_cost == pytest.approx(1 + 0.1 + 5 + 1)


def test_only_junctions_with_rules_are_expanded():
    network, demand = fr.generate_city(6)
    into = np.flatnonzero(~network.is_zone[network.head])[0]
    out = np.flatnonzero(network.tail == network.head[into])[0]
    turns = {"from_link": network.links[[into]], "to_link": network.links[[out]], "penalty": 1}
    plain, turning = (fr.Game(network, demand, turns=t).lowered.graph for t in (None, turns))
    assert turning.vertices - plain.vertices == 3


def conical(x, alpha=4.0):
    beta = (2 * alpha - 1) / (2 * alpha - 2)
    return 2 + math.hypot(alpha * (1 - x), beta) - alpha * (1 - x) - beta


class Exponential:
    """Numba cannot compile a call of this."""

    def __call__(self, x):
        return math.exp(x)


DELAYS = {
    "conical": ({"delay": "conical", "alpha": 4}, lambda t, x: t * conical(x)),
    "akcelik": (
        {"delay": "akcelik", "alpha": 3, "beta": 0.2},
        lambda t, x: t + 3 * (x - 1 + math.sqrt((x - 1) ** 2 + 0.2 * x)),
    ),
    "compiled": (
        {"delay": fr.DelayFunction(lambda x: 1 + x * x, lambda x: 2 * x, lambda x: 2.0)},
        lambda t, x: t * (1 + x * x),
    ),
    "interpreted": (
        {"delay": fr.DelayFunction(*[Exponential()] * 3)},
        lambda t, x: t * math.exp(x),
    ),
}


@pytest.mark.parametrize("name", DELAYS)
def test_each_delay_function_balances_two_links_as_its_formula_does(name):
    columns, time = DELAYS[name]
    game = fr.Game(
        fr.Network([1, 1], [2, 2], [2, 3], [10, 20], **columns), fr.Demand(1, 2, 30), wardrop=True
    )
    x = brentq(lambda x: time(2, x / 10) - time(3, (30 - x) / 20), 0, 30, xtol=1e-12)
    assert fr.solve(game, gap=1e-12).load[0] == pytest.approx([x, 30 - x])
    load, latency = np.array([[0.01], [7.0], [10.0], [45.0]]), game.lowered.roads.latency
    for order in (1, 2):
        below, above = (evaluate(latency, load + step, order - 1) for step in (-1e-4, 1e-4))
        assert evaluate(latency, load, order) == pytest.approx((above - below) / 2e-4, rel=1e-5)


def test_a_delay_function_must_be_convex_and_cannot_be_saved(tmp_path):
    for wrong in ((math.log1p, lambda x: 1 / (1 + x), abs), (math.exp, abs, abs)):
        with pytest.raises(fr.InputError, match="not convex, or its slope"):
            fr.DelayFunction(*wrong)
    network = fr.Network([1], [2], 1, 10, **DELAYS["compiled"][0])
    with pytest.raises(fr.InputError, match="DelayFunction cannot be saved"):
        fr.solve(fr.Game(network, fr.Demand(1, 2, 5))).save(tmp_path / "run.h5")
    assert not list(tmp_path.iterdir())


@in_every_model
def test_a_run_file_holds_all_of_it(time, tmp_path):
    network = fr.Network(
        [1, 2, 2, 4],
        [2, 3, 4, 3],
        1,
        10,
        link=["in", "straight", "left", "back"],
        delay=["bpr", "conical", "akcelik", "bpr"],
        alpha=[np.nan, 4, 2, np.nan],
        beta=[np.nan, np.nan, 0.1, np.nan],
        uses=["", "car,bus", "", ""],
        labels={"name": ["a", "b", "ç", ""]},
        time_unit="min",
    )
    own = fr.Demand(2, 3, 4)
    classes = {
        "cars": {},
        "bus/tram": {"demand": own, "pce": 3},
        "vans": {"demand": own, "uses": "van"},
    }
    changes = [{"link": "back", "capacity": 5} | ({} if "steady" in time else {"start": 2})]
    turns = {"from_link": ["in"], "to_link": ["straight"], "penalty": [0.3]}
    game = fr.Game(
        network, fr.Demand(1, 3, 12), classes=classes, turns=turns, changes=changes, **time
    )
    result = fr.solve(game)
    result.save(tmp_path / "run.h5")
    loaded = fr.load(tmp_path / "run.h5")
    assert differences(game, loaded.game) == [] and fr.verify(loaded).valid
    assert loaded.game.network.labels["name"].tolist() == ["a", "b", "ç", ""]
    assert loaded.game.network.time_unit == "min"
    assert loaded.trip_cost.tolist() == result.trip_cost.tolist()
