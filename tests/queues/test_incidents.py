"""The closed loop with queues."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import fastroute as fr
from tests.judge.peaks import Drawn, span
from tests.queues.games import HOUR, city, two_roads

CRASH = [span(2, 20, 40, closed=True)]


def fork(changes, vehicles=600):
    """A long approach, and then a fast road beside a slow one."""
    network = fr.Network([1, 2, 2], [2, 3, 3], [15, 10, 12], 5000)
    return fr.Game(network, fr.Demand(1, 3, vehicles), **HOUR, changes=changes)


def test_vehicles_on_the_way_turn_off_at_their_next_node():
    run = fr.simulate(fork(CRASH), gap=1e-6)
    # Those who reach the fork from 20 to 35 take 2 longer, and the next wait 2.5 on average.
    assert run.status == "arrived"
    assert run.load[4:7, 2] == pytest.approx([50, 50, 50], rel=1e-3)
    assert run.total_cost == pytest.approx(600 * 25 + 150 * 2 + 50 * 2.8, rel=3e-3)
    # Else 200 vehicles gather, and leave at 83.3 - 10 a minute.
    assert run.first_plan_cost == pytest.approx(600 * 25 + 100 * (20 + 200 / 73.33), rel=3e-3)
    routes = fr.views(run).routes()
    assert set(routes[[links == [1, 3] for links in routes.links]].departure_step) == {1, 2, 3}


def test_nobody_foresees_it():
    """With foresight, those who leave from 5 to 20 would take the other road from the start."""
    network = fr.Network([1, 2, 1], [2, 3, 3], [15, 10, 27], 5000)
    game = fr.Game(network, fr.Demand(1, 3, 600), **HOUR, changes=CRASH)
    assert fr.solve(game).load[1:4, 2] == pytest.approx([50, 50, 50], rel=0.01)
    assert not fr.simulate(game).load[:4, 2].any()


def test_the_past_is_that_of_the_first_plan():
    game = city(4)
    base = fr.solve(game)
    link = game.network.links[(base.load.sum(axis=0) * (game.network.b > 0)).argmax()]
    run = fr.simulate(game.replace(changes=[span(link, 30, 50, closed=True)]))
    assert run.load[:6] == pytest.approx(base.load[:6], abs=1e-6)
    assert not run.load[6:10, game.network.links == link].any()
    assert base.total_cost < run.total_cost < run.first_plan_cost


@pytest.mark.parametrize("start", [12.5, 30, 500])
def test_news_that_changes_nothing_costs_next_to_nothing(start):
    game = city(4)
    run = fr.simulate(game.replace(changes=[span(game.network.links[0], start, toll=1)]))
    assert run.total_cost == pytest.approx(fr.solve(game).total_cost, rel=2e-3)
    assert fr.verify(run).valid


def test_without_changes_it_is_the_equilibrium():
    run, result = fr.simulate(two_roads()), fr.solve(two_roads())
    assert run.total_cost == pytest.approx(result.total_cost) == run.first_plan_cost
    assert np.array_equal(run.load, result.load) and run.arrived == run.history["arrived"][-1] == 1


def test_a_closure_for_good():
    run = fr.simulate(fork([span(2, 20, closed=True)]))
    assert run.total_cost == pytest.approx(600 * 25 + 550 * 2, rel=1e-3)
    assert run.first_plan_cost is None
    with pytest.raises(fr.InputError, match="closes for good"):
        fr.simulate(fork([span(1, 20, closed=True)]))


@pytest.mark.parametrize("seed", [2, 18, 21, 22, 30, 45, 51])
def test_it_is_saved_verified_and_resumed(seed, tmp_path):
    game, saved = Drawn(seed).game(), []
    whole = fr.simulate(game, checkpoint=saved.append, checkpoint_every=0)
    assert saved
    for run in (whole, saved[0], fr.simulate(game, time_limit=0)):
        run.save(tmp_path / "run.h5")
        loaded = fr.load(tmp_path / "run.h5")
        assert loaded.status == run.status and fr.verify(loaded).valid
        assert loaded.paid.sum() == pytest.approx(run.total_cost)
        assert fr.simulate(game, resume=loaded).total_cost == pytest.approx(
            whole.total_cost, rel=1e-6
        )


@pytest.mark.parametrize("name", ["vehicles", "handover/vehicles", "departures/start"])
def test_an_edited_plan_is_rejected(fastroute, name):
    fr.simulate(fork(CRASH)).save("run.h5")
    with h5py.File("run.h5", "r+") as file:
        file["plans/1"][name][:] *= 0.98
    assert "Rejected" in fastroute("verify", "run.h5").out


def test_the_summary_compares_it_with_the_first_routes(fastroute, tmp_path):
    (tmp_path / "links.csv").write_text(
        "from,to,free_time,capacity\n1,2,15,5000\n2,3,10,5000\n2,3,12,5000\n"
    )
    (tmp_path / "demand.csv").write_text("origin,destination,vehicles\n1,3,600\n")
    (tmp_path / "crash.csv").write_text("link,closed,start,end\n2,true,20,40\n")
    command = [
        "simulate",
        "links.csv",
        "--slice-length",
        5,
        "--period",
        60,
        "--changes",
        "crash.csv",
    ]
    assert "pass --queues" in fastroute(*command).err
    facts = fastroute(*command, "--queues", "--json", "--out", "run.h5").json
    assert facts["undisturbed_cost"] == pytest.approx(15_000)
    assert facts["saving_over_first_plan"] == pytest.approx(0.106, abs=0.003)
    assert (
        "Keeping the first plan"
        in fastroute("simulate", "run.h5", "--out", "run.h5", "--resume").out
    )


@pytest.mark.parametrize(("kind", "make"), [("run", fr.solve), ("simulation", fr.simulate)])
@pytest.mark.parametrize("version", [3, 4])
def test_kept_files_open(kind, make, version):
    # These files stand for the ones that users have kept: never write them again.
    kept = fr.load(Path(__file__).parent / f"{kind}-{version}.h5")
    assert fr.verify(kept).valid
    assert make(kept.game, resume=kept).total_cost == pytest.approx(kept.total_cost)
    assert make(fork(CRASH)).total_cost == pytest.approx(kept.total_cost, rel=1e-3)
