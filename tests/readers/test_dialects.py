"""GMNS as TAPLite, DTALite, GMNS Plus, Path4GMNS, osm2gmns and grid2demand write it."""

import numpy as np
import pytest

import fastroute as fr
from tests.readers.files import ends, has_warning, noted, refused, steady_cost, trips, write

ENDS = "from_node_id,to_node_id"
ZONAL = "o_zone_id,d_zone_id,volume\n"
CHAIN = f"{ENDS},vdf_fftt,vdf_cap,vdf_alpha\n1,2,1,99,0\n2,3,4,99,0\n3,4,9,99,0"
# Zones 1, 2 and 3 hang on the road from 4 to 5, and the connectors of zone 3 are a short cut.
SHORT_CUT = (
    f"{ENDS},vdf_fftt,vdf_cap,vdf_alpha\n1,4,0,9,0\n4,3,0,9,0\n3,5,0,9,0\n5,2,0,9,0\n4,5,6,9,0"
)
CENTROIDS = "node_id,zone_id\n1,1\n2,2\n3,3\n4,0\n5,"


def read(folder, link, node=None, demand="1,2,1", files=(), **options):
    write(folder, link_csv=link, demand_csv=ZONAL + demand, **dict(files))
    return fr.read(write(folder, node_csv=node) if node else folder, **options)


def open_links(folder, cells, heading="allowed_uses", **options):
    rows = "".join(f'1,2,1,"{cell}"\n' for cell in cells)
    return read(folder, f"{ENDS},length,{heading}\n{rows}", **options).network.links.tolist()


@pytest.mark.parametrize(
    ("node", "settings", "options", "cost"),
    [
        (CENTROIDS, None, {}, 6),
        (CENTROIDS, None, {"centroids": "none"}, 0),
        (CENTROIDS, "4", {}, 6),
        (CENTROIDS, "1", {}, 0),
        (CENTROIDS, "-1", {}, 6),
        (CENTROIDS, "1", {"centroids": "zones"}, 6),
        ("node_id,zone_id,is_centroid\n1,1,1\n2,2,1\n3,,1\n4,,0\n5,,0", None, {}, 6),
        ("node_id,zone_id\n1,1\n2,2\n3,7\n4,\n5,", None, {}, 0),
        ("node_id,zone_id\n1,1\n2,2\n3,7\n4,\n5,", None, {"centroids": "zones"}, 6),
        (None, None, {"centroids": 3}, 6),
        (None, None, {"centroids": "2"}, 0),
    ],
)
def test_centroids(tmp_path, node, settings, options, cost):
    files = {"settings_csv": f"first_through_node_id\n{settings}"} if settings else {}
    assert steady_cost(read(tmp_path, SHORT_CUT, node, files=files, **options)) == cost


def test_a_guess_at_centroids_strands_no_trip(tmp_path):
    link = SHORT_CUT.removesuffix("\n4,5,6,9,0")
    assert has_warning(read(tmp_path, link, CENTROIDS), "open_centroids", count=3)
    with refused("cannot reach"):
        read(tmp_path, link, CENTROIDS, centroids="zones")


def test_zone_0_is_no_zone_unless_the_demand_names_it(tmp_path):
    node = "node_id,zone_id\n1,0\n2,0\n3,1\n4,2"
    assert read(tmp_path, CHAIN, node).network.links.size == 3
    assert steady_cost(read(tmp_path, CHAIN, node, "0,2,1")) == 13


@pytest.mark.parametrize(
    ("files", "cost"),
    [
        ({"zone_csv": "zone_id,activity_nodes\n1,3\n2,4"}, 9),
        ({"syn_zone_csv": "zone_id,activity_nodes\n1,1; 2\n2,4;"}, 13),
        ({"zone_csv": "zone_id,access_node_vector\n1.0,2\n2.0,3"}, 4),
        ({"zone_csv": "zone_id,centroid_x,centroid_y\n1,190,5\n2,420,-5"}, 13),
    ],
)
def test_zone_tables(tmp_path, files, cost):
    node = "node_id,x_coord,y_coord\n1,100,0\n2,200,0\n3,300,0\n4,400,0"
    assert steady_cost(read(tmp_path, CHAIN, node, files=files)) == cost


