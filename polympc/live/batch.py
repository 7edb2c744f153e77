"""The batch in a folder: one instance at a time, and what a later one needs in order to go on.

Later releases must read every format here. Format 1 of a checkpoint has the fields of `Progress`, and `format`,
`polympc`, and `controller`, the controller's own state, or null if it has none. Release 0.2.0 wrote none of the fields
from `owes` on.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import filelock

from polympc.config.errors import InputError
from polympc.controllers.runtime.controller import Controller
from polympc.live.failures import Failure
from polympc.live.files import Checkpoint
from polympc.live.log import EVENTS, LOG, PHASE_TITLE
from polympc.version import __version__

FORMAT = 1
FINISHED, BY_HAND = "finished", "Ctrl-C"

_LOCK = ".live.lock"


@dataclass
class Progress:
    titles: list[str]  # of the log's columns
    wrote: bool = False  # whether it has ever been run in active mode
    began: float | None = None  # Unix time
    sample: int = -1  # the last one done
    ended: str | None = None  # how; None while it runs, and so after a kill
    restarts: int = 0
    samples: int = 0  # that were done, and not missed
    controlled_samples: int = 0  # in active mode, with an input in remote
    failed_samples: int = 0
    failures: dict[str, int] = field(default_factory=dict)  # samples, by kind
    sheds: int = 0
    first_shed: str = ""
    lab_results: dict[str, float | None] = field(default_factory=dict)
    owes: bool = False  # whether `on_failure` would be due if the process died now
    pins: dict[str, str] = field(default_factory=dict)  # the link's
    stayed_broken: str = ""  # when the first limit did, and which

    def count(self, sample: int, failures: Iterable[Failure], *, failed: bool) -> None:
        self.sample, self.failed_samples = sample, self.failed_samples + failed
        for kind in dict.fromkeys(str(failure.kind) for failure in failures):
            self.failures[kind] = self.failures.get(kind, 0) + 1

    def faults(self, when: str, phase: str | None) -> list[str]:
        """What keeps a run from being a success. Its last sample was `when`, perhaps in a `phase` that went on."""
        found = []
        if self.sheds:
            more = f", and {self.sheds - 1} more time{'s' * (self.sheds > 2)}" * (self.sheds > 1)
            found.append(f"it shed control {self.first_shed}{more}")
        elif self.failed_samples > self.samples / 2:
            found.append(f"{self.failed_samples} of {self.samples} samples failed")
        elif self.wrote and self.samples and not self.controlled_samples:
            found.append("it was never in control")
        if self.wrote and self.stayed_broken:
            found.append(f"a limit stayed broken {self.stayed_broken}")
        if self.ended != FINISHED:
            found.append(f"it was stopped {f'at t = {when}' if self.samples else 'before it began'} by {self.ended}")
        elif phase is not None:
            found.append(f"its time ran out in the phase {phase!r}")
        return found

    def record(self, controller: Controller) -> dict[str, Any]:
        try:
            state: dict[str, Any] = {"controller": controller.state()}
        except Exception as error:  # of a user's law
            state = {"controller": None, "unsaved": str(error)}
        return {"format": FORMAT, "polympc": __version__, **vars(self), **state}


@dataclass(frozen=True)
class Outset:
    progress: Progress
    elapsed: float = 0.0  # seconds of the batch
    interrupted: bool = False  # whether the last run here ended in a way that calls for a person's go-ahead
    account: str = ""  # of what became of that run


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees the lock when the process ends, in whatever way."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        cause = "another `polympc live` is already running in this folder, and holds its lock"
        raise InputError(cause, "Stop that one first.", file=str(folder)) from None
    try:
        yield
    finally:
        lock.release()


def check_folder(folder: Path, inputs: Sequence[Path]) -> None:
    for path in (folder / LOG, folder / EVENTS):
        if path.resolve() in inputs:
            cause = f"the run would replace {path.name}, which it is made from"
            raise InputError(cause, "Choose another folder.", file=str(folder))


def inheritance(folder: Path) -> tuple[bool, dict[str, str]]:
    """What an unfinished batch leaves even to a run that cannot resume it: whether it `owes`, and its `pins`."""
    saved = Checkpoint.latest(folder)
    if saved is None:  # perhaps it is damaged
        return (folder / LOG).is_file() and b",active," in (folder / LOG).read_bytes(), {}
    if saved["format"] != FORMAT or saved["ended"] == FINISHED:
        return False, {}
    return saved.get("owes", saved["ended"] is None and saved["controlled_samples"] > 0), saved.get("pins", {})


def outset(
    folder: Path, titles: list[str], controller: Controller, period: float, steps: int, *, real: bool, new: bool
) -> Outset:
    """Go on with the folder's unfinished batch if that can be done, and then restore the controller.

    The batch's clock has been running meanwhile, unless it is a simulator's.
    """
    saved = Checkpoint.latest(folder)
    if not (folder / LOG).is_file() and saved is None:
        return Outset(Progress(titles))
    if saved and saved["format"] != FORMAT and not new:
        raise InputError(f"this polympc reads a batch in format {FORMAT}", "Upgrade polympc.", file=str(folder))
    if new or (saved and (saved["ended"] == FINISHED or saved["began"] is None)):
        return Outset(Progress(titles))
    if saved is None:
        return Outset(Progress(titles), 0.0, True, "a new batch begins, as the last one's saved state is damaged")
    following = (saved["sample"] + 1) * period
    elapsed = max(time.time() - saved["began"], following - period) if real else following
    try:
        if elapsed > steps * period:
            raise InputError("its time has run out")
        if saved["titles"] not in (titles, [own for own in titles if own != PHASE_TITLE]):  # 0.2.0 logged no phase
            raise InputError("its log has other columns")
        if saved["controller"]:
            controller.restore(saved["controller"])
    except InputError as error:
        account = f"a new batch begins, as the unfinished one here cannot go on: {error.cause}"
        return Outset(Progress(titles), 0.0, saved["wrote"] and saved["ended"] != BY_HAND, account)
    progress = Progress(**{key: saved[key] for key in vars(Progress(titles)) if key in saved})
    how = f"stopped by {progress.ended}" if progress.ended else "cut off"
    kept = " and its estimate" * bool(saved["controller"])
    progress.ended, progress.restarts = None, progress.restarts + 1
    return Outset(progress, elapsed, True, f"it resumes the batch that was {how}, with its clock{kept}")


def put_aside(folder: Path, results: Sequence[str]) -> Path | None:
    """A plant's log cannot be made again, so an earlier one moves into a folder of its own, with its `results`."""
    if not (folder / LOG).is_file():
        for name in Checkpoint.NAMES:
            (folder / name).unlink(missing_ok=True)
        return None
    name = f"batch-{datetime.fromtimestamp((folder / LOG).stat().st_mtime):%Y%m%d-%H%M%S}"
    aside = next(path for i in range(10**6) if not (path := folder / (name + f"-{i}" * bool(i))).exists())
    aside.mkdir()
    for own in (*results, EVENTS, LOG, *Checkpoint.NAMES):
        if (folder / own).exists():
            (folder / own).rename(aside / own)
    return aside
