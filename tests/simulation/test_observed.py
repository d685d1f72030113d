"""Runs in which the user said where the vehicles are."""

import shutil
from collections import Counter
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np
import pytest
from pytest import approx

import fastroute as fr
from tests.simulation.test_whole_trips import drawn

LINE = fr.Network([1, 2, 3, 4], [2, 3, 4, 5], 1, 10, b=0)
# By the first release: six vehicles on LINE, one of which is found at node 4 after one step.
FIRST_FORMAT = Path(__file__).with_name("simulation-1-observed.h5")


def routes_of(run):
    table = fr.views(run).routes()
    return {tuple(links): n for links, n in zip(table.links, table.vehicles, strict=True)}


@pytest.mark.parametrize("expected", [False, True])
@pytest.mark.parametrize(
    ("steps", "seen", "routes"),
    [
        (1, {2: 5, 4: 3}, {(1, 2, 3, 4): 5, (1, 4): 3}),
        (1, {4: 8}, {(1, 4): 8}),
        (2, {2: 1, 3: 7}, {(1, 2, 3, 4): 7, (1, 2, 2, 3, 4): 1}),
        (4, {4: 2}, {(1, 2, 3, 4): 6, (1, 2, 3, 4, 4): 2}),
        (1, {2: 5}, {(1, 2, 3, 4): 5, (1,): 3}),
        (1, {2: 8, 3: 3}, {(1, 2, 3, 4): 8, (3, 4): 3}),
    ],
    ids=["ahead", "all ahead", "behind", "not yet arrived", "fewer", "more"],
)
def test_routes_bridge_what_was_observed(steps, seen, routes, expected):
    game = fr.Game(LINE, fr.Demand(1, 5, 8))
    loop = fr.RecedingHorizon(game, expected=expected, threads=1)
    for _ in range(steps):
        loop.step()
    loop.observe([0] * len(seen), list(seen), list(seen.values()))
    while not loop.done:
        loop.step()
    assert routes_of(loop.result()) == routes
    view, turns = fr.views(loop.result()), Counter()
    for links, vehicles in routes.items():
        turns.update({into: vehicles for into, out in pairwise(links) if out == into + 1})
    assert dict(zip(view.turns().from_link, view.turns().vehicles, strict=True)) == turns
    comparison = view.compare(fr.solve(game, threads=1))
    assert comparison.pairs().vehicles.tolist() == [sum(routes.values())]
    assert "in the run, positions were observed" in str(comparison.totals()["warnings"])


def observed_at_random(seed, always):
    game, random = drawn(seed, always, ("tiny",))[1], np.random.default_rng(seed)
    loop = fr.RecedingHorizon(game, expected=bool(seed % 2), seed=seed, threads=1)
    for step in range(random.choice([2, 4, 60])):
        for _ in range(3 if step < 4 else 0):
            own, rows = random.integers(game.populations), random.integers(1, 4)
            vehicles = random.random(rows) * game.vehicles[own]
            with suppress(fr.InputError):  # some nodes have no way on
                nodes = random.choice(game.network.nodes, rows)
                loop.observe([own] * rows, nodes, vehicles if seed % 2 else vehicles.round())
        with suppress(fr.InputError):  # all have arrived, or are stranded
            loop.step()
    return loop.result()


@pytest.mark.slow
@pytest.mark.parametrize("always", [(), ("turns", "classes"), ("clock", "waiting")])
@pytest.mark.parametrize("seed", range(16))
def test_routes_add_up_to_the_flows_that_were_driven(seed, always, tmp_path):
    run = observed_at_random(seed, always)
    assert fr.verify(run).problems == ()
    view, network, dust = fr.views(run), run.game.network, 1e-9 * run.vehicles.max()
    table, place = view.routes(), {link: at for at, link in enumerate(network.links.tolist())}
    left = np.zeros((run.game.populations, run.steps, network.links.size))
    np.add.at(left, (run.flows.population, run.flows.step, run.flows.link), run.flows.vehicles)
    for route in table.itertuples():
        assert (np.diff(route.steps) > 0).all()
        for step, link in zip(route.steps, route.links, strict=True):
            left[route.population - 1, step, place[link]] -= route.vehicles
    assert left == approx(0, abs=dust)
    carried = np.bincount(table.population - 1, table.vehicles, run.game.populations)
    assert carried == approx(run.vehicles, abs=dust)
    assert table.vehicles @ table.cost == approx(run.total_cost)

    totals, (population, node, vehicles) = view.totals(), run.positions
    on_the_way = vehicles[node != run.game.destination[population]].sum()
    assert totals["vehicles"] == approx(run.vehicles.sum()) and totals["waiting"] >= 0
    assert totals["unarrived_vehicles"] == approx(on_the_way, abs=10 * dust)
    pairs = view.compare(run).pairs()
    assert pairs.vehicles.sum() == approx(run.vehicles.sum() - on_the_way, abs=10 * dust)
    view.export(skims=tmp_path / "skims.csv", turns=tmp_path / "turns.csv")
    view.report(tmp_path / "report.html")


def test_an_observed_run_of_the_first_format_is_true(tmp_path):
    fr.load(FIRST_FORMAT).save(tmp_path / "again.h5")
    for run in map(fr.load, (FIRST_FORMAT, tmp_path / "again.h5")):
        review = fr.verify(run)
        assert review.problems == () and "positions were observed" in str(review.unchecked)
        assert routes_of(run) == {(1, 2, 3, 4): 5, (1, 4): 1}


@pytest.mark.parametrize(
    ("name", "value", "problem"),
    [
        ("flows/vehicles", 5, "the cost in step 0"),
        ("flows/vehicles", 7, "more vehicles than stated"),
        ("vehicles", 5, "more vehicles than stated"),
        ("history/arrived", 0.5, "the share arrived in step 0"),
        ("paid", 1, "is said to have paid"),
    ],
)
def test_observations_do_not_excuse_a_false_file(tmp_path, name, value, problem):
    with h5py.File(shutil.copy(FIRST_FORMAT, tmp_path), "r+") as file:
        file[name][0] = value
    assert problem in str(fr.verify(fr.load(tmp_path / FIRST_FORMAT.name)).problems)
