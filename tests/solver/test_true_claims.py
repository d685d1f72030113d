"""Corners in which `solved`, `infeasible` and `valid` are easily wrong, with the right answers."""

from dataclasses import replace

import numpy as np
import pytest

import fastroute as fr
from fastroute.solution.flows import make_flows
from fastroute.solver.latency.columns import generation
from fastroute.solver.latency.methods.rounds import Rounds


def solve(game, **options):
    return fr.solve(game, threads=1, **options)


def stating(result, rows):
    """The result with these (population, step, link, vehicles) as its flows, and their cost."""
    population, step, link, vehicles = np.array(rows, float).reshape(-1, 4).T
    where = (column.astype(int) for column in (population, step, link))
    other = replace(result, flows=make_flows(result.game.populations, *where, vehicles))
    return replace(other, total_cost=float((other.load * other.cost).sum()))


@pytest.mark.parametrize("time", [{"horizon": 2}, {"steady": True}], ids=str)
def test_dust_in_a_dead_end_does_not_pass_off_other_flows(time, tmp_path):
    # Pigou's example: one link costs 0.9 x and the other 1, so everyone takes the first.
    network = fr.Network([0, 0, 0], [1, 1, 2], [1e-9, 1, 1], 1, b=[9e8, 0, 0], power=1)
    result = solve(fr.Game(network, fr.Demand(0, 1, 1), wardrop=True, **time))
    assert result.total_cost == pytest.approx(0.9)
    stating(result, [(0, 0, 0, 0.5), (0, 0, 1, 0.5), (0, 0, 2, 1e-12)]).save(tmp_path / "run.h5")
    found = fr.verify(fr.load(tmp_path / "run.h5"))
    assert not found.valid
    assert found.relative_gap == pytest.approx(1 - 0.45 / 0.725)


def test_an_entry_stored_in_two_halves_keeps_its_whole_own_term():
    game = fr.Game(fr.Network([0, 0], [1, 1], 1, 10, b=1, power=1), fr.Demand(0, 1, 10), horizon=1)
    halves = stating(solve(game), [(0, 0, 0, 5), (0, 0, 0, 5)])
    assert fr.verify(halves).relative_gap == pytest.approx(1 - 1 / 3)


def stay_at_home(terminal):
    network, cost = fr.Network([0], [1], 1, 10, b=0), fr.LocalCost(terminal=terminal)
    return fr.Game(
        network, fr.Demand(0, 1, 5), horizon=2, epsilon=1, wait="anywhere", local_cost=cost
    )


def test_no_flows_at_all_are_judged_as_staying_at_home():
    free = solve(stay_at_home(0))
    assert (free.status, free.flows.link.size, fr.verify(free).problems) == ("solved", 0, ())
    found = fr.verify(stating(solve(stay_at_home(100)), []))
    assert not found.valid and found.relative_gap == pytest.approx(0.99)


def test_verify_judges_by_the_tolerance_that_it_is_given():
    early = solve(fr.Game(*fr.generate_city(4, populations=10, load=2.0)), max_iterations=0)
    assert fr.verify(early).valid and fr.verify(early).tolerance == 1e-6
    assert fr.verify(early, gap=1).valid and not fr.verify(early, gap=1e-3).valid


def test_in_clock_time_nobody_starts_on_a_route_that_overruns_the_horizon():
    # The chain is cheaper, but takes five steps.
    network = fr.Network([0, 1, 2, 3, 0], [1, 2, 3, 4, 4], [0.1, 0.1, 0.1, 2, 3], 100, b=0)
    game = fr.Game(network, fr.Demand(0, 4, 10), horizon=4, epsilon=1, step_length=1, period=1)
    result = solve(game)
    assert (result.status, result.total_cost, result.flows.link.tolist()) == ("solved", 30, [4])
    assert fr.verify(result).valid


