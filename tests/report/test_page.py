import re
from pathlib import Path

import numpy as np
import pytest

import fastroute as fr
from fastroute.report.findings import MAP_STYLE
from tests.readers.files import DATA
from tests.report.browser import Page, ink
from tests.report.games import AWKWARD, awkward, city, two_roads
from tests.studies.test_scan import braess

pytestmark = pytest.mark.slow


def test_the_slider_shows_the_load_of_its_step(show):
    result = city()
    page = show(result)
    row = page["#bottlenecks [data-link]"]
    link = int(row.get_attribute("data-link"))
    row.send_keys("\n")
    pictures = {page.picture()}
    for step in range(1, 6):
        page["#step"].send_keys("\ue014")  # the right arrow
        pictures.add(page.picture())
        assert page["#clock"].text == f"Step {step}"
        shown = re.search(r"([\d,.]+) vehicles in this step", page["#tip"].text)[1]
        load = result.load[:, link]
        assert float(shown.replace(",", "")) == pytest.approx(load[step], abs=0.01 * load.max())
    assert len(pictures) == 6


def test_the_map_zooms_pans_and_switches(show):
    from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

    page = show(city())
    pictures = [page.picture()]
    for action in (
        page["#zoom-in"].click,
        lambda: page.mouse().drag_and_drop_by_offset(page["#map"], 80, 30).perform(),
        lambda: (
            page.mouse().scroll_from_origin(ScrollOrigin(page["#map"], 0, 0), 0, -200).perform()
        ),
        page["#fit"].click,
        page["#baseline"].click,
        page["#play"].click,
    ):
        action()
        pictures.append(page.picture())
        assert pictures[-1] != pictures[-2]
    page["#peak"].click()
    assert page["#clock"].text == "Peak of all steps"


def test_the_page_has_the_closed_form(show):
    page = show(two_roads())
    assert page.texts(".cards dd") == ["19.20", "5.20", "0", "19.20"]
    assert "costs 4.0% less" in page["#shortest-paths"].text
    assert page.texts("#prices td") == ["fast", "a", "b", "0.60", "0", "1", "6.00", "6.00"]
    assert page.texts("#bottlenecks td:nth-child(4)") == ["3.60", "1.60"]
    page.browser.execute_script("map.scrollIntoView()")
    page.mouse().move_to_element_with_offset(page["#map"], 3, 3).perform()
    assert page["#tip"].text.splitlines() == [
        "Link fast",
        "a → b, capacity 10",
        "6 vehicles at its peak",
        "0.6 of capacity",
        "Price 0.6",
    ]
    page["#baseline"].click()
    assert page["#tip"].text.splitlines()[2:] == ["10 vehicles at its peak", "1 of capacity"]


def test_a_link_is_found_by_its_id_even_beside_a_parallel_one(show):
    page = show(two_roads())
    page["#find"].send_keys("slower\n")
    assert page["#find"].get_property("validationMessage") == "No link has this id or name"
    page["#find"].send_keys("\ue003\ue003\n")  # two backspaces
    assert page["#tip"].text.splitlines()[::2][:2] == ["Link slow", "4 vehicles at its peak"]


def test_names_stay_text(show):
    page = show(awkward(), title="</title><script>")
    assert page.texts("#bottlenecks td:first-child") == AWKWARD
    for row, name in enumerate(AWKWARD):
        page[f'[data-link="{row}"]'].send_keys("\n")
        assert page.texts("#tip")[0].startswith(f"Link {name}\n{name} → ")
    assert page.browser.title == "</title><script> · fastroute"
    assert page.texts("li") == ["warning: <b>a note</b>"]
    assert page.texts(".warning") == ["Warning: <b>a note</b>."]
    assert len(page.texts("script")) == 2 and not page.texts("img")


