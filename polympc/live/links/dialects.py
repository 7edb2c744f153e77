"""The text commands of lab thermostats. They follow their makers' protocols, but have met no real device."""

import re
from dataclasses import dataclass, field

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


@dataclass(frozen=True)
class Watchdog:
    """The device's own. In its commands, {} stands for the number."""

    safe_values: dict[str, str]  # by the tag that it resets: the command that states the value
    arm: str  # takes the seconds, and 0 to disarm
    shortest: int
    longest: int


@dataclass(frozen=True)
class Dialect:
    baud: int = 9600
    frame: str = "8N1"
    handshake: bool = False
    end: str = "\r\n"
    identify: str | None = None  # a query whose answer is no number
    identity: str = "[A-Za-z]"  # a pattern that this answer must hold
    reply: str = rf"({NUMBER})(?:\s*[°%A-Za-z][^\s]*)?"  # to a query; {channel} is the number that ends the query
    write: str = "{tag} {}"
    acknowledge: str | None = None  # the reply to a write, if there is one
    decimals: int = 2
    pause: float = 0.0  # seconds, after a write
    prefixed: bool = False  # whether queries begin with IN_, and the writes that they read back with OUT_
    others: dict[str, str] = field(default_factory=dict)  # the further queries, each with its `reply`
    watchdog: Watchdog | None = None

    def value(self, query: str, reply: str) -> float | None:
        channel = re.search(r"\d*$", query)
        pattern = self.others.get(query.upper(), self.reply).replace("{channel}", channel[0] if channel else "")
        found = re.fullmatch(pattern, reply)
        return float(found[1]) if found and re.fullmatch(NUMBER, found[1] or "") else None


DIALECTS = {
    "julabo": Dialect(
        baud=4800,
        frame="7E1",
        handshake=True,
        end="\r",
        identify="version",
        identity="(?i)julabo",
        reply=f"({NUMBER})",  # an error also begins with a number
        pause=0.25,
        prefixed=True,
        others={"STATUS": r"(-?\d+) .*"},
    ),
    "lauda": Dialect(
        identify="TYPE",
        identity=r"(?i)lauda|^(eco|pro|vc|in[t ]|xt|mc|wk|vario|universa|[ERPU]{1,2} ?\d)",
        reply=f"({NUMBER})",
        write="{tag}_{}",
        acknowledge="OK",
        prefixed=True,
        others={"STATUS": r"(-?\d+)"},
        watchdog=Watchdog({"OUT_SP_00": "OUT_SP_07_{}"}, "OUT_SP_08_{}", 3, 99),
    ),
    "ika": Dialect(
        frame="7E1",
        end=" \r\n",
        identify="IN_NAME",
        identity="^(?!ERR|IN_NAME).*[A-Za-z]",  # a user may rename the device
        reply=rf"({NUMBER}) +{{channel}}",
        decimals=1,
        prefixed=True,
        # Its other watchdog, OUT_WD1, would stop the stirrer too.
        watchdog=Watchdog({"OUT_SP_1": "OUT_SP_12@{}", "OUT_SP_4": "OUT_SP_42@{}"}, "OUT_WD2@{}", 20, 1500),
    ),
}
