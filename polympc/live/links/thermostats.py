"""What each maker's thermostats say of their own state, and their watchdogs. None has met a real device.

The models of one maker differ, so each is asked what it has. Only `write`, `arm` and `disarm` change anything.
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import ClassVar

from polympc.config.errors import InputError, shown
from polympc.live.links.link import LinkError, Reading, TagType
from polympc.live.links.settings import SerialSettings
from polympc.live.links.text_lines import TextLines

_WITHOUT = "To run with no watchdog, write `watchdog: none` under `live`."


class Thermostat(TextLines):
    def __init__(self, settings: SerialSettings, timeout: float) -> None:
        super().__init__(settings, timeout)
        self._has: dict[str, bool] = {}  # by query
        self._writing = self._armed = False

    def describe(self, tag: str, *, written: bool) -> TagType:
        kind, tag = super().describe(tag, written=written), tag.upper()
        if not written:
            return replace(kind, no_temperature=self._no_temperatures().get(tag))
        if tag.startswith("OUT_SP") and self._value(query := self._settings.readback_of(tag)) is None:
            raise InputError(f"the device does not know {query}, and so has no such setting", "Check the command.")
        self._writing = True
        return replace(kind, accepted=self._limits(tag))

    def troubles(self, inputs: Collection[str]) -> dict[str, str]:
        trouble = next(self._troubles({tag.upper() for tag in inputs}), None)
        return dict.fromkeys(inputs, trouble) if trouble else {}

    def check_watchdog(self, safe: Mapping[str, float], seconds: float) -> None:
        if self._settings.guards(safe) and seconds > (longest := self._check_watchdog()):
            cause = f"the device's watchdog waits at most {longest:g} s, and {seconds:g} s are needed"
            raise InputError(cause, f"Shorten the sample_time, or lower `max_failures`. {_WITHOUT}")

    def arm(self, safe: Mapping[str, float], seconds: float) -> None:
        if self._settings.guards(safe):
            self._arm({tag.upper(): value for tag, value in safe.items()}, math.ceil(seconds))
            self._armed = True
        elif self._armed:  # a person has taken the input, and it must not be reset under them
            self.disarm()

    def disarm(self) -> None:
        if not self._settings.waives_watchdog:
            self._disarm()
        self._armed = False

    def _troubles(self, inputs: set[str]) -> Iterator[str]:
        yield from ()

    def _no_temperatures(self) -> dict[str, str]:
        """The queries that could be taken for one, each with what it is."""
        return {}

    def _limits(self, tag: str) -> tuple[float, float] | None:
        return None

    def _check_watchdog(self) -> float:
        """Raises InputError if there is none that may be armed. Gives the seconds that it can wait."""
        raise NotImplementedError

    def _arm(self, safe: Mapping[str, float], seconds: int) -> None:
        raise NotImplementedError

    def _disarm(self) -> None:
        pass

    def _is(self, model: str) -> bool:
        return bool(re.search(model, self._line.name or "", re.IGNORECASE))

    def _value(self, query: str) -> Reading | None:
        """None if this model lacks the query, which is then not sent again."""
        if self._has.get(query):
            return self._reading(query, self._line.ask(query))
        if query in self._has:
            return None
        reply = self._line.try_asking(query)
        if reply is not None and self._dialect.value(query, reply) is None:
            reply = self._line.try_asking(query)  # noise on the line must not hide an alarm for good
        value = None if reply is None else self._dialect.value(query, reply)
        self._has[query] = value is not None
        return value

    def _unless(self, query: str, sound: float, trouble: str) -> Iterator[str]:
        if (state := self._value(query)) not in (None, sound):
            yield f"{query}: {state}" if isinstance(state, str) else f"{trouble} ({query} is {state:g})"

    def _span(self, low: str, high: str) -> tuple[float, float] | None:
        least, most = self._value(low), self._value(high)
        return (least, most) if isinstance(least, float) and isinstance(most, float) and least < most else None

    def _refused(self, command: str, reply: str) -> LinkError:
        return LinkError(f"the device's watchdog answers {command} with {shown(reply)}. {_WITHOUT}")


class Julabo(Thermostat):
    """The Presto's watchdog is set in its menu, and may be told to stop the unit. OUT_SP_06 starts and feeds it."""

    _SETPOINTS = "OUT_SP_00", "OUT_SP_01", "OUT_SP_02"

    def describe(self, tag: str, *, written: bool) -> TagType:
        if tag.upper() == "OUT_SP_06" and self._is("presto"):
            raise InputError("it starts the Presto's watchdog", "Write OUT_SP_00, and give `serial` `watchdog: menu`.")
        kind = super().describe(tag, written=written)
        if written:
            self._status()  # so that a tag does not read its complaint of a query that it lacks
        return kind

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        refused = super().write(values)
        for tag, value in values.items():
            if self._armed and tag.upper() == "OUT_SP_00":  # in case that a plain setpoint ends the watch
                super().write({"OUT_SP_06": value})
        return refused

    def _troubles(self, inputs: set[str]) -> Iterator[str]:
        troubles = [*self._unless("IN_MODE_05", 1, "the device is stopped")]
        if len(ours := inputs.intersection(self._SETPOINTS)) == 1:
            troubles += self._unless("IN_MODE_01", self._SETPOINTS.index(ours.pop()), "another setpoint is in force")
        status = self._status()
        if re.match(r"(?i)-(?!0?8 )\d+ (?!.*WARN)|.*(STOP|ALARM)", status):  # after a warning it runs on
            yield f"the device reports {shown(status)}"
        if self._writing and "MANUAL" in status.upper():
            yield f"the device is not in remote ({shown(status)})"
        yield from troubles

    def _status(self) -> str:
        """It first reports a command that it has refused, and its state only when it is asked again."""
        status = self._line.ask("STATUS")
        return self._line.ask("STATUS") if re.match(r"-(0?[89]|1[013]) ", status) else status

    def _no_temperatures(self) -> dict[str, str]:
        pair, given = ("IN_PV_01", "IN_PV_02"), self._settings.probe
        if not given and self._is(r"^(julabo|version|v|[\W\d])*$"):  # its name tells no model
            return dict.fromkeys(pair, "the heating power on some models, and `serial` names no `probe`")
        probe = given.upper() if given else "IN_PV_01" if self._is(r"(?<![a-z])(MH|FCW?)(?![a-z])") else "IN_PV_02"
        other = f"the heating power on this model, whose probe is {probe} unless `probe` says otherwise"
        return {tag: other for tag in pair if tag != probe}

    def _limits(self, tag: str) -> tuple[float, float] | None:
        if tag not in self._SETPOINTS:
            return None
        one_setpoint = self._value("IN_MODE_01") is None  # otherwise IN_SP_01 and IN_SP_02 are the further ones
        return self._span("IN_SP_04", "IN_SP_03") or (self._span("IN_SP_02", "IN_SP_01") if one_setpoint else None)

    def _check_watchdog(self) -> float:
        if not self._is("presto"):  # on others, OUT_SP_06 sets the heater's power
            raise InputError(f"only a Presto has a watchdog, and this is {shown(self._line.name)}", _WITHOUT)
        return math.inf

    def _arm(self, safe: Mapping[str, float], seconds: int) -> None:
        if not isinstance(setpoint := self._value("IN_SP_00"), float):
            raise LinkError(f"the device's watchdog needs its setpoint, but {setpoint}")
        super().write({"OUT_SP_06": setpoint})


