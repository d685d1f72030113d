"""No output replaces a file that the game was read from."""

import shutil
from pathlib import Path

import pytest

import fastroute as fr
from fastroute.store.targets import input_files
from tests.readers.files import DATA, DEMAND, STREETS, write

MAPPED = {
    "links_csv": "from,to,free_time,capacity\n1,2,1,9\n2,1,1,9\n2,3,1,9\n3,2,1,9\n",
    "nodes_csv": "id,x,y\n1,0,0\n2,500,0\n3,900,0\n",
    "taz_csv": "zone_id,x,y\nwest,0,5\neast,900,5\n",
    "cars_csv": "origin,destination,vehicles\nwest,east,5\n",
    "vans_csv": "origin,destination,vehicles\neast,west,5\n",
    "bans_csv": "from_link,to_link,penalty\n1,2,banned\n",
    "works_csv": "link,capacity\n1,5\n",
    "city_toml": 'network = "links.csv"\nzones = "taz.csv"\ndemand = ["cars.csv", "vans.csv"]\n'
    'turns = "bans.csv"\nchanges = "works.csv"\nsteady = true\n',
}


def spared(game):
    return {Path(name).resolve() for name in input_files(game)}


@pytest.mark.parametrize(
    "command",
    ["export run.h5 --volumes", "report run.h5 --out", "solve city.toml --overwrite --out"],
)
def test_a_command_spares_every_input(fastroute, tmp_path, command):
    inputs = {path: path.read_bytes() for path in write(tmp_path, **MAPPED).iterdir()}
    assert fastroute("solve", "city.toml", "--threads", 1, "--out", "run.h5").code == 0
    for path, content in inputs.items():
        assert fastroute(*command.split(), path.name).code == 2 and path.read_bytes() == content


def test_inputs_are_spared_from_elsewhere_and_after_a_move(fastroute, tmp_path, monkeypatch):
    (first := tmp_path / "first").mkdir()
    monkeypatch.chdir(write(first, **MAPPED))
    game = fr.read("city.toml")
    fr.solve(game.replace(network=game.network.replace(b=1).without([])), threads=1).save("run.h5")
    monkeypatch.chdir(tmp_path)
    assert fastroute("export", "first/run.h5", "--volumes", "first/nodes.csv").code == 2
    monkeypatch.chdir(first.rename(tmp_path / "second"))
    assert fastroute("export", "run.h5", "--volumes", "nodes.csv").code == 2
    assert fastroute("export", "run.h5", "--volumes", "volumes.csv").code == 0


@pytest.mark.parametrize("source", ["ring", "town", "bridges/mixed.toml", "streets", "taplite"])
def test_every_file_that_is_opened_is_recorded(source, tmp_path, monkeypatch):
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)
    for name in ("streets", "taplite"):
        (tmp_path / name).mkdir()
    shutil.copy(STREETS, tmp_path / "streets")
    write(
        tmp_path / "taplite",
        link_csv="from_node_id,to_node_id,vdf_length_mi,free_speed,toll\n1,3,1,50,2\n",
        demand_csv=DEMAND,
        mode_type_csv="mode_type,vot\nauto,20\n",
        zone_csv="unknown\n1\n",
    )
    opened = set()

    def spy(path, *arguments, real=Path.open, **keywords):
        opened.add(path.resolve())
        return real(path, *arguments, **keywords)

    monkeypatch.setattr(Path, "open", spy)
    game = fr.read(tmp_path / source, generate_demand=2 if source == "streets" else None)
    inputs = {path for path in opened if path.is_relative_to(tmp_path.resolve())}
    assert inputs and inputs <= spared(game)


def test_the_parts_of_a_shapefile_are_recorded(tmp_path):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    columns = {"from_node": [1], "to_node": [3], "free_time": [1.0], "capacity": [9.0]}
    line = shapely.LineString([(8.5, 47.3), (8.6, 47.4)])
    geopandas.GeoDataFrame(columns, geometry=[line], crs=4326).to_file(tmp_path / "roads.shp")
    game = fr.read(write(tmp_path, demand_csv=DEMAND))
    files = {path.resolve() for path in tmp_path.iterdir()}
    assert {".shx", ".dbf", ".prj"} <= {path.suffix for path in files} and files <= spared(game)
