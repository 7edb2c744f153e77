"""The OPC UA link against asyncua's server, which can be made to renumber its namespaces or to lack all security."""

import asyncio
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from devices import UNWIRED, connected, values
from rigs import free_port, heater_file, rows, run, until

import polympc
from polympc.live.links import opcua_security

pytestmark = pytest.mark.usefixtures("no_report")
REACTORS = {"urn:plant:R1": 21.0, "urn:plant:R2": 23.0}  # with their temperatures


class Plant:
    """Two reactors whose tags have the same names. The first in `order` is ns=2."""

    def __init__(self, pair=None):
        self.port, self.logins, self.loop = free_port(), [], asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever)
        self.thread.start()
        self.server, self.order = Server(user_manager=self), list(REACTORS)
        self.do(self._start(pair))

    def do(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.loop).result(120)

    async def _start(self, pair):
        server = self.server
        await server.init()
        server.set_endpoint(f"opc.tcp://127.0.0.1:{self.port}")
        policies = ua.SecurityPolicyType
        server.set_security_policy([policies.NoSecurity] + [policies.Basic256Sha256_SignAndEncrypt] * bool(pair))
        if pair:
            await server.load_certificate(pair[0])
            await server.load_private_key(pair[1])
        for uri, temperature in REACTORS.items():
            index = await server.register_namespace(uri)
            for name, value in {"T": temperature, "Q": 0.0, "Beat": 0.0}.items():
                node = await server.nodes.objects.add_variable(ua.NodeId(name, index), f"{index}:{name}", value)
                await node.set_writable()
        await server.start()

    def get_user(self, _, username=None, password=None, certificate=None):
        self.logins.append((username, password))
        return User(UserRole.User)

    def node(self, uri, name):
        return self.server.get_node(ua.NodeId(name, 2 + self.order.index(uri)))

    def inputs(self):
        return [self.do(self.node(uri, "Q").read_value()) for uri in REACTORS]

    async def renumber(self, *, restart):
        if restart:
            await self.server.bserver.stop()
        held = {(uri, name): await self.node(uri, name).read_value() for uri in REACTORS for name in "TQ"}
        self.order.reverse()
        for place, value in held.items():
            await self.node(*place).write_value(value)
        array = self.server.nodes.namespace_array
        await array.write_value((await array.read_value())[:2] + self.order)
        if restart:
            await self.server.bserver.start()

    def block(self, index=2, **opcua):
        tags = {"read": {"T": f"ns={index};s=T"}, "write": {"Q": f"ns={index};s=Q"}, "on_failure": {"Q": 3}}
        return (
            UNWIRED
            | tags
            | {"opcua": {"url": f"opc.tcp://127.0.0.1:{self.port}"} | opcua, "heartbeat": f"ns={index};s=Beat"}
        )

    def close(self):
        self.do(self.server.stop())
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()
        self.loop.close()


@pytest.fixture(scope="module")
def started():
    with closing(Plant()) as plant:
        yield plant


@pytest.fixture
def plant(started):
    if started.order != list(REACTORS):
        started.do(started.renumber(restart=False))
    for uri in REACTORS:
        started.do(started.node(uri, "Q").write_value(0.0))
    started.logins.clear()
    return started


@pytest.mark.parametrize("restart", [True, False])
def test_a_tag_keeps_its_reactor_when_the_namespaces_are_numbered_anew(restart, plant):
    connection = connected(plant.block(), active=True)
    with closing(connection.link):
        plant.do(plant.renumber(restart=restart))
        assert values(connection) == [] and until(lambda: values(connection)) == [21, 0]
        assert not connection.link.write({"ns=2;s=Q": 7.0})
    assert plant.inputs() == [7, 0]


def test_a_namespace_that_comes_late_after_a_restart_is_found(plant):
    array = plant.server.nodes.namespace_array
    uris, connection = plant.do(array.read_value()), connected(plant.block())
    with closing(connection.link):
        plant.do(array.write_value(uris[:2]))
        missing = until(lambda: values(connection))
        plant.do(array.write_value(uris))
        assert "no namespace" in missing[0] and [values(connection) for _ in range(2)][-1] == [21, 0]


def test_requests_are_split_for_a_limit_that_the_server_does_not_state(plant, monkeypatch):
    def read(request, whole=plant.server.iserver.attribute_service.read):
        if len(request.NodesToRead) > 2:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        return whole(request)

    monkeypatch.setattr(plant.server.iserver.attribute_service, "read", read)
    connection = connected(plant.block() | {"record": {"other": "ns=3;s=T"}})
    with closing(connection.link):
        assert values(connection) == [21, 0, 23]


def interrupted(plant, folder, block, **options):
    """Run until Ctrl-C, which comes after two more rows."""

    def logged():
        return len(rows(folder)) if (folder / "log.csv").exists() else 0

    enough = logged() + 2
    with ThreadPoolExecutor() as pool:
        pool.submit(until, lambda: logged() >= enough).add_done_callback(lambda _: signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            run(None, folder, live=block, options=options, duration=600, sample_time=0.25)
    return float(rows(folder)[-1]["T [degC]"])


@pytest.mark.parametrize("index", [2, 3], ids=["the same file", "a file mended to the new number"])
def test_a_resumed_batch_keeps_its_reactor(index, plant, tmp_path):
    assert interrupted(plant, tmp_path, plant.block()) == 21
    plant.do(plant.renumber(restart=True))
    assert interrupted(plant, tmp_path, plant.block(index), take_over=True) == 21 and plant.inputs() == [3, 0]


def test_a_tag_whose_meaning_cannot_be_told_is_refused(plant):
    with closing(link := connected(plant.block()).link):
        link.pin({"ns=2;s=T": "urn:plant:R2", "ns=3;s=T": "urn:plant:R9"})
        with pytest.raises(polympc.InputError, match="ns=2 was 'urn:plant:R2' when this batch began"):
            link.describe("ns=2;s=New", written=True)
        with pytest.raises(polympc.InputError, match="no namespace 'urn:plant:R9'"):
            link.describe("ns=3;s=T", written=False)


def test_a_password_goes_only_to_a_server_that_has_it_encrypted(plant, tmp_path, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", "secret")
    monkeypatch.setattr(opcua_security.platformdirs, "user_config_path", lambda *_, **__: tmp_path)
    user = {"user": "apc", "password_env": "PLC_PASSWORD"}
    with pytest.raises(polympc.InputError, match=r"only in clear text.*`server_certificate`"):
        polympc.load(heater_file(plant.block(**user))).check_tags()
    assert not plant.logins
    with closing(Plant(opcua_security._own_pair())) as encrypting:
        assert polympc.load(heater_file(encrypting.block(**user))).check_tags()
    assert encrypting.logins == [("apc", "secret")]
