"""Profiles, departure_end, and the congested timetable."""

import numpy as np
import pytest

import fastroute as fr
from fastroute.analysis.run import Run
from fastroute.analysis.totals import Totals
from tests.cli.games import same_flows
from tests.readers.files import has_warning

ROAD = fr.Network([1], [2], 10, 1000)
SLICES = {"slice_length": 5, "period": 60, "wardrop": True}
MODELS = [SLICES, SLICES | {"queues": True}, {"step_length": 5, "period": 60}]


def leaving(game):
    supplies = game.lowered.populations.supplies
    return np.bincount(supplies.step, supplies.vehicles).tolist()


@pytest.mark.parametrize("model", MODELS)
def test_a_profile_cuts_the_period_into_equal_parts(model):
    def spread(profile):
        return leaving(fr.Game(ROAD, fr.Demand(1, 2, 120), profile=profile, **model))

    assert spread("1, 2,3") == pytest.approx([5] * 4 + [10] * 4 + [15] * 4)
    assert spread([0, 1, 0]) == pytest.approx([0] * 4 + [30] * 4)
    assert spread(np.array([1, 0, 0, 0, 1])) == pytest.approx([25, 25, 10, *[0] * 6, 10, 25, 25])


@pytest.mark.parametrize("model", MODELS)
def test_a_row_leaves_evenly_until_its_departure_end(model):
    demand = fr.Demand(
        [1] * 3, [2] * 3, [100, 7, 1], departure=[3, 21, 5], departure_end=[13, None, 5]
    )
    assert leaving(fr.Game(ROAD, demand, **model)) == pytest.approx([20, 51, 30, 0, 7])


def test_bins_without_their_ends_get_a_warning(tmp_path):
    def solved(header, row):
        rows = "".join(f"1,2,250,{row.format(t, t + 15)}\n" for t in (0, 15, 30, 45))
        (tmp_path / "demand.csv").write_text(f"origin,destination,vehicles,{header}\n{rows}")
        return fr.solve(fr.read(ROAD, demand=tmp_path / "demand.csv", **SLICES))

    bare, whole = solved("departure", "{}"), solved("departure,departure_end", "{},{}")
    assert bare.total_cost == pytest.approx(131_500) and "departure_end" in bare.game.notes[0]
    assert whole.total_cost == pytest.approx(11_500) and not whole.game.notes
    whole.save(tmp_path / "run.h5")
    assert fr.verify(fr.load(tmp_path / "run.h5")).valid
    with pytest.raises(fr.InputError, match=r"line 2: departure_end is 0.* before the departure"):
        solved("departure_end,departure", "{},{}")


@pytest.mark.parametrize("option", ["slice_length", "step_length"])
@pytest.mark.parametrize(("length", "fitting"), [(7, 6), (25, 20), (45, 30), (59, 30), (90, 60)])
def test_a_length_that_does_not_divide_the_period_gets_a_warning(option, length, fitting):
    game = fr.Game(
        ROAD, fr.Demand(1, 2, 100), classes={"a": {}, "b": {}}, period=60, **{option: length}
    )
    share = pytest.approx(leaving(game)[-1] / 200)
    assert has_warning(game, "uneven_period", length=length, share=share, suggested_length=fitting)
    assert [note.kind for note in game.notes].count("uneven_period") == 1
    assert not has_warning(game.replace(**{option: fitting}), "uneven_period")


