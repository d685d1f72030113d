import numpy as np
import pytest

import fastroute as fr
from tests.readers.files import (
    DATA,
    DEMAND,
    LINKS,
    content,
    ends,
    has_note,
    has_warning,
    read_pair,
    refused,
    trips,
    write,
)

HEADER = "from,to,free_time,capacity"


def test_columns_and_defaults(tmp_path):
    links = f"{HEADER},link,b,power,background,limit,length,toll\n"
    game = read_pair(tmp_path, links + "1,2,4,100,a,1,2,3,50,6,-7\n2,3,5,200,b,,,,,,\n")
    assert content(game)[0] == {
        "links": ["a", "b"],
        "free_time": [4, 5],
        "capacity": [100, 200],
        "b": [1, 0.15],
        "power": [2, 4],
        "background": [3, 0],
        "limit": [50, np.inf],
        "length": [6, 0],
        "toll": [-7, 0],
    }
    assert has_note(
        game, "filled_blanks", column="b", value=0.15, count=1, file="links.csv", lines=[3]
    )


def test_a_clean_pair_has_no_notes(tmp_path):
    game = read_pair(tmp_path)
    assert game.notes == () and game.network.links.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("3,4,-1,100", "free_time is -1.0; it cannot be negative"),
        ("3,4,nan,100", "free_time is 'nan'; it must be a finite number"),
        ("3,4,inf,100", "free_time is inf; it must be a finite number"),
        ("3,4,1,0", "capacity is 0.0; it must be above 0"),
        ("3,4,1,", "capacity is blank"),
        ("3,4,1,#DIV/0!", "capacity is '#DIV/0!'; it must be a number"),
        (",4,1,100", "from is blank"),
        ("3,4,1,1,500", "there are 5 fields, and the header has 4"),
        ('3,"4,1,100\n4,5,1,100', "a quote may be out of place"),
        ("3,4\0,1,100", "this is not a text file"),
    ],
)
def test_a_bad_link_is_named_by_its_line_in_the_file(tmp_path, row, problem):
    with refused(f"links.csv, line 7: {problem}"):
        read_pair(tmp_path, f"A title\n\n{LINKS}\n{row}\n")


