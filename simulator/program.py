"""The virtual PLC's program: a cycle timer, and a watchdog that lets a controller overrule it."""

import math

from controller.settings.units import DAY, LMH, M_PER_H
from controller.signals import FILTER, STOP, Command, Phase
from simulator.plants.base import DataSheet
from simulator.timeline import TOLERANCE_S

WATCHDOG_S = 10.0
_HIGHEST_FLUX_M_S = 1000 * LMH
_HIGHEST_GAS_M_S = 1000 * M_PER_H
_SHORTEST_STEP_S = 1.0
_LONGEST_STEP_S = 7 * DAY


def _is_step_time(time_s: float) -> bool:
    return time_s == 0 or _SHORTEST_STEP_S <= time_s <= _LONGEST_STEP_S


class Program:
    """Chooses the phase, flux and gas.

    The timer follows every commanded phase, so that it can take over in mid-cycle without a bump.
    """

    def __init__(self, sheet: DataSheet) -> None:
        self.watchdog_s = WATCHDOG_S
        self.obeying = False
        self.flux_m_s = sheet.flux_m_s
        self.gas_m_s = sheet.gas_m_s
        self.step_elapsed_s = 0.0
        self.step_left_s = math.inf
        """The time until the timer ends this phase."""
        self._sheet = sheet
        self._step = FILTER
        self._heartbeat = 0
        self._beat_s = -math.inf
        self._command: Phase | None = None
        self._got_command = self._got_times = False
        self._flux_setpoint_m_s = self._filter_time_s = self._clean_time_s = 0.0
        self._gas_setpoint_m_s = sheet.gas_m_s

    def accept(self, command: Command, now_s: float) -> None:
        """Keep each valid value. NaN fails every comparison, and so is ignored with the rest."""
        phase, flux_m_s, gas_m_s, filter_time_s, clean_time_s, heartbeat = command[:6]
        if phase is not None:
            self._command, self._got_command = phase, True
        if flux_m_s is not None and 0 <= flux_m_s <= _HIGHEST_FLUX_M_S:
            self._flux_setpoint_m_s = flux_m_s
        if gas_m_s is not None and 0 <= gas_m_s <= _HIGHEST_GAS_M_S:
            self._gas_setpoint_m_s = gas_m_s
        if filter_time_s is not None and _is_step_time(filter_time_s):
            self._filter_time_s, self._got_times = filter_time_s, filter_time_s > 0
        if clean_time_s is not None and _is_step_time(clean_time_s):
            self._clean_time_s = clean_time_s
        if heartbeat is not None and heartbeat != self._heartbeat:
            self._heartbeat, self._beat_s = heartbeat, now_s
            if self._got_times and not self._got_command:  # a client that leaves us the sequence
                self._command = None
            self._got_command = self._got_times = False

    def watch(self, now_s: float, remote: bool) -> None:
        """Decide whose values hold in this scan."""
        self.obeying = remote and now_s - self._beat_s < self.watchdog_s - TOLERANCE_S
        if self.obeying:
            self.flux_m_s = self._flux_setpoint_m_s or self._sheet.flux_m_s
            self.gas_m_s = self._gas_setpoint_m_s
        else:
            self.flux_m_s, self.gas_m_s = self._sheet.flux_m_s, self._sheet.gas_m_s

    def phase(self) -> Phase:
        """The phase to run now."""
        if self.obeying and (command := self._command) is not None:
            self._begin(FILTER if command is STOP else command)
            self.step_left_s = math.inf
            return command
        if self._step_time_s() - self.step_elapsed_s <= TOLERANCE_S:
            self._begin(self._sheet.clean_phase if self._step is FILTER else FILTER)
        self.step_left_s = self._step_time_s() - self.step_elapsed_s
        return self._step

    def restart(self) -> None:
        """Begin as after STOP: in filtration, and on the timer until the next heartbeat."""
        self._step, self.step_elapsed_s, self._beat_s = FILTER, 0.0, -math.inf

    def _begin(self, step: Phase) -> None:
        if step is not self._step:
            self._step, self.step_elapsed_s = step, 0.0

    def _step_time_s(self) -> float:
        if self._step is FILTER:
            return (self.obeying and self._filter_time_s) or self._sheet.filter_time_s
        return (self.obeying and self._clean_time_s) or self._sheet.clean_time_s
