"""The closed loop: the true plant, the harness that every controller runs in, and the metrics."""
