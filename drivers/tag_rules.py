"""What can be wrong with the tags of a rig file, before any PLC is asked."""

from collections.abc import Iterator, Mapping
from itertools import combinations

from controller.settings.tables import Location, suggestion
from controller.signals import FILTER, STOP, Authority, Clock
from drivers.endpoint import Scheme
from drivers.modbus.address import LAST_OFFSET, ModbusAddress, Point
from drivers.opcua.address import NodeAddress
from drivers.own_names import PHASES, tag_name_problem
from drivers.raw import RAW_TYPES
from drivers.tags import (
    FIELD_OF_SETPOINT,
    PERMISSIVE,
    PUMP_OUTPUTS,
    ROLES,
    SEQUENCER_SETPOINTS,
    Kind,
    Role,
    Tag,
    role_of,
    unit_conversion,
)

Problems = Iterator[tuple[Location, str]]

_LONGEST_LABEL = 40
_KEYS_BY_KIND: dict[Kind, set[str]] = {
    "quantity": {"unit", "scale", "raw", "range", "fault_codes", "invert"},
    "code": {"codes", "mask", "default"},
    "flag": {"bit", "invert"},
    "permissive": {"bit", "invert", "allow"},
    "count": {"bit"},
    "extra": {"unit", "scale", "raw", "range", "fault_codes", "invert", "bit", "extra"},
}
_ALTERNATIVES = (
    ("tmp", "permeate_pressure"),
    ("flux", "flow"),
    ("phase", "running"),
    ("flux_setpoint", "flow_setpoint"),
    *combinations(PUMP_OUTPUTS, 2),
)
_COMPANIONS = {"feed_pressure": "permeate_pressure", "reversing": "running", "reverse": "run"}
# An input that a plant without the sensor may read from the output itself.
_ECHOES = (
    {"phase", "command"}, {"running", "run"}, {"reversing", "reverse"}, {"gas", "gas_setpoint"},
    {"flux", "flux_setpoint"}, {"flow", "flow_setpoint"}, {"flux", "speed"}, {"flow", "speed"},
)  # fmt: skip


def missing_tags(names: set[str], authority: Authority, clock: Clock) -> Problems:
    """What the set of tags lacks, or has twice, for this authority and clock."""
    for first, second in _ALTERNATIVES:
        if first in names and second in names:
            yield ("tags", second), f"map {first} or {second}, not both"
    needs: list[tuple[tuple[str, ...], str]] = [(("flux", "flow"), "every rig")]
    needs += [((other,), name) for name, other in _COMPANIONS.items() if name in names]
    if authority is Authority.COMMAND:
        needed = (PUMP_OUTPUTS, ("remote",), ("heartbeat",))
        needs += [(choices, "command authority") for choices in needed]
    if authority is Authority.SETPOINTS:
        needs.append((SEQUENCER_SETPOINTS, "setpoints authority"))
    if clock is not Clock.WALL:
        needs.append((("clock",), f'clock = "{clock}"'))
    if clock is Clock.LOCKSTEP and authority is not Authority.COMMAND:
        needs.append((("heartbeat",), "lockstep"))
    for choices, user in needs:
        if names.isdisjoint(choices):
            yield ("tags", choices[0]), f"is missing: {user} needs the tag {' or '.join(choices)}"
    if clock is Clock.LOCKSTEP and authority is Authority.OBSERVE:
        yield (
            ("clock",),
            'lockstep waits for a heartbeat, which observe never writes; use clock = "plc"',
        )


def tag_problems(
    tags: Mapping[str, Tag], permissives: Mapping[str, Tag], scheme: Scheme | None
) -> Problems:
    """What is wrong in each tag, and between them. Addresses are checked if `scheme` is known."""
    entries = []
    for name, tag in tags.items():
        if name not in ROLES and (problem := tag_name_problem(name, ROLES, tag.extra)):
            yield ("tags", name), problem
        else:
            entries.append((("tags", name), tag, role_of(name)))
    entries += [(("permissives", name), tag, PERMISSIVE) for name, tag in permissives.items()]
    places: list[tuple[tuple[str, str], Role, Point | NodeAddress]] = []
    for location, tag, role in entries:
        misplaced = list(_address_problems(tag, role, scheme))
        for key, text in (*misplaced, *_key_problems(location[1], tag, role)):
            yield (*location, *key), text
        if scheme is Scheme.OPCUA and not misplaced:
            places.append((location, role, NodeAddress.parse(tag.address)))
        elif scheme and not misplaced:
            places.append((location, role, tag.point(tag.address)))
    for (first, first_role, one), (second, second_role, other) in combinations(places, 2):
        is_echo = one == other and {first[1], second[1]} in _ECHOES
        if (first_role.is_output or second_role.is_output) and _overlap(one, other) and not is_echo:
            yield (*second, "address"), f"overlaps {first[1]}; an output needs its own address"


def _overlap(one: Point | NodeAddress, other: Point | NodeAddress) -> bool:
    if isinstance(one, Point) and isinstance(other, Point):
        return one.overlaps(other)
    return one == other


