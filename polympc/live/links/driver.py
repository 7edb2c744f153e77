"""A user's own Python class, with `read`, `write`, and perhaps `close` and `wait`."""

import queue
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from polympc.config.errors import InputError, PolympcError, described, shown, suggest
from polympc.config.script import Script, explained
from polympc.live.clock import VirtualClock
from polympc.live.links.link import Link, LinkError, Reading, TagType

_PATIENCE = 120.0  # seconds, with a constructor or a simulator


class Driver(Link):
    """It is made once, so it keeps up its own connection. All its calls run in one thread of their own, so that one
    which hangs cannot hold up the loop."""

    def __init__(self, file: Path, name: str, arguments: Mapping[str, Any], timeout: float) -> None:
        self._file, self._name, self._arguments, self._timeout = file, name, arguments, timeout
        self._driver: Any = None
        self._worker = _Worker()
        self._offered: Mapping[str, Any] = {}

    def open(self) -> None:
        if self._driver is not None:
            return
        try:
            self._driver = self._worker.run(self._make, _PATIENCE)
        except LinkError as error:
            raise LinkError(f"{self._name}() {error}") from None
        if not callable(getattr(self._driver, "read", None)):
            raise InputError(f"{self._name} has no method read", "Add one that returns the values by tag.")
        if callable(getattr(self._driver, "wait", None)):
            self.clock, self._timeout = VirtualClock(self._wait), max(self._timeout, _PATIENCE)
        self._offered = self._values()

    def describe(self, tag: str, *, written: bool) -> TagType:
        if not written and tag not in self._offered:
            hint = suggest(tag, self._offered) + " It must give each input's value too, and None for one that is bad."
            raise InputError(f"{self._name}.read() does not give it", hint)
        if written and not callable(getattr(self._driver, "write", None)):
            raise InputError(f"{self._name} has no method write", "Add one that takes the values by tag.")
        return TagType()

    def read(self, tags: Sequence[str]) -> dict[str, Reading]:
        values = self._values()
        return {tag: _reading(values.get(tag)) for tag in tags}

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        try:
            self._call("write", dict(values))
        except LinkError as error:
            return dict.fromkeys(values, str(error))
        return {}

    def disconnect(self) -> None:
        pass

    def close(self) -> None:
        driver, self._driver = self._driver, None
        if callable(getattr(driver, "close", None)):
            with suppress(Exception):
                self._worker.run(driver.close, 3 * self._timeout)
        self._worker.end()

    def _make(self) -> Any:
        with Script.read(self._file).run() as module:
            if not callable(kind := getattr(module, self._name, None)):
                classes = [key for key, value in vars(module).items() if isinstance(value, type)]
                raise InputError(f"{self._file.name} has no class {self._name!r}", suggest(self._name, classes))
            with explained(self._file.name, f"failed in {self._name}()", "Check the device, and `arguments`."):
                return kind(**self._arguments)

    def _values(self) -> Mapping[str, Any]:
        values = self._call("read")
        if not callable(getattr(values, "items", None)):
            raise LinkError(f"{self._name}.read() gave {shown(values)}, not a mapping by tag", intact=True)
        return {str(tag): value for tag, value in values.items()}

    def _wait(self, seconds: float) -> None:
        try:
            self._worker.run(lambda: self._driver.wait(seconds), None)
        except (Exception, SystemExit) as error:  # its time is unknown from here on
            raise PolympcError(f"{self._name}.wait() raised {described(error)}") from error

    def _call(self, method: str, *arguments: object) -> Any:
        try:
            return self._worker.run(lambda: getattr(self._driver, method)(*arguments), self._timeout)
        except (Exception, SystemExit) as error:
            cause = error if isinstance(error, LinkError) else f"raised {described(error)}"
            raise LinkError(f"{self._name}.{method}() {cause}", intact=True) from None


class _Worker:
    """A thread that does not keep Python from ending, as an executor's would while a call hangs."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._last: Future[Any] | None = None
        threading.Thread(target=self._serve, name="polympc driver", daemon=True).start()

    def run(self, call: Callable[[], Any], timeout: float | None) -> Any:
        """No call waits in a queue, to be made when it is stale."""
        if self._last and wait([self._last], timeout).not_done:
            raise LinkError("was not called, as an earlier call has not returned")
        self._last = future = Future[Any]()
        self._calls.put((call, future))
        if wait([future], timeout).not_done:
            raise LinkError(f"has not returned in {timeout:g} s")
        return future.result()

    def end(self) -> None:
        self._calls.put(None)

    def _serve(self) -> None:
        while task := self._calls.get():
            try:
                task[1].set_result(task[0]())
            except BaseException as error:
                task[1].set_exception(error)


def _reading(value: Any) -> Reading:
    if value is None:
        return "the driver gave no value"
    with suppress(TypeError, ValueError, OverflowError):
        return float(np.asarray(value).item())
    return f"the driver gave {shown(value)}"
