"""The three kernels on a generated city, on one thread: `pytest bench/test_kernels.py`.

`extra_info` holds the work of one call, so a throughput is that over the time. Add
`--benchmark-json FILE` to see it.
"""

import numpy as np
import pytest

import fastroute as fr
from bench import projections
from fastroute.native.threads import Team
from fastroute.solver.certificate import measure
from fastroute.solver.peers import Alone
from fastroute.solver.responses.sparse import SparseSets
from fastroute.solver.steps.accelerated import Accelerated
from fastroute.solver.steps.choices import join_choices
from fastroute.solver.steps.projector import empty_projection
from fastroute.solver.steps.sweeps import Sweeps
from fastroute.solver.traffic import Traffic

ROUNDS = 20


@pytest.fixture(scope="module")
def halfway():
    """A solve with its routes mostly found and its flows not yet settled."""
    return fr.solve(fr.Game(*fr.generate_city(20)), gap=1e-3, threads=1)


@pytest.fixture
def fresh_sets(halfway):
    """Calls change the working sets, so each timed call gets new ones."""
    with Team(1) as team:
        yield lambda: SparseSets(halfway.game, Traffic(halfway.game), team, Alone(), halfway.flows)


def test_projector(benchmark, halfway):
    series = projections.record(halfway.game, gap=1e-5, sample=100)
    choices, gradients, weights = zip(
        *(problem for each in series for problem in each), strict=True
    )
    joined, gradient, weight = join_choices(choices), *map(np.concatenate, (gradients, weights))
    space = empty_projection(*(int(joined.choices[name].max()) for name in ("segments", "span")))
    flow = np.full_like(weight, np.nan)
    arguments = (joined, gradient, weight, space, flow)
    benchmark.extra_info.update(projections=len(choices), segments=flow.size)
    benchmark.pedantic(projections._project, arguments, rounds=ROUNDS, warmup_rounds=1)
    assert flow.min() >= 0 and (flow != joined.segments["flow"]).any()


def test_best_response(benchmark, halfway, fresh_sets):
    game = halfway.game
    benchmark.extra_info.update(
        best_responses=game.populations,
        held_arcs=halfway.flows.link.size,
    )
    audit = benchmark.pedantic(
        SparseSets.audit,
        setup=lambda: ((fresh_sets(), lambda: False), {}),
        rounds=ROUNDS,
        warmup_rounds=1,
    )
    assert audit.excess == pytest.approx(halfway.excess.sum())


def test_sweep(benchmark, fresh_sets):
    """The first sweep of a round, in which no choice is at rest yet."""
    made = []

    def setup():
        sets = fresh_sets()
        audit, method = sets.audit(lambda: False), Accelerated(sets.traffic, 1e-6)
        method.begin(audit, measure(audit, *sets.traffic.watched_state()), np.inf)
        sweeps = Sweeps(sets.choices(), sets.traffic, sets.team, sets.peers)
        made[:] = sweeps, sweeps.load.copy()
        return (method, sweeps), {}

    benchmark.pedantic(Accelerated.sweep, setup=setup, rounds=ROUNDS, warmup_rounds=1)
    sweeps, before = made
    choices = sweeps.choices
    benchmark.extra_info.update(
        choices=choices.choices.size, segments=choices.segments.size, segment_arcs=choices.arcs.size
    )
    assert (sweeps.load != before).any()
