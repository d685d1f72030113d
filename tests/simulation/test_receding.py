import itertools

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

import fastroute as fr
from tests.solver.latency.paper.reference import (
    as_omega,
    latency,
    linear_equilibrium,
    link_flows,
    random_game,
    twelve_nodes,
)

# From 1 to 4 by way of 2, or more slowly by way of 3.
DIAMOND = fr.Network([1, 2, 1, 3, 2], [2, 4, 3, 4, 3], [1, 1, 2, 2, 1], 10, b=0, link=list("abcde"))


def simulate(game, horizon, **settings):
    return fr.simulate(game, horizon, threads=1, **settings)


def driven(run):
    return run.game.network.links[run.flows.link].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [1, 3, 4, 5, 8])
def test_expected_runs_match_the_reference_in_all_scenarios(public_data, horizon):
    network, demands, expected = twelve_nodes(public_data, "links_linear.csv")
    runs = [simulate(fr.Game(network, d), horizon, steps=10, expected=True) for d in demands]
    assert runs[0].history["terminal_weight"] == pytest.approx(1.7105, abs=1e-4)
    costs = [run.total_cost for run in runs]
    assert costs == pytest.approx(expected[f"receding_{horizon}"], rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_plan_and_its_potential_match_clarabel(seed):
    game, weight, stage = random_game(seed, horizon=2, epsilon=1), 1.5, 0.7
    network, tau = game.network, latency(game, 0)[0]
    roads = np.full((6, 6), np.inf)
    np.minimum.at(roads, (network.head, network.tail), tau)
    distance, onward = shortest_path(roads, indices=game.destination, return_predecessors=True)
    next_time = np.where(onward < 0, 0, roads[onward.clip(min=0), np.arange(6)])
    linear = as_omega(game, np.zeros((4, 2, tau.size)))
    linear[:, -18:] = np.hstack([stage * next_time, stage * next_time, weight * distance])
    omega = linear_equilibrium(game, linear)
    x = link_flows(game, omega)

    loop = fr.RecedingHorizon(
        game, 2, terminal_weight=weight, stage_weight=stage, expected=True, threads=1
    )
    planned = [loop.policy(population).omega for population in range(4)]
    assert link_flows(game, planned) == pytest.approx(x, abs=1e-4)
    step, load, slope = loop.step(), x.sum(axis=0), latency(game, 0)[1]
    travel = (tau * load + slope * (load**2 + (x**2).sum(axis=0)) / 2).sum()
    assert step.potential == pytest.approx(travel + game.vehicles @ (linear * omega).sum(axis=1))
    assert step.cost == pytest.approx(load[0] @ latency(game, load[0])[0], rel=1e-5)


@pytest.mark.parametrize("options", [{"vehicles": 6}, {}, {"fleet_size": 0}])
@pytest.mark.parametrize(("horizon", "stage"), [(1, 0), (2, 0.5), (4, 0)])
def test_the_optimal_potential_falls_and_everyone_arrives(horizon, stage, options):
    for seed in range(4):
        game = random_game(seed, **options)
        run = simulate(game, horizon, stage_weight=stage, expected=True)
        assert (run.status, run.arrived, run.notes) == ("arrived", 1, ())
        # It falls by the stage cost at least, which is no less than the free-flow cost.
        fall = -np.diff(run.history["potential"], append=0)
        assert (fall >= run.load @ game.cost(0) - 1e-6).all()
        assert run.total_cost == pytest.approx((run.load * latency(game, run.load)[0]).sum())
        assert run.total_cost == pytest.approx(run.paid.sum())


def test_a_long_horizon_gives_the_open_loop_equilibrium():
    game = random_game(1, horizon=12)
    open_loop = fr.solve(game, gap=1e-10, threads=1).total_cost
    assert simulate(game, 12, expected=True).total_cost == pytest.approx(open_loop, rel=1e-6)


def test_sampled_vehicles_are_whole_seeded_and_unbiased():
    game = random_game(2)
    runs = [simulate(game, 2, seed=seed) for seed in (0, 0, 1)]
    assert all(run.arrived == 1 and not (run.flows.vehicles % 1).any() for run in runs)
    assert runs[0].total_cost == runs[1].total_cost != runs[2].total_cost
    game = random_game(2, vehicles=1e6, links={"capacity": 2e5})
    sampled, expected = (simulate(game, 2, steps=2, expected=on).load for on in (False, True))
    assert 0 < abs(sampled - expected).max() < 5 * np.sqrt(1e6)


def test_demand_that_rounds_to_nobody_has_arrived():
    run = simulate(random_game(0, vehicles=1e-9), 2)
    assert (run.status, run.steps, run.total_cost, run.arrived) == ("arrived", 0, 0, 1)


@pytest.mark.parametrize("horizon", [1, 2, 5])
def test_nobody_circles_on_free_links(horizon):
    tail, head = [1, 1, 2, 2, 3, 3], [1, 2, 1, 3, 2, 4]
    game = fr.Game(fr.Network(tail, head, [0, 0, 0, 0, 0, 3], 5), fr.Demand([1, 2], [4, 4], 2))
    run = simulate(game, horizon, expected=True)
    assert (run.status, run.steps) == ("arrived", 3)
    assert run.total_cost == pytest.approx(2 * 2 * 3 * (1 + 0.15 * 0.4**4))
    assert [note.kind for note in run.notes] == ["beyond_theorem_1", "free_links_charged"]


def test_a_slow_trickle_past_a_cheap_loop_is_followed_to_its_end():
    network = fr.Network([1, 1], [1, 2], [0.01, 1], 1, b=[0, 1], power=1)
    run = simulate(fr.Game(network, fr.Demand(1, 2, 100)), 8, expected=True)
    assert run.status == "arrived" and run.steps > 30


def test_a_network_of_free_links_only():
    game = fr.Game(fr.Network([1, 2, 2], [2, 1, 3], 0, 1), fr.Demand(1, 3, 1))
    assert simulate(game, 4).steps == 2


@pytest.mark.parametrize("seed", range(4))
def test_nonlinear_latencies_and_zones_arrive_with_a_note(seed):
    run = simulate(random_game(seed, links={"power": 4, "zones": [12]}), 2, expected=True)
    assert run.status == "arrived" and run.notes[0].kind == "beyond_theorem_1"
    assert "not linear" in run.notes[0].fields["reason"]
    assert np.isnan(run.history["potential"]).all()
    into_zone = run.game.network.head[run.flows.link] == 2
    assert (run.game.destination[run.flows.population[into_zone]] == 2).all()


def test_limits_waiting_and_epsilon_are_dropped_with_notes():
    run = simulate(random_game(0, wait="anywhere", epsilon=0.5, limit_ratio=0.01), 3)
    assert run.total_cost == simulate(random_game(0), 3).total_cost
    kinds = [note.kind for note in run.notes]
    assert kinds == ["ignored_limits", "ignored_epsilon", "ignored_waiting"]


def test_too_small_a_weight_ends_at_the_step_limit():
    game = fr.Game(fr.Network([1, 2, 2], [2, 1, 3], [1, 1, 9], 1, b=0), fr.Demand(1, 3, 1))
    run = simulate(game, 1, terminal_weight=0)
    assert (run.status, run.arrived, run.steps) == ("step_limit", 0, 20)
    assert run.notes[-1].kind == "low_terminal_weight"
    assert run.notes[-1].fields == {"weight": 0, "enough": 1}


def test_the_users_known_path_sets_the_terminal_cost():
    game = fr.Game(DIAMOND, fr.Demand(1, 4, 1))
    assert driven(simulate(game, 1)) == ["a", "b"]
    slow_turn = DIAMOND.replace(free_time=[1, 1, 2, 2, 5])
    run = simulate(game.replace(network=slow_turn), 1, known_paths={4: {2: 3}})
    assert driven(run) == ["c", "d"]


def test_an_incident_between_steps_reroutes():
    slower = DIAMOND.replace(free_time=[1, 9, 2, 2, 1])
    for network in (DIAMOND.without(["b"]), slower):
        loop = fr.RecedingHorizon(fr.Game(DIAMOND, fr.Demand(1, 4, 5)), 2, threads=1)
        loop.step()
        loop.change(network)
        while not loop.done:
            loop.step()
        assert (driven(loop.result()), loop.result().total_cost) == (["a", "e", "d"], 5 * 4)


@pytest.mark.parametrize("horizon", [2, None])
def test_a_policy_has_the_links_of_the_changed_network(horizon):
    loop = fr.RecedingHorizon(fr.Game(DIAMOND, fr.Demand(1, 4, 5)), horizon, threads=1)
    loop.change(changed := DIAMOND.without(["a"]))
    policy = loop.policy(0)
    open_loop = fr.solve(fr.Game(changed, fr.Demand(1, 4, 5), horizon=len(policy.M)), threads=1)
    assert np.array_equal(policy.omega, fr.policy(open_loop, 0).omega)
    assert changed.links[policy.M[:2].argmax(axis=1)].tolist() == ["c", "d"]
    assert policy.Pi[0] @ policy.rho[0] == pytest.approx(policy.rho[1])
    assert np.shares_memory(policy.M, policy.omega) and policy.routes[0].links == ("c", "d")


@pytest.mark.parametrize("horizon", [1, 3, None])
@pytest.mark.parametrize(("before", "after", "way"), [([], [3], "abe"), ([3], [5], "acd")])
def test_zones_may_change(tmp_path, horizon, before, after, way):
    # From 2 to 5 by way of 3, or more slowly by way of 4.
    links = ([1, 2, 2, 3, 4], [2, 4, 3, 5, 5], [1, 2, 1, 1, 2], 10)
    network = fr.Network(*links, b=0, link=list("abcde"), zones=before)
    loop = fr.RecedingHorizon(fr.Game(network, fr.Demand(1, 5, 5)), horizon, threads=1)
    loop.step()
    with pytest.raises(fr.InputError, match="no route"):
        loop.change(network.replace(zones=[3, 4]))
    loop.change(network.replace(zones=after))
    loop.result().save(tmp_path / "run.h5")
    run = simulate(loop.game, horizon, resume=fr.load(tmp_path / "run.h5"))
    assert (run.status, driven(run), run.shortest_path_cost) == ("arrived", list(way), None)
    assert fr.verify(run).valid and "zone" in fr.verify(run).unchecked[0]
    assert fr.views(run).routes().links.map(list).tolist() == [list(way)]


def test_zones_stay_in_clock_time():
    loop = fr.RecedingHorizon(fr.Game(DIAMOND, fr.Demand(1, 4, 5), step_length=1, period=2))
    with pytest.raises(fr.InputError, match="must keep the zones"):
        loop.change(DIAMOND.replace(zones=[2]))


def test_observed_positions_replace_those_of_their_populations():
    loop = fr.RecedingHorizon(fr.Game(DIAMOND, fr.Demand([1, 1], [4, 4], [5, 3])), 1, threads=1)
    loop.step()
    loop.observe([0, 0], [3, 4], [4, 1])
    assert loop.result().arrived == 1 / 8
    assert loop.policy(0).Pi[0][3, 2] == 1
    assert loop.step()[1:3] == (4 * 2 + 3 * 1, 1)
    with pytest.raises(fr.InputError, match="everyone has arrived"):
        loop.step()


def test_a_refused_change_or_observation_leaves_the_run_as_it_was():
    loop = fr.RecedingHorizon(fr.Game(DIAMOND, fr.Demand(1, 2, 5)), 1, threads=1)
    for attempt, message in [
        (lambda: loop.change(DIAMOND.without(["a"])), r"5 vehicles .* no route .*\(1 to 2\)"),
        (lambda: loop.change(DIAMOND.replace(link=list("vwxyz"))), "no new links"),
        (lambda: loop.observe(0, 4, 1), r"no route .*\(4 to 2\)"),
        (lambda: loop.observe(0, 9, 1), "no such node"),
        (lambda: loop.observe(1, 1, 1), "position from 0 to 0"),
        (lambda: loop.observe(0, 1, 0.5), "whole"),
    ]:
        with pytest.raises(fr.InputError, match=message):
            attempt()
    assert loop.step().cost == 5


@pytest.mark.parametrize(
    ("options", "settings", "message"),
    [
        ({"step_length": 1, "period": 2, "horizon": None}, {}, "clock time"),
        ({"local_cost": fr.LocalCost(1)}, {}, "stage_weight"),
        ({}, {"horizon": 0}, "horizon is 0"),
        ({}, {"steps": 1.5}, "steps is 1.5"),
        ({}, {"terminal_weight": -1}, "terminal_weight"),
        ({}, {"known_paths": {10: {99: 11}}}, "no node 99"),
        ({}, {"known_paths": [1]}, "must map"),
        ({}, {"known_paths": {d: {11: 12, 12: 11} for d in (10, 13, 14, 15)}}, "in a circle"),
    ],
)
def test_bad_settings_are_refused(options, settings, message):
    with pytest.raises(fr.InputError, match=message):
        simulate(random_game(0, **options), **({"horizon": 2} | settings))


@pytest.mark.slow
@pytest.mark.parametrize("expected", [False, True])
def test_a_run_stopped_at_any_moment_resumes_to_the_same_end(tmp_path, expected):
    game = random_game(3, demand_scale=5)
    whole, run, polls = simulate(game, 2, expected=expected), None, 0
    while run is None or run.status == "interrupted":
        polls, calls = polls + 1, itertools.count(1)
        stop = lambda calls=calls, polls=polls: next(calls) >= polls  # noqa: E731
        simulate(game, 2, expected=expected, resume=run, stop=stop).save(tmp_path / "run.h5")
        run = fr.load(tmp_path / "run.h5")
    assert polls > 2
    assert all(map(np.array_equal, run.flows, whole.flows))
    assert np.array_equal(run.paid, whole.paid) and run.total_cost == whole.total_cost


def test_resume_says_what_differs():
    game = random_game(0)
    run = simulate(game, 2, steps=1)
    with pytest.raises(fr.InputError, match=r"demand_scale.*horizon was 2 and is 3; seed was 0"):
        simulate(game.replace(demand_scale=2), 3, seed=1, resume=run)


def test_an_incident_survives_saving(tmp_path):
    game = fr.Game(DIAMOND, fr.Demand(1, 4, 5))
    loop = fr.RecedingHorizon(game, 2, known_paths={4: {3: 4}}, threads=1)
    loop.step()
    loop.change(DIAMOND.without(["b"]))
    loop.result().save(tmp_path / "run.h5")
    run = simulate(game, 2, known_paths={4: {3: 4}}, resume=fr.load(tmp_path / "run.h5"))
    assert driven(run) == ["a", "e", "d"]


def awkward_game(seed):
    """Free links, mixed powers, a zone, and populations from dust to an overload."""
    random = np.random.default_rng([seed, 3])
    links = {
        "free_time": random.choice([0, 1e-3, 1, 1, 2, 30], 21),
        "power": random.choice([[1], [1, 1.5, 4]][seed % 2], 21),
        "b": random.choice([0, 0.15, 2], 21),
        "zones": [12] * random.integers(2),
    }
    options = random.choice([{}, {}, {"fleet_size": 0}, {"system_optimum": True}])
    vehicles = random.choice([1e-7, 0.5, 3, 20], 4)
    return random_game(seed, vehicles=vehicles, links=links, horizon=None, **options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_on_awkward_networks_everyone_drives_a_whole_route(seed):
    game = awkward_game(seed)
    run = simulate(game, 1 + seed % 5, expected=seed % 3 > 0, seed=seed)
    assert run.status == "arrived"
    network, flows = game.network, run.flows
    stock = np.zeros((game.populations, run.steps + 1, network.nodes.size))
    stock[np.arange(game.populations), 0, game.origin] = run.vehicles
    np.add.at(stock, (flows.population, flows.step, network.tail[flows.link]), -flows.vehicles)
    np.add.at(stock, (flows.population, flows.step + 1, network.head[flows.link]), flows.vehicles)
    for left, goal, vehicles in zip(stock, game.destination, run.vehicles, strict=True):
        assert left[:, goal].sum() == pytest.approx(vehicles, rel=1e-12)
        assert abs(np.delete(left, goal, axis=1)).max() <= 1e-12 * vehicles
