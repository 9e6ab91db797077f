"""The tags that a rig file can map, and how a PLC's number becomes a quantity."""

import math
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from controller.settings.quantities import Span
from controller.settings.tables import Settings
from controller.settings.units import Conversion, conversion, split_quantity
from controller.signals import STOP
from drivers.modbus.address import ModbusAddress, Order, Point
from drivers.own_names import PHASES, State, states_of, step_name_problem
from drivers.raw import RAW_TYPES, RawType, TypeName

Kind = Literal["quantity", "code", "flag", "permissive", "count", "extra"]

_FLOW = "m^3/s"
_PER_AREA = "m/s"
_POWER = "W"
_SPEED_UNITS = {"hz": "Hz", "%": "%", "percent": "%", "rpm": "rpm", "1/min": "rpm"}
_ANALOG_CARD_FAULTS = (32767, -32768, 32768)  # 32768 is -32768 read without a sign


class Role(NamedTuple):
    """What a tag's name means."""

    kind: Kind
    is_output: bool = False
    shown_unit: str = ""
    si_units: tuple[str, ...] = ()
    """The dimensions that its unit may have. A flow or power is divided by the membrane's area."""


_PRESSURE = Role("quantity", False, "mbar", ("Pa",))
_TIME_SETPOINT = Role("quantity", True, "s", ("s",))
_POWER_METER = Role("quantity", False, "W", (_POWER,))
PERMISSIVE = Role("permissive")
EXTRA = Role("extra")
GAS_ON, GAS_OFF, GAS_STEP = "gas_on_time_setpoint", "gas_off_time_setpoint", "gas_step_setpoint"
ROLES = {
    "tmp": _PRESSURE,
    "feed_pressure": _PRESSURE,
    "permeate_pressure": _PRESSURE,
    "flux": Role("quantity", False, "LMH", (_PER_AREA,)),
    "flow": Role("quantity", False, "L/h", (_FLOW,)),
    "temperature": Role("quantity", False, "degC", ("degC",)),
    "gas": Role("quantity", False, "m/h", (_PER_AREA, _FLOW)),
    "solids": Role("quantity", False, "g/L", ("kg/m^3",)),
    "level": Role("quantity", False, "m", ("m",)),
    "demand": Role("quantity", False, "LMH", (_PER_AREA, _FLOW)),
    "pump_power": _POWER_METER,
    "blower_power": _POWER_METER,
    "chemical_cleaning": Role("flag"),
    "phase": Role("code"),
    "running": Role("flag"),
    "reversing": Role("flag"),
    "remote": Role("flag"),
    "permit": PERMISSIVE,
    "clock": Role("quantity", False, "s", ("s",)),
    "counter": Role("count"),
    "command": Role("code", True),
    "run": Role("flag", True),
    "reverse": Role("flag", True),
    "backwash_run": Role("flag", True),
    "speed": Role("quantity", True, "LMH", (_PER_AREA, _FLOW)),
    "backwash_flux_setpoint": Role("quantity", True, "LMH", (_PER_AREA, _FLOW)),
    "flux_setpoint": Role("quantity", True, "LMH", (_PER_AREA,)),
    "flow_setpoint": Role("quantity", True, "L/h", (_FLOW,)),
    "gas_setpoint": Role("quantity", True, "m/h", (_PER_AREA, _FLOW)),
    "filter_time_setpoint": _TIME_SETPOINT,
    "clean_time_setpoint": _TIME_SETPOINT,
    "relax_time_setpoint": _TIME_SETPOINT,
    "backwash_every_setpoint": Role("quantity", True),
    GAS_ON: _TIME_SETPOINT,
    GAS_OFF: _TIME_SETPOINT,
    GAS_STEP: Role("count", True),
    "chemical_clean": Role("flag", True),
    "heartbeat": Role("count", True),
}
BLOWER_OUTPUTS = (GAS_ON, GAS_OFF, GAS_STEP)
GAS_OUTPUTS = ("gas_setpoint", *BLOWER_OUTPUTS)
FIELD_OF_SETPOINT = {
    "flux_setpoint": "flux_m_s",
    "flow_setpoint": "flux_m_s",
    "filter_time_setpoint": "filter_time_s",
    "clean_time_setpoint": "clean_time_s",
    "relax_time_setpoint": "relax_time_s",
    "backwash_every_setpoint": "backwash_every",
    **dict.fromkeys(GAS_OUTPUTS, "gas_m_s"),
}
SEQUENCER_SETPOINTS = tuple(name for name, key in FIELD_OF_SETPOINT.items() if key != "flux_m_s")
PUMP_OUTPUTS = ("command", "run", "speed")
REQUESTS = ("command", "backwash_run")
"""The outputs that may ask for a backwash just once."""


