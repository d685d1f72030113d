"""Threads, files, resuming, warm starts, refusals and outputs, in the model with queues."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

import fastroute as fr
from fastroute.analysis.run import Run
from fastroute.analysis.totals import Totals
from fastroute.cli.summary import describe, summarize
from fastroute.solver import runner, teams
from fastroute.solver.queues.loading import link_entries
from fastroute.solver.settings import RunSettings
from fastroute.solver.tuning import TUNING
from tests.judge.peaks import Drawn, span
from tests.queues.games import HOUR, city, same_routes, two_roads


@pytest.mark.parametrize("threads", [2, 3, 5])
def test_flows_do_not_depend_on_the_threads(threads, monkeypatch):
    monkeypatch.setattr(teams, "usable_cores", lambda: 8)
    monkeypatch.setattr(link_entries, "_GRAIN", 1)
    game = city(4, length_weight=0.3)
    one, many = (fr.solve(game, threads=n, max_iterations=3) for n in (1, threads))
    assert same_routes(one, many) and np.array_equal(one.load, many.load)
    assert (one.relative_gap, one.total_cost) == (many.relative_gap, many.total_cost)


@pytest.mark.parametrize("seed", [0, 5, 7, 9, 21, 30])
def test_a_run_from_its_file_verifies_and_resumes_to_the_same_routes(seed, tmp_path):
    game, saved = Drawn(seed).game(), []
    whole = fr.solve(game, gap=1e-4, checkpoint=saved.append, checkpoint_every=0)
    assert same_routes(whole, fr.solve(game, gap=1e-4))
    for part in (fr.solve(game, gap=1e-4, max_iterations=2), saved[0], saved[-1]):
        part.save(tmp_path / "run.h5")
        loaded = fr.load(tmp_path / "run.h5")
        assert fr.verify(loaded).valid and not fr.verify(loaded, gap=1e-4).valid
        assert loaded.load == pytest.approx(part.load, abs=1e-6)
        assert same_routes(fr.solve(game, gap=1e-4, resume=loaded), whole)


@pytest.mark.parametrize(
    ("name", "edit", "problem"),
    [
        ("vehicles", lambda own: own * 0.99, "not conserved"),
        ("edge", lambda own: 1 - own, "relative_gap is stated"),
        ("leaf", lambda own: 0 * own, "do not lead the trips"),
        ("parent", lambda own: np.arange(own.size).clip(min=1) - 1, "do not lead the trips"),
        ("parent", lambda own: own + 10**6, "outside"),
    ],
)
def test_edited_routes_are_rejected(fastroute, name, edit, problem):
    fr.solve(two_roads()).save("run.h5")
    with h5py.File("run.h5", "r+") as file:
        file["routes"][name][:] = edit(file["routes"][name][:])
    verdict = fastroute("verify", "run.h5")
    assert verdict.code and problem in verdict.out


def test_misstated_figures_are_rejected():
    result = fr.solve(two_roads())
    for name in ("relative_gap", "total_cost", "excess"):
        assert not fr.verify(
            replace(result, **{name: getattr(result, name) * 0.9}, flows=None)
        ).valid


def test_a_run_that_stalls_says_so_and_keeps_its_best_round():
    """Without damping, the steps overshoot for ever."""
    wild = TUNING.queues._replace(damping=0.2, rise=1.0, patience=5)
    result = runner.Runner(city(4), tuning=TUNING._replace(queues=wild)).solve(RunSettings(1e-6))
    gaps = result.history["relative_gap"]
    assert result.status == "stalled" and fr.verify(result).valid
    assert gaps[:-1].argmin() < gaps.size - 2
    assert "best round" in describe(result, summarize(result, None))
    assert result.relative_gap == pytest.approx(gaps[:-1].min(), rel=0.1)


@pytest.mark.slow
def test_convergence_is_as_fast_as_pinned():
    """The counts depend on neither the machine nor the threads."""
    drawn = [fr.solve(Drawn(seed).game(), gap=1e-4) for seed in range(30)]
    cities = [fr.solve(city(5, **own)) for own in ({}, {"length_weight": 0.3}, {"demand_scale": 2})]
    for results, pinned in ((drawn, 258), (cities, 36)):
        assert {result.status for result in results} == {"solved"}
        assert sum(result.iterations for result in results) == pytest.approx(pinned, rel=0.25)


def test_warm_starts():
    game = city()
    base = fr.solve(game)
    assert fr.solve(game, warm_start=base).iterations == 0
    busiest = game.network.links[(base.load.sum(axis=0) * (game.network.b > 0)).argmax()]
    into, out = next(fr.views(base).turns().nlargest(1, "vehicles").itertuples())[1:3]
    for changed in (
        game.replace(demand_scale=1.05),
        game.replace(slice_length=10),
        game.replace(network=game.network.without([busiest])),
        game.replace(changes=[{"link": busiest, "closed": True}]),
        game.replace(turns=[{"from_link": into, "to_link": out, "penalty": 0.5}]),
        game.replace(classes={"cars": {"demand_scale": 0.8}, "vans": {"demand_scale": 0.2}}),
    ):
        cold, warm = fr.solve(changed), fr.solve(changed, warm_start=base)
        assert warm.status == "solved" and fr.verify(warm).valid
        assert warm.total_cost == pytest.approx(cold.total_cost, rel=0.01)
        assert warm.history["relative_gap"][0] < cold.history["relative_gap"][0] / 2


@pytest.mark.parametrize(
    ("keywords", "name"),
    [
        ({"fleet_size": 5}, "fleet_size"),
        ({"classes": {"taxis": {"fleet_size": 3}}}, "fleet_size .* a fleet for each pair"),
        ({"power": 2}, "power"),
        ({"steady": True}, "steady"),
        ({"horizon": 9}, "horizon"),
        ({"epsilon": 0.1}, "epsilon"),
        ({"wait": "anywhere"}, "wait"),
        ({"timetable": "congested"}, "timetable"),
        ({"local_cost": fr.LocalCost(linear=1.0)}, "local_cost"),
        ({"slice_length": None}, "slice_length and period"),
        ({"changes": [{"link": 1, "toll": -1}], "toll_weight": 1}, "toll"),
    ],
)
def test_what_cannot_apply_is_refused_by_name(keywords, name):
    with pytest.raises(fr.InputError, match=name):
        two_roads(**keywords)


def test_so_is_what_cannot_be_done_with_it():
    game = two_roads()
    result, steady = fr.solve(game), fr.solve(fr.Game(game.network, game.demand, steady=True))
    for attempt in (
        lambda: fr.solve(game, method="iforb"),
        lambda: fr.solve(game, textbook=True),
        lambda: fr.solve(game, warm_start=steady),
        lambda: fr.solve(steady.game, warm_start=result),
        lambda: fr.policy(result, 0),
        lambda: fr.matrices(game),
        lambda: fr.project(game, 0, [0.0]),
        lambda: fr.RecedingHorizon(game),
        lambda: fr.simulate(game, 3),
        lambda: fr.simulate(game, seed=1),
    ):
        with pytest.raises(fr.InputError, match="queues"):
            attempt()
    assert not fr.check(game).monotone.holds
    assert fr.shortest_paths(game).total_cost == pytest.approx(25 * 1500)


def test_queues_that_never_clear_are_refused_with_their_link():
    with pytest.raises(fr.InputError, match=r"link 1 \(1 to 2\) lets in only 1,000 a period"):
        fr.solve(two_roads(60_000))
    assert fr.solve(two_roads(30_000)).status == "solved"  # though one road alone would not clear
    for start in (0, 30):
        with pytest.raises(fr.InputError, match="closes for good"):
            fr.solve(two_roads(changes=[span(link, start, closed=True) for link in (1, 2)]))


def test_notes():
    def notes(**keywords):
        made = Totals(Run(fr.solve(two_roads(**keywords)))).notes
        return {note.kind: note.fields for note in made}

    tolled = notes(changes=[span(1, 10, 30, toll=3)], toll_weight=2)
    assert tolled["falling_toll"] == {"saving": pytest.approx(6)}
    assert notes(changes=[span(1, 10.01, 10.02, closed=True)]) == {"idle_changes": {"count": 1}}
    assert notes() == {}


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("make", [fr.solve, fr.simulate])
def test_the_outputs_add_up(seed, make):
    game = Drawn(seed).game()
    run = make(game)
    views, near = fr.views(run), {"rel": 1e-7, "abs": 1e-6}
    links, routes, totals = views.links(), views.routes(), views.totals()
    assert run.load.shape == (run.game.horizon, game.network.links.size)
    by_arc = views.flows().groupby(["link", "step"]).vehicles.sum()
    stated = links.set_index(["link", "step"]).vehicles
    assert by_arc.reindex(stated.index, fill_value=0).tolist() == pytest.approx(
        stated.tolist(), **near
    )
    on_routes = routes.explode("links").groupby("links").vehicles.sum()
    volumes = views.volumes().set_index("link").vehicles
    assert on_routes.tolist() == pytest.approx(volumes[on_routes.index].tolist(), **near)
    assert views.select_link(1).vehicles.sum() == pytest.approx(volumes[1], **near)
    assert views.turns().vehicles.sum() == pytest.approx(
        volumes.sum() - game.vehicles.sum(), **near
    )
    assert routes.groupby("population").probability.sum().tolist() == pytest.approx(
        [1] * game.populations
    )
    for table in (routes, views.skims(), views.skims(by_slice=True)):
        assert table.vehicles @ table.cost == pytest.approx(run.total_cost, **near)
    assert totals["total_cost"] == pytest.approx(run.total_cost, **near)
    assert totals["delay"] == pytest.approx(links.vehicles @ links.wait, **near)
    assert totals["links_over_capacity"] == 0


def test_skims_of_pairs_without_trips_meet_the_queue_of_their_slice():
    network = fr.Network([1, 2], [2, 3], 10, [1000, 9000])
    result = fr.solve(fr.Game(network, fr.Demand([1, 2], [3, 3], [1500, 1]), **HOUR))
    skims = fr.views(result).skims(by_slice=True).query("origin == 1 and destination == 2")
    assert not skims.vehicles.any()
    assert skims.time.tolist() == pytest.approx(10 + (np.arange(12) + 0.5) * 2.5)


def test_commands_and_batches(fastroute, tmp_path):
    (tmp_path / "links.csv").write_text("from,to,free_time,capacity\n1,2,10,1000\n1,2,20,1000\n")
    (tmp_path / "demand.csv").write_text("origin,destination,vehicles\n1,2,1500\n")
    game = ["links.csv", "--queues", "--slice-length", 5, "--period", 60]
    facts = fastroute("solve", *game, "--json", "--out", "run.h5").json
    assert (facts["time_model"], facts["queued_links"], facts["saving"]) == ("queues", 1, None)
    assert facts["longest_wait"] == pytest.approx(10, abs=0.2) and facts["middle_gap"] < 1e-2
    assert "asked for 0.001" in fastroute("solve", *game).out
    assert fastroute("solve", *game, "--max-iterations", 1).code == 4
    assert facts["all_vehicles_gap"] < 1e-2 and facts["warnings"] == []
    assert fastroute("export", "run.h5", "--slice-skims", "skims.omx").code == 0
    with h5py.File("skims.omx") as file:
        assert file["data/cost_11"][0, 1] == pytest.approx(20, abs=0.1)
    assert fastroute("check", *game).code == 0

    base = 'network = "links.csv"\nqueues = true\nslice_length = 5\nperiod = 60'
    (tmp_path / "sweep.toml").write_text(f"[base]\n{base}\n[grid]\nprofile = [[1], [1, 0]]\n")
    assert fastroute("batch", "sweep.toml", "--out", "out", "--workers", 1).code == 0
    costs = sorted(fr.load(path).total_cost for path in tmp_path.glob("out/runs/*.h5"))
    assert costs[0] == facts["total_cost"] < costs[1]


def test_figures():
    pytest.importorskip("matplotlib").use("agg")
    views = fr.views(fr.solve(two_roads(), gap=1e-6))
    leave, arrive, queued = (line.get_ydata() for line in views.plot_queues().lines)
    assert leave.sum() == pytest.approx(1500) == arrive.sum()
    assert arrive[:6] == pytest.approx([0, 0, 0, *[1000 / 12] * 3], abs=1e-6)
    assert queued.max() == pytest.approx(1000 / 6, rel=1e-3)
    assert views.plot_map(3).collections and views.plot_delay().lines
