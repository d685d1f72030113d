import sys
from collections import Counter
from itertools import pairwise, product

import networkx as nx
import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import fastroute as fr
from fastroute.solution import assignment, streaming
from tests.report.games import city, random_result, two_roads

seeds = pytest.mark.parametrize("seed", range(42))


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
    assert view.skims().values.tolist() == [["a", "b", 10, approx(1.92), 1, approx(1.92), 0]]
    volumes = np.array([[6, 0.6, 1.6, 3.6], [4, 0.4, 2.4, 1.6]])
    assert view.volumes().iloc[:, 3:7].to_numpy() == approx(volumes, abs=1e-6)
    assert view.select_link("slow").values.tolist() == [[1, "a", "b", approx(4), approx(0.4)]]
    fast = view.graph().edges["a", "b", "fast"]
    figures = [fast[name] for name in ("cost", "delay", "peak_saturation", "peak_price")]
    assert figures == approx([1.6, 3.6, 0.6, 0.6], abs=1e-6)


@pytest.mark.slow
@seeds
def test_the_tables_agree_with_each_other(seed):
    result = random_result(seed)
    view = fr.views(result)
    flows, links, routes, skims = view.flows(), view.links(), view.routes(), view.skims()
    loads = flows.groupby(["link", "step"]).vehicles.sum().to_dict()
    assert loads == approx(links.set_index(["link", "step"]).vehicles.to_dict())
    assert routes.vehicles @ routes.cost == approx(result.total_cost)
    if not result.game.options.epsilon:
        assert skims.vehicles @ skims.cost == approx(result.total_cost)
    volumes = view.volumes().set_index("link")
    for name in result.game.classes or [None]:
        own, column = (
            flows[flows["class"] == name] if name else flows,
            f"vehicles_{name}" if name else "vehicles",
        )
        totals = own.groupby("link").vehicles.sum().to_dict()
        assert volumes[column][volumes[column] > 0].to_dict() == approx(totals)
        assert links.groupby("link")[column].sum().sum() == approx(own.vehicles.sum())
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


class Plain:
    """A run's figures by loops over its routes, from what the user stated and the BPR formula."""

    def __init__(self, result):
        self.game, self.network = game, network = result.game, result.game.network
        self.routes = fr.views(result).routes().to_dict("records")
        self.load, self.entering = Counter(), Counter()
        for route in self.routes:
            for arc in zip(route["steps"], route["links"], strict=True):
                self.load[arc] += route["vehicles"] * self.key(route.get("class"), "pce", 1)
                self.entering[arc] += route["vehicles"]
        rules = game.turns and zip(game.turns.from_link, game.turns.to_link, strict=True)
        self.penalty = dict(zip(rules, game.turns.penalty, strict=True)) if rules else {}
        self.ends = dict(
            zip(
                network.links,
                network.nodes[np.c_[network.tail, network.head]].tolist(),
                strict=True,
            )
        )

    def key(self, name, key, otherwise):
        value = getattr(self.game.classes.get(name), key, None)
        return otherwise if value is None else value

    def stated(self, name, step, link):
        value, changes = (
            0 if name == "closed" else getattr(self.network, name)[link - 1],
            self.game.changes,
        )
        for row in (
            np.flatnonzero(changes.link == link) if changes and hasattr(changes, name) else ()
        ):
            now = step * self.game.options.tick
            holds = not (now < changes.start[row] or now >= changes.end[row])
            if holds and not np.isnan(getattr(changes, name)[row]):
                value = getattr(changes, name)[row]
        return value

    def time(self, step, link, loaded=True):
        options = self.game.options
        share = options.tick / options.period if options.period else 1
        x = (self.load[step, link] * loaded + 0.5 * share) / (
            self.stated("capacity", step, link) * share
        )
        return self.stated("free_time", step, link) * (1 + 0.15 * x**4)

    def cost(self, name, step, link, loaded=True):
        weight = self.key(name, "toll_weight", self.game.options.toll_weight)
        extra = self.game.options.length_weight * self.network.length[link - 1]
        return self.time(step, link, loaded) + extra + weight * self.stated("toll", step, link)

    def along(self, route):
        arcs = list(zip(route["steps"], route["links"], strict=True))
        turns = sum(self.penalty.get(turn, 0) for turn in pairwise(route["links"]))
        driving = sum(self.game.duration[link - 1] for link in route["links"][:-1])
        waited = arcs[-1][0] - route["departure_step"] - driving if arcs else 0
        arrived = bool(arcs) and self.ends[arcs[-1][1]][1] == route["destination"]
        return {
            "total_cost": turns + sum(self.cost(route.get("class"), *arc) for arc in arcs),
            "vehicle_time": turns + sum(self.time(*arc) for arc in arcs),
            "delay": sum(self.time(*arc) - self.time(*arc, False) for arc in arcs),
            "turn_cost": turns,
            "vehicle_distance": sum(self.network.length[link - 1] for _, link in arcs),
            "toll_revenue": sum(self.stated("toll", *arc) for arc in arcs),
            "unarrived_vehicles": not arrived,
            "waiting": waited * arrived * (self.game.options.wait == "anywhere"),
        }

    def cheapest(self, name, origin, destination, loaded):
        """By Dijkstra on the graph of links, each at its mean cost or its least when empty."""
        graph, zones = nx.DiGraph(), set(self.network.nodes[self.network.is_zone])
        for link, (tail, head) in self.ends.items():
            steps = [t for t in range(self.game.horizon) if not self.stated("closed", t, link)]
            if not steps or link in self.key(name, "closed_links", ()):
                continue
            cost = min(self.cost(name, t, link, False) for t in steps)
            if loaded and any(weights := [self.entering[t, link] for t in steps]):
                cost = np.average([self.cost(name, t, link) for t in steps], weights=weights)
            graph.add_weighted_edges_from([("start", link, cost)] * (tail == origin))
            graph.add_weighted_edges_from([(link, "end", 0)] * (head == destination))
            for before, (_, node) in self.ends.items():
                if node == tail and node not in zones:
                    graph.add_edge(before, link, weight=cost + self.penalty.get((before, link), 0))
        return nx.shortest_path_length(graph, "start", "end", "weight")