def test_a_zone_table_that_contradicts_the_nodes_or_names_none(tmp_path):
    files = {"zone_csv": "zone_id,activity_nodes\n1,3"}
    game = read(tmp_path, CHAIN, "node_id,zone_id\n1,1\n2,2\n3,\n4,", files=files)
    assert trips(game) == [(1, 2, 1)]
    assert has_warning(game, "conflicting_zones", file="zone.csv", count=1, zone="1")
    with refused("zone.csv, line 2: .*no node 8"):
        read(tmp_path, CHAIN, "node_id\n1\n2\n3\n4", files={"zone_csv": "zone_id,node_id\n1,8"})


@pytest.mark.parametrize("text", ["", "taz,jobs\n1,500"])
@pytest.mark.parametrize("name", ["zone", "zones", "syn_zone", "use_group"])
def test_a_file_that_only_shares_a_known_name_stays_unread(tmp_path, name, text):
    game = read(tmp_path, CHAIN, "node_id\n1\n2\n3\n4", files={f"{name}_csv": text})
    assert trips(game) == [(1, 2, 1)] and noted(game, f"did not read {name}.csv")


@pytest.mark.parametrize(
    ("columns", "cells", "expected"),
    [
        ("dir_flag", "1", [(2, 3)]),
        ("dir_flag", "-1", [(3, 2)]),
        ("dir_flag", "0", [(2, 3), (3, 2)]),
        ("dir_flag", "2.0", [(2, 3), (3, 2)]),
        ("dir_flag,directed", "-1,true", [(2, 3)]),
        ("direction", "0", [(2, 3), (3, 2)]),
    ],
)
def test_direction_flags(tmp_path, columns, cells, expected):
    first = ",".join("1" for _ in columns.split(","))
    link = f"{ENDS},length,{columns}\n1,2,1,{first}\n2,3,1,{cells}"
    assert ends(read(tmp_path, link).network)[1:] == expected


def test_a_compass_direction_is_no_flag_and_a_bad_flag_is_refused(tmp_path):
    game = read(tmp_path, f"{ENDS},length,direction\n1,2,1,NB")
    assert has_warning(game, "ignored_column", column="direction")
    with refused("link.csv, line 2: dir_flag is '7'"):
        read(tmp_path, f"{ENDS},length,dir_flag\n1,2,1,7")


def test_a_file_that_lists_both_ways_is_not_doubled(tmp_path):
    rows = "".join(f"{n},{n + 1},1,0\n{n + 1},{n},1,0\n" for n in range(1, 11)) + "11,1,1,0"
    game = read(tmp_path, link := f"{ENDS},length,directed\n{rows}")
    assert game.network.links.size == 21 and noted(game, "two-way as one-way")
    assert read(tmp_path, link, two_way="all").network.links.size == 42


def test_repeated_and_blank_link_ids(tmp_path):
    link = f"link_id,{ENDS},length,dir_flag\n7,1,2,1,0\n7,2,3,1,1\n,3,4,1,1\n7 reverse,4,5,1,1"
    assert read(tmp_path, link).network.links.tolist() == [
        "7",
        "7 (2)",
        "row 3",
        "7 reverse",
        "7 reverse'",
    ]


