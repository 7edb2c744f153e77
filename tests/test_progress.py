"""Progress. Each test waits for what it expects to be drawn, so none depends on the machine's speed."""

import io
import os
import subprocess
import sys
import threading
import time

import pytest

import polympc
from polympc import progress
from polympc.progress import phase, showing, track

SHORT = ["duration=100 s", "controllers={pid: {}}"]


@pytest.fixture
def hurried(monkeypatch):
    for name, seconds in {"_LINES": (0.001, 0.001), "_GRACE": 0.001, "_BRIEF": 0}.items():
        monkeypatch.setattr(progress, name, seconds)


def until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never came")


def test_work_that_nobody_named_is_not_silent_and_a_log_gets_plain_lines(hurried, monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    with showing():
        until(lambda: "Working\n" in log.getvalue())
        with phase("Setting up \x1b[2J"), showing():
            for item in track(range(4), "Trials"):
                if item == 2:
                    until(lambda: "Setting up [2J > Trials [#####.....] 50 %" in log.getvalue())
    assert all(line.isprintable() for line in log.getvalue().split("\n"))
    assert progress.THREAD not in [thread.name for thread in threading.enumerate()]


def test_a_loop_draws_between_its_items_and_not_during_them(hurried, monkeypatch):
    monkeypatch.setattr(progress, "_GRACE", 1000)
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    with showing():
        for _ in track(range(5), "Steps"):
            before = log.getvalue()
            time.sleep(0.005)
            assert log.getvalue() == before
    assert log.getvalue().count("Steps") >= 4


def test_the_work_goes_on_when_its_log_is_gone(hurried, monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    with showing():
        log.close()
        assert [time.sleep(0.003) or item for item in track(range(3), "Steps")] == [0, 1, 2]


def test_python_calls_are_silent_unless_asked_and_stdout_stays_clean(hurried, capsys, tmp_path):
    experiment = polympc.load("mma_tracking", overrides=SHORT)
    experiment.run(), experiment.review(), experiment.controller("pid")
    assert capsys.readouterr() == ("", "")
    experiment.run(progress=True, out=tmp_path)
    output, errors = capsys.readouterr()
    assert output == "" and "Running > Writing the report" in errors


@pytest.mark.parametrize("command", ["run", "check", "list", "live", "serve"])
def test_every_command_shows_progress_while_a_model_is_slow_to_load(hurried, polympc_cli, tmp_path, command):
    (tmp_path / "slow.py").write_text(
        "import sys, time\n"
        "for _ in range(6000):\n"
        "    if sys.stderr.getvalue():\n"
        "        raise ValueError('progress was shown')\n"
        "    time.sleep(0.01)\n"
    )
    (tmp_path / "job.yaml").write_text(
        "{reactor: {model: slow.py:build}, duration: 9, sample_time: 1, controllers: {pid: {}}}"
    )
    assert "progress was shown" in polympc_cli(command, "job.yaml")[2]


ON_A_TERMINAL = """
import os, sys
from polympc.numerics.second_core import shared
from polympc.progress import phase, showing

with showing(), phase("Waiting " + "long " * 40 + "enough"):
    os.read(0, 1)
    print("a result")
    print("a warning", file=sys.stderr)
    read, write = os.pipe()
    tasks = {"first": lambda: os.read(read, 1), "last": lambda: os.write(write, b"x") and os.getpid()}
    with shared(tasks) as claim:
        print([claim(name) or task() for name, task in tasks.items()][1] != os.getpid())
"""


@pytest.mark.skipif(sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="it needs fork and two cores")
def test_a_terminal_is_left_with_only_what_was_printed_and_the_second_core_is_still_used():
    near, far = os.openpty()
    with subprocess.Popen([sys.executable, "-c", ON_A_TERMINAL], stdin=subprocess.PIPE, stdout=far, stderr=far) as job:
        os.close(far)
        text = ""
        while "enough" not in text:
            text += os.read(near, 4096).decode()
        job.communicate(b"x", timeout=60)
    with pytest.raises(OSError), os.fdopen(near, "rb", 0) as rest:  # as a terminal ends
        while True:
            text += rest.read(4096).decode()
    screen = [""]
    for line in text.split("\n"):
        for written in line.split("\r"):
            screen[-1] = written + screen[-1][len(written) :]
        screen.append("")
    assert max(map(len, screen)) < 80
    assert [line.strip() for line in screen if line.strip()] == ["a result", "a warning", "True"]
