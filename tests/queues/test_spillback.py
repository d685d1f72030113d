"""Whole vehicles from a run with queues, with room for all and on links that fill."""

import heapq
from collections import defaultdict, deque
from itertools import count, pairwise

import h5py
import numpy as np
import pytest

import fastroute as fr
from fastroute.analysis.run import Run
from fastroute.analysis.totals import Totals
from tests.judge.peaks import HOUR, Drawn, span
from tests.queues.games import city, two_roads

UNITS = {"time_unit": "min", "length_unit": "km"}


def fork(**options):
    """A freeway whose exit ramp leads to a street that is too narrow."""
    network = fr.Network(
        *(list("ABBR"), list("BCRD"), [1, 1, 0.3, 1], [4000, 4000, 1800, 600]),
        **{"link": ["AB", "BC", "BR", "RD"], "length": [1, 1, 0.3, 1], "lanes": [2, 2, 1, 1]},
        **UNITS,
    )
    return fr.Game(network, fr.Demand(["A", "A"], ["C", "D"], [2000, 1200]), **HOUR | options)


def kinds(run):
    return [note.kind for note in Totals(Run(run)).notes if note.is_warning]


def with_units(game, shorter=1):
    return game.replace(network=game.network.replace(length=game.network.length / shorter, **UNITS))


def test_a_full_ramp_holds_up_the_freeway():
    view = fr.views(fr.simulate(fork(), spillback=True))
    means = view.vehicles().groupby("destination")[["trip_time_with_room", "trip_time"]].mean()
    assert means.to_numpy() == pytest.approx(np.array([[2, 8.76], [32.28, 32.28]]), rel=0.01)
    totals = view.totals()
    assert totals["mean_trip_time"] == pytest.approx(17.58, rel=0.01)
    assert totals["mean_trip_time_with_room"] == pytest.approx(13.36, rel=0.01)
    assert (totals["full_links"], totals["forced_entries"]) == (2, 0)
    assert totals["caught_vehicles"] == pytest.approx(1000, rel=0.02)  # who leave after minute 30
    assert totals["caught_delay"] == pytest.approx(totals["spillback_delay"], rel=0.01)
    (pair,), (queue,) = totals["caught_pairs"], totals["spilling_queues"]
    assert (pair["destination"], queue["link"], queue["full_km"]) == ("C", "RD", 1.3)
    assert queue["first_full"] == pytest.approx(5, abs=0.5)


def test_a_queue_that_stands_on_the_freeway_is_said_to_reach_it():
    totals = fr.views(fr.simulate(fork(jam_density=400), spillback=True)).totals()
    (queue,) = totals["spilling_queues"]
    assert (queue["reaches"], totals["caught_vehicles"]) == ("AB", 0)
    assert queue["standing"] == pytest.approx(600 - 120, rel=0.1)


def test_every_run_gives_a_queues_length_and_warns_if_it_outgrows_the_road():
    result = fr.solve(fork())
    assert fr.views(result).volumes()["peak_queue_km"].tolist() == pytest.approx([0, 0, 0, 4], 0.01)
    (note,) = result.warnings
    assert (note.kind, note.fields["links"]) == ("queue_outgrows_road", ["RD"])
    assert fr.solve(fork(jam_density=2100)).warnings == ()
    assert kinds(fr.simulate(fork())) == ["queue_outgrows_road"]
    assert kinds(fr.simulate(fork(), spillback=True)) == []


def test_a_queue_is_shared_among_the_links_that_lead_to_it():
    lanes = {"length": 2, "lanes": [3, 1, 1, 1]}
    network = fr.Network([1, 2, 5, 3], [3, 3, 3, 4], 1, [9000] * 3 + [1200], **lanes, **UNITS)
    result = fr.solve(fr.Game(network, fr.Demand([1, 2, 5], [4, 4, 3], [1200, 600, 900]), **HOUR))
    length = fr.views(result).volumes()["peak_queue_km"].iloc[-1]
    assert length == pytest.approx(200 / 150, rel=0.01) and result.warnings == ()


