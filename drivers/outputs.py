"""From a Command to a PLC's raw numbers, in an order that is safe to interrupt; and back."""

from collections.abc import Mapping

from controller.settings.rig import RigSettings
from controller.signals import BACKWASH, FILTER, STOP, Command, Phase
from drivers.inputs import decode_all, make_decoder, phase_of_bits
from drivers.raw import RawType, RawValues
from drivers.settings import PlcSettings
from drivers.tags import ROLES

Stage = dict[str, float]
"""Values by tag that go out together, and only after the stage before was accepted."""

_FIELD_OF_SETPOINT = {
    "flux_setpoint": "flux_m_s",
    "flow_setpoint": "flux_m_s",
    "gas_setpoint": "gas_m_s",
    "filter_time_setpoint": "filter_time_s",
    "clean_time_setpoint": "clean_time_s",
}
_LARGEST_HEARTBEAT = 32767
_CRAWL = 0.01  # of the rig's flux


class Outputs:
    """The output tags of one rig."""

    def __init__(self, plc: PlcSettings, rig: RigSettings) -> None:
        self._tags = tags = plc.outputs
        self._rig = rig
        self._decoders = {name: make_decoder(name, tag, rig.area) for name, tag in tags.items()}
        self._conversions = {
            name: tag.conversion(ROLES[name], rig.area)
            for name, tag in tags.items()
            if ROLES[name].kind == "quantity"
        }
        self._setpoints = {name: key for name, key in _FIELD_OF_SETPOINT.items() if name in tags}
        self._codes = tags["command"].codes_by_phase() if "command" in tags else {}
        self._short_heartbeat = 0
        self.is_order_critical = "reverse" in tags

    def stages(self, command: Command) -> list[Stage]:
        """All but the heartbeat, in SI. Raises ValueError if the pump's tags cannot say it.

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

    def encode(self, stage: Stage, types: Mapping[str, RawType | str]) -> Stage:
        """The stage in raw numbers. Raises ValueError if one does not fit."""
        encoded = {}
        for name, value in stage.items():
            try:
                encoded[name] = self._raw(name, value, types[name])
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return encoded

    def _raw(self, name: str, value: float, raw_type: RawType | str) -> float:
        if isinstance(raw_type, str):
            raise ValueError(raw_type)
        tag = self._tags[name]
        if name in self._conversions:
            if raw_type.name == "bool":
                raise ValueError("it is a number, but the PLC's type is bool")
            value = self._conversions[name].from_si(value)
        elif tag.invert:
            value = not value
        elif name == "heartbeat" and raw_type.high < _LARGEST_HEARTBEAT:
            # Taking the count's low bits would repeat a value where the count wraps.
            value = self._short_heartbeat = (self._short_heartbeat + 1) % int(raw_type.high + 1)
        raw = raw_type.fit(value)
        if tag.raw:
            low, high = tag.raw
            if not low - 1e-9 * (high - low) <= raw <= high + 1e-9 * (high - low):
                raise ValueError(f"{raw:g} is outside the raw range, {low:g} to {high:g}")
        return raw

    def read_back(self, raw_values: RawValues) -> Command | None:
        """The command that the PLC holds, as far as it could be read."""
        values, _ = decode_all(self._decoders, raw_values)
        if not values:
            return None
        fields = {key: values[name] for name, key in self._setpoints.items() if name in values}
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
