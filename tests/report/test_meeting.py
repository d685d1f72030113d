"""What a page needs for a meeting: it prints, saves, sorts, finds roads and agrees with itself."""

import base64
import re
import time

import numpy as np
import pytest
from pytest import approx

import fastroute as fr
from fastroute.report.findings import MAP_STYLE
from tests.readers.files import DATA
from tests.report.browser import Page, ink
from tests.report.games import AWKWARD, city
from tests.report.test_page import CRASH, peak, steady

pytestmark = pytest.mark.slow

# Records all that is written on a canvas from now on.
SPY = """
    const write = CanvasRenderingContext2D.prototype.fillText;
    window.written = [];
    CanvasRenderingContext2D.prototype.fillText = function (text, ...rest) {
      if (this.canvas.id === "printed") written.push(text);
      write.call(this, text, ...rest);
    };"""


def town(**changes):
    """The generated city, whose busiest row of links is called Speedway."""
    game = city().game
    network = game.network
    north = network.coordinates[:, 1]
    is_level = abs(north[network.tail] - north[network.head]) < 0.2 * network.length
    is_middle = abs(north[network.tail] - np.median(north)) < 0.3 * np.ptp(north)
    names = np.where(is_level & is_middle, "Speedway", "")
    return steady(game, network=network.replace(labels={"name": names}), **changes)


def number(text):
    return float(text.replace(",", ""))


@pytest.fixture
def on_paper(browser, window):
    def lay_out():
        window(700, 1000)  # A4 within its margins
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})

    yield lay_out
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})


def test_the_printed_map_has_its_title_legend_scale_and_streets(show, browser):
    page = show(town(), title="Morning peak")
    browser.execute_script(SPY)
    assert base64.b64decode(browser.print_page()).startswith(b"%PDF")
    written = browser.execute_script("return written")
    assert {"Morning peak", "Load over capacity", "capacity", "Speedway"} <= set(written)
    assert any(re.fullmatch(r"[\d.]+ k?m", text) for text in written)
    pixels = page["#printed"].get_property("width") * page["#printed"].get_property("height")
    assert ink(page, MAP_STYLE["ground"], "#printed") > 0.6 * pixels
    assert MAP_STYLE["ground"] == "#ffffff" and ink(page, MAP_STYLE["ramp"][0], "#printed")


def test_paper_has_no_buttons_an_unstretched_map_and_whole_tables(show, browser, on_paper):
    base = town()
    busiest = base.game.network.links[base.load[0].argmax()]
    page = show(town(changes=[{"link": busiest, "capacity": 50}]), base)
    browser.print_page()
    on_paper()
    assert not any(page[part].is_displayed() for part in ("#print", "#find", "#zoom-in", "#map"))
    picture = page["#printed"]
    shape = picture.get_property("width") / picture.get_property("height")
    assert picture.size["width"] / picture.size["height"] == approx(shape, rel=0.01)
    edges = (
        "return [...document.querySelectorAll('td')].map((c) => c.getBoundingClientRect().right)"
    )
    assert max(browser.execute_script(edges)) <= 700


def test_the_map_is_saved_as_a_picture(show, browser, tmp_path):
    folder = {"behavior": "allow", "downloadPath": str(tmp_path)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", folder)
    page = show(town(), title="Morning peak")
    before = page.picture()
    page["#save"].click()
    deadline = time.monotonic() + 60
    while not (tmp_path / "Morning peak.png").exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert (tmp_path / "Morning peak.png").read_bytes().startswith(b"\x89PNG")
    assert page.picture() == before


def test_a_table_sorts_by_any_column(show):
    page = show(town())
    column = page.texts("#bottlenecks th").index("Vehicles") + 1
    for direction in (-1, 1):
        page[f"#bottlenecks th:nth-child({column})"].send_keys("\n")
        values = list(map(number, page.texts(f"#bottlenecks td:nth-child({column})")))
        assert values == sorted(values)[::direction] and len(set(values)) > 3


def test_a_road_is_found_by_its_name(show):
    result = town()
    page = show(result)
    page["#find"].send_keys("SPEED\n")
    named = np.count_nonzero(result.game.network.labels["name"] == "Speedway")
    assert f"{named} links" in page["#found-key"].text


def test_the_table_and_the_map_have_one_queue_and_a_row_keeps_the_moment(show, browser):
    page = show(peak(CRASH, queues=True))
    row = dict(zip(page.texts("#bottlenecks th"), page.texts("#bottlenecks td"), strict=False))
    page["#worst-moment"].click()
    moment = page["#clock"].text
    page["#bottlenecks [data-link]"].send_keys("\n")
    assert page["#clock"].text == moment
    browser.execute_script(f"step.value = {row['At slice']}; step.oninput()")
    shown = re.search(r"([\d,.]+) vehicles queued", page["#tip"].get_property("textContent"))
    assert number(shown[1]) == approx(number(row["Longest queue"]), abs=0.5)
    page["#play"].send_keys("\n")
    assert page["#play"].text == "Pause"


def test_the_wheel_scrolls_the_page_past_the_map(show):
    from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

    page = show(town())
    before = page.picture()
    page.mouse().scroll_from_origin(ScrollOrigin(page["#map"], 0, 0), 0, -200).perform()
    assert page.picture() == before


def test_the_page_of_projects_ranks_them_and_keeps_their_names_as_text(browser, tmp_path):
    game = fr.read(DATA / "bridges", steady=True, wardrop=True, time_unit="min")
    road = {"from": "south", "to": "centre", "new": True, "capacity": 900, "free_time": 6}
    projects = [
        road | {"project": AWKWARD[2]},
        {"project": "Lane", "link": "south_lane", "lanes": 2},
    ]
    rows = fr.scan(game, projects=projects, pairs=True, workers=1, out=tmp_path / "plans.csv")
    page = Page(browser, tmp_path / "plans.scan" / "map.html")
    assert page.texts("#projects td:first-child") == [AWKWARD[2], "Lane"] and browser.title != "ran"
    hours = next(row["benefit"] for row in rows if row["link"] == "Lane") / 60
    assert number(page.texts("#projects td:nth-child(2)")[1]) == approx(hours, abs=0.01)
    page["#projects tr:last-child [data-link], #projects tr:last-child[data-link]"].click()
    assert f"{hours:+.3g} vehicle-hours" in page["#tip"].text
    assert page.texts("#worse-together td")[0] == f"{AWKWARD[2]} + Lane"


def test_pages_use_a_modellers_words(show):
    mixed, incident = (
        fr.solve(fr.read(DATA / "bridges/mixed.toml")),
        peak(CRASH, fr.simulate, queues=True),
    )
    for run, base in ((mixed, None), (incident, None), (peak(CRASH), peak()), (town(), None)):
        text = show(run, base)["main"].get_property("textContent")
        assert not re.findall(r"(?i).{20}\b(?:population|player|game)s?\b", text)