@seeds
def test_totals_match_a_walk_along_the_routes(seed):
    plain, totals = Plain(random_result(seed)), fr.views(random_result(seed)).totals()
    for found in (totals, *totals["classes"]):
        expected = Counter()
        for route in plain.routes:
            if found.get("class") in (None, route.get("class")):
                expected.update({k: v * route["vehicles"] for k, v in plain.along(route).items()})
        assert {name: found[name] for name in expected} == approx(expected, abs=1e-8)
    assert [own["class"] for own in totals["classes"]] == list(plain.game.classes)


@pytest.mark.slow
@seeds
def test_skims_match_the_routes_and_a_plain_search(seed):
    plain, skims = Plain(random_result(seed)), fr.views(random_result(seed)).skims()
    demand, network = plain.game.demand, plain.network
    zones = {*demand.origin, *demand.destination, *network.nodes[network.is_zone]}
    assert len(skims) == len(zones) * (len(zones) - 1) * (len(plain.game.classes) or 1)
    assert (skims.cost >= skims.free_cost).all()
    names = {"cost": "total_cost", "time": "vehicle_time", "distance": "vehicle_distance"}
    found, expected = Counter(), Counter()
    for number, row in enumerate(skims.to_dict("records")):
        name, *ends = pair = [row.get(key) for key in ("class", "origin", "destination")]
        routes = [
            r for r in plain.routes if [r.get("class"), r["origin"], r["destination"]] == pair
        ]
        assert row["vehicles"] == approx(sum(route["vehicles"] for route in routes))
        made = [
            (r["vehicles"], f) for r in routes if not (f := plain.along(r))["unarrived_vehicles"]
        ]
        if number % len(plain.game.classes or " ") == 0:
            assert row["free_cost"] == approx(plain.cheapest(*pair, loaded=False))
            assert made or row["cost"] == approx(plain.cheapest(*pair, loaded=True))
        # Where a population's origins meet, routes and skims may share out the way on differently.
        group = (name, ends[1]) if plain.game.options.by_routes else tuple(pair)
        for (vehicles, figures), column in product(made, [*names, "wait"]):
            found[*group, column] += vehicles * row.get(column, 0)
            expected[*group, column] += vehicles * figures[names.get(column, "waiting")]
    assert found == approx(expected)


