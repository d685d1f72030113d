import itertools
from pathlib import Path

import numpy as np
import osqp
import pytest
import scipy.sparse as sp

import fastroute as fr
from fastroute.solver.latency.paper.conditions import lipschitz_bound
from fastroute.solver.latency.paper.textbook.steps import AutoSteps
from tests.solver.latency.paper.reference import (
    VARIANTS,
    linear_equilibrium,
    link_flows,
    omegas,
    pseudogradient,
    random_game,
    twelve_nodes,
)


def project(constraints, point):
    """By OSQP: an interior-point method is too coarse at these degenerate points."""
    equality, supply, lower, upper = constraints
    eye, solver = sp.eye(point.size, format="csc"), osqp.OSQP()
    rows = sp.csc_matrix(sp.vstack([equality, eye]))
    settings = {"eps_abs": 1e-13, "eps_rel": 0, "max_iter": 200_000, "verbose": False}
    solver.setup(eye, -point, rows, np.append(supply, lower), np.append(supply, upper), **settings)
    return solver.solve(raise_error=True).x


def algorithm_1(game, omega, theta=0.2, alpha=None, beta=None):
    """The paper's Algorithm 1, line by line. Yields omega and lambda."""
    m, N = fr.matrices(game), game.populations
    A, sets = [m.A(i) for i in range(N)], [m.constraints(i) for i in range(N)]
    norms = np.array([abs(A_i).max() for A_i in A])
    delta = 1.01 * 2 * lipschitz_bound(game.lowered) / (1 - 3 * theta)
    steps = (1 / (norms + delta) if alpha is None else alpha, beta or N / (norms.sum() + delta))
    omega_before, dual, dual_before = omega, np.zeros(m.b.size), np.zeros(m.b.size)
    for k in itertools.count(1):
        alpha, beta = (step(k) if callable(step) else step for step in steps)
        alpha = np.broadcast_to(alpha, N)
        r = 2 * pseudogradient(game, omega) - pseudogradient(game, omega_before)
        inertia = theta * (omega - omega_before)
        points = [omega[i] - alpha[i] * (r[i] + A[i].T @ dual) + inertia[i] for i in range(N)]
        new = np.array([project(sets[i], points[i]) for i in range(N)])
        d = [2 * A[i] @ new[i] - A[i] @ omega[i] - m.b / N for i in range(N)]
        new_dual = np.maximum(0, dual + beta * np.mean(d, axis=0) + theta * (dual - dual_before))
        omega_before, omega, dual_before, dual = omega, new, dual, new_dual
        yield omega, dual


def compare_100_iterates(game, twins=None, **steps):
    seen = []
    textbook = fr.Textbook(watch=seen.append, **steps)
    fr.solve(game, textbook=textbook, gap=1e-14, max_iterations=100, threads=1)
    assert [iterate.iteration for iterate in seen] == list(range(101))
    expected = algorithm_1(game, seen[0].omega, **(twins or steps))
    for iterate, (omega, dual) in zip(seen[1:], expected, strict=False):
        assert abs(iterate.omega - omega).max() < 1e-8
        price = dual.reshape(game.horizon, -1)[:, : game.network.links.size]
        assert abs(iterate.price - price).max() < 1e-8
    assert abs(seen[-1].omega - seen[0].omega).max() > 0.01
    return seen


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({"vehicles": 2}, {}),
        ({"vehicles": 2, "power": None, "links": {"power": 2, "limit": 1.5}}, {"theta": 0.3}),
        ({"wait": "anywhere", "epsilon": 0.1}, {"theta": 0.0}),
        ({"vehicles": 2}, {"alpha": [0.01, 0.02, 0.03, 0.04], "beta": 0.5}),
        ({"vehicles": 2}, {"alpha": lambda k: 0.05 / k**0.5, "beta": lambda k: 0.5 + k % 2}),
        ({"vehicles": 2}, {"beta": lambda k: 1 / k}),
    ],
)
def test_100_iterates_match_a_transcription(options, steps):
    seen = compare_100_iterates(random_game(0, **({"links": {"limit": 1.5}} | options)), **steps)
    assert seen[-1].price.any()


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["epsilon", "zone", "clock"])
def test_100_iterates_of_auto_are_algorithm_1_at_the_steps_that_it_chose(variant, monkeypatch):
    options = dict(VARIANTS[variant])
    links = {"limit": 5, "power": 2} | options.pop("links", {})
    game, chosen, beta = random_game(2, links=links, **options), {}, AutoSteps.beta

    def recorded(steps, iteration, secant):
        chosen[iteration] = steps.alpha(iteration), beta(steps, iteration, secant)
        return chosen[iteration][1]

    monkeypatch.setattr(AutoSteps, "beta", recorded)
    twins = {"alpha": lambda k: chosen[k][0], "beta": lambda k: chosen[k][1]}
    assert any(seen.price.any() for seen in compare_100_iterates(game, twins, alpha="auto"))
    sizes = chosen[100][0] * game.vehicles
    assert sizes == pytest.approx(sizes[0]) and chosen[100][0][0] != chosen[1][0][0]


