"""GIS layers and AequilibraE's projects."""

import json
import sqlite3
import sys
import zipfile
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import fastroute as fr
from fastroute.readers.read import read_network
from fastroute.readers.tables import layers
from fastroute.readers.tables.shapes import from_wkb
from tests.readers.files import DATA, ends, has_warning, noted, refused, steady_cost, write

A, B, C = (8.5, 47.0), (8.5, 47.01), (8.51, 47.01)
LINES = [[A, B], [B, (8.505, 47.011), C]]


def geojson(path, rows, shapes=LINES, kind="LineString"):
    features = [
        {"type": "Feature", "properties": row, "geometry": {"type": kind, "coordinates": shape}}
        for row, shape in zip(rows, shapes, strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def layer(path, rows, shapes=LINES, kind="LineString", crs=None, **others):
    """The same features in the format of the path's suffix, as GeoPandas writes it."""
    if path.suffix == ".geojson" and not crs:
        return geojson(path, rows, shapes, kind)
    frame = pytest.importorskip("geopandas").read_file(
        geojson(path.with_name(".json"), rows, shapes, kind)
    )
    frame = frame.to_crs(crs) if crs else frame
    frame.to_parquet(path) if path.suffix == ".parquet" else frame.to_file(path, **others)
    return path


every_format = pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "parquet"])
pytestmark = pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")


@every_format
def test_two_way_rows_with_a_column_for_each_way(tmp_path, suffix):
    shared = {"a_node": 1, "b_node": 2, "direction": 0, "capacity_ab": 900, "capacity_ba": 500}
    rows = [
        shared | {"link_id": 7, "travel_time_ab": 2.5, "travel_time_ba": 3.5, "name": "Rue Émile"},
        shared | {"link_id": 8, "a_node": 2, "b_node": 3, "direction": -1, "travel_time_ba": 4},
    ]
    network = read_network(layer(tmp_path / f"roads.{suffix}", rows))
    assert network.links.tolist() == ["7", "8", "7 reverse"] and ends(network) == [
        (1, 2),
        (3, 2),
        (2, 1),
    ]
    assert network.free_time.tolist() == [2.5, 4, 3.5] and network.capacity.tolist() == [
        900,
        500,
        500,
    ]
    assert network.coordinates == pytest.approx(np.array([A, B, C]))
    assert network.geometry[1][0] == pytest.approx(C) and network.crs.upper() == "EPSG:4326"
    assert network.labels["name"].tolist() == ["Rue Émile", "", "Rue Émile"]


@every_format
@pytest.mark.parametrize("crs", [None, "EPSG:3857", "EPSG:2056"])
def test_nodes_and_lengths_from_the_lines_alone(tmp_path, suffix, crs):
    lines = [[A, B], [(8.50000001, 47.01), *LINES[1][1:]]]
    network = read_network(layer(tmp_path / f"a.{suffix}", [{"speed": 30}] * 2, lines, crs=crs))
    geod = pytest.importorskip("pyproj").Geod(ellps="WGS84")
    metres = np.array([geod.line_length(*zip(*line, strict=True)) for line in LINES])
    assert ends(network) == [(1, 2), (2, 3)] and network.length == pytest.approx(metres, rel=1e-5)
    assert network.free_time == pytest.approx(metres / 500, rel=1e-5)
    assert noted(network, "--two-way all adds it")
    assert has_warning(network, "assumed_capacities", count=2, total=2)


def test_a_layer_of_nodes_names_the_ends_and_the_centroids(tmp_path):
    path = layer(tmp_path / "city.gpkg", [{"time": 1, "cap": 5}] * 2, layer="links")
    nodes = [{"id": 30, "is_centroid": 0}, {"id": 10, "is_centroid": 1}]
    layer(path, nodes, [B, A], "Point", layer="nodes")
    network = read_network(tmp_path)
    assert ends(network) == [(10, 30), (30, 31)] and network.nodes[network.is_zone].tolist() == [10]


