"""Redraw docs/mma_robustness.png, and print the figures beside it."""

from pathlib import Path

import polympc

experiment = polympc.load("mma_robustness")
result = experiment.study(out="results/mma_robustness", progress=True)
result.show()
result.plot().savefig(Path(__file__).parents[1] / "docs" / "mma_robustness.png", dpi=100)
