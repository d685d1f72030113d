"""Bad arrays and options, and games that do not fit."""

import re

import numpy as np
import pytest

import fastroute as fr
from fastroute.solver.latency.columns.working_sets import EntryBuffer
from fastroute.solver.time_models import memory_estimate

LINKS = {"from_node": [1, 2], "to_node": [2, 3], "free_time": 1, "capacity": 10}
TRIPS = {"origin": [1, 1], "destination": [2, 3], "vehicles": 5}


def refused(words):
    return pytest.raises(fr.InputError, match=re.escape(words))


def chain(**options):
    return fr.Game(fr.Network(**LINKS), fr.Demand(**TRIPS), **options)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"power": [4, 0.5]}, "links, row 2: power is 0.5; a power between 0 and 1 is not convex"),
        ({"free_time": [1, np.nan]}, "row 2: free_time is nan; it must be a finite number"),
        ({"free_time": [-1, 1]}, "row 1: free_time is -1.0; it cannot be negative"),
        ({"capacity": [10, 0]}, "row 2: capacity is 0.0; it must be above 0"),
        ({"capacity": [1, 2, 3]}, "capacity has shape (3,), not (2,)"),
        ({"b": "steep"}, "b must hold numbers"),
        ({"limit": [0, 1]}, "row 1: limit is 0.0; it must be above 0"),
        ({"link": [7, 7]}, "row 2: link is 7; an earlier link has that id"),
        ({"nodes": [1, 2]}, "row 2: to is 3; there is no such node"),
        ({"zones": [9]}, "the network has no zone 9"),
        ({"to_node": [2]}, "differ in length"),
    ],
)
def test_bad_links(change, words):
    with refused(words):
        fr.Network(**(LINKS | change))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"vehicles": [1, np.nan]}, "demand, row 2: vehicles is nan; it must be a finite number"),
        ({"vehicles": [1, -2]}, "row 2: vehicles is -2.0; it cannot be negative"),
        ({"vehicles": 0}, "there is no demand to route"),
        ({"destination": [2, 9]}, "row 2: destination is 9; the network has no such node"),
        ({"origin": [3, 1]}, "row 1: 1 of 2 populations cannot reach their destination (3 to 2)"),
        ({"population": [1, 1]}, "its rows must share one destination"),
    ],
)
def test_bad_demand(change, words):
    with refused(words):
        fr.Game(fr.Network(**LINKS), fr.Demand(**(TRIPS | change)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"horizon": 1}, "cannot arrive within the horizon of 1 step (1 to 3). A horizon of 2 "),
        ({"horizon": 2.5}, "horizon is 2.5; it must be a whole number"),
        ({"power": 0.5}, "power is 0.5; a power between 0 and 1 is not convex"),
        ({"demand_scale": np.nan}, "demand_scale is nan; it must be a finite number"),
        ({"epsilon": 2}, "it is a share, from 0 to 1"),
        ({"period": 60}, "clock time needs both step_length and period"),
        ({"system_optimum": True, "fleet_size": 1}, "takes no fleet_size"),
        ({"horizn": 3}, "did you mean 'horizon'?"),
    ],
)
def test_bad_options(options, words):
    with refused(words):
        chain(**options)


@pytest.mark.parametrize(
    ("name", "value"),
    [("gap", 0), ("gap", np.nan), ("threads", 0), ("max_iterations", -1), ("time_limit", -1)],
)
def test_bad_settings(name, value):
    with refused(f"{name} is {value}; it must be"):
        fr.solve(chain(), **{name: value})


def test_a_game_too_large_for_memory_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr("fastroute.base.memory.available_memory", lambda: 5e8)
    game = fr.Game(*fr.generate_city(8), horizon=30_000)
    estimate = memory_estimate(game.lowered, threads=1)
    assert estimate > 8 * game.horizon * game.network.links.size
    with refused(f"needs about {estimate / 1e9:.1f} GB of memory, and 0.5 GB is available"):
        fr.solve(game, threads=1)
    assert fr.solve(game.replace(horizon=None), max_iterations=0, threads=1).flows.link.size


def test_long_routes_count_in_the_estimate(monkeypatch):
    for module in ("base.memory", "solver.latency.footprint"):
        monkeypatch.setattr(f"fastroute.{module}.available_memory", lambda: 2e9)
    nodes = np.arange(20_000)
    demand = fr.Demand(nodes[1:], 0 * nodes[1:], 1)
    game = fr.Game(fr.Network(nodes[1:], nodes[:-1], 1, 10), demand, steady=True)
    assert memory_estimate(game.lowered) > 14 * nodes.sum()  # the flows of the result alone
    with refused("GB of memory, and 2.0 GB is available"):
        fr.solve(game)
    assert fr.solve(game.replace(wardrop=True)).status == "solved"


def test_running_out_of_memory_is_an_input_error(monkeypatch):
    result = fr.solve(game := fr.Game(*fr.generate_city(2)))
    monkeypatch.setattr(EntryBuffer, "entries", lambda *_: np.empty(2**62, np.uint8))
    for call in (lambda: fr.solve(game), lambda: fr.verify(result)):
        with pytest.raises(fr.InputError, match=r"needs more than the .* GB of memory") as error:
            call()
        assert isinstance(error.value, MemoryError)


@pytest.mark.parametrize(
    "call",
    [
        lambda: fr.solve(fr.Game(*fr.generate_city(2)), method="newton"),
        lambda: fr.Network(None, [2], 1, 1),
        lambda: fr.Network([1], [2], 1, 1, delay=None),
        lambda: fr.LocalCost("a"),
        lambda: fr.solve(fr.Game(*fr.generate_city(2)), resume="run.h5"),
        lambda: fr.solve(fr.Game(*fr.generate_city(2)), textbook="yes"),
        lambda: fr.Game(*fr.generate_city(2), classes={"vans": {"closed_links": None}}),
    ],
)
def test_arguments_of_the_wrong_kind_are_input_errors(call):
    with pytest.raises(fr.InputError):
        call()


def test_overlapping_spans_make_no_more_roads_than_they_have_ends():
    short = [{"link": 1, "toll": -9, "start": k, "end": k + 1} for k in range(50)]
    long = [{"link": 1, "toll": k, "start": 0, "end": 50 - k} for k in range(50)]
    network, demand = fr.Network([1], [2], 1, 1, b=0), fr.Demand(1, 2, 1)
    game = fr.Game(network, demand, changes=short + long, horizon=52, toll_weight=1)
    assert game.lowered.roads.link.size == 51
    assert game.cost(np.zeros((52, 1))).ravel().tolist() == [*range(50, 0, -1), 1, 1]
