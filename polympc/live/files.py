"""Files that survive a kill, and whose failure never reaches the control loop."""

import json
import os
import threading
import zlib
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

_BACKLOG = 4_000_000  # bytes of lines that wait in memory while the disk is full
_TAIL = 2**20  # bytes
_SYNC = 2.0  # seconds: the most that a power cut may cost


class _SyncedFile:
    """A thread of its own waits for the disk."""

    def __init__(self, path: Path) -> None:
        path.touch()
        self._file, self._closing = path.open("r+b", buffering=0), threading.Event()
        self._syncing = threading.Thread(target=self._sync, name="polympc disk", daemon=True)
        self._syncing.start()

    def put(self, place: int, content: bytes) -> None:
        self._file.seek(place)
        while content:
            content = content[self._file.write(content) :]

    def close(self) -> None:
        self._closing.set()
        self._syncing.join()
        with suppress(OSError):
            self._file.close()

    def _sync(self) -> None:
        last = False
        while not last:
            last = self._closing.wait(_SYNC)
            with suppress(OSError):
                os.fsync(self._file.fileno())


class Lines(_SyncedFile):
    """Only whole lines are added. Those that the disk refuses wait for it; beyond a limit, the oldest are `lost`."""

    def __init__(self, path: Path, header: bytes) -> None:
        super().__init__(path)
        self.trouble: str | None = None
        self.lost, self._header, self._waiting, self._waiting_size = 0, header, deque[bytes](), 0
        self._size = self._whole_lines(path.stat().st_size)
        self.add(b"")

    def add(self, line: bytes) -> None:
        self._waiting.append(line)
        self._waiting_size += len(line)
        try:
            while self._waiting:
                self.put(self._size, content := self._header * (not self._size) + self._waiting[0])
                self._size += len(content)
                self._waiting_size -= len(self._waiting.popleft())
            self.trouble = None
        except OSError as error:
            self.trouble = error.strerror or str(error)
            with suppress(OSError):
                self._file.truncate(self._size)
            while self._waiting_size > _BACKLOG:
                self._waiting_size -= len(self._waiting.popleft())
                self.lost += 1

    @property
    def unwritten(self) -> int:
        return self.lost + sum(map(bool, self._waiting))

    def content(self) -> bytes:
        """With the lines that still wait."""
        self._file.seek(0)
        return (self._file.readall()[: self._size] if self._size else self._header) + b"".join(self._waiting)

    def tail(self, count: int) -> bytes:
        """At most so many of the last lines on the disk, after one that is the header or may be cut short."""
        start = self._file.seek(max(self._size - _TAIL, 0))
        return b"".join((self._file.read(self._size - start) or b"").splitlines(keepends=True)[-count - 1 :])

    def _whole_lines(self, size: int) -> int:
        """A power cut may have torn the last one."""
        start = self._file.seek(max(size - _TAIL, 0))
        whole = start + (self._file.read(size - start) or b"").rfind(b"\n") + 1
        if whole < size:
            self._file.truncate(whole)
        return whole


class Checkpoint:
    """The latest of a series of records. Two files take turns, each with a CRC-32, so that a torn write costs only the
    last record. They are overwritten in place, which also works on a full disk."""

    NAMES = ("state-a.txt", "state-b.txt")

    def __init__(self, folder: Path) -> None:
        self._count = (self.latest(folder) or {"count": 0})["count"]
        self._files = [_SyncedFile(folder / name) for name in self.NAMES]
        self.trouble: str | None = None

    @classmethod
    def latest(cls, folder: Path) -> dict[str, Any] | None:
        found = []
        for name in cls.NAMES:
            with suppress(OSError):
                check, _, content = (folder / name).read_bytes().partition(b"\n")[0].partition(b" ")
                found += [json.loads(content)] if content and check == b"%08x" % zlib.crc32(content) else []
        return max(found, key=lambda record: record["count"], default=None)

    def save(self, record: dict[str, Any]) -> None:
        content = json.dumps(record | {"count": self._count + 1}, separators=(",", ":")).encode()
        room = -(-(len(content) + 1000) // 4096) * 4096  # for it to grow in
        try:
            self._files[self._count % 2].put(0, (b"%08x %s\n" % (zlib.crc32(content), content)).ljust(room))
            self._count, self.trouble = self._count + 1, None
        except OSError as error:
            self.trouble = error.strerror or str(error)

    def close(self) -> None:
        for file in self._files:
            file.close()
