"""`polympc study`."""

from pathlib import Path

from polympc.experiment.contest import Contest
from polympc.report.result import Result


class Study:
    def __init__(self, contest: Contest) -> None:
        """Reads and checks its block."""

    def outline(self) -> dict[str, list[str]]:
        """Lines for `polympc check`."""
        return {}

    def study(self, name: str, out: Path | None, workers: int | None, scheduler: str | None) -> Result:
        raise NotImplementedError
