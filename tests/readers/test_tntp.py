import pytest

import fastroute as fr
from tests.readers.files import (
    DATA,
    DEMAND,
    ends,
    has_note,
    has_warning,
    noted,
    refused,
    trips,
    write,
)

END = "<END OF METADATA>\n"
ROW = "1\t2\t100\t3\t4\t0.15\t4\t60\t7\t1\t;\n"
TRIPS = END + "Origin 1\n2 : 10;\n"
NAMES = "~ init_node term_node capacity length free_flow_time b power"


def read(folder, net=END + ROW, table=TRIPS, **options):
    return fr.read(write(folder, a_net_tntp=net, a_trips_tntp=table), **options)


def test_the_example():
    game = fr.read(DATA / "ring")
    network = game.network
    assert network.nodes[network.is_zone].tolist() == [1, 2, 3]
    assert (ends(network)[5], network.length[5], network.free_time[5]) == ((4, 9), 2, 2.4)
    assert network.coordinates[8].tolist() == [200, -1500]
    assert trips(game)[:2] == [(1, 2, 2600), (1, 3, 2400)]
    assert len(game.notes) == 1
    assert has_note(game, "unknown_columns", columns=["speed"], file="ring_net.tntp")


@pytest.mark.parametrize(
    "body",
    [
        ROW,
        ROW.replace("\t;", ";"),
        ROW.replace("\t", " ").replace(";", ""),
        ROW.replace(".", ","),
        f"~{ROW}{ROW}",
        f"{NAMES} toll link_type\n{ROW}",
        "~ from to free_time length capacity b power toll\n1 2 4 3 100 0.15 4 7",
    ],
)
def test_ways_to_write_a_link(tmp_path, body):
    n = read(tmp_path, END + body).network
    assert [*n.capacity, *n.length, *n.free_time, *n.b, *n.toll] == [100, 3, 4, 0.15, 7]


@pytest.mark.parametrize(
    "header",
    [f"{NAMES} speed critical_speed lanes", "~\tA\tB\tcapacity\tkm\tfftt\talpha\tbeta\tv\tvc\tn"],
)
def test_a_ninth_column_of_another_name_is_no_toll(tmp_path, header):
    assert read(tmp_path, f"{END}{header}\n{ROW}").network.toll.tolist() == [0]


def test_nobody_passes_through_a_zone(tmp_path):
    net = END + "".join(f"{a} {b} 1 1 1 0 1\n" for a, b in [(1, 3), (3, 2)])
    assert read(tmp_path, "<FIRST THRU NODE> 3\n" + net).populations == 1
    with refused("cannot reach"):
        read(tmp_path, "<FIRST THRU NODE> 4\n" + net)


def test_empty_fields_infinite_times_and_zero_capacities(tmp_path):
    rows = ["2\t1\t0\t0\t", "1\t2\t50\t1\tinf", "2\t3\t50\t0\tinf"]
    game = read(tmp_path, END + ROW + "".join(row + "\t0.15\t4\t0\t0\t0\t;\n" for row in rows))
    assert game.network.links.tolist() == [1, 4] and game.network.free_time.tolist() == [4, 0]
    assert has_note(
        game, "closed_links", reason="no_capacity", count=1, file="a_net.tntp", lines=[3]
    )
    assert has_note(
        game, "closed_links", reason="infinite_time", count=1, file="a_net.tntp", lines=[4]
    )
    assert has_note(game, "instant_connectors", count=1)


@pytest.mark.parametrize(
    ("net", "problem"),
    [
        (ROW, ": there is no <END OF METADATA>"),
        (END + ROW * 2 + "2 3 100 4 0.15 4 60 7 1;", ", line 4: expected 10 fields, not 9"),
        (END + ROW.replace("100", "0"), ", line 2: capacity is 0"),
        (END + ROW.replace("3\t4", "3\t"), ", line 2: free_time is blank"),
        ("<FIRST THRU NODE> x\n" + END + ROW, ", line 1: FIRST THRU NODE is 'x'"),
        (TRIPS, ", line 2: these are trips"),
    ],
)
def test_bad_networks(tmp_path, net, problem):
    with refused("a_net.tntp" + problem):
        read(tmp_path, net)


def test_ways_to_write_trips(tmp_path):
    table = END + "~ Origin 5 : 3\nOrigin\t2\n\nORIGIN 1\n 2:1.5 2 : 2e+001;2\t:\t3"
    assert trips(read(tmp_path, table=table)) == [(1, 2, 1.5), (1, 2, 20), (1, 2, 3)]


@pytest.mark.parametrize(
    ("rest", "problem"),
    [("2 : ;", "expected `destination"), ("2 : x;", "vehicles is 'x'"), ("9 : 1;", "no such node")],
)
def test_bad_trips(tmp_path, rest, problem):
    with refused(f"a_trips.tntp, line 5: .*{problem}"):
        read(tmp_path, table=f"{TRIPS}\n{rest}")


def test_metadata_that_disagrees_or_is_not_applied_is_noted(tmp_path):
    net = "<NUMBER OF LINKS> 2\n<TOLL FACTOR> 0.02\n" + END + ROW
    game = read(tmp_path, net, "<TOTAL OD FLOW> 11\n" + TRIPS)
    assert has_warning(game, "wrong_link_count", declared=2.0, actual=1)
    assert noted(game, "declares 11 trips")
    assert noted(game, "--toll-weight 0.02")


def test_a_faulty_node_file_stops_nothing(tmp_path):
    game = read(write(tmp_path, a_node_tntp="1 east 5\n2 3 4"))
    assert game.network.coordinates is None and has_note(game, "faulty_coordinates")
    assert noted(game, "a_node.tntp, line 1: x is 'east'")


def test_demand_in_a_csv_beside_the_net_file(tmp_path):
    write(tmp_path, a_net_tntp=END + ROW, demand_csv=DEMAND.replace("3", "2"))
    assert trips(fr.read(tmp_path)) == [(1, 2, 10)]
