"""Compiled libraries on disk: private to the user, safe under parallel runs, bounded, and checked before use."""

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

import platformdirs

from polympc.version import __version__

MAX_BYTES = 200 * 10**6

_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
_ENTRY = f"{'[0-9a-f]' * 32}-*"  # eviction touches nothing else in the folder


def key(*parts: str) -> str:
    """For an entry that these parts decide. Any change to polympc's own source gives another."""
    return hashlib.sha256("\0".join([_own_source(), *parts]).encode(errors="surrogatepass")).hexdigest()[:32]


def holds(key: str) -> bool:
    try:
        return any(_folder().glob(f"{key}-*{_SUFFIX}"))
    except OSError:
        return any(_temporary_folder().glob(f"{key}-*{_SUFFIX}"))


def library(key: str, build: Callable[[], bytes], check: Callable[[Path], None] = lambda _: None) -> Path:
    """The library stored under `key`, built first if it is missing or damaged. If `check` raises, none is stored."""
    try:
        return _stored(_folder(), key, build, check)
    except OSError:  # read-only, full, or open to others
        return _stored(_temporary_folder(), key, build, check)


def _stored(folder: Path, key: str, build: Callable[[], bytes], check: Callable[[Path], None]) -> Path:
    # The name holds the checksum, since loading a damaged library may crash the process.
    for path in folder.glob(f"{key}-*{_SUFFIX}"):
        with contextlib.suppress(OSError):
            if path.name == _name(key, path.read_bytes()):
                os.utime(path)
                return path
            path.unlink()
    content = build()
    path = folder / _name(key, content)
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


@functools.cache
def _own_source() -> str:
    digest = hashlib.sha256(__version__.encode())
    for folder, subfolders, names in os.walk(Path(__file__).parents[1]):
        subfolders.sort()
        for name in sorted(name for name in names if name.endswith((".py", ".c"))):
            digest.update(Path(folder, name).read_bytes())
    return digest.hexdigest()


def _name(key: str, content: bytes) -> str:
    return f"{key}-{hashlib.sha256(content).hexdigest()[:32]}{_SUFFIX}"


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
