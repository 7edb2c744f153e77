"""What is wrong now. An alarm is an event when it comes and when it goes, however long it lasts."""

from collections.abc import Callable, Mapping

from polympc.live.failures import Kind

Key = tuple[str, str]  # its kind, and what it is about

KINDS = {*Kind, "disk", "state", "unsafe", "no control"}


class Alarms:
    def __init__(self, note: Callable[[str, str], None]) -> None:
        self._note = note
        self._samples: dict[Key, int] = {}

    def update(self, present: Mapping[Key, str]) -> list[str]:
        """Takes the cause of each, and gives them in words."""
        for kind, subject in self._samples.keys() - present.keys():
            count = self._samples[kind, subject]
            self._note("cleared", f"{kind}{f' of {subject}' * bool(subject)}, after {count} sample{'s' * (count > 1)}")
        details = {key: f"{key[1]}: {cause}" if key[1] else cause for key, cause in present.items()}
        for key in (key for key in present if key not in self._samples):
            self._note(key[0], details[key])
        self._samples = {key: self._samples.get(key, 0) + 1 for key in present}
        return [f"{kind}: {detail}" for (kind, _), detail in details.items()]