def test_several_layers_of_lines_need_a_choice(tmp_path):
    for name, time in (("today", 1), ("planned", 2)):
        path = layer(tmp_path / "city.gpkg", [{"time": time}] * 2, layer=name)
    with refused("choose one with --layer. It has today, planned"):
        read_network(path)
    assert read_network(path, layer="planned").free_time.tolist() == [2, 2]


def test_gmns_headings_cut_to_ten_letters(tmp_path):
    row = {"from_node_id": 1, "to_node_id": 2, "length": 0.7, "free_speed": 42, "lanes": 2}
    row |= {"capacity": 900, "allowed_uses": "auto", "facility_type": "local"}
    path = layer(tmp_path / "link.shp", [row, row | {"to_node_id": 3, "allowed_uses": "walk"}])
    network = read_network(path)
    assert (ends(network), *network.free_time, *network.capacity) == (
        [(1, 2)],
        pytest.approx(1),
        1800,
    )


@pytest.mark.parametrize(("length", "minutes"), [(1112, 1.112), (1.112, 1.112), (0.691, 0.691)])
def test_the_map_shows_the_unit_of_length(tmp_path, length, minutes):
    row = {"A": 1, "B": 2, "DISTANCE": length, "SPEED": 60, "AB_CAP": 9, "BA_CAP": 0}
    network = read_network(geojson(tmp_path / "a.geojson", [row], LINES[:1]))
    assert network.free_time.tolist() == [pytest.approx(minutes)] and network.b[0] == 0.15


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ({"highway": "primary", "oneway": "-1"}, {"highway": "primary"}, [(2, 1), (2, 3), (3, 2)]),
        (
            {"fclass": "primary", "oneway": "B"},
            {"fclass": "primary", "oneway": "T"},
            [(1, 2), (3, 2), (2, 1)],
        ),
        ({"highway": "primary", "oneway": "yes"}, {"highway": "steps"}, [(1, 2)]),
    ],
)
def test_layers_with_openstreetmap_tags(tmp_path, first, second, expected):
    network = read_network(
        geojson(tmp_path / "a.geojson", [first | {"maxspeed": "30 mph"}, second])
    )
    assert ends(network) == expected and network.capacity[0] == 1500
    assert network.free_time[0] == pytest.approx(1.1117 / 1.609344 * 2, rel=1e-3)


def test_the_edges_of_osmnx_as_a_data_frame(tmp_path):
    rows = [{"u": 5, "v": 6, "oneway": False}, {"u": 6, "v": 5, "oneway": False}]
    frame = pytest.importorskip("geopandas").read_file(
        geojson(tmp_path / "a.geojson", rows, [[A, B], [B, A]])
    )
    frame = frame.assign(highway="primary", lanes="4", length=1000.0, osmid=[[1, 2], 3], key=0)
    network = read_network(frame.set_index(["u", "v", "key"]))
    assert ends(network) == [(5, 6), (6, 5)] and network.crs == "EPSG:4326"
    assert [*network.free_time, *network.capacity] == [1, 1, 3000, 3000]
    assert network.labels["osmid"].tolist() == ["[1, 2]", "3"]


def test_coordinates_from_geojson_beside_tntp(tmp_path):
    write(tmp_path, ring_net_tntp=(DATA / "ring/ring_net.tntp").read_text())
    geojson(tmp_path / "ring_nodes.geojson", [{"id": 2}, {"id": 1}], [B, A], "Point")
    network = read_network(tmp_path)
    assert network.coordinates[:2].tolist() == [[*A], [*B]] and noted(
        network, "no coordinates for 7"
    )


