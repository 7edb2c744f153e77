"""The page in Chromium, with `polympc live` as a process and node-opcua as the plant."""

import json
import signal
from pathlib import Path

import browser
import node_server
import pytest
from rigs import events, free_port, heater_file, rows, until

from polympc.config import yaml

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (browser.INSTALLED and node_server.INSTALLED), reason="needs Chromium and node-opcua"),
]


@pytest.fixture
def server(start, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    monkeypatch.setenv("PLC_PASSWORD", node_server.PASSWORD)
    server = node_server.NodeServer(tmp_path / "server")
    more = {"duration": 900, "sample_time": 0.5, "controllers": {"nmpc": {}}}
    file = heater_file(server.block() | {"max_failures": 6}, **more)
    Path("rig.yaml").write_text(yaml.dump(file | {"limits": file["limits"] | {"T": {"max": 45}}}))
    start("check", "rig.yaml").wait(120)  # makes our certificate
    server.tell(trust=str(tmp_path / "polympc" / "certificate.der"), set={"T": 36, "SP": 30})
    yield server
    server.close()


def test_the_page_tells_the_truth_through_every_trouble(server, start, tmp_path):
    def says(mode, *words):
        until(lambda: page.text("#mode") == mode and all(own in page.text("#standing, #alarms") for own in words))
        assert page.browser.title.startswith(mode.upper()) and "Error" not in page.text("#standing, #alarms, #events")
        page.picture(f"{len(list(tmp_path.glob('*.png')))} {mode}")

    def give_back():
        server.tell(set={"On": False})
        says("not in control", "switch is off", "s=On on")
        server.tell(set={"On": True})
        says("in control")

    command = "live", "rig.yaml", "--mode", "active", "--out", "out", "--port", free_port()
    live = start(*command)
    with browser.chromium(tmp_path / "browser") as page:
        page.resize(1200, 750)
        page.browser.get(live.said(r"http://127.0.0.1:\d+/")[0])
        until(lambda: "predicted" in dict(page.curves()) and len(rows("out")) > 10)
        says("in control")
        ends = page.curves()
        assert max(end for kind, end in ends if kind == "limit") >= dict(ends)["predicted"] - 1

        chosen = page.browser.execute_script(
            "getSelection().setBaseAndExtent(...['td:nth-child(3)', '#events li:last-child'].flatMap((own, i) =>"
            " [[...document.querySelectorAll(own)].at(-2 + i).firstChild, 4 * i])); return getSelection().toString()"
        )
        heading = page.text("#heading")
        until(lambda: page.text("#heading") != heading)
        assert page.browser.execute_script("return getSelection().toString()") == chosen
        page.browser.execute_script("getSelection().empty()")

        server.tell(set={"Remote": False})
        says("not in control", "Q is not in remote", "Put it in remote")
        server.tell(set={"Remote": True, "SP": 70, "T": 44.5})
        says("in control", "above its limit of 45 °C")
        assert "ALARM" in page.browser.title and live.said("ALARM broken limit") and events("out", "broken limit")
        page.resize(390, 800)
        heading = page.text("#heading")
        until(lambda: page.text("#heading") != heading)
        page.picture("narrow")
        assert page.browser.execute_script(
            "const lines = td => { const r = new Range(); r.selectNode(td.firstChild ?? td);"
            " return r.getClientRects().length };"
            "return document.documentElement.scrollWidth <= 390 && [...document.querySelectorAll('td')]"
            ".every(td => isNaN(td.textContent) || lines(td) < 2)"
        )
        page.resize(1200, 750)
        until(lambda: not page.text("#alarms"))

        server.process.send_signal(signal.SIGSTOP)
        says("plant not made safe", "lost link", "by hand")
        assert not {"predicted", "planned"} & dict(page.curves()).keys()
        server.process.send_signal(signal.SIGCONT)
        says("not in control", "shed control", "s=On off and on")
        until(lambda: "lost link" not in page.text("#alarms"))
        assert "no move until it is asked" in page.text("#alarms") and server.written("RSP")[-1] == 0
        give_back()

        until(lambda: server.written("RSP")[-1] > 0)
        live.kill()
        says("no answer", "last move may still be in force")
        assert server.written("RSP")[-1] > 0
        live = start(*command)
        says("not in control", "cut off", "off and on")
        assert server.written("RSP")[-1] == 0 and "the batch begins" in page.text("#events")
        state = page.browser.execute_script("return fetch('state.json').then(reply => reply.json())")
        assert all(min(curve["x"]) == 0 for curve in state["trends"][0]["curves"] if curve["kind"] == "reading")
        give_back()

        until(lambda: server.written("RSP")[-1] > 0)
        server.process.kill()
        live.terminate()
        assert live.wait(120) == 1 and live.said("PLANT NOT MADE SAFE")
        until(lambda: any("ERR_CONNECTION" in own["message"] for own in page.browser.get_log("browser")[-1:]))
        says("plant not made safe", "has ended", "could not be applied")
        page.browser.get(Path("out/report.html").resolve().as_uri())
        page.picture("report")
        assert "PLANT NOT MADE SAFE" in page.text("#ending")
    assert json.loads(Path("out/summary.json").read_text())["controllers"]["nmpc"]["handed_back"] is False
