import shutil

import pytest

import fastroute as fr
from tests.readers.files import DATA, ends, has_note, has_warning, noted, refused, trips, write

ENDS = "from_node_id,to_node_id"
NODES = "node_id,zone_id\n1,1\n2,2\n3,3"
ZONAL = "o_zone_id,d_zone_id,volume\n"
CHAIN = f"{ENDS},VDF_fftt,VDF_cap\n1,2,1,100\n2,3,1,100"


def read(folder, link=CHAIN, node=NODES, demand=ZONAL + "1,2,10", **options):
    return fr.read(write(folder, link_csv=link, node_csv=node, demand_csv=demand), **options)


def test_the_example():
    game = fr.read(DATA / "town")
    network = game.network
    links = network.links.tolist()
    back = links.index("1 reverse")
    assert ends(network)[back] == (13, 11) and network.capacity[back] == 2 * 900
    assert network.free_time[back] == pytest.approx(60 * 1.05 / 50)
    assert "5 reverse" not in links and "7" not in links and network.crs == "EPSG:4326"
    assert network.nodes[network.is_zone].tolist() == [1]
    assert {(1, 11), (11, 1), (1, 12), (12, 1)} <= set(ends(network))
    assert trips(game) == [(1, 15, 1400), (1, 16, 900), (15, 1, 400), (16, 1, 300)]
    assert has_note(
        game, "closed_links", reason="uses", column="allowed_uses", uses=["walk, bike"], count=2
    )


@pytest.mark.parametrize(
    ("column", "length", "config", "options", "minutes"),
    [
        ("name", 2, None, {}, 4),
        ("osm_way_id", 500, None, {}, 1),
        ("name", 2640, "Feet,MPH", {}, 1),
        ("name", 2640, "mile,mph", {"length_unit": "ft"}, 1),
        ("name", 1.8, "km,mph", {"speed_unit": "m/s"}, 1),
    ],
)
def test_units(tmp_path, column, length, config, options, minutes):
    if config:
        write(tmp_path, config_csv="long_length,speed\n" + config)
    game = read(
        tmp_path, f"{ENDS},length,free_speed,capacity,{column}\n1,2,{length},30,9,7", **options
    )
    assert game.network.free_time[0] == pytest.approx(minutes)
    assert not noted(game, "warning") and noted(game, "as the unit of length") == (not config)


@pytest.mark.parametrize(
    ("measure", "unit", "fields"),
    [
        ("length", "m", {"median": 1.05}),
        ("length", "mi", {"factor": pytest.approx(1.68, abs=0.01)}),
        ("speed", "m/s", {"median": 40}),
    ],
)
def test_implausible_units_get_a_warning(measure, unit, fields):
    game = fr.read(DATA / "town", **{f"{measure}_unit": unit})
    assert has_warning(game, f"implausible_{measure}s", unit=unit, **fields)


@pytest.mark.parametrize(
    ("rows", "problem"),
    [("furlong,mph", "line 2: long_length is 'furlong'"), ("mi,mph\nkm,kph", "line 3: .* one row")],
)
def test_bad_configurations(tmp_path, rows, problem):
    write(tmp_path, config_csv="long_length,speed\n" + rows)
    with refused("config.csv, " + problem):
        read(tmp_path, f"{ENDS},length\n1,2,1")


def test_the_delay_function_wins_where_it_is_given(tmp_path):
    header = f"{ENDS},length,free_speed,lanes,capacity,VDF_fftt1,VDF_cap1,VDF_alpha1,VDF_beta1"
    game = read(tmp_path, f"{header}\n1,2,1,30,2,900,7,500,1,2\n2,3,1,30,2,900,,,NaN,")
    n = game.network
    assert [*n.free_time, *n.capacity, *n.b, *n.power] == [7, 2, 500, 1800, 1, 0.15, 2, 4]
    assert has_note(
        game, "filled_blanks", column="VDF_alpha1", value=0.15, count=1, file="link.csv", lines=[3]
    )


def test_blanks_take_the_road_class_and_are_counted(tmp_path):
    link = (
        f"{ENDS},length,free_speed,lanes,capacity,facility_type,osm_way_id\n1,2,1100,,,,motorway,5"
    )
    game = read(tmp_path, link)
    assert (game.network.free_time[0], game.network.capacity[0]) == pytest.approx((0.6, 4000))
    for name in ("free_speed", "lanes", "capacity"):
        assert has_note(
            game, "road_class_default", column=name, count=1, file="link.csv", lines=[2]
        )


def test_links_closed_to_cars(tmp_path):
    rows = ["auto;bike,,1", "walk,,1", ",footway,1", ",,0", "NaN,,1"]
    link = f"{ENDS},length,allowed_uses,facility_type,lanes\n" + "".join(
        f"1,2,1,{r}\n" for r in rows
    )
    game = read(tmp_path, link)
    assert game.network.links.tolist() == [1, 5]
    closed = [note.fields for note in game.notes if note.kind == "closed_links"]
    assert [(fields["count"], *fields["lines"]) for fields in closed] == [(1, 3), (1, 4), (1, 5)]


@pytest.mark.parametrize(
    ("columns", "rows", "warning"),
    [
        ("directed", "1,2,1,0\n2,1,1,FALSE", "doubled 2 two-way links"),
        ("lanes,capacity", "1,2,1,3,5400", "name the column VDF_cap"),
    ],
)
def test_likely_misunderstandings_get_a_warning(tmp_path, columns, rows, warning):
    assert noted(read(tmp_path, f"{ENDS},length,{columns}\n{rows}"), warning)


def test_zone_ids_are_not_taken_for_node_ids(tmp_path):
    nodes = "node_id,zone_id\n1,2\n2,\n3,1"
    assert trips(read(tmp_path, node=nodes, demand=ZONAL + "2,1,10")) == [(1, 3, 10)]
    assert trips(read(tmp_path, node=nodes, demand_ids="nodes")) == [(1, 2, 10)]
    unknown = ZONAL + "2,1,10\n2,3,5"
    with refused("demand.csv, line 3: destination is 3; that zone is not in the network"):
        read(tmp_path, node=nodes, demand=unknown)
    game = read(tmp_path, node=nodes, demand=unknown, drop_unreachable=True)
    assert trips(game) == [(1, 3, 10)] and has_note(game, "unknown_nodes", count=1, vehicles=5.0)


def test_a_zone_of_several_nodes_is_no_short_cut(tmp_path):
    link = f"{ENDS},VDF_fftt\n1,2,1\n3,4,1"
    with refused("cannot reach"):
        read(tmp_path, link, "node_id,zone_id\n1,1\n2,9\n3,9\n4,2")


def test_nodes_must_exist_once(tmp_path):
    with refused("link.csv, line 3: to is 3; there is no such node"):
        read(tmp_path, node="node_id\n1\n2")
    with refused("node.csv, line 5: node_id is 1; an earlier node"):
        read(tmp_path, node=NODES + "\n1,1")


def test_doubtful_coordinates_stop_nothing(tmp_path):
    shutil.copytree(DATA / "town", tmp_path, dirs_exist_ok=True)
    game = fr.read(write(tmp_path, node_csv=(tmp_path / "node.csv").read_text().replace(",", ";")))
    assert game.populations == 4 and noted(game, "ignored the coordinates")
