"""Headings as other tools write them, `column`, and square tables of trips."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastroute as fr
from tests.readers.files import (
    LINKS,
    command,
    content,
    has_warning,
    noted,
    read_pair,
    refused,
    trips,
    write,
)

ROWS = LINKS.partition("\n")[2]
RING = LINKS + "3,1,1,1\n"


@pytest.mark.parametrize(
    "header",
    [
        "init_node,term_node,free_flow_time,capacity",
        "A,B,FFTT,CAP",
        "source,target,free_time,capacity",
        "from_node,to_node,free_flow_,capacity",
        "u,v,travel_time,capacity",
    ],
)
def test_common_headings_of_links(tmp_path, header):
    assert content(read_pair(tmp_path, f"{header}\n{ROWS}")) == content(read_pair(tmp_path))


@pytest.mark.parametrize(
    "header", ["origin,dest,trips", "O,D,Demand", "from,to,flow", "origin,destinatio,vehicles"]
)
def test_common_headings_of_demand(tmp_path, header):
    assert trips(read_pair(tmp_path, demand=f"{header}\n1,3,10")) == [(1, 3, 10)]


def test_an_exact_heading_beats_a_near_one(tmp_path):
    links = "A,B,b,free_time,Capacity (day),capacity\n1,3,2,1,999,5"
    game = read_pair(tmp_path, links, "origin,destination,trips,volume\n1,3,99,10")
    assert (game.network.b[0], game.network.capacity[0], game.vehicles[0]) == (2, 5, 10)
    assert has_warning(
        game, "unknown_columns", columns=["Capacity (day)"], may_mean={"Capacity (day)": "capacity"}
    )
    game = read_pair(tmp_path, demand="origin,destination,demand,trips\n1,3,99,10")
    assert game.vehicles[0] == 10
    assert has_warning(game, "unknown_columns", columns=["demand"], may_mean={"demand": "vehicles"})
    assert noted(game, "--column vehicles=demand")


def test_any_heading_can_be_mapped(tmp_path):
    clean = content(read_pair(tmp_path))
    links = "Von,B,Zeit (min),capacity,Kap AM\n1,2,4,1,100\n2,3,5,1,200"
    write(tmp_path, links_csv="Netz\n" + links, demand_csv="origin,Ziel,vehicles\n1,3,10")
    column = {"from": "von", "to": "B", "free_time": "Zeit (min)", "capacity": "Kap AM"}
    flags = [word for pair in column.items() for word in ("--column", "=".join(pair))]
    keys = "".join(f'{name} = "{heading}"\n' for name, heading in column.items())
    write(tmp_path, a_toml=f'network = "links.csv"\n[column]\n{keys}')
    for game in (
        command(tmp_path, *flags, "--column", "destination=Ziel"),
        fr.read(tmp_path, column=column | {"destination": "Ziel"}),
        command(tmp_path / "a.toml", "--column", "destination=Ziel"),
    ):
        assert content(game) == clean and game.network.time_unit == "min"


@pytest.mark.parametrize(
    ("column", "problem"),
    [
        ("toll=Maut", "no table has the heading 'Maut'; found are 'from', 'to'"),
        ("capacity=Kap", "no table has the heading 'Kap'"),
        ("tol=capacity", "no table that was read can have a column 'tol'"),
        ("toll", "NAME=HEADING"),
    ],
)
def test_a_mapping_that_reads_nothing_is_refused(tmp_path, column, problem):
    with refused(problem):
        read_pair(tmp_path, column=[column])


def test_a_missing_column_is_named_as_the_format_does_with_those_found(tmp_path):
    with refused(
        "no column 'vehicles'.* found are 'origin', 'destination', 'Pkw'; --column vehicles="
    ):
        read_pair(tmp_path, demand="origin,destination,Pkw\n1,3,1")
    with refused("no column 'origin'.* found are 'Quelle', 'Ziel', 'Pkw'"):
        read_pair(tmp_path, demand="Quelle;Ziel;Pkw\n1;3;1")
    with refused("no column 'from_node_id'.* found are 'von', 'to_node_id', 'length'"):
        read_pair(tmp_path, "von,to_node_id,length\n1,3,1")
    with refused("length is missing.* found are 'from_node_id', 'to_node_id', 'lenght'"):
        read_pair(tmp_path, "from_node_id,to_node_id,lenght\n1,3,1")


def test_a_plain_table_is_one_way_until_told_otherwise(tmp_path):
    links = "from,to,free_time,capacity,dir,delay\n1,3,1,1,0,0.5\n3,4,1,1,1,0"
    game = read_pair(tmp_path, links)
    assert game.network.links.size == 2 and noted(game, "--column direction=dir reads it")
    assert has_warning(game, "ignored_column", column="delay")
    assert read_pair(tmp_path, links, column="direction=dir").network.links.size == 3
    assert read_pair(tmp_path, links, two_way="all").network.links.size == 4


def test_names_and_units_reach_the_network(tmp_path):
    links = "from,to,free_time (s),capacity,length [km],name\n1,3,1,1,2,High St"
    write(tmp_path, nodes_csv="id,lon,lat\n3,8.5,47\n1,8.25,46")
    network = read_pair(tmp_path, links).network
    assert (network.time_unit, network.length_unit) == ("s", "km")
    assert network.labels["name"].tolist() == ["High St"]
    assert network.coordinates.tolist() == [[8.25, 46], [8.5, 47]]
    assert read_pair(tmp_path, time_unit="h").network.time_unit == "h"


@pytest.mark.parametrize(
    "table",
    [
        ",1,2,3\n1,0,5,\n2,-,0,0\n3,2.5,0,0",
        "Trips, 2031\n\nO/D;1;2;3\n1;0;5;0\n2;0;0;0\n3;2,5;0;0",
        "origin,2,1,3,Total\n1,5,0,0,5\n2,0,0,0,0\n3,0,2.5,0,2.5\nTotal,5,2.5,0,7.5",
        '"1" "2" "3"\n"1" 0 5 0\n"2" 0 0 0\n"3" 2.5 0 0',
        "zone,name,1,2,3\n1,Quay,0,5,0\n2,Hill,0,0,0\n3,,2.5,0,0",
        ",1.0,2.0\n1.0,0,5\n3.0,2.5,0",
        ",,1,2,3\n,1,0,5,0\n,2,0,0,0\n,3,2.5,0,0",
    ],
)
def test_square_tables(tmp_path, table):
    assert trips(read_pair(tmp_path, RING, table)) == [(1, 2, 5), (3, 1, 2.5)]


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        (",1,2,3\n1,0,5\n2,0,0,0", "line 2: there are 2 values for 3 destinations"),
        (",1,2\n1,0,5\n1,0,0", "line 3: an earlier row has the origin '1'"),
        (",1,1\n1,0,5\n2,0,0", "line 1: a destination heads two columns"),
        (",1,2\n1,0,5\n2,x,0", "line 3: vehicles is 'x'"),
        ("1,2,3\n2,1,5\n3,1,4", "no column 'origin'"),
        ("0,5\n7,0", "no column 'origin'"),
    ],
)
def test_what_is_no_square_table(tmp_path, table, problem):
    with refused(f"demand.csv.*{problem}"):
        read_pair(tmp_path, RING, table)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    st.permutations([1, 2, 3]),
    st.permutations([1, 2, 3]),
    st.integers(0, 99),
    st.sampled_from([None, "zone"]),
)
def test_a_square_data_frame_gives_the_trips_of_its_long_form(rows, columns, seed, name):
    pd = pytest.importorskip("pandas")
    links = {"from": [1, 2, 3], "to": [2, 3, 1], "free_time": [1] * 3, "capacity": [1] * 3}
    values = np.random.default_rng(seed).uniform(1, 9, (3, 3)).round(3)
    square = pd.DataFrame(values, pd.Index(rows, name=name), columns)
    expected = [
        (*pair, vehicles) for pair, vehicles in square.stack().items() if pair[0] != pair[1]
    ]
    assert trips(fr.read(links, demand=square)) == expected
