"""A column's name and unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from polympc.config.errors import InputError, shown
from polympc.config.tables.cells import is_blank, without_unit
from polympc.config.tables.names import loosely
from polympc.config.units import Unit, is_unit

TIME_FORMAT = re.compile(r"(?i)(?:[dmy]+[-/.][dmy]+[-/.][dmy]+[ T]?)?(?:hh?:mm(?::ss)?|mm?:ss)?(?:\.[fs0]+)?")

_LONGEST = 200  # characters of a title that may hold a unit
_BRACKETS = re.compile(r"(.+?)[\s/]*(?:\[([^\[\]]*)\]|\((.*)\))")
_SPELLED = re.compile(r"(.+?)(?:\s*/\s*|,\s*|\s+in\s+)(.+)")
_SUFFIX = re.compile(
    r"(?i)(.*?[^\s_/,])[\s_/,]+(?:in\s+)?(m?s|secs?|seconds|mins?|minutes|h|hrs?|hours|days|°\s?[CF]|deg_?[CF]|[CFK]|%|pct|percent|k?W|"
    r"bar|k?Pa|(?:k?g|[km]?mol|m?L|m3)[_/](?:per_)?(?:k?mol|L|m3|s|min|h))"
)


@dataclass(frozen=True)
class Heading:
    title: str  # as it is written
    name: str
    unit: str | None = None
    certain: bool = True  # the h of `T_h` may be hours, or a part of the name
    aliases: tuple[str, ...] = ()  # from the other lines of a header

    @classmethod
    def of(cls, title: str) -> "Heading":
        """From `T [K]`, `T (K)`, `T / K`, `T in K` or `time_min`; the index in `c[0]` is no unit."""
        title = " ".join(title.split())
        if len(title) > _LONGEST:
            return cls(title, title)
        if (found := _BRACKETS.fullmatch(title)) and not re.fullmatch(r"[\d,]+", found[2] or found[3] or ""):
            if ": " in title[found.end(1) :] and (before := cls.of(found[1])).unit:  # `Temp, °C (S/N: 2039)`
                return replace(before, title=title, aliases=(found[1],))
            return cls(title, found[1], (found[2] or found[3] or "").strip() or None)
        if found := _SUFFIX.fullmatch(title):
            unit = re.sub("(?i)^(pct|percent)$", "%", re.sub("(?i)(?<=deg)_", "", found[2]))
            return cls(title, found[1], re.sub("_(per_)?", "/", unit), certain=False)
        if (found := _SPELLED.fullmatch(title)) and is_unit(found[2]):
            return cls(title, found[1], found[2], certain=False)
        return cls(title, title)

    def unit_of(self, cells: Sequence[str], target: Unit, variable: str) -> str | None:
        """That of its `cells`, if they hold `variable`, which is declared in `target`."""
        if own := without_unit(cells)[1]:
            return own
        if (
            self.unit is None
            or TIME_FORMAT.fullmatch(self.unit)
            or (is_blank(self.unit) and not target.fits(self.unit))
        ):
            return None
        unit = target.meant_by(self.unit)
        if self.certain:
            if target.text is not None and not is_unit(unit):
                beside = "time_unit" if variable == "time" else "unit"
                hint = f"Give it, as in `units: {{{variable}: {target.text}}}`, or with `{beside}` beside `file`."
                raise InputError(f"{shown(unit)} is not a known unit", hint)
            return unit
        if loosely(self.title) == loosely(variable) and self.title != self.name:
            return None
        if not target.fits(unit):
            return unit if target.text is None and variable == "time" and self.title != self.name else None
        named = self.name.casefold() == variable.casefold() or self.name.casefold().startswith("temp")
        if target.is_temperature and len(self.unit) == 1 and not named and not target.is_like(unit):
            cause = f"the {self.unit} of {self.title} may be its unit, or a part of its name"
            raise InputError(cause, "Give the column's unit: `units` in a fit, `unit` beside `file`.")
        return unit

    def is_named(self, role: re.Pattern[str]) -> bool:
        return any(map(role.fullmatch, self._spellings))

    @cached_property
    def _spellings(self) -> set[str]:
        return {loosely(name[:_LONGEST]) for name in (self.name, self.title, *self.aliases)}


def matching(name: str, headings: list[Heading]) -> list[int]:
    """Those of this name; failing that, those that differ only in case, spacing or unit, or have it as an alias."""
    asked, titles, names = Heading.of(name), [[own.title] for own in headings], [[own.name] for own in headings]
    tries = [(form, name, own) for form in (str, loosely) for own in (titles, names)]
    tries += [(form, name, [list(own.aliases) for own in headings]) for form in (str, loosely)]
    if asked.unit and (asked.certain or len(asked.unit) > 1):
        tries.append((loosely, asked.name, [[own.name] if own.unit else [] for own in headings]))
    for form, wanted, candidates in tries:
        if found := [i for i, own in enumerate(candidates) if form(wanted) in map(form, own)]:
            return found
    return []