class Lauda(Thermostat):
    """Any message feeds its watchdog. With Safe Mode off, a time-out stops the pump and cooling of most models."""

    _safe: float | None = None  # what its watchdog has been told on this connection

    def open(self) -> None:
        self._safe = None
        super().open()

    def _troubles(self, inputs: set[str]) -> Iterator[str]:
        yield from self._unless("STATUS", 0, "the device reports a fault")
        yield from self._unless("IN_MODE_02", 0, "the device is in standby")
        if self._writing and "OUT_SP_00" in inputs:
            yield from self._unless("IN_MODE_04", 0, "the setpoint follows another source")
            yield from self._unless("RMP_IN_05", 0, "the device is running a program of its own")

    def _no_temperatures(self) -> dict[str, str]:
        power = dict.fromkeys(("IN_PV_06", "IN_PV_08"), "the heating power")
        return power | {"IN_PV_02": "the pump's pressure", "IN_PV_05": "the bath's level", "IN_PV_07": "the flow"}

    def _limits(self, tag: str) -> tuple[float, float] | None:
        return self._span("IN_SP_05", "IN_SP_04") if tag == "OUT_SP_00" else None

    def _check_watchdog(self) -> float:
        if self._value("IN_SP_07") is None or self._value("IN_SP_08") is None:
            raise InputError(f"this Lauda, {shown(self._line.name)}, has no watchdog", _WITHOUT)
        if harm := self._harm():
            raise InputError(harm, f"Switch it on in the menu, and give `serial` `watchdog: menu`. {_WITHOUT}")
        return 60 if self._is("^in|xt") else 99

    def _harm(self) -> str | None:
        if self._settings.watchdog == "menu" or self._is("^eco"):
            return None
        safe_mode = self._value("IN_MODE_06")  # a Variocool NRTL has one, by which it is known from a plain one
        if safe_mode == 1 or (safe_mode is None and self._is("^(vc|vario)(?!.*nrtl)")):
            return None
        return f"unless Safe Mode is on, a time-out would stop the pump and cooling of this Lauda {self._line.name}"

    def _arm(self, safe: Mapping[str, float], seconds: int) -> None:
        if harm := self._harm():  # Safe Mode may have been switched off meanwhile
            self.disarm()
            raise LinkError(harm, intact=True)
        if self._safe != safe["OUT_SP_00"] or self._value("IN_SP_08") != seconds:
            self._set_watchdog("OUT_SP_07", self._number("OUT_SP_07", safe["OUT_SP_00"]))
            self._set_watchdog("OUT_SP_08", str(seconds))
            self._safe = safe["OUT_SP_00"]

    def _disarm(self) -> None:
        if self._value("IN_SP_08"):
            self._set_watchdog("OUT_SP_08", "0")

    def _set_watchdog(self, tag: str, number: str) -> None:
        if refusal := self._set(tag, number):
            raise self._refused(f"{tag}_{number}", refusal)


