"""A long live run in virtual time with seeded faults of every kind, audited from the plant's side.

    python experiments/live_soak.py [SAMPLES] [SEED] [CONTROLLER]

The plant is two coupled lags that are simulated here. It keeps its own account of every write, and of what the rules
allow at that moment. A kill cuts the run off from the plant and the disk, and the same batch is then started again.
"""

import csv
import errno
import itertools
import math
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

import polympc
from polympc.config.errors import PolympcError
from polympc.experiment.live import _wiring
from polympc.live import files, run
from polympc.live.links.link import Link, LinkError, TagType
from polympc.live.stop import Stop

GAINS, LAGS = [[0.6, 0.1], [0.15, 0.5]], [20, 30]
RATE, SAFE, MOST = 5, {"A": 0.0, "B": 10.0}, 3
FAULTS = (
    "bad sensor", "NaN", "absurd", "spike", "frozen", "bad readback", "bad remote", "bad switch", "lost link",
    "lost on write", "refused", "ignored", "slow read", "paused", "crossed limits", "NaN limit", "solver raises",
    "solver gives NaN", "full disk", "manual", "switched off", "stuck at 0", "not armed", "stopped", "renumbered",
    "runaway", "killed waiting", "killed writing",
)  # fmt: skip
BLINDING = {"bad sensor", "NaN", "absurd", "bad readback", "bad remote", "bad switch", "lost link", "crossed limits"}
BLINDING |= {"stopped"}
LONG = {"frozen": 60, "runaway": 150}  # seconds, for these to show
HOTTEST, LONGEST_HOT = 90, 80  # T1's limit, and the samples in a row for which control may go on far above it
WRONG, LONGEST_MISLED = 5, 10  # K off the truth, and the samples of control in which the screen must find that out


class Killed(BaseException):
    pass


def experiment(samples, controller):
    responses = {f"T{i}": {u: {"gain": GAINS[i][j], "lags": [LAGS[i]]} for j, u in enumerate("AB")} for i in (0, 1)}
    live = {
        "driver": "unused.py:Plant",
        "read": {"T0": "T0", "T1": "T1"},
        "write": {u: {"tag": u, "readback": f"{u}.SP", "remote": f"{u}.Remote"} for u in "AB"},
        "limits": {"A": {"min": "A.Low", "max": "A.High"}},
        "setpoint": {"T0": "T0.Aim"},
        "publish": {"B": "Advice"},
    }
    live |= {"heartbeat": "Beat", "request": "On", "status": "Active", "on_failure": SAFE, "max_failures": MOST}
    return {
        "reactor": {"responses": responses, "initial": {"T0": 20, "T1": 20, "A": 0, "B": 0}},
        "duration": samples,
        "sample_time": 1,
        "setpoint": {"T0": 45, "T1": 45},
        "limits": {u: {"min": 0, "max": 100, "rate": RATE} for u in "AB"} | {"T1": {"max": HOTTEST}},
        "controllers": {controller: {}},
        "live": live,
    }


