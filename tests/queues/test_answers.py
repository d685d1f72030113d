"""Answers by hand, from a separate solver, and from a simulation of packets."""

import numpy as np
import pytest

import fastroute as fr
from fastroute.analysis.run import Run
from fastroute.analysis.totals import Totals
from tests.judge.peaks import Drawn, span
from tests.queues.games import HOUR, PEAK, two_roads


def solved(network, vehicles, destination=2, **keywords):
    game = fr.Game(network, fr.Demand(1, destination, vehicles), **HOUR | keywords)
    result = fr.solve(game, gap=1e-6)
    assert result.status == "solved" and fr.verify(result).valid
    return result


def one_link(**columns):
    return fr.Network([1], [2], 10, 1000, **columns)


@pytest.mark.parametrize(
    ("network", "vehicles", "keywords", "mean_trip"),
    [
        (one_link(), 1500, {}, 25),
        (one_link(), 900, {}, 10),
        (one_link(b=0), 1500, {}, 10),
        (one_link(background=250), 1500, {}, 40),
        (one_link(limit=750), 1500, {}, 40),
        (one_link(limit=750, b=0), 1500, {}, 40),
        (one_link(), 750, {"classes": {"buses": {"pce": 2}}}, 25),
        (one_link(), 600, {"changes": [span(1, 20, 40, closed=True)]}, 18),
        # 150 vehicles gather, and take 22.5 more to clear.
        (one_link(), 600, {"changes": [span(1, 22, 37, closed=True)]}, 10 + 75 * 37.5 / 600),
        (one_link(b=0), 600, {"changes": [span(1, 20, 40, closed=True)]}, 10 + 100 * 20 / 600),
        (one_link(), 600, {"changes": [span(1, 30, toll=3)], "toll_weight": 2}, 13),
        (one_link(), 600, {"changes": [span(1, 30, free_time=14)]}, 12),
        (one_link(), 1000, {"profile": [1, 0]}, 25),
    ],
)
def test_one_bottleneck(network, vehicles, keywords, mean_trip):
    result = solved(network, vehicles, **keywords)
    assert result.total_cost / vehicles == pytest.approx(mean_trip, rel=3e-3)
    assert result.trip_cost == pytest.approx([result.total_cost / vehicles])


def test_a_queue_meters_the_links_after_it():
    result = solved(fr.Network([1, 2], [2, 3], 10, [1000, 1200]), 1500, 3)
    assert result.total_cost == pytest.approx(35 * 1500)
    assert result.load[2:20, 1] == pytest.approx(np.full(18, 1000 / 12))
    assert result.cost[:, 1] == pytest.approx(10)
    links = fr.views(result).links().query("link == 1")
    assert links.queue[:12].tolist() == pytest.approx(np.arange(1, 13) * 500 / 12)
    assert links.wait.tolist() == pytest.approx((np.arange(18) + 0.5) * 5 / 3, abs=1e-3)


def test_the_slower_road_fills_once_the_wait_makes_up_the_difference():
    result = fr.solve(two_roads(), gap=1e-8)
    assert result.total_cost / 1500 == pytest.approx(55 / 3)
    assert result.load.sum(axis=0) == pytest.approx([3500 / 3, 1000 / 3], rel=1e-6)
    assert not result.load[:4, 1].any()


def test_nobody_enters_a_closed_link_and_the_rest_go_round():
    result = fr.solve(two_roads(changes=[span(1, 20, 40, closed=True)]), gap=1e-5)
    # The closure cuts the queue, so the last vehicle of one slice pays too little or too much.
    (note,) = result.warnings
    assert result.status == "stalled" and note.kind == "grid_misleads"
    assert note.fields["grid_gap"] <= 1e-5 and result.relative_gap == pytest.approx(0.04, abs=2e-3)
    assert not result.load[4:8, 0].any()
    assert result.load[4:8, 1] == pytest.approx(np.full(4, 1000 / 12))


def test_a_closure_without_an_end_lets_its_queue_in_and_turns_the_rest_away():
    result = fr.solve(two_roads(changes=[span(1, 20, closed=True)]), gap=1e-5)
    routes = fr.views(result).routes()
    on_it = routes[[links == [1] for links in routes.links]]
    assert result.status == "solved" and fr.verify(result).valid
    assert on_it.departure_step.max() == 3 and on_it.vehicles.sum() == pytest.approx(500, rel=1e-3)


