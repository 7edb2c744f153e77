"""`polympc fit`."""

from pathlib import Path

from polympc.inputs.document import Document
from polympc.reactors.reactor import Reactor
from polympc.report.result import Result


class Fitting:
    def __init__(self, document: Document, reactor: Reactor) -> None:
        """Reads and checks its block."""

    def outline(self) -> dict[str, list[str]]:
        """Lines for `polympc check`."""
        return {}

    def fit(self, name: str, out: Path | None) -> Result:
        raise NotImplementedError
