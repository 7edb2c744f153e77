"""A checked experiment file and its jobs."""
