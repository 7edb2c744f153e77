"""One live run, from the test of the tags to what its report is made of."""

import gc
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polympc.config.errors import InputError
from polympc.controllers.runtime.controller import Controller
from polympc.controllers.runtime.design import Design
from polympc.live import batch, log, preflight
from polympc.live.connection import Connection, Scan
from polympc.live.files import Checkpoint
from polympc.live.links.link import Link, LinkError
from polympc.live.process import LiveProcess
from polympc.live.stop import Stop
from polympc.live.wiring import Wiring
from polympc.problem.nominal import NominalTrajectory


@dataclass(frozen=True)
class Options:
    folder: Path
    active: bool = False
    new: bool = False
    take_over: bool = False
    results: Sequence[str] = ()  # the files of an earlier report in the folder


@dataclass(frozen=True)
class Outcome:
    progress: batch.Progress
    series: dict[log.Column, np.ndarray]
    events: list[log.Event]
    active: bool
    real: bool  # whether it went by the wall clock
    unsafe: str | None  # why the plant may not have been left as `on_failure` says
    unwritten: int  # rows of the log


def tested(wiring: Wiring, nominal: NominalTrajectory, connection: Connection) -> tuple[Scan, list[InputError]]:
    """Connect, and read every tag once."""
    connection.open()
    scan = connection.scan()
    if not scan.whole:
        raise LinkError(scan.failures[0].cause)
    return scan, preflight.objections(wiring, nominal, connection, scan)


def run(
    wiring: Wiring,
    design: Design,
    nominal: NominalTrajectory,
    link: Link,
    options: Options,
    stop: Stop,
    views: Callable[[log.Log], AbstractContextManager[object]],
) -> Outcome:
    """The caller holds the folder's lock. `stop` is made to listen from the moment that a write could follow."""
    controller, problem, folder = Controller(design), design.problem, options.folder
    estimated = _estimated(wiring, controller)
    connection, steps = Connection(wiring, link, options.active), design.most_steps or problem.steps
    gc.collect()
    gc.freeze()  # a full collection takes a tenth of a second, which a short sample does not have
    try:
        scan, objections = tested(wiring, nominal, connection)
        if objections and options.active:
            raise objections[0]
        titles, real = log.columns(wiring, estimated), link.clock.real
        outset = batch.outset(
            folder, list(titles.values()), controller, wiring.period, steps, real=real, new=options.new
        )
        aside = None if outset.progress.restarts else batch.put_aside(folder, options.results)
        stop.listen()
        with closing(Checkpoint(folder)) as checkpoint, closing(log.Log(folder, titles)) as record:
            asked = options.take_over or not outset.interrupted
            parts = wiring, controller, connection, record, checkpoint, outset, stop
            process = LiveProcess(
                *parts, steps=steps, ranges=nominal.scaling.input_ranges, may_write=options.active, asked=asked
            )
            notes = [("restart", outset.account)] * bool(outset.account)
            notes += [("folder", f"the earlier batch's files are now in {aside.name}")] if aside else []
            notes += [("mode", f"tracking: {_how_to_ask(wiring)}")] * (options.active and not asked)
            for kind, detail in notes + [("doubtful tag", objection.cause) for objection in objections]:
                process.note(kind, detail)
            with views(record):
                unsafe = process.run(scan)
                link.close()
            found = record.series(), record.history()
            return Outcome(process.progress, *found, options.active, real, unsafe, record.rows.unwritten)
    finally:
        gc.unfreeze()


def _how_to_ask(wiring: Wiring) -> str:
    switch = f"turn {wiring.request.name} off and on, or " if wiring.request else ""
    return (
        f"it writes no move until it is asked: {switch}start it again with --take-over, or with --new for a new batch"
    )


def _estimated(wiring: Wiring, controller: Controller) -> list[str]:
    problem, estimator = wiring.problem, controller.estimator
    names = [*problem.reactor.shown(problem.variables), *estimator.estimated] if estimator else []
    for name, tag in wiring.published.items():
        if name not in names and name not in problem.inputs:
            hint = "List it under the estimator's `estimate`." if estimator else "Give it `estimator: ekf`."
            raise tag.entry.error(f"the controller {wiring.label} does not estimate {name}", hint)
    return [name for name in names if name not in problem.inputs]
