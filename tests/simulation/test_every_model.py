"""Routes, vehicles, policies and matrices on seeded games that draw every option in combination."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import linprog

import fastroute as fr
from fastroute.result import assignment
from fastroute.solution.flows import make_flows
from fastroute.solution.routes import route_costs, route_table
from tests.judge.games import draw_features, draw_game
from tests.judge.rules import Rules
from tests.judge.trial import build

SEEDS = range(0, 120, 2)
LINE = fr.Network([1, 2], [2, 3], [3, 1], 10)


def drawn(seed, always=(), never=(), **settings):
    spec = draw_game(seed, draw_features(seed, always, ("stranded", "tiny", *never)))
    if np.min(spec.get("local_cost", {}).get("linear", 0)) < 0 and {"classes", "turns"} & {*spec}:
        del spec["local_cost"]
    result = fr.solve(build(spec), threads=1, **{"max_iterations": 30} | settings)
    return Rules(spec, result.game.horizon), result


def replay(rules, game, routes):
    """Vehicles by population, step and link, and each route's penalties. Every move is legal."""
    x, penalties = np.zeros((game.populations, game.horizon, len(rules.tail))), []
    for route, (first, last) in enumerate(pairwise(routes.start)):
        links, node = routes.link[first:last].tolist(), routes.origin[route]
        for link in links:
            assert rules.tail[link] == node
            node = rules.head[link]
        assert node == routes.end[route]
        where = (routes.population[route], routes.step[first:last], links)
        np.add.at(x, where, routes.vehicles[route])
        turns = [turn for turn in pairwise(links) if rules.head[turn[0]] not in rules.zones]
        penalties.append(sum(rules.turns.get(turn, 0) for turn in turns))
    assert np.isfinite(penalties).all()
    return x, np.array(penalties)


def dense(game, flows):
    x = np.zeros((game.populations, game.horizon, game.network.links.size))
    np.add.at(x, (flows.population, flows.step, flows.link), flows.vehicles)
    return x


def pce(game):
    return np.array([own.pce for own in game.classes.values()] or [1])[game.vehicle_class]


@pytest.mark.slow
@pytest.mark.parametrize("always", [(), ("turns", "classes")])
@pytest.mark.parametrize("seed", SEEDS)
def test_routes_and_vehicles_keep_the_rules_and_add_up(seed, always):
    rules, result = drawn(seed, always)
    game, routes = result.game, route_table(assignment(result))
    x, penalties = replay(rules, game, routes)
    assert x == pytest.approx(dense(game, result.flows), abs=1e-9 * game.vehicles.max())
    cost = route_costs(game.lowered, route_table(assignment(result), turns=True), result.cost)
    assert routes.vehicles @ cost == pytest.approx(result.total_cost)
    if not game.classes:
        assert cost == pytest.approx(routes.total(result.cost) + penalties)

    vehicles = fr.draw_vehicles(result, seed=seed)
    drove, penalties = replay(rules, game, vehicles.routes)
    assert (np.diff(vehicles.routes.population) >= 0).all() and not drove[x == 0].any()
    assert vehicles.load == pytest.approx(np.tensordot(pce(game), drove, 1))
    assert vehicles.arrived.all() or game.options.epsilon
    if not game.classes:
        paid = vehicles.routes.total(game.cost(vehicles.load)) + penalties
        assert vehicles.trip_cost == pytest.approx(paid)


@pytest.mark.parametrize("time", [{"steady": True}, {"slice_length": 1, "period": 3}])
def test_the_vehicles_of_a_pool_are_unbiased_and_pay_their_class_s_weights(time):
    network = fr.Network([1, 2, 2, 1], [2, 3, 3, 3], [1, 1, 1.2, 3], 9e3, length=[1, 2, 3, 4])
    classes = {"cars": {}, "lorries": {"pce": 2, "length_weight": 0.1, "demand_scale": 0.2}}
    demand = fr.Demand([2, 1], [3, 3], [1e4, 2e4])
    result = fr.solve(fr.Game(network, demand, classes=classes, wardrop=True, **time), threads=1)
    vehicles = fr.draw_vehicles(result)
    assert abs(vehicles.load - result.load).max() < 400
    paid = np.bincount(vehicles.routes.population, vehicles.trip_cost) / result.game.vehicles
    assert paid == pytest.approx(result.trip_cost, rel=0.02)


