"""What the rig file's authority lets the controller write."""

from controller.policies.protocol import Decision
from controller.settings.control import ControlSettings
from controller.signals import BACKWASH, STOP, Authority, Command, Phase, Reading

_HEARTBEAT_WRAP = 32767  # fits a signed 16-bit word


class Outputs:
    def __init__(self, settings: ControlSettings, authority: Authority) -> None:
        self.written: Command | None = None
        """The last tick's command."""
        self._rig = settings.rig
        self._commands = authority is Authority.COMMAND
        self._sets_points = authority is Authority.SETPOINTS
        self._stops_when_blind = self._commands and settings.limits.on_bad_signal == "stop"
        self._heartbeat = 0

    def is_authorised(self, reading: Reading) -> bool:
        if self._commands:
            return reading.remote is True
        return self._sets_points and reading.remote is not False and "remote" not in reading.faults

    def hands_back(self, decision: Decision, blind: bool, phase: Phase) -> bool:
        """Whether to fall silent, so that the PLC's watchdog takes the pump.

        A controller that can stop the pump never leaves it reversed, or running against an order.
        """
        if not self._commands:
            return blind or decision.stop
        return blind and not (self._stops_when_blind or decision.stop or phase is BACKWASH)

    def write(self, approved: Command, reading: Reading) -> Command:
        """As much of what the guard approved as the authority covers, with the next heartbeat."""
        if reading.outputs and reading.outputs.heartbeat is not None:
            self._heartbeat = reading.outputs.heartbeat
        self._heartbeat = self._heartbeat % _HEARTBEAT_WRAP + 1
        phase, flux_m_s, gas_m_s, filter_s, clean_s, _ = approved
        if self._commands:
            return Command(phase, flux_m_s, gas_m_s, None, None, self._heartbeat)
        return Command(None, None, gas_m_s, filter_s, clean_s, self._heartbeat)

    def parting(self, timer: Decision) -> Command | None:
        """The last write of a clean stop: no backwash, the rig file's setpoints, no heartbeat."""
        if self.written is None:
            return None
        if self._sets_points:
            return Command(None, None, self._rig.gas, timer.filter_time_s, timer.clean_time_s)
        phase = STOP if self.written.phase is BACKWASH else self.written.phase
        return Command(phase, self._rig.flux_m_s, self._rig.gas)