class Ika(Thermostat):
    """Its watchdog resets the temperature and the speed, and only its own command feeds it.

    Its other watchdog, OUT_WD1, would stop the stirrer.
    """

    _SHORTEST, _LONGEST = 20, 1500  # seconds
    _SAFE_VALUES: ClassVar = {"OUT_SP_1": "OUT_SP_12", "OUT_SP_4": "OUT_SP_42"}

    def open(self) -> None:
        self._told: dict[str, str] = {}
        super().open()

    def _check_watchdog(self) -> float:
        return self._LONGEST

    def _arm(self, safe: Mapping[str, float], seconds: int) -> None:
        for tag, command in self._SAFE_VALUES.items():  # what is not ours is to stay as it now is
            value = safe[tag] if tag in safe else self._value(self._settings.readback_of(tag))
            if isinstance(value, float | int) and (number := self._number(tag, value)) != self._told.get(tag):
                self._set_watchdog(command, number)
                self._told[tag] = number
        self._set_watchdog("OUT_WD2", str(max(seconds, self._SHORTEST)))

    def _disarm(self) -> None:
        self._told = {}
        self._set_watchdog("OUT_WD2", "0")

    def _set_watchdog(self, tag: str, number: str) -> None:
        """It echoes the number."""
        if (reply := self._line.try_asking(command := f"{tag}@{number}")) is None:
            raise self._line.lost(f"the device's watchdog does not answer {command}. {_WITHOUT}")
        echo = re.search(r"-?[\d.]*\d$", reply.split(" ")[0])
        if not (echo and abs(float(echo[0]) - float(number)) < 1):
            raise self._refused(command, reply)


MAKERS = {"julabo": Julabo, "lauda": Lauda, "ika": Ika}
