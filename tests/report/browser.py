"""A real browser, and the ways in which a reader meets a page."""

import os
import shutil
from contextlib import contextmanager

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from tests.helpers import ROOT

HOSTS = [ROOT / "examples" / "hosts.csv", "--source", "studio", "--receivers", "all"]
SCREEN = {"left": 0, "top": 0, "right": 1200, "bottom": 844}
QUIET = "headless disable-gpu disable-quic no-first-run disable-background-networking"
QUIET += " disable-component-update disable-sync disable-smooth-scrolling disable-lcd-text"
QUIET += " disable-features=BackForwardCache"  # Back then loads the page and restores its controls


@contextmanager
def chromium(offline=True):
    binary = shutil.which("chromium") or shutil.which("google-chrome")
    driver = shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("chromium and chromedriver are not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in QUIET.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        if offline:
            browser.set_network_conditions(offline=True, latency=0, throughput=0)
        yield browser


class Page:
    def __init__(self, browser, url, width=1200):
        self.browser = browser
        screen = {"width": width, "height": 844, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.get(url)

    def __call__(self, selector):
        return self.browser.find_elements(By.CSS_SELECTOR, selector)

    def each(self, selector, expression):
        """JavaScript's `expression` for each element `e` that is displayed, in one request."""
        script = f"""return [...document.querySelectorAll(arguments[0])]
            .filter((e) => e.getClientRects().length).map((e) => {expression})"""
        return self.browser.execute_script(script, selector)

    def texts(self, selector):
        return self.each(selector, "e.textContent")

    def boxes(self, selector):
        return self.each(selector, "e.getBoundingClientRect().toJSON()")

    def column(self, table, heading):
        """As numbers, if it holds some."""
        cells = f"#{table} tbody td:nth-child({self.texts(f'#{table} th').index(heading) + 1})"
        return self.each(cells, "e.dataset.value ? Number(e.dataset.value) : e.textContent")

    @property
    def answers(self):
        return dict(
            self.each("dl div", "[e.firstChild.textContent, e.querySelector('b').textContent]")
        )

    def pick(self, name):
        self.browser.find_element(By.XPATH, f'//option[.="{name}"]').click()

    def offered(self, group):
        return self.each(
            "#view", f"[...e.querySelectorAll('[label={group}] *')].map((o) => o.text)"
        )[0]

    def press(self, *keys):
        webdriver.ActionChains(self.browser, duration=0).send_keys(*keys).perform()

    def touch(self, *moments):
        """Each moment has the places of all the fingers."""
        kinds = ["touchStart", *["touchMove"] * (len(moments) - 1), "touchEnd"]
        for kind, fingers in zip(kinds, [*moments, []], strict=True):
            points = [{"x": x, "y": y, "id": i} for i, (x, y) in enumerate(fingers)]
            event = {"type": kind, "touchPoints": points}
            self.browser.execute_cdp_cmd("Input.dispatchTouchEvent", event)
        self.browser.execute_async_script("requestAnimationFrame(() => setTimeout(arguments[0]))")


def within(inner, outer):
    return all(inner[side] >= outer[side] - 1 for side in ("left", "top")) and all(
        inner[side] <= outer[side] + 1 for side in ("right", "bottom")
    )
