"""The virtual PLC's program: a cycle timer, and a watchdog that lets a controller overrule it."""

import math
from collections.abc import Iterator
from typing import get_args

from controller.errors import InputError
from controller.settings.units import DAY, LMH, M_PER_H
from controller.signals import (
    BACKWASH,
    CHEMICAL_CLEAN,
    FILTER,
    RELAX,
    STANDBY,
    STOP,
    Command,
    Phase,
)
from simulator.plants.base import DataSheet, Meter
from simulator.plants.tank import Tank
from simulator.timeline import TOLERANCE_S

WATCHDOG_S = 10.0
_HIGHEST_FLUX_M_S = 1000 * LMH
_HIGHEST_GAS_M_S = 1000 * M_PER_H
_SHORTEST_STEP_S = 1.0
_LONGEST_STEP_S = 7 * DAY
_RESTART_FILL = 0.2  # of the tank, after standby
_EMPTY_TANK_SHARE = 0.5  # of the usual flux
_FULL_TANK_SHARE = 1.2  # of the peak inflow, which leaves room for the cleanings


def _is_step_time(time_s: float) -> bool:
    return time_s == 0 or _SHORTEST_STEP_S <= time_s <= _LONGEST_STEP_S


def _mistakes(sheet: DataSheet) -> Iterator[str]:
    if not (isinstance(sheet.backwash_every, int) and sheet.backwash_every >= 1):
        yield f"backwash_every must be a whole number from 1 up, not {sheet.backwash_every!r}"
    elif sheet.backwash_every > 1 and not sheet.backwash_flux_m_s:
        yield "a mixed cycle needs a plant that can backwash, such as field or pilot"
    if sheet.relax_time_s and not _is_step_time(sheet.relax_time_s):
        yield "a relaxation must last from 1 s to 7 d"
    if sheet.follows_inflow and not sheet.tank:
        yield "following the inflow needs a plant with a tank, such as field"
    for meter in sheet.meters:
        if meter not in get_args(Meter):
            yield f"no meter {meter!r}; choose from {', '.join(get_args(Meter))}"
    for recipe in (sheet.maintenance_clean, sheet.recovery_clean):
        if not (recipe[0] and _is_step_time(recipe[0]) and 0 <= recipe[1] < math.inf):
            yield "a chemical clean must last from 1 s to 7 d, with a chlorine from 0 up"
    taken = {"", STANDBY, CHEMICAL_CLEAN, *(phase.label for phase in Phase)}
    for name, duration_s, every in sheet.extra_steps:
        if name in taken:
            yield f"an extra step needs a name of its own, not {name!r}"
        if not (duration_s and _is_step_time(duration_s) and every >= 1):
            yield f"the step {name} must last from 1 s to 7 d, and come every 1 or more cleanings"
        taken.add(name)


