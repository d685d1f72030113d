"""Every table names a link in the same ways, and none is guessed at in silence."""

import json
import logging

import numpy as np
import pytest
from pytest import approx

import fastroute as fr
from fastroute.readers.counts import read_counts
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.link_groups import read_groups, read_toll_groups
from tests.readers.files import ends, has_warning, refused, steady_cost, write

# Both ways of a road share its id, and node 2 lies east of node 1. Links 8 and 9 are parallel.
LINKS = """link_id,from_node_id,to_node_id,free_flow_time,capacity,lanes
7,1,2,5,1000,2
7,2,1,5,1000,2
8,2,3,5,1000,1
9,2,3,6,1000,1
"""
NODES = "node_id,x_coord,y_coord\n1,0,0\n2,0.01,0\n3,0.02,0\n"
DEMAND = "origin,destination,vehicles\n1,3,500\n2,1,1500\n"
ROADS = """id,speed_kph,capacity,oneway,geometry
1,50,2000,no,"LINESTRING (10 50, 10.01 50)"
2,50,2000,no,"LINESTRING (10.01 50, 10.02 50)"
"""


@pytest.fixture
def game(tmp_path):
    write(tmp_path, link_csv=LINKS, node_csv=NODES, demand_csv=DEMAND)
    return fr.read(tmp_path, steady=True, wardrop=True)


def in_changes(game, name):
    return game.replace(changes=[name | {"toll": 1}]).changes.locate(game.network)


def in_a_file_of_changes(game, name):
    changes = {key: [value] for key, value in (name | {"toll": 1}).items()}
    return fr.read(game.network, demand=game.demand, changes=changes).changes.locate(game.network)


def in_tolls(game, name):
    return read_toll_groups([name], game.network, ReadOptions(), None).links


def in_a_scan(game, name):
    (group,) = read_groups([name], game.network, ReadOptions(), None)
    return group.links


def in_counts(game, name):
    return read_counts({key: [value] for key, value in (name | {"count": 1}).items()}, game).link


def in_select_link(game, name):
    shares = fr.views(fr.solve(game)).select_link_flows(name).share.to_numpy()
    return np.flatnonzero(shares[:2] == 1)


TABLES = [in_changes, in_a_file_of_changes, in_tolls, in_a_scan, in_counts, in_select_link]


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    ("name", "links"),
    [
        ({"link": 7}, [0]),
        ({"link": "7 (2)"}, [1]),
        ({"from": 2, "to": 1}, [1]),
        ({"link": 7, "from": 2, "to": 1}, [1]),
        ({"link": 7, "direction": "WB"}, [1]),
        ({"link": 7, "direction": "east"}, [0]),
        ({"link": 7, "direction": "BA"}, [1]),
        ({"link": 7, "direction": "-1"}, [1]),
        ({"link": 7, "direction": "both"}, [0, 1]),
        ({"from": 2, "to": 1, "two_way": True}, [0, 1]),
    ],
    ids=str,
)
def test_each_table_finds_the_same_links(game, table, name, links):
    assert sorted(table(game, name).tolist()) == links


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ({"from": 2, "to": 3}, "several parallel links"),
        ({"link": 8, "from": 1, "to": 2}, "joins? its from and to"),
        ({"link": 7, "direction": "NB"}, "direction"),
        ({"link": 7, "direction": "inbound"}, "direction"),
        ({"from": 1, "to": 3}, "no (such )?link"),
    ],
    ids=str,
)
def test_each_table_refuses_a_name_that_fits_no_single_link(game, table, name, cause):
    with refused(cause):
        table(game, name)


@pytest.mark.parametrize("table", [in_tolls, in_a_scan, in_select_link])
def test_an_id_that_two_links_share_is_a_warning(game, table, caplog):
    with caplog.at_level(logging.WARNING):
        table(game, {"link": 7})
    assert "only one part of a link; the other is '7 (2)'" in caplog.text


def test_select_link_takes_the_nodes_in_words(game):
    view = fr.views(fr.solve(game))
    passing = [
        view.select_link(text).vehicles.sum() for text in ("2 to 1", "7 from 1 to 2 both ways")
    ]
    assert passing == approx([1500, 2000])


