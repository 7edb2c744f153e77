"""Work that is shared with a copy of the process. Each test has a new process, since a copy needs a lone thread."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="it needs fork and two cores"
)
SCRIPT = """
import os, sys, threading, time
from pathlib import Path
from polympc.numerics.second_core import shared

here, case, begun = os.getpid(), sys.argv[1], Path("begun")

def first():
    while case != "thread" and not begun.exists():
        time.sleep(0.01)
    if case == "stopped":
        raise KeyboardInterrupt
    return os.getpid()

def last():
    begun.touch()
    if os.getpid() != here and case != "plain":
        {"raises": lambda: 1 / 0, "dies": os.abort, "stopped": lambda: time.sleep(600)}[case]()
    return os.getpid()

if case == "thread":
    threading.Thread(target=time.sleep, args=(600,), daemon=True).start()
tasks = {"first": first, "last": last}
try:
    with shared(tasks) as claim:
        print([(claim(name) or task()) == here for name, task in tasks.items()])
except KeyboardInterrupt:
    print("stopped")
try:
    os.wait()
except ChildProcessError:
    print("alone")
"""


@pytest.mark.parametrize(
    ("case", "done_here"),
    [
        ("plain", [True, False]),
        *((case, [True, True]) for case in ("raises", "dies", "thread")),
        ("stopped", "stopped"),
    ],
)
def test_what_the_copy_does_not_finish_is_done_here_and_it_never_stays_behind(tmp_path, case, done_here):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, case], cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    assert (done.stdout.splitlines(), done.stderr) == ([str(done_here), "alone"], "")
