"""TAPLite's rules, and the pce of AequilibraE's modes."""

import pytest

import fastroute as fr
from tests.readers.files import has_warning, noted, steady_cost, write

HEAD = "from_node_id,to_node_id,vdf_length_mi,vdf_fftt,lanes,capacity"
NODES = "node_id,zone_id,x_coord,y_coord\n1,1,0,0\n2,2,1,1\n3,3,2,2\n4,0,3,3\n"


def folder(path, columns, *rows, setting="log_file\n0", **files):
    name, value = setting.split("\n")
    settings = f"demand_period_starting_hours,demand_period_ending_hours,{name}\n7,8,{value}"
    demand = "o_zone_id,d_zone_id,volume\n1,2,1000"
    link = "\n".join([HEAD + columns, *rows])
    return write(
        path, link_csv=link, node_csv=NODES, settings_csv=settings, demand_csv=demand, **files
    )


def test_the_added_delay_does_not_grow_with_the_load(tmp_path):
    game = fr.read(folder(tmp_path, "", "1,2,10,10,1,500", setting="added_delay_per_mile\n1.4"))
    assert steady_cost(game) == pytest.approx(1000 * (10 * (1 + 0.15 * 2**4) + 14))


@pytest.mark.parametrize("conic_b", ["", "0"])
def test_conic_a_takes_no_beta_of_bpr(tmp_path, conic_b):
    columns = ",vdf_type,conic_a,conic_b,vdf_alpha,vdf_beta"
    game = fr.read(folder(tmp_path, columns, f"1,2,10,10,1,2000,1,4,{conic_b},0.15,4"))
    assert steady_cost(game) == pytest.approx(10_000 * ((4 + (7 / 6) ** 2) ** 0.5 - 7 / 6))


def test_tolls_are_weighed_by_a_value_of_time(tmp_path):
    folder(tmp_path, ",vdf_toll", "1,2,10,10,1,1e9,2")
    assert steady_cost(fr.read(tmp_path)) == pytest.approx(22_000)
    assert steady_cost(fr.read(tmp_path, toll_weight=0)) == pytest.approx(10_000)
    write(tmp_path, sweep_toml='[base]\nnetwork = "link.csv"\nsteady = true')
    (row,) = fr.batch(tmp_path / "sweep.toml", tmp_path / "out", workers=1)
    assert row["total_cost"] == pytest.approx(22_000)
    for vot, cost in (("30", 14_000), ("", 22_000)):
        write(tmp_path, mode_type_csv=f"mode_type,vot,demand_file\nsov,{vot},demand.csv")
        for options in ({}, {"classes_from": "mode_type"}):
            assert steady_cost(fr.read(tmp_path, **options)) == pytest.approx(cost)


@pytest.mark.parametrize(("first", "cost"), [(0, 2000), (-1, 10_000), (4, 10_000)])
def test_the_first_through_node(tmp_path, first, cost):
    rows = "1,3,1,1,1,1e9", "3,2,1,1,1,1e9", "1,4,5,5,1,1e9", "4,2,5,5,1,1e9"
    game = fr.read(folder(tmp_path, "", *rows, setting=f"first_through_node_id\n{first}"))
    assert steady_cost(game) == pytest.approx(cost)


def test_a_mode_may_use_the_links_whose_uses_contain_its_name(tmp_path):
    rows = "1,2,1,1,1,1e9,sov", "1,2,1,2,1,1e9,hov2;hov3", "1,2,1,3,1,1e9,all"
    folder(tmp_path, ",allowed_use", *rows, mode_type_csv="mode_type,demand_file\nhov,demand.csv")
    assert steady_cost(fr.read(tmp_path, classes_from="mode_type")) == pytest.approx(2000)


def test_a_class_has_the_pce_of_its_mode(tmp_path):
    links = "a_node,b_node,direction,modes,time,capacity\n1,2,1,cT,1,100"
    modes = "mode_name,mode_id,pce\ncar,c,1\ntrucks,T,3"
    write(tmp_path, links_csv=links, modes_csv=modes, demand_csv="from,to,trips\n1,2,9")
    classes = {"car": {}, "trucks": {}, "vans": {"uses": "T", "pce": 1.5}}
    assert [own.pce for own in fr.read(tmp_path, classes=classes).classes.values()] == [1, 3, 1.5]
    assert has_warning(fr.read(tmp_path, uses="T"), "ignored_pce")


def test_the_value_of_time_is_read_with_the_users_options_and_never_bars_a_folder(tmp_path):
    folder(tmp_path, ",vdf_toll", "1,2,10,10,1,1e9,2", mode_type_csv="mode_type;vot\nsov;7,500")
    options = {"decimal": "comma", "column": {"vehicles": "volume"}}
    assert steady_cost(fr.read(tmp_path, **options)) == pytest.approx(26_000)
    game = fr.read(write(tmp_path, mode_type_csv="mode_type,vot\nsov,high"))
    assert steady_cost(game) == pytest.approx(22_000)
    assert noted(game, "line 2: vot is 'high'")
