"""The live page in a browser, and the terminal's display."""

import io
import signal
import socket
from dataclasses import replace
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from rich.console import Console

import spikegate
from spikegate._live.recorder import LinkState
from spikegate._live.watch.monitor import Monitor
from spikegate._live.watch.page import live_page
from spikegate._live.watch.terminal import panel
from spikegate._results.columns import LABELLED, VELOCITIES
from support.browser import browser, open_page, script_errors  # noqa: F401
from support.live import PATIENCE_S, before, launched, wait_until


def fact(driver, name):
    return driver.find_element("xpath", f"//dt[.='{name}']/following-sibling::dd").text


def plotted(driver):
    """The x values of every trace, by the figure's caption."""
    return driver.execute_script(
        "return Object.fromEntries([...document.querySelectorAll('figure')].map(figure =>"
        " [figure.firstChild.textContent, figure.lastChild.data.flatMap(trace => trace.x)]))"
    )


def test_the_page_follows_a_recording_while_another_client_stalls(
    browser,  # noqa: F811
    port,
    offline,
    profile_file,
    tmp_path,
):
    arguments = "--port", port, "--profile", profile_file, "--view", "--out", tmp_path
    with launched("record", *arguments) as process, socket.socket() as stalled:
        url = next(line for line in process.stderr if "Live page" in line).split()[-1]
        address = urlsplit(url)
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect((address.hostname, address.port))
        stalled.sendall(f"GET / HTTP/1.0\r\nHost: {address.netloc}\r\n\r\n".encode())

        open_page(browser, url)
        at_first = fact(browser, "spikes")
        wait_until(lambda: fact(browser, "spikes") != at_first and plotted(browser)["Rates"])
        browser.find_element("xpath", "//option[.='1']").click()
        sums = set(offline.spikes["pre_sum"][offline.spikes["channel"] == 1].tolist())
        wait_until(lambda: set() < set(plotted(browser)["Zero-crossing features"]) <= sums)
        raster = np.array(plotted(browser)["Raster, with a dashed line at each marker"])
        assert abs(raster[:, None] - offline.spikes["time_s"]).min(axis=1).max() < 1e-4
        assert (fact(browser, "lost events"), script_errors(browser)) == ("0", [])

        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE_S) == 0
        wait_until(lambda: fact(browser, "board") == "ended")
    script_errors(browser)  # the request that found the server gone
    kept = spikegate.load_result(tmp_path).spikes
    assert np.array_equal(before(kept, 0.9), before(offline.spikes, 0.9))


def test_the_velocity_page_has_a_histogram_and_a_name_stays_text(browser):  # noqa: F811
    settings = SimpleNamespace(range_m_s=(3, 50))
    profile = spikegate.Profile("energy", 50_000, (0, 1), ("0", "1"), settings)
    monitor, link = Monitor(profile, 2_000_000), LinkState(time_s=3)
    with live_page("<b>port</b>", profile, lambda: monitor.snapshot(link)) as server:
        open_page(browser, server.url)
        monitor.add_spikes(np.array([(1, 20.5, 30), (2, 20.6, 30), (2.5, -10.5, 20)], VELOCITIES))
        wait_until(lambda: plotted(browser)["Strengths"])
        bins = browser.execute_script(
            "return document.querySelectorAll('.plot')[2].data.map(trace =>"
            " trace.x.flatMap((x, n) => trace.y[n] ? [[x, trace.y[n]]] : []))"
        )
        assert bins == [[[20, 2]], [[-11, 1]]] and script_errors(browser) == []
        assert browser.find_element("tag name", "h1").text == "Live: <b>port</b>"
        browser.get("about:blank")


def steady(channels, rate_hz, seconds):
    rows = np.zeros((round(rate_hz * seconds), channels), LABELLED)
    rows["time_s"], rows["channel"] = np.arange(len(rows))[:, None] / rate_hz, range(channels)
    rows["unit"] = 1
    return rows.ravel()


def test_the_terminal_shows_rates_load_and_losses_within_its_height(offline):
    monitor = Monitor(replace(offline.profile, method="matched"), baud=100_000)
    monitor.add_spikes(steady(5, 20, 10))
    link = LinkState(time_s=10, received_bytes=25_000, lost_events=1234)
    Console(file=(screen := io.StringIO()), width=100).print(panel(monitor.snapshot(link), 3))
    text = screen.getvalue()
    assert text.count("unit 1 20.0 Hz") == 3 and "and 2 quieter channels" in text
    assert "25.0 %" in text and "1,234" in text


def test_rates_stay_true_when_more_spikes_come_than_are_kept(offline):
    monitor = Monitor(replace(offline.profile, method="matched"), baud=100_000)
    for rows in np.split(steady(100, 1000, 6), 12):
        monitor.add_spikes(rows)
    snapshot = monitor.snapshot(LinkState(time_s=6))
    assert len(snapshot.spikes) < snapshot.spike_count / 2
    assert list(snapshot.rates_hz().values()) == pytest.approx([1000] * 100, rel=0.01)
