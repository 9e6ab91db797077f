"""What each alarm means and what to do about it. The console and the manual both show this."""

from typing import NamedTuple

from controller.records import AlarmId


class Advice(NamedTuple):
    title: str
    meaning: str
    action: str


ADVICE = {
    AlarmId.TMP_TRIP: Advice(
        "TMP trip",
        "TMP passed the limit in the rig file, so mbrctl has tripped. Under command authority the "
        "pump stays stopped.",
        "Check the air scour, the MLSS and the permeate valves. Lower the flux or clean the "
        "membrane. Then acknowledge, and filtration starts again.",
    ),
    AlarmId.PUMP_DISOBEYS: Advice(
        "Pump does not obey",
        "The pump kept running against its command, so mbrctl has tripped.",
        "Look at the pump now, and stop it locally if need be. Check the drive, its hand switch "
        "and the PLC's direction output. Then acknowledge.",
    ),
    AlarmId.PUMP_IDLE: Advice(
        "No flow",
        "The pump is told to run, but the meter shows no flow. mbrctl keeps the command.",
        "Check the drive for a fault, the line for air or a closed valve, and the flow meter.",
    ),
    AlarmId.TMP_HIGH: Advice(
        "TMP above its limit",
        "TMP is above the limit in the rig file. The PLC has the pump, so mbrctl cannot stop it.",
        "Stop the pump or lower the flux at the PLC. Check the air scour and the PLC's own trip.",
    ),
    AlarmId.LINK_LOST: Advice(
        "PLC link lost",
        "The PLC does not answer. mbrctl writes nothing, and the PLC should run its own timer.",
        "Check the PLC's power and the network cable. Make sure that the PLC has taken over. "
        "mbrctl reconnects by itself.",
    ),
    AlarmId.PLC_STOPPED: Advice(
        "PLC program stopped",
        "The PLC answers, but its counter or clock stands still, so its values may be old. mbrctl "
        "writes nothing.",
        "Check that the PLC is in RUN, and look at the pump: the PLC's interlocks may be off too.",
    ),
    AlarmId.WRITE_FAILED: Advice(
        "Write failed",
        "The PLC refused a write or did not answer it, so it may be following an older command.",
        "Check the PLC's write protection and the account's rights. `mbrctl check` tests the tags.",
    ),
    AlarmId.BAD_SIGNAL: Advice(
        "Bad TMP, flux or phase signal",
        "A signal that control depends on is missing, frozen or impossible. mbrctl stops the pump, "
        "or hands it to the PLC if the rig file says so.",
        "Check the transmitter that the message names, with its wiring and its impulse line. "
        "Control resumes when the signal is good.",
    ),
    AlarmId.BAD_SIDE_SIGNAL: Advice(
        "Bad secondary signal",
        "A signal such as temperature or level is bad, or a signal keeps dropping out. Control "
        "goes on without it.",
        "Check the instrument that the message names. After 5 min without temperature, the fixed "
        "timer replaces the policy.",
    ),
    AlarmId.BACKWASH_PRESSURE: Advice(
        "Backwash pressure high",
        "A backwash passed its pressure limit. Under command authority mbrctl cut it short.",
        "Check the backwash line for a closed valve. Lower the backwash flux or clean the "
        "membrane. Then acknowledge.",
    ),
    AlarmId.REVERSAL_LIMIT: Advice(
        "Too many backwashes",
        "A backwash is waiting, because the pump has reversed as often in an hour as the rig file "
        "allows.",
        "The membrane is probably fouling fast. Lower the flux or raise the air scour.",
    ),
    AlarmId.PUMP_HELD: Advice(
        "Pump held by a permissive",
        "A permissive from the PLC is off or unreadable, so mbrctl has stopped the pump.",
        "Do nothing if you expected this. Otherwise check the permissive that the message names.",
    ),
    AlarmId.MODEL_MISFIT: Advice(
        "TMP does not follow the model",
        "TMP no longer behaves as mbrctl predicts, so the cake estimate is in doubt.",
        "Look for a change in the sludge, the air or an instrument. If the membrane was cleaned, "
        "enter that in the logbook. mbrctl learns again by itself.",
    ),
    AlarmId.POLICY_FAILED: Advice(
        "Policy error",
        "The policy's code raised an error, so the fixed timer runs in its place.",
        "Read the error in the service's log. Mend the policy, or choose another under Controls.",
    ),
    AlarmId.DEMAND_UNMET: Advice(
        "Demand not met",
        "The membrane cannot deliver the demanded flow below the TMP ceiling, even at full air.",
        "Clean the membrane, lower the demand, or raise the ceiling if the supplier allows it.",
    ),
    AlarmId.IRREVERSIBLE_GROWTH: Advice(
        "Lasting fouling grows too fast",
        "The fouling that backwashes leave behind grows faster than the policy's settings allow.",
        "Lower the net flux or the TMP ceiling, and check the MLSS.",
    ),
    AlarmId.HISTORY: Advice(
        "History not being stored",
        "The history cannot be written. Control goes on, and samples wait to be stored.",
        "Free some disk space, or close the program that locks the database. With PostgreSQL, "
        "check the server.",
    ),
    AlarmId.CHECKPOINT: Advice(
        "State not being saved",
        "mbrctl cannot save its state. Control goes on, but a restart could forget a trip or what "
        "was learned.",
        "Free some disk space, or let the service write in its state folder.",
    ),
    AlarmId.REPEATED_STOPS: Advice(
        "Repeated stops",
        "mbrctl had to stop the pump five times in a row, so it has tripped.",
        "Find the cause in the alarm history: a bad signal, backwash pressure or failed air. Mend "
        "it, then acknowledge.",
    ),
    AlarmId.STATE_LOST: Advice(
        "Saved state lost",
        "mbrctl could not read its saved state at the start. It cannot tell whether the rig was "
        "tripped or stopped, so it has tripped.",
        "Find out whether the rig may run. If so, acknowledge.",
    ),
    AlarmId.OTHER_CONTROLLER: Advice(
        "Another controller is writing",
        "Something else changes the heartbeat in the PLC, so mbrctl writes nothing.",
        "Stop the second copy of mbrctl, or give the heartbeat an address that nothing else uses.",
    ),
    AlarmId.NOT_FILTERING: Advice(
        "No permeate",
        "The rig has made no net permeate for some time, and no trip or stop explains it.",
        "Check the pump, the tank level and the step that the PLC is in.",
    ),
    AlarmId.NOT_CLEANING: Advice(
        "Backwash or relaxation missed",
        "A backwash or relaxation is overdue or was broken off, so cake is building up.",
        "Check the PLC's sequence, the backwash valves and the level in the permeate tank.",
    ),
    AlarmId.SETPOINT_IGNORED: Advice(
        "Setpoint not followed",
        "The flux, the air or a cycle time differs from what mbrctl asked for.",
        "Check that the PLC's loop is in remote, that pump or blower can reach the setpoint, and "
        "that the tag's unit is right.",
    ),
    AlarmId.LINK_UNSTABLE: Advice(
        "PLC link unstable",
        "The link to the PLC failed three times in 10 min. Control goes on between the failures.",
        "Check the cable and the switch, and whether too many clients are polling the PLC.",
    ),
    AlarmId.IN_FALLBACK: Advice(
        "Fixed timer in use",
        "The policy has been unable to decide for 30 min, so the fixed timer is running.",
        "Read the reason on the overview. It usually names a bad signal or a missing estimate.",
    ),
    AlarmId.AIR_FAILED: Advice(
        "Air scour failed",
        "The rig was filtering with less than 30% of its air. Under command authority mbrctl has "
        "stopped filtration.",
        "Check the blower, its valves and the air meter. Filtration resumes when the air is back.",
    ),
    AlarmId.TANK_HIGH: Advice(
        "Tank level high",
        "The tank is nearly full, or will overflow within 15 min.",
        "Cut or divert the inflow. If the TMP ceiling holds the flux back, clean the membrane.",
    ),
    AlarmId.CLEAN_DUE: Advice(
        "Maintenance clean due",
        "A maintenance clean is due, and mbrctl cannot ask the PLC for it.",
        "Run a maintenance clean. Enter it in the logbook, unless the PLC signals it.",
    ),
    AlarmId.CLEAN_MISSED: Advice(
        "Maintenance clean missed",
        "mbrctl asked the PLC for a maintenance clean and saw none. It will not ask twice.",
        "Find out whether the PLC ran the clean, and check the chemical stock. Run it by hand if "
        "need be, then acknowledge.",
    ),
    AlarmId.RECOVERY_DUE: Advice(
        "Recovery clean due",
        "Maintenance cleans no longer restore the capacity that the rig needs.",
        "Plan a recovery clean (CIP), and enter it in the logbook afterwards.",
    ),
}
