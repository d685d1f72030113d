"""A page in a real browser."""

import os
import shutil

import pytest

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
        WebDriverWait(browser, 60, 0.05).until(lambda _: self["#width-key"].text)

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


def ink(page, colour, canvas="#map"):
    """How many pixels of the map have this colour."""
    script = """
        const [canvas, colour, done] = arguments;
        requestAnimationFrame(() => {
          const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
          const wanted = [1, 3, 5].map((i) => parseInt(colour.slice(i, i + 2), 16));
          let found = 0;
          for (let i = 0; i < data.length; i += 4) found += wanted.every((v, k) => data[i+k] === v);
          done(found);
        });"""
    return page.browser.execute_async_script(script, page[canvas], colour)
