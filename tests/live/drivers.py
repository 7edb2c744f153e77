"""Drivers, as users write them."""

import json
import random

import rigs


def Ready():
    return rigs.READY["plant"]


class Recorded(rigs.RealTime):
    """For another process: it notes each write in a file."""

    def __init__(self, file):
        super().__init__()
        self.file = file

    def write(self, values):
        super().write(values)
        self.note(values)

    def close(self):
        self.note({"closed": 1})

    def note(self, values):
        with open(self.file, "a") as file:  # noqa: PTH123
            print(json.dumps(values), file=file)


class TcLab:
    def __init__(self):
        from tclab import TCLabModel

        random.seed(0)
        self.lab, self.time = TCLabModel(synced=False), 0.0
        self.lab.tlast = 0.0

    def read(self):
        return dict(zip(("T1", "T2", "Q1", "Q2"), self.lab.scan(), strict=True))

    def write(self, values):
        for tag, value in values.items():
            getattr(self.lab, tag)(value)

    def wait(self, seconds):
        self.time += seconds
        self.lab.update(self.time)

    def close(self):
        self.lab.close()
