"""From a Command to a PLC's raw numbers, in an order that is safe to interrupt; and back."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from controller.settings.control import ControlSettings
from controller.signals import BACKWASH, FILTER, RELAX, STOP, Command, Phase
from drivers.inputs import decode_all, make_decoder, phase_of_bits
from drivers.own_names import PHASES
from drivers.raw import RawType, RawValues
from drivers.rounding import Rounding
from drivers.settings import PlcSettings
from drivers.tags import FIELD_OF_SETPOINT, PUMP_OUTPUTS, ROLES

Stage = dict[str, float]
"""Values by tag that go out together, and only after the stage before was accepted."""
Types = Mapping[str, RawType | str]

_LARGEST_HEARTBEAT = 32767
_REMEMBERED_VALUES = 16
_CRAWL = 0.01  # of the rig's flux


class Plan(NamedTuple):
    """A command in raw numbers, without its heartbeat."""

    phase: Phase | None
    names: frozenset[str]
    """Every tag that the command is for."""
    stages: list[Stage]
    misfit: str | None
    """Why `stages` ends early, if a value does not fit its tag."""
    joined: Stage
    received: Command
    """What the raw numbers mean, in SI."""


class Outputs:
    """The output tags of one rig."""

    def __init__(self, plc: PlcSettings, control: ControlSettings) -> None:
        self._tags = tags = plc.outputs
        self._control = control
        self._rig = rig = control.rig
        self._decoders = {name: make_decoder(name, tag, rig.area) for name, tag in tags.items()}
        self._setpoints = {name: key for name, key in FIELD_OF_SETPOINT.items() if name in tags}
        listed = tags["command"].codes_by_name() if "command" in tags else {}
        self._codes = {PHASES[name]: codes for name, codes in listed.items()}
        self._says_relax = self._codes.get(RELAX) not in (None, self._codes.get(STOP))
        self._short_heartbeat = 0
        self._types: Types = {}
        self._rounding = Rounding({}, {}, control)
        self._known_raw = lru_cache(_REMEMBERED_VALUES)(self._raw)
        self._last: tuple[object, Plan] | None = None
        self.is_order_critical = "reverse" in tags

    def plan(self, command: Command, types: Types) -> Plan:
        """Kept until something changes. Raises ValueError if the pump's tags cannot say it."""
        if types is not self._types:
            self._types, self._last = types, None
            self._rounding = Rounding(self._tags, types, self._control)
            self._known_raw.cache_clear()
        values = command._replace(heartbeat=None)
        if self._last is None or self._last[0] != values:
            self._last = values, self._plan(command)
        return self._last[1]

    def _plan(self, command: Command) -> Plan:
        wanted, stages, misfit = self._stages(command), [], None
        joined: Stage = {}
        try:
            for stage in wanted:
                stages.append(self._encode(stage, command))
                joined |= stages[-1]
        except ValueError as error:
            misfit = str(error)
        names, received = frozenset().union(*wanted), self._received(command.phase, joined)
        return Plan(command.phase, names, stages, misfit, joined, received)

    def _stages(self, command: Command) -> list[Stage]:
        """All but the heartbeat, in SI.

        A stop goes first, so that no bad setpoint can hold it up. A start goes last.
        """
        setpoints = {
            name: value
            for name, key in self._setpoints.items()
            if (value := getattr(command, key)) is not None
        }
        pump = [] if command.phase is None else self._pump(command.phase, command.flux_m_s)
        return [setpoints, *pump] if command.phase in (FILTER, BACKWASH) else [*pump, setpoints]

    def _pump(self, phase: Phase, flux_m_s: float | None) -> list[Stage]:
        runs = phase in (FILTER, BACKWASH)
        if "command" in self._tags:
            if runs and phase not in self._codes:
                raise ValueError(f"command has no code for {phase.label}")
            return [{"command": self._codes.get(phase, self._codes[STOP])[0]}]
        if "speed" in self._tags:
            return [{"speed": self._speed_m_s(phase, flux_m_s) if runs else 0.0}]
        if "reverse" in self._tags:
            # The direction is set before the pump starts, and cleared after it has stopped.
            stages: list[Stage] = [{"reverse": phase is BACKWASH}, {"run": runs}]
            return stages if runs else stages[::-1]
        if "run" in self._tags and phase is BACKWASH:
            raise ValueError("a backwash needs the tag reverse")
        return [{"run": runs}] if "run" in self._tags else []

    def _speed_m_s(self, phase: Phase, flux_m_s: float | None) -> float:
        if phase is BACKWASH:
            flux_m_s = self._rig.backwash_flux_m_s
        elif flux_m_s is None:
            flux_m_s = self._rig.flux_m_s
        if flux_m_s is None or flux_m_s < 0:
            raise ValueError(f"speed has no flux to {phase.label} at")
        return -flux_m_s if phase is BACKWASH else flux_m_s

    def _encode(self, stage: Stage, command: Command) -> Stage:
        raws = {}
        for name, value in stage.items():
            try:
                raws[name] = self._known_raw(name, value)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        if command.filter_time_s is not None and command.clean_time_s is not None:
            self._rounding.lengthen_cycle(raws, command.filter_time_s, command.clean_time_s)
        return raws

    def _raw(self, name: str, value: float) -> float:
        if isinstance(raw_type := self._types[name], str):
            raise ValueError(raw_type)
        if ROLES[name].kind == "quantity":
            return self._rounding.nearest(name, value)
        return raw_type.fit(not value if self._tags[name].invert else value)

    def _received(self, phase: Phase | None, raws: Stage) -> Command:
        scales = self._rounding.scales
        fields: dict[str, Any] = {
            key: scales[name].to_si(raws[name])
            for name, key in self._setpoints.items()
            if name in raws
        }
        if phase is FILTER and "speed" in raws:
            fields["flux_m_s"] = scales["speed"].to_si(raws["speed"])
        if raws.keys().isdisjoint(PUMP_OUTPUTS):
            phase = None
        elif phase is RELAX and not self._says_relax:
            phase = STOP
        return Command(phase=phase, heartbeat=None, **fields)

    def heartbeat(self, count: int, types: Types) -> float:
        """The raw number of the next heartbeat. Raises ValueError if its tag has no type."""
        if isinstance(raw_type := types["heartbeat"], str):
            raise ValueError(raw_type)
        if raw_type.high < _LARGEST_HEARTBEAT:
            # Taking the count's low bits would repeat a value where the count wraps.
            count = self._short_heartbeat = (self._short_heartbeat + 1) % int(raw_type.high + 1)
        return raw_type.fit(count)

    def read_back(self, raw_values: RawValues) -> Command | None:
        """The command that the PLC holds, as far as it could be read."""
        values, _ = decode_all(self._decoders, raw_values)
        if not values:
            return None
        fields: dict[str, Any] = {
            key: values[name] for name, key in self._setpoints.items() if name in values
        }
        phase = heartbeat = None
        if "command" in values:
            phase = Phase(int(values["command"]))
        elif "run" in values and ("reverse" in values or not self.is_order_critical):
            phase = phase_of_bits(values["run"], values.get("reverse"))
        elif "speed" in values:
            speed_m_s = values["speed"]
            # Where zero falls between two raw numbers, a stopped pump reads back as a crawl.
            runs = abs(speed_m_s) > _CRAWL * (self._rig.flux_m_s or 0.0)
            phase = phase_of_bits(runs, speed_m_s < 0)
            if phase is FILTER:
                fields.setdefault("flux_m_s", speed_m_s)
        if "heartbeat" in values:
            heartbeat = self._short_heartbeat = int(values["heartbeat"])
        return Command(phase=phase, heartbeat=heartbeat, **fields)
