"""Where a job's results go. A job replaces only what the same kind of job wrote, and nobody has changed since.

If the folder has another job's results, or a file in the way, they go into a subfolder that is named for the job.
"""

import hashlib
import itertools
import json
import logging
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from polympc.config.errors import InputError
from polympc.live.files import Checkpoint
from polympc.live.log import EVENTS, LOG
from polympc.report import staging
from polympc.report.staging import SUMMARY
from polympc.study import journal

EXPERIMENT, REPORT = "experiment.yaml", "report.html"
RECORD = ".polympc.json"  # the job, and the SHA-256 of each file that it wrote
FIXED_FILES = (EXPERIMENT, REPORT, SUMMARY, RECORD)

_WORK_FILES = {"study": (journal.NAME,), "live": (LOG, EVENTS, *Checkpoint.NAMES)}  # written as the job goes
_TOGETHER = 0.1  # seconds between files that were copied together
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


def job_of(summary: Mapping[str, Any]) -> str:
    return summary.get("job", "fit")  # the one job that release 0.2.0 did not name


def check_destination(folder: Path) -> None:
    """Before the work: refuse a folder that cannot be written, and clear up after any job that was killed in it."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not _is_writable(nearest):
        cause = f"results cannot go here, as {nearest} is not a writable folder"
        raise InputError(cause, "Choose another folder.", file=str(folder))
    for own in (folder, *filter(_is_writable, folder.glob("*"))):
        staging.clear_up(own)


def work_folder(folder: Path, job: str, inputs: Collection[Path]) -> Path:
    """For a study's journal or a live batch's log: where one has been begun, or else where the results can go."""
    check_destination(folder)
    for place in (folder, *sorted(filter(Path.is_dir, [folder / job, *folder.glob(f"{job}_[0-9]*")]))):
        if _has_begun(place, job):
            return place
    names = (*FIXED_FILES, *_WORK_FILES[job])
    place = next(place for place in _places(folder, job) if not _obstacle(place, job, names, inputs))
    _tell(folder, place, job, names, inputs)
    return place


def save(
    folder: Path, job: str, names: Collection[str], inputs: Collection[Path], make: Callable[[Path], dict[str, bytes]]
) -> Path:
    """Write the files that `make` gives for a folder, and say in which. On any failure, all is left as it was."""
    check_destination(folder)
    for place in _places(folder, job):
        with staging.exclusive(place):
            files = {} if _obstacle(place, job, names, inputs) else make(place)
            if not files or _obstacle(place, job, names, inputs):  # a file may have been edited meanwhile
                continue
            record = {"job": job, "sha256": {name: _digest(content) for name, content in files.items()}}
            files[RECORD] = json.dumps(record, indent=2).encode() + b"\n"
            staging.swap(place, replaceable(place, job, inputs), files)
            break
    _tell(folder, place, job, names, inputs)
    return place


def replaceable(folder: Path, job: str, inputs: Collection[Path]) -> list[str]:
    """This job's earlier results, less those that it now reads. An experiment.yaml may be run again in its place."""
    owner, unchanged = _results(folder)
    read = {path.resolve() for path in inputs}
    own = [name for name, same in unchanged.items() if same and (owner == job or (name == RECORD and not owner))]
    return [name for name in own if name == EXPERIMENT or (folder / name).resolve() not in read]


def _places(folder: Path, job: str) -> Iterator[Path]:
    """Not `run-2`, which is a study's replay."""
    yield folder
    for count in itertools.count(1):
        place = folder / (job + f"_{count}" * (count > 1))
        if not os.path.lexists(place) or (_is_writable(place) and not place.is_symlink()):
            yield place


def _obstacle(folder: Path, job: str, names: Iterable[str], inputs: Collection[Path]) -> str | None:
    """What keeps the job from writing these files here."""
    owner = _results(folder)[0] or next((own for own in (job, *_WORK_FILES) if _has_begun(folder, own)), job)
    if owner != job:
        return f"the results of `{owner}`"
    own, wanted = replaceable(folder, job, inputs), set(map(_spelling, names))
    in_the_way = sorted(
        path.name for path in folder.glob("*") if _spelling(path.name) in wanted and path.name not in own
    )
    return f"your own {in_the_way[0]}" if in_the_way else None


def _results(folder: Path) -> tuple[str | None, dict[str, bool]]:
    """The job whose results are here, and for each of its files whether it is still as it was written."""
    present = {_spelling(path.name, case=True): path for path in folder.glob("*") if _is_plain_file(path)}
    for read in (_by_record, _by_summary):
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):  # it is absent, or not polympc's
            job, unchanged = read(present)
            return job if set(unchanged) - {RECORD} else None, unchanged
    return None, {}


def _by_record(present: Mapping[str, Path]) -> tuple[str, dict[str, bool]]:
    record = json.loads(present[RECORD].read_bytes())
    paths = ((present.get(_spelling(name, case=True)), digest) for name, digest in record["sha256"].items())
    unchanged = {path.name: _digest(path.read_bytes()) == digest for path, digest in paths if path}
    return record["job"], unchanged | {RECORD: True}


def _by_summary(present: Mapping[str, Path]) -> tuple[str, dict[str, bool]]:
    """Release 0.2.0 kept no record. A file has been changed if it is younger than the summary, which came last."""
    summary = json.loads(present[SUMMARY].read_bytes())
    if not (summary["format"] and summary["polympc"]):
        raise ValueError
    times = {name: path.stat().st_mtime for name, path in present.items() if name in summary["files"]}
    unchanged = {name: time <= times[SUMMARY] + _TOGETHER for name, time in times.items()}
    replayed = REPORT in times and re.search(rb"<title>[^<]*, run \d+", present[REPORT].read_bytes())
    return "replay" if replayed else job_of(summary), unchanged


def _has_begun(folder: Path, job: str) -> bool:
    """Whether the job's work files are here, and not a user's of the same names."""
    if job == "study":
        return _has_line(folder / journal.NAME, rb'[0-9a-f]{8} \{"')
    if job == "live" and any((folder / name).exists() for name in Checkpoint.NAMES):
        return bool(Checkpoint.latest(folder)) or _has_line(folder / EVENTS, rb".*,timestamp,event,detail")
    return False


def _has_line(path: Path, pattern: bytes) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return any(re.match(pattern, line) for line in file)
    return False


def _tell(folder: Path, place: Path, job: str, names: Iterable[str], inputs: Collection[Path]) -> None:
    if place != folder:
        obstacle = _obstacle(folder, job, names, inputs)
        logging.getLogger("polympc").warning(f"{folder} holds {obstacle}, so this job writes in {place}.")


def _spelling(name: str, *, case: bool = False) -> str:
    """Some file systems tell neither cases nor the forms of an accent apart."""
    return unicodedata.normalize("NFC", name if case else name.casefold())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _is_plain_file(path: Path) -> bool:
    return not path.is_symlink() and path.is_file()


def _is_writable(path: Path) -> bool:
    return os.access(path, os.R_OK | os.W_OK | os.X_OK) and path.is_dir()
