"""The OPC UA link against node-opcua, with security on."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import platformdirs
import pytest
from devices import connected, values
from node_server import INSTALLED, PASSWORD, NodeServer, tag
from rigs import events, heater_file, rows, run, until

import polympc

pytestmark = pytest.mark.skipif(not INSTALLED, reason="needs node, and `npm install` in tests/live/peers")


@pytest.fixture
def stranger(request, tmp_path, monkeypatch):
    """A server that does not yet trust our certificate."""
    monkeypatch.setattr(platformdirs, "user_config_path", lambda *_, **__: tmp_path / "config")
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    server = NodeServer(tmp_path / "server", **getattr(request, "param", {}))
    yield server
    server.close()


@pytest.fixture
def server(stranger, tmp_path):
    with pytest.raises(polympc.PolympcError, match=r"must trust our certificate, .*certificate\.der"):
        polympc.load(heater_file(stranger.block())).check_tags()
    stranger.tell(trust=str(tmp_path / "config" / "certificate.der"))
    return stranger


def test_only_the_right_server_user_and_tags_pass(server, tmp_path):
    def refusal(live, kind=polympc.InputError):
        with pytest.raises(kind) as found:
            polympc.load(heater_file(live)).check_tags()
        return str(found.value)

    block, password = server.block(), tmp_path / "password.txt"
    password.write_text(PASSWORD + "\r\n", encoding="utf-8-sig")
    from_file = server.block(password_env=None, password_file=str(password))
    assert ["write.Q", tag("RSP"), "float32", "written only"] in polympc.load(heater_file(from_file)).check_tags()
    password.write_text("wrong")
    assert "does not accept this user" in refusal(from_file, polympc.PolympcError)
    impostor = server.block(server_certificate=str(tmp_path / "config" / "certificate.der"))
    assert "must be the one in `server_certificate`" in refusal(impostor, polympc.PolympcError)
    assert "demands encryption" in refusal(server.block(server_certificate=None), polympc.PolympcError)
    assert "no variable of the name" in refusal(server.block(password_env="NO_SUCH_VARIABLE"))
    assert "no such variable" in refusal(block | {"read": {"T": tag("T1")}})
    assert "no namespace" in refusal(block | {"read": {"T": "nsu=urn:other;s=T"}})
    assert "of the type String" in refusal(block | {"read": {"T": tag("Name")}})
    assert "does not let this user write" in refusal(block | {"write": {"Q": tag("SP")}})
    assert "cannot hold all the values" in refusal(block | {"write": {"Q": tag("Active")}, "status": None})
    assert "takes only 0 to 80" in refusal(block | {"write": {"Q": tag("Narrow")}})
    assert not server.all("wrote") and until(lambda: server.all("sessions")[-1] == 0)


@pytest.mark.parametrize("stranger", [{"most_nodes": 1}], indirect=True)
def test_no_request_has_more_nodes_than_the_server_takes(server):
    live = server.block() | {"record": {"TI3": tag("TI3")}, "publish": {"Q": tag("RSP")}}
    live |= {"write": {"Q": tag("Beat")}, "heartbeat": None}
    connection = connected(live, active=True)
    with closing(connection.link):
        assert not connection.link.write({tag("RSP"): 7, tag("Beat"): 8, tag("Active"): 1})
        assert values(connection) == pytest.approx([20, 8, 1, 20], abs=2)
    assert until(lambda: server.written("Active")) and server.written("RSP") + server.written("Beat") == [7, 8]


def test_it_controls_through_the_renewals_of_the_channel(server, tmp_path):
    found = run(None, tmp_path / "out", live=server.block(), duration=6, sample_time=0.25, controllers={"nmpc": {}})
    assert found["status"] == "ok" and set(found["failures"]) <= {"overrun"}
    logged = [float(row["Q written [%]"]) for row in rows(tmp_path / "out") if row["Q written [%]"]]
    assert server.written("RSP") == pytest.approx([*logged, 0]) and logged[-1] > 20
    assert server.written("Active")[-1] is False
    assert (beats := server.written("Beat")) == list(range(1, len(beats) + 1)) and len(beats) > len(logged)
    assert max(server.all("timeout")) <= 15_000 and until(lambda: server.all("sessions")[-1] == 0)
    assert not any(PASSWORD.encode() in file.read_bytes() for file in (tmp_path / "out").iterdir())


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_every_fault_is_seen_and_no_session_or_thread_is_left(server, tmp_path):
    def disturb():
        def moves(count=3):
            before = server.written("Active").count(True)
            until(lambda: server.written("Active").count(True) >= before + count, 30)

        for fault, cure in (
            ({"quality": "UncertainLastUsableValue"}, {"quality": "Good"}),
            ({"refuse": True}, {"refuse": False}),
        ):
            moves()
            server.tell(set=fault)
            until(lambda: server.written("Active")[-1] is False)
            server.tell(set=cure)
            until(lambda: server.written("RSP")[-1] == 0)
            switch()
        for _ in range(6):  # more than the server has sessions for
            moves()
            server.tell(cut=True)
            seen = len(server.written("Active"))
            until(lambda seen=seen: len(server.written("Active")) > seen + 1)
            switch()
        moves()
        server.process.send_signal(signal.SIGSTOP)
        until(lambda: any("did not answer" in cause for cause in events(out, "lost link")))
        server.process.send_signal(signal.SIGCONT)
        switch()
        moves()

    def switch():
        for on in (False, True):
            server.tell(set={"On": on})
            until(lambda on=on: server.written("Active")[-1] is on)
            seen = len(server.written("Active"))
            until(lambda seen=seen: len(server.written("Active")) > seen + 1)

    out, threads = tmp_path / "out", threading.active_count()
    with ThreadPoolExecutor() as pool:
        script = pool.submit(disturb)
        script.add_done_callback(lambda _: signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            run(None, out, live=server.block(), duration=200, sample_time=0.2)
    script.result()
    assert "Uncertain" in events(out, "bad quality")[0] and "BadWriteNotSupported" in events(out, "refused write")[0]
    assert (
        not any("TooManySessions" in cause for cause in events(out, "lost link")) and max(server.all("sessions")) == 1
    )
    assert server.written("RSP")[-1] == 0 and threading.active_count() == threads
