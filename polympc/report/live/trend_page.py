"""A read-only page on this machine, with the trends, the mode and the alarms. It needs nothing from the internet."""

import json
import math
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import resources
from typing import Any

import numpy as np

from polympc.config.errors import InputError
from polympc.live import log
from polympc.live.wiring import Wiring
from polympc.report.display import Display
from polympc.report.live import trends
from polympc.report.live.watch import event_line, plainly, present, standing

_FILES = {"/": ("trends.html", "text/html"), "/trends.js": ("trends.js", "text/javascript")}
_POLICY = "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; img-src data:"
_MOST_TRENDS, _MOST_EVENTS = 12, 30
_LAST_CALL = 2.5  # seconds after a browser has asked, within which it will ask again


class TrendPage:
    """It takes its port at once, so that one in use is refused before the plant is touched."""

    def __init__(self, port: int) -> None:
        page = self

        class Handler(BaseHTTPRequestHandler):
            timeout = 5

            def do_GET(self) -> None:
                page._answer(self)

            def log_message(self, *_: Any) -> None:
                pass

        class Server(ThreadingHTTPServer):
            def handle_error(self, *_: Any) -> None:  # a browser that goes away is no event
                pass

        try:
            self._server = Server(("127.0.0.1", port), Handler)
        except OSError as error:
            raise InputError(f"the page cannot have port {port}: {error.strerror}", "Choose another, or 0.") from None
        self.url, self._serving = f"http://127.0.0.1:{self._server.server_port}/", False
        self._last_asked = -math.inf  # for the state of a run that had not ended

    def show(self, name: str, wiring: Wiring, record: log.Log) -> None:
        self._name, self._wiring, self._log, self._serving = name, wiring, record, True
        threading.Thread(target=self._server.serve_forever, args=(0.1,), name="polympc page", daemon=True).start()

    def close(self) -> None:
        """A browser that is watching is first told how the run ended."""
        if self._serving:
            time.sleep(max(self._last_asked + _LAST_CALL - time.monotonic(), 0))
            self._server.shutdown()
        self._server.server_close()

    def _answer(self, request: BaseHTTPRequestHandler) -> None:
        # Another site's script could reach this port under a name of its own.
        if request.headers.get("Host", "").rsplit(":", 1)[0].lower() not in ("127.0.0.1", "localhost"):
            request.send_error(HTTPStatus.FORBIDDEN)
            return
        path = request.path.partition("?")[0]
        if path == "/state.json":
            content, kind = json.dumps(self._state(), allow_nan=False).encode(), "application/json"
        elif path in _FILES:
            content, kind = resources.files(__package__).joinpath(_FILES[path][0]).read_bytes(), _FILES[path][1]
        else:
            request.send_error(HTTPStatus.NOT_FOUND)
            return
        request.send_response(HTTPStatus.OK)
        request.send_header("Content-Type", f"{kind}; charset=utf-8")
        request.send_header("Content-Length", str(len(content)))
        request.send_header("Content-Security-Policy", _POLICY)
        request.send_header("Cache-Control", "no-store")
        request.end_headers()
        request.wfile.write(content)

    def _state(self) -> dict[str, Any]:
        wiring, now = self._wiring, self._log.snapshot()
        found, clock, state = [], Display.of_time(wiring.problem), standing(wiring, now)
        if not now.ended:
            self._last_asked = time.monotonic()
        if now.rows:
            series = {column: np.array([row.get(column, np.nan) for row in now.rows]) for column in now.rows[-1]}
            found = trends.trends(wiring, series, trends.watched(wiring)[:_MOST_TRENDS], now.outlook)
        table = present(wiring, now)
        return {
            "name": self._name,
            "heading": table.title,
            "level": state.level,
            "mode": state.headline,
            "reason": plainly(state.reason),
            "remedy": state.remedy,
            "ended": now.ended,
            "alarms": list(map(plainly, now.alarms)),
            "table": [table.header, *table.rows],
            "events": [event_line(event, wiring) for event in reversed(now.events[-_MOST_EVENTS:])],
            "now": clock(now.rows[-1][log.TIME]) if now.rows else 0,
            "time": clock.titled("time"),
            "trends": [
                {
                    "title": own.title,
                    "curves": [{"kind": c.kind, "x": _plain(c.times), "y": _plain(c.values)} for c in own.curves],
                }
                for own in found
            ],
        }


def _plain(values: np.ndarray) -> list[float | None]:
    return np.where(np.isfinite(values), values, np.array(None)).tolist()
