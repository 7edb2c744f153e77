"""Many closed loops: Monte Carlo and sweeps."""
