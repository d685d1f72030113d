"""Classes, from a scenario, from Python, from several demands and from TAPLite's modes."""

import os

import h5py
import numpy as np
import pytest

import fastroute as fr
from fastroute.readers.read import read_parts
from fastroute.readers.scenario import override, with_paths
from tests.readers.files import (
    DEMAND,
    LINKS,
    command,
    has_note,
    has_warning,
    noted,
    refused,
    steady_cost,
    write,
)

# Three parallel roads that never congest.
ROADS = "link,from,to,free_time,capacity,b,length,uses\n"
ROADS += "fast,1,3,1,9,0,8,car\nmiddle,1,3,2,9,0,4,car;truck\nslow,1,3,5,9,0,1,\n"


def scenario(folder, text, links=ROADS, **options):
    write(folder, links_csv=links, demand_csv=DEMAND, heavy_csv=DEMAND.replace("10", "100"))
    return fr.read(write(folder, a_toml=f'network = "links.csv"\n{text}') / "a.toml", **options)


def classes(source, **options):
    return read_parts(source, **options)[2]["classes"]


def vehicles(found):
    return {name: keys["demand"].vehicles.sum() for name, keys in found.items()}


@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        ("", 1),
        ('uses = "truck"', 2),
        ('closed_links = ["fast", "middle"]', 5),
        ("length_weight = 2", 7),
        ("demand_scale = 3", 3),
    ],
)
def test_each_class_has_its_own_keys(tmp_path, keys, cost):
    game = scenario(tmp_path, f'[classes.cars]\n[classes.lorries]\ndemand = "heavy.csv"\n{keys}')
    assert steady_cost(game) == pytest.approx(10 * 1 + 100 * cost)


def test_a_class_named_like_a_use_has_that_use(tmp_path):
    game = scenario(tmp_path, "[classes.trucks]")
    assert steady_cost(game) == pytest.approx(10 * 2)
    assert has_note(game, "use_by_class_name", vehicle_class="trucks", use="truck")


def test_a_link_kept_for_one_class_stays_closed_to_the_cars(tmp_path):
    links = ROADS.replace("8,car", "8,bus")
    game = scenario(tmp_path, '[classes.a]\n[classes.b]\nuses = "bus"\ndemand = "heavy.csv"', links)
    assert steady_cost(game) == pytest.approx(10 * 2 + 100 * 1)


def test_python_takes_paths_tables_and_demands(tmp_path):
    write(tmp_path, links_csv=LINKS, demand_csv=DEMAND)
    table = {"origin": [1], "destination": [2], "vehicles": [2]}
    given = {"a": tmp_path / "demand.csv", "b": table, "c": fr.Demand(2, 3, 4)}
    keys = {name: {"demand": demand} for name, demand in given.items()}
    assert fr.read(tmp_path, classes=keys).vehicles.tolist() == [10, 2, 4]
    assert keys["a"] == {"demand": tmp_path / "demand.csv"}
    assert list(classes(tmp_path, demand=list(given.values()))) == ["demand", "class 2", "class 3"]


def test_several_demands_make_a_class_each(tmp_path):
    write(tmp_path, links_csv=LINKS, Cars_csv=DEMAND, trucks_csv=DEMAND.replace("10", "7"))
    cars, trucks = tmp_path / "Cars.csv", tmp_path / "trucks.csv"
    assert command(tmp_path, "--demand", cars, "--demand", trucks).vehicles.tolist() == [10, 7]
    found = classes(tmp_path, demand=[cars, trucks, cars], classes={"trucks": {"pce": 2}})
    assert (
        vehicles(found) == {"Cars": 10, "trucks": 7, "Cars 3": 10} and found["trucks"]["pce"] == 2
    )
    assert "classes" not in read_parts(tmp_path, demand=[cars])[2]


def test_matrices_become_classes_on_request(tmp_path):
    write(tmp_path, links_csv=LINKS)
    with h5py.File(tmp_path / "demand.omx", "w") as file:
        for name, trips in {"bus": 1, "car": 5, "van": 3}.items():
            file[f"data/{name}"] = np.diag([trips, 0], k=1)
    with refused("choose a matrix.*--classes-from matrices"):
        fr.read(tmp_path)
    assert vehicles(classes(tmp_path, classes_from="matrices")) == {"bus": 1, "car": 5, "van": 3}
    assert vehicles(classes(tmp_path, matrix=["van", "bus"])) == {"van": 3, "bus": 1}
    assert vehicles(classes(tmp_path, classes={"x": {"matrix": "car"}})) == {"x": 5}
    own = {"x": {"demand": tmp_path / "demand.omx"}}
    assert vehicles(classes(tmp_path, classes=own, matrix="van")) == {"x": 3}


