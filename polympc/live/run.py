"""One live run, from the test of the tags to what its report is made of."""

import gc
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polympc.config.errors import InputError, PolympcError
from polympc.controllers.runtime.controller import Controller
from polympc.controllers.runtime.design import Design
from polympc.live import batch, log, preflight
from polympc.live.broken_limits import BrokenLimits
from polympc.live.connection import Connection, Scan
from polympc.live.files import Checkpoint
from polympc.live.links.link import Link, LinkError
from polympc.live.process import LiveProcess
from polympc.live.standing import Ending, how_to_ask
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
    ending: Ending
    unwritten: int  # rows of the log
    phase_ends: tuple[float, ...]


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
    owes, pins = batch.inheritance(folder)
    link.pin({} if options.new else pins)
    gc.collect()
    gc.freeze()  # a full collection takes a tenth of a second, which a short sample does not have
    try:
        scan, objections = _admitted(wiring, nominal, connection, active=options.active, owes=owes)
        titles, real = log.columns(wiring, estimated), link.clock.real
        outset = batch.outset(
            folder, list(titles.values()), controller, wiring.period, steps, real=real, new=options.new
        )
        outset.progress.owes, outset.progress.pins = owes and (options.active or not options.new), link.pins
        limits = BrokenLimits(wiring, nominal, titles, max(design.dead_time, default=0))
        titles = {column: title for column, title in titles.items() if title in outset.progress.titles}
        aside = None if outset.progress.restarts else batch.put_aside(folder, options.results)
        stop.listen()
        with closing(Checkpoint(folder)) as checkpoint, closing(log.Log(folder, titles)) as record:
            asked = options.take_over or not outset.interrupted
            parts = wiring, controller, connection, record, checkpoint, outset, stop, limits
            process = LiveProcess(
                *parts, steps=steps, ranges=nominal.scaling.input_ranges, may_write=options.active, asked=asked
            )
            notes = [("restart", outset.account)] * bool(outset.account)
            notes += [("folder", f"the earlier batch's files are now in {aside.name}")] if aside else []
            waits = f"tracking: it makes no move until you {how_to_ask(wiring)}. --new would begin a new batch"
            notes += [("mode", waits)] * (options.active and not asked)
            for kind, detail in notes + [("doubtful tag", objection.cause) for objection in objections]:
                process.note(kind, detail)
            with views(record):
                ending = process.run(scan, objections[0] if objections and options.active else None)
                link.close()
            found = record.series(), record.history()
            return Outcome(
                process.progress, *found, options.active, real, ending, record.rows.unwritten, controller.phase_ends
            )
    finally:
        gc.unfreeze()


def _admitted(
    wiring: Wiring, nominal: NominalTrajectory, connection: Connection, *, active: bool, owes: bool
) -> tuple[Scan, list[InputError]]:
    """Active mode does not start on doubtful tags. But what it `owes` is paid first, if the inputs' own are sound."""
    try:
        scan, objections = tested(wiring, nominal, connection)
        troubled = {f"live.{tag.use}" for tag in scan.troubles}  # a stopped device must not start up at our last move
        for own in objections if active else ():
            if not owes or (str(own.key).startswith(("live.write", "live.request")) and own.key not in troubled):
                raise own
    except PolympcError as error:
        if owes:
            left = "The last run was cut off in control, and its last move may still be in force: look at the plant."
            raise PolympcError(f"{error}\n{left}") from error
        raise
    return scan, objections


def _estimated(wiring: Wiring, controller: Controller) -> list[str]:
    problem, estimator = wiring.problem, controller.estimator
    names = [*problem.reactor.shown(problem.variables), *estimator.estimated] if estimator else []
    for name, tag in wiring.published.items():
        if name not in names and name not in problem.inputs:
            hint = "List it under the estimator's `estimate`." if estimator else "Give it `estimator: ekf`."
            raise tag.entry.error(f"the controller {wiring.label} does not estimate {name}", hint)
    return [name for name in names if name not in problem.inputs]
