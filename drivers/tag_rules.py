"""What can be wrong with the tags of a rig file, before any PLC is asked."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

from controller.settings.tables import Location, suggestion
from controller.signals import FILTER, STOP, Authority, Clock
from drivers.endpoint import Scheme
from drivers.modbus.address import LAST_OFFSET, ModbusAddress, Point
from drivers.opcua.address import NodeAddress
from drivers.own_names import PHASES, tag_name_problem
from drivers.raw import RAW_TYPES
from drivers.tags import (
    GAS_OFF,
    GAS_ON,
    GAS_STEP,
    PERMISSIVE,
    PUMP_OUTPUTS,
    REQUESTS,
    ROLES,
    SEQUENCER_SETPOINTS,
    Kind,
    Role,
    Tag,
    flux_setpoint_in,
    moves_fluid,
    role_of,
    speed_is_signed,
    speed_unit_of,
    stated_carrier,
)

Problems = Iterator[tuple[Location, str]]

BROADCAST = "0 is a broadcast to every device on the line; give this device's own id"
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
    ("command", "run"),
    ("reverse", "backwash_run"),
    *combinations(("gas_setpoint", GAS_OFF, GAS_STEP), 2),
)
_COMPANIONS = {
    "feed_pressure": ("permeate_pressure",),
    "reversing": ("running",),
    "reverse": ("run", "speed"),
    "backwash_run": ("run",),
    GAS_ON: (GAS_OFF,),
    "chemical_clean": ("chemical_cleaning",),
}
_KEYS_BY_NAME = {
    "reversing": {"alone"},
    "flux_setpoint": {"in_backwash"},
    "flow_setpoint": {"in_backwash"},
    GAS_STEP: {"step_codes"},
    **{name: {"one_shot"} for name in REQUESTS},
}
# An input that a plant without the sensor may read from the output itself.
_ECHOES = (
    {"phase", "command"}, {"running", "run"}, {"reversing", "reverse"}, {"gas", "gas_setpoint"},
    {"flux", "flux_setpoint"}, {"flow", "flow_setpoint"}, {"flux", "speed"}, {"flow", "speed"},
    {"reversing", "backwash_run"},
)  # fmt: skip


def missing_tags(names: set[str], authority: Authority, clock: Clock) -> Problems:
    """What the set of tags lacks, or has twice, for this authority and clock."""
    for first, second in _ALTERNATIVES:
        if first in names and second in names:
            yield ("tags", second), f"map {first} or {second}, not both"
    needs: list[tuple[tuple[str, ...], str]] = [(("flux", "flow"), "every rig")]
    needs += [(others, name) for name, others in _COMPANIONS.items() if name in names]
    if {"command", "reverse", "speed"} <= names:
        yield ("tags", "reverse"), "map command or reverse, not both"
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


class _Place(NamedTuple):
    location: tuple[str, str]
    role: Role
    tag: Tag
    where: Point | NodeAddress


def tag_problems(
    tags: Mapping[str, Tag], permissives: Mapping[str, Tag], scheme: Scheme | None, device: int
) -> Problems:
    """What is wrong in each tag, and between them. Addresses are checked if `scheme` is known."""
    entries = []
    for name, tag in tags.items():
        if name not in ROLES and (
            problem := tag_name_problem(name, ROLES, tag.extra, _suited(tag))
        ):
            yield ("tags", name), problem
        else:
            entries.append((("tags", name), tag, role_of(name)))
    entries += [(("permissives", name), tag, PERMISSIVE) for name, tag in permissives.items()]
    places = []
    for location, tag, role in entries:
        misplaced = list(_address_problems(tag, role, scheme))
        for key, text in (*misplaced, *_key_problems(location[1], tag, role)):
            yield (*location, *key), text
        if scheme is Scheme.OPCUA and not misplaced:
            places.append(_Place(location, role, tag, NodeAddress.parse(tag.address)))
        elif scheme and not misplaced:
            point = tag.point(tag.address)
            point = point._replace(device=device if tag.device is None else tag.device)
            places.append(_Place(location, role, tag, point))
    for one, other in combinations(places, 2):
        if (one.role.is_output or other.role.is_output) and _clash(one, other):
            remedy = "an output needs its own address, or its own bits"
            yield (*other.location, "address"), f"overlaps {one.location[1]}; {remedy}"
    for key, text in _pump_problems(tags):
        yield ("tags", *key), text


def _suited(tag: Tag) -> Iterator[str]:
    """The built-in tags that could have this one's unit."""
    for name, role in ROLES.items():
        if tag.unit and role.si_units:
            with suppress(ValueError):
                tag.unit_conversion(role, area_m2=1.0)
                yield name


def _clash(one: _Place, other: _Place) -> bool:
    if one.tag.index != other.tag.index:
        return False
    if one.where != other.where:
        here, there = one.where, other.where
        return isinstance(here, Point) and isinstance(there, Point) and here.overlaps(there)
    if {one.location[1], other.location[1]} in _ECHOES:
        return False
    return bool((one.tag.bits or -1) & (other.tag.bits or -1))


