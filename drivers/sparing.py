"""Sparing the registers that wear out: a setpoint with `on_change` is written only when need be."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from controller.signals import FILTER, Command, Reading
from drivers.raw import RawValues
from drivers.tags import FIELD_OF_SETPOINT, Tag

_SETTLING_S = 60.0
_READBACK_INTERVAL_S = 5.0
_LONGEST_RETRY_S = 3600.0


@dataclass(slots=True)
class _Register:
    deadband: float
    wanted: float = math.nan
    wanted_since_s: float = 0.0
    steady: float = math.nan
    """What is wanted, less its wandering within the deadband. Both are in SI."""
    written: float = math.nan
    held: float | None = None
    """The raw number that the PLC is believed to hold."""
    retry_s: float = _READBACK_INTERVAL_S
    written_at_s: float = 0.0

    def steadied(self, wanted: float, now_s: float, is_in_use: bool) -> float:
        if wanted != self.wanted:
            self.wanted, self.wanted_since_s = wanted, now_s
        has_settled = now_s - self.wanted_since_s >= _SETTLING_S
        has_moved = not math.isclose(wanted, self.steady, rel_tol=self.deadband)
        if has_settled or (has_moved and (is_in_use or not math.isfinite(self.steady))):
            self.steady = wanted
        return self.steady

    def holds(self, raw: float) -> bool:
        return self.held is not None and math.isclose(self.held, raw, rel_tol=1e-7)

    def needs(self, raw: float, now_s: float) -> bool:
        """A PLC that keeps altering a value is written ever less often."""
        is_retry = self.held is not None and raw == self.written
        return not self.holds(raw) and (not is_retry or now_s - self.written_at_s >= self.retry_s)


class Sparing:
    """What the PLC holds of each such setpoint. Times are monotonic."""

    def __init__(self, tags: Mapping[str, Tag]) -> None:
        self._registers = {name: _Register(tag.deadband) for name, tag in tags.items()}
        self._reads_back = any(tag.readback_address for tag in tags.values())
        self._heard_at_s = -math.inf
        self._is_filtering = True

    def see(self, reading: Reading) -> None:
        phase, flux_m_s = reading.phase, reading.flux_m_s or 0.0
        self._is_filtering = flux_m_s >= 0 if phase is None else phase is FILTER

    def steadied(self, command: Command, now_s: float) -> Command:
        """The command, with each setpoint kept where it was if it has moved only a little.

        So is the filtration time between filtrations, when a policy's swings and the PLC does not
        use it. A command with no heartbeat is a parting one, which no later write could mend.
        """
        if command.heartbeat is None:
            return command
        fields = command._asdict()
        for name, register in self._registers.items():
            field = FIELD_OF_SETPOINT.get(name)
            if field and fields[field] is not None:
                is_in_use = self._is_filtering or field != "filter_time_s"
                fields[field] = register.steadied(fields[field], now_s, is_in_use)
        return Command(**fields)

    def needed(self, raws: Mapping[str, float], now_s: float) -> dict[str, float]:
        return {
            name: raw
            for name, raw in raws.items()
            if name not in self._registers or self._registers[name].needs(raw, now_s)
        }

    def wrote(self, raws: Mapping[str, float], now_s: float) -> None:
        for name in self._registers.keys() & raws.keys():
            register = self._registers[name]
            retry_s = 2 * register.retry_s if raws[name] == register.written else 0.0
            register.retry_s = min(max(retry_s, _READBACK_INTERVAL_S), _LONGEST_RETRY_S)
            register.written = register.held = raws[name]
            register.written_at_s = now_s

    def is_due(self, now_s: float) -> bool:
        """Whether the outputs should be read back."""
        return self._reads_back and now_s - self._heard_at_s >= _READBACK_INTERVAL_S

    def hear(self, read_back: RawValues, now_s: float) -> None:
        self._heard_at_s = now_s
        for name, register in self._registers.items():
            if isinstance(raw := read_back.get(name), int | float):
                register.held = raw
                if register.holds(register.written):
                    register.retry_s = _READBACK_INTERVAL_S

    def forget(self) -> None:
        """The PLC may hold anything now."""
        self._heard_at_s = -math.inf
        for register in self._registers.values():
            register.held = None
