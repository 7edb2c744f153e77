"""OPC UA, by asyncua: batched reads and writes, each with the status of every value checked."""

import asyncio
import logging
import threading
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from asyncua import Client, ua

from polympc.config.errors import InputError, PolympcError, described, shown
from polympc.live.links.link import Link, LinkError, Reading, TagType
from polympc.live.links.opcua_nodes import Namespaces
from polympc.live.links.opcua_security import Credentials, password_policy
from polympc.live.links.settings import OpcUaSettings

_SESSION = 15.0  # seconds after which the server frees a session that we could not close. asyncua would ask for an hour
_KEEP_ALIVE = 5.0  # seconds between the library's own reads of the server's state, and its patience with each
_CONNECTING = 5  # timeouts, since it takes several requests
_DTYPES = {"Boolean": "bool", "SByte": "int8", "Byte": "uint8", "Float": "float32", "Double": "float64"} | {
    f"{sign}Int{bits}": f"{sign.lower()}int{bits}" for sign in ("", "U") for bits in (16, 32, 64)
}
_WRITABLE = 1 << ua.AccessLevel.CurrentWrite
_NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)
_MOST_READ = ua.NodeId(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
_MOST_WRITTEN = ua.NodeId(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite)


class _Client(Client):
    """After a lost link it takes up the session that it had (OPC UA Part 4, 6.7), so that none is left behind.

    asyncua can do so only from a file, and only while the session is young; this replaces its reading of that file.
    """

    left_behind: tuple[Any, ...] | None = None

    def session(self) -> tuple[Any, ...]:
        token, certificate = self.uaclient.session.authentication_token, self.security_policy.peer_certificate
        return token, self._server_nonce, self._policy_ids, certificate

    def server_policy(self, token_type: ua.UserTokenType) -> ua.UserTokenPolicy:
        if (
            token_type == ua.UserTokenType.UserName
            and self.security_policy.Mode != ua.MessageSecurityMode.SignAndEncrypt
        ):
            return password_policy(self._policy_ids)
        return super().server_policy(token_type)

    def _try_load_persisted_session(self) -> bool:
        if self.left_behind:
            token, self._server_nonce, self._policy_ids, self.security_policy.peer_certificate = self.left_behind
            self.uaclient.session.restore_authentication_token(token)
        return bool(self.left_behind)


class OpcUa(Link):
    def __init__(self, settings: OpcUaSettings, timeout: float) -> None:
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # its failures come to us, and go into the events
        self._url, self._timeout, self._credentials = settings.url, timeout, Credentials(settings)
        self._client: _Client | None = None
        self._session: tuple[Any, ...] | None = None
        self._namespaces = Namespaces()
        self._most: dict[ua.NodeId, int] = {}  # nodes in one request, by the server's limit; 0 is any number
        self._ranges: dict[str, tuple[float, float] | None] = {}
        self._nodes: dict[str, ua.NodeId] = {}
        self._fetched: dict[ua.NodeId, list[Any]] = {}
        self._types: dict[str, ua.VariantType] = {}
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda *_: None)  # of a dead connection's tasks
        self._thread = threading.Thread(target=self._loop.run_forever, name="polympc OPC UA", daemon=True)
        self._thread.start()

    @property
    def pins(self) -> dict[str, str]:
        return dict(self._namespaces.pins)

    def pin(self, pins: Mapping[str, str]) -> None:
        self._namespaces.pins |= pins

    def open(self) -> None:
        self._fetched = {}
        try:
            self._run(self._connect(), _CONNECTING * self._timeout)
        except LinkError as error:
            raise LinkError(f"no connection to {self._url}: {self._credentials.explain(error)}") from None
        known = []  # each is about to be described again, and one request for each would hold up `on_failure`
        for tag in self._nodes:
            with suppress(InputError):
                known.append(self._namespaces.node(tag))
        self._fetched = self._attributes(known)

    def describe(self, tag: str, *, written: bool) -> TagType:
        node = self._nodes[tag] = self._namespaces.node(tag)
        value, kind, *rights = self._fetched.pop(node, None) or self._attributes([node])[node]
        if not kind.StatusCode.is_good():
            raise InputError(f"the server has no such variable ({kind.StatusCode.name})", "Check the node's id.")
        declared = kind.Value.Value
        built_in = declared.NamespaceIndex == 0 and declared.Identifier in range(1, 22)
        own = self._types[tag] = ua.VariantType(declared.Identifier) if built_in else value.Value.VariantType
        if own.name not in _DTYPES or isinstance(value.Value.Value, list):
            what = "an array" if isinstance(value.Value.Value, list) else f"of the type {own.name}"
            raise InputError(f"it is {what}, not one number", "Choose a variable that holds a number or a Boolean.")
        if written and any(right.StatusCode.is_good() and not right.Value.Value & _WRITABLE for right in rights):
            raise InputError("the server does not let this user write it", "Check the tag, and `user`.")
        if written and tag not in self._ranges:
            self._ranges[tag] = self._run(self._range(node), 2 * self._timeout)
        return replace(TagType.of(_DTYPES[own.name]), accepted=self._ranges.get(tag))

    def read(self, tags: Sequence[str]) -> dict[str, Reading]:
        nodes = [*(self._nodes[tag] for tag in tags), _NAMESPACES]
        *values, namespaces = self._read([(node, ua.AttributeIds.Value) for node in nodes])
        if namespaces.StatusCode.is_good():
            self._namespaces.follow(namespaces.Value.Value)
        return {tag: _reading(value) for tag, value in zip(tags, values, strict=True)}

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        assert self._client
        client, nodes = self._client.uaclient, []
        for tag, value in values.items():
            dtype = _DTYPES[self._types[tag].name]
            typed = bool(value) if dtype == "bool" else value if dtype.startswith("float") else round(value)
            # Some PLCs refuse a value that comes with a status or a timestamp.
            bare = ua.DataValue(ua.Variant(typed, self._types[tag]), StatusCode=None)
            nodes.append(ua.WriteValue(self._nodes[tag], ua.AttributeIds.Value, Value=bare))
        results = self._in_parts(lambda part: client.write(ua.WriteParameters(part)), nodes, _MOST_WRITTEN)
        return {tag: status.name for tag, status in zip(values, results, strict=True) if not status.is_good()}

    def disconnect(self) -> None:
        with suppress(LinkError):
            self._run(self._disconnect(), 3 * self._timeout)

    def close(self) -> None:
        if not self._loop.is_closed():
            self.disconnect()
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    async def _connect(self) -> None:
        client = self._client = _Client(self._url, _CONNECTING * self._timeout, watchdog_intervall=_KEEP_ALIVE)
        client.name = client.description = "polympc"
        client.session_timeout, client.left_behind = int(1000 * _SESSION), self._session
        await self._credentials.apply(client)
        await client.connect()
        self._session = client.session()
        self._namespaces.uris = await client.get_namespace_array()
        self._most = {limit: await self._stated(limit) for limit in (_MOST_READ, _MOST_WRITTEN)}

    async def _stated(self, limit: ua.NodeId) -> int:
        assert self._client
        with suppress(ua.UaStatusCodeError):  # a server need not state it
            return int(await self._client.get_node(limit).read_value() or 0)
        return 0

    async def _range(self, node: ua.NodeId) -> tuple[float, float] | None:
        """Of an analog item. A server may refuse a value outside it."""
        assert self._client
        for name in ("0:EURange", "0:InstrumentRange"):
            with suppress(ua.UaStatusCodeError):
                found = await (await self._client.get_node(node).get_child(name)).read_value()
                if isinstance(found, ua.Range) and found.Low < found.High:
                    return found.Low, found.High
        return None

    async def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(Exception):  # the session is closed if the server can still hear us
                await asyncio.wait_for(client.disconnect(), self._timeout)
            with suppress(Exception):
                client.disconnect_socket()
        leftovers = asyncio.all_tasks() - {asyncio.current_task()}
        for task in leftovers:
            task.cancel()
        await asyncio.gather(*leftovers, return_exceptions=True)

    def _attributes(self, nodes: list[ua.NodeId]) -> dict[ua.NodeId, list[Any]]:
        ids = ua.AttributeIds
        wanted = ids.Value, ids.DataType, ids.AccessLevel, ids.UserAccessLevel
        found = iter(self._read([(node, own) for node in nodes for own in wanted]))
        return {node: [next(found) for _ in wanted] for node in nodes}

    def _read(self, attributes: list[tuple[ua.NodeId, int]]) -> list[Any]:
        assert self._client
        client, nodes = self._client.uaclient, [ua.ReadValueId(*own) for own in attributes]
        return self._in_parts(lambda part: client.read(ua.ReadParameters(NodesToRead=part)), nodes, _MOST_READ)

    def _in_parts(self, request: Callable[[list[Any]], Any], nodes: list[Any], limit: ua.NodeId) -> list[Any]:
        results: list[Any] = []
        while part := nodes[len(results) :][: self._most[limit] or None]:
            try:
                results += (found := self._run(request(part), self._timeout))
            except LinkError as error:
                if len(part) == 1 or "BadTooManyOperations" not in str(error):
                    raise
                self._most[limit] = len(part) // 2  # it has a limit that it does not state
                continue
            if len(found) != len(part):
                raise LinkError(f"the server gave {len(found)} results for {len(part)} requests")
        return results

    def _run(self, work: Coroutine[Any, Any, Any], timeout: float) -> Any:
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return future.result(timeout)
        except TimeoutError:
            future.cancel()
            # The session stays: a new one for each slow answer would use up the server's, and on this one a late
            # write cannot overtake the next. If the server is gone, the keep-alive ends it.
            raise LinkError(f"the server did not answer in {timeout:g} s", intact=True) from None
        except PolympcError:
            raise
        except Exception as error:
            raise LinkError(described(error)) from None


def _reading(value: Any) -> Reading:
    if value.StatusCode is not None and not value.StatusCode.is_good():  # Uncertain counts as Bad
        return value.StatusCode.name
    number = value.Value.Value if value.Value else None
    return float(number) if isinstance(number, int | float) else f"the server gave {shown(number)}"
