import numpy as np
import pytest

import fastroute as fr
from fastroute.readers.read import read_parts
from tests.readers.files import (
    DEMAND,
    command,
    has_note,
    has_warning,
    noted,
    read_pair,
    refused,
    steady_cost,
    write,
)

# From 1 to 3: by links 1 and 2 in 2 minutes, or by link 3 in 7.
LINKS = "from,to,free_time,capacity,b\n1,2,1,9,0\n2,3,1,9,0\n1,3,7,9,0\n3,1,,,\n"
GMNS = "link_id,from_node_id,to_node_id,vdf_fftt,vdf_cap,vdf_alpha\n"
GMNS += "1,1,2,1,9,0\n2,2,3,1,9,0\n3,1,3,7,9,0"
TURNS = "from_link,to_link,penalty\n"
MOVEMENTS = "mvmt_id,node_id,ib_link_id,ob_link_id,penalty"


@pytest.fixture
def folder(tmp_path):
    return write(tmp_path, links_csv=LINKS, demand_csv=DEMAND)


def scenario(folder, text, **options):
    return fr.read(write(folder, a_toml=f'network = "links.csv"\n{text}') / "a.toml", **options)


def rules(source, **options):
    turns = read_parts(source, **options)[2]["turns"]
    return sorted(
        zip(map(str, turns.from_link), map(str, turns.to_link), turns.penalty, strict=True)
    )


@pytest.mark.parametrize(
    ("penalty", "cost"), [("banned", 7), (" Banned ", 7), ("1.5", 3.5), (0, 2)]
)
def test_turns_from_a_flag_a_scenario_and_a_table(folder, penalty, cost):
    write(folder, t_csv=f"{TURNS}1,2,{penalty}")
    table = {"from_link": [1], "to_link": [2], "penalty": [penalty]}
    for game in (
        command(folder, "--turns", folder / "t.csv"),
        scenario(folder, 'turns = "t.csv"'),
        fr.read(folder, turns=table),
        fr.read(folder, turns=[{name: value for name, (value,) in table.items()}]),
    ):
        assert steady_cost(game) == pytest.approx(10 * cost)


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("2,1,5", "links 2 and 1 do not meet"),
        ("1,9,5", "to_link is 9; the network has no such link"),
        ("9,4,5", "from_link is 9; the network has no such link"),
        ("1,2,", "penalty is blank"),
        ("1,2,-1", "penalty is -1"),
        ("1,2,never", "penalty is 'never'"),
    ],
)
def test_bad_turns_are_named_by_line(folder, row, problem):
    with refused(f"t.csv, line 3: {problem}"):
        fr.read(folder, turns=write(folder, t_csv=f"{TURNS}2,4,1\n{row}") / "t.csv")


def test_a_ban_that_leaves_no_route(folder):
    with refused("demand.csv, line 2: .*cannot reach.*closed 1 link as closed_links says"):
        fr.read(folder, turns=write(folder, t_csv=TURNS + "1,2,banned") / "t.csv", closed_links=[3])


def test_a_turn_file_that_is_not_read_gets_a_warning(folder):
    write(folder, turns_csv=TURNS + "1,2,banned")
    assert has_warning(fr.read(folder), "unread_file", file="turns.csv")
    assert noted(fr.read(folder), "--turns")
    assert not noted(command(folder, "--turns", "none"), "warning")
    assert not noted(fr.read(folder, turns=folder / "turns.csv"), "did not read")


@pytest.mark.parametrize(
    ("movement", "cost"),
    [
        (f"{MOVEMENTS}\n1,2,1,2,90", 7),
        (f"{MOVEMENTS}\n1,2,1,2,9", 2),
        (f"{MOVEMENTS},type\n1,2,1,2,90,left", 3.5),
        (f"{MOVEMENTS},type\n1,2,1,2,90,left\n2,2,1,2,30,left", 2.5),
        (f"{MOVEMENTS},type,allowed_uses\n1,2,1,2,,left,bus", 7),
        (f"{MOVEMENTS},type,allowed_uses\n1,2,1,2,,left,bus\n2,2,1,2,,left,auto", 2),
    ],
)
def test_movement_tables(tmp_path, movement, cost):
    write(tmp_path, link_csv=GMNS, demand_csv=DEMAND, movement_csv=movement)
    assert has_warning(fr.read(tmp_path), "unread_file", file="movement.csv")
    assert steady_cost(fr.read(tmp_path, turns=tmp_path / "movement.csv")) == pytest.approx(
        10 * cost
    )


def test_taplite_obeys_its_movement_table_unasked(tmp_path):
    write(
        tmp_path,
        link_csv=GMNS,
        demand_csv=DEMAND,
        movement_csv=f"{MOVEMENTS},type\n1,2,1,2,10,left",
    )
    write(tmp_path, settings_csv="first_through_node_id\n-1")
    assert steady_cost(fr.read(tmp_path)) == pytest.approx(70)
    assert steady_cost(fr.read(tmp_path, turns=False)) == pytest.approx(20)


def test_turns_find_the_way_of_a_two_way_link_and_u_turn_flags_ban(tmp_path):
    link = (
        "link_id,from_node_id,to_node_id,directed,vdf_fftt,non_uturn_flag\na,2,1,0,1,\nb,2,3,0,1,1"
    )
    write(tmp_path, link_csv=link, demand_csv=DEMAND, t_csv=TURNS + "a,b,4")
    assert rules(tmp_path, turns=tmp_path / "t.csv") == [
        ("a reverse", "b", 4),
        ("b", "b reverse", np.inf),
        ("b reverse", "b", np.inf),
    ]


