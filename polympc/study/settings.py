"""The file's `study:` block."""

from polympc.inputs.section import Section


class StudySettings(Section):
    pass
