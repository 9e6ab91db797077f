"""From a Command to a PLC's raw numbers, in an order that is safe to interrupt; and back."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from controller.settings.control import ControlSettings
from controller.signals import BACKWASH, FILTER, RELAX, STOP, Command, Phase
from drivers.blower import Blower
from drivers.inputs import decode_all, make_decoder
from drivers.pump import Pump, Stage
from drivers.raw import RawType, RawValues
from drivers.rounding import Rounding
from drivers.settings import PlcSettings
from drivers.tags import BLOWER_OUTPUTS, FIELD_OF_SETPOINT, PUMP_OUTPUTS, ROLES

Types = Mapping[str, RawType | str]

_LARGEST_HEARTBEAT = 32767
_REMEMBERED_VALUES = 16


class Plan(NamedTuple):
    """A command in raw numbers, without its heartbeat."""

    phase: Phase | None
    names: frozenset[str]
    """Every tag that the command is for."""
    stages: list[Stage]
    misfit: str | None
    """Why `stages` ends early, if a value does not fit its tag."""
    opening: Stage
    """What goes before `stages`, unless the PLC is known to hold the same phase."""
    joined: Stage
    received: Command
    """What the raw numbers mean, in SI."""


class Outputs:
    """The output tags of one rig."""

    def __init__(self, plc: PlcSettings, control: ControlSettings) -> None:
        self._tags = tags = plc.outputs
        self._control = control
        area_m2 = control.rig.area
        self._decoders = {name: make_decoder(name, tag, area_m2) for name, tag in tags.items()}
        self._setpoints = {name: key for name, key in FIELD_OF_SETPOINT.items() if name in tags}
        backwash_m_s = control.rig.backwash_flux_m_s
        self._fixed: Stage = {}
        if backwash_m_s and "backwash_flux_setpoint" in tags:
            self._fixed["backwash_flux_setpoint"] = backwash_m_s
        self._short_heartbeat = 0
        self._known_raw = lru_cache(_REMEMBERED_VALUES)(self._raw)
        self._adopt(dict.fromkeys(tags, "its type is not known yet"))
        self.is_order_critical = "reverse" in tags or "backwash_run" in tags

    def _adopt(self, types: Types) -> None:
        self._types = types
        self._last: tuple[Command, Plan] | None = None
        self._rounding = Rounding(self._tags, types, self._control)
        self._pump = Pump(self._tags, self._control, self._rounding)
        self._blower = Blower(self._tags, self._control, self._rounding)
        self._known_raw.cache_clear()

    def plan(self, command: Command, types: Types) -> Plan:
        """Kept until something changes. Raises ValueError if the pump's tags cannot say it."""
        if types is not self._types:
            self._adopt(types)
        values = command._replace(heartbeat=None)
        if self._last is None or self._last[0] != values:
            self._last = values, self._plan(command)
        return self._last[1]

    def _plan(self, command: Command) -> Plan:
        phase, wanted = command.phase, self._stages(command)
        starts = phase in (FILTER, BACKWASH)
        stages: list[Stage] = []
        opening, misfit = Stage(), None
        try:
            if starts:
                opening = self._encode(self._pump.opening, Command(STOP))
            for stage in wanted:
                stages.append(self._encode(stage, command))
        except ValueError as error:
            misfit, stages = str(error), [] if starts else stages
        joined = {name: raw for stage in stages for name, raw in stage.items()}
        names, received = frozenset().union(*wanted), self._received(phase, joined)
        return Plan(phase, names, stages, misfit, opening, joined, received)

    def _stages(self, command: Command) -> list[Stage]:
        """All but the heartbeat, in SI. Each of a blower's tags is given the mean gas rate."""
        setpoints = {
            name: value
            for name, key in self._setpoints.items()
            if (value := getattr(command, key)) is not None
        }
        if command.chemical_clean is not None and "chemical_clean" in self._tags:
            setpoints["chemical_clean"] = command.chemical_clean
        if command.phase is None:
            return [setpoints]
        return self._pump.stages(command.phase, command.flux_m_s, setpoints | self._fixed)

    def _encode(self, stage: Stage, command: Command) -> Stage:
        raws, carrier = {}, self._pump.carrier if command.phase is BACKWASH else None
        for name, value in stage.items():
            try:
                raws[name] = self._known_raw(name, value, name == carrier)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        if command.filter_time_s is not None:
            self._rounding.lengthen_cycle(raws, command)
        return raws

    def _raw(self, name: str, value: float, is_backwash_flux: bool) -> float:
        if isinstance(raw_type := self._types[name], str):
            raise ValueError(raw_type)
        if name in BLOWER_OUTPUTS:
            return raw_type.fit(self._blower.raw(name, value))
        if is_backwash_flux:
            return self._rounding.for_backwash(name, value)
        if ROLES[name].kind == "quantity":
            return self._rounding.nearest(name, value)
        return raw_type.fit(not value if self._tags[name].invert else value)

    def _received(self, phase: Phase | None, raws: Stage) -> Command:
        scales = self._rounding.scales
        values = {
            name: scales[name].to_si(raw) if name in scales else raw for name, raw in raws.items()
        }
        if raws.keys().isdisjoint(PUMP_OUTPUTS):
            phase = None
        elif phase is RELAX and not self._pump.says_relax:
            phase = STOP
        return self._command(phase, values, None)

    def _command(self, phase: Phase | None, values: Stage, heartbeat: int | None) -> Command:
        """What the outputs' values, in SI, mean together."""
        carrier = self._pump.carrier if phase is BACKWASH else None
        fields: dict[str, Any] = {
            key: values[name]
            for name, key in self._setpoints.items()
            if name in values and name != carrier
        }
        if phase is FILTER and "speed" in values:
            fields["flux_m_s"] = values["speed"]
        if "gas_m_s" in fields and "gas_setpoint" not in values:
            fields["gas_m_s"] = self._blower.mean_m_s(values)
        if "backwash_every" in fields:
            fields["backwash_every"] = round(fields["backwash_every"])
        return Command(phase=phase, heartbeat=heartbeat, **fields)

    def heartbeat(self, count: int, types: Types) -> float:
        """The raw number of the next heartbeat. Raises ValueError if its tag has no type."""
        if isinstance(raw_type := types["heartbeat"], str):
            raise ValueError(raw_type)
        if raw_type.high < _LARGEST_HEARTBEAT:
            # Taking the count's low bits would repeat a value where the count wraps.
            count = self._short_heartbeat = (self._short_heartbeat + 1) % int(raw_type.high + 1)
        return raw_type.fit(count)

    def read_back(self, raw_values: RawValues, types: Types) -> Command | None:
        """The command that the PLC holds, as far as it could be read."""
        if types is not self._types:
            self._adopt(types)
        values, _ = decode_all(self._decoders, raw_values)
        if not values:
            return None
        heartbeat = None
        if "heartbeat" in values:
            heartbeat = self._short_heartbeat = int(values["heartbeat"])
        return self._command(self._pump.phase_in(values), values, heartbeat)

    def has_dropped_backwash(self, raw_values: RawValues) -> bool:
        """Whether the outputs can be read, and no longer ask for a backwash."""
        values, _ = decode_all(self._decoders, raw_values)
        if "command" in self._tags:  # a cleared word need not be one of the codes
            is_read = isinstance(raw_values.get("command"), int | float)
            return is_read and values.get("command") != BACKWASH
        return self._pump.phase_in(values) not in (None, BACKWASH)
