"""Models from data: test signals and least squares."""
