"""`polympc serve`: the simulated plant's tags on an OPC UA server, on this machine only."""

import asyncio
import logging
import math
import time
from contextlib import closing
from datetime import UTC, datetime
from typing import Any

from asyncua import Server, ua
from asyncua.common.callback import CallbackType

from polympc.config.errors import InputError, PolympcError
from polympc.live.links.opcua_nodes import node_id
from polympc.live.links.settings import OpcUaSettings
from polympc.live.rehearsal.plc import Plc
from polympc.live.stop import Stop
from polympc.live.wiring import Wiring
from polympc.loop.harness import Harness, failed_as
from polympc.numerics.flow import IntegrationError

_SCAN = 0.05  # seconds, at most, between two looks at the watchdog and the signals
_TYPES = {bool: ua.VariantType.Boolean, int: ua.VariantType.Int32, float: ua.VariantType.Double}


def serve(wiring: Wiring, harness: Harness, port: int | None) -> None:
    link = wiring.link
    if not isinstance(link, OpcUaSettings):
        raise wiring.entry.error("`polympc serve` offers only OPC UA", "Rehearse on a copy whose link is `opcua`.")
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    with closing(Stop()) as stop:
        stop.listen()
        asyncio.run(_PlantServer(wiring, link, harness).run(link.address[1] if port is None else port, stop))


class _PlantServer:
    """The plant waits at its initial state until a client first reads or writes one of its tags."""

    def __init__(self, wiring: Wiring, link: OpcUaSettings, harness: Harness) -> None:
        self._wiring, self._link, self._plc = wiring, link, Plc(wiring, harness, self._say)
        self._names: dict[ua.NodeId, str] = {}
        self._offered: dict[str, Any] = {}
        self._began: float | None = None

    async def run(self, port: int, stop: Stop) -> None:
        server = self._server = Server()
        await server.init()
        server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
        server.set_server_name("polympc: a simulated plant")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.allow_remote_admin(False)
        await self._add_tags()
        server.subscribe_server_callback(CallbackType.PreRead, self._reading)
        server.subscribe_server_callback(CallbackType.PostWrite, self._written)
        try:
            await server.start()
        except OSError as error:
            raise InputError(
                f"the server cannot have port {port}: {error.strerror}", "Choose another with --port."
            ) from None
        try:
            url = f"opc.tcp://127.0.0.1:{server.bserver.port}"
            print(f"The simulated plant is at {url}. It starts when it is first read, and Ctrl-C ends it.", flush=True)
            if (
                self._link.address != ("127.0.0.1", server.bserver.port)
                or self._link.server_certificate
                or self._link.user
            ):
                print(f"To rehearse on it, give `polympc live` this: --set live.opcua={url}", flush=True)
            await self._simulate(stop)
        finally:
            await server.stop()

    async def _simulate(self, stop: Stop) -> None:
        due = self._wiring.period / 2
        while not (stop.received or self._plc.over):
            if self._now >= due:
                try:
                    self._plc.advance()
                except IntegrationError as error:
                    raise PolympcError(f"{failed_as(error)}: {error}") from None
                due += self._wiring.period
            self._plc.watch(self._now)
            await self._offer()
            await asyncio.sleep(min(max(due - self._now, 0), _SCAN))

    @property
    def _now(self) -> float:
        return 0.0 if self._began is None else time.monotonic() - self._began

    def _say(self, news: str) -> None:
        print(f"After {self._now:.1f} s, {news}.", flush=True)

    async def _add_tags(self) -> None:
        server, tags = self._server, self._plc.tags
        numbered = [node_id(name, ()).NamespaceIndex for name in tags if not name.startswith("nsu=")]
        uris = [f"urn:polympc:plant:{index}" for index in range(2, max(numbered, default=0) + 1)]
        for uri in uris + [name.removeprefix("nsu=").partition(";")[0] for name in tags if name.startswith("nsu=")]:
            await server.register_namespace(uri)
        namespaces = await server.get_namespace_array()
        for name, value in tags.items():
            identity, variant = node_id(name, namespaces), ua.Variant(value, _TYPES[type(value)])
            try:
                node = await server.nodes.objects.add_variable(
                    identity, ua.QualifiedName(str(identity.Identifier), identity.NamespaceIndex), variant
                )
            except ua.UaError as error:
                raise InputError(f"the tag {name} cannot be offered: {error}", "Use a namespace from 2 on.") from None
            await node.set_writable(name in self._plc.writable)
            self._names[identity] = name
        await self._offer()

    async def _offer(self) -> None:
        for identity, name in self._names.items():
            if repr(value := self._plc.tags[name]) != self._offered.get(name):
                self._offered[name] = repr(value)
                status = ua.StatusCode(ua.StatusCodes.BadSensorFailure if math.isnan(value) else ua.StatusCodes.Good)
                now = datetime.now(UTC)
                stamped = ua.DataValue(
                    ua.Variant(value, _TYPES[type(value)]), status, SourceTimestamp=now, ServerTimestamp=now
                )
                await self._server.write_attribute_value(identity, stamped)

    def _begin(self) -> None:
        if self._began is None:
            self._began = time.monotonic()
            self._say("the plant has started")

    async def _reading(self, event: Any, _: object) -> None:
        asked = event.request_params.NodesToRead
        if event.is_external and any(
            own.NodeId in self._names and own.AttributeId == ua.AttributeIds.Value for own in asked
        ):
            self._begin()

    async def _written(self, event: Any, _: object) -> None:
        for own, status in zip(event.request_params.NodesToWrite, event.response_params, strict=True):
            if (
                event.is_external
                and status.is_good()
                and own.NodeId in self._names
                and own.Value.Value.Value is not None
            ):
                self._begin()
                self._offered.pop(self._names[own.NodeId], None)
                self._plc.written(self._names[own.NodeId], own.Value.Value.Value, self._now)
        await self._offer()