@pytest.mark.parametrize(
    ("columns", "cost"),
    [({"closed": "yes"}, 7), ({"closed": "FALSE"}, 2), ({"free_time": 2.5}, 3.5), ({"toll": 2}, 4)],
)
def test_changes_from_a_flag_a_scenario_and_tables(folder, columns, cost):
    ((name, value),) = columns.items()
    write(folder, c_csv=f"link,{name},capacity\n2,{value},\n3,,5")
    for game in (
        command(folder, "--changes", folder / "c.csv"),
        scenario(folder, 'changes = "c.csv"'),
        scenario(folder, f"[[changes]]\nlink = 2\n{name} = {value!r}"),
        scenario(folder, f"changes = [{{link = 2, {name} = {value!r}}}]"),
        fr.read(folder, changes=[{"link": 2, **columns}]),
        fr.read(folder, changes={"link": [2], name: [value]}),
    ):
        assert game.network.links.tolist() == [1, 2, 3]
        assert steady_cost(game, toll_weight=1) == pytest.approx(10 * cost)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        (["link = 9", "toll = 1"], "link is 9; the network has no such link"),
        (["link = 1", "capcity = 1"], "unknown key 'capcity'; did you mean 'capacity'"),
        (["link = 1", "capacity = 0"], "capacity is 0"),
        (["link = 4", "closed = false"], "no change can open it"),
        (["toll = 1"], "link is blank"),
    ],
)
def test_bad_changes_in_a_scenario_are_named_by_line(folder, keys, problem):
    with refused(f"a.toml, line 5: .*{problem}"):
        scenario(folder, "[[changes]]\nlink = 1\ntoll = 1\n[[changes]]\n" + "\n".join(keys))
    with refused(f"a.toml, line 4: .*{problem}"):
        scenario(folder, f"changes = [\n{{link = 1, toll = 1}},\n{{{', '.join(keys)}}}]")


def test_a_change_that_cannot_be_made_is_not_dropped_in_silence(folder):
    with refused("c.csv, line 2: .*changes nothing.*did you mean 'capacity' for 'capcity'"):
        fr.read(folder, changes=write(folder, c_csv="link,capcity\n1,5") / "c.csv")
    game = fr.read(folder, changes={"link": [1], "toll": [1], "length": [2]})
    assert has_warning(game, "ignored_column", file="changes", column="length")


def test_closed_links_go_with_turns_changes_and_classes_that_name_them(folder):
    write(folder, t_csv=TURNS + "1,2,1")
    text = 'closed_links = [2, 4]\nturns = "t.csv"\n'
    text += "changes = [{link = 2, toll = 1}, {link = 3, free_time = 8}]"
    game = scenario(folder, text + "\n[classes.a]\nclosed_links = [2, 1]")
    assert game.network.links.tolist() == [1, 3] and steady_cost(game) == pytest.approx(80)
    assert has_note(game, "turns_at_closed_links", count=1, file="t.csv")
    assert has_note(game, "changes_to_closed_links", count=1, file="a.toml", links=[2])
    assert command(folder, "--closed-links", "1, 2").network.links.tolist() == [3]
    with refused("a.toml, line 2: the network has no link 9"):
        scenario(folder, "closed_links = [9]")


def test_closing_one_way_of_a_two_way_row_gets_a_warning(tmp_path):
    write(
        tmp_path,
        link_csv="from_node_id,to_node_id,directed,length\n1,3,0,1\n1,3,1,1",
        demand_csv=DEMAND,
    )
    for options in ({"closed_links": [1]}, {"changes": [{"link": 1, "closed": True}]}):
        assert has_warning(fr.read(tmp_path, **options), "partly_named_link", others=["1 reverse"])
    assert not noted(fr.read(tmp_path, closed_links=[1, "1 reverse"]), "only one way")


def test_a_second_file_of_turns_is_refused(folder, capsys):
    with pytest.raises(SystemExit):
        command(folder, "--turns", "a.csv", "--turns", "b.csv")
    assert "--turns was given twice" in capsys.readouterr().err


@pytest.mark.parametrize(
    "head", ["from_node,via_node,to_node", "A,B,C", "FROMNODENO,VIANODENO,TONODENO", "from,at,to"]
)
def test_turns_by_three_nodes(tmp_path, head):
    links = "from,to,free_time,capacity\n1,2,1,1e9\n2,3,1,1e9\n2,3,1,1e9\n2,4,2,1e9\n4,3,2,1e9\n"

    def read(rows):
        write(tmp_path, rules_csv=f"{head},penalty\n{rows}")
        return read_pair(tmp_path, links, turns=tmp_path / "rules.csv")

    game = read("1,2,3,banned\n2,4,3,0.5\n3,2,1,1")
    assert steady_cost(game) == pytest.approx(55) and noted(game, "warning: dropped 1 turn")
    with refused("rules.csv, line 2: .* the network has no such node"):
        read("1,2,9,banned")


def test_links_beside_their_node_are_not_taken_for_nodes(tmp_path):
    def read(head):
        return read_pair(
            tmp_path, turns=write(tmp_path, t_csv=f"{head},penalty\n1,2,2,3") / "t.csv"
        )

    assert read("from_link,via_node,to_link").turns.to_link.tolist() == [2]
    with refused("no column 'from_link'"):
        read("from,node,to")
