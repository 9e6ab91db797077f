"""The virtual PLC as an OPC UA server, lenient or as strict as a Siemens CPU."""

import asyncio
import socket
from collections import ChainMap
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from functools import cache
from typing import Any

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import (
    AddressSpace,
    AttributeValue,
    NodeData,
    NodeManagementService,
)
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.standard_address_space.standard_address_space import fill_address_space

from controller.settings.address import Address
from simulator.link import Link
from simulator.runtime import Runtime
from simulator.tags import NAMESPACE, OUTPUTS, TAGS, input_values

STRICT_SESSIONS = 5
STRICT_SESSION_TIMEOUT_MS = 30_000
STRICT_NODES_PER_REQUEST = 20
_PUBLISH_INTERVAL_S = 0.1
_VARIANT_TYPES = {
    "uint16": ua.VariantType.UInt16,
    "float32": ua.VariantType.Float,
    "float64": ua.VariantType.Double,
}


@cache
def _standard_nodes() -> dict[ua.NodeId, NodeData]:
    """The nodes that every server has. They take a second to build, so it is done once."""
    space = AddressSpace()
    fill_address_space(NodeManagementService(space))
    return {node_id: space[node_id] for node_id in space.keys()}  # noqa: SIM118 (not a dict)


class _CopiedOnUse(ChainMap[ua.NodeId, NodeData]):
    """One server's own nodes in front of the shared ones, which it never changes."""

    def __getitem__(self, node_id: ua.NodeId) -> NodeData:
        own, shared = self.maps
        if node_id not in own:
            original, node = shared[node_id], NodeData(node_id)
            node.attributes = {k: AttributeValue(v.value) for k, v in original.attributes.items()}
            node.references = list(original.references)
            own[node_id] = node
        return own[node_id]


class _Session(InternalSession):  # type: ignore[misc]
    """A client's session: its reads and writes of the tags go to the PLC."""

    async def create_session(self, params: Any, sockname: Any = None) -> Any:
        if self.iserver.strict and len(self.iserver.sessions) > STRICT_SESSIONS:
            await self.close_session()
            raise ServiceError(ua.StatusCodes.BadTooManySessions)
        return await super().create_session(params, sockname)

    async def read(self, params: Any) -> Any:
        self._check_size(params.NodesToRead)
        if names := [name for item in params.NodesToRead if (name := self._tag_name(item))]:
            await self.iserver.show(names, self.iserver.runtime.read(names))
        return await super().read(params)

    async def write(self, params: Any) -> Any:
        self._check_size(params.NodesToWrite)
        values, codes = {}, []
        for item in params.NodesToWrite:
            codes.append(code := self._judge(item))
            if code == ua.StatusCodes.Good:
                name = item.NodeId.Identifier
                values[name] = OUTPUTS[name].fit(item.Value.Value.Value)
        self.iserver.runtime.write(values)
        return [ua.StatusCode(code) for code in codes]

    def _check_size(self, items: list[Any]) -> None:
        if self.iserver.strict and len(items) > STRICT_NODES_PER_REQUEST:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)

    def _tag_name(self, item: Any) -> str | None:
        is_value = item.AttributeId == ua.AttributeIds.Value
        is_ours = item.NodeId.NamespaceIndex == self.iserver.namespace
        name = item.NodeId.Identifier
        return name if is_value and is_ours and name in TAGS else None

    def _judge(self, item: Any) -> Any:
        """The status code of one write."""
        codes, name, data = ua.StatusCodes, self._tag_name(item), item.Value
        if name not in OUTPUTS:
            return codes.BadNotWritable if item.NodeId in self.aspace else codes.BadNodeIdUnknown
        tag, value = OUTPUTS[name], data.Value.Value if data.Value else None
        if self.iserver.strict and (data.SourceTimestamp or data.ServerTimestamp):
            return codes.BadWriteNotSupported
        if data.StatusCode is not None and not data.StatusCode.is_good():
            return codes.BadWriteNotSupported
        if not isinstance(value, int | float) or (
            self.iserver.strict and data.Value.VariantType != _VARIANT_TYPES[tag.type]
        ):
            return codes.BadTypeMismatch
        if tag.type == "uint16" and not (0 <= value <= 0xFFFF and value == int(value)):
            return codes.BadOutOfRange
        return codes.Good