@pytest.mark.parametrize(
    ("columns", "cells", "settings", "unit"),
    [
        ("length,vdf_length_mi,free_speed,vdf_free_speed_mph", "9,2,9,60", False, "mi"),
        ("length,vdf_length_mi,free_speed,vdf_free_speed_mph", "1609.344,,48.28032,", False, "m"),
        ("length,free_speed", "1000,30", True, "m"),
        ("length (km),free_speed (m/s)", "1.2,10", False, "km"),
        ("length,free_speed,free_speed_raw,osm_way_id", "1609.344,30,30 mph,5", False, "m"),
        ("length,free_speed,free_speed_raw,osm_way_id", "1600,48,30 mph,5", False, "m"),
        ("length,free_speed,geometry", '1112,33.36,"LINESTRING (8.5 47, 8.5 47.01)"', False, "m"),
    ],
)
def test_units(tmp_path, columns, cells, settings, unit):
    files = {"settings_csv": "first_through_node_id\n1"} if settings else {}
    network = read(tmp_path, f"{ENDS},{columns}\n1,2,{cells}", files=files).network
    assert network.free_time[0] == pytest.approx(2)
    assert (network.time_unit, network.length_unit) == ("min", unit)


def test_capacity_follows_the_period(tmp_path):
    files = {"settings_csv": "demand_period_starting_hours,demand_period_ending_hours\n6,9"}
    link = f"{ENDS},vdf_fftt,lanes,capacity,vdf_plf\n1,2,1,2,1000,0.8"
    game = read(tmp_path, link, files=files, step_length=1, period=60)
    assert game.network.capacity[0] == pytest.approx(2 * 1000 * 3 * 0.8)
    assert game.options.capacity_period == 180 and noted(game, "capacities are for 180 min")


@pytest.mark.parametrize(
    ("uses", "options", "expected"),
    [
        (["closed", "hov2;hov3", "sov;hov2", "", "all"], {}, [3, 4, 5]),
        (["closed", "hov2;hov3", "sov;hov2", "", "all"], {"uses": "HOV3"}, [2, 4, 5]),
        (["closed", "walk", "auto"], {"uses": "all"}, [2, 3]),
        (["cpbt", "pb", "c", "p"], {}, [1, 3]),
        (["cT", "ct", "T"], {"uses": "T"}, [1, 3]),
        (["p", "w", "p;b"], {}, [1, 3]),
        (["cpb", "walk", "c;t.", "pb"], {}, [1, 3]),
        (["truck", "a"], {}, [2]),
        (["pkw", "closed", "pkw;lkw"], {}, [1, 3]),
    ],
)
@pytest.mark.parametrize("heading", ["allowed_uses", "allowed_use"])
def test_uses(tmp_path, heading, uses, options, expected):
    assert open_links(tmp_path, uses, heading, **options) == expected


def test_use_groups_and_letters_that_a_table_explains(tmp_path):
    groups = 'use_group,uses\nmotor,"private, bus"\nprivate,"sov, hov2, motor"\nslow,"walk, bike"'
    assert open_links(tmp_path, ["motor", "slow", "bus"], files={"use_group_csv": groups}) == [1]
    letters = "mode,description\nk,car\np,pedestrian"
    assert open_links(tmp_path, ["p", "kp"], files={"use_group_csv": letters}) == [2]


@pytest.mark.parametrize("heading", ["toll", "vdf_toll", "VDF_toll_auto", "toll_sov"])
def test_tolls_and_the_plain_table_s_columns(tmp_path, heading):
    link = f"{ENDS},length,free_speed,capacity,free_flow_time,alpha,beta,limit,{heading}\n"
    game = read(tmp_path, link + "1,2,1,60,1,5,1,2,9,3")
    assert steady_cost(game, toll_weight=1) == pytest.approx(5 * 2 + 3) and game.limit[0] == 9


