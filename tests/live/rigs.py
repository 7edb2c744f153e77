"""Plants for the live tests. None of them uses polympc's own simulation."""

import copy
import csv
import math
import os
import random
import signal
import socket
import time
from pathlib import Path

import polympc

DRIVERS = Path(__file__).with_name("drivers.py")
GAIN, LAG, ROOM = 0.6, 20.0, 20.0
READY = {}  # the plants that drivers.py hands out


class Heater:
    """dT/dt = (ROOM + GAIN Q - T) / LAG, behind a loop that takes its remote setpoint only while it is in remote.

    `script` maps a time to what then happens: values for tags, or a function of the plant.
    """

    def __init__(self, script=None, noise=0.02, **tags):
        self.tags = {"TI": ROOM, "RSP": 0.0, "SP": 0.0, "Remote": 1, "On": 1} | tags
        self.T, self.time, self.script, self.noise = self.tags["TI"], 0.0, dict(script or {}), noise
        self.writes, self.closed, self.random = [], 0, random.Random(1)
        self.bad, self.dead, self.refuses, self.ignores = set(), False, set(), False

    def read(self):
        if self.dead:
            raise OSError("the cable is out")
        values = self.tags | {"TI": self.T + self.random.gauss(0, self.noise)}
        return {tag: None if tag in self.bad else value for tag, value in values.items()}

    def write(self, values):
        if self.dead or self.refuses & set(values):
            raise OSError("refused")
        self.writes += [(self.time, tag, value) for tag, value in values.items()]
        self.tags |= values
        if "RSP" in values and self.tags["Remote"] and not self.ignores:
            self.tags["SP"] = values["RSP"]

    def advance(self, seconds):
        self.time = round(self.time + seconds, 9)
        self.T += (ROOM + GAIN * self.tags["SP"] - self.T) * -math.expm1(-seconds / LAG)
        for when in sorted(when for when in self.script if when <= self.time):
            change = self.script.pop(when)
            change(self) if callable(change) else self.tags.update(change)

    def close(self):
        self.closed += 1

    def in_force(self, until):
        """The last value written at each second."""
        written = self.written()
        return [written[max(when for when in written if when <= time)] for time in range(until)]

    def written(self, tag="RSP"):
        return {when: value for when, own, value in self.writes if own == tag}


class Virtual(Heater):
    wait = Heater.advance


class RealTime(Heater):
    last = None

    def read(self):
        now = time.monotonic()
        self.advance(now - (self.last or now))
        self.last = now
        return super().read()


def setting(**attributes):
    return lambda plant: vars(plant).update(attributes)


def signalling(number):
    return lambda _: os.kill(os.getpid(), signal.Signals[number])


def heater_file(live=None, **more):
    return {
        "reactor": {
            "responses": {"T": {"Q": {"gain": GAIN, "lags": [LAG]}}},
            "time_unit": "s",
            "units": {"T": "degC", "Q": "%"},
            "initial": {"T": ROOM, "Q": 0},
        },
        "duration": 60,
        "sample_time": 1,
        "setpoint": {"T": 40},
        "limits": {"Q": {"min": 0, "max": 100, "rate": 5}},
        "controllers": {"pid": {"gain": 4, "integral_time": 15}},
        "live": {
            "driver": f"{DRIVERS}:Ready",
            "read": {"T": "TI"},
            "write": {"Q": {"tag": "RSP", "readback": "SP", "remote": "Remote"}},
            "heartbeat": "Beat",
            "on_failure": {"Q": 0},
        }
        | (live or {}),
    } | copy.deepcopy(more)


def run(plant, folder, mode="active", live=None, options=None, **more):
    """Gives the controller's part of the summary."""
    READY["plant"] = plant
    result = polympc.load(heater_file(live, **more)).live(mode, out=folder, **(options or {}))
    (found,) = result.summary["controllers"].values()
    assert result.ok == (found["status"] == "ok") and not events(folder, "error")
    return found


def rows(folder, name="log.csv"):
    with Path(folder, name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def column(folder, title):
    return [float(row[title] or "nan") for row in rows(folder)]


def events(folder, kind):
    return [row["detail"] for row in rows(folder, "events.csv") if row["event"] == kind]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, seconds=90):
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < end, "it did not happen in time"
        time.sleep(0.05)
    return found