def test_a_skim_without_demand_has_the_time_and_distance_of_the_cheapest_route():
    network = fr.Network([1, 2, 2, 3], [2, 3, 3, 4], [1, 5, 2, 7], 9, b=0, length=[10, 1, 40, 3])
    game = fr.Game(network, fr.Demand([1, 3], [2, 4], 1), steady=True, length_weight=0.1)
    skims = fr.views(fr.solve(game, threads=1)).skims().set_index(["origin", "destination"])
    assert skims.loc[1, 4].tolist() == approx([0, 14.4, 14.4, 13, 14])


@seeds
def test_turn_volumes_carry_every_link_on_and_pay_the_penalties(seed):
    plain, view = Plain(random_result(seed)), fr.views(random_result(seed))
    turns = view.turns()
    for name in [None, *plain.game.classes]:
        column, into, out = f"vehicles_{name}" if name else "vehicles", Counter(), Counter()
        for route in plain.routes:
            for before, after in (
                pairwise(route["links"]) if name in (None, route.get("class")) else ()
            ):
                into[before] += route["vehicles"]
                out[after] += route["vehicles"]
        used = turns[turns[column] > 1e-12]
        assert used.groupby("to_link")[column].sum().sum() == approx(sum(out.values()))
        assert used.groupby("from_link")[column].sum().to_dict() == approx(into)
    assert all(
        plain.ends[t.from_link][1] == t.node == plain.ends[t.to_link][0] for t in turns.itertuples()
    )
    banned = np.isinf(turns.penalty)
    assert not turns.vehicles[banned].any()
    assert turns.vehicles[~banned] @ turns.penalty[~banned] == approx(view.totals()["turn_cost"])
    assert plain.penalty.keys() <= set(zip(turns.from_link, turns.to_link, strict=True))


def test_pools_are_never_split_as_a_whole(monkeypatch, tmp_path):
    result = fr.solve(city().game.replace(steady=True, wardrop=True), threads=1)
    whole = property(lambda _: pytest.fail("it was split"))
    monkeypatch.setattr(assignment.Assignment, "by_population", whole)
    view, names = fr.views(result), ("flows", "links", "routes", "skims", "volumes", "turns")
    view.export(**{name: tmp_path / name for name in names}, select_link={1: tmp_path / "users"})
    view.report(tmp_path / "report.html")
    view.compare(result).report(tmp_path / "comparison.html")
    assert len(list(tmp_path.iterdir())) == 9


def test_labels_come_last_and_take_no_column_of_ours():
    labels = {"osmid": ["71", "72"], "name": ["High Street", ""], "cost": ["x", "y"]}
    game = two_roads().game
    view = fr.views(fr.solve(game.replace(network=game.network.replace(labels=labels)), threads=1))
    assert list(view.links())[-4:] == ["price", "osmid", "name", "label_cost"]
    assert view.volumes().name.tolist() == ["High Street", ""]
    assert view.geojson()["features"][1]["properties"]["osmid"] == "72"
    assert view.graph().edges["a", "b", "fast"]["name"] == "High Street"


def test_views_print_briefly_and_show_as_tables():
    view = fr.views(two_roads())
    assert repr(view).startswith("<Views of <Result: solved") and len(repr(view)) < 100
    assert "<td>Total cost</td><td>19.20</td>" in view._repr_html_()
    assert "<td>19.2</td>" in two_roads()._repr_html_()


def test_the_skim_of_a_pair_is_the_trip_cost_of_its_population():
    skims = fr.views(city()).skims()
    assert skims.cost.to_numpy() == approx(city().trip_cost)


@pytest.mark.parametrize("name", ["flows", "links", "routes", "skims", "turns"])
@pytest.mark.parametrize("seed", [0, 11, 12, 18, 19])
def test_the_size_of_a_block_changes_nothing(name, seed, monkeypatch):
    whole = getattr(fr.views(random_result(seed)), name)()
    monkeypatch.setattr(streaming, "BLOCK", 7)
    assert_frame_equal(getattr(fr.views(random_result(seed)), name)(), whole)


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
