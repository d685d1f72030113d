"""Public networks, against the costs that other solvers found."""

import numpy as np
import pytest

import fastroute as fr
from bench.cases import CASES
from tests.solver.latency.paper.reference import table, twelve_nodes

PAPER = {"horizon": 8, "epsilon": 0.05}


def read(public_data, name):
    return fr.read(public_data / "tntp" / CASES[name].folder, **CASES[name].options)


@pytest.mark.parametrize(
    "name", ["sioux", "sioux-heavy", "sioux-linear", "sioux-limits", "sioux-wardrop", "anaheim"]
)
def test_the_cost_is_that_of_a_path_based_solver(public_data, name):
    result = fr.solve(read(public_data, name), threads=1)
    assert result.status == "solved" and fr.verify(result).valid
    tolerance = 1e-4 if name == "sioux-wardrop" else 1e-5  # that reference is less converged
    assert result.total_cost == pytest.approx(CASES[name].total_cost, rel=tolerance)
    assert result.game.populations == (1406 if name == "anaheim" else 528)
    assert np.count_nonzero(result.price) == (2 if name == "sioux-limits" else 0)
    assert result.clashing_links.size == 0


def test_the_clashing_links_alone_make_sioux_falls_infeasible(public_data):
    game = read(public_data, "sioux-infeasible")
    result = fr.solve(game, threads=1)
    assert result.status == "infeasible" and fr.verify(result).valid
    clashing = np.isin(game.network.links, result.clashing_links)
    assert 0 < clashing.sum() < clashing.size / 2
    network = game.network.replace(limit=np.where(clashing, game.limit, np.inf))
    fewer = game.replace(network=network, limit_ratio=None)
    assert fr.solve(fewer, threads=1).status == "infeasible"


def test_the_papers_100_scenarios_match_clarabel(public_data):
    network, demands, expected = twelve_nodes(public_data, "links.csv")
    results = [fr.solve(fr.Game(network, demand, **PAPER), threads=1) for demand in demands]
    assert [result.status for result in results] == ["solved"] * 100
    costs = [result.total_cost for result in results]
    np.testing.assert_allclose(costs, expected["total_cost"], rtol=1e-5)
    binding = [result.price.max() > 1e-4 for result in results]
    np.testing.assert_array_equal(binding, expected["max_price"] > 0)


def infeasible_demands(public_data):
    trips = table(public_data / "twelve-nodes" / "demands_infeasible.csv")
    scenario = trips.pop("scenario")
    return [{name: trips[name][scenario == s] for name in trips} for s in np.unique(scenario)]


def test_the_papers_10_infeasible_scenarios_are_proved_so(public_data):
    links, demands = public_data / "twelve-nodes" / "links.csv", infeasible_demands(public_data)
    assert len(demands) == 10
    for demand in demands:
        result = fr.solve(fr.read(links, demand=demand, **PAPER), threads=1)
        assert result.status == "infeasible" and result.clashing_links.size
        assert fr.verify(result).valid


def test_an_infeasible_scenario_exits_3(public_data, fastroute):
    demand = infeasible_demands(public_data)[0]
    rows = np.column_stack(list(demand.values()))
    np.savetxt("demand.csv", rows, "%g", ",", header=",".join(demand), comments="")
    files = public_data / "twelve-nodes" / "links.csv", "--demand", "demand.csv"
    done = fastroute("solve", *files, "--horizon", 8, "--epsilon", 0.05, "--json")
    assert (done.code, done.json["status"]) == (3, "infeasible")
