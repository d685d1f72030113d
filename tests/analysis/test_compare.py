import csv
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

import fastroute as fr
from fastroute.cli.main import main
from tests.report.games import AWKWARD, awkward, city, random_result


def solve(game, gap=1e-11):
    return fr.solve(game, gap=gap, threads=1)


def compare(base, run):
    return fr.views(solve(run)).compare(solve(base))


@pytest.fixture
def roads():
    """From a, 30 drivers share roads that cost 1 + v/10 and 2 + v/10, at 3. Ten more start at m."""
    ends = (["a", "a", "m"], ["b", "b", "b"])
    network = fr.Network(*ends, [1, 2, 1], [10, 20, 10], b=1, power=1, link=["fast", "slow", "far"])
    demand = fr.Demand(["a", "m"], ["b", "b"], [30, 10])
    return fr.Game(network, demand, steady=True, wardrop=True, toll_weight=0.5)


def test_a_toll_has_its_closed_form_on_the_command_line(roads, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    solve(roads).save("base.h5")
    solve(roads.replace(changes=[{"link": "fast", "toll": 2}])).save("run.h5")
    outputs = ["--links", "links.csv", "--pairs", "pairs.csv", "--out", "page.html"]
    assert main(["compare", "base.h5", "run.h5", *outputs, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    expected = {"base_total_cost": 110, "total_cost": 125, "change": 15, "toll_revenue": 30}
    expected |= {"vehicle_time": 110, "losing_vehicles": 30, "loss": 15, "gaining_vehicles": 0}
    assert {name: facts[name] for name in expected} == approx(expected)
    assert (facts["changed_links"], facts["warnings"]) == (["fast"], [])
    header, *links = csv.reader(Path("links.csv").read_text().splitlines())
    assert ",".join(header) == "link,from,to,base_vehicles,vehicles,change"
    assert np.array(links)[:, 3:].astype(float) == approx(
        np.array([[20, 15, -5], [10, 15, 5], [10, 10, 0]])
    )
    pairs = list(csv.DictReader(Path("pairs.csv").read_text().splitlines()))
    assert [float(pair["change"]) for pair in pairs] == approx([0.5, 0])
    assert ">run against base</span>" in Path("page.html").read_text(encoding="utf-8")
    assert main(["compare", "base.h5", "run.h5"]) == 0
    out = capsys.readouterr().out
    assert "Link fast (toll 0 to 2)" in out and "+13.6%" in out and "aving" not in out
    assert main(["compare", "base.h5", "run.h5", "--links", "new.csv", "--out", "base.h5"]) == 2
    assert "holds a run" in capsys.readouterr().err and not Path("new.csv").exists()


@pytest.mark.parametrize("seed", range(21))
def test_a_run_against_itself_gives_zeros(seed, tmp_path):
    result = random_result(seed)
    view = fr.views(result).compare(result)
    facts = view.totals()
    assert not view.links().filter(like="change").to_numpy().any()
    assert not view.pairs().change.fillna(0).any()
    assert [facts[name] for name in ("change", "gain", "loss")] == [0, 0, 0]
    assert facts["changed_links"] == facts["largest_changes"] == []
    assert all(text.startswith("in the ") for text in facts["warnings"])
    view.report(tmp_path / "page.html")


@pytest.mark.parametrize("seed", [7, 8, 11, 12, 18, 19])
def test_the_changes_of_the_pairs_add_up_to_that_of_the_total(seed):
    base = random_result(seed)
    run = fr.solve(
        base.game.replace(changes=[{"link": 4, "capacity": 1}]), max_iterations=5, threads=1
    )
    view = fr.views(run).compare(base)
    pairs = view.pairs()
    assert pairs.vehicles @ pairs.change == approx(run.total_cost - base.total_cost)
    assert 4 in view.totals()["changed_links"]


def test_links_line_up_when_one_is_removed_or_added(roads):
    cut = roads.replace(network=roads.network.without("fast"))
    closure, opening = compare(roads, cut), compare(cut, roads)
    assert closure.links().set_index("link").change.to_dict() == approx(
        {"fast": -20, "slow": 20, "far": 0}
    )
    assert opening.links().link.tolist() == ["slow", "far", "fast"]
    assert opening.links().change.tolist() == approx([-20, 0, 20])
    assert closure.totals()["changed_links"] == opening.totals()["changed_links"] == ["fast"]
    assert (opening.totals()["gain"], closure.totals()["loss"]) == approx((60, 60))
    for view in (closure, opening):
        *_, marked, fewer, more = view.plot_map(ax=Figure().subplots()).collections
        assert [len(lines.get_segments()) for lines in (marked, fewer, more)] == [1, 1, 1]


def test_a_deleted_row_does_not_shift_the_links():
    def game(rows):
        tail, head, time = np.array([[1, 3, 1], [1, 2, 1], [2, 3, 1]])[rows].T
        return fr.Game(fr.Network(tail, head, time, 9, b=0), fr.Demand(1, 3, 5), steady=True)

    view = compare(game([0, 1, 2]), game([1, 2]))
    assert view.links().change.tolist() == [-5, 5, 5]
    assert view.totals()["warnings"][0].kind == "matched_by_ends"
    with pytest.raises(fr.InputError, match="no link in common"):
        fr.views(awkward()).compare(solve(game([0])))


def test_classes_are_matched_by_name(roads):
    cars, vans = {"demand_scale": 0.8}, {"demand_scale": 0.2}
    base = roads.replace(classes={"cars": cars, "vans": vans})
    view = compare(
        base,
        roads.replace(
            classes={"vans": vans | {"length_weight": 0, "closed_links": ["fast"]}, "cars": cars}
        ),
    )
    assert view.pairs().vehicles.tolist() == approx(view.pairs().base_vehicles.tolist())
    assert [own["vehicles"] for own in view.totals()["classes"]] == approx([32, 8])
    assert list(view.links())[-2:] == ["change_cars", "change_vans"]
    assert "class" not in compare(roads, base).pairs()


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"demand_scale": 0.9}, "demand differs for 2 pairs: 40 vehicles"),
        (
            {"changes": [{"link": "far", "closed": 1}], "drop_unreachable": True},
            "10 vehicles were dropped",
        ),
        ({"steady": False}, "treat time differently"),
        ({"steady": False, "epsilon": 0.5, "wait": "anywhere"}, "20 vehicles do not arrive"),
        ({"changes": [{"link": "fast", "toll": 2}], "toll_weight": 0}, "without a toll_weight"),
        ({"limit_ratio": 0.1}, "no flow fits the limits"),
    ],
)
def test_what_spoils_a_comparison_is_a_warning(roads, change, warning):
    view = compare(roads, roads.replace(**change))
    assert warning in " ".join(view.totals()["warnings"])
    assert warning in view._repr_html_() and "warning" in repr(view)


