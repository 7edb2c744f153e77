"""Finished runs on disk, saved as they come. Later releases must read this format.

A line is the CRC-32 of the rest in eight hex digits, a space, and a JSON object: `format`, `polympc` (the version),
`case` (a fingerprint), `run`, and the run's record. Lines are only ever added, each by one write, and each stands
alone: one that is torn or damaged costs that run and no other.
"""

import json
import os
import zlib
from collections.abc import Iterator
from pathlib import Path

from polympc.study.case import Record
from polympc.version import __version__

FORMAT = 1
NAME = "runs.journal"


class Journal:
    def __init__(self, folder: Path) -> None:
        self.path = folder / NAME

    def __iter__(self) -> Iterator[Record]:
        """The sound lines, in this format or any other."""
        if self.path.exists():
            with self.path.open("rb") as file:
                for line in file:
                    check, _, content = line.rstrip().partition(b" ")
                    if content and check == _check(content):
                        yield json.loads(content)

    def add(self, case: str, run: int, record: Record) -> None:
        heading = {"format": FORMAT, "polympc": __version__, "case": case, "run": run}
        content = json.dumps(heading | record, separators=(",", ":")).encode()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("a+b") as file:
            torn = file.tell() and file.seek(-1, os.SEEK_END) >= 0 and file.read(1) != b"\n"
            file.write(b"\n" * torn + _check(content) + b" " + content + b"\n")


def _check(content: bytes) -> bytes:
    return b"%08x" % zlib.crc32(content)