@pytest.mark.parametrize(
    ("departure", "options"),
    [
        (None, {"slice_length": 0.7}),  # the last slice has under 1% of the demand
        (None, {"slice_length": 8.58}),  # it is nearly full
        (None, {"slice_length": 25, "profile": [1, 1, 0]}),
        (None, {"slice_length": 25, "queues": True}),
        (0, {"slice_length": 25}),
    ],
)
def test_an_uneven_period_that_does_not_matter_gets_none(departure, options):
    game = fr.Game(ROAD, fr.Demand(1, 2, 100, departure=departure), period=60, **options)
    assert not game.notes


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (SLICES | {"profile": "1;2"}, "must be numbers"),
        (SLICES | {"profile": 3}, "must be numbers"),
        (SLICES | {"profile": [1, -1]}, "0 or more"),
        (SLICES | {"profile": "nan"}, "finite"),
        (SLICES | {"profile": [0, 0]}, "above 0"),
        (SLICES | {"timetable": "late"}, "'free' or 'congested'"),
        ({"profile": [1, 2], "steady": True}, "profile does not apply"),
        ({"profile": [1, 2]}, "profile does not apply"),
        (MODELS[2] | {"timetable": "congested"}, "timetable does not apply"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(fr.InputError, match=message):
        fr.Game(ROAD, fr.Demand(1, 2, 1), **keywords)


def jammed(**options):
    """The second link takes 20 and not 5, so the first is driven three slices earlier."""
    network = fr.Network([1, 2, 3], [2, 3, 4], 5, [1e9, 600, 1e9], b=3)
    return fr.Game(network, fr.Demand(1, 4, 600), **SLICES | options)


def test_the_congested_timetable_books_links_when_they_are_reached(tmp_path):
    free, congested = fr.solve(jammed()), fr.solve(jammed(timetable="congested"))
    assert [np.flatnonzero(own.load[:, 2])[0] for own in (free, congested)] == [2, 5]
    before, after = (Totals(Run(own)) for own in (free, congested))
    assert (before.timing["mistimed_share"], after.timing["mistimed_share"]) == pytest.approx(
        (1 / 6, 0)
    )
    assert "--timetable congested" in before.notes[0] and not after.notes
    congested.save(tmp_path / "run.h5")
    loaded = fr.load(tmp_path / "run.h5")
    assert fr.verify(loaded).valid and np.array_equal(loaded.load, congested.load)


def test_it_resumes_in_either_of_its_two_solves(tmp_path):
    city, saved = fr.generate_city(5, steady=True, load=1.5), []
    game = fr.Game(*city, slice_length=2, period=20, timetable="congested")
    whole = fr.solve(game, checkpoint=saved.append, checkpoint_every=0)
    assert saved[0].game.lowered.link_times is None and saved[0].settings["gap"] == 1e-6
    for part in (saved[0], saved[-1]):
        part.save(tmp_path / "run.h5")
        assert same_flows(fr.solve(game, resume=fr.load(tmp_path / "run.h5")), whole)


def test_skims_by_slice_follow_the_timetable():
    demand = fr.Demand([1, 2], [4, 3], [1e-6, 50], departure=[0, 10])
    skims = fr.views(fr.solve(jammed().replace(demand=demand))).skims(by_slice=True)
    cost = skims.set_index(["origin", "destination", "departure_step"]).cost
    assert [cost[2, 4, 0], cost[2, 4, 2], cost[1, 3, 0], cost[1, 3, 2]] == pytest.approx(
        [10, 25, 10, 10]
    )
    assert (4, 1, 0) not in cost
    with pytest.raises(fr.InputError, match="need a run in slices"):
        fr.views(fr.solve(fr.Game(ROAD, fr.Demand(1, 2, 1)))).skims(by_slice=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "options", "free"),
    [
        ("SiouxFalls", {}, 0.32),
        ("Chicago-Sketch", {"demand_scale": 1.5, "length_weight": 0.04}, 0.26),
    ],
)
def test_mistimed_driving_on_public_networks(public_data, folder, options, free):
    game = fr.read(public_data / "tntp" / folder, **SLICES, **options)
    results = (fr.solve(game.replace(timetable=name), gap=1e-3) for name in ("free", "congested"))
    before, after = (Totals(Run(own)).timing["mistimed_share"] for own in results)
    assert before == pytest.approx(free, abs=0.01) and after < 0.07