@pytest.mark.parametrize("options", [{}, {"steady": True, "wardrop": True}])
def test_the_baseline_is_a_named_tuple(options):
    game = fr.Game(LINE, fr.Demand([1, 2], [3, 3], 5), **options)
    flows, load, total_cost = baseline = fr.shortest_paths(game)
    assert (flows.link.tolist(), load.sum(axis=0).tolist()) == ([0, 1, 1], [5, 10])
    assert isinstance(baseline, tuple) and baseline._asdict()["flows"] is baseline[0] is flows
    assert baseline[1:] == (load, total_cost) and baseline._replace(load=0).flows is flows
    assert baseline + (7,) == (flows, load, total_cost, 7)  # noqa: RUF005
    assert (7,) + baseline == (7, flows, load, total_cost)  # noqa: RUF005
    copy = pickle.loads(pickle.dumps(baseline))
    assert copy.flows.link.tolist() == [0, 1, 1] and copy.total_cost == total_cost


def test_the_baseline_splits_pools_only_on_request(monkeypatch):
    monkeypatch.setattr("fastroute.solution.assignment.population_flows", None)
    game = fr.Game(LINE, fr.Demand([1, 2], [3, 3], 5), steady=True, wardrop=True)
    baseline = pickle.loads(pickle.dumps(fr.shortest_paths(game)))
    assert baseline[2] == baseline.total_cost > 0 and "total_cost" in repr(baseline)
    assert baseline.load.tolist() == [[5, 10]]


def test_Pi_gives_the_next_node_unless_that_depends_on_the_last_link():
    def policy(**options):
        return fr.policy(fr.solve(fr.Game(LINE, fr.Demand(1, 3, 1), **options), threads=1), 0)

    onward = [[0, 0, 0], [1, 0, 0], [0, 1, 1]]
    assert all(Pi.toarray().tolist() == onward for Pi in policy(step_length=1, period=1).Pi)
    loop = fr.RecedingHorizon(fr.Game(LINE, fr.Demand(1, 3, 1), step_length=1, period=1), threads=1)
    for _ in range(2):  # at the origin, and part way along the first link
        assert loop.policy(0).Pi[0].toarray().tolist() == onward
        loop.step()
    assert policy(step_length=1, period=1).routes[0].steps == (0, 3)
    coarse = policy(step_length=3, period=3)
    assert coarse.Pi[0] @ coarse.rho[0] == pytest.approx(coarse.rho[1])
    with pytest.raises(fr.InputError, match="Pi does not apply with turns"):
        _ = policy(turns={"from_link": [1], "to_link": [2], "penalty": [1]}).Pi
    assert policy(steady=True).Pi[0].toarray().argmax(axis=0).tolist() == [1, 2, 2]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(120))
def test_the_matrices_describe_the_game_that_was_solved(seed):
    result = drawn(seed, never=("turns",), max_iterations=seed % 3 * 10)[1]
    game, m, load = result.game, fr.matrices(result.game), 0
    omega = np.array([fr.policy(result, i).omega for i in range(game.populations)])
    price = np.pad(result.price, [(0, 0), (0, game.network.nodes.size)]).ravel()
    operator, excess = m.pseudogradient(omega), []
    for i, row in enumerate(omega):
        equality, supply, lower, upper = m.constraints(i)
        assert equality @ row == pytest.approx(supply, abs=1e-9)
        assert (lower - 1e-9 <= row).all() and (row <= upper).all()
        load += m.A(i) @ row * game.vehicles.mean()
        cost = (operator[i] + m.A(i).T @ price) * game.vehicles.mean()
        excess.append(cost @ row - least(cost, equality, supply, lower, upper))
    assert load.reshape(game.horizon, -1)[:, : len(game.limit)] == pytest.approx(result.load)
    if result.status != "infeasible":
        assert excess == pytest.approx(result.excess, abs=1e-6 * (1 + result.total_cost), rel=1e-6)
        found = m.certificate(omega, price)
        assert found.valid and found.total_cost == pytest.approx(result.total_cost)
        assert found.relative_gap == pytest.approx(result.relative_gap, abs=1e-9)
    assert fr.check(game).enough_background.shape == game.limit.shape


