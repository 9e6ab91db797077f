"""One OPC UA session, which outlives a dropped socket.

The client is taken through its steps here, because its own `connect` starts a watchdog that
drops any server slower than a second, and tasks that reconnect behind the caller's back.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from asyncua import Client, ua

from controller.errors import LinkError
from drivers.busy import Patience
from drivers.opcua.address import NodeAddress
from drivers.opcua.failures import CHANNEL_REFUSED, describe, security_mismatch
from drivers.opcua.identity import Identity
from drivers.settings import LinkSettings

logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # our errors carry the cause

# Short, so that the sessions of killed processes do not fill a small server.
_SESSION_TIMEOUT_S = 10.0
_CHANNEL_LIFETIME_S = 3600.0
_UNLIMITED = 1000
_LIMITS = (
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
)
BUSY = frozenset(
    (
        ua.StatusCodes.BadServerTooBusy,
        ua.StatusCodes.BadTcpServerTooBusy,
        ua.StatusCodes.BadResourceUnavailable,
    )
)
# One node may stay unavailable for good, and must not hold up every reading of the others.
_NODE_PATIENCE_S = 0.05
_Result = TypeVar("_Result")


def attributes_of(
    nodes: Sequence[ua.NodeId], attribute: int = ua.AttributeIds.Value
) -> list[ua.ReadValueId]:
    return [ua.ReadValueId(NodeId=node, AttributeId=attribute) for node in nodes]


async def server_endpoints(settings: LinkSettings) -> list[ua.EndpointDescription]:
    """What the server offers, asked without security or a session. Raises LinkError."""
    client = Client(str(settings.endpoint), settings.connect_timeout_s)
    try:
        endpoints: list[ua.EndpointDescription] = await client.connect_and_get_server_endpoints()
    except Exception as error:  # asyncua has no common base for what bad bytes raise
        raise LinkError(describe(error, settings.connect_timeout_s, "connect_timeout")) from error
    finally:
        _abort(client)
    return endpoints or []


def _fill_in_endpoints(client: Client) -> None:
    """Some small servers leave their endpoints out of CreateSession, where asyncua needs them."""
    create_session = client.uaclient.create_session

    async def create(parameters: ua.CreateSessionParameters) -> ua.CreateSessionResult:
        result: ua.CreateSessionResult = await create_session(parameters)
        result.ServerEndpoints = result.ServerEndpoints or await client.get_endpoints()
        return result

    client.uaclient.create_session = create


def _abort(client: Client) -> None:
    """Close the socket at once, and discard whatever has not been sent."""
    if (protocol := client.uaclient.protocol) is not None:
        protocol.on_connection_lost = None  # it would mark the next connection as lost
        if protocol.transport:
            protocol.transport.abort()
    client.disconnect_socket()


class Session:
    """Its coroutines raise LinkError. It uses the configured address, never an advertised one."""

    def __init__(self, settings: LinkSettings, folder: Path) -> None:
        self._settings = settings
        self._identity = Identity(settings, folder)
        self.client = self._new_client()
        self.namespaces: list[str] = []
        self.read_limit = self.write_limit = _UNLIMITED
        self._is_active = False
        self._keeper: asyncio.Task[None] | None = None
        self._last_used_s = 0.0

    def _new_client(self) -> Client:
        settings = self._settings
        client = Client(str(settings.endpoint), settings.connect_timeout_s)
        _fill_in_endpoints(client)
        client.name = client.description = "mbrctl"
        client.application_uri = self._identity.application_uri
        client.session_timeout = 1000 * max(
            _SESSION_TIMEOUT_S, 3 * settings.timeout, settings.connect_timeout_s
        )
        client.secure_channel_timeout = int(1000 * _CHANNEL_LIFETIME_S)
        client.security_policy = self._identity.new_policy()
        client.uaclient.set_security(client.security_policy)
        return client

    @property
    def is_open(self) -> bool:
        protocol = self.client.uaclient.protocol
        return self._is_active and protocol is not None and not protocol.is_closed

    async def call(self, request: Awaitable[_Result]) -> _Result:
        """Await one of the client's requests, which its timeout bounds."""
        self._last_used_s = time.monotonic()
        try:
            return await request
        except Exception as error:  # asyncua has no common base for what bad bytes raise
            raise LinkError(describe(error, self._settings.timeout)) from error

    async def call_patiently(self, request: Callable[[], Awaitable[_Result]]) -> _Result:
        """As `call`, but made again while the server turns all of it away as too busy."""
        patience = Patience(self._settings.timeout)
        while True:
            try:
                return await self.call(request())
            except LinkError as error:
                if not (is_busy(error) and await patience.wait()):
                    raise

    async def _shake_hands(self, step: Awaitable[object]) -> None:
        """Await a step of the handshake, whose cryptography takes a small PLC many seconds."""
        timeout_s = self._settings.connect_timeout_s
        self._set_timeout(timeout_s)
        try:
            await step
        except Exception as error:  # asyncua has no common base for what bad bytes raise
            raise LinkError(describe(error, timeout_s, "connect_timeout")) from error
        finally:
            self._set_timeout(self._settings.timeout)

    def _set_timeout(self, timeout_s: float) -> None:
        if protocol := self.client.uaclient.protocol:
            protocol.timeout = timeout_s

    async def open(self) -> None:
        self.drop()
        await self._end_keeper()
        if not (self.client.uaclient.has_session and await self._resume()):
            await self._create()
        self._is_active = True
        self._keeper = asyncio.create_task(self._keep_alive())
        self.read_limit, self.write_limit = [await self._limit(node) for node in _LIMITS]
        await self.read_namespaces()

    async def _greet(self) -> None:
        await self._shake_hands(self.client.connect_socket())
        await self._shake_hands(self.client.send_hello())

    async def _activate(self) -> None:
        identity = self._identity
        await self._shake_hands(self.client.activate_session(identity.username, identity.password))

    async def _resume(self) -> bool:
        """Take up the session that a dropped link left behind, so that it is no orphan."""
        await self._greet()
        try:
            await self._shake_hands(self.client.open_secure_channel())
            self.client.uaclient.session.rebind_authentication_token()
            await self._activate()
        except LinkError:
            self.drop()
            return False
        return True

    async def _create(self) -> None:
        self.client = self._new_client()
        await self._greet()
        has_channel = False
        try:
            await self._shake_hands(self.client.open_secure_channel())
            has_channel = True
            await self._shake_hands(self.client.create_session())
        except LinkError as error:
            await self._take_leave()
            raise LinkError(await self._diagnose(has_channel) or str(error)) from error
        try:
            await self._activate()
        except LinkError:
            await self._take_leave()
            raise

    async def _diagnose(self, has_channel: bool) -> str | None:
        """A wrong pin or policy shows only as silence or a hang-up, so ask what is on offer."""
        pinned = self._identity.pinned
        with suppress(LinkError, ValueError, TypeError):
            endpoints = await server_endpoints(self._settings)
            mismatch = security_mismatch(endpoints, self.client.security_policy, pinned)
            return mismatch or (CHANNEL_REFUSED if pinned and not has_channel else None)
        return None

    async def _limit(self, node: int) -> int:
        limit = await self._value_of(node)
        return limit if isinstance(limit, int) and limit > 0 else _UNLIMITED

    async def _value_of(self, node: int) -> object:
        (result,) = await self.read(attributes_of([ua.NodeId(node)]))
        return result.Value.Value

    async def read_namespaces(self) -> None:
        uris = await self._value_of(ua.ObjectIds.Server_NamespaceArray)
        self.namespaces = uris if isinstance(uris, list) else []

    def resolve(self, address: NodeAddress) -> ua.NodeId:
        """The node's id in this session. Raises ValueError."""
        namespace = address.namespace
        if isinstance(namespace, str):
            if namespace not in self.namespaces:
                known = ", ".join(map(str, self.namespaces[1:]))
                raise ValueError(f"the server has no namespace {namespace}; it has {known}")
            namespace = self.namespaces.index(namespace)
        return ua.NodeId(address.identifier, namespace)

    async def read(self, items: list[ua.ReadValueId]) -> list[ua.DataValue]:
        """Value and status of each item, in as many requests as the server needs."""
        patience = Patience(_NODE_PATIENCE_S)
        while True:
            results = await self._read_batches(items)
            is_whole = BUSY.isdisjoint(each.StatusCode.value for each in results if each.StatusCode)
            if is_whole or not await patience.wait():
                return results

    async def _read_batches(self, items: list[ua.ReadValueId]) -> list[ua.DataValue]:
        results: list[ua.DataValue] = []
        while batch := items[len(results) : len(results) + self.read_limit]:
            parameters = ua.ReadParameters(
                TimestampsToReturn=ua.TimestampsToReturn.Neither, NodesToRead=batch
            )
            try:
                answers = await self.call_patiently(partial(self.client.uaclient.read, parameters))
            except LinkError as error:
                if not is_too_many(error) or len(batch) == 1:
                    raise
                self.read_limit = len(batch) // 2  # a limit that the server does not publish
                continue
            results += one_each(answers, len(batch))
        return results

    async def _keep_alive(self) -> None:
        """Use an idle session, and renew the channel, within the times that the server granted."""
        renewed_s = time.monotonic()
        try:
            while True:
                idle_s = max(self.client.session_timeout, 100) / 1000 / 3
                channel_s = max(self.client.secure_channel_timeout, 100) / 1000
                await asyncio.sleep(min(idle_s, channel_s / 8))
                if time.monotonic() - renewed_s > channel_s * 5 / 8:
                    renewed_s = time.monotonic()
                    await self._shake_hands(self.client.open_secure_channel(renew=True))
                    self.client.uaclient.revolve_security_token()
                    await self._value_of(ua.ObjectIds.Server_ServerStatus_State)
                elif time.monotonic() - self._last_used_s > idle_s:
                    await self._value_of(ua.ObjectIds.Server_ServerStatus_State)
        except LinkError:
            _abort(self.client)

    async def _end_keeper(self) -> None:
        if self._keeper:
            self._keeper.cancel()
            await asyncio.wait([self._keeper])
            self._keeper = None

    def drop(self) -> None:
        """Close the socket, and keep the session's token for the next `open`."""
        self._is_active = False
        if self._keeper:
            self._keeper.cancel()
        _abort(self.client)

    async def _take_leave(self) -> None:
        try:
            with suppress(LinkError):
                await self.call(self.client.uaclient.close_session(True))
                await self.call(self.client.close_secure_channel())
        finally:
            self.drop()

    async def close(self) -> None:
        """End the session on the server too, even if that takes a new socket."""
        try:
            await self._end_keeper()
            if self.client.uaclient.has_session and not self.is_open:
                self.drop()
                with suppress(LinkError, TimeoutError):
                    async with asyncio.timeout(self._settings.timeout):
                        await self._resume()
            await self._take_leave()
        finally:
            self.drop()
        await asyncio.sleep(0)  # asyncio closes the socket in its next turn


def is_too_many(error: LinkError) -> bool:
    return isinstance(error.__cause__, ua.uaerrors.BadTooManyOperations)


def is_busy(error: LinkError) -> bool:
    return isinstance(error.__cause__, ua.UaStatusCodeError) and error.__cause__.code in BUSY


def one_each(results: list[_Result] | None, count: int) -> list[_Result]:
    if results is None or len(results) != count:
        raise LinkError(f"the server gave {len(results or ())} results for {count} nodes")
    return results
