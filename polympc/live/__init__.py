"""A controller on a real plant: its tags, its modes and safeguards, and its log."""