def least(cost, equality, supply, lower, upper):
    return linprog(cost, A_eq=equality, b_eq=supply, bounds=np.c_[lower, upper]).fun


def test_omega_from_flows_in_slices_needs_to_know_who_set_out_when():
    def both(free_time):
        network = fr.Network([1, 1, 2], [3, 2, 3], free_time, 1)
        result = fr.solve(fr.Game(network, fr.Demand(1, 3, 9), slice_length=1, period=2), threads=1)
        return fr.matrices(result.game).omega(result.flows, 0), fr.policy(result, 0).omega

    assert np.array_equal(*both([3, 2, 2]))
    with pytest.raises(fr.InputError, match=r"fastroute\.policy"):
        both([1, 1, 3])


def test_the_certificate_judges_what_a_user_brings():
    network = fr.Network([1, 1], [2, 2], [1, 2], 1, b=1, power=1, limit=[2, None])
    m = fr.matrices(fr.Game(network, fr.Demand(1, 2, 4), steady=True, wardrop=True))

    def certificate(first, second, price=None):
        return m.certificate([[first / 4, second / 4, 0, 1, 1, 1]], price)

    assert certificate(2, 2, [[3, 0]])[:4] == (0, 0, 18, 0)
    assert certificate(2, 2).relative_gap == pytest.approx(2 * 3 / 18)
    assert certificate(3, 1)[:2] == (0, 0.5)
    assert not certificate(2, 1).valid and "an entry of M is -0.25" in certificate(4, -1).problems
    flows = make_flows(1, *np.array([[0, 0], [0, 0], [0, 1]]), np.array([2.0, 2.0]))
    assert m.certificate(flows, [3, 0, 0, 0]).relative_gap == 0
    for price, message in [([-1, 0, 0, 0], "0 or more"), ([1], "shape"), ([0, 0, 1, 0], "waiting")]:
        with pytest.raises(fr.InputError, match=message):
            certificate(2, 2, price)
    with pytest.raises(fr.InputError, match="a row a population"):
        m.pseudogradient(np.zeros(m.size))


def test_matrices_refuse_turns():
    turns = {"from_link": [1], "to_link": [2], "penalty": [1]}
    with pytest.raises(fr.InputError, match="turns"):
        fr.matrices(fr.Game(LINE, fr.Demand(1, 3, 1), turns=turns))


def test_the_guarantees_of_mixed_traffic():
    def check(network=LINE, **options):
        return fr.check(fr.Game(network, fr.Demand([1, 2], [3, 3], [4, 2]), **options))

    firms = {"a": {"operator": True}, "b": {"operator": True, "pce": 2}}
    assert "not guaranteed with operators" in check(classes=firms).monotone.reason
    assert check(classes=firms, power=1).monotone.holds
    assert check(classes={"a": firms["a"]}).potential.holds
    lorries = {"cars": {}, "lorries": {"pce": 2}}
    assert check(classes=lorries, wardrop=True, steady=True).monotone.holds
    assert not check(classes=lorries, system_optimum=True, power=1).monotone.holds
    conical = LINE.replace(delay=["bpr", "conical"], alpha=4, power=1)
    assert check(conical).monotone.links.tolist() == check(conical).potential.links.tolist() == [2]
    assert "steady state" in check(steady=True).stable.reason
    # A player is one slice's half of a population, and the background is given for two slices.
    assert check(slice_length=1, period=2).enough_background.tolist() == [2, 2]
    found = check(changes=[{"link": 2, "free_time": 0, "start": 1}], power=1)
    assert "no time on 1 of 2 links (2)" in found.stable.reason