@pytest.mark.parametrize(
    ("cells", "time"),
    [
        ("1,4,", 10 * (2 + np.hypot(4 * 0.5, 7 / 6) - 4 * 0.5 - 7 / 6)),
        ("1,,", 10 * (2 + np.hypot(4 * 0.5, 7 / 6) - 4 * 0.5 - 7 / 6)),
        ("conical,3,1.25", 10 * (2 + np.hypot(3 * 0.5, 1.25) - 3 * 0.5 - 1.25)),
        ("5,15,0.1", 10 + 15 * (-0.5 + np.sqrt(0.25 + 0.1 * 0.5))),
        ("Akcelik,15,0.1", 10 + 15 * (-0.5 + np.sqrt(0.25 + 0.1 * 0.5))),
        ("0,2,3", 10 * (1 + 2 * 0.5**3)),
        (",2,3", 10 * (1 + 2 * 0.5**3)),
    ],
)
@pytest.mark.parametrize(
    "header",
    [
        f"{ENDS},vdf_fftt,capacity,vdf_type,vdf_alpha,vdf_beta",
        "from,to,free_time,capacity,delay,alpha,beta",
    ],
)
def test_delay_functions(tmp_path, header, cells, time):
    game = read(tmp_path, f"{header}\n1,2,10,2,{cells}\n2,3,1,1,bpr,1,1")
    assert game.cost(np.ones(2)) == pytest.approx([time, 2])


def test_delay_functions_that_are_not_offered_are_named(tmp_path):
    header = f"{ENDS},vdf_fftt,vdf_type,vdf_alpha,vdf_A\n"
    game = read(tmp_path, header + "1,2,1,4,0.9,\n1,2,1,0,0.5,0.1")
    assert game.network.b.tolist() == [0.15, 0.5]
    assert has_warning(
        game, "unsupported_delay", column="vdf_type", code="4", function="INRETS", count=1
    )
    assert noted(game, "vdf_A")
    with refused("link.csv, line 2: vdf_type is 'davidson'"):
        read(tmp_path, header + "1,2,1,davidson,1,")
    assert read(tmp_path, header + "1,2,1,davidson,1,", column="delay=").network.b[0] == 1


def test_our_defaults_refuse_nothing(tmp_path):
    link = f"{ENDS},length,facility_type,allowed_uses,lanes,capacity,free_speed\n"
    game = read(
        tmp_path,
        link + "1,2,1,footway,auto,,,\n2,3,1,centroid_connector,,0,0,0\n3,4,1,local,,1,9,9",
    )
    assert game.network.capacity.tolist() == [300, 100_000, 9]


def test_capacities_that_are_all_0_are_assumed(tmp_path):
    link = f"{ENDS},length,facility_type,lanes,capacity\n1,2,1,minor_arterial,2,0\n2,3,1,x,0,0"
    game = read(tmp_path, link)
    assert game.network.capacity.tolist() == [3000, 900]
    assert has_warning(game, "assumed_capacities", count=2, total=2)


def test_every_column_and_known_file_is_used_or_named(tmp_path):
    spare = [f"extra{n}" for n in range(9)]
    link = f"{ENDS},vdf_fftt1,vdf_fftt2,free_speed,am_toll,pm_toll,geometry_id,{','.join(spare)}\n"
    files = dict.fromkeys(
        ("lane_csv", "link_tod_csv", "settings_csv", "settings_yml"), "[assignment]"
    )
    files["geometry_csv"] = 'geometry_id,geometry\n4,"LINESTRING (0 0, 5 5)"'
    game = read(
        tmp_path, link + "1,2,1,3,60,2,0,4" + ",1" * 9, "node_id,ctrl_type\n1,\n2,", files=files
    )
    for name in (*spare, "free_speed", "pm_toll", "ctrl_type", "lane.csv"):
        assert noted(game, name)
    for warning in ("link_tod.csv", "settings.csv", "settings.yml"):
        assert noted(game, f"warning: did not read {warning}")
    assert has_warning(game, "ignored_column", file="link.csv", column="am_toll", may_mean="toll")
    assert noted(game, "--column toll=am_toll")
    assert game.network.geometry[0].tolist() == [[0, 0], [5, 5]]
    game = fr.read(tmp_path, column={"free_time": "vdf_fftt2", "toll": "am_toll"})
    assert (game.network.free_time[0], game.network.toll[0]) == (3, 2)
