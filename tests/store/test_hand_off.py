"""What others open: tables in the format of their names, and matrices with the zones' own ids."""

import h5py
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import fastroute as fr
from tests.readers.files import DATA, refused, write
from tests.report.games import AWKWARD, awkward, city

# Zones 1, 2 and 3 sit on nodes 3, 1 and 2.
NODES = "node_id,zone_id,x_coord,y_coord\n1,2,10,50\n2,3,10.01,50\n3,1,10.02,50\n"
LINKS = """link_id,from_node_id,to_node_id,free_flow_time,capacity,lanes,length
1,1,2,1,1000,1,0.7
2,2,1,1,1000,2,0.7
3,2,3,10,1000,1,0.7
4,3,2,10,1000,1,0.7
"""
STEADY = {"steady": True, "wardrop": True}


@pytest.fixture
def zoned(tmp_path):
    demand = "o_zone_id,d_zone_id,volume\n1,2,500\n"
    write(tmp_path, node_csv=NODES, link_csv=LINKS, demand_csv=demand)
    fr.solve(fr.read(tmp_path, **STEADY)).save(tmp_path / "run.h5")
    return fr.load(tmp_path / "run.h5")


def test_zones_keep_their_ids_in_every_table_of_pairs(zoned):
    view = fr.views(zoned)
    for table in (view.skims(), view.select_link(4), view.compare(zoned).pairs()):
        assert table[table.vehicles > 0][["origin", "destination"]].values.tolist() == [[1, 2]]
    again = fr.solve(zoned.game.replace(demand=view.skims()[["origin", "destination", "vehicles"]]))
    assert again.total_cost == approx(zoned.total_cost)


@pytest.mark.parametrize("name", ["skims.omx", "skims.csv", "skims.xlsx", "skims.parquet"])
@pytest.mark.parametrize("network", ["zoned", "town", "bridges", "ring"])
def test_skims_read_back_to_the_same_answer(zoned, tmp_path, network, name):
    folder = tmp_path if network == "zoned" else DATA / network
    result = fr.solve(fr.read(folder, **STEADY), gap=1e-10)
    fr.views(result).export(skims=tmp_path / name)
    matrix = {"matrix": "vehicles"} if name.endswith("omx") else {}
    again = fr.read(folder, demand=tmp_path / name, **matrix, **STEADY)
    assert fr.solve(again, gap=1e-10).total_cost == approx(result.total_cost)


def test_a_demand_between_nodes_reads_back_from_omx_as_nodes(zoned, tmp_path):
    result = fr.solve(fr.read(tmp_path, demand_ids="nodes", **STEADY))
    fr.views(result).export(skims=tmp_path / "skims.omx")
    again = fr.read(tmp_path, demand=tmp_path / "skims.omx", matrix="vehicles", **STEADY)
    assert fr.solve(again).total_cost == approx(result.total_cost) != zoned.total_cost


@pytest.mark.slow
def test_aequilibrae_reads_the_skims(zoned, tmp_path):
    theirs = pytest.importorskip("aequilibrae.matrix")
    fr.views(zoned).export(skims=tmp_path / "skims.omx")
    matrix = theirs.from_file(str(tmp_path / "skims.omx"))
    assert matrix.index.tolist() == [1, 2, 3]
    assert [matrix[name][0, 1] for name in ("vehicles", "free_cost")] == [500, 11]


def test_select_link_is_a_matrix_too(zoned, tmp_path):
    fr.views(zoned).export(select_link={4: tmp_path / "users.omx"})
    with h5py.File(tmp_path / "users.omx") as file:
        assert file["lookup/zone"][:].tolist() == [1, 2, 3]
        assert file["data/vehicles"][:].tolist() == [[0, 500, 0], [0, 0, 0], [0, 0, 0]]


def opened(path):
    if path.suffix == ".gpkg":
        return pytest.importorskip("pyogrio").read_dataframe(path, read_geometry=False)
    return {".xlsx": pd.read_excel, ".parquet": pd.read_parquet}.get(path.suffix, pd.read_csv)(path)


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "gpkg", "dat"])
@pytest.mark.parametrize("name", ["volumes", "links", "turns", "skims"])
def test_a_table_has_the_format_that_its_name_says(zoned, tmp_path, name, ending):
    view, path = fr.views(zoned), tmp_path / f"table.{ending}"
    view.export(**{name: path})
    pd.testing.assert_frame_equal(opened(path), getattr(view, name)(), check_dtype=False)


@pytest.mark.parametrize("name", ["v.xls", "v.shp", "v.omx", "v.json"])
def test_a_format_that_is_not_written_is_refused_before_any_file(zoned, tmp_path, name):
    with refused(f"cannot be written as .{name[2:]}; it can as .csv, .xlsx"):
        fr.views(zoned).export(skims=tmp_path / "first.csv", volumes=tmp_path / name)
    assert not (tmp_path / "first.csv").exists()


def test_text_stays_text_in_a_workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    fr.views(awkward()).export(volumes=tmp_path / "volumes.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "volumes.xlsx").active["A"][1:]
    assert {cell.data_type for cell in cells} == {"s"}
    assert [openpyxl.utils.escape.unescape(cell.value) for cell in cells] == AWKWARD


def test_volumes_and_the_network_come_with_their_lines(zoned, tmp_path):
    geopandas, view = pytest.importorskip("geopandas"), fr.views(zoned)
    view.export(geojson=tmp_path / "map.gpkg")
    layer = geopandas.read_file(tmp_path / "map.gpkg")
    for frame in (view.volumes(geometry=True), view.network(geometry=True), layer):
        assert frame.crs.to_epsg() == 4326 and list(frame.geometry[1].coords) == [
            (10.01, 50),
            (10, 50),
        ]
        assert frame.loc[1, ["capacity", "length", "lanes"]].tolist() == [2000, 0.7, 2]


def test_the_network_reads_back_as_it_was_solved():
    road = {"from": "north", "to": "centre", "new": True, "capacity": 300, "free_time": 9}
    game = fr.read(DATA / "bridges", changes=[road, {"link": "wharf", "capacity": 50}], **STEADY)
    result = fr.solve(game, gap=1e-10)
    again = fr.read(fr.views(result).network(), demand=game.demand, **STEADY)
    assert fr.solve(again, gap=1e-10).total_cost == approx(result.total_cost)


def test_plot_map_draws_in_the_networks_coordinates():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    network = city().game.network
    places = network.coordinates * 1000 + [500_000, 4_000_000]
    game = city().game.replace(network=network.replace(coordinates=places, crs="EPSG:32612"))
    axes = fr.views(fr.solve(game)).plot_map(ax=figure.subplots())
    low, high = np.array([axes.get_xlim(), axes.get_ylim()]).T
    assert (low <= places.min(axis=0)).all() and (places.max(axis=0) <= high).all()
    assert (high - low < 1.3 * np.ptp(places, axis=0)).all()
