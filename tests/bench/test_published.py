import pytest

import fastroute as fr
from bench.cases import GROUPS
from bench.validation import STEADY, compare

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", STEADY)
def test_steady_state_has_the_published_flows(public_data, name):
    found = compare(public_data / "tntp" / name, steady=True)
    assert found.result.status == "solved"
    assert found.difference < 1e-6 and found.worst_link < 1


@pytest.mark.parametrize("case", GROUPS["variants"], ids=lambda case: case.name)
def test_variants_of_sioux_falls_have_their_known_cost(public_data, case):
    result = fr.solve(case.game(), gap=case.gap, threads=1)
    known_to = 1e-3 if case.name == "sioux-slices-5" else 1e-5
    assert result.status == "solved"
    assert result.total_cost == pytest.approx(case.total_cost, rel=known_to)