def _key_problems(name: str, tag: Tag, role: Role) -> Problems:
    keys = {"address", "type", "order"} | _KEYS_BY_KIND[role.kind]
    if role.is_output:
        keys = (keys | {"readback"}) - {"bit", "mask", "default", "fault_codes"}
    if role.is_output and name in FIELD_OF_SETPOINT:
        keys |= {"on_change", "deadband"}
        if "deadband" in tag.model_fields_set and not tag.on_change:
            yield ("deadband",), "applies only with on_change = true"
    for key in sorted(tag.model_fields_set - keys):
        in_word = key == "bit" and name in ("run", "reverse")
        remedy = "map the whole word as command, with codes" if in_word else "remove it"
        yield (key,), f"does not apply to {name}; {remedy}"
    if role.kind == "quantity":
        yield from _quantity_problems(name, tag, role)
    if role.kind == "extra":
        yield from _extra_problems(tag)
    if role.kind == "code":
        yield from _code_problems(tag, role)


def _quantity_problems(name: str, tag: Tag, role: Role) -> Problems:
    if tag.unit:
        try:
            unit_conversion(tag.unit, role, area_m2=1.0)
        except ValueError as error:
            hint = ", or name the tag for a flow" if name.startswith("flux") else ""
            yield ("unit",), f"{error}; use a unit such as {role.shown_unit}{hint}"
    elif name != "clock":
        yield ("unit",), f"is missing; give the unit that the PLC uses, such as {role.shown_unit}"
    yield from _scaling_problems(tag)
    if tag.type == "bool":
        yield ("type",), f"{name} is a number, not a bool"
    if name == "speed" and (tag.type or "").startswith("uint") and not tag.raw:
        yield ("type",), "a speed is negative in a backwash; use a signed type, such as int16"
    if name == "speed" and tag.range and not min(tag.range) <= 0 <= max(tag.range):
        yield ("range",), "must include 0, which stops the pump"


def _scaling_problems(tag: Tag) -> Problems:
    if bool(tag.raw) != bool(tag.range):
        example = "raw = [0, 27648], range = [0, 1000]"
        yield ("range" if tag.raw else "raw",), f"is missing: the two go together, as in {example}"
    if tag.raw and tag.scale:
        yield ("scale",), "give scale, or raw and range, not both"


def _extra_problems(tag: Tag) -> Problems:
    yield from _scaling_problems(tag)
    if tag.unit and not (tag.unit.isprintable() and len(tag.unit) <= _LONGEST_LABEL):
        yield ("unit",), f"must be one line of at most {_LONGEST_LABEL} characters"
    if tag.bit is not None and (tag.scale or tag.raw):
        yield ("bit",), "one bit cannot be scaled; give bit, or the scaling"


def _code_problems(tag: Tag, role: Role) -> Problems:
    by_name = tag.codes_by_name()
    for first, second in combinations(by_name, 2):
        if set(by_name[first]) & set(by_name[second]) and {first, second} != {"stop", "relax"}:
            yield ("codes",), f"{first} and {second} share a code"
    for phase in (STOP, FILTER) if role.is_output else (FILTER,):
        if phase.label not in (*by_name, tag.default):
            yield ("codes",), f"needs a code for {phase.label}"
    for name in by_name if role.is_output else ():
        if name not in PHASES:
            yield ("codes", name), f"mbrctl commands no such phase; {suggestion(name, PHASES)}"
    if role.is_output and any(len(codes) > 1 for codes in by_name.values()):
        yield ("codes",), "an output takes one code for each phase"
    raw_type = RAW_TYPES.get(tag.type or "")
    for code in sorted({code for codes in by_name.values() for code in codes}):
        if tag.mask and code & ~tag.mask:
            yield ("codes",), f"{code} has bits outside the mask, {tag.mask:#x}"
        elif tag.codes and raw_type and not (tag.mask or raw_type.low <= code <= raw_type.high):
            yield ("codes",), f"{code} does not fit the type {raw_type.name}"


def _address_problems(tag: Tag, role: Role, scheme: Scheme | None) -> Problems:
    if not tag.address:
        yield ("address",), "is missing"
        return
    if scheme is Scheme.OPCUA and tag.order:
        yield ("order",), "does not apply to opc.tcp://; remove it"
    for key, text in (("address", tag.address), ("readback", tag.readback)):
        if not isinstance(text, str) or scheme is None:
            continue
        try:
            address = (NodeAddress if scheme is Scheme.OPCUA else ModbusAddress).parse(text)
        except ValueError as error:
            yield (key,), str(error)
        else:
            if isinstance(address, ModbusAddress):
                yield from _point_problems(key, tag.point(text), tag, role)


def _point_problems(key: str, point: Point, tag: Tag, role: Role) -> Problems:
    address, table = point.address, point.address.table
    if role.is_output and key == "address" and not table.is_writable:
        yield (key,), f"{address} can only be read; an output is at hr: or co:"
    if table.holds_bits and role.kind == "quantity":
        yield (key,), f"{address} is one bit; a number is at ir: or hr:"
    elif table.holds_bits and key == "address" and tag.type not in (None, "bool"):
        yield ("type",), f"{address} is one bit, so its type is bool"
    elif role.kind == "quantity" and key == "address" and tag.type is None:
        yield ("type",), "is missing; give the PLC's type, such as float32 (REAL) or int16 (INT)"
    if point.end > LAST_OFFSET + 1:
        yield (key,), f"a {point.raw_type.name} at {address} runs past the end of the table"
    has_bits = not (table.holds_bits or point.raw_type.is_float)
    if tag.bit is not None and not (has_bits and tag.bit < 16 * point.width):
        yield ("bit",), f"a {point.raw_type.name} at {address} has no bit {tag.bit}"
    if tag.mask and not (has_bits and tag.mask >> 16 * point.width == 0):
        yield ("mask",), f"a {point.raw_type.name} at {address} has no bits {tag.mask:#x}"
