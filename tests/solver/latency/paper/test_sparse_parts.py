"""The public parts on sparse rows, against general solvers on the dense matrices."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import fastroute as fr
from fastroute.base import memory
from tests.judge.games import draw_features, draw_game
from tests.judge.trial import build
from tests.solver.latency.paper.reference import minimise, pseudogradient, random_game


def drawn_game(seed, models=("steps", "clock")):
    """A game with limits, epsilon, classes, closures and local costs in any combination."""
    features = draw_features(seed, [models[seed % len(models)]], ["turns", "stranded", "scaled"])
    return build(draw_game(seed, features - {"tiny"}))


def iterate_of(game, seed):
    """Some flows far from equilibrium, and a reflected F with prices."""
    m, random = fr.matrices(game), np.random.default_rng(seed)
    first, omega = (m.omega(fr.solve(game, max_iterations=k).flows) for k in (0, 1))
    price = random.uniform(0, 2, (game.horizon, game.network.links.size))
    price *= random.random(price.shape) < 0.1
    return omega, 2 * m.pseudogradient(omega, price) - m.pseudogradient(first)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_a_projected_step_matches_clarabel(seed):
    game = drawn_game(seed)
    m, (omega, F) = fr.matrices(game), iterate_of(game, seed)
    step = 10 ** np.random.default_rng(seed).uniform(-1, 2, len(F)) / abs(np.asarray(F)).max(axis=1)
    found = m.project(omega, F, step)
    assert sp.issparse(found) and found.has_canonical_format and found.data.all()
    for i in range(min(len(F), 4)):
        point, sets = omega[[i]].toarray()[0] - step[i] * F[i], m.constraints(i)
        mine, expected = found[[i]].toarray()[0], minimise(sp.eye(m.size), -point, [sets])[0]
        # An interior point is coarse where the answer is degenerate, so ours must be no farther.
        assert abs(mine - expected).max() < 1e-5
        assert ((mine - point) ** 2).sum() <= ((expected - point) ** 2).sum() * (1 + 1e-10) + 1e-10
        assert abs(sets.equality @ mine - sets.supply).max() < 1e-12
        assert (sets.lower - 1e-11 <= mine).all() and (mine <= sets.upper).all()
        assert abs(fr.project(game, i, point) - mine).max() < 1e-9
    assert abs(m.project(omega.toarray(), np.asarray(F), step) - found).max() < 1e-9
    assert abs(m.project(found) - found).max() < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_a_best_response_matches_a_linear_program(seed):
    game = drawn_game(seed)
    m, (_, F) = fr.matrices(game), iterate_of(game, seed)
    for costs in (F, -F, np.asarray(F)):
        best = m.best_response(costs)
        assert m.certificate(best).conservation_error < 1e-12
        for i in range(min(len(F), 3)):
            equality, supply, lower, upper = m.constraints(i)
            least = linprog(costs[i], A_eq=equality, b_eq=supply, bounds=np.c_[lower, upper]).fun
            assert (best[[i]] @ costs[i])[0] == pytest.approx(least, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("seed", range(16))
def test_sparse_rows_agree_with_the_matrices_in_every_time_model(seed):
    game = drawn_game(seed, ("steps", "clock", "steady"))
    game = (
        game.replace(local_cost=None, steady=False, slice_length=1e3, period=1e3)
        if seed == 2
        else game
    )
    m, result = fr.matrices(game), fr.solve(game, max_iterations=2)
    omega, everyone = m.omega(result.flows), range(game.populations)
    rows, price = omega.toarray(), m.price(result.price + 1)
    for i in everyone:
        assert abs(m.constraints(i).equality @ rows[i] - m.constraints(i).supply).max() < 1e-9
    assert m.load(omega) == pytest.approx(sum(m.A(i) @ rows[i] for i in everyone))
    priced = m.pseudogradient(rows) + [m.A(i).T @ price for i in everyone]
    assert np.asarray(m.pseudogradient(omega, price)) == pytest.approx(priced)
    assert m.certificate(omega).total_cost == pytest.approx(result.total_cost)


def test_pseudogradients_add_and_scale_as_their_rows_do():
    game = random_game(0, links={"power": 3})
    m = fr.matrices(game)
    one, other = (m.omega(fr.solve(game, max_iterations=k).flows) for k in (0, 3))
    F, G = m.pseudogradient(one), m.pseudogradient(sp.coo_matrix(other))
    f, g = pseudogradient(game, one.toarray()), pseudogradient(game, other.toarray())
    assert np.asarray(np.float64(2) * F - G / 4 + -F * 0.5) == pytest.approx(1.5 * f - g / 4)
    assert F.shape == f.shape and F[2] == pytest.approx(f[2])
    foreign = fr.matrices(random_game(0))
    for mixed in (lambda: F + foreign.pseudogradient(one), lambda: foreign.project(one, F)):
        with pytest.raises(fr.InputError, match="game"):
            mixed()


def test_bad_rows_and_steps_are_refused():
    game = random_game(0)
    m = fr.matrices(game)
    omega = m.omega(fr.shortest_paths(game).flows)
    F = m.pseudogradient(omega)
    for call, message in [
        (lambda: m.project(omega[:2], F), "omega has shape"),
        (lambda: m.project(omega * np.nan, F), "omega must be finite"),
        (lambda: m.project(omega, F * np.nan), "F must be finite"),
        (lambda: m.project(omega, F, -1), "step must be"),
        (lambda: m.project(omega, F, [1, 2]), "step must be"),
        (lambda: m.best_response("F"), "F must be an array"),
        (lambda: m.pseudogradient(omega, [1]), "price has shape"),
        (lambda: m.omega(omega), "takes the Flows"),
        (lambda: fr.solve(game, warm_start=omega[:2]), "omega has shape"),
        (lambda: fr.matrices(game.replace(steady=True, horizon=None)).project(omega), "steady"),
    ]:
        with pytest.raises(fr.InputError, match=message):
            call()


@pytest.mark.parametrize("textbook", [False, True])
@pytest.mark.parametrize("dense", [False, True])
def test_a_solve_starts_from_an_omega(textbook, dense):
    game = random_game(3, epsilon=0.2, wait="anywhere")
    answer = fr.solve(game, gap=1e-9)
    omega = fr.matrices(game).omega(answer.flows)
    again = fr.solve(game, warm_start=omega.toarray() if dense else omega, textbook=textbook)
    assert again.iterations == 0 < answer.iterations and again.load == pytest.approx(answer.load)


def test_missing_vehicles_count_once_and_pass_no_stopping_test():
    game = fr.read("data/bridges")
    m, result = fr.matrices(game), fr.solve(game)
    omega = m.omega(result.flows)
    assert m.certificate(omega, result.price).relative_gap < 1e-6
    short = m.certificate(0.9 * omega)
    assert short.conservation_error == pytest.approx(0.1) and short.relative_gap > 0.1
    assert m.certificate(0 * omega).relative_gap == np.inf


@pytest.fixture(scope="module")
def town():
    """Large enough that a dense projection outgrows the projector's first room."""
    return fr.Game(*fr.generate_city(9, populations=40), horizon=40)