@pytest.mark.parametrize(
    ("links", "problem"),
    [
        ("", "it is empty"),
        (HEADER, "there are no links"),
        ("from,to,free_time,capcity\n1,3,1,1", "no column 'capacity' .is it 'capcity'"),
        ("from,TO,free_time,capacity,To\n1,3,1,1,2", "'TO' and 'To' both give to"),
        (f"{HEADER},power\n1,3,1,1,0.5", "line 2: power is 0.5.*not convex"),
        (f"{HEADER},link\n1,2,1,1,a\n2,3,1,1,a", "line 3: link is a; an earlier link"),
        (f"{HEADER}\n1,3,,", "no link is open; closed 1 link with neither"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_bad_tables(tmp_path, links, problem):
    with refused(f"links.csv.*{problem}"):
        read_pair(tmp_path, links)


@pytest.mark.parametrize(
    ("row", "problem"),
    [("1,9,5", "destination is 9.*no such node"), ("1,3,-5", "vehicles is -5.0")],
)
def test_bad_demand(tmp_path, row, problem):
    with refused(f"demand.csv, line 3: {problem}"):
        read_pair(tmp_path, demand=DEMAND + row)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("row", ["1,3,1,1e-320,1", "1,3,1e200,1,1e200"])
def test_numbers_that_overflow_are_named_by_line(tmp_path, row):
    with refused("links.csv, line 2: .*overflow"):
        read_pair(tmp_path, f"{HEADER},b\n{row}")


def test_every_row_that_is_left_out_is_counted(tmp_path):
    demand = DEMAND + "1,3,20\n1,2,\n2,2,7\n3,1,8\n1,9,9\n"
    game = read_pair(tmp_path, demand=demand, drop_unreachable=True)
    assert trips(game) == [(1, 3, 10), (1, 3, 20)]
    assert has_note(
        game, "filled_blanks", column="vehicles", value=0.0, count=1, file="demand.csv", lines=[4]
    )
    assert has_note(game, "empty_demand_rows", count=1)
    assert has_note(game, "trips_to_origin", count=1, vehicles=7.0)
    assert has_note(game, "unreachable_trips", count=1, vehicles=8.0)
    assert has_note(game, "unknown_nodes", count=1, vehicles=9.0)


def test_other_columns_are_ignored_and_counted(tmp_path):
    links = f"{HEADER},limt,from_node_id\n1,3,1,1,5,x"
    game = read_pair(tmp_path, links, "origin,destination,total,vehicles\n1,3,99,10")
    assert trips(game) == [(1, 3, 10)]
    assert has_note(game, "unknown_columns", file="demand.csv", columns=["total"])
    assert has_warning(
        game, "unknown_columns", columns=["limt", "from_node_id"], may_mean={"limt": "limit"}
    )


def test_headings_with_units_and_other_names(tmp_path):
    links = "Link ID,From,To,Free-flow time (min),Capacity [veh/h],alpha,beta\nx,1,3,4,100,1,2"
    network = read_pair(tmp_path, links).network
    assert (network.links[0], network.free_time[0], network.b[0], network.power[0]) == (
        "x",
        4,
        1,
        2,
    )


def test_short_rows_and_rows_that_look_commented_out_are_counted(tmp_path):
    game = read_pair(tmp_path, f"link,{HEADER},limit\na,1,3,1,1\n#b,1,3,1,1,5")
    assert has_note(game, "short_rows", count=1, file="links.csv", lines=[2])
    assert has_warning(game, "remarks_as_data", count=1, file="links.csv", lines=[3])


def test_ids_stay_text(tmp_path):
    links = f'{HEADER}\nNA,"a, ""b""",1,1\n"a, ""b""",=1+1,1,1'
    game = read_pair(tmp_path, links, "origin,destination,vehicles\nNA,=1+1,1")
    assert ends(game.network) == [("NA", 'a, "b"'), ('a, "b"', "=1+1")]


def test_a_name_typed_in_two_ways_gets_a_warning(tmp_path):
    game = read_pair(tmp_path, f"{LINKS}3,Quay,1,1\nquay,1,1,1")
    assert has_warning(game, "similar_node_ids", nodes=["Quay", "quay"])


@pytest.mark.parametrize("model", [{"steady": True}, {"slice_length": 5, "period": 10}])
def test_generated_demand_fills_the_roads_of_its_time_model(tmp_path, model):
    rows = "".join(f"{node},{node + 1},1,100\n" for node in range(20))
    game = fr.read(write(tmp_path, links_csv=f"{HEADER}\n{rows}"), generate_demand=50, **model)
    load = sum(n * (np.arange(20) >= o) * (np.arange(20) < d) for o, d, n in trips(game))
    assert np.average(load / 100, weights=load) == pytest.approx(1)


def test_missing_files(tmp_path):
    with refused("nowhere.csv: No such file"):
        fr.read(tmp_path / "nowhere.csv")
    with refused("holds no network"):
        fr.read(tmp_path)
    (tmp_path / "links.csv").write_text(LINKS)
    with refused("no demand beside the network; pass --demand"):
        fr.read(tmp_path)


def test_pandas_tables_give_the_game_of_their_files():
    pd = pytest.importorskip("pandas")
    links, demand = (pd.read_csv(DATA / "bridges" / f"{name}.csv") for name in ("links", "demand"))
    grouped = demand.groupby(["origin", "destination"], sort=False).sum()
    expected = content(fr.read(DATA / "bridges"))
    for tables in ((links, demand), (links.convert_dtypes(), grouped), (links.to_dict(), demand)):
        assert content(fr.read(tables[0], demand=tables[1])) == expected
    links.loc[2, "capacity"] = -1
    with refused("links, row 3: capacity is -1"):
        fr.read(links, demand=demand)


def test_numbers_in_memory_keep_their_value_beside_decimal_commas():
    links = {"from": [1], "to": [2], "free_time": [1.234], "capacity": ["4,5"]}
    demand = {"origin": [1.0], "destination": ["2"], "vehicles": [0.1 + 0.2]}
    game = fr.read(links, demand=demand, decimal="comma")
    assert (game.network.free_time[0], game.network.capacity[0]) == (1.234, 4.5)
    assert trips(game) == [(1, 2, 0.1 + 0.2)]
