"""`polympc optimize`."""

from pathlib import Path

from polympc.inputs.document import Document
from polympc.reactors.reactor import Reactor
from polympc.report.result import Result


class Optimization:
    def __init__(self, document: Document, reactor: Reactor) -> None:
        """Reads and checks its block."""

    def outline(self) -> dict[str, list[str]]:
        """Lines for `polympc check`."""
        return {}

    def optimize(self, name: str, out: Path | None) -> Result:
        raise NotImplementedError