def test_a_compass_direction_without_a_map_leaves_the_count_out(tmp_path):
    links = "link,from,to,free_time,capacity\n11,1,2,10,1800\n12,2,3,6,1800\n"
    game = fr.read(write(tmp_path, links_csv=links, demand_csv=DEMAND), two_way="all")
    counts = read_counts({"link": [11, 12], "direction": ["WB", "AB"], "count": [4, 5]}, game)
    assert counts.count.tolist() == [5]
    assert has_warning(counts, "unmatched_counts", reason="unknown_direction")


def test_a_layers_from_and_to_are_its_nodes_unless_its_lines_show_otherwise(tmp_path):
    def read(rows, **options):
        lines = [[[10 + x / 100, 50], [10.01 + x / 100, 50]] for x in range(3)]
        features = [
            {
                "type": "Feature",
                "properties": row | {"free_time": 1, "capacity": 900},
                "geometry": {"type": "LineString", "coordinates": line},
            }
            for row, line in zip(rows, lines, strict=True)
        ]
        layer = json.dumps({"type": "FeatureCollection", "features": features})
        path = write(tmp_path, roads_geojson=layer) / "roads.geojson"
        return ends(fr.read(path, demand=fr.Demand(1, 2, 1), **options).network)

    nodes = [(3, 1), (1, 2), (2, 7)]
    assert read([{"from": a, "to": b} for a, b in nodes]) == nodes
    assert read([{"x1": a, "x2": b} for a, b in nodes], column={"from": "x1", "to": "x2"}) == nodes
    house_numbers = [{"from": 2, "to": 98}, {"from": 100, "to": 198}, {"from": 2, "to": 98}]
    assert read(house_numbers) == [(1, 2), (2, 3), (3, 4)]


@pytest.mark.parametrize("demand_ids", [None, "zones"])
@pytest.mark.parametrize("zone", [3, 901])
def test_a_zone_that_the_layer_lacks_is_no_node_that_we_numbered(tmp_path, zone, demand_ids):
    demand = f"origin,destination,vehicles\n1,2,100\n{zone},2,500\n"
    zones = "zone_id,x,y\n1,10,50.001\n2,10.02,50.001\n"
    write(tmp_path, roads_csv=ROADS, zones_csv=zones, demand_csv=demand)
    with refused(f"line 3: origin is {zone}; that zone is not in zones.csv"):
        fr.read(tmp_path / "roads.csv", zones=tmp_path / "zones.csv", demand_ids=demand_ids)


def test_nodes_that_we_numbered_name_no_link_in_silence(tmp_path):
    roads = write(tmp_path, roads_csv=ROADS, demand_csv=DEMAND) / "roads.csv"
    assert has_warning(fr.read(roads), "made_up_nodes")
    with refused("names no nodes, so give the link's id"):
        fr.read(roads, changes=[{"from": 1, "to": 2, "toll": 1}])


def test_a_capacity_that_looks_like_a_lanes_is_a_warning(tmp_path):
    links = "A,B,length (mi),speed (mph),CAP,NUM_LANES\n1,2,2,60,900,3\n2,3,1,60,900,2\n"
    write(tmp_path, links_csv=links, demand_csv="origin,destination,vehicles\n1,3,1800\n")
    assert "--column lane_capacity=CAP" in " ".join(fr.read(tmp_path).notes)
    game = fr.read(tmp_path, column={"lane_capacity": "CAP"})
    assert game.network.capacity.tolist() == [2700, 1800]
    assert not has_warning(game, "low_lane_capacity")


@pytest.mark.parametrize(
    ("corner", "cost"),
    [("destination\\origin", 10), ("to / from", 10), ("origin\\destination", 50), ("from/to", 50)],
)
def test_the_corner_of_a_square_table_names_the_rows_first(tmp_path, corner, cost):
    links = "from,to,free_time,capacity\n1,2,1,1e9\n2,1,5,1e9\n"
    game = fr.read(write(tmp_path, links_csv=links, demand_csv=f"{corner},1,2\n1,0,0\n2,10,0\n"))
    assert steady_cost(game) == approx(cost)
    assert has_warning(game, "transposed_table") == (cost == 10)


def test_a_toll_to_optimize_has_no_span(game):
    with refused("a toll is flat over the whole run"):
        in_tolls(game, {"link": 8, "start": 10, "end": 20})
