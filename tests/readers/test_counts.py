"""Counts as people keep them, matched to links."""

import pytest

import fastroute as fr
from fastroute.readers.counts import read_counts
from tests.readers.files import has_warning, noted, read_pair, refused, write

# Road 1 is two-way. Links 3 and 4 are parallel.
LINKS = (
    "link,from,to,free_time,capacity,two_way\n1,a,b,1,9,1\n2,b,c,1,9,0\n3,c,d,1,9,0\n4,c,d,2,9,0\n"
)
DEMAND = "origin,destination,vehicles\na,d,10\n"


@pytest.fixture
def read(tmp_path):
    def read(text, name="counts_csv", game=None, **keywords):
        options = {"column": "two_way=two_way"} | (game or {"steady": True})
        game = read_pair(tmp_path, LINKS, DEMAND, **options)
        path = write(tmp_path, **{name: text}) / name.replace("_", ".")
        counts = read_counts(path, game, **keywords)
        names = game.network.links[counts.link].tolist()
        spans = zip(counts.first, counts.first[1:], counts.count.tolist(), strict=False)
        return [(sorted(map(str, names[a:b])), value) for a, b, value in spans], counts

    return read


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        ("link,count\n2,1200\n", {}),
        ("from,to,count\nb,c,1200\n", {}),
        ("from_node_id,to_node_id,obs_volume\nb,c,1200\n", {}),
        ("Counts of May\n\nLink ID;Count\r\n2.0;1.200,0\r\n", {}),
        ("link_id,AAWDT,volume\n2,1200,7\n", {"column": "count=AAWDT"}),
        ("link,count (thousands)\n2,1.2\n", {}),
        ("link,count\n2,1200\n3,\n4,n/a\n", {}),
        ("link,count\n2,1200\n3,0\n", {"skip_zeros": True}),
        ("link,count (veh/h)\n2,600\n", {"hours": 2}),
    ],
)
def test_one_count_in_many_forms(read, text, keywords):
    assert read(text, **keywords)[0] == [(["2"], pytest.approx(1200))]


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        ("link,count\n1,50\n", {"both_ways": True}),
        ("from,to,count,direction\nb,a,50,Both\n", {}),
        ("from,to,count,two_way\na,b,50,yes\nb,a,50,yes\n", {}),
        ("from,to,count,group\na,b,50,road\nb,a,,road\n", {}),
        ("from,to,count,group\na,b,50,road\nb,a,50,road\n", {}),
    ],
)
def test_both_directions_together(read, text, keywords):
    assert read(text, **keywords)[0] == [(["1", "1 reverse"], 50)]


def test_counts_that_differ_in_a_group_count_alone_and_added_up(read):
    found, _ = read("from,to,count,group\na,b,20,road\nb,a,30,Road.\n")
    assert found == [(["1", "1 reverse"], 50), (["1"], 20), (["1 reverse"], 30)]


def test_the_id_of_a_two_way_road_is_one_way_and_says_so(read):
    found, counts = read("link,count\n1,50\n")
    assert found == [(["1"], 50)] and noted(counts, "--both-ways takes the sum")
    found, counts = read("link,from,to,count\n1,b,a,50\n")
    assert found == [(["1 reverse"], 50)] and not noted(counts, "--both-ways")


def test_a_count_of_no_link_or_several_is_named(read):
    found, counts = read("link,from,to,count\n2,,,5\n77,,,6\n,c,d,7\n2,c,b,8\n")
    assert found == [(["2"], 5)]
    assert has_warning(
        counts,
        "unmatched_counts",
        reason="no_link",
        links=["link 77"],
        count=1,
        file="counts.csv",
        lines=[3],
    )
    assert has_warning(
        counts, "unmatched_counts", reason="parallel_links", links=["c to d"], count=1
    )
    assert has_warning(counts, "unmatched_counts", reason="other_ends", links=["link 2"], count=1)
    with refused("counts.csv: it has no count of this network; .*link 77"):
        read("link,count\n77,6\n")


def test_many_zeros_are_a_warning(read):
    text = "link,count\n1,0\n2,0\n3,0\n4,9\n"
    assert len(read(text)[0]) == 4 and noted(read(text)[1], "--skip-zeros leaves them out")
    assert not noted(read("link,count\n2,0\n3,5\n4,9\n")[1], "zeros")


def test_dtalite_measurements(read):
    head = (
        "measurement_id,measurement_type,o_zone_id,from_node_id,to_node_id,count,upper_bound_flag"
    )
    found, counts = read(f"{head}\n1,link,,b,c,5,\n2,production,1,,,90,\n3,link,,a,b,7,true\n")
    assert found == [(["2"], 5)]
    assert noted(counts, "measurement_type is not link") and noted(counts, "1 upper bound")


def test_tntp_flows_list_parallel_links_in_order(tmp_path):
    game = fr.Game(fr.Network([1, 1], [2, 2], 1, 9), fr.Demand(1, 2, 5), steady=True)
    write(tmp_path, a_flow_tntp="From \tTo \tVolume \tCost \n1 \t2 \t3.5 \t1 \n1 \t2 \t0 \t1 \n")
    counts = read_counts(tmp_path / "a_flow.tntp", game)
    assert counts.link.tolist() == [0, 1] and counts.count.tolist() == [3.5, 0]


def test_spans_take_the_networks_unit(read):
    game = {"slice_length": 10, "period": 60, "time_unit": "min"}
    _, counts = read("link,count,start (h),end (h)\n2,5,0.25,0.5\n", game=game)
    assert (*counts.start, *counts.end, *counts.hours) == (15, 30, 0.25)


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        ("link,count\n2,-5\n", {}, "line 2: a count must be finite and not negative"),
        ("link,count\n2,many\n", {}, "line 2: count is 'many'"),
        ("link,AAWDT\n2,5\n", {}, "no column 'count'.*--column count=HEADING"),
        ("station,count\nx,5\n", {}, "counts need link, or from and to"),
        ("link,count\n2,5\n", {"column": "weight=w"}, "column weight=w: counts.csv has no such"),
        ("link,count,weight\n2,5,-1\n", {}, "line 2: weight must be finite"),
        ("link,count,class\n2,5,trucks\n", {}, "line 2: class is 'trucks'; the game has no such"),
        ("link,count,start,end\n2,5,15,5\n", {}, "line 2: a span must start at 0 or"),
        ("link,count\n2,5\n", {"hours": 0}, "hours"),
    ],
)
def test_bad_counts_are_refused_with_their_place(read, text, keywords, message):
    with refused(message):
        read(text, **keywords)