@pytest.mark.slow
def test_a_dense_projection_meets_the_conditions_of_optimality(town):
    m, point = fr.matrices(town), np.zeros(fr.matrices(town).size)
    found, (equality, supply, lower, upper) = fr.project(town, 0, point), m.constraints(0)
    assert np.count_nonzero(found) > 5000 and abs(equality @ found - supply).max() < 1e-12
    least = linprog(found, A_eq=equality, b_eq=supply, bounds=np.c_[lower, upper]).fun
    assert found @ found == pytest.approx(least, rel=1e-7)


@pytest.mark.slow
def test_what_is_too_dense_for_the_machine_is_refused_with_its_size(town, monkeypatch):
    m = fr.matrices(town)
    omega = m.omega(fr.shortest_paths(town).flows)
    F = m.pseudogradient(omega)
    m.project(omega, F, 0.01)
    monkeypatch.setattr(memory, "available_memory", lambda: 3e6)
    assert m.project(omega, F, 0.01).nnz < 50 * omega.nnz
    for call in (
        lambda: fr.project(town, 0, np.zeros(m.size)),
        lambda: m.project(0 * omega),
        lambda: np.asarray(F),
    ):
        with pytest.raises(fr.InputError, match="needs about"):
            call()


def test_running_out_of_memory_is_an_input_error(town, monkeypatch):
    m = fr.matrices(town)
    omega = m.omega(fr.shortest_paths(town).flows)
    monkeypatch.setattr(sp.csr_array, "toarray", lambda _: np.empty(2**50))
    with pytest.raises(fr.InputError, match="omega needs more than"):
        m.omega(fr.shortest_paths(town).flows, 0)
    assert m.certificate(omega).valid


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_long_horizon_is_projected_exactly(seed):
    """Beyond 64 steps, the search's bounds group the steps of arrival into bands."""
    game = random_game(
        seed, step_length=0.25, period=8, horizon=90, wait="anywhere", epsilon=seed % 2 / 5
    )
    m, (omega, F) = fr.matrices(game), iterate_of(game, seed)
    found, point = m.project(omega, F, 0.3)[[0]].toarray()[0], omega[[0]].toarray()[0] - 0.3 * F[0]
    equality, supply, lower, upper = m.constraints(0)
    least = linprog(found - point, A_eq=equality, b_eq=supply, bounds=np.c_[lower, upper]).fun
    assert (found - point) @ found == pytest.approx(least, abs=1e-7)