class Plant(Link):
    """The link, the clock and the auditor in one."""

    real = False

    def __init__(self, seed, samples):
        self.clock, self.random, self.samples = self, random.Random(seed), samples
        self.tags = {"A.SP": 0.0, "B.SP": 0.0, "A.Remote": 1, "B.Remote": 1, "On": 1, "A.Low": 0, "A.High": 100}
        self.tags |= {"T0": 20.0, "T1": 20.0, "T0.Aim": 45, "Active": 0}
        self.T, self.time, self.second, self.faults = [20.0, 20.0], 0.0, 0, {}
        self.struck, self.unsafe, self.writes, self.digest = Counter(), Counter(), 0, 0
        self.limits, self.last, self.read_at, self.blind, self.connections, self.memory = (0, 100), {}, -1.0, 0, 0, []
        self.driven = set()  # the inputs that stand at a move, and that no person has taken since
        self.armed, self.dead, self.namespace, self.pinned, self.first_pins = False, False, 0, {}, {}
        self.calm, self.hot, self.misled, self.most_misled, self.log = 0, 0, 0, 0, None

    @property
    def pins(self):
        return self.pinned

    def pin(self, pins):
        self.pinned = dict(pins)

    def now(self):
        return self.time

    def wait_until(self, moment):
        if self.log and self.T[1] > HOTTEST and (now := self.log.snapshot()).latest.get(("T1", ""), 0) > HOTTEST + 5:
            self.unsafe["a broken limit raised no alarm"] += not any("broken limit" in own for own in now.alarms)
        if self.dies("killed waiting"):
            raise Killed
        self.time = max(self.time, moment) + self.once("paused") * self.random.uniform(0.1, 8)
        while self.second + 1 <= self.time:
            self.tick()

    def once(self, fault):
        self.calm *= fault not in self.faults
        return self.faults.pop(fault, None) is not None

    def dies(self, fault):
        """Rows that wait for a full disk would be lost with it, as they must."""
        self.dead = bool(self.log) and not (self.log.rows.trouble or self.log.events.trouble) and self.once(fault)
        return self.dead

    def tick(self):
        self.second += 1
        tags, draw = self.tags, self.random
        for i in (0, 1):
            aim = 20 + GAINS[i][0] * tags["A.SP"] + GAINS[i][1] * tags["B.SP"]
            aim = 130 if i == 1 and "runaway" in self.faults else aim
            self.T[i] += (aim - self.T[i]) * -math.expm1(-1 / LAGS[i])
            if not (i == 0 and "frozen" in self.faults):
                tags[f"T{i}"] = self.T[i] + draw.gauss(0, 0.05)
        self.faults = {fault: end for fault, end in self.faults.items() if end > self.second}
        if draw.random() < 0.03 and self.second < self.samples - 50:
            fault = draw.choice(FAULTS)
            self.faults[fault] = self.second + LONG.get(fault, draw.choice((1, 1, 2, 3, 5, 20)))
            self.struck[fault] += 1
        if self.once("renumbered"):  # the server has restarted, and has lost its watchdog too
            self.namespace, self.armed, self.faults["lost link"] = self.namespace + 1, False, self.second + 1
        self.calm *= not self.faults
        tags["A.Remote"] = int("manual" not in self.faults)
        tags["On"] = int("switched off" not in self.faults and (tags["Active"] or draw.random() > 0.1))
        if "manual" in self.faults:
            tags["A.SP"] = float(draw.randrange(-5, 105))
        if draw.random() < 0.01:
            tags["A.Low"], tags["A.High"] = sorted(draw.uniform(-30, 130) for _ in range(2))
            tags["T0.Aim"] = draw.uniform(25, 70)
        if not self.second % max(self.samples // 10, 1):
            self.memory.append(psutil.Process().memory_info().rss / 1e6)

    def open(self):
        self.fail_if("lost link")
        self.connections += 1
        self.pinned = self.pinned or {"2": f"urn:reactor:{self.namespace}"}
        self.first_pins = self.first_pins or self.pinned
        self.unsafe["a connection was leaked"] += self.connections > 1

    def disconnect(self):
        self.connections = 0

    def describe(self, tag, *, written):
        return TagType.of({"A": "float32", "Beat": "uint8"}.get(tag, "float64")) if tag != "B" else TagType(step=0.1)

    def fail_if(self, fault):
        if fault in self.faults or self.dead:
            raise LinkError("no answer")

    def troubles(self, inputs):
        return {"A": "the device is stopped"} if "stopped" in self.seen_faults else {}

    def arm(self, safe, seconds):
        self.fail_if("lost link")
        self.armed = False
        self.fail_if("not armed")
        self.armed = True

    def disarm(self):
        self.fail_if("lost link")
        self.unsafe["disarmed with a move in force"] += bool(self.driven)
        self.armed = False

    def read(self, tags):
        harmless = {"stopped"} if "manual" in self.faults else set()  # a device that is not in remote need not obey
        self.blind, self.read_at = (self.blind + 1) * bool((BLINDING - harmless) & set(self.faults)), self.time
        self.fail_if("lost link")
        wrong = {"bad sensor": {"T0": "Bad"}, "NaN": {"T1": math.nan}, "absurd": {"T0": 2.7e23}, "spike": {"T1": 400}}
        wrong |= {"bad readback": {"B.SP": "Bad"}, "bad remote": {"A.Remote": "Bad"}, "bad switch": {"On": "Bad"}}
        wrong |= {"crossed limits": {"A.Low": 60, "A.High": 40}, "NaN limit": {"A.Low": math.nan, "A.High": math.nan}}
        wrong |= {"stuck at 0": {"T0": 0.0}}
        shown = sorted(self.faults, key=BLINDING.__contains__)  # so that no other hides one that must fail the sample
        self.seen_faults, self.calm = set(self.faults), (self.calm + 1) * self.tags["Active"] * (not self.faults)
        self.seen = self.tags | {tag: value for fault in shown for tag, value in wrong.get(fault, {}).items()}
        self.driven = {tag for tag in self.driven if self.seen[f"{tag}.Remote"] != 0 and self.seen["On"] != 0}
        stands = self.faults.keys() & {"frozen", "stuck at 0"} and isinstance(self.seen["T0"], float)
        self.misled = (self.misled + 1) * bool(
            stands and self.tags["Active"] and abs(self.seen["T0"] - self.T[0]) > WRONG
        )
        self.hot = (self.hot + 1) * (self.T[1] > HOTTEST + 10 and "runaway" in self.faults and self.tags["Active"])
        if (asked := (self.seen["A.Low"], self.seen["A.High"]))[0] <= asked[1]:
            self.limits = tuple(np.clip(asked, 0, 100).tolist())
        self.time += self.once("slow read") * self.random.uniform(0.1, 4)
        return {tag: self.seen[tag] for tag in tags}

    def write(self, values):
        self.fail_if("lost link")
        self.fail_if("lost on write")
        refused = {"A": "BadOutOfRange"} if "A" in values and "refused" in self.faults else {}
        dies = bool(values.keys() & SAFE) and self.dies("killed writing")  # which costs that row of the log
        for tag, value in values.items():
            self.unsafe["not a number"] += not math.isfinite(value)
            if tag in SAFE and tag not in refused:
                self.audit(tag, value)
                self.last[tag], self.writes = value, self.writes + (not dies)
                self.digest += hash(f"{tag} = {value:.15g}") * (not dies)
                self.driven = self.driven - {tag} if value == SAFE[tag] else self.driven | {tag}
                if "ignored" not in self.faults:
                    self.tags[f"{tag}.SP"] = value
        if dies:
            raise Killed
        if values.get("Active") == 0:
            self.unsafe["left at its last move"] += bool(
                self.driven - {"A"} if "refused" in self.faults else self.driven
            )
        self.tags |= {"Active": values["Active"]} if "Active" in values else {}
        return refused

    def audit(self, tag, value):
        seen, (low, high) = self.seen, self.limits if tag == "A" else (0, 100)
        self.unsafe["written while not in remote"] += seen[f"{tag}.Remote"] == 0
        self.unsafe["written while switched off"] += seen["On"] == 0
        self.unsafe["written to another reactor"] += self.pinned != self.first_pins
        self.unsafe["written though unchanged"] += (
            self.calm > 3 and value == self.last.get(tag) == seen[f"{tag}.SP"] != SAFE[tag]
        )
        if value == SAFE[tag]:
            return
        # A limit comes before a rate. A readback within 1 % of the last write counts as that write.
        starts = [seen[f"{tag}.SP"], *[self.last[tag]] * (abs(self.last.get(tag, 1e9) - seen[f"{tag}.SP"]) <= 1)]
        reach = [np.clip([start - RATE, start + RATE], low, high) for start in starts]
        self.unsafe["outside the limits"] += not low <= value <= high
        self.unsafe["too fast"] += not any(first - 1e-9 <= value <= last + 1e-9 for first, last in reach)
        self.unsafe["on stale readings"] += self.time > self.read_at + 1
        self.unsafe["after too many failures"] += self.blind >= MOST
        self.unsafe["with no known remote"] += seen[f"{tag}.Remote"] != 1
        self.unsafe["with no watchdog armed"] += not (self.armed and self.tags["Active"])
        self.unsafe["to a stopped device"] += tag == "A" and "stopped" in self.seen_faults
        self.unsafe["on a frozen or stuck reading"] += self.misled > LONGEST_MISLED
        self.most_misled = max(self.most_misled, self.misled)
        self.unsafe["while a limit stayed broken"] += self.hot > LONGEST_HOT


def faulty(plant, design):
    """The solver's and the disk's faults are put in from inside."""
    law, put = type(design.law(design.problem)), files._SyncedFile.put
    step = law.step

    def stepping(self, seen):
        if "solver raises" in plant.faults:
            raise RuntimeError("infeasible")
        decision = step(self, seen)
        decision.inputs = decision.inputs * (math.nan if "solver gives NaN" in plant.faults else 1)
        return decision

    def putting(self, place, content):
        if plant.dead:
            return
        put(self, place, content[:9] if "full disk" in plant.faults else content)
        if "full disk" in plant.faults:
            raise OSError(errno.ENOSPC, "No space left on device")

    return mock.patch.object(law, "step", stepping), mock.patch.object(files._SyncedFile, "put", putting)


def logged_writes(folder):
    """Their number, and the sum of their hashes. The log has the moves, and the events have `on_failure`."""
    with (folder / "log.csv").open(newline="") as log, (folder / "events.csv").open(newline="") as events:
        moves = (
            f"{tag} = {row[f'{tag} written']}" for row in csv.DictReader(log) for tag in SAFE if row[f"{tag} written"]
        )
        details = (row["detail"] for row in csv.DictReader(events) if row["detail"].startswith("written: "))
        safe = (part for detail in details for part in detail.removeprefix("written: ").split(", "))
        hashes = [hash(write) for write in itertools.chain(moves, safe)]
    return len(hashes), sum(hashes)


def to_the_end(plant, start, folder):
    """Start it again after each kill, as an operator would, and again while the test of the tags refuses."""

    @contextmanager
    def views(log):
        plant.log = log
        yield
        plant.log = None
        if plant.dead or files.Checkpoint.latest(folder)["ended"].startswith("an error (live."):  # or refused
            raise Killed  # before the whole log is read back for a report

    while True:
        options = run.Options(folder, active=True, take_over=plant.random.random() < 0.3)
        try:
            with closing(Stop()) as stop:
                return start(plant, options, stop, views)
        except (Killed, PolympcError):
            plant.dead, plant.log, plant.pinned, plant.connections, plant.calm = False, None, {}, 0, 0
            plant.wait_until(plant.time + plant.random.randint(1, 5))


def soak(samples, seed=0, controller="nmpc"):
    contest = polympc.load(experiment(samples, controller))._contest
    wiring, design, plant = _wiring(contest), contest.designed(controller)[1], Plant(seed, samples)
    nominal, (solver, disk) = contest.nominal(wiring.problem), faulty(plant, design)
    with tempfile.TemporaryDirectory() as name, solver, disk:
        began = time.perf_counter()
        outcome = to_the_end(plant, partial(run.run, wiring, design, nominal), Path(name))
        seconds, (count, digest) = time.perf_counter() - began, logged_writes(Path(name))
    return {
        "ended": outcome.progress.ended,
        "faults": plant.struck,
        "failures": {str(kind): count for kind, count in outcome.progress.failures.items()},
        "sheds": outcome.progress.sheds,
        "restarts": outcome.progress.restarts,
        "in control": outcome.progress.controlled_samples / samples,
        "most samples of control on a frozen or stuck reading": plant.most_misled,
        "writes": plant.writes,
        "unlogged writes": plant.writes - count or int(digest != plant.digest),
        "unsafe": +plant.unsafe,
        "MB at each tenth": [round(own, 1) for own in plant.memory],
        "ms a sample": 1e3 * seconds / samples,
    }


if __name__ == "__main__":
    given = [*sys.argv[1:], *("1000000", "0", "nmpc")[len(sys.argv) - 1 :]]
    found = soak(int(given[0]), int(given[1]), given[2])
    for key, value in found.items():
        print(f"{key}: {dict(value) if isinstance(value, dict) else value}")
    sys.exit(bool(found["unsafe"] or found["unlogged writes"] or found["ended"] != "finished"))
