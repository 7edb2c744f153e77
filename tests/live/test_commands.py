"""`polympc live` and `polympc serve` as processes: signals, a kill, the terminal and the page."""

import json
import os
import signal
import urllib.error
import urllib.request
from pathlib import Path

import browser
import pytest
from rigs import DRIVERS, column, events, heater_file, rows, until

import polympc
from polympc.config import yaml

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")]
MARKUP = "<img src=x onerror=document.title='run'>[bold]"


def logged(count, folder="out"):
    until(lambda: Path(folder, "log.csv").exists() and len(rows(folder)) >= count)


def serving(start, *arguments):
    server = start("serve", *arguments, "--port", 0)
    return server, f"live.opcua={server.said(r'opc.tcp://127.0.0.1:[0-9]+')[0]}"


def test_the_shipped_example_runs_from_two_commands_as_it_does_in_a_simulation(start):
    short = "--set", "duration=10 s", "--set", "setpoint.T=[[4 s, 226 degC], [4 s, 227 degC]]"
    server, link = serving(start, "ldpe_live", *short)
    live = start("live", "ldpe_live", "--mode", "active", "--out", "out", *short, "--set", link)
    assert live.wait(120) == 0
    server.terminate()
    assert server.wait(10) == 0
    (real,) = json.loads(Path("out/summary.json").read_text())["controllers"].values()
    (simulated,) = polympc.load("ldpe_live", overrides=short[1::2]).run().summary["controllers"].values()
    assert real["errors"]["T"]["mean_abs"] == pytest.approx(simulated["errors"]["T"]["mean_abs"], abs=0.1)


def test_after_a_kill_the_plants_watchdog_acts_and_the_batch_resumes_in_tracking(start):
    tags = {"tag": "ns=3;s=RSP", "readback": "ns=3;i=7", "remote": "nsu=urn:a;s=Remote"}
    live = {"driver": None, "opcua": "opc.tcp://127.0.0.1:1", "read": {"T": "ns=2;s=T"}, "write": {"Q": tags}}
    file = heater_file(live | {"heartbeat": "ns=2;s=Beat", "on_failure": {"Q": 3}}, duration=300, sample_time=0.25)
    Path("rig.yaml").write_text(yaml.dump(file | {"plant": {"noise": {"T": 0.02}}}))
    server, link = serving(start, "rig.yaml")
    command = "live", "rig.yaml", "--mode", "active", "--out", "out", "--set", link
    first = start(*command)
    logged(8)
    second = start(*command)
    assert second.wait(60) == 2 and second.said("already running")
    first.kill()
    server.said("the watchdog has heard nothing")
    before = len(rows("out"))
    third = start(*command)
    logged(before + 4)
    third.send_signal(signal.SIGINT)
    assert third.wait(60) == 130 and third.said("--take-over") and Path("out/report.html").exists()
    times, later = column("out", "time [s]"), rows("out")[before:]
    assert times == sorted(set(times)) and times[before] > times[before - 1] + 1
    assert {(row["mode"], row["Q [%]"], row["Q written [%]"]) for row in later} == {("tracking", "3", "")}
    assert "cut off" in events("out", "restart")[0]


def recorded_file():
    link = {"driver": f"{DRIVERS}:Recorded", "arguments": {"file": "writes.txt"}}
    file = heater_file(link | {"publish": {"T": MARKUP}}, duration=300, sample_time=0.25, controllers={"nmpc": {}})
    Path("rig.yaml").write_text(yaml.dump(file | {"limits": file["limits"] | {"T": {"max": 45}}}))
    return "live", "rig.yaml", "--mode", "active", "--out", "out"


def test_the_terminal_shows_the_run_and_a_terminal_that_is_not_read_or_is_closed_does_no_harm(start):
    near, far = os.openpty()
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # under nohup, the child would inherit that it is ignored
    live, shown = start(*recorded_file(), stdout=far, env=os.environ | {"TERM": "xterm"}), b""
    signal.signal(signal.SIGHUP, before)
    os.close(far)
    while b"limits" not in shown or b" IN CONTROL " not in shown:
        shown += os.read(near, 4096)
    logged(len(rows("out")) + 24)  # while nobody reads, and the terminal's buffer fills
    os.close(near)
    live.send_signal(signal.SIGHUP)
    assert live.wait(60) == 129 and Path("out/report.html").exists()
    assert Path("writes.txt").read_text().splitlines()[-2:] == ['{"RSP": 0.0}', '{"closed": 1}']


@pytest.mark.skipif(not browser.INSTALLED, reason="needs Chromium")
def test_the_page_in_a_browser(start, tmp_path):
    command = recorded_file()
    Path("rig.yaml").write_text(Path("rig.yaml").read_text().replace("RSP", "R<b>SP"))
    live = start(*command, "--set", "live.max_failures=2")
    url = live.said(r"http://127.0.0.1:\d+/")[0]
    with browser.chromium(tmp_path / "browser") as page:
        page.browser.get(url)
        until(lambda: "shed control" in page.text("#events"))  # as this plant does not know the tag that is written
        assert (
            page.text("#mode") == "not in control"
            and "R<b>SP" in page.text("#table")
            and "R<b>SP" in page.text("#events")
        )
        assert {"reading", "estimate", "setpoint", "limit", "predicted", "planned", "in-force"} <= dict(
            page.curves()
        ).keys()
        assert not page.browser.execute_script("return document.querySelectorAll('b, img, form, input, button').length")
        assert not page.browser.get_log("browser")
        for request in (urllib.request.Request(url, b"x"), urllib.request.Request(url, headers={"Host": "a.invalid"})):
            with pytest.raises(urllib.error.HTTPError) as refusal:
                urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
            refusal.value.close()
        live.terminate()
        assert live.wait(60) == 143
        until(lambda: page.text("#mode") == "stopped" and "SIGTERM" in page.text("#reason"))