def test_an_infeasible_run_says_so(show):
    game = two_roads().game.replace(limit_ratio=0.3)
    page = show(fr.solve(game, threads=1))
    assert "no flow fits the limits" in page[".warning"].text
    assert sorted(page.texts("#prices td:first-child")) == ["fast", "slow"]
    assert "Equilibrium" not in page["main"].text


def steady(game, **changes):
    return fr.solve(game.replace(steady=True, horizon=None, **changes), gap=1e-10, threads=1)


def test_width_is_volume_and_the_scale_bar_is_true(show):
    place = {
        "nodes": [1, 2, 3, 4],
        "coordinates": [[10, 50], [10.1, 50], [10, 50.02], [10.1, 50.02]],
    }
    network = fr.Network([1, 3], [2, 4], 1.0, [1, 1e9], **place)
    page = show(steady(fr.Game(network, fr.Demand([1, 3], [2, 4], [50, 100]))), title="Two roads")
    assert not page["#timeline"].is_displayed() and page["h1"].text.startswith("Two roads")
    thin, wide = (ink(page, MAP_STYLE["ramp"][end]) for end in (-1, 0))
    rows = np.array([wide, thin]) / (page["#map"].size["width"] - 70)
    assert abs(rows[0] - 2 * rows[1]) < 3 < rows[1]  # but for the rows that an edge covers in part
    kilometres = float(page["#ruler"].text.removesuffix(" km"))
    drawn = (page["#map"].size["width"] - 70) / page["#ruler"].size["width"] * kilometres
    assert drawn == pytest.approx(7.15, rel=0.03)  # a tenth of a degree at this latitude


def test_a_slice_shows_the_capacity_of_its_span(show):
    changes = [{"link": 1, "capacity": 30, "start": 10}]
    game = fr.Game(
        fr.Network(1, 2, 1, 120), fr.Demand(1, 2, 60), slice_length=10, period=20, changes=changes
    )
    page = show(fr.solve(game, threads=1))
    page["#find"].send_keys("1\n")
    for key, time, expected in (("\ue014", 10, 2), ("\ue012", 0, 0.5)):  # right and left
        page["#step"].send_keys(key)
        assert page["#clock"].text == f"Slice {time // 10}, {time} to {time + 10}"
        vehicles, saturation = page["#tip"].text.splitlines()[2:4]
        assert vehicles == "30 vehicles in this slice"
        assert float(saturation.split()[0]) == pytest.approx(expected, abs=0.01)


def test_the_comparison_maps_the_change_and_marks_its_cause(show):
    base = steady(two_roads().game)
    page = show(steady(base.game, changes=[{"link": "fast", "closed": True}]), base)
    assert page.texts(".cards dd")[:3] == ["-10.80", "+10.80", "+4.80"]
    assert "+92.3% on 5.20" in page[".cards"].text and "link fast, closed" in page[".lead"].text
    assert page.texts("#edits td") == ["fast", "a", "b", "closed", "6.00", "0.00", "-6.00"]
    assert all(ink(page, MAP_STYLE[name]) for name in ("fewer", "more", "marked"))
    page["#edits [data-link]"].click()
    assert page["#tip"].text.splitlines()[2:] == ["-6 vehicles", "from 6 to 0", "Changed: closed"]
    page["#base"].click()
    assert page["#tip"].text.splitlines()[2:4] == ["6 vehicles", "0.6 of capacity"]
    assert not ink(page, MAP_STYLE["more"])
    assert not ink(show(base, base), MAP_STYLE["more"])


def test_names_stay_text_in_the_comparison(show):
    game, script = awkward().game, AWKWARD[2]
    network = game.network.replace(labels={"name": AWKWARD[::-1]})
    base = steady(game, network=network, classes={script: {"operator": True}})
    changes = {"link": AWKWARD, "capacity": 2}
    page = show(steady(base.game, changes=changes, demand_scale=2), base, title=script)
    assert page.texts("#edits td:first-child") == AWKWARD
    assert page.texts("#shifts td:first-child")[:8] == AWKWARD[:8]
    assert page.texts("#edits td:nth-child(2)") == AWKWARD[::-1]
    assert script in page.texts("#winners td") and page.browser.title == f"{script} · fastroute"
    assert len(page.texts("script")) == 2 and not page.texts("img")
    page = show(base)
    assert f"{script} (operator)" in page.texts("#totals th") and len(page.texts("script")) == 2


