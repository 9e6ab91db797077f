"""A rig's tags on an OPC UA server. Inputs are polled: a subscription can stop in silence."""

import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from asyncua import ua

from controller.errors import LinkError, WriteRefusedError, WriteUnknownError
from drivers.busy import Patience
from drivers.opcua.address import NodeAddress
from drivers.opcua.failures import describe_status
from drivers.opcua.session import BUSY, Session, attributes_of, is_busy, is_too_many, one_each
from drivers.own_bits import OwnBits
from drivers.raw import RAW_TYPES, RawType, RawValues
from drivers.settings import PlcSettings
from drivers.words import packings, unpack_all

_RAW_TYPE_NAMES = {
    "Boolean": "bool", "SByte": "int8", "Byte": "uint8", "Int16": "int16", "UInt16": "uint16",
    "Int32": "int32", "UInt32": "uint32", "Int64": "int64", "UInt64": "uint64",
    "Float": "float32", "Double": "float64",
}  # fmt: skip
_RAW_TYPES = {ua.VariantType[kind]: RAW_TYPES[name] for kind, name in _RAW_TYPE_NAMES.items()}
_VARIANT_TYPES = {raw_type: kind for kind, raw_type in _RAW_TYPES.items()}
_DECLARED_TYPES = {ua.NodeId(kind.value): raw_type for kind, raw_type in _RAW_TYPES.items()}
_UNCERTAIN, _BAD = 1 << 30, 1 << 31
_UNSETTLED = (ua.StatusCodes.BadTimeout, ua.StatusCodes.BadCommunicationError)
_LOOKUP_INTERVAL_S = 2.0
_AN_ARRAY = "the node holds an array; pick one element with index, which counts from 0"
_IGNORES_INDEX = (
    "the server ignores index, so a write could replace the whole array; give this output a "
    "variable of its own"
)
_NO_ARRAY = "the node holds no array; remove index"


def number_in(result: ua.DataValue, index: int | None = None) -> float | str:
    """The value or its element, if it is a number of Good quality; or else why not."""
    if result.StatusCode is not None and result.StatusCode.value >= _UNCERTAIN:
        return describe_status(result.StatusCode.value)
    value = result.Value.Value
    if index is not None and value is not None:
        if not isinstance(value, list | bytes):
            return _NO_ARRAY
        if len(value) != 1 and index >= len(value):
            return f"the array has {len(value)} elements; check index, which counts from 0"
        value = value[0 if len(value) == 1 else index]  # some servers send all of it
    if isinstance(value, int | float):
        return value
    if value is None:
        return "the node has no value"
    if isinstance(value, list):
        return _AN_ARRAY
    return f"the node holds a {result.Value.VariantType.name}; map one that holds a single number"


def is_writable(access_level: ua.DataValue) -> bool | None:
    """None if the server does not say."""
    level = access_level.Value.Value
    return bool(level & ua.AccessLevel.CurrentWrite.mask) if isinstance(level, int) else None


class _Nodes:
    """Some tags, as one session knows them."""

    def __init__(
        self, session: Session, addresses: Mapping[str, str], indexes: Mapping[str, int]
    ) -> None:
        self._session = session
        self.ids: dict[str, ua.NodeId] = {}
        self.unresolved: dict[str, str] = {}
        for name, address in addresses.items():
            try:
                self.ids[name] = session.resolve(NodeAddress.parse(address))
            except ValueError as error:
                self.unresolved[name] = str(error)
        self._items = attributes_of(list(self.ids.values()))
        self._indexes = [indexes.get(name) for name in self.ids]
        for name, item in zip(self.ids, self._items, strict=True):
            if name in indexes:
                item.IndexRange = str(indexes[name])

    async def read(self) -> RawValues:
        results = await self._session.read(self._items)
        values = dict(zip(self.ids, map(number_in, results, self._indexes), strict=True))
        values.update(self.unresolved)
        return values

    async def read_types(self) -> dict[str, RawType | str]:
        nodes, count = list(self.ids.values()), len(self.ids)
        results = await self._session.read(
            attributes_of(nodes, ua.AttributeIds.DataType)
            + attributes_of(nodes, ua.AttributeIds.ValueRank)
            + self._items
        )
        declared, ranks, held = results[:count], results[count : 2 * count], results[2 * count :]
        types = map(_type_of, declared, ranks, held, self._indexes)
        return {**self.unresolved, **dict(zip(self.ids, types, strict=True))}


