import networkx as nx
import pytest

import fastroute as fr
from tests.readers.files import STREETS, content, ends, has_note, has_warning, refused, write

DEMAND = {"origin": [9000000001], "destination": [9000000003], "vehicles": [5]}


def read(graph, origin=1, destination=2):
    demand = {"origin": [origin], "destination": [destination], "vehicles": [5]}
    return fr.read(graph, demand=demand)


def test_openstreetmap_tags():
    game = fr.read(STREETS, demand=DEMAND)
    network = game.network
    speeds = 60 * network.length / 1000 / network.free_time
    assert speeds == pytest.approx([60, 30 * 1.609344, 30])
    assert network.capacity.tolist() == [2 * 1500, 2 * 1500, 600]
    assert network.geometry[2].tolist() == [[8.51, 47.3], [8.515, 47.301], [8.52, 47.3]]
    assert network.crs == "epsg:4326"
    assert has_note(game, "closed_links", reason="road_class", count=1)
    assert has_note(
        game, "road_class_default", column="speed", count=1, file="streets.graphml", lines=[19]
    )


def test_graphml_agrees_with_the_parser_of_networkx():
    graph = nx.read_graphml(STREETS, force_multigraph=True)
    for *_, data in graph.edges(data=True):
        data.setdefault("highway", "residential")
    assert content(fr.read(graph, demand=DEMAND)) == content(fr.read(STREETS, demand=DEMAND))


def test_a_graph_game_survives_its_run_file(tmp_path):
    graph = nx.grid_2d_graph(2, 2)
    for name, value in (("free_time", 2), ("capacity", 10)):
        nx.set_edge_attributes(graph, value, name)
    game = read(graph, (0, 0), (1, 1))
    result = fr.solve(game, threads=1)
    assert game.network.links.size == 8
    assert result.total_cost == pytest.approx(5 * 2 * 2 * (1 + 0.15 * 0.25**4))
    result.save(tmp_path / "run.h5")
    assert content(fr.load(tmp_path / "run.h5").game) == content(game)


def test_the_most_direct_attribute_gives_the_time():
    graph = nx.MultiDiGraph()
    graph.add_edge(1, 2, length=1000, travel_time=90, speed_kph=10, capacity=77)
    graph.add_edge(1, 2, length=1000, speed_kph=20, maxspeed="100")
    graph.add_edge(1, 2, length=1000, maxspeed="50|30")
    graph.add_edge(1, 2, length=1000, maxspeed="DE:zone30", highway=["primary", "tertiary"])
    network = read(graph).network
    assert network.free_time.tolist() == [1.5, 3, 1.5, 1.5] and network.capacity[0] == 77


def test_one_way_streets_of_an_undirected_graph():
    graph = nx.Graph()
    graph.add_edge(2, 1, length=100, oneway=True, **{"from": 1, "to": 2})
    graph.add_edge(2, 3, length=100, oneway=True)
    game = read(graph)
    assert sorted(ends(game.network)) == [(1, 2), (2, 3), (3, 2)]
    assert has_warning(game, "one_way_as_two_way", count=1)


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        ({"weight": 1}, "edges need free_time and capacity"),
        ({"free_time": 1}, "edge 1 to 2: capacity is missing"),
        ({"free_time": -1, "capacity": 1}, "edge 1 to 2: free_time is -1"),
    ],
)
def test_bad_graphs(data, problem):
    with refused(problem):
        read(nx.DiGraph([(1, 2, data)]))


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        (">800<", ">far<", "line 19: length is 'far'"),
        ('target="9000000001"', 'target="4"', "line 18: to is 4; there is no such node"),
        ("</graph>", "</grap>", "line 21: this is not well-formed XML"),
        ("</graph>", "</graph><graph/>", "line 21: only one graph"),
    ],
)
def test_bad_graphml(tmp_path, old, new, problem):
    with refused("a.graphml, " + problem):
        fr.read(write(tmp_path, a_graphml=STREETS.read_text().replace(old, new)), demand=DEMAND)


def test_access_tolls_lists_and_ids_of_osmnx():
    graph = nx.MultiDiGraph()
    graph.add_edge(1, 2, length=900, speed_kph=[20.0, 40.0], toll="yes", osmid=[7, 8], name="Quai")
    graph.add_edge(1, 2, length=900, maxspeed=["30 mph", "30 mph"], toll="no", osmid=9)
    graph.add_edge(1, 2, length=900, access="no", motor_vehicle="yes", travel_time="[30, 90]")
    for tags in ({"access": "no"}, {"access": ["yes", "no"]}, {"motorcar": "private"}):
        graph.add_edge(1, 2, length=1, **tags)
    game = read(graph)
    network = game.network
    assert network.free_time == pytest.approx([1.8, 1.8 / 1.609344, 2])
    assert network.toll.tolist() == [1, 0, 0]
    assert has_note(game, "closed_links", reason="access", count=3)
    assert network.labels["osmid"].tolist() == ["[7, 8]", "9", ""]
    assert (network.time_unit, network.length_unit) == ("min", "m")
