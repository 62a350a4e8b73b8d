"""Headless Chromium. Import `browser` into a test module to use it as a fixture."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--window-size=1280,900",
)


@contextmanager
def chromium():
    """A selenium driver for the system's own Chromium, so nothing is downloaded."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    driver_program = shutil.which("chromedriver")
    if not (program and driver_program):
        pytest.skip("needs chromium and chromedriver on PATH (Debian: chromium, chromium-driver)")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    for flag in _FLAGS:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium refuses to start as root without it
    with webdriver.Chrome(options, webdriver.ChromeService(driver_program)) as driver:
        driver.set_script_timeout(120)
        yield driver


@pytest.fixture(scope="module")
def browser():
    with chromium() as driver:
        yield driver


def open_page(driver, page):
    """Opens a file or URL, draws every figure that is not folded, and fails on a script error."""
    driver.get(page.resolve().as_uri() if isinstance(page, Path) else page)
    driver.execute_script("return spikegate.drawAll().then(() => null)")
    assert script_errors(driver) == []


def script_errors(driver):
    """What the page has logged as an error since the last call."""
    return [entry["message"] for entry in driver.get_log("browser")]
