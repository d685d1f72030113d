"""A unit in a heading or a cell is honoured, and a column that may matter is never just noted."""

import numpy as np
import pytest

import fastroute as fr
from fastroute.base.notes import is_warning
from tests.readers.files import DEMAND, has_warning, noted, read_pair, refused, steady_cost, write

MINUTES = "link,from,to,free_time (min),capacity (veh/h)\n1,1,2,4,100\n2,2,3,5,200\n"
TURN = {"from_link": [1], "to_link": [2]}


def warned(game, text):
    return any(is_warning(note) and text in note for note in game.notes)


@pytest.mark.parametrize(
    ("heading", "cell"), [("departure (h)", "0.5"), ("departure_s", "1800"), ("departure", "0.5 h")]
)
def test_a_departure_in_another_unit(tmp_path, heading, cell):
    demand = f"origin,destination,vehicles,{heading}\n1,3,10,{cell}\n"
    game = read_pair(tmp_path, MINUTES, demand, slice_length=10, period=60)
    assert game.demand.departure.tolist() == [30]


def test_turns_changes_and_demand_take_the_networks_units(tmp_path):
    changes = {"link": [1], "free_time (s)": [90], "capacity (veh/day)": [2400]}
    demand = "origin,destination,trips (thousands)\n1,3,0.5\n"
    game = read_pair(tmp_path, MINUTES, demand, turns=TURN | {"penalty (s)": [30]}, changes=changes)
    found = game.turns.penalty, game.changes.free_time, game.changes.capacity, game.vehicles
    assert np.concatenate(found) == pytest.approx([0.5, 1.5, 100, 500])


def test_a_time_that_cannot_be_converted_is_a_warning(tmp_path):
    assert warned(read_pair(tmp_path, turns=TURN | {"penalty (s)": [30]}), "--time-unit")


def test_units_in_the_cells(tmp_path):
    links = "from,to,length,speed,capacity\n1,2,1.5km,90 km/h,9\n2,3,500 m,25 m/s,9\n"
    network = read_pair(tmp_path, links).network
    assert network.length.tolist() == [1.5, 0.5] and network.free_time == pytest.approx([1, 1 / 3])
    with refused("line 3: length is '500'; other rows have a unit"):
        read_pair(tmp_path, links.replace("500 m", "500"))
    with refused("line 2: length is '1.5 furlongs'"):
        read_pair(tmp_path, links.replace("1.5km", "1.5 furlongs").replace("500 m", "500"))


@pytest.mark.parametrize(("heading", "speed"), [("freespeed", 25), ("speed", 13.89)])
def test_speeds_in_metres_a_second(tmp_path, heading, speed):
    links = f"from_node;to_node;length;{heading};capacity\n1;3;3000.0;{speed};900\n"
    game = read_pair(tmp_path, links)
    assert game.network.free_time[0] == pytest.approx(50 / speed) and warned(game, "took m/s")


@pytest.mark.parametrize(
    "columns",
    [
        {"AB_FFTIME": 3, "BA_FFTIME": 4},
        {"fft_ab": 3, "fft_ba": 4},
        {"ftime_ab": 3, "ftime_ba": 4},
        {"travel_time_ab (s)": 180, "travel_time_ba (min)": 4},
    ],
)
def test_a_stated_time_beats_length_over_speed(columns):
    row = {"a": 1, "b": 2, "dir": 0, "length_km": 2, "speed": 60, "cap_ab": 900} | columns
    network = fr.read([row], demand={"from": [1], "to": [2], "trips": [1]}).network
    assert network.free_time / {"s": 60}.get(network.time_unit, 1) == pytest.approx([3, 4])


def test_times_in_gmns(tmp_path):
    def read(columns, cells):
        link = f"from_node_id,to_node_id,length,capacity,lanes,{columns}\n1,3,1,10,1,{cells}\n"
        return fr.read(write(tmp_path, link_csv=link, demand_csv=DEMAND))

    assert steady_cost(read("free_speed,BPR_fftt1,BPR_alpha1,BPR_beta1", "9,2,0.5,2")) == 30
    assert read("travel_time", "2").network.free_time.tolist() == [2]
    assert warned(read("free_speed,travel_time", "60,5"), "--column free_time=travel_time")
    assert warned(read("free_speed,fftt", "60,60"), "pass --time-unit s")


