"""A scripted OPC UA PLC: asyncua's server, made as strict as a Siemens CPU, behind a relay."""

import asyncio
import threading
from contextlib import contextmanager, suppress

from asyncua import Server, ua
from asyncua.common.utils import ServiceError

from tests.drivers.devices import Device

NAMESPACE = "urn:test:plc"
_VARIANTS = {
    "bool": "Boolean", "uint8": "Byte", "int16": "Int16", "uint16": "UInt16", "int32": "Int32",
    "float32": "Float", "float64": "Double", "text": "String",
}  # fmt: skip
_IDS = ua.ObjectIds


@contextmanager
def running_server():
    """A server takes a second to build, so one serves every test, from its own thread."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    async def start():
        server = Server()
        server.disable_clock()
        await server.init()
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.iserver.min_session_timeout_ms = 0
        await server.start()
        return server

    async def stop():
        await server.stop()
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()
        await asyncio.sleep(0.01)

    try:
        server = asyncio.run_coroutine_threadsafe(start(), loop).result()
        yield server
        asyncio.run_coroutine_threadsafe(stop(), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class UaDevice(Device):
    def __init__(self, server):
        super().__init__()
        self.server = server
        self.namespaces = ["http://opcfoundation.org/UA/", "urn:test:server", NAMESPACE]
        self.values, self.types, self.statuses, self.declared_types = {}, {}, {}, {}
        self.ranks = {}
        self.limit = 0
        self.publishes_limit = True
        self.read_sizes = []
        self.busy_requests = 0
        """How many of the next requests are turned away whole."""
        self.busy_nodes = []
        """Each entry turns away one read or write of that node."""
        server.iserver.attribute_service = self
        server.iserver.max_session_timeout_ms = 600_000

    def allocate(self, name, type_name):
        self.types[name] = ua.VariantType[_VARIANTS[type_name]]
        return {"address": f"nsu={NAMESPACE};s={name}"}

    def set(self, name, value):
        self.values[name] = value

    def get(self, name):
        return self.values[name]

    def _name(self, node):
        is_ours = self.namespaces[node.NamespaceIndex :][:1] == [NAMESPACE]
        return node.Identifier if is_ours and node.Identifier in self.values else None

    def _is_busy(self, name):
        return name in self.busy_nodes and not self.busy_nodes.remove(name)

    def _admit(self, items):
        if self.busy_requests:
            self.busy_requests -= 1
            raise ServiceError(ua.StatusCodes.BadServerTooBusy)
        if 0 < self.limit < len(items):
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)

    def read(self, parameters):
        self._admit(parameters.NodesToRead)
        self.read_sizes.append(len(parameters.NodesToRead))
        return [self._read(item.NodeId, item.AttributeId) for item in parameters.NodesToRead]

    def _read(self, node, attribute):
        if node == ua.NodeId(_IDS.Server_NamespaceArray):
            return ua.DataValue(self.namespaces)
        if node.NamespaceIndex == 0 and self.publishes_limit:
            return ua.DataValue(ua.Variant(self.limit, ua.VariantType.UInt32))
        if not (name := self._name(node)):
            return ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadNodeIdUnknown))
        if attribute == ua.AttributeIds.DataType:
            return ua.DataValue(self.declared_types.get(name, ua.NodeId(self.types[name].value)))
        if attribute == ua.AttributeIds.ValueRank:
            return ua.DataValue(ua.Variant(self.ranks.get(name, -1), ua.VariantType.Int32))
        if self._is_busy(name):
            return ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadResourceUnavailable))
        if attribute == ua.AttributeIds.UserAccessLevel:
            return ua.DataValue(ua.Variant(1 if name in self.refused else 3, ua.VariantType.Byte))
        if self.values[name] is None:
            return ua.DataValue()
        status = ua.StatusCode(getattr(ua.StatusCodes, self.statuses.get(name, "Good")))
        return ua.DataValue(ua.Variant(self.values[name], self.types[name]), StatusCode=status)

    async def write(self, parameters, user):
        self._admit(parameters.NodesToWrite)
        self.write_attempts += 1
        verdicts, written = [], {}
        for item in parameters.NodesToWrite:
            name, data = self._name(item.NodeId), item.Value
            if name is None or name in self.refused:
                verdicts.append("BadNotWritable")
            elif self._is_busy(name):
                verdicts.append("BadResourceUnavailable")
            elif data.SourceTimestamp or data.ServerTimestamp:
                verdicts.append("BadWriteNotSupported")
            elif data.Value.VariantType != self.types[name]:
                verdicts.append("BadTypeMismatch")
            else:
                verdicts.append("Good")
                written[name] = self.values[name] = data.Value.Value
        if written:
            self.writes.append(written)
        return [ua.StatusCode(getattr(ua.StatusCodes, verdict)) for verdict in verdicts]

    async def talk(self, reader, writer):
        replies, requests = await asyncio.open_connection("127.0.0.1", self.server.bserver.port)
        relaying = asyncio.create_task(self._relay(replies, writer))
        try:
            while data := await reader.read(65536):
                requests.write(data)
        finally:
            requests.close()
            relaying.cancel()
            await asyncio.wait([relaying])

    async def _relay(self, replies, writer):
        with suppress(OSError):
            while data := await replies.read(65536):
                await asyncio.sleep(self.delay_s)
                if not self.is_mute:
                    writer.write(data)
        writer.close()
