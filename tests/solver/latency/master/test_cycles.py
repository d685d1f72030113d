"""Shifts around cycles keep a PAS's flows conserved, and tend to the exact projection."""

from functools import partial

import numba
import numpy as np
import pytest

from fastroute.solver import solver
from fastroute.solver.latency.master.cycles import empty_cycles, shift_flows
from fastroute.solver.latency.master.pas import PAS, SEGMENT
from fastroute.solver.latency.master.projection import empty_projection, project_pas
from fastroute.solver.runner import Runner
from fastroute.solver.tuning import TUNING, StepTuning
from tests.judge import trial


@numba.njit
def shift(records, segments, space, cycles, tuning):
    shift_flows(records[0], segments, space, cycles, tuning)


@numba.njit
def project(records, segments, supply, space):
    project_pas(records[0], segments, supply, space, 0.0)


def random_pas(rng):
    """Whole vehicles on an acyclic network in which every node has a way on."""
    nodes = rng.integers(1, 15)
    tail = np.sort(np.append(np.arange(nodes), rng.integers(nodes, size=nodes + 1)))
    segments, supply = np.zeros(tail.size, SEGMENT), rng.integers(0, 50, nodes) + 1.0
    segments["tail"], segments["head"] = tail, rng.integers(tail + 1, nodes + 1)
    stock = np.append(supply, 0)
    for node in range(nodes):
        ways = np.flatnonzero(tail == node)
        segments["flow"][ways] = rng.multinomial(stock[node], rng.dirichlet([0.2] * ways.size))
        np.add.at(stock, segments["head"][ways], segments["flow"][ways])
    pas = np.zeros(1, PAS)
    pas["nodes"], pas["vehicles"], pas["quantum"], pas["excess"] = nodes, supply.sum(), 2**-40, 1e-9
    return pas, segments, supply


@pytest.mark.parametrize("seed", range(20))
def test_each_pass_descends_and_many_reach_the_projection(seed):
    rng = np.random.default_rng(seed)
    pas, segments, supply = random_pas(rng)
    size, before = segments.size, segments["flow"]
    space, cycles = empty_projection(size, size**2), empty_cycles(size)
    gradient = space.gradient[:size] = rng.uniform(0, 10, size)
    weight = space.weight[:size] = rng.uniform(1, 20, size)
    objectives = [0.0]
    for passes in (1, 2, 3, 5000):
        shift(pas, segments, space, cycles, StepTuning(passes=passes))
        flow = space.flow[:size].copy()
        leaving = np.bincount(segments["tail"], flow)
        coming = np.bincount(segments["head"], flow, supply.size + 1)[:-1]
        assert (flow >= 0).all() and (leaving == coming + supply).all()
        objectives.append(gradient @ (flow - before) + ((flow - before) ** 2 / weight).sum() / 2)
    assert np.diff(objectives).max() <= 1e-9
    project(pas, segments, supply, space)
    assert flow == pytest.approx(space.flow[:size], abs=1e-5)


@pytest.mark.parametrize("model", ["steady", "slices"])
@pytest.mark.parametrize("seed", range(25))
def test_the_judge_accepts_random_games_that_are_solved_with_shifts(seed, model, monkeypatch):
    monkeypatch.setattr(solver, "Runner", partial(Runner, tuning=TUNING._replace(worth_shifting=0)))
    outcome = trial.run_trial(seed, always=(model,))
    assert not outcome.faults and outcome.status != "stalled"