@pytest.mark.parametrize(
    ("table", "heading"),
    [
        *(("links", h) for h in ("am_time", "user_cost", "flow_dir", "period", "pce", "truck_ban")),
        *(("demand", h) for h in ("hour", "veh_class", "pcu", "valid_from", "direction")),
        *(("turns", h) for h in ("class", "start", "end_time", "mode", "fare")),
        *(("changes", h) for h in ("class", "from_hour", "extra_time", "price")),
    ],
)
def test_an_ignored_column_that_may_matter_is_a_warning(table, heading):
    def read(extra):
        tables = {
            "links": {"from": [1, 2], "to": [2, 3], "free_time": [1, 1], "capacity": [9, 9]},
            "demand": {"origin": [1], "destination": [3], "vehicles": [1]},
            "turns": TURN | {"penalty": [1]},
            "changes": {"link": [1], "capacity": [5]},
        }
        tables[table] |= {name: [7] * (1 + (table == "links")) for name in extra}
        return fr.read(tables.pop("links"), **tables)

    assert warned(read([heading]), f"ignored the column '{heading}'")
    assert not any(map(is_warning, read(["remark", "timestamp", "district"]).notes))


def test_the_hint_for_one_direction_names_that_direction():
    row = {"a": 1, "b": 2, "length_km": 2, "speed": 60, "cap": 900, "BA_TIME_AM": 9}
    game = fr.read([row], demand={"from": [1], "to": [2], "trips": [1]})
    assert warned(game, "--column free_time_ba=BA_TIME_AM")


def test_a_length_that_changes_what_a_weight_means(tmp_path):
    link = "from_node_id,to_node_id,length,vdf_length_mi,vdf_fftt,vdf_cap\n1,3,3218,2,2,9\n"
    write(tmp_path, link_csv=link, demand_csv=DEMAND)
    assert has_warning(fr.read(tmp_path, length_weight=0.1), "length_weight_unit", unit="mi")
    assert noted(game := fr.read(tmp_path), "vdf_length_mi") and not warned(game, "vdf_length_mi")


def test_the_betas_of_other_delay_functions(tmp_path):
    head, demand = "from,to,free_time,capacity,delay,alpha,beta\n", DEMAND.replace("10", "1000")
    game = read_pair(tmp_path, head + "1,3,10,2000,akcelik,15,\n", demand)
    assert steady_cost(game) == pytest.approx(10_003, abs=0.01) and warned(game, "8 J / capacity")
    assert warned(read_pair(tmp_path, head + "1,3,10,9,conical,7,0.75\n"), "away from free_time")
    assert not warned(read_pair(tmp_path, head + "1,3,10,9,conical,4,1.17\n"), "free_time")


def test_a_row_of_units_below_the_header(tmp_path):
    links = "from,to,t,capacity\n-,-,[s],veh/h\n1,3,90,100\n"
    game = read_pair(tmp_path, links, column="free_time=t")
    assert (game.network.time_unit, game.network.hours, *game.network.free_time) == ("s", 1, 90)
    with refused("line 3: capacity"):
        read_pair(tmp_path, links.replace("100", "x"), column="free_time=t")


def test_cells_with_units_do_not_settle_the_decimal_mark_of_others(tmp_path):
    links = "from;to;length;speed;capacity\n1;3;2.5km;50;1.200\n"
    with refused("capacity is '1.200'; the mark may be decimal"):
        read_pair(tmp_path, links)
    network = read_pair(tmp_path, links, decimal="comma").network
    assert (*network.length, *network.capacity) == (2.5, 1200)


def test_money_is_not_converted_and_says_so(tmp_path):
    links = "from,to,free_time,capacity,toll ($)\n1,3,1,9,2\n"
    game = read_pair(tmp_path, links, changes={"link": [1], "toll (cents)": [150]}, toll_weight=1)
    assert warned(game, "money is not converted")