class _KeepsOrphans(OPCUAProtocol):  # type: ignore[misc]
    """A connection whose session outlives it until the timeout, as on a real PLC."""

    def connection_lost(self, error: Exception | None) -> None:
        if self.processor and self.processor.session and self.processor.session.is_activated():
            self.processor.session = None
        super().connection_lost(error)


class _Core(InternalServer):  # type: ignore[misc]
    """The services behind every connection."""

    def __init__(self, runtime: Runtime, strict: bool) -> None:
        super().__init__()
        self.runtime, self.strict = runtime, strict
        self.namespace = 0
        self.sessions = self._external_sessions
        self.allow_remote_admin = False
        self.supported_tokens = (ua.AnonymousIdentityToken,)
        if strict:
            self.max_session_timeout_ms = STRICT_SESSION_TIMEOUT_MS

    async def load_standard_address_space(self, shelf_file: object = None) -> None:
        self.aspace._nodes = _CopiedOnUse({}, _standard_nodes())

    def create_session(self, name: str, user: Any = None, external: bool = False) -> _Session:
        user = user or User(role=UserRole.Anonymous)
        return _Session(self, self.aspace, self.subscription_service, name, user, external)

    async def show(self, names: Iterable[str], values: Mapping[str, float]) -> None:
        """Put these tags' values in their nodes."""
        now = datetime.now(UTC)
        for name in names:
            variant = ua.Variant(values[name], _VARIANT_TYPES[TAGS[name].type])
            data = ua.DataValue(variant, SourceTimestamp=now, ServerTimestamp=now)
            await self.write_attribute_value(ua.NodeId(name, self.namespace), data)

    async def feed_subscriptions(self) -> None:
        while True:
            await asyncio.sleep(_PUBLISH_INTERVAL_S)
            if self.subscription_service.subscriptions:
                await self.show(TAGS, self.runtime.peek())


async def _add_tags(server: Server, core: _Core) -> None:
    core.namespace = index = await server.register_namespace(NAMESPACE)
    plc = await server.nodes.objects.add_object(ua.NodeId("plc", index), f"{index}:plc")
    for name, tag in TAGS.items():
        value = ua.Variant(tag.fit(0), _VARIANT_TYPES[tag.type])
        node = await plc.add_variable(ua.NodeId(name, index), f"{index}:{name}", value)
        await node.set_writable(name in OUTPUTS)
    inputs = input_values(core.runtime.plc.image(), core.runtime.plc.plant.sheet)
    await core.show(TAGS, inputs | core.runtime.outputs)
    if core.strict:
        limit = ua.Variant(STRICT_NODES_PER_REQUEST, ua.VariantType.UInt32)
        for node_id in (
            ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
            ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
        ):
            await server.get_node(node_id).write_value(limit)


@asynccontextmanager
async def serve_opcua(
    runtime: Runtime, listener: socket.socket, strict: bool
) -> AsyncIterator[Mapping[Any, Any]]:
    """Anonymous and unencrypted. Yields the open sessions."""
    core = _Core(runtime, strict)
    server = Server(core)
    server.name, server.product_uri = "mbrctl virtual PLC", NAMESPACE
    await server.init()
    await server.set_application_uri(f"{NAMESPACE}:server")
    server.set_endpoint(f"opc.tcp://{Address(*listener.getsockname()[:2])}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    await _add_tags(server, core)
    await server._setup_server_nodes()  # Server.start would also listen, which is the link's job
    await core.start()
    clients: list[OPCUAProtocol] = []
    closing: list[asyncio.Task[None]] = []

    def make_protocol() -> Any:
        closing[:] = [task for task in closing if not task.done()]
        kind = _KeepsOrphans if strict else OPCUAProtocol
        return kind(core, server._policies, clients, closing, server.limits)

    chores = [core.time_task, asyncio.create_task(core.feed_subscriptions())]
    try:
        async with Link(runtime, make_protocol).serve(listener):
            yield core.sessions
    finally:
        for chore in chores:
            chore.cancel()
        await asyncio.wait([*chores, *closing])
        for session in list(core.sessions.values()):
            await session.close_session()
        core.time_task = None
        await core.stop()
