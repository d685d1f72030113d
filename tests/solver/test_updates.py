"""A Solver that is updated again and again, against the judge and against cold solves."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest

import fastroute as fr
from fastroute.problem.differences import differences
from fastroute.solver.latency import engine
from fastroute.solver.latency.columns.bushes.oracle import BushOracle
from tests.judge import trial
from tests.judge.games import draw_game, trial_features
from tests.judge.rules import Rules
from tests.solver.oracles import assert_same_flows

GAP = 1e-7


def draw_update(spec, rng):
    """Other changes, which raise costs or lower them, or other trips."""
    if rng.random() < 0.3:
        demand, size = spec["demand"], len(spec["demand"]["vehicles"])
        kept = np.flatnonzero(np.append(True, rng.random(size - 1) < 0.9))
        demand = demand | {"vehicles": demand["vehicles"] * rng.choice([1, 1, 0.5, 3], size)}
        return {"demand": {name: np.array(column)[kept] for name, column in demand.items()}}
    network, changes = spec["network"], []
    size = len(network["capacity"])
    for link in rng.choice(size, min(rng.integers(4), size), replace=False):
        values = {
            "closed": True,
            "capacity": network["capacity"][link] * rng.choice([0.1, 10]),
            "free_time": network["free_time"][link] * rng.choice([0.01, 5]),
            "toll": rng.choice([0, 3]),
        }
        name = rng.choice(list(values)).item()
        ids = network.get("link", range(1, size + 1))
        changes.append({"link": ids[link], name: values[name]})
    return {"changes": changes or None}


def faults_of_a_sequence(seed, features):
    """And how many of its games were solved."""
    never = ["local", "horizon", *["large"] * ("large" not in features)]
    first = spec = draw_game(seed, trial_features(seed, features, never))
    rng, faults, solved = np.random.default_rng(seed), [], 0
    try:
        solver = fr.Solver(trial.build(spec), threads=1)
    except fr.InputError:
        return [], 0
    for update in [{}, *(draw_update(first, rng) for _ in range(6))]:
        wanted = {key: value for key, value in (spec | update).items() if value is not None}
        try:
            cold = fr.solve(trial.build(wanted), gap=GAP, threads=1, max_iterations=300)
        except fr.InputError:
            before = solver.game
            with pytest.raises(fr.InputError):
                solver.update(**update)
                solver.solve(gap=GAP)
            spec = spec if solver.game is before else wanted
            continue
        solver.update(**update)
        spec, result = wanted, solver.solve(gap=GAP, max_iterations=300)
        faults += differences(result.game, cold.game)
        faults += trial.judge(Rules(spec, result.game.horizon), result, GAP)
        if cold.status in ("solved", "infeasible") and result.status != cold.status:
            faults.append(f"{result.status}, where a cold solve is {cold.status}")
        if {*result.game.notes} != {*cold.game.notes}:
            faults.append(f"the notes are {result.game.notes}")
        solved += result.status == "solved"
    return faults, solved


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "seeds"), [("steady", 30), ("slices", 12), ("steps", 4), ("clock", 4)]
)
def test_random_updates_get_true_answers(model, seeds):
    found = {seed: faults_of_a_sequence(seed, [model]) for seed in range(seeds)}
    assert {seed: faults for seed, (faults, _) in found.items() if faults} == {}
    assert sum(solved for _, solved in found.values()) > 2 * seeds


@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 5])
def test_random_updates_of_a_large_game_get_true_answers(seed):
    faults, solved = faults_of_a_sequence(seed, ["steady", "large", "wardrop"])
    assert faults == [] and solved > 2


@pytest.fixture(scope="module")
def city():
    return fr.Game(*fr.generate_city(12, steady=True), steady=True, wardrop=True)


def closing(game, result, rank):
    """The changes that close one of the busiest roads."""
    roads = np.argsort(-result.load[0] * game.lowered.roads.congestible)
    return [{"link": game.network.links[roads[rank]], "closed": True}]


def test_a_cheaper_road_that_nobody_used_is_found():
    network = fr.Network([1, 1, 3], [2, 3, 2], [1, 50, 50], 10, b=1, power=1)
    solver = fr.Solver(fr.Game(network, fr.Demand(1, 2, 10), steady=True, wardrop=True))
    assert solver.solve(gap=1e-10).total_cost == solver.solve().total_cost == 20
    solver.update(changes={"link": [2, 3], "free_time": 0.5})
    assert solver.solve().load[0] == pytest.approx([5, 5, 5])
    solver.update(changes=None)
    assert solver.solve().load[0] == pytest.approx([10, 0, 0])


def test_the_first_solve_is_that_of_solve_and_later_ones_keep_its_gap(city):
    solver = fr.Solver(city)
    assert_same_flows(first := solver.solve(gap=1e-9), fr.solve(city, gap=1e-9))
    solver.update(changes=closing(city, first, 20))
    later, cold = solver.solve(), fr.solve(solver.game, gap=1e-9)
    assert (
        later.settings["gap"] == 1e-9
        and later.history["relative_gap"][0] < 0.1 * cold.history["relative_gap"][0]
    )
    assert later.total_cost == pytest.approx(cold.total_cost, rel=1e-7) != first.total_cost


def test_only_those_who_held_a_closed_link_start_again(city, monkeypatch):
    solver, stale, mend = fr.Solver(city), [], BushOracle.mend
    base = solver.solve()
    monkeypatch.setattr(BushOracle, "mend", lambda *a: stale.append(a[-1].sum()) or mend(*a))
    monkeypatch.setattr(engine, "make_tasks", None)
    link = np.flatnonzero(base.load[0] * city.lowered.roads.congestible)[5]
    solver.update(changes=[{"link": city.network.links[link], "closed": True}])
    solver.solve()
    users = np.unique(city.destination[base.flows.population[base.flows.link == link]])
    assert users.size <= sum(stale) < np.unique(city.destination).size

    stale.clear()
    vehicles = city.demand.vehicles * np.where(np.arange(city.populations) == 7, 1.5, 1)
    solver.update(demand=fr.Demand(city.demand.origin, city.demand.destination, vehicles))
    result = solver.solve()
    monkeypatch.undo()
    assert fr.verify(result).valid and sum(stale) == 1


def test_results_and_copies_are_not_affected_by_later_solves(city, tmp_path):
    solver = fr.Solver(city)
    base, twin = solver.solve(), copy.copy(solver)
    results = []
    for rank in (20, 30, 40):
        solver.update(changes=closing(city, base, rank))
        results.append(solver.solve())
    assert twin.game is city
    twin.update(changes=closing(city, base, 20))
    assert_same_flows(pickle.loads(pickle.dumps(twin.solve())), results[0])
    results[1].save(tmp_path / "run.h5")
    assert all(fr.verify(own).valid for own in (base, fr.load(tmp_path / "run.h5"), *results))
    assert not fr.verify(replace(results[2], total_cost=base.total_cost)).valid


def test_flows_that_go_astray_are_not_called_solved(city, monkeypatch):
    solver, mend = fr.Solver(city), BushOracle.mend

    def lose_some(*arguments):
        sets = mend(*arguments)
        sets.entries["vehicles"][0] *= 2
        return sets

    solver.update(changes=closing(city, solver.solve(), 20))
    monkeypatch.setattr(BushOracle, "mend", lose_some)
    assert solver.solve(gap=0.01).status == "stalled"


def test_an_error_leaves_the_solver_as_it_was():
    network = fr.Network([1, 2], [2, 3], 1, 10)
    solver = fr.Solver(game := fr.Game(network, fr.Demand(1, 3, 5), steady=True))
    cost = solver.solve().total_cost
    for update, cause in [
        ({"changes": [{"link": 2, "closed": True}]}, "cannot reach"),
        ({"changes": [{"link": 9, "toll": 1}]}, "no such link"),
        ({"demand": np.ones((2, 3))}, r"shape \(2, 3\)"),
        ({"chnages": None}, "chnages"),
    ]:
        with pytest.raises(fr.InputError, match=cause):
            solver.update(**update)
    with pytest.raises(fr.InputError, match="threads"):
        solver.solve(threads=2)
    assert solver.game is game and solver.solve().total_cost == cost


@pytest.mark.parametrize(
    "options",
    [{"queues": True}, {"timetable": "congested"}, {"timetable": "free", "wardrop": True}],
    ids=str,
)
def test_any_model_can_be_updated_and_follow_any_other(options):
    game = fr.Game(*fr.generate_city(5, steady=True), slice_length=5, period=20, **options)
    solver = fr.Solver(game)
    solver.solve()
    busiest = game.network.links[fr.solve(game).load.sum(axis=0).argmax()]
    solver.update(changes=[{"link": busiest, "capacity": 100, "start": 5, "end": 15}])
    result = solver.solve()
    assert result.status == "solved" and fr.verify(result).valid
    assert result.total_cost == pytest.approx(fr.solve(solver.game).total_cost, rel=5e-3)
    steps = {"slice_length": None, "period": None, "queues": False, "timetable": "free"}
    solver.update(changes=None, **steps)
    assert solver.solve().total_cost == fr.solve(solver.game).total_cost


def test_elastic_demand_settles_at_the_known_answer(public_data):
    game = fr.read(public_data / "tntp/SiouxFalls", steady=True, wardrop=True, toll_weight=1)
    solver = fr.Solver(game)
    base = fr.views(solver.solve(gap=1e-10)).matrices()
    solver.update(changes={"link": [28, 43], "toll": 5})
    trips = base["vehicles"]
    for _ in range(25):
        view = fr.views(solver.solve())
        ratio = np.divide(view.matrices()["cost"], base["cost"], where=trips > 0, out=1 + 0 * trips)
        solver.update(demand=(trips := (trips + base["vehicles"] * ratio**-0.5) / 2))
    totals = view.totals()
    assert (totals["vehicles"], totals["vehicle_time"]) == pytest.approx((358_488.4, 7_338_571.6))