def test_a_later_arrival_that_is_cheaper_in_the_end_is_found():
    """At node 2 the tolled link is the cheaper way, but the closure ahead holds everyone to 40."""
    network = fr.Network([1, 1, 2], [2, 2, 3], [1, 5, 1], 1e5, toll=[2, 0, 0])
    demand, closure = fr.Demand(1, 3, 10, departure=0), [span(3, 0, 40, closed=True)]
    result = fr.solve(fr.Game(network, demand, **HOUR, toll_weight=1, changes=closure), gap=1e-6)
    assert result.status == "solved"
    assert result.load.sum(axis=0) == pytest.approx([0, 10, 10], abs=1e-4)


def test_a_turn_penalty_takes_time():
    turns = [{"from_link": 1, "to_link": 2, "penalty": 5}]
    result = solved(fr.Network([1, 2], [2, 3], 10, 1000), 600, 3, turns=turns)
    assert result.total_cost == pytest.approx(25 * 600)
    assert np.flatnonzero(result.load[:, 1]).tolist() == list(range(3, 15))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_packets_meet_the_same_times_and_gaps(seed):
    drawn = Drawn(seed)
    game, length = drawn.game(), drawn.options["slice_length"]
    # Every fourth stops far from equilibrium, where a wrong gap could not pass for a small one.
    result = fr.solve(game, gap=1e-4, max_iterations=None if seed % 4 else 1)
    traffic = drawn.drive(table := fr.views(result).routes(), 0.02)
    costs, loads = traffic.costs, traffic.loads(length)
    assert table.vehicles @ abs(table.cost - costs) <= 3e-3 * result.total_cost
    assert table.vehicles @ table.cost == pytest.approx(result.total_cost, rel=1e-9)

    stated = {(row.link, row.step): row.vehicles for row in fr.views(result).links().itertuples()}
    apart = sum(abs(stated.get(arc, 0) - loads.get(arc, 0)) for arc in {*stated, *loads})
    assert apart <= 0.01 * sum(loads.values())

    gap = drawn.packet_gap(traffic, 1.0)
    assert gap == pytest.approx(result.relative_gap, rel=0.03, abs=2e-3)
    if result.status == "solved":
        timing = Totals(Run(result)).timing
        assert drawn.packet_gap(traffic, 0.5) == pytest.approx(timing["middle_gap"], abs=3e-3)
        of_all = np.mean([drawn.packet_gap(traffic, place / 16) for place in range(1, 16, 2)])
        assert of_all == pytest.approx(timing["all_vehicles_gap"], rel=0.15, abs=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "scale", "mean_trip"),
    [
        ("SiouxFalls", 0.5, 13.29),
        ("SiouxFalls", 1, 34.42),
        ("Anaheim", 1, 20.34),
        ("Anaheim", 1.5, 31.80),
        ("Chicago-Sketch", 1, 17.55),
    ],
)
def test_public_networks_reach_a_separate_solvers_mean_trip(public_data, folder, scale, mean_trip):
    game = fr.read(public_data / "tntp" / folder, demand_scale=scale, **PEAK)
    result = fr.solve(game, gap=1e-4)
    assert result.status == "solved" and fr.verify(result).valid
    assert result.total_cost / game.vehicles.sum() == pytest.approx(mean_trip, rel=3e-3)
    congests = game.network.free_time > 0
    assert (result.load <= game.network.capacity / 12 * (1 + 1e-7))[:, congests].all()


@pytest.mark.slow
def test_capacities_of_one_are_refused_before_any_round(public_data):
    game, rounds = fr.read(public_data / "tntp/Barcelona", **HOUR), []
    with pytest.raises(fr.InputError, match=r"would not clear .* link \d+ .* lets in only 1 a"):
        fr.solve(game, progress=rounds.append)
    assert not rounds


@pytest.mark.slow
@pytest.mark.parametrize("end", [50, None])
@pytest.mark.parametrize("links", [(28, 43), (16,), (25, 26), (56, 60)])
def test_closures_in_a_jammed_public_network_converge(public_data, links, end):
    """Some last vehicles arrive just as the link closes, where their cost all but jumps."""
    changes = [span(link, 20, end, closed=True) for link in links]
    result = fr.solve(fr.read(public_data / "tntp/SiouxFalls", changes=changes, **PEAK), gap=3e-4)
    if end is None and links in ((28, 43), (56, 60)):  # a slice's last vehicle is at the barrier
        assert result.status == "stalled" and 5e-3 < result.relative_gap < 3e-2
        assert [note.kind for note in result.warnings] == ["grid_misleads"]
        assert result.history["relative_gap"][:40].min() < 1e-3
    else:
        assert result.status == "solved" and result.iterations < 40


@pytest.mark.slow
def test_tucson_keeps_its_mean_trip(public_data):
    game = fr.read(public_data / "gmns" / "tucson", **PEAK)
    result = fr.solve(game)
    assert result.status == "solved" and fr.verify(result).valid
    assert result.total_cost / game.vehicles.sum() == pytest.approx(11.76, rel=1e-3)
