"""Zones as points or polygons, joined to the roads."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

import fastroute as fr
from tests.readers.files import ends, has_warning, read_pair, refused, steady_cost, write
from tests.readers.test_geometry import UTM, geopandas, layer, shapely

# Streets every 500 m, which meet only at their inner vertices, and the four quarters of the town.
TICKS = range(0, 2501, 500)
STREETS = [[(x, y)[::way] for x in TICKS] for y in TICKS for way in (1, -1)]
CORNERS = list(product((499_900, 501_250), (5_499_900, 5_501_250)))
QUARTERS = [shapely.box(x, y, x + 1350, y + 1350) for x, y in CORNERS]
TRIPS = {"from": [1], "to": [4], "trips": [10]}


def zones(shapes, crs=UTM):
    ids = range(1, len(shapes) + 1)
    return geopandas.GeoDataFrame({"TAZ": ids}, geometry=shapes, crs=UTM).to_crs(crs)


def town(crs=UTM, *more, kinds=()):
    kinds = [*["residential"] * len(STREETS), *kinds]
    return layer([*STREETS, *more], crs, highway=kinds, oneway="no")


def joined(game, zone):
    """Where the zone's connectors end, in metres."""
    network = game.network
    heads = network.coordinates[network.head[network.nodes[network.tail] == zone]]
    points = geopandas.points_from_xy(*heads.T, crs=network.crs).to_crs(UTM)
    return sorted((round(point.x - 500_000), round(point.y - 5_500_000)) for point in points)


@pytest.mark.parametrize(("roads", "areas"), list(product((UTM, "EPSG:4326"), repeat=2)))
def test_a_polygon_is_joined_within_itself_in_any_projection(roads, areas):
    game = fr.read(town(roads), zones=zones(QUARTERS, areas), demand=TRIPS, steady=True)
    for zone, quarter in enumerate(QUARTERS, 1):
        places = np.add(joined(game, zone), [500_000, 5_500_000])
        assert len(places) == 4 and shapely.contains_xy(quarter, places).all()
    assert fr.views(fr.solve(game)).matrices()["zones"].tolist() == [1, 2, 3, 4]
    # The centres are 1,909 m apart as the crow flies, and 2,700 m along streets, at 30 km/h.
    assert 1.909 * 2 < steady_cost(game) / 10 < 2.7 * 2


def test_a_point_is_joined_to_no_motorway_and_no_island():
    more = [(0, 0), (-900, 0), (-900, 2500), (0, 2500)], [(-950, 90), (-950, 400)]
    more += ([(-900, 0), (-900, -90)],)
    roads = town(UTM, *more, kinds=["motorway", "residential", "motorway_link"])
    points = [shapely.Point(500_000 + x, 5_500_000 + y) for x, y in ((-900, 50), (2490, 2510))]
    game = fr.read(roads, zones=zones(points), demand=TRIPS | {"to": [2]})
    assert {x for x, _ in joined(game, 1)} == {0} and joined(game, 2) == [(2500, 2500)]


def test_zones_from_a_table_beside_nodes_with_the_same_ids(tmp_path):
    write(tmp_path, nodes_csv="id,x,y\n1,0,0\n2,400,0\n3,900,0", z_csv="zone,x,y\n1,900,30\n3,0,20")
    demand = "origin,destination,vehicles\n3,1,1e-3"
    game = read_pair(tmp_path, demand=demand, zones=tmp_path / "z.csv", two_way="all")
    assert {("zone 1", "3"), ("1", "zone 3")} <= set(ends(game.network))
    assert steady_cost(game) == pytest.approx(1e-3 * (0.2 + 4 + 5 + 0.3))


def test_zones_that_cannot_be_placed(tmp_path):
    def read(table):
        return fr.read(town(), zones=table, demand=TRIPS)

    with refused("row 2: zone is '?1'?; an earlier zone has that id"):
        read({"zone": [1, 1], "x": [0, 0], "y": [0, 0]})
    with refused("zones need points or polygons"):
        read({"zone": [1, 4]})
    with refused("row 2: the zone has no point"):
        read({"zone": [1, 4], "x": [5e5, None], "y": [55e5, None]})
    with refused("no zone lies near the roads"):
        read({"zone": [1, 4], "x": [1000, 2000], "y": [1000, 1000]})
    with refused("zones need roads with coordinates"):
        read_pair(tmp_path, zones={"zone": [1], "x": [0], "y": [0]})
    far = read({"zone": [1, 4], "x": [5e5, 5.2e5], "y": [55e5, 55e5]})
    assert has_warning(far, "remote_zones", count=1)
    with refused("--zones FILE places them"):
        fr.read(town(), demand={"from": ["E02001"], "to": ["E02002"], "trips": [5]})


def test_from_lines_polygons_and_a_workbook_to_a_comparison(fastroute):
    pandas = pytest.importorskip("pandas")
    town("EPSG:3857").to_file("roads.shp")
    zones(QUARTERS, "EPSG:4326").to_file("districts.gpkg")
    pandas.DataFrame(400 * (1 - np.eye(4)), range(1, 5), range(1, 5)).to_excel("census.xlsx")
    game = (
        "roads.shp",
        "--zones",
        "districts.gpkg",
        "--demand",
        "census.xlsx",
        "--steady",
        "--wardrop",
    )

    base = fastroute("solve", *game, "--out", "base.h5", "--json")
    closed = base.json["busiest_links"][0]["link"]
    assert fastroute("solve", *game, "--closed-links", closed, "--out", "run.h5").code == 0
    found = fastroute("compare", "base.h5", "run.h5", "--out", "page.html", "--json").json

    assert found["vehicles"] == 4800 and found["changed_links"] == [closed] and found["change"] > 0
    assert "Where traffic moves" in Path("page.html").read_text(encoding="utf-8")


def test_zones_in_a_scenario_and_a_sweep(tmp_path):
    town().to_file(tmp_path / "roads.gpkg")
    zones(QUARTERS).to_file(tmp_path / "z.shp")
    keys = 'network = "roads.gpkg"\nzones = "z.shp"\nsteady = true\nwardrop = true\n'
    write(tmp_path, a_toml=keys, sweep_toml="[base]\n" + keys, demand_csv="from,to,trips\n1,4,10")
    (row,) = fr.batch(tmp_path / "sweep.toml", tmp_path / "out", workers=1)
    assert row["total_cost"] == pytest.approx(steady_cost(fr.read(tmp_path / "a.toml")))
