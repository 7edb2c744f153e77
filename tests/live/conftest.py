import re
import subprocess
import sys
from pathlib import Path

import pytest
from rigs import until

from polympc.report.live.result import LiveResult


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than the run."""
    monkeypatch.setattr(LiveResult, "save", lambda *_: None)


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a command in an empty folder. Its `said(pattern)` waits for output."""
    monkeypatch.chdir(tmp_path)
    started = []

    def call(*arguments, **options):
        output = Path(f"output-{len(started)}.txt")
        with output.open("w") as file:
            streams = {"stdout": file, "stderr": subprocess.STDOUT} | options
            process = subprocess.Popen([sys.executable, "-m", "polympc", *map(str, arguments)], **streams)
        process.said = lambda pattern: until(lambda: re.search(pattern, output.read_text()))
        started.append(process)
        return process

    yield call
    for process in started:
        process.kill()
        process.wait()
