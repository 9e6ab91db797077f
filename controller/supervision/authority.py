"""What the rig file's authority lets the controller write."""

from controller.records import AlarmId, Causes
from controller.signals import BACKWASH, STOP, Authority, Command, Reading, Sample
from controller.supervision.stages import Approval, Charge, Order, Scene

PLC_HAS_PUMP = "The PLC has the pump, so advice only"
_HEARTBEAT_WRAP = 32767  # fits a signed 16-bit word
_WITHHELD_FOR_RIVAL = {
    "suspected": "Checking that no other controller is running, so advice only",
    "confirmed": "Another controller runs the pump, so advice only",
}


class Mandate:
    def __init__(self, authority: Authority) -> None:
        self._authority = authority
        self._commands = authority is Authority.COMMAND
        self._written: Command | None = None
        self._was_reachable = False
        self._heartbeat = 0

    def charge(self, reading: Reading, sample: Sample, conditions: Causes | None) -> Charge:
        reachable = reading.link_error is None and not sample.lifeless
        is_first, self._was_reachable = not self._was_reachable, reachable
        withheld = self._withheld(reading) if reachable else "The PLC is unreachable or stopped"
        failed = conditions is not None and AlarmId.WRITE_FAILED in conditions
        held = None if withheld or failed else self._written
        return Charge(
            reachable,
            is_first,
            withheld,
            withheld is None and self._commands,
            withheld is None and self._written is None,
            failed,
            held.phase if held else None,
            (reading.accepted or held) if held else None,
            held,
        )

    def _withheld(self, reading: Reading) -> str | None:
        if self._authority is Authority.OBSERVE:
            return "Advice only"
        if reading.rival:
            return _WITHHELD_FOR_RIVAL[reading.rival]
        has_no_selector = reading.remote is None and "remote" not in reading.faults
        if reading.remote or (has_no_selector and not self._commands):
            return None
        return PLC_HAS_PUMP

    def write(self, order: Order, approval: Approval, scene: Scene) -> Command | None:
        """As much of the approved command as the authority covers, with the next heartbeat.

        Before it hands back, it writes once more if that is needed to leave safe setpoints.
        """
        read_back, last = scene.reading.outputs, self._written
        if read_back and read_back.heartbeat is not None:
            self._heartbeat = read_back.heartbeat
        command = self._covered(approval.command, self._heartbeat % _HEARTBEAT_WRAP + 1)
        if scene.charge.withheld or (
            order.hands_back
            and (
                last is None
                or (_setpoints(last) == _setpoints(command) and not scene.charge.write_failed)
            )
        ):
            self._written = None
        else:
            self._written, self._heartbeat = command, command.heartbeat or 0
        return self._written

    def parting(self, setpoints: Command) -> Command | None:
        """The last write of a clean stop: no backwash, these setpoints, and no heartbeat."""
        if self._written is None:
            return None
        phase = STOP if self._written.phase is BACKWASH else self._written.phase
        return self._covered(setpoints._replace(phase=phase), None)

    def _covered(self, approved: Command, heartbeat: int | None) -> Command:
        phase, flux_m_s, gas_m_s, filter_s, clean_s, _, relax_s, every, asks = approved
        if self._commands:
            return Command(phase, flux_m_s, gas_m_s, None, None, heartbeat, None, None, asks)
        return Command(None, None, gas_m_s, filter_s, clean_s, heartbeat, relax_s, every)


def _setpoints(command: Command) -> Command:
    return command._replace(phase=None, heartbeat=None)
