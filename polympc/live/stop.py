"""Ctrl-C, SIGTERM and a closed terminal. They end a wait or a solve at once, but never a write or the shutdown."""

import signal
import threading
from typing import Any

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


class Stop:
    """Attributes:
    received: the first of those signals, if any has come.
    """

    def __init__(self) -> None:
        self.received: signal.Signals | None = None
        self._exposed = False
        self._before: dict[signal.Signals, Any] = {}

    def listen(self) -> None:
        """Until `close`. Only the main thread can. Under nohup a closed terminal is ignored, and stays so."""
        if threading.current_thread() is threading.main_thread():
            ignored = [own for own in _SIGNALS if own.name == "SIGHUP" and signal.getsignal(own) is signal.SIG_IGN]
            self._before = {own: signal.signal(own, self._handle) for own in _SIGNALS if own not in ignored}

    def close(self) -> None:
        for own, handler in self._before.items():
            signal.signal(own, signal.SIG_DFL if handler is None else handler)

    def expose(self) -> None:
        """From now on a signal raises KeyboardInterrupt, as does one that has already come."""
        self._exposed = True
        self._raise_if_received()

    def shield(self) -> None:
        """From now on a signal waits. One that a solver has swallowed is raised here."""
        self._exposed = False
        self._raise_if_received()

    def settle(self) -> None:
        """Nothing is raised any more."""
        self._exposed = False

    def _raise_if_received(self) -> None:
        if self.received:
            self._exposed = False
            raise KeyboardInterrupt

    def _handle(self, number: int, _: Any) -> None:
        self.received = self.received or signal.Signals(number)
        if self._exposed:
            self._raise_if_received()
