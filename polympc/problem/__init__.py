"""The control problem, which is all that a controller is told, and what can be worked out from it beforehand."""
