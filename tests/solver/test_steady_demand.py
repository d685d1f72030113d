"""In clock time, steady demand settles at the static user equilibrium."""

import pytest

import fastroute as fr
from bench.validation import compare, steady_flows


@pytest.fixture(params=["arrays", "public"])
def braess(request):
    """Six vehicles, with latencies 10 v, 50 + v, 50 + v, 10 + v (the middle link) and 10 v."""
    rules = {"step_length": 10, "period": 900, "fleet_size": 0}
    if request.param == "public":
        return fr.read(request.getfixturevalue("public_data") / "tntp" / "Braess-Example", **rules)
    network = fr.Network.polynomial(
        list("ssaab"),
        list("abtbt"),
        tau=[0, 50, 50, 10, 0],
        k=[10, 1, 1, 1, 10],
        xi=0,
        vehicles=1,
    )
    return fr.Game(network, fr.Demand("s", "t", 6), **rules)


def test_removing_the_middle_link_of_braess_lowers_the_cost(braess):
    games = braess, braess.replace(network=braess.network.without([4]))
    before, after = (fr.solve(game, gap=1e-9, threads=1) for game in games)
    assert before.status == after.status == "solved"
    assert steady_flows(before) == pytest.approx([4, 2, 2, 2, 4], rel=0.01)
    assert steady_flows(after) == pytest.approx([3, 3, 3, 3])
    # The static costs are 92 and 83 a vehicle; the first and last vehicles meet emptier roads.
    assert before.trip_cost == pytest.approx([92], rel=0.02)
    assert after.trip_cost == pytest.approx([83], rel=0.02)
    assert after.total_cost < 0.93 * before.total_cost


@pytest.mark.slow
def test_sioux_falls_has_its_published_flows(public_data):
    found = compare(public_data / "tntp" / "SiouxFalls", threads=1)
    assert found.result.status == "solved"
    assert found.difference < 0.003 and found.worst_busy_link < 0.02