def test_both_pages_fit_a_phone_and_take_a_pinch(show, browser):
    def touch(kind, *offsets):
        x, y = browser.execute_script("const r = map.getBoundingClientRect(); return [r.x, r.y]")
        points = [{"x": x + 180 + dx, "y": y + 150, "id": n} for n, dx in enumerate(offsets)]
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        for result, base in (
            (awkward(), None),
            (awkward(), awkward()),
            (city(), city()),
            (city(), None),
        ):
            page = show(result, base)
            assert browser.execute_script("return document.documentElement.scrollWidth") == 360
        browser.execute_script("map.scrollIntoView()")
        before = page["#ruler"].text
        for kind, apart in (("touchStart", 20), ("touchMove", 60), ("touchMove", 120)):
            touch(kind, -apart, apart)
        touch("touchEnd")
        assert float(page["#ruler"].text.split()[0]) < float(before.split()[0])
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_a_title_from_an_undecodable_file_name_is_written(tmp_path):
    fr.views(two_roads()).report(tmp_path / "report.html", title="Stra\udcdfe")
    assert ">Stra" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_page_refers_to_no_other_file(tmp_path):
    for view in (fr.views(city()), fr.views(city()).compare(city())):
        view.report(tmp_path / "report.html")
        text = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert not re.search(r"://|\b(src|href)=\"|url\(|@import|fetch\(", text)


def test_the_map_plays_the_queues_of_an_incident(browser, tmp_path):
    network = fr.Network([1, 2, 2], [2, 3, 3], [15, 10, 30], 1000, time_unit="min")
    crash = [{"link": 2, "closed": True, "start": 20, "end": 45}]
    game = fr.Game(
        network, fr.Demand(1, 3, 600), queues=True, slice_length=5, period=60, changes=crash
    )
    fr.views(fr.simulate(game)).report(tmp_path / "page.html")
    page = Page(browser, tmp_path / "page.html")
    assert page.texts("#layers button") == ["Queues", "Queues on the first routes", "Traffic"]
    assert "Wait, min" in page["#heat-key"].text and "queued" in page["#width-key"].text
    assert page.texts("#first-routes th")[1:] == ["Re-planning", "First routes", "No incident"]
    assert page.texts("#over-time figcaption span")[:3] == ["Leave", "Arrive", "Are queued"]

    page["#first-queues"].click()
    page["#find"].send_keys("2\n")
    tips, pictures = [], set()
    for step in (2, 5, 8):
        browser.execute_script(
            f"arguments[0].value = {step}; arguments[0].oninput()", page["#step"]
        )
        tips.append(page["#tip"].get_property("textContent"))
        pictures.add(page.picture())
    assert "No queue" in tips[0] and "250 vehicles queued" in tips[2] and len(pictures) == 3
    page["#run"].click()
    assert "Load over capacity" in page["#heat-key"].text


def test_a_scans_map_shows_losses_gains_and_stranded_trips(browser, tmp_path):
    fr.scan(braess(steady=True), gap=1e-10, out=tmp_path / "ranks.csv")
    page = Page(browser, tmp_path / "ranks.scan" / "map.html")
    assert page.texts(".cards dd") == ["144", "54", "1", "554"]
    assert all(ink(page, MAP_STYLE[name]) for name in ("fewer", "more", "marked"))
    page["#gains [data-link]"].click()
    assert page["#tip"].text.splitlines() == [
        "Link short",
        "a → b, capacity 1",
        "-54 in total cost",
    ]
    page["#stranding [data-link]"].click()
    assert page["#tip"].text.splitlines()[2:] == ["Stranded vehicles: 1"]


