"""Chromium on the live page, with no way to any other host."""

import os
import shutil
from contextlib import contextmanager

import pytest

INSTALLED = bool(shutil.which("chromium") and shutil.which("chromedriver"))


@contextmanager
def chromium(folder):
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = [f"--disable-{what}" for what in ("gpu", "quic", "background-networking", "component-update", "sync")]
    for flag in ["--headless", "--no-first-run", *quiet, *["--no-sandbox"] * (not os.geteuid())]:
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.add_argument(f"--user-data-dir={folder}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        yield Page(browser, folder)


class Page:
    def __init__(self, browser, folder):
        self.browser, self._folder = browser, folder

    def text(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent).join()"
        return self.browser.execute_script(script, selector)

    def curves(self):
        """The kind and the right end of each that is drawn."""
        return self.browser.execute_script(
            "return [...document.querySelectorAll('#trends :is(section:first-child path, .planned, .in-force)')]"
            ".filter(p => p.getTotalLength()).map(p => [p.getAttribute('class'), p.getBBox().x + p.getBBox().width])"
        )

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def picture(self, name):
        """For a person to look at, beside the test's other files."""
        self.browser.save_screenshot(str(self._folder.with_name(f"{name}.png")))
