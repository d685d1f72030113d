"""The closed loop without a horizon, incidents, the comparisons and `verify`."""

import itertools
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import fastroute as fr
from fastroute.simulation.record import driven, on_shortest_paths
from fastroute.solution.routes import route_table
from tests.judge.games import draw_features, draw_game
from tests.judge.rules import Rules
from tests.judge.trial import build
from tests.simulation.test_every_model import dense, replay
from tests.simulation.test_receding import DIAMOND
from tests.solver.latency.paper.reference import random_game

NEVER = ("steady", "slices", "stranded", "rewards", "epsilon")
FIVE = fr.Demand(1, 4, 5)


def simulate(game, horizon=None, **settings):
    run = fr.simulate(game, horizon, threads=1, **settings)
    assert fr.verify(run).problems == ()
    return run


def links(flows, game):
    return "".join(game.network.links[flows.link])


def drawn(seed, always=(), never=()):
    spec = draw_game(seed, draw_features(seed, always, (*NEVER, *never)))
    return spec, build(spec)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(0, 60, 2))
def test_expected_flows_cost_what_the_open_loop_does(seed):
    game = drawn(seed, never=("spans", "limits"))[1]
    open_loop, run = fr.solve(game, threads=1), simulate(game, expected=True)
    assert run.status == "arrived" and not run.history["iterations"][1:].any()
    costs = (run.total_cost, run.first_plan_cost)
    assert costs == pytest.approx(2 * [open_loop.total_cost], rel=1e-9)
    assert run.shortest_path_cost == pytest.approx(fr.shortest_paths(game).total_cost)


@pytest.mark.parametrize("options", [{}, {"fleet_size": 0}, {"step_length": 1, "period": 3}])
@pytest.mark.parametrize("seed", range(4))
def test_a_plan_that_is_kept_is_what_planning_anew_would_give(seed, options):
    game = random_game(seed, horizon=20, **options)
    news = [{"link": 1, "toll": 1, "start": step} for step in range(1, 20)]
    kept, anew = (simulate(game.replace(changes=c), expected=True, gap=1e-10) for c in (None, news))
    assert anew.total_cost == pytest.approx(kept.total_cost, rel=1e-6)


def with_incidents(spec, seed):
    """Closures and other trouble on random links, in place of the game's own changes."""
    random, tick = np.random.default_rng(seed), spec["options"].get("step_length") or 1
    kinds = [
        {"closed": True},
        {"closed": True},
        {"capacity": 0.3},
        {"limit": 0.5},
        {"free_time": 9},
    ]
    changes = []
    for link in random.choice(spec["network"]["link"], 3).tolist():
        start, length = random.integers(4) * tick, random.choice([1, 3, np.inf]) * tick
        changes.append(
            {"link": link, "start": start, "end": start + length, **random.choice(kinds)}
        )
    return spec | {"changes": changes}


def check_under_incidents(seed, folder):
    short = seed % 4 == 3
    never = ("changes", "tight", "tiny", *(("clock", "local") if short else ()))
    spec = with_incidents(drawn(seed, never=never)[0], seed)
    game, settings = build(spec), {"expected": seed % 3 == 0, "seed": seed}
    settings["horizon"] = 1 + seed % 3 if short else None
    run = simulate(game, **settings)
    assert run.status in ("arrived", "stranded") or (short and game.classes)

    # The judge's roads know nothing of the package's.
    for held in filter(None, (driven(run), on_shortest_paths(run))):
        steps = held.lowered.horizon
        rules = Rules(spec | {"options": spec["options"] | {"horizon": steps}})
        shape = SimpleNamespace(populations=game.populations, horizon=steps, network=game.network)
        x = replay(rules, shape, route_table(held))[0]
        assert not x.sum(axis=0)[rules.arcs["closed"] > 0].any()
        on_links = held.flows.where(held.flows.link < len(rules.tail))
        assert x == pytest.approx(dense(shape, on_links), abs=1e-8 * run.vehicles.max())
    assert run.first_plan_cost is None or run.first_plan_cost >= 0

    if run.steps > 1:
        early = simulate(game, **settings, steps=1 + seed % (run.steps - 1))
        if not any(isinstance(delay, fr.DelayFunction) for delay in game.network.delay):
            early.save(folder / "run.h5")
            early = fr.load(folder / "run.h5")
        later = simulate(game, **settings, resume=early)
        assert all(map(np.array_equal, later.flows, run.flows)) and later.notes == run.notes
        assert later.first_plan_cost == run.first_plan_cost


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(80))
def test_runs_under_incidents_keep_the_rules_and_resume(seed, tmp_path):
    check_under_incidents(seed, tmp_path)


