"""Which OPC UA node a tag means. Only a namespace's URI lasts: a server may number them anew at any restart."""

import re
from collections.abc import Sequence

from asyncua import ua

from polympc.config.errors import InputError, shown
from polympc.live.links.link import LinkError


class Namespaces:
    """Attributes:
    uris: as the server now numbers them.
    pins: by tag, the URI that its index first stood for. They go by tag, as a file may be mended to new numbers.
    """

    def __init__(self) -> None:
        self.uris: list[str] = []
        self.pins: dict[str, str] = {}

    def node(self, tag: str) -> ua.NodeId:
        if not (found := re.fullmatch(r"(ns=(\d+);)(.*)", tag)):
            return node_id(tag, self.uris)
        present = self.uris[index] if (index := int(found[2])) < len(self.uris) else None
        if tag not in self.pins:
            if earlier := {uri for other, uri in self.pins.items() if other.startswith(found[1])} - {present}:
                cause = f"ns={index} was {shown(min(earlier))} when this batch began, and is no longer"
                raise InputError(cause, "Name the namespace as nsu=URI, or begin another batch with --new.")
            self.pins |= {tag: present} if present else {}
        pinned = self.pins.get(tag)
        return node_id(tag if pinned in (None, present) else f"nsu={pinned};{found[3]}", self.uris)

    def follow(self, uris: list[str]) -> None:
        """Within a session, a server that is starting adds namespaces, and a gateway may even number them anew."""
        if uris[: len(self.uris)] != self.uris:
            raise LinkError("the server has numbered its namespaces anew")
        self.uris = uris


def node_id(tag: str, namespaces: Sequence[str]) -> ua.NodeId:
    """A namespace that is given by its URI keeps its meaning when the server numbers them anew."""
    if found := re.fullmatch(r"nsu=(.*?);([isgb]=.*)", tag):
        if found[1] not in namespaces:
            raise InputError(f"the server has no namespace {shown(found[1])}", f"It has: {', '.join(namespaces)}.")
        tag = f"ns={namespaces.index(found[1])};{found[2]}"
    index, _, name = (tag if tag.startswith("ns=") else f"ns=0;{tag}").removeprefix("ns=").partition(";")
    try:  # asyncua would cut a name at a semicolon
        return ua.NodeId(name[2:], int(index)) if name.startswith("s=") else ua.NodeId.from_string(tag)
    except (ua.UaError, ValueError):
        raise InputError(f"{shown(tag)} is not a node's id", "Write, say, ns=2;s=TI101.") from None
