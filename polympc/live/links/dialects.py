"""How lab thermostats spell their commands. These follow their makers' manuals, but have met no real device."""

import re
from dataclasses import dataclass, field

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


@dataclass(frozen=True)
class Dialect:
    baud: int = 9600
    frame: str = "8N1"
    handshake: bool = False
    end: str = "\r\n"
    identify: str | None = None  # a query whose answer is no number
    identity: str = "[A-Za-z]"  # a pattern that this answer must hold
    nameless: str | None = None  # a query by whose reply a model that gives no name is known to be this maker's
    reply: str = rf"({NUMBER})(?:\s*[°%A-Za-z][^\s]*)?"  # to a query; {channel} is the number that ends the query
    write: str = "{tag} {}"
    acknowledge: str | None = None  # the reply to a write, if there is one
    decimals: int = 2
    whole: str = ""  # a pattern for the tags that take no decimals
    pause: float = 0.0  # seconds, after a write
    gap: float = 0.0  # seconds, after a reply
    prefixed: bool = False  # whether queries begin with IN_, and the writes that they read back with OUT_
    others: dict[str, str] = field(default_factory=dict)  # the further queries, each with its `reply`
    guarded: tuple[str, ...] = ()  # the tags that the device's watchdog resets

    def value(self, query: str, reply: str) -> float | None:
        channel = re.search(r"\d*$", query)
        pattern = self.others.get(query.upper(), self.reply).replace("{channel}", channel[0] if channel else "")
        found = re.fullmatch(pattern, reply)
        return float(found[1]) if found and re.fullmatch(NUMBER, found[1] or "") else None

    def decimals_of(self, tag: str) -> int:
        return 0 if re.fullmatch(self.whole, tag.upper()) else self.decimals


DIALECTS = {
    "julabo": Dialect(
        baud=4800,
        frame="7E1",
        handshake=True,
        end="\r",
        identify="VERSION",
        identity="(?i)julabo",
        reply=f"({NUMBER})",  # an error also begins with a number
        whole=r"OUT_(SP_[02]7|MODE_\d+)",
        pause=0.25,
        gap=0.015,  # 10 ms after the line feed, which follows the end of the reply
        prefixed=True,
        others={"STATUS": r"(-?\d+) .*"},
    ),
    "lauda": Dialect(
        identify="TYPE",
        identity=r"(?i)lauda|loop|^(eco|pro|vc|in[t ]|xt|mc|wk|vario|universa|[ERPU]{1,2} ?\d)",
        reply=f"({NUMBER})",
        write="{tag}_{}",
        acknowledge="OK",
        whole=r"OUT_(SP_0[12]|MODE_\d+)",
        prefixed=True,
        others={"STATUS": r"(-?\d+)"},
        guarded=("OUT_SP_00",),
    ),
    "ika": Dialect(
        frame="7E1",
        end=" \r\n",
        identify="IN_NAME",
        identity="^(?!ERR|IN_NAME).*[A-Za-z]",  # a user may rename the device
        nameless="IN_SP_1",
        reply=rf"({NUMBER}) +{{channel}}",
        decimals=0,  # some models may take no more, and none says so
        whole="OUT_SP_4",
        prefixed=True,
        guarded=("OUT_SP_1", "OUT_SP_4"),
    ),
}