def check_step_by_step(seed):
    """With epsilon, tiny populations and tight limits, while a user meddles."""
    spec = draw_game(seed, draw_features(seed, (), NEVER[:-1]))
    game, random = build(spec), np.random.default_rng(seed)
    loop, network = fr.RecedingHorizon(game, expected=seed % 3 > 0, threads=1), game.network
    while not loop.done:
        with suppress(fr.InputError):  # it would leave vehicles without a route
            if (deed := random.integers(8)) == 0 and network.links.size > 1:
                loop.change(network.without([random.choice(network.links)]))
            elif deed == 1:
                loop.change(network.replace(capacity=network.capacity / 2))
            elif deed == 2 and len(loop.history) < 5:
                loop.observe(0, random.choice(network.nodes), 2)
        if loop.done:
            break
        routes = loop.policy(0).routes
        assert all(route.nodes[-1] == network.nodes[game.destination[0]] for route in routes)
        loop.step()
    assert fr.verify(loop.result()).problems == ()
    assert fr.views(loop.result()).totals()["total_cost"] == pytest.approx(loop.result().total_cost)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(0, 40, 2), 295])
def test_a_user_may_change_links_and_observe_vehicles_in_any_game(seed):
    check_step_by_step(seed)


@pytest.mark.parametrize("horizon", [None, 2])
@pytest.mark.parametrize("expected", [False, True])
def test_an_incident_is_learned_when_it_starts(horizon, expected):
    network = DIAMOND.replace(free_time=[1, 1, 2, 2, 2])
    game = fr.Game(network, FIVE, changes=[{"link": "b", "free_time": 9, "start": 1}])
    assert links(fr.solve(game, threads=1).flows, game) == "cd"
    run = simulate(game, horizon, expected=expected)
    assert links(run.flows, game) == "aed"
    assert (run.total_cost, run.first_plan_cost, run.shortest_path_cost) == (25, 50, 50)
    known = game.replace(changes=[{"link": "b", "free_time": 9, "start": 0}])
    assert links(simulate(known, horizon, expected=expected).flows, game) == "cd"


def test_those_who_keep_their_routes_go_round_a_closure_when_they_meet_it():
    network = fr.Network([1, 2, 3, 2, 3], [2, 3, 4, 4, 2], [1, 1, 1, 5, 1], 9, b=0, link=[*"abcde"])
    game = fr.Game(network, FIVE, horizon=3, changes=[{"link": "c", "closed": True, "start": 1}])
    run = simulate(game)
    assert (links(run.flows, game), links(on_shortest_paths(run).flows, game)) == ("ad", "abed")
    assert (run.total_cost, run.first_plan_cost, run.shortest_path_cost) == (30, 40, 40)


def test_a_span_holds_in_a_game_of_one_step():
    changes = [{"link": "a", "free_time": 4, "end": 1}]
    game = fr.Game(DIAMOND, fr.Demand(1, 2, 5), horizon=1, changes=changes)
    assert simulate(game).total_cost == fr.solve(game, threads=1).total_cost == 20


def test_the_horizon_moves_for_a_detour():
    game = fr.Game(DIAMOND, FIVE, horizon=2, changes=[{"link": "b", "closed": True, "start": 1}])
    assert links(simulate(game).flows, game) == "aed"


@pytest.mark.parametrize("horizon", [None, 2])
def test_vehicles_that_are_cut_off_stand_still_or_are_stranded(horizon):
    line = fr.Network([1, 2, 2, 3], [2, 1, 3, 4], 1, 9, b=0)
    closure = {"link": 4, "closed": True, "start": 1}
    demand = fr.Demand([1, 1], [4, 3], [5, 3])
    run = simulate(fr.Game(line, demand, changes=[closure | {"end": 6}]), horizon)
    assert run.flows.step.tolist() == [0, 5, 6, 0, 1] and run.notes[-1].kind == "stood_still"
    assert run.total_cost == run.shortest_path_cost == 21
    run = simulate(fr.Game(line, demand, changes=[closure]), horizon)
    assert (run.status, run.arrived, run.shortest_path_cost) == ("stranded", 3 / 8, None)


def test_impossible_limits_are_lifted_and_the_others_kept():
    network = fr.Network([1, 2, 3, 3], [2, 3, 4, 4], [1, 1, 1, 2], 9, b=0, limit=[9, 9, 3, 9])
    game = fr.Game(network, FIVE, changes=[{"link": 2, "limit": 1, "start": 1}])
    run = simulate(game, expected=True)
    assert run.status == "arrived" and run.notes[-1].kind == "limits_lifted"
    assert run.notes[-1].is_warning and run.notes[-1].fields == {"links": [2]}
    assert run.load[2] == pytest.approx([0, 0, 3, 2], abs=1e-5) and run.limit_violation == 4


