"""The jobs of a file's `live:` block: run the real plant, test its tags, and serve a simulated one."""

import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path

from polympc.config.errors import InputError, PolympcError, shown, suggest
from polympc.experiment.contest import Contest
from polympc.live import batch
from polympc.live.connection import Connection
from polympc.live.links.link import LinkError
from polympc.live.links.settings import imported
from polympc.live.log import Log
from polympc.live.run import Options, run, tested
from polympc.live.stop import Stop
from polympc.live.wiring import Wiring, read_wiring
from polympc.progress import phase, showing
from polympc.report import terminal
from polympc.report.files import replaceable, work_folder
from polympc.report.live.record import Record
from polympc.report.live.result import LiveResult
from polympc.report.live.trend_page import TrendPage
from polympc.report.live.watch import watching
from polympc.report.tables import Table

_MODES = ("shadow", "active")


class Rig:
    def __init__(self, contest: Contest) -> None:
        self._contest, self._checked = contest, _wiring(contest)

    def outline(self) -> dict[str, list[str]]:
        lines = [f"{self._checked.label} on {self._checked.link}"]
        try:
            self._checked.check_fit_for_control()
        except InputError as error:
            lines.append(f"only in shadow mode, for want of {error.key}")
        return {"live": lines}

    def live(
        self, name: str, mode: str, folder: Path, *, visible: bool, new: bool, take_over: bool, port: int | None
    ) -> LiveResult:
        active, sources = self._is_active(mode, take_over), self._contest.document.sources
        asked, folder = folder, work_folder(folder, "live", sources)
        batch.check_folder(folder, sources)
        with ExitStack() as stack:
            for each in dict.fromkeys((asked, folder)):  # so that the same command never runs twice
                stack.enter_context(batch.locked(each))
            stop = stack.enter_context(closing(Stop()))
            link = stack.enter_context(closing(self._checked.link.link(self._checked.timeout)))
            page = None if port is None else stack.enter_context(closing(TrendPage(_port(port))))
            (setting_up := stack.enter_context(ExitStack())).enter_context(showing(visible))
            wiring = _wiring(contest := self._contest.ready())
            settings, design = contest.designed(wiring.label)
            nominal = contest.nominal(wiring.problem)
            setting_up.enter_context(phase("Connecting"))

            @contextmanager
            def views(log: Log) -> Iterator[None]:
                setting_up.close()
                if page:
                    page.show(name, wiring, log)
                with watching(name, wiring, log, page.url if page else None, wanted=visible):
                    yield

            results = [own for own in replaceable(folder, "live", sources) if (folder / own).resolve() not in sources]
            outcome = run(wiring, design, nominal, link, Options(folder, active, new, take_over, results), stop, views)
            filled_in = contest.filled_in({wiring.label: settings})
            record = Record(name, wiring, outcome, nominal, settings, filled_in)
            result = LiveResult(record, partial(contest.experiment_file, filled_in, ""), sources)
            try:
                with showing(visible), phase("Writing the report"):
                    result.save(folder)
            except OSError as error:
                cause = f"the report cannot be saved in {folder} ({error.strerror}). The run's status: {record.status}"
                lacking = f" The log lacks {outcome.unwritten} rows." * bool(outcome.unwritten)
                raise PolympcError(f"{cause}.{lacking}") from error
        if stop.received or outcome.progress.ended == batch.BY_HAND:
            if visible:
                _show_stopped(result)
            if outcome.ending.unsafe:  # a signal's own status would pass for an orderly stop
                raise SystemExit(1)
            by_hand = stop.received in (None, signal.SIGINT)
            raise KeyboardInterrupt if by_hand else SystemExit(128 + int(stop.received or 0))
        return result

    def check(self) -> list[list[str]]:
        wiring = _wiring(contest := self._contest.ready())
        nominal = contest.nominal(wiring.problem)
        with closing(wiring.link.link(wiring.timeout)) as link:
            scan, objections = tested(
                wiring, nominal, connection := Connection(wiring, link, wiring.on_failure is not None)
            )
        if objections:
            raise objections[0]
        rows = []
        for tag, kind in connection.types.items():
            value = scan.readings.get(tag, "written only" if tag not in wiring.read else "")
            rows.append([tag.use, tag.name, kind.name, value if isinstance(value, str) else f"{value:.6g}"])
        return rows

    def serve(self, port: int | None) -> None:
        server = imported("polympc.live.rehearsal.server")
        with showing():
            harness = (contest := self._contest.ready()).harness()
        server.serve(_wiring(contest), harness, None if port is None else _port(port))

    def _is_active(self, mode: str, take_over: bool) -> bool:
        if str(mode).lower() not in _MODES:
            raise InputError(f"there is no mode {shown(mode)}", suggest(mode, _MODES))
        wiring, active = self._checked, mode.lower() == "active"
        if take_over and not active:
            raise InputError("only active mode can take over", "Add --mode active.")
        if active:
            wiring.check_fit_for_control()
        return active


def show_tags(check: Callable[[], list[list[str]]]) -> None:
    """A file can be valid while its plant is out of reach, as at a desk."""
    try:
        rows = check()
    except LinkError as error:
        terminal.show_list("Warning: the tags were not tested", [str(error)])
    else:
        title = "Every tag can serve. Nothing was written"
        terminal.show(Table(title, ["use", "tag", "type", "value, in the declared unit"], rows, 3))


def _wiring(contest: Contest) -> Wiring:
    return read_wiring(contest.document.root / "live", contest.told, contest.problem)


def _port(port: int) -> int:
    if not 0 <= port <= 65535:
        raise InputError(f"there is no port {port}", "Give 1 to 65535, or 0 for any that is free.")
    return port


def _show_stopped(result: LiveResult) -> None:
    with suppress(OSError):  # the terminal may be gone
        result.show()
        print(f"\nReport: {result.report}\nThe same command resumes this batch; with --new it begins another.")
