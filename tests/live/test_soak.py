"""The soak's audit passes the real thing, and catches it with each safeguard taken out."""

import importlib.util
from pathlib import Path

import pytest

from polympc.live import actuators, batch, broken_limits, connection, control, modes

pytestmark = pytest.mark.slow

INHERITANCE = batch.inheritance


def nothing(*_, **__):
    return None


@pytest.mark.parametrize(
    ("fault", "owner", "name", "stand_in", "finding"),
    [
        ("killed waiting", control.Control, "inherit", nothing, "left at its last move"),
        ("killed writing", control.Control, "inherit", nothing, "left at its last move"),
        ("not armed", connection.Connection, "arm", nothing, "with no watchdog armed"),
        ("stopped", actuators, "_trouble", lambda *_: [], "to a stopped device"),
        ("runaway", broken_limits.BrokenLimits, "judge", nothing, "a broken limit raised no alarm"),
        ("runaway", broken_limits.BrokenLimits, "failures", lambda *_, **__: [], "while a limit stayed broken"),
        ("renumbered, killed waiting", batch, "inheritance", lambda own: (INHERITANCE(own)[0], {}), "another reactor"),
        ("stuck at 0", modes.Supervisor, "would_shed", nothing, "on a frozen or stuck reading"),
        ("manual", actuators.Actuators, "_may_stand", nothing, "written though unchanged"),
    ],
)
def test_each_check_can_fail(fault, owner, name, stand_in, finding, monkeypatch):
    spec = importlib.util.spec_from_file_location("soak", Path(__file__).parents[2] / "experiments" / "live_soak.py")
    spec.loader.exec_module(soak := importlib.util.module_from_spec(spec))
    soak.FAULTS = fault.split(", ")
    sound = soak.soak(400, 0, "pid")
    assert not (sound["unsafe"] or sound["unlogged writes"])
    monkeypatch.setattr(owner, name, stand_in)
    assert any(finding in own for own in soak.soak(400, 0, "pid")["unsafe"])