class Program:
    """Chooses the phase, flux and gas.

    The timer follows every commanded phase, so that it can take over in mid-cycle without a bump.
    Its extra steps interrupt a commanded cycle too.
    """

    def __init__(self, sheet: DataSheet, tank: Tank | None = None) -> None:
        if mistakes := list(_mistakes(sheet)):
            raise InputError("; ".join(mistakes))
        self.watchdog_s = WATCHDOG_S
        self.obeying = False
        self.flux_m_s = sheet.flux_m_s
        self.gas_m_s = sheet.gas_m_s
        self.step_elapsed_s = 0.0
        self.step_left_s = math.inf
        """The time until the timer ends this phase."""
        self.extra_step: str | None = None
        """The name of the step that has stopped the pump, if one has."""
        self.is_asked_to_clean = self._asks_to_clean = False
        """Set by a rising edge of the request for a chemical clean."""
        self._sheet, self._tank = sheet, tank
        self._cleanings = self._relaxations = self._backwash_every = 0
        self._relax_time_s = 0.0
        self._steps_due: dict[str, float] = {}
        """The time that is left of each."""
        self._is_low = False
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
        self._accept_mixed_cycle(command)
        if command.chemical_clean is not None:
            self.is_asked_to_clean |= command.chemical_clean and not self._asks_to_clean
            self._asks_to_clean = command.chemical_clean
        if heartbeat is not None and heartbeat != self._heartbeat:
            self._heartbeat, self._beat_s = heartbeat, now_s
            if self._got_times and not self._got_command:  # a client that leaves us the sequence
                self._command = None
            self._got_command = self._got_times = False

    def _accept_mixed_cycle(self, command: Command) -> None:
        if command.relax_time_s is not None and _is_step_time(command.relax_time_s):
            self._relax_time_s = command.relax_time_s
        if command.backwash_every is not None and command.backwash_every >= 0:
            self._backwash_every = command.backwash_every

    def watch(self, now_s: float, remote: bool) -> None:
        """Decide whose values hold in this scan."""
        self.obeying = remote and now_s - self._beat_s < self.watchdog_s - TOLERANCE_S
        if self.obeying:
            self.flux_m_s = self._flux_setpoint_m_s or self._own_flux_m_s()
            self.gas_m_s = self._gas_setpoint_m_s
        else:
            self.flux_m_s, self.gas_m_s = self._own_flux_m_s(), self._sheet.gas_m_s

    def phase(self) -> Phase:
        """The phase to run now. Call `spend` with the time that it runs for."""
        command = self._command if self.obeying else None
        phase = self._cycle_phase(command)
        self.extra_step = None
        if self._steps_due:
            self.extra_step, self.step_left_s = next(iter(self._steps_due.items()))
            return STOP
        if self._tank:
            self._is_low = self._tank.fill <= (_RESTART_FILL if self._is_low else 0.0)
            guards = command is None or self._sheet.level_interlock
            if self._is_low and guards and self._step is FILTER:
                self.extra_step, self.step_left_s, self.gas_m_s = STANDBY, math.inf, 0.0
                return STOP
        return phase

    def spend(self, duration_s: float, phase: Phase) -> None:
        """The cycle's timer pauses while the pump is stopped."""
        if phase is not STOP:
            self.step_elapsed_s += duration_s
        elif (name := self.extra_step) and name in self._steps_due:
            self._steps_due[name] -= duration_s
            if self._steps_due[name] <= TOLERANCE_S:
                del self._steps_due[name]

    def restart(self) -> None:
        """Begin as after STOP: in filtration, and on the timer until the next heartbeat."""
        self._step, self.step_elapsed_s, self._beat_s = FILTER, 0.0, -math.inf
        self._steps_due.clear()

    def _own_flux_m_s(self) -> float:
        sheet = self._sheet
        if not (sheet.follows_inflow and sheet.tank and self._tank):
            return sheet.flux_m_s
        low_m_s = _EMPTY_TANK_SHARE * sheet.flux_m_s
        high_m_s = _FULL_TANK_SHARE * sheet.tank.peak_inflow_m3_s / sheet.area_m2
        return low_m_s + max(self._tank.fill, 0.0) * (high_m_s - low_m_s)

    def _cycle_phase(self, command: Phase | None) -> Phase:
        if command is not None:
            self._begin(FILTER if command is STOP else command)
            self.step_left_s = math.inf
            return command
        if self._step_time_s() - self.step_elapsed_s <= TOLERANCE_S:
            self._begin(self._next_cleaning() if self._step is FILTER else FILTER)
        self.step_left_s = self._step_time_s() - self.step_elapsed_s
        return self._step

    def _next_cleaning(self) -> Phase:
        every = (self.obeying and self._backwash_every) or self._sheet.backwash_every
        return RELAX if self._relaxations + 1 < every else self._sheet.clean_phase

    def _begin(self, step: Phase) -> None:
        if step is self._step:
            return
        if self._step is not FILTER:
            self._relaxations = 0 if self._step is BACKWASH else self._relaxations + 1
        if step is FILTER:
            self._cleanings += 1
            for name, duration_s, every in self._sheet.extra_steps:
                if self._cleanings % every == 0:
                    self._steps_due[name] = duration_s
        self._step, self.step_elapsed_s = step, 0.0

    def _step_time_s(self) -> float:
        sheet, obeying = self._sheet, self.obeying
        if self._step is FILTER:
            return (obeying and self._filter_time_s) or sheet.filter_time_s
        clean_time_s = (obeying and self._clean_time_s) or sheet.clean_time_s
        if self._step is sheet.clean_phase:
            return clean_time_s
        return (obeying and self._relax_time_s) or sheet.relax_time_s or clean_time_s
