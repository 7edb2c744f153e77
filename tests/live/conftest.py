import pytest

from polympc.report.live.result import LiveResult


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than the run."""
    monkeypatch.setattr(LiveResult, "save", lambda *_: None)