def test_the_value_of_capacity_marks_the_harmful_link(show):
    page = show(fr.solve(braess(steady=True), gap=1e-10))
    assert not ink(page, MAP_STYLE["marked"])
    page["#capacity"].click()
    assert ink(page, MAP_STYLE["marked"]) and page["#marked-key"].text == "More capacity does harm"
    page["#capacity-values .scroll:last-child [data-link]"].click()
    lines = page["#tip"].text.splitlines()
    assert (lines[0], lines[-1]) == ("Link short", "More capacity would do harm")


def test_names_stay_text_in_a_scan(browser, tmp_path):
    links = awkward().game.network.links
    fr.scan(
        awkward().game,
        {"link": links, "group": [AWKWARD[2]] * links.size},
        out=tmp_path / "ranks.csv",
    )
    page = Page(browser, tmp_path / "ranks.scan" / "map.html")
    assert browser.title != "ran" and page.texts("#stranding td")[0] == AWKWARD[2]


def test_the_page_of_counts(browser, tmp_path):
    links = [name for name in AWKWARD if name == " ".join(name.split())]
    counts = {"link": links, "count": [10, 90, *[11] * (len(links) - 2)], "station": links[::-1]}
    fr.views(awkward()).validate(counts).report(tmp_path / "fit.html")
    page = Page(browser, tmp_path / "fit.html")
    worst = f"{links[-2]} (link {links[1]})"
    assert page.texts("#worst td")[0] == worst and len(page.texts("circle")) == len(links)
    assert len(page.texts("script")) == 2 and not page.texts("img") and browser.title != "ran"
    page['circle[data-link="1"]'].click()
    assert f"{worst}\n10 modelled, 90 counted" in page.texts("#tip")[0]
    assert page["#fits-key"].text == "GEH under 5"


def test_a_report_takes_counts(show):
    page = show(two_roads(), counts={"link": ["fast"], "count": [8]})
    assert page.texts("#worst td")[:4] == ["link fast", "8.00", "6.00", "-2.00"]
    before = page.picture()
    page["#counts"].click()
    assert page.picture() != before and "Model too low" in page["#change-key"].text


def peak(changes=None, solve=fr.solve, **options):
    time = {"slice_length": 5, "period": 60, "profile": [1, 2, 3, 3, 2, 1], "wardrop": True}
    return solve(fr.read(DATA / "bridges", changes=changes, time_unit="min", **time, **options))


CRASH = [{"link": "old_bridge", "closed": True, "start": 25, "end": 45}]


def test_the_map_fits_a_laptop_and_every_table_a_phone(show, window):
    cut = "return [...document.querySelectorAll('html, .scroll')]"
    cut += ".map((part) => part.scrollWidth - part.clientWidth)"
    mixed = fr.solve(fr.read(DATA / "bridges/mixed.toml"))
    incident = peak(CRASH, fr.simulate, queues=True)
    for run, base in ((mixed, None), (incident, None), (peak(CRASH), peak()), (awkward(), None)):
        window(1440, 900)
        box = show(run, base)["#viewer"].rect
        assert box["y"] + box["height"] <= 900 and box["height"] > 500
        window(390, 844)
        hidden = show(run, base).browser.execute_script(cut)
        assert len(hidden) > 2 and not any(hidden)


@pytest.mark.parametrize("queues", [False, True])
def test_a_comparison_over_time_has_the_slider(show, queues):
    run, base = peak(CRASH, queues=queues), peak(queues=queues)
    page = show(run, base)
    page["#edits [data-link]"].send_keys("\n")
    assert page["#clock"].text == "Sum of all slices"
    for step in range(1, 9):
        page["#step"].send_keys("\ue014")
        shown = re.search(r"([-+\d,.]+) vehicles in this slice", page["#tip"].text)[1]
        assert float(shown) == pytest.approx(run.load[step, 4] - base.load[step, 4], abs=1)
    page["#base"].click()
    shown = re.search(r"([\d.]+) vehicles in this slice", page["#tip"].text)[1]
    assert float(shown) == pytest.approx(base.load[8, 4], abs=1)
    assert bool(page.texts("#run-queues")) == queues
    static = fr.solve(fr.read(DATA / "bridges", steady=True))
    assert not show(run, static)["#timeline"].is_displayed()