def test_other_departure_times_are_a_warning(roads):
    slices = roads.replace(steady=False, slice_length=5, period=10)
    at_once = fr.Demand(["a", "m"], ["b", "b"], [30, 10], departure=0)
    (warning,) = compare(slices, slices.replace(demand=at_once)).totals()["warnings"]
    assert "when it leaves" in warning


def test_a_change_within_the_gaps_is_a_warning():
    base = city().game.replace(steady=True, wardrop=True)
    link = fr.views(solve(base, 1e-3)).volumes().nlargest(1, "delay").iloc[0].link
    run = base.replace(changes=[{"link": link, "toll": 0.02}], toll_weight=1)
    rough, fine = (fr.views(solve(run, gap)).compare(solve(base, gap)) for gap in (1e-3, 1e-10))
    assert "too small for gaps" in rough.totals()["warnings"][0]
    assert fine.totals()["warnings"] == []


def test_names_stay_text_in_the_tables(tmp_path):
    view = fr.views(awkward()).compare(awkward())
    view.export(links=tmp_path / "links.csv", pairs=tmp_path / "pairs.csv")
    assert view.links().link.tolist() == AWKWARD
    for name in ("links.csv", "pairs.csv"):
        assert (tmp_path / name).read_text(encoding="utf-8").splitlines()[1].startswith("'=1+1,")


@pytest.mark.parametrize("time", [{"steady": True}, {"slice_length": 20, "period": 60}, {}])
def test_prices_charged_as_tolls_give_the_same_volumes(time):
    free = city().game.replace(wardrop=True, toll_weight=1, **time)
    tick, gap = free.options.tick, 1e-10 if time else 1e-7
    busiest = fr.views(solve(free, 1e-4)).volumes().nlargest(4, "delay")
    limit = 0.9 * busiest.load_over_capacity * free.network.capacity[busiest.index]
    limited = solve(free.replace(changes={"link": busiest.link, "limit": limit}), gap)
    priced = fr.views(limited).links().query("price > 0")
    tolls = {"link": priced.link, "toll": priced.price}
    if not free.options.steady:
        tolls |= {"start": priced.step * tick, "end": (priced.step + 1) * tick}
    view = fr.views(solve(free.replace(changes=tolls), gap)).compare(limited)
    facts, links = view.totals(), view.links()[free.network.b > 0]
    assert limited.status == facts["status"] == "solved" and len(priced) >= 2
    assert abs(links.change).max() < 30 * gap**0.5 * limit.min()
    assert facts["toll_revenue"] == approx(facts["base_price_revenue"], rel=10 * gap**0.5)


def test_unweighed_tolls_are_doubted_in_a_run_from_a_file(tmp_path):
    game = fr.Game(fr.Network([1], [2], 1, 10), fr.Demand(1, 2, 5))
    fr.solve(game.replace(changes=[{"link": 1, "toll": 2}]), threads=1).save(tmp_path / "run.h5")
    comparison = fr.views(fr.load(tmp_path / "run.h5")).compare(fr.solve(game, threads=1))
    assert "the run was solved without a toll_weight" in str(comparison.totals()["warnings"])