@pytest.mark.parametrize("seed", range(8))
def test_sampled_vehicles_keep_the_limits(seed):
    network = fr.Network([1, 1, 1], [2, 2, 2], [1, 2, 3], 1, b=0, limit=[300.5, 400, None])
    classes = {"cars": {}, "lorries": {"pce": 2.5, "demand_scale": 0.2}}
    run = simulate(fr.Game(network, fr.Demand(1, 2, 1000), classes=classes), seed=seed)
    assert run.limit_violation == 0 and run.load[0, :2] == pytest.approx([300, 400], abs=50)


def test_clock_time_keeps_departures_and_durations():
    network = fr.Network([1, 2], [2, 3], [3, 2], 10, b=0)
    loop = fr.RecedingHorizon(fr.Game(network, fr.Demand(1, 3, 4), step_length=1, period=2))
    assert loop.step().cost == 6
    assert [column.tolist() for column in loop.positions] == [[0, 0], [0, 1], [2, 2]]
    while not loop.done:
        loop.step()
    assert [step.arrived for step in loop.history] == [0, 0, 0, 0, 0.5, 1]
    assert loop.result().flows.step.tolist() == [0, 1, 3, 4]


@pytest.mark.parametrize("horizon", [None, 1, 3])
def test_a_vehicle_remembers_the_link_that_it_came_by(horizon):
    turns = {"from_link": ["a", "e"], "to_link": ["b", "d"], "penalty": [np.inf, 0.5]}
    run = simulate(fr.Game(DIAMOND.replace(free_time=[1, 1, 9, 2, 1]), FIVE, turns=turns), horizon)
    assert (links(run.flows, run.game), run.total_cost) == ("aed", 5 * 4.5)


def test_changed_networks_are_met_in_turn(tmp_path):
    loop = fr.RecedingHorizon(fr.Game(DIAMOND, FIVE), threads=1)
    for network in (DIAMOND.without(["b"]), DIAMOND.replace(free_time=7), None):
        loop.step()
        if network:
            loop.change(network)
    loop.result().save(tmp_path / "run.h5")
    run = fr.load(tmp_path / "run.h5")
    assert driven(run).total_cost == run.total_cost == run.shortest_path_cost == 5 * (1 + 1 + 7)
    assert fr.verify(run).valid


@pytest.mark.parametrize("horizon", [None, 1])
def test_sampled_vehicles_are_compared_with_the_same_vehicles(horizon):
    game = fr.Game(fr.Network([1], [2], 10, 100, b=0), fr.Demand(1, 2, 1.5))
    runs = [simulate(game, horizon, seed=seed) for seed in range(6)]
    assert {(run.total_cost, run.shortest_path_cost) for run in runs} == {(10, 10), (20, 20)}


def test_a_run_stopped_at_any_moment_resumes_to_the_same_end():
    game = random_game(3, demand_scale=5, changes=[{"link": 3, "capacity": 0.1, "start": 1}])
    whole, run, polls = simulate(game), None, 0
    while run is None or run.status == "interrupted":
        polls, calls = polls + 1, itertools.count(1)
        run = simulate(game, resume=run, stop=lambda c=calls, p=polls: next(c) >= p)
    assert polls > 2 and all(map(np.array_equal, run.flows, whole.flows))


def test_a_harmful_weight_earns_a_warning():
    # The long link gets closer in one step, and is the slower way.
    network = fr.Network([1, 2, 1, 3], [2, 4, 3, 4], [1, 9, 12, 1], 1, b=0)
    game = fr.Game(network, FIVE)
    harmed, fine = (simulate(game, 1, terminal_weight=weight) for weight in (50, 1.2))
    assert harmed.notes[-1].kind == "harmful_terminal_weight" and harmed.notes[-1].is_warning
    assert harmed.notes[-1].fields == pytest.approx({"weight": 50, "step": 0, "loss": 0.3})
    assert (harmed.total_cost, fine.total_cost) == (65, 50)
    assert "harmful_terminal_weight" not in [note.kind for note in fine.notes]