@pytest.mark.parametrize("seed", range(12))
def test_epsilon_1_in_clock_time_is_the_limit_of_smaller_ones(seed):
    random = np.random.default_rng(seed)
    tail = np.append(np.arange(8), random.integers(8, size=16))
    head = (tail + np.append(np.ones(8, int), random.integers(1, 8, size=16))) % 8
    network = fr.Network(
        tail, head, random.choice([0.1, 0.1, 2, 3], 24), 5, toll=random.choice([0, 9], 24)
    )
    options = {"horizon": 9, "step_length": 1, "period": 1, "toll_weight": 1}
    game = fr.Game(
        network, fr.Demand([0, 1], [3, 4], 10), local_cost=fr.LocalCost(terminal=1e4), **options
    )
    nearly, wholly = (solve(game.replace(epsilon=e), gap=1e-10) for e in (1 - 1e-9, 1))
    assert wholly.status == "solved" and fr.verify(wholly).valid
    assert wholly.total_cost == pytest.approx(nearly.total_cost, rel=1e-4)


def test_solved_needs_conserved_flow(monkeypatch):
    gather = generation.own_flows

    def lose_some(*arguments):
        flows = gather(*arguments)
        return flows._replace(vehicles=0.99 * flows.vehicles)

    monkeypatch.setattr(generation, "own_flows", lose_some)
    assert solve(fr.Game(fr.Network([0], [1], 1, 10), fr.Demand(0, 1, 5))).status == "stalled"


def test_a_queue_at_one_bottleneck_is_priced_by_its_delay():
    network, delay = fr.Network([0], [1], 1, 100, limit=5.5), fr.LocalCost(np.arange(20.0)[:, None])
    result = solve(
        fr.Game(network, fr.Demand(0, 1, 100), horizon=20, wait="anywhere", local_cost=delay)
    )
    assert result.status == "solved"
    assert result.load[:, 0] == pytest.approx([5.5] * 18 + [1, 0], abs=1e-3)
    assert result.price[:18, 0] == pytest.approx(np.arange(18, 0, -1), abs=1e-3)
    assert result.history["relative_gap"].max() < 1e3  # prices never ran away


def test_a_stalled_run_returns_its_best_round(monkeypatch):
    begin = Rounds.begin

    def spoil_and_give_up(method, audit, gap, sweeps):
        if method.iterations == 3:
            method.traffic.multiplier[:] = 1e3
            method.iterations += 1
            method.sweep = lambda sweeps: True
            return 1
        return begin(method, audit, gap, sweeps) if method.iterations < 3 else 0

    monkeypatch.setattr(Rounds, "begin", spoil_and_give_up)
    network = fr.Network([0, 0], [1, 1], [1, 2], 10, limit=[6, None])
    result = solve(fr.Game(network, fr.Demand(0, 1, 12), steady=True), gap=1e-300)
    errors = np.maximum(result.history["relative_gap"], result.history["limit_violation"])
    assert result.status == "stalled" and errors[-2] > errors[-1] == errors.min()
    assert max(result.relative_gap, result.limit_violation) == errors.min()
    assert fr.verify(result).valid


def test_an_infinite_terminal_cost_only_forbids_ending_there():
    network = fr.Network([0, 1, 0, 2], [1, 3, 2, 3], [1, 1, 2, 2], 10, b=0)
    forbidden = fr.LocalCost(terminal=[0, np.inf, 0, 0])
    short = fr.Game(network, fr.Demand(0, 3, 1), horizon=1, epsilon=1, local_cost=forbidden)
    assert solve(short).total_cost == 2
    free = fr.Game(network, fr.Demand(0, 3, 1), horizon=2, epsilon=0.1, wait="anywhere")
    strict = free.replace(local_cost=fr.LocalCost(terminal=[np.inf, 0, 0, 0]))
    assert solve(strict, warm_start=solve(free)).total_cost == pytest.approx(1.9)
    with pytest.raises(fr.InputError, match="leave 0 for 3 in step 0 cannot be routed"):
        solve(short.replace(local_cost=fr.LocalCost(terminal=np.inf)))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"demand_scale": 0.5}, "demand_scale was 1 and is 0.5"),
        ({"horizon": 3}, "horizon was 4 and is 3"),
        ({"changes": [{"link": 1, "capacity": 5}]}, "the number of changes was 0 and is 1"),
        ({"classes": {"vans": {}}}, "the classes were none and are vans"),
    ],
)
def test_a_resume_names_what_is_different(change, named):
    game = fr.Game(fr.Network([0, 0], [1, 1], [1, 2], 10), fr.Demand(0, 1, 15), horizon=4)
    earlier = solve(game)
    with pytest.raises(fr.InputError, match=named):
        solve(game.replace(**change), resume=earlier)
    assert solve(game.replace(), resume=earlier).status == "solved"


