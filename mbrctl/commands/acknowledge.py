import time

from controller.errors import MbrctlError
from mbrctl.commands.options import RigPath

_POLLS = 12


def acknowledge(rig_path: RigPath) -> None:
    """Acknowledge the rig's trips, with no token. The pump may then start again."""
    from mbrctl.rigfile import load_rig
    from mbrctl.service.acknowledgement import POLL_S, leave_acknowledgement
    from mbrctl.service.state_files import StateFiles

    rig = load_rig(rig_path)
    files = StateFiles.of(rig, rig_path)
    holds = files.read_holds()
    if holds is None:
        raise MbrctlError(
            f"the saved state in {files.checkpoint.parent} cannot be read; start the service, "
            "which will hold the pump, and then run this again"
        )
    if not holds.alarms:
        return print("No trip or other latched alarm stands.")
    for alarm in holds.alarms:
        print(f"{alarm.id}: {rig.display.text(alarm.message)}")
    leave_acknowledgement(files.acknowledgement, holds.alarms)
    for _ in range(_POLLS):
        time.sleep(POLL_S)
        if not files.acknowledgement.exists():
            return print("Acknowledged. Each alarm ends once its cause has gone.")
    return print("The service is not running, so it will take this acknowledgement when it starts.")
