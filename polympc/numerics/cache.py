"""Compiled libraries and designs on disk: private to the user, safe under parallel runs, bounded, and checksummed."""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import platformdirs

from polympc.version import __version__

MAX_BYTES = 200 * 10**6

_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
_DATA = ".pickle"
_ENTRY = f"{'[0-9a-f]' * 32}-*"  # eviction touches nothing else in the folder

T = TypeVar("T")


def _digest_of(package: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(path for pattern in ("*.py", "*.c") for path in package.rglob(pattern)):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


_OWN_SOURCE = __version__ + _digest_of(Path(__file__).parents[1])  # now, as the files may change under a long run


def key(*parts: str) -> str:
    """For an entry that these parts decide. Any change to polympc's own source gives another."""
    return hashlib.sha256("\0".join([_OWN_SOURCE, *parts]).encode(errors="surrogatepass")).hexdigest()[:32]


def holds(key: str) -> bool:
    """Whether there seems to be a library under this key."""
    return _anywhere(lambda folder: any(folder.glob(f"{key}-*{_SUFFIX}")))


def library(key: str, build: Callable[[], bytes], check: Callable[[Path], None] = lambda _: None) -> Path:
    """The library stored under `key`, built first if it is missing or damaged. If `check` raises, none is stored."""

    def stored(folder: Path) -> Path:
        found = _found(folder, key, _SUFFIX)
        return found[0] if found else _store(folder, key, _SUFFIX, build(), check)

    return _anywhere(stored)


def read(key: str) -> bytes | None:
    """What was written under `key`, unless it is missing or damaged."""
    with contextlib.suppress(OSError):
        if found := _anywhere(lambda folder: _found(folder, key, _DATA)):
            return found[1]
    return None


def write(key: str, content: bytes) -> None:
    _anywhere(lambda folder: _store(folder, key, _DATA, content, lambda _: None))


def _anywhere(work: Callable[[Path], T]) -> T:
    try:
        return work(_folder())
    except OSError:  # read-only, full, or open to others
        return work(_temporary_folder())


def _found(folder: Path, key: str, suffix: str) -> tuple[Path, bytes] | None:
    # The name holds the checksum, since loading a damaged library may crash the process.
    for path in folder.glob(f"{key}-*{suffix}"):
        with contextlib.suppress(OSError):
            if path.name == _name(key, content := path.read_bytes(), suffix):
                os.utime(path)
                return path, content
            path.unlink()
    return None


def _store(folder: Path, key: str, suffix: str, content: bytes, check: Callable[[Path], None]) -> Path:
    path = folder / _name(key, content, suffix)
    handle, partial = tempfile.mkstemp(dir=folder, prefix=f"{key}-", suffix=".part")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        check(Path(partial))  # here, since the system's temporary folder may forbid running code
        Path(partial).replace(path)
    finally:
        Path(partial).unlink(missing_ok=True)
    _evict(folder, keep=path)
    return path


def _name(key: str, content: bytes, suffix: str) -> str:
    return f"{key}-{hashlib.sha256(content).hexdigest()[:32]}{suffix}"


def _evict(folder: Path, keep: Path) -> None:
    """Remove the entries that were used longest ago."""
    with contextlib.suppress(OSError):  # another run is at it too
        total = 0
        for path in sorted(folder.glob(_ENTRY), key=lambda path: -path.stat().st_mtime):
            total += path.stat().st_size
            if total > MAX_BYTES and path != keep:
                path.unlink()


def _folder() -> Path:
    folder = Path(os.environ.get("POLYMPC_CACHE") or platformdirs.user_cache_dir("polympc")).absolute()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.stat()
    if sys.platform != "win32" and (status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)):
        # Others could put code here, so keep to a private folder inside it.
        folder = folder / f"polympc-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid != os.getuid() or stat.S_IMODE(status.st_mode) != 0o700:
            raise PermissionError(folder)
    return folder


@functools.cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="polympc-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
