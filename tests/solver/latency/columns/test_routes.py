"""Steady state and slices, against closed forms, SciPy's Dijkstra and published optima."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import fastroute as fr
from bench.cases import GROUPS
from fastroute.result import assignment
from tests.judge.trial import run_trial
from tests.solver.oracles import link_flows

STEADY = {"steady": True, "wardrop": True}
SLICES = {"slice_length": 3, "period": 12, "wardrop": True}


def city(size=6, **options):
    return fr.Game(*fr.generate_city(size, load=1.2, steady=True), **options)


def test_braess_network_has_its_closed_form():
    # Its links cost 10 x, 50 + x, 50 + x, 10 + x and 10 x.
    time, slope = np.array([1e-9, 50, 50, 10, 1e-9]), np.array([10, 1, 1, 1, 10])
    network = fr.Network([1, 1, 3, 3, 4], [3, 4, 2, 4, 2], time, 1, b=slope / time, power=1)
    game = fr.Game(network, fr.Demand(1, 2, 6), **STEADY)
    result = fr.solve(game, gap=1e-12)
    assert game.horizon == 1 and not result.flows.step.any()
    assert result.load[0] == pytest.approx([4, 2, 2, 2, 4])
    assert result.trip_cost == pytest.approx([92])
    closed = fr.solve(game.replace(changes=[{"link": 4, "closed": True}]), gap=1e-12)
    assert closed.load[0] == pytest.approx([3, 3, 3, 0, 3])


def test_vehicles_pass_each_link_in_the_slice_that_the_timetable_says():
    # The times to go are 26, 14 and 4, so the lags in slices of 10 are 3, 1 and 0.
    network = fr.Network([1, 2, 3], [2, 3, 4], [12, 10, 4], 600)
    demand = fr.Demand([1, 2], [4, 4], [5, 7], departure=[0, 25])
    result = fr.solve(fr.Game(network, demand, slice_length=10, period=60))
    assert result.load.tolist() == [[5, 0, 0], [0, 0, 0], [0, 12, 0], [0, 0, 12]]
    assert result.cost[2, 1] == pytest.approx(10 * (1 + 0.15 * (12 / 100) ** 4))


@pytest.mark.parametrize("players", [{}, {"wardrop": True}, {"system_optimum": True}], ids=str)
def test_one_slice_without_lags_is_steady_state(players):
    steady = fr.solve(city(steady=True, **players), gap=1e-11)
    sliced = fr.solve(city(slice_length=1000, period=1000, **players), gap=1e-11)
    assert sliced.total_cost == pytest.approx(steady.total_cost, rel=1e-7)


@pytest.mark.parametrize("time", [STEADY, SLICES], ids=str)
def test_pools_are_split_into_populations_only_on_request(time, tmp_path):
    fr.solve(city(**time), gap=1e-8).save(tmp_path / "run.h5")
    result = fr.load(tmp_path / "run.h5")
    game, held = result.game, assignment(result)
    assert fr.verify(result).valid and result.trip_cost @ game.vehicles == pytest.approx(
        result.total_cost
    )
    assert held.flows.start.size < game.populations / 2 and "by_population" not in vars(held)

    x, network = link_flows(result), game.network
    assert x.sum(axis=0) == pytest.approx(result.load)
    assert (x * result.cost).sum(axis=(1, 2)) / game.vehicles == pytest.approx(result.trip_cost)
    incidence = np.eye(network.nodes.size)[network.tail] - np.eye(network.nodes.size)[network.head]
    ends = np.eye(network.nodes.size)[game.origin] - np.eye(network.nodes.size)[game.destination]
    assert x.sum(axis=1) @ incidence == pytest.approx(ends * game.vehicles[:, None], abs=1e-9)


def test_flows_by_population_verify_as_their_pools_do():
    result = fr.solve(city(**STEADY), max_iterations=1)
    copied = replace(result, flows=result.flows._replace(vehicles=result.flows.vehicles.copy()))
    assert assignment(copied).flows.start.size == result.game.populations + 1
    assert fr.verify(copied).problems == ()
    assert fr.verify(copied).relative_gap == pytest.approx(result.relative_gap, rel=1e-9)


@pytest.mark.parametrize("players", [{}, {"wardrop": True}], ids=str)
@pytest.mark.parametrize("seed", range(5))
def test_free_cycles_parallel_links_and_loops_carry_no_circling_flow(seed, players):
    random = np.random.default_rng(seed)
    one, other = np.append(np.arange(12), random.integers(12, size=20)), np.arange(1, 33) % 12
    time = np.tile(random.choice([0, 0, 1, 2], 32), 2)
    network = fr.Network(np.append(one, other), np.append(other, one), time, 5)
    origin, destination = np.nonzero(1 - np.eye(12))
    result = fr.solve(
        fr.Game(network, fr.Demand(origin, destination, 1), steady=True, **players), gap=1e-9
    )
    assert result.status == "solved" and result.iterations < 20
    for used in link_flows(result)[:, 0] > 0:
        roads = nx.DiGraph(zip(network.tail[used], network.head[used], strict=True))
        assert nx.is_directed_acyclic_graph(roads)


def test_dust_does_not_keep_a_bush_from_its_best_route():
    outcome = run_trial(7423)
    assert (outcome.status, outcome.faults) == ("solved", [])


def test_a_steady_run_is_a_warm_start_for_other_demand_players_and_slices():
    earlier = fr.solve(city(**STEADY))
    for options in (STEADY | {"demand_scale": 1.05}, {"steady": True}, SLICES):
        cold, warm = (fr.solve(city(**options), gap=1e-9, warm_start=w) for w in (None, earlier))
        assert warm.history["relative_gap"][0] < 0.5 * cold.history["relative_gap"][0]
        assert warm.total_cost == pytest.approx(cold.total_cost, rel=1e-5)
    with pytest.raises(fr.InputError, match="cannot warm-start"):
        fr.solve(city(), warm_start=earlier)


@pytest.mark.parametrize("time", [STEADY, SLICES], ids=str)
@pytest.mark.parametrize(
    "option", [{"horizon": 5}, {"epsilon": 0.1}, {"wait": "anywhere"}, {"step_length": 1}], ids=str
)
def test_what_does_not_apply_is_refused_by_name(time, option):
    with pytest.raises(fr.InputError, match=f"{next(iter(option))} does not apply"):
        city(2, **time, **option)


def test_so_are_textbook_mode_terminal_costs_and_spans_without_time():
    with pytest.raises(fr.InputError, match="textbook mode does not apply in steady state"):
        fr.solve(city(2, **STEADY), textbook=True)
    with pytest.raises(fr.InputError, match="terminal cost does not apply"):
        city(2, **STEADY, local_cost=fr.LocalCost(terminal=1))
    with pytest.raises(fr.InputError, match="row 1: start and end do not apply in steady state"):
        city(2, **STEADY, changes=[{"link": 1, "toll": 2, "start": 5}])


@pytest.mark.slow
@pytest.mark.parametrize("case", GROUPS["steady"], ids=lambda case: case.name)
def test_beckmanns_objective_is_the_published_one(public_data, case):
    result = fr.solve(case.game(), gap=1e-10)
    network, load = result.game.network, result.load[0]
    mean = network.b * (load / network.capacity) ** network.power / (network.power + 1)
    fixed = result.game.options.length_weight * network.length
    assert result.status == "solved"
    assert load @ (network.free_time * (1 + mean) + fixed) == pytest.approx(
        case.objective, rel=1e-9
    )


@pytest.mark.parametrize("players", [{}, {"wardrop": True}], ids=str)
@pytest.mark.parametrize("fans", [(1200,), (35, 35), (2,) * 10], ids=["flat", "twofold", "binary"])
def test_a_pair_with_a_thousand_routes_needs_few_rounds(fans, players):
    """The routes fan out on free links, and each then has one link of its own to the goal."""
    tails, heads, leaves, nodes = [], [], [1], 2
    for fan in fans:
        tails += np.repeat(leaves, fan).tolist()
        leaves, nodes = [*range(nodes, nodes + fan * len(leaves))], nodes + fan * len(leaves)
        heads += leaves
    capacity, vehicles = np.random.default_rng(0).uniform(1, 3, len(leaves)), 4.0 * len(leaves)
    time, capacities = np.repeat([0, 1], [len(tails), len(leaves)]), [1] * len(tails) + [*capacity]
    network = fr.Network(tails + leaves, heads + [0] * len(leaves), time, capacities, b=1, power=1)
    result = fr.solve(fr.Game(network, fr.Demand(1, 0, vehicles), steady=True, **players))
    assert result.status == "solved" and result.iterations < 50
    assert result.total_cost == pytest.approx(vehicles * (1 + vehicles / capacity.sum()))