@pytest.mark.slow
def test_100_iterates_match_on_the_papers_network(public_data):
    network, demands, expected = twelve_nodes(public_data, "links.csv")
    game = fr.Game(network, demands[expected["max_price"].argmax()], horizon=8, epsilon=0.05)
    assert compare_100_iterates(game)[-1].price.any()


@pytest.mark.parametrize("scenario", range(5))
def test_textbook_mode_reaches_the_default_modes_answer(public_data, scenario):
    network, demands, expected = twelve_nodes(public_data, "links_linear.csv")
    game = fr.Game(network, demands[scenario], horizon=10)
    textbook, default = (fr.solve(game, textbook=on, gap=1e-9, threads=1) for on in (True, False))
    assert textbook.status == "solved"
    assert textbook.total_cost == pytest.approx(expected["linear_open_loop"][scenario], rel=1e-6)
    assert textbook.load == pytest.approx(default.load, abs=1e-4)


@pytest.mark.slow
def test_the_kkt_residual_vanishes_at_the_equilibrium():
    game, residuals = random_game(0, vehicles=2, links={"limit": 1.5}), []
    textbook = fr.Textbook(watch=lambda iterate: residuals.append(iterate.kkt_residual))
    result = fr.solve(game, textbook=textbook, gap=1e-7, threads=1)
    assert residuals[-1] < 1e-4 * residuals[0]
    expected = link_flows(game, linear_equilibrium(game))
    assert link_flows(game, omegas(result)) == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["epsilon", "waiting", "zone", "clock"])
def test_textbook_mode_matches_clarabel_under_other_rules(variant):
    game = random_game(1, vehicles=2, **VARIANTS[variant])
    result = fr.solve(game, textbook=True, gap=1e-10, threads=1)
    assert result.status == "solved" and fr.verify(result).valid
    expected = link_flows(game, linear_equilibrium(game))
    assert link_flows(game, omegas(result)) == pytest.approx(expected, abs=1e-4)


def test_textbook_mode_proves_limits_infeasible():
    game = fr.Game(fr.Network([1, 1], [2, 2], 1, 1, power=1, limit=1), fr.Demand(1, 2, 3))
    result = fr.solve(game, textbook=True, threads=1)
    assert (result.status, result.clashing_links.tolist()) == ("infeasible", [1, 2])


@pytest.mark.parametrize("alpha", [0, [1, 2], np.nan, lambda k: 0.01 * (3 - k)])
def test_a_bad_step_is_refused(alpha):
    with pytest.raises(fr.InputError, match="alpha must be above 0"):
        fr.solve(random_game(0), textbook=fr.Textbook(alpha=alpha), threads=1)


def test_a_resumed_run_goes_on_counting_its_iterations():
    game, textbook = random_game(0), fr.Textbook(alpha=lambda k: 0.01 / k)
    whole, early = (fr.solve(game, textbook=textbook, max_iterations=k) for k in (40, 20))
    later = fr.solve(game, textbook=textbook, max_iterations=40, resume=early)
    assert np.array_equal(later.load, whole.load)


@pytest.mark.slow
def test_slow_default_steps_earn_advice_that_works(public_data, caplog):
    network, demands, _ = twelve_nodes(public_data, "links.csv")
    game = fr.Game(network, demands[0], horizon=8, epsilon=0.05)
    slow = fr.solve(game, textbook=True, max_iterations=1020, threads=1)
    assert slow.relative_gap > 0.1 and slow.warnings[0].kind == "slow_default_steps"
    assert [record.msg.kind for record in caplog.records] == ["slow_default_steps"]
    caplog.clear()
    larger = fr.Textbook(alpha="auto")
    assert fr.solve(game, textbook=larger, threads=1).status == "solved" and not caplog.text


