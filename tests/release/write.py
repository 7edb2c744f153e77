"""Store what the installed polympc writes, in a folder named for its version: `python -m release.write`, in tests/.

Run it once for each release, with that release. What it wrote is never edited.
"""

import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

from release import defaults

import polympc
from polympc.study.journal import Journal

JOBS = {  # by folder: the job and its file
    "run": ("run", "run"),
    "tune": ("tune", "tune"),
    "optimize": ("optimize", "optimize"),
    "fit": ("fit", "fit"),
    "study": ("study", "sweep"),
    "recipe-run": ("run", "recipe"),
    "recipe-optimize": ("optimize", "recipe"),
}
STOPS = {"run": 31, "optimize": 2, "sweep": 9, "long": 3, "valve": 2, "recipe": 4}  # the runs after which a study stops
KEPT = ("experiment.yaml", "runs.journal", "reactor.yaml", "setpoint.csv", "recipe.csv")


def interrupted(count):
    saved, add = [], Journal.add

    def add_then_stop(*arguments):
        saved.append(add(*arguments))
        if len(saved) == count:
            raise KeyboardInterrupt

    return mock.patch.object(Journal, "add", add_then_stop)


if __name__ == "__main__":
    os.chdir(Path(__file__).parent)
    home = Path(polympc.__version__)
    home.mkdir()
    states = {label: defaults.stored(label) for label in defaults.CASES}
    states |= {f"recipe {label}": defaults.of_recipe(label) for label in ("pid", "nmpc")}
    (home / "states.json").write_text(json.dumps(states, separators=(",", ":")) + "\n")
    for folder, (job, file) in JOBS.items():
        workers = {"workers": 1} if job in ("tune", "study") else {}
        getattr(polympc.load(f"{file}.yaml"), job)(out=home / folder, **workers)
    for file, count in STOPS.items():
        with interrupted(count), contextlib.suppress(KeyboardInterrupt):
            polympc.load(f"{file}.yaml").study(out=home / f"stopped-{file}", workers=1)
    for path in home.glob("*/*"):
        if path.name not in KEPT:
            path.unlink()
    live = "live", "live.yaml", "--mode", "active", "--no-page", "--set", "live.arguments={dies_at: 450}"
    subprocess.run([sys.executable, "-m", "polympc", *live, "--out", home / "killed-live"], check=False)
    (home / "killed-live" / ".live.lock").unlink(missing_ok=True)
