"""What is likely wrong with a tag whose value no membrane rig would show.

Each hint is a change to the tag under which every reading becomes plausible.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, get_args

from controller.settings.quantities import Range
from controller.settings.units import LMH, M_PER_H, MBAR, conversion
from controller.signals import FILTER
from drivers.inputs import Inputs, decode_all, make_decoder
from drivers.modbus.address import LAST_OFFSET, ModbusAddress, Order
from drivers.modbus.browse import value_at
from drivers.raw import show_number
from drivers.tags import Tag, role_of
from mbrctl.commissioning.survey import Survey
from mbrctl.rigfile import Rig

Change = dict[str, Any]
"""Keys of a tag, with other values."""
Raws = Sequence[float | str | None]

_PRESSURE_UNITS = ("mbar", "kPa", "bar", "psi", "Pa")
_USUAL_UNITS = {
    "tmp": _PRESSURE_UNITS,
    "feed_pressure": _PRESSURE_UNITS,
    "permeate_pressure": _PRESSURE_UNITS,
    "flux": ("LMH", "gfd", "m/d", "m/h", "m/s"),
    "flow": ("L/h", "L/min", "L/s", "m^3/h", "m^3/d", "gpm", "mL/min"),
    "temperature": ("degC", "degF", "K"),
    "solids": ("g/L", "mg/L"),
    "level": ("m", "cm", "mm"),
    "gas": ("m/h", "Nm3/h", "L/min", "L/h", "scfm"),
}
_MISTAKES = {"address": "an address off by one", "order": "a wrong word order"}
_LOOKALIKE_TYPES = {"uint16": "int16", "uint32": "float32", "int32": "float32", "float32": "int32"}
# No PLC holds a measurement outside these sizes; floats with their bytes mixed up mostly are.
_SANE_SIZES = Range(1e-9, 1e13)
_LEAST_FLUX_M_S = 0.5 * LMH
_LEAST_LEVEL_MARGIN_M = 0.5
_GAS_FACTOR = 2.0
_OTHER_CAUSES = {
    "level": ", and tank.level",
    "gas": ", and rig.gas. Pulsed air can also give such a reading",
}


def show_value(name: str, value: float, rig: Rig) -> str:
    """A decoded value as people read it. A flow is shown as the flux that it makes."""
    role = role_of(name)
    if role.kind == "extra":
        return (
            f"{show_number(value)} {rig.require_plc().extra_units[name]}".strip() + " (logged only)"
        )
    if role.si_units:
        value *= rig.rig.area if name.endswith("_power") else 1.0
        unit = "LMH" if name.startswith("flow") else role.shown_unit
        si_unit = "m/s" if name.startswith("flow") else role.si_units[0]
        return f"{show_number(float(f'{conversion(unit, si_unit).from_si(value):.7g}'))} {unit}"
    if role.kind == "code":
        phase, step = rig.require_plc().tags[name].states()[int(value)]
        return step or phase.label
    if role.kind == "permissive":
        return "permits" if value else "holds the pump"
    return show_number(value) if role.kind in ("count", "quantity") else "on" if value else "off"


class Hints:
    def __init__(self, rig: Rig, survey: Survey) -> None:
        self._rig, self._survey, self._plc = rig, survey, rig.require_plc()
        self._tags = self._plc.inputs
        readings = list(map(Inputs(self._plc, rig.rig.area).reading, survey.readings))
        if {"phase", "running"} & self._tags.keys():
            self.is_filtering = all(reading.phase is FILTER for reading in readings)
        else:  # the pump runs, and not with both signs those of a backwash
            self.is_filtering = all(
                abs(flux := reading.flux_m_s or 0) > _LEAST_FLUX_M_S
                and max(flux, reading.tmp_pa or 0) > 0
                for reading in readings
            )

    def _plausible(self, name: str) -> Range | None:
        """In SI. Filtration is the one phase in which sign and size are known."""
        rig, tank, bounds = self._rig.rig, self._rig.tank, self._rig.bounds()
        if name == "tmp":
            head_pa = self._plc.static_head
            least_pa = 2 * MBAR if self.is_filtering else -bounds.backwash_tmp_max_pa
            return Range(least_pa - head_pa, bounds.tmp_max_pa - head_pa)
        if name in ("flux", "flow"):
            if not self.is_filtering:
                return Range(-500 * LMH, 500 * LMH)
            if bounds.flux_m_s and rig.operation == "constant-flux":
                return Range(bounds.flux_m_s.low / 1.5, bounds.flux_m_s.high * 1.5)
            return Range(_LEAST_FLUX_M_S, 300 * LMH)
        if name == "level" and tank:
            low_m, high_m = tank.level
            margin_m = max(high_m - low_m, _LEAST_LEVEL_MARGIN_M)
            return Range(low_m - margin_m, high_m + margin_m)
        if name == "gas" and rig.gas and self.is_filtering:
            if blower := self._rig.blower:  # on or off at any instant
                return Range(-0.1 * M_PER_H, blower.rate * _GAS_FACTOR)
            rates = [rig.gas, *(bounds.gas_m_s or ())]
            return Range(min(rates) / _GAS_FACTOR, max(rates) * _GAS_FACTOR)
        return {
            "feed_pressure": Range(-1e5, 1e6),
            "permeate_pressure": Range(-1e5, 1e6),
            "temperature": Range(min(2.0, rig.temperature), max(45.0, rig.temperature + 10)),
            "gas": Range(-0.1 * M_PER_H, 50 * M_PER_H),
            "solids": Range(0.1, 60.0),
            "demand": Range(-_LEAST_FLUX_M_S, 300 * LMH),
            "clock": Range(0.0, 1e11),
        }.get(name)

    def _values(self, name: str, change: Change, raws: Raws) -> list[float] | None:
        """What `raws` mean under `change`, if all of that is plausible."""
        tag, span = self._tags[name].model_copy(update=change), self._plausible(name)
        decoders = {name: make_decoder(name, tag, self._rig.rig.area)}
        values = []
        for raw in raws:
            if not isinstance(raw, int | float) or (raw and not _SANE_SIZES.holds(abs(raw))):
                return None
            value = decode_all(decoders, {name: raw})[0].get(name)
            if value is None or (span and not span.holds(value)):
                return None
            values.append(value)
        return values

    def about(self, name: str) -> str | None:
        """None if the tag's value is plausible, or there is nothing to add to its fault."""
        tag, raws = self._tags[name], [reading[name] for reading in self._survey.readings]
        if name == "counter" or name in self._plc.extra_units or self._values(name, {}, raws):
            return None
        flipped = {"invert": not tag.invert}
        if role_of(name).kind == "quantity" and (values := self._values(name, flipped, raws)):
            return f"likely a wrong sign: {self._offer(name, flipped, values)}"
        hints = list(self._unit_hints(name, tag, raws))
        if self._survey.surroundings:
            has_other_cause = bool(hints) or role_of(name).kind != "quantity"
            hints[:0] = *self._layout_hints(name, has_other_cause), *self._type_hints(name, tag)
        if hints:
            return "likely " + "; or ".join(hints)
        decoders = {name: make_decoder(name, tag, self._rig.rig.area)}
        span = self._plausible(name)
        if span and decode_all(decoders, {name: raws[-1]})[0]:
            low, high = (show_value(name, end, self._rig) for end in span)
            others = _OTHER_CAUSES.get(name, "")
            return f"expected {low} to {high}; check its address, type, unit and scale{others}"
        return None

    def _offer(self, name: str, change: Change, values: list[float]) -> str:
        keys = ", ".join(
            f'{key} = "{value}"' if isinstance(value, str) else f"{key} = {value}".lower()
            for key, value in change.items()
        )
        return f"{keys} gives {show_value(name, values[-1], self._rig)}"

    def _unit_hints(self, name: str, tag: Tag, raws: Raws) -> Iterator[str]:
        changes: list[Change] = [{"unit": unit} for unit in _USUAL_UNITS.get(name, ())]
        if changes and not tag.raw and all(isinstance(raw, int) for raw in raws):
            changes += [{"scale": 0.1}, {"scale": 0.01}]
        offers = [
            self._offer(name, change, values)
            for change in changes
            if (values := self._values(name, change, raws))
        ]
        if offers:
            yield f"a wrong unit: {', '.join(offers)}"

    def _layout_hints(self, name: str, has_other_cause: bool) -> Iterator[str]:
        """A far-fetched layout is offered only if it suits more tags than the present one."""
        present_votes, most_votes, hint = self._votes(0, None), 0, None
        for shift, order in product((0, -1, 1), (None, *get_args(Order))):
            change, votes = self._layout(name, shift, order), self._votes(shift, order)
            if (has_other_cause or len(change) > 1) and votes <= present_votes:
                continue
            if change and votes > most_votes and (values := self._reread(name, change)):
                mistakes = " and ".join(_MISTAKES[key] for key in change)
                most_votes, hint = votes, f"{mistakes}: {self._offer(name, change, values)}"
        if hint:
            yield hint

    def _votes(self, shift: int, order: Order | None) -> int:
        """How many tags a layout suits. A wrong order or base is usually wrong for all."""
        return sum(
            bool(self._reread(name, self._layout(name, shift, order))) for name in self._tags
        )

    def _layout(self, name: str, shift: int, order: Order | None) -> Change:
        tag = self._tags[name]
        point, change = tag.point(tag.address, self._plc.order), Change()
        if shift and 0 <= point.address.offset + shift <= LAST_OFFSET:
            change["address"] = point.address.shifted(shift).zero_based
        if order and order != point.order and point.width > 1:
            change["order"] = order
        return change

    def _type_hints(self, name: str, tag: Tag) -> Iterator[str]:
        if role_of(name).kind == "quantity" and tag.type in _LOOKALIKE_TYPES:
            retyped: Change = {"type": _LOOKALIKE_TYPES[tag.type]}
            for change in (retyped, retyped | {"invert": not tag.invert}):
                if values := self._reread(name, change):
                    yield f"a wrong type: {self._offer(name, change, values)}"
                    return

    def _reread(self, name: str, change: Change) -> list[float] | None:
        tag = self._tags[name].model_copy(update=change)
        point = self._plc.point(tag, tag.address)
        if point.device is not None or tag.bcd_type or name in self._plc.extra_units:
            return None  # their surroundings are not read, or would not show it
        raws = [value_at(point, words) for words in self._survey.surroundings]
        return self._values(name, change, raws)


def counted_from_one(address: str) -> str | None:
    """The hint for an address such as hr:40001, which is most likely meant as 40001."""
    place = ModbusAddress.parse(address)
    if ":" in address and str(place.offset)[0] == place.table.digit and place.offset > 10000:
        return f'for register {place.offset}, which counts from 1, write address = "{place.offset}"'
    return None
