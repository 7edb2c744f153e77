"""The file's `fit:` block."""

from polympc.inputs.section import Section


class FitSettings(Section):
    pass
