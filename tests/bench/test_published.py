import pytest

from bench.validation import STEADY, compare


@pytest.mark.parametrize("name", sorted(STEADY.keys() - {"Barcelona"}))
def test_steady_state_has_the_published_flows(public_data, name):
    found = compare(public_data / "tntp" / name, steady=True)
    assert found.result.status == "solved"
    assert found.difference < 1e-5 and found.worst_busy_link < 1e-3