def role_of(name: str) -> Role:
    """The role of a tag, or of a permissive, whose name is `permissives.NAME`."""
    return ROLES.get(name) or (PERMISSIVE if name.startswith("permissives.") else EXTRA)


def _distinct(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] == ends[1]:
        raise ValueError("the two ends must differ")
    return ends


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _step_name(name: str) -> str:
    if problem := step_name_problem(name):
        raise ValueError(problem)
    return name


def _speed_and_flow(pair: list[str]) -> list[str]:
    if len(pair) != 2 or not all(0 < split_quantity(text)[0] < math.inf for text in pair):
        raise ValueError('must be a speed and what it delivers, as in ["50 Hz", "900 L/h"]')
    return pair


_StepName = Annotated[str, AfterValidator(_step_name)]
_Ends = Annotated[tuple[float, float], AfterValidator(_distinct)]
_Codes = Annotated[list[int], BeforeValidator(_listed), Field(min_length=1)]
_AddressText = Annotated[str, BeforeValidator(_number_as_text)]


class Tag(Settings):
    """One entry of `[plc.tags]` or `[plc.permissives]`. Its role decides which keys apply."""

    address: _AddressText = ""
    type: TypeName | None = None
    order: Order | None = None
    unit: str | None = None
    scale: float | None = Field(default=None, gt=0)
    raw: Annotated[Span[float], AfterValidator(_distinct)] | None = None
    range: _Ends | None = None
    fault_codes: list[float] | None = None
    invert: bool = False
    codes: dict[_StepName, _Codes] | None = None
    mask: int | None = Field(default=None, ge=1, lt=2**64)
    default: _StepName | None = None
    bit: int | None = Field(default=None, ge=0, le=63)
    allow: Span[float] | None = None
    readback: Annotated[str | bool, BeforeValidator(_number_as_text)] = True
    on_change: bool = False
    deadband: float = Field(default=0.02, ge=0, le=0.5)
    extra: bool = False
    device: int | None = Field(default=None, ge=0, le=255)
    index: int | None = Field(default=None, ge=0, lt=2**31)
    rated: Annotated[list[str], AfterValidator(_speed_and_flow)] | None = None
    alone: Literal["stop", "backwash"] | None = None
    in_backwash: bool | None = None
    one_shot: bool | None = None
    step_codes: list[int] | None = None

    @property
    def bits(self) -> int:
        """The bits of its word that the tag is about, or 0 if it has the whole word."""
        return self.mask or 0 if self.bit is None else 1 << self.bit

    @property
    def bcd_type(self) -> RawType | None:
        return RAW_TYPES[self.type] if self.type in ("bcd16", "bcd32") else None

    @property
    def readback_address(self) -> str | None:
        if isinstance(self.readback, str):
            return self.readback
        return self.address if self.readback else None

    def point(self, address: str, usual_order: Order = "ABCD") -> Point:
        """This tag's value at a Modbus address. `usual_order` is for values of several words."""
        place = ModbusAddress.parse(address)
        point = Point(place, RAW_TYPES["bool" if place.table.holds_bits else self.type or "uint16"])
        order = self.order or (usual_order if point.width > 1 else "ABCD")
        return point._replace(order=order, device=self.device)

    def scaling(self) -> Conversion:
        """From the PLC's number to one in `unit`."""
        sign = -1 if self.invert else 1
        if not (self.raw and self.range):
            return Conversion(sign * (self.scale or 1.0), 0.0)
        slope = (self.range[1] - self.range[0]) / (self.raw[1] - self.raw[0])
        return Conversion(sign * slope, sign * (self.range[0] - slope * self.raw[0]))

    def conversion(self, role: Role, area_m2: float) -> Conversion:
        """From the PLC's number to SI, per m² of membrane. Raises ValueError."""
        if not role.si_units:
            return self.scaling()
        scaling, unit = self.scaling(), self.unit_conversion(role, area_m2)
        return Conversion(scaling.scale * unit.scale, unit.to_si(scaling.offset))

    def unit_conversion(self, role: Role, area_m2: float) -> Conversion:
        """From `unit` to SI, per m² of membrane. Raises ValueError if it does not suit the role."""
        if not self.rated:
            return _unit_conversion(self.unit or "s", role, area_m2)
        (speed, speed_unit), (flow, flow_unit) = map(split_quantity, self.rated)
        if not speed_unit_of(speed_unit) or speed_unit_of(speed_unit) != speed_unit_of(self.unit):
            raise ValueError("its speed and the tag's unit must both be in Hz, in % or in rpm")
        scale = _unit_conversion(flow_unit, ROLES["speed"], area_m2).to_si(flow) / speed
        if not 0.0 < scale < math.inf:
            raise ValueError("its numbers are too large or too small")
        return Conversion(scale, 0.0)

    def faults(self) -> frozenset[float]:
        """The numbers by which the PLC says that it has no measurement."""
        if self.fault_codes is not None:
            return frozenset(self.fault_codes)
        if self.raw:
            low, high = self.raw
            return frozenset(code for code in _ANALOG_CARD_FAULTS if not low <= code <= high)
        return frozenset(_ANALOG_CARD_FAULTS if self.type == "int16" else ())

    def codes_by_name(self) -> dict[str, list[int]]:
        if self.codes is None:
            return {name: [phase.value] for name, phase in PHASES.items()}
        return self.codes

    def states(self) -> list[State]:
        return states_of([*self.codes_by_name(), self.default or STOP.label])