def _type_of(
    declared: ua.DataValue, rank: ua.DataValue, held: ua.DataValue, index: int | None
) -> RawType | str:
    """A vendor's own type, such as WORD or TIME, shows its base type only in its value."""
    value, dimensions = held.Value.Value, rank.Value.Value
    if index is not None:
        if isinstance(element := number_in(held, index), str):
            return element
        if len(value) != 1:
            return _IGNORES_INDEX
    elif isinstance(value, list) or (
        value is None and isinstance(dimensions, int) and dimensions >= 0
    ):
        return _AN_ARRAY
    return (
        _DECLARED_TYPES.get(declared.Value.Value)
        or _RAW_TYPES.get(held.Value.VariantType)
        or str(number_in(held))
    )


class OpcUaLink:
    """Implements `drivers.link.Link`."""

    stops_at_refusal = False

    def __init__(self, plc: PlcSettings, folder: Path) -> None:
        self._plc = plc
        self._session = Session(plc, folder)
        self._inputs = self._outputs = self._readbacks = _Nodes(self._session, {}, {})
        tags = plc.inputs | plc.outputs
        self._indexes = {name: tag.index for name, tag in tags.items() if tag.index is not None}
        self._packings = packings(plc.inputs, plc.outputs)
        self._shared = {name for name, packing in self._packings.items() if packing.mask}
        self._own_bits = OwnBits(plc.outputs, self._packings)
        self._node_types: dict[str, RawType | str] = {}
        self._looked_up_s = 0.0
        self._is_in_doubt = False
        self.openings = 0
        self.output_types: dict[str, RawType | str] = {}

    @property
    def is_open(self) -> bool:
        return self._session.is_open

    async def open(self) -> None:
        await self._session.open()
        self.openings += 1
        await self._look_up()

    async def _look_up(self) -> None:
        nodes = partial(_Nodes, self._session, indexes=self._indexes)
        inputs, outputs, packings = self._plc.inputs, self._plc.outputs, self._packings
        self._inputs = nodes({name: tag.address for name, tag in inputs.items()})
        self._outputs = nodes({name: tag.address for name, tag in outputs.items()})
        self._readbacks = nodes(
            {name: at for name, tag in outputs.items() if (at := tag.readback_address)}
        )
        self._node_types = await self._outputs.read_types()
        self.output_types = {
            name: packings[name].type_in(raw_type) if name in packings else raw_type
            for name, raw_type in self._node_types.items()
        }
        self._looked_up_s, self._is_in_doubt = time.monotonic(), False

    async def read_inputs(self) -> RawValues:
        self._own_bits.expire()
        # A download, or a PLC that is still starting, changes nodes within a session.
        if self._is_in_doubt and time.monotonic() - self._looked_up_s > _LOOKUP_INTERVAL_S:
            await self._session.read_namespaces()
            await self._look_up()
        values = unpack_all(await self._inputs.read(), self._packings)
        if str in map(type, (*values.values(), *self.output_types.values())):
            self._is_in_doubt = True
        return values

    async def read_outputs(self) -> RawValues:
        return unpack_all(await self._readbacks.read(), self._packings)

    async def unwritable_outputs(self) -> dict[str, str]:
        nodes = self._outputs.ids
        levels = await self._session.read(
            attributes_of(list(nodes.values()), ua.AttributeIds.UserAccessLevel)
        )
        read_only = {
            name: "the node is read-only for this user; make it writable in the PLC"
            for name, level in zip(nodes, levels, strict=True)
            if is_writable(level) is False
        }
        types = self.output_types
        return read_only | {name: cause for name, cause in types.items() if isinstance(cause, str)}

    async def write(self, values: Mapping[str, float]) -> None:
        raws = await self._packed(values) if self._packings else values
        names, limit = list(raws), self._session.write_limit
        for start in range(0, len(names), limit):
            await self._write_batch({name: raws[name] for name in names[start : start + limit]})
        for name in self._shared & values.keys():
            self._own_bits.wrote(name, self._place(name), values[name])

    def _place(self, name: str) -> tuple[ua.NodeId, int | None]:
        return self._outputs.ids[name], self._indexes.get(name)

    async def _packed(self, values: Mapping[str, float]) -> dict[str, float]:
        """OPC UA writes a whole word, so a shared one is read first, and written if it changes."""
        words = await self._readbacks.read() if self._shared & values.keys() else {}
        packed: dict[str, float] = {}
        writers: dict[tuple[ua.NodeId, int | None], str] = {}
        for name, value in values.items():
            node_type, packing = self._node_types[name], self._packings.get(name)
            assert isinstance(node_type, RawType)
            if name not in self._shared:
                packed[name] = node_type.wrap(packing.pack(value)) if packing else value
                continue
            writer = writers.setdefault(place := self._place(name), name)
            word = packed.get(writer, words[name])
            if not isinstance(word, int):
                raise WriteRefusedError(
                    f"{name}: the word that holds this bit cannot be read: {word}"
                )
            held = word if writer in packed else self._own_bits.restored(place, word)
            changed = node_type.wrap(self._packings[name].pack(value, held))
            if changed != word or self._own_bits.is_change(name, value):
                packed[writer] = changed
        return packed

    async def _write_batch(self, values: Mapping[str, float]) -> None:
        patience = Patience(self._plc.timeout)
        failed = await self._send(values)
        while failed and BUSY.issuperset(failed.values()) and await patience.wait():
            failed = await self._send({name: values[name] for name in failed})
        if failed:
            self._is_in_doubt = True
            causes = "; ".join(f"{name}: {describe_status(code)}" for name, code in failed.items())
            if all(code >= _BAD and code not in _UNSETTLED for code in failed.values()):
                raise WriteRefusedError(causes)
            raise WriteUnknownError(f"the outcome is unknown for {causes}")

    async def _send(self, values: Mapping[str, float]) -> dict[str, int]:
        """The status of each value that was not taken."""
        session = self._session
        items = [self._item(name, value) for name, value in values.items()]
        try:
            request = partial(session.client.uaclient.write, ua.WriteParameters(NodesToWrite=items))
            statuses = one_each(await session.call_patiently(request), len(items))
        except LinkError as error:
            if is_too_many(error):  # a limit that the server does not publish
                session.write_limit = max(len(items) // 2, 1)
            if is_too_many(error) or is_busy(error):
                raise WriteRefusedError(str(error)) from error
            names = ", ".join(values)
            raise WriteUnknownError(f"the outcome is unknown for {names}: {error}") from error
        return {
            name: status.value
            for name, status in zip(values, statuses, strict=True)
            if status.value >= _UNCERTAIN
        }

    def _item(self, name: str, value: float) -> ua.WriteValue:
        """The value alone, in the node's own type: PLCs refuse a timestamp, or a wider type."""
        raw_type, index = self._node_types[name], self._indexes.get(name)
        assert isinstance(raw_type, RawType)
        number = bool(value) if raw_type.name == "bool" else value
        variant = ua.Variant(number if index is None else [number], _VARIANT_TYPES[raw_type])
        return ua.WriteValue(
            NodeId=self._outputs.ids[name],
            AttributeId=ua.AttributeIds.Value,
            IndexRange=None if index is None else str(index),
            Value=ua.DataValue(variant, StatusCode=None),
        )

    def drop(self) -> None:
        self._session.drop()

    async def close(self) -> None:
        await self._session.close()
