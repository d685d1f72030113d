"""A quick watch on speed that needs no public data: `pytest bench --benchmark-compare`."""

import pytest

import fastroute as fr
from bench.cases import SLICES, STEADY, city

MODELS = {"steps": {}, "steady": STEADY, "fleets": {"steady": True}, "slices": SLICES}


@pytest.fixture(scope="module", params=MODELS)
def solved(request):
    """The first solve also compiles, which keeps that out of the timings."""
    options = MODELS[request.param]
    return fr.solve(city("", 24, options, steady=bool(options)).game(), threads=1)


def test_solve(benchmark, solved):
    assert benchmark(fr.solve, solved.game, threads=1).status == "solved"


def test_one_round_of_best_responses(benchmark, solved):
    assert fr.verify(solved).valid
    assert benchmark(fr.verify, solved).valid