def speed_unit_of(unit: str | None) -> str | None:
    """The usual spelling, if this is the unit of a drive's speed."""
    return _SPEED_UNITS.get((unit or "").strip().lower())


def moves_fluid(role: Role) -> bool:
    return not {_PER_AREA, _FLOW}.isdisjoint(role.si_units)


def flux_setpoint_in(names: Collection[str]) -> str | None:
    return next((name for name in ("flux_setpoint", "flow_setpoint") if name in names), None)


def speed_is_signed(names: Collection[str]) -> bool:
    """Whether `speed` gives the direction, as no other output does."""
    return "speed" in names and {"command", "reverse", "backwash_run"}.isdisjoint(names)


def stated_carrier(tags: Mapping[str, Tag]) -> str | None:
    """The tag that, by the rig file, holds the flux of filtration and backwash in turn."""
    if "speed" in tags:
        has_own = tags.keys() & {"backwash_run", "backwash_flux_setpoint"}
        return "speed" if speed_is_signed(tags) or not has_own else None
    name = flux_setpoint_in(tags)
    return name if name and tags[name].in_backwash else None


def _unit_conversion(unit: str, role: Role, area_m2: float) -> Conversion:
    errors = []
    for si_unit in role.si_units:
        try:
            found = conversion(unit, si_unit)
        except ValueError as error:
            errors.append(error)
        else:
            return Conversion(found.scale / area_m2, 0.0) if si_unit in (_FLOW, _POWER) else found
    raise errors[0]
