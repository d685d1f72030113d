import sys
from collections import Counter
from functools import cache

import networkx as nx
import numpy as np
import pytest
from pytest import approx

import fastroute as fr
from fastroute.analysis import tables
from tests.report.games import city, random_result, two_roads

seeds = pytest.mark.parametrize("seed", range(12))


def test_two_roads_have_their_closed_form():
    view = fr.views(two_roads())
    links = view.links()
    assert links[["link", "from", "to", "step"]].values.tolist() == [
        ["fast", "a", "b", 0],
        ["slow", "a", "b", 0],
    ]
    expected = np.array([[6, 1.6, 0.6], [4, 2.4, 0]])
    assert links[["vehicles", "cost", "price"]].to_numpy() == approx(expected, abs=1e-6)
    assert view.routes().links.tolist() == [["fast"], ["slow"]]
    assert view.routes().probability.tolist() == approx([0.6, 0.4])
    assert view.skims().values.tolist() == [["a", "b", 10, approx(1.92), 1]]
    assert view.select_link("slow").values.tolist() == [[1, "a", "b", approx(4), approx(0.4)]]
    fast = view.graph().edges["a", "b", "fast"]
    figures = [fast[name] for name in ("cost", "delay", "peak_saturation", "peak_price")]
    assert figures == approx([1.6, 3.6, 0.6, 0.6], abs=1e-6)


@seeds
def test_the_tables_agree_with_each_other(seed):
    result = random_result(seed)
    view = fr.views(result)
    flows, links, routes, skims = view.flows(), view.links(), view.routes(), view.skims()
    loads = flows.groupby(["link", "step"]).vehicles.sum().to_dict()
    assert loads == approx(links.set_index(["link", "step"]).vehicles.to_dict())
    for table in (links, routes, skims):
        assert table.vehicles @ table.cost == approx(result.total_cost)
    assert routes.groupby("population").probability.sum().to_numpy() == approx(1)
    rebuilt = Counter()
    for route in routes.itertuples():
        for arc in zip(route.steps, route.links, strict=True):
            rebuilt[route.population, *arc] += route.vehicles
    for row in flows.itertuples():
        assert rebuilt.pop((row.population, row.step, row.link), 0) == approx(
            row.vehicles, abs=1e-9
        )
    assert not rebuilt
    for link in result.game.network.links:
        users = flows[flows.link == link].groupby("population").vehicles.sum().to_dict()
        assert view.select_link(link).set_index("population").vehicles.to_dict() == approx(users)


@seeds
def test_skims_match_a_plain_recursion(seed):
    result = random_result(seed)
    game, network = result.game, result.game.network
    position = {node: row for row, node in enumerate(network.nodes.tolist())}
    empty = game.cost(0.0)

    @cache
    def to_go(node, goal, step, hops=40):
        costs = [np.inf]
        for link in np.flatnonzero(network.tail == node) if hops else ():
            head, end = network.head[link], min(step + game.duration[link], game.horizon)
            cost = result.cost[step, link] if step < game.horizon else empty[link]
            if head == goal or not network.is_zone[head]:
                costs.append(cost + (head != goal and to_go(head, goal, end, hops - 1)))
        return min(costs)

    leaving = [0.4, 0.4, 0.2] if game.options.step_length else [1.0]
    demand, skims = game.demand, fr.views(result).skims()
    zones = {*demand.origin, *demand.destination, *network.nodes[network.is_zone]}
    assert len(skims) == len(zones) * (len(zones) - 1)
    for row in skims.itertuples():
        ends = position[row.origin], position[row.destination]
        asked = (demand.origin == row.origin) & (demand.destination == row.destination)
        assert row.vehicles == approx(demand.vehicles[asked].sum())
        assert row.free_cost == approx(to_go(*ends, game.horizon))
        if not row.vehicles:
            costs = [to_go(*ends, step) for step in range(len(leaving))]
            assert row.cost == approx(np.dot(leaving, costs))


def test_the_skim_of_a_pair_is_the_trip_cost_of_its_population():
    skims = fr.views(city()).skims()
    assert skims.cost.to_numpy() == approx(city().trip_cost)


@pytest.mark.parametrize("name", ["flows", "links", "routes", "skims"])
def test_the_size_of_a_block_changes_nothing(name, monkeypatch):
    whole = getattr(fr.views(city()), name)()
    monkeypatch.setattr(tables, "_BLOCK", 37)
    assert getattr(fr.views(city()), name)().equals(whole)


def test_the_graph_can_be_saved_as_graphml(tmp_path):
    network = city().game.network
    nx.write_graphml(fr.views(city()).graph(), tmp_path / "city.graphml")
    graph = nx.read_graphml(tmp_path / "city.graphml", node_type=int)
    assert [[node["x"], node["y"]] for node in graph.nodes.values()] == network.coordinates.tolist()
    paid = sum(link["vehicles"] * link["cost"] for link in graph.edges.values())
    assert paid == approx(city().total_cost)


def test_mistakes_get_a_clear_message(monkeypatch):
    with pytest.raises(fr.InputError, match="takes a Result"):
        fr.views("run.h5")
    with pytest.raises(fr.InputError, match="no link medium"):
        fr.views(two_roads()).select_link("medium")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"\.\[pandas\]"):
        fr.views(two_roads()).links()
