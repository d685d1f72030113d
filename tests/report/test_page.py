import os
import re
import shutil

import pytest

import fastroute as fr
from tests.report.games import AWKWARD, awkward, city, two_roads

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--window-size=1280,1000",
]


def start_browser(profile):
    # Given the paths of both programs, Selenium has nothing to download.
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * as_root]:
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


class Page:
    def __init__(self, browser, path):
        from selenium.webdriver.support.wait import WebDriverWait

        self.browser = browser
        browser.get(path.as_uri())
        WebDriverWait(browser, 60, 0.05).until(lambda _: "Peak" in self["#clock"].text)

    def __getitem__(self, selector):
        return self.browser.find_element("css selector", selector)

    def texts(self, selector):
        found = self.browser.find_elements("css selector", selector)
        return [element.get_property("textContent") for element in found]

    def picture(self):
        script = "requestAnimationFrame(() => arguments[1](arguments[0].toDataURL()))"
        return self.browser.execute_async_script(script, self["#map"])

    def mouse(self):
        from selenium.webdriver import ActionChains

        return ActionChains(self.browser, duration=0)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with start_browser(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path):
    def show(result, **options):
        fr.views(result).report(tmp_path / "report.html", **options)
        return Page(browser, tmp_path / "report.html")

    yield show
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []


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
    assert page.texts(".cards dd")[:3] == ["19.20", "1.92", "4.0%"]
    assert page.texts("#prices td") == ["fast", "a", "b", "0.60", "0", "1", "6.00", "6.00"]
    assert page.texts("#bottlenecks td:nth-child(4)") == ["3.60", "1.60"]
    page.mouse().move_to_element_with_offset(page["#map"], 3, 3).perform()
    assert page["#tip"].text.splitlines() == [
        "Link fast",
        "a → b",
        "6 vehicles at its peak",
        "0.6 of capacity",
        "Price 0.6",
    ]
    page["#baseline"].click()
    assert page["#tip"].text.splitlines()[2:] == ["10 vehicles at its peak", "1 of capacity"]


def test_a_link_is_found_by_its_id_even_beside_a_parallel_one(show):
    page = show(two_roads())
    page["#find"].send_keys("slower\n")
    assert page["#find"].get_property("validationMessage") == "No link has this id"
    page["#find"].send_keys("\ue003\ue003\n")  # two backspaces
    assert page["#tip"].text.splitlines()[:3] == ["Link slow", "a → b", "4 vehicles at its peak"]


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


def test_a_title_from_an_undecodable_file_name_is_written(tmp_path):
    fr.views(two_roads()).report(tmp_path / "report.html", title="Stra\udcdfe")
    assert "<h1>Stra" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_page_refers_to_no_other_file(tmp_path):
    fr.views(city()).report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not re.search(r"://|\b(src|href)=\"|url\(|@import|fetch\(", text)
