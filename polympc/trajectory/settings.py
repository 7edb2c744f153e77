"""The file's `trajectory:` block."""

from polympc.inputs.section import Section


class TrajectorySettings(Section):
    pass
