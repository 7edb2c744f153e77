"""Optimal trajectories: the fastest recipe, or the best end value."""