def test_a_demand_that_no_class_takes_gets_a_warning(tmp_path):
    game = scenario(tmp_path, '[classes.a]\ndemand = "heavy.csv"', demand=tmp_path / "demand.csv")
    assert has_warning(game, "unused_demand")


def test_classes_share_generated_demand(tmp_path):
    text = "generate_demand = 1\n[classes.a]\ndemand_scale = 0.25\n[classes.b]"
    first, second = scenario(tmp_path, text, LINKS).vehicles
    assert first == pytest.approx(second / 4)


def test_keywords_override_a_class_key_by_key(tmp_path):
    text = '[classes.a]\nfleet_size = 0\n[classes.b]\ndemand = "heavy.csv"\ndemand_scale = 2'
    for change in ({"classes": {"b": {"demand_scale": 3}}}, {"classes.b.demand_scale": 3}):
        assert scenario(tmp_path, text, **change).vehicles.tolist() == [10, 300]
    merged = override({"classes": {"a": {"fleet_size": 0, "pce": 2}}}, {"classes.a.operator": True})
    assert merged == {"classes": {"a": {"pce": 2, "operator": True}}}
    assert with_paths({"classes.a.demand": "x"}, tmp_path) == {
        "classes": {"a": {"demand": tmp_path / "x"}}
    }


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("pec = 2", "class b: unknown key 'pec'; did you mean 'pce'"),
        ("pce = -2", "class b: pce is -2"),
        ('pce = "2"', "class b: pce is '2'"),
        ("steady = true", "go above its first table"),
        ("demand = 5", "demand must be a path"),
        ("matrix = 5", "matrix must be a name"),
        ("closed_links = [99]", "no link 99"),
    ],
)
def test_mistakes_in_a_class_are_named_by_line(tmp_path, line, problem):
    with refused(f"a.toml, line 8: .*{problem}"):
        scenario(
            tmp_path,
            '[classes.a]\npce = 1\ndemand = "heavy.csv"\nclosed_links = []\n'
            f"# pce = 3\n[classes.b]\n{line}",
        )


def test_a_class_without_a_route_is_named_by_its_demand_line(tmp_path):
    with refused("heavy.csv, line 2: .*cannot reach"):
        scenario(
            tmp_path, '[classes.a]\n[classes.b]\ndemand = "heavy.csv"\nclosed_links = [2]', LINKS
        )


def taplite(folder, tolls):
    link = "from_node_id,to_node_id,vdf_fftt,vdf_alpha,capacity,vdf_length_mi,allowed_use,"
    link += f"vdf_toll,toll_hov\n1,2,1,0,9,1,,2,{tolls[0]}\n1,2,9,0,9,1,sov;hov,1,{tolls[1]}\n"
    modes = "mode_type,vot,pce,operating_cost,demand_file\n"
    modes += "sov,6,1,0.1,demand.csv\nhov,60,1,,demand.csv\ntrk,30,2,,demand.csv\nbus,9,3,,bus.csv"
    return write(
        folder, link_csv=link, mode_type_csv=modes, demand_csv="o_zone_id,d_zone_id,volume\n1,2,1"
    )


def test_taplite_modes_on_request(tmp_path):
    plain = fr.read(taplite(tmp_path, (0, 0)))
    assert plain.populations == 1 and noted(plain, "mode_type.csv; --classes-from mode_type")
    game = command(tmp_path, "--classes-from", "mode_type")
    # Time + 60 * (toll + operating cost) / vot, by the cheaper link that each may use.
    assert steady_cost(game) == pytest.approx((9 + 10 * 1.1) + 1 + (1 + 2 * 2))
    assert has_warning(game, "modes_without_demand", count=1, file="mode_type.csv", lines=[5])
    assert not noted(game, "did not read")


def test_class_tolls_that_are_no_multiple_get_a_warning(tmp_path):
    game = fr.read(taplite(tmp_path, (0, 1)), classes_from="mode_type")
    assert has_warning(
        game, "approximated_tolls", vehicle_class="hov", like_class="sov", factor=0.2, count=2
    )


def test_classes_share_a_demand_that_comes_through_a_pipe(tmp_path):
    read, into = os.pipe()
    with open(into, "w") as pipe:
        pipe.write(DEMAND)
    links = write(tmp_path, links_csv=LINKS) / "links.csv"
    with open(read):
        game = fr.read(links, demand=f"/dev/fd/{read}", classes={"car": {}, "van": {}})
    assert game.demand.vehicles.tolist() == [10]
