"""Redraw docs/mma_tracking.png."""

from pathlib import Path

import polympc

polympc.load("mma_tracking").run().plot().savefig(Path(__file__).parents[1] / "docs" / "mma_tracking.png", dpi=100)