def test_a_cost_that_the_kernels_cannot_see_is_refused():
    class Dearer(fr.Game):
        def cost(self, load):
            return 2 * super().cost(load)

    with pytest.raises(fr.InputError, match="DelayFunction"):
        solve(Dearer(fr.Network([0], [1], 1, 10), fr.Demand(0, 1, 5)))


@pytest.mark.parametrize("time", [{"horizon": 1}, {"steady": True, "wardrop": True}], ids=str)
@pytest.mark.parametrize(("tiny", "status"), [(3.0006e-7, "infeasible"), (2.9994e-7, "solved")])
def test_a_tiny_population_counts_beside_a_huge_one(time, tiny, status):
    network = fr.Network([0, 2], [1, 3], 1, [1e9, 1e-6], limit=[None, 3e-7])
    result = solve(fr.Game(network, fr.Demand([0, 2], [1, 3], [1e9, tiny]), **time))
    assert result.status == status and fr.verify(result).valid
    assert result.limit_violation == pytest.approx(max(tiny / 3e-7 - 1, 0), abs=1e-10)


def test_scales_too_far_apart_for_exact_loads_are_refused():
    network = fr.Network([0, 2], [1, 3], 1, [1e12, 1e-12])
    with pytest.raises(fr.InputError, match="too small beside a demand"):
        solve(fr.Game(network, fr.Demand([0, 2], [1, 3], [1e12, 1e-12])))


def test_a_huge_circle_does_not_hide_vehicles_that_never_travel():
    game = fr.Game(fr.Network([1, 1], [1, 2], [0, 5], 1), fr.Demand(1, 2, 10), steady=True)
    found = fr.verify(stating(solve(game), [(0, 0, 0, 1e20)]))
    assert "not conserved" in found.problems[0]


@pytest.mark.parametrize("price", [1e10, 1e15, 1e20])
def test_an_enormous_price_does_not_hide_a_bad_route(price):
    network = fr.Network([1, 2, 2], [2, 3, 3], [1, 1, 100], 10, b=0, limit=[10, None, None])
    game = fr.Game(network, fr.Demand(1, 3, 10), steady=True)
    flows = stating(solve(game), [(0, 0, 0, 10), (0, 0, 2, 10)]).flows
    assert fr.matrices(game).certificate(flows, [[price, 0, 0]]).relative_gap > 0.97


def test_a_small_pool_of_many_origins_is_conserved():
    origin, destination = np.arange(1, 5002), np.append(np.zeros(5000, int), 5002)
    vehicles = np.append(np.random.default_rng(0).uniform(2e-5, 4e-5, 5000), 1e6)
    network, demand = (
        fr.Network(origin, destination, 1, 1e6),
        fr.Demand(origin, destination, vehicles),
    )
    result = solve(fr.Game(network, demand, steady=True, wardrop=True))
    assert result.status == "solved" and fr.verify(result).valid


@pytest.mark.parametrize("time", [{}, {"steady": True, "wardrop": True}], ids=str)
def test_edits_in_place_and_another_game_are_noticed(time):
    game = fr.Game(*fr.generate_city(3), **time)
    flows, prices, moved = (solve(game) for _ in range(3))
    assert flows.load.any() and fr.verify(flows).valid
    flows.flows.vehicles[:] *= 0.5
    prices.price[0, 0] = 1
    assert not fr.verify(flows).valid and not fr.verify(prices).valid
    other = replace(moved, game=fr.Game(*fr.generate_city(2), **time))
    assert "do not fit" in fr.verify(other).problems[0]


def test_rounding_of_a_small_pool_does_not_add_up_along_its_route():
    nodes = np.arange(2001)
    network = fr.Network(np.append(nodes[:-1], -1), np.append(nodes[1:], -2), 1, 1e6)
    demand = fr.Demand([0, 0, -1], [2000, 2000, -2], [0.01, 0.01, 1e6])
    result = solve(fr.Game(network, demand, steady=True, wardrop=True))
    assert result.status == "solved" and fr.verify(result).conservation_error < 1e-10
