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
MEANINGS = {
    "tmp": "The transmembrane pressure, positive in filtration.",
    "feed_pressure": "The pressure on the sludge side. It is optional beside `permeate_pressure`.",
    "permeate_pressure": (
        "In place of `tmp`. TMP is then the feed pressure, less this pressure, plus "
        "`plc.static_head`."
    ),
    "flux": "The permeate flux, positive in filtration.",
    "flow": "The permeate flow, in place of `flux`. mbrctl divides it by `rig.area`.",
    "temperature": "The temperature of the sludge or the permeate.",
    "gas": "The air scour or gas sparging, as SADm or as the train's flow.",
    "solids": "The MLSS.",
    "level": (
        "The tank's level, as a length. For a signal in %, give `raw = [0, 100]` and its `range` "
        "in metres."
    ),
    "demand": "The net flux or flow that the plant asks for.",
    "pump_power": "The permeate pump's power meter. Its reading replaces the calculated energy.",
    "blower_power": "The blower's power meter. Its reading replaces the calculated energy.",
    "chemical_cleaning": (
        "1 while the PLC runs a chemical clean. While the tag is unreadable, its last value stands."
    ),
    "phase": (
        "What the pump is doing: 0 stop, 1 filter, 2 backwash or 3 relax, unless `codes` says "
        "otherwise."
    ),
    "running": "In place of `phase`: 1 while the pump runs.",
    "reversing": "Optional beside `running`: 1 in a backwash.",
    "remote": "1 while the PLC's selector allows remote control.",
    "permit": "mbrctl holds the pump while this tag is 0 or unreadable.",
    "clock": "The PLC's own time, in seconds unless `unit` is given.",
    "counter": (
        "A number that the PLC's program keeps changing, to show that the program runs. A word "
        "that counts up is best. A blinking bit can look still from scan to scan, so `mbrctl "
        "check` warns of one."
    ),
    "command": (
        "A step or control word for the pump. It has the codes of `phase`, or fixed drive speeds "
        "as its `codes`."
    ),
    "run": "In place of `command`: 1 runs the pump.",
    "reverse": "The pump's direction, beside `run` or `speed`: 1 in a backwash.",
    "backwash_run": "Beside `run`: 1 runs a separate backwash pump.",
    "speed": (
        "The pump's speed, as a flux or a flow. It is negative in a backwash, unless `command`, "
        "`reverse` or `backwash_run` gives the direction."
    ),
    "backwash_flux_setpoint": "Always holds `rig.backwash_flux`, as a flux or a flow.",
    "flux_setpoint": "The flux in filtration.",
    "flow_setpoint": "The permeate flow in filtration, in place of `flux_setpoint`.",
    "gas_setpoint": "The air scour, as SADm or as the train's flow.",
    "filter_time_setpoint": "The filtration time for the PLC's own sequence.",
    "clean_time_setpoint": (
        "The backwash or relaxation time for the PLC's own sequence. In a mixed cycle, this is the "
        "backwash."
    ),
    "relax_time_setpoint": "The relaxation time in a mixed cycle.",
    "backwash_every_setpoint": "The number of filtrations to each backwash in a mixed cycle.",
    GAS_ON: "Optional beside the off time: holds `blower.on_time`, or 0 for no air.",
    GAS_OFF: "For a PLC that pulses a `[blower]`: the pause that gives the wanted mean rate.",
    GAS_STEP: (
        "The number of a step in `limits.gas_steps`, counted from 1 at the lowest. A rate of zero "
        "is step 0."
    ),
    "chemical_clean": (
        "Turns on to ask the PLC for one maintenance clean. It needs the input `chemical_cleaning`."
    ),
    "heartbeat": (
        "Feeds the PLC's watchdog by counting from 1 to 32767. A bit toggles, and a byte wraps."
    ),
}
"""What each of `ROLES` is for. `make docs` puts this in the manual."""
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
    """Where the value is. On Modbus, `hr:0`, `ir:0`, `co:0`, `di:0` and `hr:0x200` count from 0,
    while `"40001"`, `"30001"`, `"00001"`, `"10001"` and their six-digit forms count from 1. On OPC
    UA, write `nsu=URI;s=NAME`; `ns=INDEX`, `i=`, `g=` and `b=` work too. Default: required."""
    type: TypeName | None = None
    """`int16`, `uint16`, `int32`, `uint32`, `int64`, `uint64`, `float32`, `float64`, `bool`,
    `bcd16` or `bcd32`. On Modbus, a quantity needs a type. On OPC UA, only BCD must be named.
    Default: `uint16`, or an OPC UA node's own."""
    order: Order | None = None
    """Modbus: the byte order, `ABCD`, `CDAB`, `BADC` or `DCBA`. Here `BADC` also swaps the bytes of
    a single register. Default: `plc.order`."""
    unit: str | None = None
    """A quantity's unit after scaling. Gauge pressures such as `kPa(g)` and `inH2O` are accepted,
    and absolute pressures are refused. `Nm3/h`, `Sm3/h` and `slpm` count by their volume as
    given."""
    scale: float | None = Field(default=None, gt=0)
    """The factor from the PLC's number to `unit`. Default: 1."""
    raw: Annotated[Span[float], AfterValidator(_distinct)] | None = None
    """In place of `scale`, two numbers of the PLC, such as `[0, 27648]`. An input that is 20% of
    this span beyond either end is bad. An output stays within the span."""
    range: _Ends | None = None
    """What the two numbers of `raw` mean, in `unit`."""
    fault_codes: list[float] | None = None
    """The raw numbers by which the PLC says that an input has no measurement. Default: 32767 and
    −32768 with `raw` or `int16`."""
    invert: bool = False
    """`true` changes a quantity's sign, as for suction that reads negative. On a bit, it swaps 0
    and 1."""
    codes: dict[_StepName, _Codes] | None = None
    """For `phase` and `command`: the PLC's own codes, such as
    `{ stop = 0, filter = 10, backwash = [20, 21] }`. They replace all four usual codes. With no
    code for `relax`, `command` writes the code of `stop`. In `phase`, any other name, such as
    `standby` or `venting`, is an extra step, which counts as a normal stop. Default: 0 stop, 1
    filter, 2 backwash, 3 relax."""
    mask: int | None = Field(default=None, ge=1, lt=2**64)
    """For `phase` and `command`: the bits that hold the code, such as `0x00FF`. The bits are not
    shifted. Default: the whole word."""
    default: _StepName | None = None
    """For `phase`: the phase or step of every code that is not listed. Default: such a code is a
    bad signal."""
    bit: int | None = Field(default=None, ge=0, le=63)
    """For an on/off tag or `heartbeat`: one bit of a word, where 0 is the lowest. Default: the
    whole word."""
    allow: Span[float] | None = None
    """For a permissive: the range of raw numbers in which the pump may run, such as `[30, 100]`."""
    readback: Annotated[str | bool, BeforeValidator(_number_as_text)] = True
    """For an output: another address at which to read it back, or `false` if it cannot be read."""
    on_change: bool = False
    """For a setpoint: `true` writes it only when it changes. Use this for a register in EEPROM or
    flash memory, which a write in every scan wears out."""
    deadband: float = Field(default=0.02, ge=0, le=0.5)
    """With `on_change`: the share by which the setpoint must move to be written at once."""
    extra: bool = False
    """For your own tag: `true` allows a name that looks like a misspelt tag or a setpoint."""
    device: int | None = Field(default=None, ge=0, le=255)
    """Modbus: the unit id of another device on the same link. Default: `plc.device`."""
    index: int | None = Field(default=None, ge=0, lt=2**31)
    """OPC UA: one element of an array, counted from 0."""
    rated: Annotated[list[str], AfterValidator(_speed_and_flow)] | None = None
    """For a flux, flow or gas whose `unit` is `Hz`, `%` or `rpm`: what one speed delivers, such as
    `["50 Hz", "900 L/h"]`. mbrctl takes the flow as proportional to the speed. If it is not, use
    `raw` and `range`."""
    alone: Literal["stop", "backwash"] | None = None
    """For `reversing`: what the bit means while `running` is 0. Write `backwash` for a second pump,
    or `stop` for a direction bit. Default: `backwash`, unless `reverse` is mapped or both bits have
    been on for three readings."""
    in_backwash: bool | None = None
    """For `flux_setpoint` and `flow_setpoint`: `true` writes `rig.backwash_flux` to the tag in a
    backwash, even outside `limits.flux`. Default: true beside `reverse`, if that flux fits the tag
    and `limits.flux` and `on_change` is off; otherwise `mbrctl check` warns."""
    one_shot: bool | None = None
    """For `command` and `backwash_run`: `true` means that a backwash is a request which the PLC
    clears. mbrctl writes the request once, and not at all if it takes over during a backwash. Set
    `backwash_time` to the PLC's own. Without this key, the first backwash may be doubled if the PLC
    is slow to report its phase. Default: true once the PLC is seen to clear a request."""
    step_codes: list[int] | None = None
    """For `gas_step_setpoint`: the PLC's code for each of `limits.gas_steps`. Default: the step's
    number."""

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