def _pump_problems(tags: Mapping[str, Tag]) -> Problems:
    if speed := tags.get("speed"):
        if (
            speed_is_signed(tags)
            and (speed.type or "").startswith(("uint", "bcd"))
            and not speed.raw
        ):
            remedy = "use a signed type, such as int16, or map reverse"
            yield ("speed", "type"), f"a speed is negative in a backwash; {remedy}"
        stops_pump = tags.keys().isdisjoint(("command", "run"))
        if stops_pump and speed.range and not min(speed.range) <= 0 <= max(speed.range):
            yield ("speed", "range"), "must include 0, which stops the pump"
    name, others = flux_setpoint_in(tags), {"speed", "backwash_run", "backwash_flux_setpoint"}
    if name and tags[name].in_backwash and (found := sorted(others & tags.keys())):
        yield (name, "in_backwash"), f"does not go with {found[0]}; remove it"
    if (carrier := stated_carrier(tags)) and "command" in tags and tags["command"].one_shot:
        yield (
            ("command", "one_shot"),
            f"the PLC would go on to filter while {carrier} holds the backwash's flux; map "
            "backwash_flux_setpoint for that",
        )


def _keys_of(name: str, role: Role) -> set[str]:
    keys = {"address", "type", "order", "device", "index"} | _KEYS_BY_KIND[role.kind]
    if role is not PERMISSIVE:
        keys |= _KEYS_BY_NAME.get(name, set())
    if name == "chemical_clean":  # a PLC whose memory is cleared must not start to dose
        keys -= {"invert"}
    if moves_fluid(role):
        keys |= {"rated"}
    if role.is_output:
        keys = (keys | {"readback"}) - {"default", "fault_codes"}
    if role.is_output and name.endswith("_setpoint"):
        keys = (keys | {"on_change", "deadband"}) - {"bit"}
        if not role.si_units:  # a plain whole number
            keys -= _KEYS_BY_KIND["quantity"]
    return keys


def _key_problems(name: str, tag: Tag, role: Role) -> Problems:
    keys = _keys_of(name, role)
    if "deadband" in keys & tag.model_fields_set and not tag.on_change:
        yield ("deadband",), "applies only with on_change = true"
    for key in sorted(tag.model_fields_set - keys):
        yield (key,), f"does not apply to {name}; remove it"
    if tag.bcd_type and tag.bits:
        yield ("type",), "a single bit cannot be taken from a BCD number; use uint16"
    if tag.step_codes and len(set(tag.step_codes)) < len(tag.step_codes):
        yield ("step_codes",), "two steps share a code"
    if role.si_units:
        yield from _quantity_problems(name, tag, role)
    if role.kind == "extra":
        yield from _extra_problems(tag)
    if role.kind == "code":
        yield from _code_problems(tag, role)


def _quantity_problems(name: str, tag: Tag, role: Role) -> Problems:
    if moves_fluid(role) and (unit := speed_unit_of(tag.unit)) and not tag.rated:
        example = f'rated = ["{100 if unit == "%" else 50} {unit}", "900 L/h"]'
        yield (
            ("rated",),
            f"is missing; give the flow that the drive delivers at one speed, as in {example}",
        )
    elif tag.unit:
        try:
            tag.unit_conversion(role, area_m2=1.0)
        except ValueError as error:
            hint = ", or name the tag for a flow" if name.startswith("flux") else ""
            hint = "" if tag.rated else hint
            if name == "level" and speed_unit_of(tag.unit) == "%":
                hint = ", and for a signal in %, say what it spans: raw = [0, 100], range = [0, 3]"
            remedy = f"use a unit such as {role.shown_unit}{hint}"
            yield ("rated" if tag.rated else "unit",), f"{error}; {remedy}"
    elif name != "clock":
        yield ("unit",), f"is missing; give the unit that the PLC uses, such as {role.shown_unit}"
    yield from _scaling_problems(tag)
    if tag.type == "bool":
        yield ("type",), f"{name} is a number, not a bool"


def _scaling_problems(tag: Tag) -> Problems:
    if bool(tag.raw) != bool(tag.range):
        example = "raw = [0, 27648], range = [0, 1000]"
        yield (
            ("range" if tag.raw else "raw",),
            f"is missing: raw and range go together, as in {example}",
        )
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
            yield ("codes", name), f"mbrctl cannot command this phase; {suggestion(name, PHASES)}"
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
    for key in ("order", "device") if scheme is Scheme.OPCUA else ("index",):
        if scheme and getattr(tag, key) is not None:
            yield (key,), f"does not apply to {scheme}://; remove it"
    if tag.device == 0 and scheme in (Scheme.MODBUS_RTU, Scheme.MODBUS_RTU_OVER_TCP):
        yield ("device",), BROADCAST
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
    elif role.si_units and key == "address" and tag.type is None:
        yield ("type",), "is missing; give the PLC's type, such as float32 (REAL) or int16 (INT)"
    if point.end > LAST_OFFSET + 1:
        yield (key,), f"a {point.raw_type.name} at {address} runs past the end of the table"
    has_bits = not (table.holds_bits or point.raw_type.is_float)
    if tag.bit is not None and not (has_bits and tag.bit < 16 * point.width):
        yield ("bit",), f"a {point.raw_type.name} at {address} has no bit {tag.bit}"
    if tag.mask and not (has_bits and tag.mask >> 16 * point.width == 0):
        yield ("mask",), f"a {point.raw_type.name} at {address} has no bits {tag.mask:#x}"
    if role.is_output and tag.bits and has_bits and point.raw_type.bits != 16:
        yield ("type",), "bits are written in one register; give its address, with type uint16"
