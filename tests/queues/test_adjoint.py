"""The adjoint of the loading, against finite differences and slow twins."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import fastroute as fr
from fastroute.native.threads import Team
from fastroute.result import solution_of
from fastroute.solver.queues.delays import LinkTable
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.operators import multipliers
from fastroute.solver.queues.operators.margins import margins_of
from fastroute.solver.queues.search.route_search import excess_of
from tests.judge.peaks import Drawn
from tests.queues.games import city
from tests.queues.test_kernels import routes, through

STEP = 1e-5  # vehicles


class Loaded:
    """Routes after a few rounds, with their vehicles shaken off the kinks."""

    def __init__(self, game):
        plan = solution_of(fr.solve(game, max_iterations=2)).plans[0]
        links = plan.links._replace(minded=np.ceil(plan.links.minded))  # a class is one player
        self.game, self.loading = game, Loading(links, plan.departures, Team(1))
        shake = np.random.default_rng(0).uniform(1, 1.2, plan.trees.leaf.size)
        self.plan, self.margins = self.load(plan.trees, shake * plan.trees.vehicles + 0.01)
        self.routes = list(routes(self.plan))

    def load(self, trees, vehicles):
        plan = self.loading.load(trees._replace(vehicles=vehicles))
        return plan, margins_of(self.loading, multipliers.one_sided(plan.delays))

    def slope(self, player, route, step):
        """Of what a player pays above its cost on empty roads, in one route's vehicles."""
        vehicles = self.plan.trees.vehicles.copy()
        vehicles[route] += step
        delay = self.load(self.plan.trees, vehicles)[1][player].delay
        return (delay - self.margins[player].delay) / step

    def marginal(self, player, route):
        """The mean over a route's pieces of the marginal costs that they meet, above the least."""
        plan, (departure, _, edges, _) = self.plan, self.routes[route]
        grid, own = plan.links.grid, plan.departures.vehicle_class[departure]
        margins, total = self.margins[player], 0.0
        table = margins.marginal_costs(plan.links, plan.delays, own)
        if not margins.classes[own]:
            table = plan.links.pce[own] * margins.external.on(plan.delays)
        span = plan.departures.start[departure], plan.departures.end[departure]
        times, apart = (
            np.linspace(*span, grid.pieces + 1),
            grid.narrowest * np.arange(grid.pieces + 1),
        )
        for edge in edges:
            integral = np.append(0, table[plan.delays.row[edge]].cumsum())
            ends = np.maximum.accumulate(times - apart) + apart
            total += np.mean(
                np.diff(np.interp(ends, range(integral.size), integral)) / np.diff(ends)
            )
            times = through(plan, edge, times)
        return total


def compare_with_differences(loaded, tries):
    """Assert that the slopes agree, and return how many were away from kinks and not zero."""
    draw, compared = np.random.default_rng(1), 0
    for route in draw.choice(len(loaded.routes), tries):
        player = draw.integers(len(loaded.margins))
        ahead, behind = (loaded.slope(player, route, step) for step in (STEP, -STEP))
        if ahead == pytest.approx(behind, rel=1e-3, abs=0.01):
            assert loaded.marginal(player, route) == pytest.approx(ahead, rel=2e-3, abs=0.02)
            compared += abs(ahead) > 1
    return compared


@pytest.mark.parametrize("sharp", [False, True])
def test_marginal_costs_are_the_slopes_of_the_loading(sharp):
    games = (Drawn(seed, sharp=sharp, operators=True).game() for seed in range(25))
    assert sum(compare_with_differences(Loaded(game), 8) for game in games) > 50


def test_so_they_are_along_chains_of_queues_and_with_a_toll_that_changes():
    game = city(4, toll_weight=1, classes={"firm": {"operator": True}, "vans": {"pce": 1.5}})
    busiest = game.network.links[np.argsort(-fr.solve(game, max_iterations=0).load.sum(axis=0))]
    changes = [{"link": link, "toll": 3, "start": 20, "end": 35} for link in busiest[:12]]
    assert compare_with_differences(Loaded(game.replace(changes=changes)), 20) > 10


@pytest.mark.parametrize("seed", range(8))
def test_the_search_prices_routes_at_those_marginal_costs(seed):
    drawn = Drawn(seed)
    loaded = Loaded(drawn.game().replace(system_optimum=True))
    plan, (planner,) = loaded.plan, loaded.margins
    regret = excess_of(loaded.game.lowered.graph, plan, Team(1), margins=[planner]).regret
    costs = {}
    for route, (departure, trip, edges, vehicles) in enumerate(loaded.routes):
        fixed = plan.links.free + plan.links.money[plan.departures.vehicle_class[departure]]
        costs.setdefault(trip, []).append(
            (vehicles, fixed[edges].sum() + loaded.marginal(0, route))
        )
    among_used = np.array(
        [sum(v * (c - min(np.array(own)[:, 1])) for v, c in own) for own in costs.values()]
    )
    found = regret * plan.departures.vehicles / plan.links.grid.cell
    assert planner.slack == pytest.approx(0, abs=1e-3)
    assert (found >= among_used - 1e-4).all()
    assert np.isclose(found, among_used, atol=1e-4).mean() > 0.3  # the rest have a better route


@pytest.mark.parametrize("seed", range(5))
def test_prices_are_projected_exactly(seed):
    wanted = np.random.default_rng(seed).normal(2, 5, 14)
    falls = LinearConstraint(np.eye(14) - np.eye(14, k=1), ub=1)
    best = minimize(
        lambda price: ((price - wanted) ** 2).sum() / 2,
        0 * wanted,
        jac=lambda price: price - wanted,
        bounds=[(0, None)] * 14,
        constraints=falls,
        tol=1e-12,
    )
    multipliers._project(prices := wanted[None].copy(), np.empty(14), np.empty(15, np.int64))
    assert prices[0] == pytest.approx(best.x, abs=1e-6)
    gamma = multipliers.gamma_of(LinkTable(np.array([0]), prices))
    assert multipliers.prices_of(gamma).values == pytest.approx(prices)
