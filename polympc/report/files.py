"""Writing a folder of results, all or nothing."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from polympc.config.errors import InputError

SUMMARY = "summary.json"  # its "files" lists what a run wrote

_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)  # not file names on Windows


def default_folder(name: str) -> Path:
    return Path("results", name.strip(".") or "experiment")


def safe_names(labels: Iterable[str], reserved: Iterable[str] = ()) -> dict[str, str]:
    """A distinct file name for each label, on any system. A label that is already one keeps it."""
    plain = {label: re.sub(r"[^\w .,+=()%#&@'-]|^[. ]|[. ]$", "_", label[:50]) or "_" for label in labels}
    names, taken = {}, set(reserved)
    for label in sorted(plain, key=lambda label: plain[label] != label):
        name = stem = "_" * bool(_DEVICE.fullmatch(plain[label])) + plain[label]
        count = 1
        while name.casefold() in taken:
            name = f"{stem}-{(count := count + 1)}"
        names[label] = name
        taken.add(name.casefold())
    return {label: names[label] for label in plain}


def check_destination(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse a folder that cannot be written, or in which the results would replace a user's own file."""
    hint = "Choose another folder."
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"results cannot go here, as {nearest} is not a writable folder", hint, file=str(folder))
    earlier, sources = earlier_results(folder), {path.resolve() for path in inputs}
    for name in names:
        path = folder / name
        if path.is_dir() or (path.resolve() in sources and not (name == "experiment.yaml" and name in earlier)):
            raise InputError(f"the results would replace {name}, which is not a result", hint, file=str(folder))


def write_all(folder: Path, files: Mapping[str, bytes], keep: Iterable[Path] = ()) -> None:
    """Replace the earlier results in `folder`, and nothing else. On any failure they are left as they were.

    All is written aside first, so that only renames remain; the summary goes in last.
    """
    folder.mkdir(parents=True, exist_ok=True)
    kept = {path.resolve() for path in keep}
    stale = [name for name in earlier_results(folder) if name not in files and (folder / name).resolve() not in kept]
    staging = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    new, old = staging / "new", staging / "old"
    touched: list[str] = []
    try:
        new.mkdir()
        old.mkdir()
        for name, content in files.items():
            with (new / name).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for name in sorted([*stale, *files], key=SUMMARY.__eq__):
            touched.append(name)
            if os.path.lexists(folder / name):
                (folder / name).rename(old / name)
            if name in files:
                (new / name).rename(folder / name)
    except BaseException:
        for name in touched:
            if os.path.lexists(old / name):
                (old / name).replace(folder / name)
            elif name in files and not (new / name).exists():
                (folder / name).unlink()
        shutil.rmtree(staging)  # not in `finally`: if the undoing fails too, the old files are still in there
        raise
    shutil.rmtree(staging)


def earlier_results(folder: Path) -> list[str]:
    """The files of the last run in this folder."""
    try:
        listed = json.loads((folder / SUMMARY).read_bytes())["files"]
        return [path.name for path in folder.iterdir() if path.name in listed and path.is_file()]
    except (OSError, ValueError, LookupError, TypeError):
        return []
