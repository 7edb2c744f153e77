"""OPC UA, by asyncua: one batched read and one batched write, each with the status of every value checked."""

import asyncio
import logging
import re
import threading
from collections.abc import Coroutine, Mapping, Sequence
from contextlib import suppress
from typing import Any

from asyncua import Client, ua

from polympc.config.errors import InputError, PolympcError, described, shown
from polympc.live.links.link import Link, LinkError, Reading, TagType
from polympc.live.links.opcua_security import Credentials
from polympc.live.links.settings import OpcUaSettings

_SESSION = 15.0  # seconds after which the server frees a session that we could not close. asyncua would ask for an hour
_KEEP_ALIVE = 5.0  # seconds between the library's own reads of the server's state, and its patience with each
_CONNECTING = 5  # timeouts, since it takes several requests
_DTYPES = {"Boolean": "bool", "SByte": "int8", "Byte": "uint8", "Float": "float32", "Double": "float64"} | {
    f"{sign}Int{bits}": f"{sign.lower()}int{bits}" for sign in ("", "U") for bits in (16, 32, 64)
}
_WRITABLE = 1 << ua.AccessLevel.CurrentWrite


class _Client(Client):
    """After a lost link it takes up the session that it had (OPC UA Part 4, 6.7), so that none is left behind.

    asyncua can do so only from a file, and only while the session is young; this replaces its reading of that file.
    """

    left_behind: tuple[Any, ...] | None = None

    def session(self) -> tuple[Any, ...]:
        return self.uaclient.session.authentication_token, self._server_nonce, self._policy_ids

    def _try_load_persisted_session(self) -> bool:
        if self.left_behind:
            token, self._server_nonce, self._policy_ids = self.left_behind
            self.uaclient.session.restore_authentication_token(token)
        return bool(self.left_behind)


class OpcUa(Link):
    def __init__(self, settings: OpcUaSettings, timeout: float) -> None:
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # its failures come to us, and go into the events
        self._url, self._timeout, self._credentials = settings.url, timeout, Credentials(settings)
        self._client: _Client | None = None
        self._session: tuple[Any, ...] | None = None
        self._namespaces: list[str] = []
        self._nodes: dict[str, ua.NodeId] = {}
        self._types: dict[str, ua.VariantType] = {}
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda *_: None)  # of a dead connection's tasks
        self._thread = threading.Thread(target=self._loop.run_forever, name="polympc OPC UA", daemon=True)
        self._thread.start()

    def open(self) -> None:
        try:
            self._run(self._connect(), _CONNECTING * self._timeout)
        except LinkError as error:
            raise LinkError(f"no connection to {self._url}: {self._credentials.explain(error)}") from None

    def describe(self, tag: str, *, written: bool) -> TagType:
        node = self._nodes[tag] = node_id(tag, self._namespaces)
        ids = ua.AttributeIds
        value, kind, access = self._read([(node, own) for own in (ids.Value, ids.DataType, ids.UserAccessLevel)])
        if not kind.StatusCode.is_good():
            raise InputError(f"the server has no such variable ({kind.StatusCode.name})", "Check the node's id.")
        declared = kind.Value.Value
        built_in = declared.NamespaceIndex == 0 and declared.Identifier in range(1, 22)
        own = self._types[tag] = ua.VariantType(declared.Identifier) if built_in else value.Value.VariantType
        if own.name not in _DTYPES or isinstance(value.Value.Value, list):
            what = "an array" if isinstance(value.Value.Value, list) else f"of the type {own.name}"
            raise InputError(f"it is {what}, not one number", "Choose a variable that holds a number or a Boolean.")
        if written and access.StatusCode.is_good() and not access.Value.Value & _WRITABLE:
            raise InputError("the server does not let this user write it", "Check the tag, and `user`.")
        return TagType.of(_DTYPES[own.name])

    def read(self, tags: Sequence[str]) -> dict[str, Reading]:
        values = self._read([(self._nodes[tag], ua.AttributeIds.Value) for tag in tags])
        return {tag: _reading(value) for tag, value in zip(tags, values, strict=True)}

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        assert self._client
        request = ua.WriteParameters()
        for tag, value in values.items():
            dtype = _DTYPES[self._types[tag].name]
            typed = bool(value) if dtype == "bool" else value if dtype.startswith("float") else round(value)
            # Some PLCs refuse a value that comes with a status or a timestamp.
            bare = ua.DataValue(ua.Variant(typed, self._types[tag]), StatusCode=None)
            request.NodesToWrite.append(ua.WriteValue(self._nodes[tag], ua.AttributeIds.Value, Value=bare))
        results = self._run(self._client.uaclient.write(request), self._timeout, len(values))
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
        self._namespaces = await client.get_namespace_array()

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

    def _read(self, attributes: list[tuple[ua.NodeId, int]]) -> list[Any]:
        assert self._client
        request = ua.ReadParameters(NodesToRead=[ua.ReadValueId(*own) for own in attributes])
        return self._run(self._client.uaclient.read(request), self._timeout, len(attributes))

    def _run(self, work: Coroutine[Any, Any, Any], timeout: float, results: int | None = None) -> Any:
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            found = future.result(timeout)
        except TimeoutError:
            future.cancel()
            # The session stays: a new one for each slow answer would use up the server's, and on this one a late
            # write cannot overtake the next. If the server is gone, the keep-alive ends it.
            raise LinkError(f"the server did not answer in {timeout:g} s", intact=True) from None
        except PolympcError:
            raise
        except Exception as error:
            raise LinkError(described(error)) from None
        if results is not None and len(found) != results:
            raise LinkError(f"the server gave {len(found)} results for {results} requests")
        return found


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


def _reading(value: Any) -> Reading:
    if value.StatusCode is not None and not value.StatusCode.is_good():  # Uncertain counts as Bad
        return value.StatusCode.name
    number = value.Value.Value if value.Value else None
    return float(number) if isinstance(number, int | float) else f"the server gave {shown(number)}"
