"""Replacing a set of files in a folder, all or nothing, even if the process is killed.

The files are written into `.partial-*/new`. Those that they replace move to `.partial-*/old`, and the new ones move in.
The summary lists them, and is both written last and moved last: while it is in `new`, the swap can be undone.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

SUMMARY = "summary.json"

_PARTIAL, _LOCK = ".partial-", ".polympc.lock"


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Wait for any job that is writing here. What is then still staged is a killed job's, and is undone."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        with suppress(NotImplementedError, OSError):  # some network drives have no locks
            stack.enter_context(filelock.FileLock(folder / _LOCK))
        try:
            for staging in _stagings(folder):
                _undo(staging)
            yield
        finally:
            with suppress(OSError):  # on Windows, filelock removes it
                (folder / _LOCK).unlink()


def clear_up(folder: Path) -> None:
    if any(folder.glob(f"{_PARTIAL}*")) or (folder / _LOCK).exists():
        with exclusive(folder):
            pass


def swap(folder: Path, earlier: Iterable[str], files: Mapping[str, bytes]) -> None:
    """Put these files in the place of the `earlier` ones. The folder must be held `exclusive`."""
    staging = Path(tempfile.mkdtemp(prefix=_PARTIAL, dir=folder))
    new, old, names = staging / "new", staging / "old", sorted(files, key=SUMMARY.__eq__)
    try:
        new.mkdir()
        old.mkdir()
        for name in names:
            with (new / name).open("wb") as file:
                file.write(files[name])
                file.flush()
                os.fsync(file.fileno())
        for name in earlier:
            (folder / name).rename(old / name)
        for name in names:
            (new / name).rename(folder / name)
        old.replace(new / "replaced")  # from here on, nothing is put back
    finally:
        _undo(staging)


def _stagings(folder: Path) -> list[Path]:
    found = (path for path in folder.glob(f"{_PARTIAL}*") if path.is_dir() and not path.is_symlink())
    return [
        path for path in found if os.access(path, os.W_OK) and {own.name for own in path.iterdir()} <= {"new", "old"}
    ]


def _undo(staging: Path) -> None:
    """Old files whose places have been taken since go into a folder of their own. It can itself be cut short."""
    folder, new, old = staging.parent, staging / "new", staging / "old"
    for name in _moved_in(folder, new):
        (folder / name).replace(new / name)
    (new / SUMMARY).unlink(missing_ok=True)
    if any(os.path.lexists(folder / path.name) for path in old.glob("*")):
        old.replace(folder / staging.name.replace(_PARTIAL, "recovered-"))
    for path in list(old.glob("*")):
        path.replace(folder / path.name)
    shutil.rmtree(staging)


def _moved_in(folder: Path, new: Path) -> list[str]:
    """A file that is younger than the summary has been put there since, by someone else."""
    try:
        listed, written = json.loads((new / SUMMARY).read_bytes())["files"], (new / SUMMARY).stat().st_mtime
    except (OSError, ValueError, LookupError, TypeError):
        return []
    gone = (path for path in folder.iterdir() if path.name in listed and not (new / path.name).exists())
    return [path.name for path in gone if path.lstat().st_mtime <= written]