def test_a_ring_of_full_links_ends_and_reports_its_forced_entries():
    nodes = np.arange(4)
    network = fr.Network(nodes, (nodes + 1) % 4, 0.1, 1800, length=0.05, **UNITS)
    run = fr.simulate(
        fr.Game(network, fr.Demand(nodes, (nodes + 3) % 4, 900), **HOUR), spillback=True
    )
    totals = fr.views(run).totals()
    assert totals["forced_entries"] > 0 and "forced_entries" in kinds(run)
    assert totals["full_links"] == 4 and totals["driven_vehicles"] == 3600
    assert totals["mean_trip_time_with_room"] < totals["mean_trip_time"] < np.inf


def plain_simulation(drawn, game, vehicles):
    """Each vehicle's trip time by the rules of docs/spillback.md, with one list of events."""
    network, routes, kinds = game.network, vehicles.routes, list(drawn.kinds.values())
    hourly = np.minimum(
        np.where(network.b > 0, network.capacity - network.background, np.inf), network.limit
    )
    room = np.maximum(np.rint(network.capacity / 1800), 1) * network.length * 150
    room = np.maximum(room, network.capacity / 60 * network.free_time + 2)
    room[(hourly == np.inf) | (network.length == 0)] = np.inf
    ahead = [deque(routes.link[a:b].tolist()) for a, b in pairwise(routes.start)]
    pce = [kinds[game.vehicle_class[population]]["pce"] for population in routes.population]
    lines, taken, ready = defaultdict(deque), defaultdict(float), defaultdict(float)
    on, blocked, arrival, events, order = {}, {}, np.zeros(len(ahead)), [], count()

    def at(time, action, what):
        heapq.heappush(events, (time, next(order), action, what))

    def leave(vehicle, time):
        if (link := on.pop(vehicle, None)) is not None:
            taken[link] -= pce[vehicle]
            at(time, serve, link)

    def reach(vehicle, time):
        if ahead[vehicle]:
            lines[ahead[vehicle][0]].append(vehicle)
            return serve(ahead[vehicle][0], time)
        arrival[vehicle] = time
        return leave(vehicle, time)

    def serve(link, time):
        if not lines[link] or time < ready[link]:
            return
        vehicle = lines[link][0]
        if taken[link] > 1e-6 and taken[link] + pce[vehicle] > room[link] + 1e-6:
            if link not in blocked:
                blocked[link] = time
                at(time + 1, serve, link)
            if time < blocked[link] + 1:
                return
        blocked.pop(link, None), lines[link].popleft(), ahead[vehicle].popleft()
        leave(vehicle, time)
        on[vehicle], ready[link] = link, time + 60 * pce[vehicle] / hourly[link]
        taken[link] += pce[vehicle]
        turn = drawn.turns.get((link + 1, ahead[vehicle][0] + 1), 0) if ahead[vehicle] else 0
        at(time + network.free_time[link] + turn, reach, vehicle)
        at(ready[link], serve, link)

    for vehicle, time in enumerate(vehicles.departure_time):
        at(time, reach, vehicle)
    while events:
        time, _, action, what = heapq.heappop(events)
        action(what, time)
    return arrival - vehicles.departure_time


@pytest.mark.slow
def test_a_plain_simulation_gives_every_vehicle_the_same_time():
    filled = 0
    for seed in range(30):
        drawn = Drawn(seed)
        drawn.changes = []
        game = with_units(drawn.game(), shorter=20).replace(demand_scale=1.5)
        run = fr.simulate(game, spillback=True, seed=seed)
        expected = plain_simulation(drawn, game, fr.draw_vehicles(run, seed=seed))
        assert fr.views(run).vehicles()["trip_time"].to_numpy() == pytest.approx(expected), seed
        filled += fr.views(run).totals()["full_links"] > 0
    assert filled >= 8


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_with_room_for_all_the_vehicles_agree_with_the_equilibrium(seed):
    game = Drawn(seed, operators=seed % 8 == 7).game()
    game = game.replace(demand_scale=8, capacity_period=60 / 8)  # so that the noise is small
    run = fr.simulate(game, informed=seed % 3 / 2) if seed % 2 else fr.solve(game)
    vehicles, totals = fr.draw_vehicles(run, seed=seed), fr.views(run).totals()
    assert vehicles.trip_time.mean() == pytest.approx(totals["mean_trip_time"], rel=0.02)
    assert vehicles.trip_cost.mean() == pytest.approx(totals["mean_trip_cost"], rel=0.02)
    assert abs(vehicles.load - run.load).sum() <= 0.05 * run.load.sum()
    assert abs(np.bincount(vehicles.routes.population) - game.vehicles).max() < 1
    routes, network = vehicles.routes, game.network
    nodes = network.tail[routes.link], network.head[routes.link]
    assert (nodes[0][routes.start[:-1]] == routes.origin).all()
    assert (nodes[1][routes.start[1:] - 1] == routes.end).all()
    assert np.isin(np.flatnonzero(nodes[1][:-1] != nodes[0][1:]) + 1, routes.start).all()