def test_a_simulation_shows_its_incident_and_its_result(show):
    run = peak(CRASH, fr.simulate, queues=True)
    page = show(run)
    assert "link old_bridge, closed from 25 to 45 min" in page[".lead"].text
    extra = run.total_cost - peak(queues=True).total_cost
    saving = run.first_plan_cost - run.total_cost
    hours = list(map(float, page.texts(".cards dd")[:2]))
    assert hours == pytest.approx([extra / 60, saving / 60], rel=0.01)
    assert page.texts("#incidents td")[0] == "old_bridge"
    assert "linear-gradient" in page["#track"].value_of_css_property("background-image")


def test_the_legend_marks_capacity(show):
    page = show(city())
    ramp, mark = page["#ramp"].rect, page["#full"].rect
    end = float(page.texts("#ramp + span")[0].rstrip("+"))
    assert page["#full"].text == "capacity"
    assert mark["x"] + mark["width"] / 2 == pytest.approx(ramp["x"] + ramp["width"] / end, abs=1.5)


def test_the_map_shows_external_costs_and_the_page_the_gains(show):
    roads = fr.Network([1, 1], [2, 2], [10, 15], [600, 1e6], time_unit="min")
    peak = {"queues": True, "slice_length": 5, "period": 30, "system_optimum": True}
    page = show(fr.solve(fr.Game(roads, fr.Demand(1, 2, 1200), **peak)))
    assert "The price of anarchy is 1.17" in page["#gains"].text
    page["#external"].click()
    assert "External cost, min" in page["#heat-key"].text
    page["#find"].send_keys("1\n")
    page["#step"].send_keys("\ue014")
    shown = re.search(r"costs the others ([\d.]+) min", page["#tip"].get_property("textContent"))
    assert float(shown[1]) == pytest.approx(5, abs=0.2)


def test_the_map_plays_the_full_links_by_the_clock(show):
    freeway = Path(__file__).parents[2] / "data" / "freeway"
    hour = {"queues": True, "slice_length": 5, "period": 60}
    game = fr.read(freeway, changes=freeway / "roadworks.csv", **hour)
    page = show(fr.simulate(game, spillback=True))
    assert "from 07:10 to 07:50" in page[".lead"].text and "07:30" in page.texts("#over-time text")
    page["#find"].send_keys("fwy4\n")
    tips = {}
    for _ in range(17):
        page["#step"].send_keys("\ue014")  # the right arrow
        tips[page["#clock"].text[-5:]] = page["#tip"].text.splitlines()[-1]
    assert (tips["07:10"], tips["07:45"]) == ("Nobody waits here", "Full")
    assert tips["07:20"].endswith("% of its room")


def test_the_map_of_counts_shows_a_links_total_and_the_page_each_span(show):
    network = fr.Network([1], [2], 0.01, 9000, time_unit="min")
    hour = {"queues": True, "slice_length": 5, "period": 60, "start": "16:00"}
    counts = {"link": [1] * 4, "count": [400, 600, 600, 400], "start": [0, 15, 30, 45]}
    page = show(fr.solve(fr.Game(network, fr.Demand(1, 2, 2000), **hour)), counts=counts)
    page["#counts"].click()
    page["#find"].send_keys("1\n")
    assert "16:00 to 17:00\n2,000 modelled, 2,000 counted" in page["#tip"].text
    assert "16:15 to 16:30" in page.texts("#counts-over-time td")