def test_wkb_agrees_with_shapely():
    shapely = pytest.importorskip("shapely")
    line = shapely.set_srid(
        shapely.from_wkt("MULTILINESTRING Z ((0 1 9, 2 3 9), (2 3 9, 4 5 9))"), 4326
    )
    for options in (
        {"flavor": "iso"},
        {"byte_order": 0},
        {"include_srid": True},
        {"output_dimension": 2},
    ):
        assert from_wkb(shapely.to_wkb(line, **options)).tolist() == [
            [0, 1],
            [2, 3],
            [2, 3],
            [4, 5],
        ]
    assert (
        from_wkb(shapely.GeometryCollection([line]).wkb) is None and from_wkb(line.wkb[:-3]) is None
    )


def test_sqlite_keeps_a_fraction_in_a_column_of_integers(tmp_path):
    pytest.importorskip("pyogrio")
    with closing(sqlite3.connect(tmp_path / "a.sqlite")) as database, database:
        database.execute('create table links ("from", "to", free_time integer, capacity integer)')
        database.execute("insert into links values (1, 2, 0.5, 9), (2, 3, 2, 9)")
        database.execute("create view nodes as select 1")
    assert read_network(tmp_path / "a.sqlite").free_time.tolist() == [0.5, 2]


def test_edits_that_an_open_gis_has_only_logged_are_read(tmp_path):
    pytest.importorskip("pyogrio")
    with closing(sqlite3.connect(tmp_path / "a.sqlite", isolation_level=None)) as database:
        database.execute('create table links (id int primary key, "from", "to", time real, cap)')
        database.execute("insert into links values (2, 1, 2, 0.5, 9), (1, 2, 3, 2.5, 9)")
        database.execute("pragma journal_mode = wal")
        database.execute("update links set time = 7.5 where id = 1")
        network = read_network(tmp_path / "a.sqlite")
    assert dict(zip(network.links, network.free_time, strict=True)) == {2: 0.5, 1: 7.5}


def test_faulty_layers(tmp_path, monkeypatch):
    path = layer(tmp_path / "a.shp", [{"time": 1}, {"time": -1}])
    with refused("a.shp, feature 2: free_time is -1"):
        read_network(path)
    monkeypatch.setattr(layers, "MAX_FEATURES", 1)
    with refused("limit of 1 features"):
        read_network(path)
    path.with_suffix(".dbf").unlink()
    with refused(r"\.dbf must lie beside it"):
        read_network(path)
    with refused("b.gpkg: this is not a readable GeoPackage"):
        read_network(write(tmp_path, b_gpkg=b"SQLite format 3\0" + bytes(200)) / "b.gpkg")
    with refused("c.geojson, line 2: this is not valid JSON"):
        read_network(write(tmp_path, c_geojson='{"features":\n[}') / "c.geojson")
    with refused("d.shp: this is an XML file"):  # which GDAL would follow to other files
        read_network(write(tmp_path, d_shp="<OGRVRTDataSource></OGRVRTDataSource>") / "d.shp")
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with refused(r"needs pyogrio.*\[gis\]"):
        read_network(path)


def project(name, folder):
    pytest.importorskip("pyogrio")
    if not (package := find_spec("aequilibrae")):
        pytest.skip("the example projects come with AequilibraE")
    with zipfile.ZipFile(
        Path(package.origin).with_name("reference_files") / f"{name}.zip"
    ) as archive:
        archive.extractall(folder)
    return folder


def test_aequilibrae_s_sioux_falls(tmp_path):
    folder = project("sioux_falls", tmp_path)
    assert steady_cost(fr.read(folder)) == pytest.approx(7_480_225.34, rel=1e-5)
    assert read_network(folder, uses="T").links.size == 74


@pytest.mark.slow
def test_aequilibrae_s_coquimbo(tmp_path):
    network = read_network(project("coquimbo", tmp_path))
    with closing(sqlite3.connect(tmp_path / "project_database.sqlite")) as database:
        ways = "sum(1 + (direction = 0 and a_node != b_node))"
        (expected,) = database.execute(
            f"select {ways} from links where modes glob '*c*'"
        ).fetchone()
    assert network.links.size == expected and network.is_zone.sum() == 133
    assert network.free_time[0] == pytest.approx(15.192014 / 500)