def test_a_resumed_run_warns_of_the_weight_only_once(tmp_path):
    # Two stages, in each of which the long link tempts.
    tails, heads = [1, 2, 1, 3, 5, 3, 6], [2, 4, 3, 5, 4, 6, 4]
    game = fr.Game(fr.Network(tails, heads, [1, 9, 12, 1, 5, 9, 1], 1, b=0), FIVE)
    simulate(game, 1, terminal_weight=50, steps=1).save(tmp_path / "run.h5")
    run = simulate(game, 1, terminal_weight=50, resume=fr.load(tmp_path / "run.h5"))
    assert run.steps == 3 and str(run.notes).count("likely to do harm") == 1


@pytest.mark.parametrize(
    ("options", "settings", "message"),
    [
        ({"steady": True}, {}, "steady state or slices"),
        ({"slice_length": 1, "period": 2}, {"horizon": 2}, "steady state or slices"),
        ({"local_cost": fr.LocalCost(-1)}, {}, "negative local cost"),
        ({}, {"terminal_weight": 2}, "terminal_weight needs a horizon"),
        ({}, {"known_paths": {4: {1: 2}}}, "known_paths needs a horizon"),
    ],
)
def test_what_cannot_apply_is_refused_by_name(options, settings, message):
    with pytest.raises(fr.InputError, match=message):
        simulate(fr.Game(DIAMOND, FIVE, **options), **settings)


@pytest.mark.parametrize("function", [lambda run: fr.policy(run, 0), fr.draw_vehicles])
def test_a_simulation_is_no_result(function):
    with pytest.raises(fr.InputError, match="takes a Result"):
        function(simulate(fr.Game(DIAMOND, FIVE)))


def test_verify_finds_what_is_false():
    closure = [{"link": "b", "closed": True, "start": 1}]
    run = simulate(fr.Game(DIAMOND, FIVE, changes=closure), expected=True)
    calm = simulate(fr.Game(DIAMOND, FIVE), expected=True)
    assert fr.verify(calm).unchecked == () and "later plans" in fr.verify(run).unchecked[0]
    slow = calm.flows._replace(link=np.array([2, 3], np.uint32))
    first = calm._state._replace(first=calm._state.first._replace(flows=slow))

    def edited(name, value):
        history = run.history.copy()
        history[name][1] = value
        return replace(run, history=history)

    for forged, words in [
        (replace(run, flows=run.flows._replace(vehicles=np.array([5, 4.0, 5]))), "not conserved"),
        (replace(run, flows=run.flows._replace(step=np.array([0, 2, 2], "u2"))), "not conserved"),
        (replace(calm, game=run.game), "link b is driven while closed"),
        (replace(calm, game=calm.game.replace(limit_ratio=0.4)), "passes its limit by 0.25"),
        (replace(calm, flows=slow), "not those of the first plan"),
        (replace(calm, _state=first), "the first plan's gap is stated as 0 and is 0.5"),
        (replace(run, paid=run.paid / 2), "said to have paid 10 and paid 20"),
        (replace(run, vehicles=run.vehicles + 1), "do not follow from the demand"),
        (replace(run, status="step_limit"), "the status is step_limit"),
        (edited("cost", 1), "the cost in step 1 is stated as 1 and is 5"),
        (edited("arrived", 1), "the share arrived in step 1"),
    ]:
        assert words in str(fr.verify(forged).problems)
    assert fr.verify(edited("relative_gap", 0.1)).valid
    assert not fr.verify(edited("relative_gap", 0.1), gap=0.01).valid


@pytest.mark.parametrize("expected", [True, False])
def test_replanning_beats_the_first_plan_in_a_city(expected):
    game = fr.Game(*fr.generate_city(6, populations=200, load=0.8, seed=1))
    load = fr.solve(game, threads=1).load * (game.network.b > 0)
    link = load[3:].sum(axis=0).argmax()
    crash = {"link": game.network.links[link], "capacity": game.network.capacity[link] / 10}
    run = simulate(game.replace(changes=[crash | {"start": 2}]), expected=expected)
    assert run.total_cost < 0.9 * run.first_plan_cost


@pytest.mark.slow
@pytest.mark.parametrize("expected", [True, False])
def test_chicago_keeps_its_limits_and_gains_by_replanning(public_data, expected):
    crash = [{"link": 567, "capacity": 900, "start": 5}]
    options = {"demand_scale": 2, "length_weight": 0.04, "limit_ratio": 1.3, "changes": crash}
    run = fr.simulate(fr.read(public_data / "tntp/Chicago-Sketch", **options), expected=expected)
    assert (run.status, run.notes) == ("arrived", ()) and run.limit_violation <= 1e-6
    assert (run.total_cost, run.first_plan_cost) == pytest.approx((33.49e6, 36.87e6), rel=5e-3)
