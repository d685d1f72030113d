"""Screenlines are judged apart from links, and a fit shows when it is not to be trusted."""

import pytest
from pytest import approx

import fastroute as fr
from tests.readers.files import write

VOLUMES = [900, 500, 700, 600]
GAME = fr.Game(
    fr.Network([1, 3, 5, 7], [2, 4, 6, 8], 5, 1800, link=list("abcd")),
    fr.Demand([1, 3, 5, 7], [2, 4, 6, 8], VOLUMES),
    steady=True,
    wardrop=True,
)


def fit(counts):
    return fr.views(fr.solve(GAME)).validate(counts, hours=1).totals()


def kinds(warnings):
    return {note.kind for note in warnings}


def test_a_screenline_does_not_flatter_the_fit_to_its_links():
    links = {"link": list("abcd"), "count": [500, 900, 600, 700]}
    alone, grouped = fit(links), fit(links | {"group": ["river"] * 4})
    totals = fit(
        {
            "link": [*"abcd"] * 2,
            "count": [*links["count"], *[2700] * 4],
            "group": [*[""] * 4, *"rrrr"],
        }
    )
    for facts in (grouped, totals):
        assert [facts[key] for key in ("counts", "rmse")] == approx([4, alone["rmse"]])
        (river,) = facts["groups"]
        assert (river["count"], river["relative_difference"]) == (2700, approx(0))


def test_a_screenline_with_a_count_missing_is_left_out():
    counts = {"link": list("abcd"), "count": [900, 500, 700, None], "screenline": list("xxyy")}
    facts = fit(counts)
    assert (facts["counts"], facts["rmse"], len(facts["groups"])) == (3, approx(0), 1)
    assert "incomplete_groups" in kinds(facts["warnings"])
    assert fr.estimate(GAME, counts, hours=1).status == "unchanged"


def test_the_slope_shows_a_correlation_that_is_negative():
    facts = fit({"link": list("abcd"), "count": [1400 - volume for volume in VOLUMES]})
    assert [facts["r_squared"], facts["slope"]] == approx([1, -1])


@pytest.mark.parametrize("is_alike", [True, False])
def test_estimate_warns_when_the_held_out_counts_get_worse(is_alike):
    counts = {"link": ["a", "b"], "count": [1800, 1000 if is_alike else 400]}
    found = fr.estimate(GAME, counts, hours=1, hold_out=0.5)
    assert ("held_out_worse" in kinds(found.warnings)) != is_alike


def test_dtalites_upper_bounds_are_no_counts(tmp_path):
    rows = "measurement_type,from_node_id,to_node_id,count1,upper_bound_flag1\n"
    rows += "link,1,2,900,false\nlink,3,4,9999,true\n"
    facts = fit(write(tmp_path, measurement_csv=rows) / "measurement.csv")
    assert (facts["counts"], facts["rmse"]) == (1, approx(0))
