"""From a PLC's raw numbers to a Reading: quality first, then scale and unit."""

import math
from collections.abc import Callable
from functools import lru_cache

from controller.signals import BACKWASH, FILTER, STOP, Phase, Reading
from drivers.own_names import State
from drivers.raw import RawValues
from drivers.settings import PlcSettings
from drivers.tags import Role, Tag, role_of

Decoder = Callable[[float], float]
"""From a finite raw number to its meaning. Raises ValueError, naming why it has none."""

# How far beyond its nominal range an analog card still measures, as a share of that range.
_OVERRANGE = 0.2
_REMEMBERED_CODES = 16
_LONGEST_CHANGEOVER = 2  # readings in which two pumps may both run
_SIGNAL_OF_TAG = {
    "feed_pressure": "tmp",
    "permeate_pressure": "tmp",
    "flow": "flux",
    "running": "phase",
    "reversing": "phase",
}


def _quantity_decoder(tag: Tag, role: Role, area_m2: float) -> Decoder:
    scale, offset = tag.conversion(role, area_m2)
    faults = frozenset() if role.si_units == ("s",) else tag.faults()
    low, high = tag.raw or (-math.inf, math.inf)
    lowest, highest = low - _OVERRANGE * (high - low), high + _OVERRANGE * (high - low)

    def decode(raw: float) -> float:
        if raw in faults:
            raise ValueError(f"the PLC reports the fault code {raw:g}")
        value = raw * scale + offset
        if not lowest <= raw <= highest or math.isinf(value):
            raise ValueError(f"{raw:g} is far outside the raw range, {low:g} to {high:g}")
        return value

    return decode


def _phase_decoder(tag: Tag) -> Decoder:
    """Gives a place in `tag.states()`. A code that stop and relax share means stop."""
    states, listed = tag.states(), tag.codes_by_name().items()
    pairs = [(states.index(State.named(name)), code) for name, codes in listed for code in codes]
    places: dict[float, int] = {code: place for place, code in sorted(pairs, reverse=True)}
    default = states.index(State.named(tag.default)) if tag.default else None

    def decode(raw: float) -> float:
        code = int(raw) & tag.mask if tag.mask else raw
        if (place := places.get(code, default)) is None:
            raise ValueError(
                f"{code:g} is not a known phase code; add it to the tag's codes, or set default"
            )
        return place

    return lru_cache(_REMEMBERED_CODES)(decode)


def _flag_decoder(tag: Tag) -> Decoder:
    def decode(raw: float) -> float:
        number = raw if tag.bit is None else int(raw) >> tag.bit & 1
        if tag.allow:
            return (tag.allow[0] <= number <= tag.allow[1]) != tag.invert
        if number not in (0, 1):
            raise ValueError(f"{raw:g} is neither 0 nor 1; for one bit of a word, set bit")
        return bool(number) != tag.invert

    return lru_cache(_REMEMBERED_CODES)(decode)


def make_decoder(name: str, tag: Tag, area_m2: float) -> Decoder:
    role = role_of(name)
    if role.kind == "quantity" or (role.kind == "extra" and tag.bit is None):
        return _quantity_decoder(tag, role, area_m2)
    if role.kind == "code":
        return _phase_decoder(tag)
    return float if role.kind == "count" and tag.bit is None else _flag_decoder(tag)


def decode_all(
    decoders: dict[str, Decoder], raw_values: RawValues
) -> tuple[dict[str, float], dict[str, str]]:
    """By tag, the good values, and why each other one is bad."""
    values, faults = {}, {}
    for name, raw in raw_values.items():
        if isinstance(raw, str):
            faults[name] = raw
        elif not math.isfinite(raw):
            faults[name] = f"the PLC reports {'NaN' if math.isnan(raw) else 'infinity'}"
        else:
            try:
                values[name] = decoders[name](raw)
            except ValueError as error:
                faults[name] = str(error)
    return values, faults


class _PhaseBits:
    """`reversing` is a second pump, until it shows itself as the direction of the only one."""

    def __init__(self, plc: PlcSettings) -> None:
        alone = plc.tags["reversing"].alone if "reversing" in plc.tags else None
        self._is_pump = alone == "backwash" if alone else "reverse" not in plc.tags
        self._is_settled = alone is not None or "backwash_run" in plc.tags
        self._together = 0

    def phase(self, running: float, reversing: float | None) -> Phase:
        self._together = self._together + 1 if running and reversing else 0
        if self._together > _LONGEST_CHANGEOVER and not self._is_settled:
            self._is_pump = False
        return BACKWASH if reversing and self._is_pump else phase_of_bits(running, reversing)


class Inputs:
    """The input tags of one rig."""

    def __init__(self, plc: PlcSettings, area_m2: float) -> None:
        tags = plc.inputs
        self._decoders = {name: make_decoder(name, tag, area_m2) for name, tag in tags.items()}
        self._static_head_pa = plc.static_head
        self._states = tags["phase"].states() if "phase" in tags else []
        self._extras = tuple(plc.extra_units)
        self._is_in_chemical_clean = False
        self._bits = _PhaseBits(plc)
        self._permissives = {
            name: name.removeprefix("permissives.")
            for name in tags
            if role_of(name).kind == "permissive"
        }

    def reading(self, raw_values: RawValues) -> Reading:
        values, faults = decode_all(self._decoders, raw_values)
        get = values.get
        reading = Reading()
        reading.flux_m_s = get("flux", get("flow"))
        reading.temperature_c, reading.gas_m_s = get("temperature"), get("gas")
        reading.solids_kg_m3 = get("solids")
        reading.clock_s, reading.counter = get("clock"), get("counter")
        reading.level_m, reading.demand_m_s = get("level"), get("demand")
        reading.pump_power_w_m2, reading.blower_power_w_m2 = get("pump_power"), get("blower_power")
        if self._extras:
            reading.extras = {
                name: float(values[name]) if name in values else None for name in self._extras
            }
        if faults:
            reading.faults = self._by_signal(faults)
        if "tmp" in values:
            reading.tmp_pa = values["tmp"] + self._static_head_pa
        elif "permeate_pressure" in values and "tmp" not in reading.faults:
            tmp_pa = get("feed_pressure", 0.0) - values["permeate_pressure"]
            reading.tmp_pa = tmp_pa + self._static_head_pa
        if "phase" in values:
            reading.phase, reading.step = self._states[int(values["phase"])]
        elif "running" in values and "phase" not in reading.faults:
            reading.phase = self._bits.phase(values["running"], get("reversing"))
        if "chemical_cleaning" in values:  # a clean is not over because its bit cannot be read
            self._is_in_chemical_clean = bool(values["chemical_cleaning"])
        reading.chemical_cleaning = self._is_in_chemical_clean
        if "remote" in values:
            reading.remote = bool(values["remote"])
        if self._permissives:
            reading.held_by = tuple(
                label for name, label in self._permissives.items() if not get(name)
            )
        return reading

    def _by_signal(self, faults: dict[str, str]) -> dict[str, str]:
        """The user's own tags are left out, as no decision and no alarm may hang on them."""
        by_signal = {}
        for name, cause in faults.items():
            if name in self._extras:
                continue
            signal = "permit" if name in self._permissives else _SIGNAL_OF_TAG.get(name, name)
            by_signal[signal] = cause if signal == name else f"{name}: {cause}"
        return by_signal


def phase_of_bits(run: float, reverse: float | None) -> Phase:
    return (BACKWASH if reverse else FILTER) if run else STOP