def test_the_draw_is_seeded_and_has_no_bias():
    pairs = fr.Demand([1] * 600, [2] * 600, 0.4)
    result = fr.solve(fr.Game(two_roads().network, pairs, **HOUR, profile=[1, 3]))
    draws = [fr.draw_vehicles(result, seed=seed) for seed in range(40)]
    assert (fr.draw_vehicles(result, seed=3).departure_time == draws[3].departure_time).all()
    early = [np.count_nonzero(draw.departure_time < 30) for draw in draws]
    assert early == pytest.approx([60] * 40, abs=4)
    chosen = np.bincount(np.concatenate([draw.routes.population for draw in draws]), minlength=600)
    assert chosen.mean() == pytest.approx(16, abs=0.1) and chosen.min() > 5


def test_only_those_who_had_not_passed_plan_again_after_an_incident():
    network = fr.Network([1, 2, 2], [2, 3, 3], [7, 5, 9], 6000, length=1, **UNITS)
    game = fr.Game(network, fr.Demand(1, 3, 1200), changes=[span(2, 22.5, 200, closed=1)], **HOUR)
    vehicles = fr.draw_vehicles(fr.simulate(game))
    detours = vehicles.routes.link[1::2] == 2
    assert (detours != (vehicles.departure_time > 22.5 - 7)).sum() <= 1
    kept = fr.views(fr.simulate(game, informed=0, spillback=True)).totals()
    assert kept["mean_trip_time"] > 100 and kept["full_links"] == 1


def test_who_comes_late_to_a_link_that_has_closed_for_good_is_let_through():
    network = fr.Network(
        *(list("ABBRB"), list("BCRDC"), [1, 1, 0.3, 1, 30], [4000, 4000, 1800, 600, 4000]),
        **{"length": [1, 1, 0.3, 1, 1]} | UNITS,
    )
    run = fr.simulate(
        fork().replace(network=network, changes=[span(2, 50, closed=1)]), spillback=True
    )
    assert "entered_closed_links" in kinds(run)


def test_threads_and_files_change_nothing(tmp_path):
    game = with_units(city(5), shorter=4)
    one, two = (fr.simulate(game, spillback=True, seed=4, threads=n) for n in (1, 2))
    two.save(tmp_path / "run.h5")
    stored = fr.load(tmp_path / "run.h5")
    assert fr.views(one).totals()["full_links"] and fr.verify(stored).valid
    assert fr.views(one).vehicles().equals(fr.views(stored).vehicles())
    other = fr.simulate(game, spillback=True, seed=5, resume=stored)
    assert not fr.views(other).vehicles().equals(fr.views(one).vehicles())
    with h5py.File(tmp_path / "run.h5", "r+") as file:
        file["spillback/trip_time"][0] += 1
    assert not fr.verify(fr.load(tmp_path / "run.h5")).valid


def test_what_cannot_spill_back_says_so():
    assert "no_room_known" in kinds(fr.simulate(two_roads(), spillback=True))
    with pytest.raises(fr.InputError, match="only with queues"):
        fr.simulate(fr.Game(two_roads().network, fr.Demand(1, 2, 5)), spillback=True)
    with pytest.raises(fr.InputError, match="spillback"):
        fr.views(fr.solve(two_roads())).vehicles()
    with pytest.raises(fr.InputError, match="no whole vehicle"):
        fr.simulate(two_roads(1e-9), spillback=True)