def test_the_public_step_sizes_are_the_default_ones():
    game = random_game(0, links={"limit": 7})
    L, alpha, beta = fr.matrices(game).step_sizes(0.1)
    weight = game.vehicles / game.vehicles.mean()
    assert lipschitz_bound(game.lowered) == L and 1 / alpha - weight == pytest.approx(
        2.02 * L / 0.7
    )
    default, given = (
        fr.solve(game, textbook=fr.Textbook(0.1, *steps), max_iterations=30)
        for steps in ((), (alpha, beta))
    )
    assert np.array_equal(default.load, given.load) and np.array_equal(default.price, given.price)


@pytest.fixture(scope="module")
def town():
    """A city with limits that bind, and enough work for several tasks."""
    return fr.Game(*fr.generate_city(8, populations=300, load=2.0), limit_ratio=1.5)


@pytest.mark.slow
def test_auto_reaches_the_default_methods_answer_on_any_threads_and_across_a_file(town, tmp_path):
    auto = {"textbook": fr.Textbook(alpha="auto"), "gap": 1e-3}
    whole = fr.solve(town, threads=1, **auto)
    assert whole.status == "solved" and whole.price.any() and fr.verify(whole).valid
    assert whole.total_cost == pytest.approx(fr.solve(town).total_cost, rel=2e-3)
    fr.solve(town, threads=3, max_iterations=33, **auto).save(tmp_path / "run.h5")
    later = fr.solve(town, gap=1e-3, textbook=True, threads=2, resume=fr.load(tmp_path / "run.h5"))
    assert later.iterations == whole.iterations and later.settings["alpha"] == "auto"
    assert all(map(np.array_equal, (*later.flows, later.price), (*whole.flows, whole.price)))


@pytest.mark.parametrize("polls", [3, 8, 30])
def test_a_stop_keeps_the_iterations_that_are_done(town, polls):
    auto, asked = {"textbook": fr.Textbook(alpha="auto"), "threads": 1}, itertools.count()
    early = fr.solve(town, stop=lambda: next(asked) >= polls, **auto)
    assert early.status == "interrupted" and early.iterations < 20 and fr.verify(early).valid
    assert polls < 30 or early.iterations > 0
    later, whole = (fr.solve(town, max_iterations=20, resume=run, **auto) for run in (early, None))
    assert np.array_equal(later.load, whole.load)


def test_a_checkpoint_of_format_3_goes_on_as_a_whole_run_does():
    early = fr.load(Path(__file__).with_name("textbook-3.h5"))
    steps = {"textbook": fr.Textbook(alpha=0.05, beta=0.5), "max_iterations": 25}
    later, whole = fr.solve(early.game, resume=early, **steps), fr.solve(early.game, **steps)
    assert whole.price.any() and abs(whole.load - early.load).max() > 1e-3
    assert later.load == pytest.approx(whole.load, abs=1e-9)
    assert later.price == pytest.approx(whole.price, abs=1e-9)


@pytest.mark.parametrize(
    "name", ["population", "omega_start", "omega_variable", "omega", "steps", "price_arc"]
)
@pytest.mark.parametrize("damage", [lambda a: a - 10**6, lambda a: a[1:]], ids=["range", "size"])
def test_a_damaged_state_is_refused(name, damage):
    game, auto = random_game(0, links={"limit": 4}), fr.Textbook(alpha="auto")
    early = fr.solve(game, textbook=auto, max_iterations=5)
    early._state[name] = damage(early._state[name])
    with pytest.raises(fr.InputError, match="does not fit"):
        fr.solve(game, textbook=auto, resume=early)


@pytest.mark.parametrize("steps", [{"alpha": 5.0}, {"alpha": 0.02, "beta": 3000.0}], ids=str)
def test_steps_that_blow_up_are_named_at_once_and_end_the_run(steps, caplog):
    game, named = random_game(0, links={"power": 4, "limit": 6}), []
    result = fr.solve(
        game, textbook=fr.Textbook(**steps), progress=lambda _: named.append(bool(caplog.records))
    )
    assert result.status == "stalled" and result.iterations <= 200 and named.index(True) <= 3
    assert result.warnings[0].kind == "steps_too_long" and fr.verify(result).valid


@pytest.mark.parametrize("alpha", ["automatic", ""])
def test_a_word_other_than_auto_is_refused(alpha):
    with pytest.raises(fr.InputError, match="auto"):
        fr.Textbook(alpha=alpha)


def test_a_state_that_has_lost_its_vehicles_is_not_solved():
    game = random_game(0)
    early = fr.solve(game, textbook=True, max_iterations=1)
    early._state["omega"][:] = 0.0
    assert fr.solve(game, textbook=True, resume=early).status == "stalled"
