"""What the scripts here share."""

from collections.abc import Iterable
from typing import Any

import polympc


def results(source: Any, *overrides: str) -> dict[str, dict[str, Any]]:
    """Each controller's part of a run's summary."""
    return polympc.load(source, overrides=overrides).run(progress=True).summary["controllers"]


def table(header: list[str], rows: Iterable[Iterable[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)
