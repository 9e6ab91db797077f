"""What each alarm means and what to do about it. The console and the manual both show this."""

from typing import NamedTuple

from controller.records import AlarmId


class Advice(NamedTuple):
    title: str
    meaning: str
    action: str
    conditions: tuple[str, ...]
    """For the manual, which adds the delays of `RULES`: exactly when the alarm comes and goes."""


ADVICE = {
    AlarmId.TMP_TRIP: Advice(
        "TMP trip",
        "TMP passed the limit in the rig file, so mbrctl has tripped. Under command authority the "
        "pump stays stopped. Under setpoints authority mbrctl writes nothing, and the PLC goes on "
        "running the pump.",
        "Check the air scour, the MLSS and the permeate valves. Lower the flux or clean the "
        "membrane. Then acknowledge, and filtration starts again.",
        ("TMP was above `limits.tmp_max` in two samples, while mbrctl was in control.",),
    ),
    AlarmId.PUMP_DISOBEYS: Advice(
        "Pump does not obey",
        "The pump kept running against its command, so mbrctl has tripped.",
        "Look at the pump now, and stop it locally if need be. Check the drive, its hand switch "
        "and the PLC's direction output. Then acknowledge.",
        (
            "The pump ran against its command for `limits.follow_time`, or for twice that time in "
            "short bursts.",
        ),
    ),
    AlarmId.PUMP_IDLE: Advice(
        "No flow",
        "The pump is told to run, but the meter shows no flow. mbrctl keeps the command.",
        "Check the drive for a fault, the line for air or a closed valve, and the flow meter.",
        (
            "No flow has shown for `limits.follow_time`, or for 2.5 times that after a backwash. "
            "The alarm ends when the pump runs in that direction.",
        ),
    ),
    AlarmId.TMP_HIGH: Advice(
        "TMP above its limit",
        "TMP is above the limit in the rig file. The PLC has the pump, so mbrctl cannot stop it.",
        "Stop the pump or lower the flux at the PLC. Check the air scour and the PLC's own trip.",
        (
            "TMP was above `limits.tmp_max` in two samples. The alarm ends when the next "
            "filtration has lasted 2 min longer than the one that raised it, below the limit.",
        ),
    ),
    AlarmId.LINK_LOST: Advice(
        "PLC link lost",
        "The PLC does not answer. mbrctl writes nothing, and the PLC should run its own timer.",
        "Check the PLC's power and the network cable. Make sure that the PLC has taken over. "
        "mbrctl reconnects by itself.",
        ("The alarm comes within two times `plc.timeout`, and ends with the PLC's first answer.",),
    ),
    AlarmId.PLC_STOPPED: Advice(
        "PLC program stopped",
        "The PLC answers, but its counter or clock stands still, so its values may be old. mbrctl "
        "writes nothing.",
        "Check that the PLC is in RUN, and look at the pump: the PLC's interlocks may be off too.",
        (
            "The tag `counter` or `clock` has stood still for `limits.stale_time`. The alarm ends "
            "when the tag moves.",
        ),
    ),
    AlarmId.WRITE_FAILED: Advice(
        "Write failed",
        "The PLC refused a write or did not answer it, or a value does not fit its tag. The PLC "
        "may be following an older command.",
        "Check the output that the message names: its address and type, the PLC's write protection "
        "and the account's rights.",
        (
            "The alarm comes within one scan, and its cause ends with the next good write. "
            "Meanwhile mbrctl goes by what it reads back.",
        ),
    ),
    AlarmId.BAD_SIGNAL: Advice(
        "Bad TMP, flux or phase signal",
        "A signal that control depends on is missing, frozen or impossible. Under command "
        "authority mbrctl stops the pump, unless the rig file says to hand it to the PLC. Under "
        "setpoints authority the PLC runs its own timer.",
        "Check the transmitter that the message names, with its wiring and its impulse line. "
        "Control resumes when the signal is good.",
        (
            "TMP, flux or phase is bad, or the PLC's counter cannot be read. The cause ends when "
            "the signal is good.",
            "A backwash stops at once, and filtration stops after `limits.stale_time`. Without the "
            "counter, mbrctl writes nothing.",
        ),
    ),
    AlarmId.BAD_SIDE_SIGNAL: Advice(
        "Bad secondary signal",
        "A signal such as temperature or level is bad, or a signal keeps dropping out. Control "
        "goes on without it.",
        "Check the instrument that the message names. After 5 min without temperature, the fixed "
        "timer replaces a learning policy.",
        (
            "A signal other than TMP, flux or phase is bad, or any signal has dropped out ten "
            "times in 10 min. The cause ends when the signal is good again.",
        ),
    ),
    AlarmId.BACKWASH_PRESSURE: Advice(
        "Backwash pressure high",
        "A backwash passed its pressure limit. Under command authority mbrctl cut it short.",
        "Check the backwash line for a closed valve. Lower the backwash flux or clean the "
        "membrane. Then acknowledge.",
        (
            "The pressure was above `limits.backwash_tmp_max` in two samples or in two backwashes, "
            "under any authority. The cause ends when a whole backwash has stayed within the "
            "limit.",
        ),
    ),
    AlarmId.REVERSAL_LIMIT: Advice(
        "Too many backwashes",
        "A backwash is waiting, because the pump has reversed as often in an hour as the rig file "
        "allows.",
        "The membrane is probably fouling fast. Lower the flux or raise the air scour.",
        (
            "A backwash is waiting for `limits.reversals_per_hour`. If the longest approved "
            "filtration runs out meanwhile, the pump stops.",
        ),
    ),
    AlarmId.PUMP_HELD: Advice(
        "Pump held by a permissive",
        "A permissive from the PLC is off or unreadable, so mbrctl has stopped the pump.",
        "Do nothing if you expected this. Otherwise check the permissive that the message names.",
        (
            "Under `command` authority, the tag `permit` or an entry of `[plc.permissives]` is off "
            "or unreadable. The alarm ends when all of them allow pumping.",
        ),
    ),
    AlarmId.MODEL_MISFIT: Advice(
        "TMP does not follow the model",
        "TMP no longer behaves as mbrctl predicts, so the cake estimate is in doubt.",
        "Look for a change in the sludge, the air or an instrument. If the membrane was cleaned, "
        "enter that in the logbook. mbrctl learns again by itself.",
        (
            "The fouling model has stopped fitting the measurements. The cause ends when the model "
            "fits again.",
        ),
    ),
    AlarmId.POLICY_FAILED: Advice(
        "Policy error",
        "The policy's code raised an error, so the fixed timer runs in its place.",
        "Read the error in the alarm's message. Mend the policy, or choose another under Controls.",
        (
            "The alarm comes with the first error. The cause ends when the policy decides without "
            "one.",
        ),
    ),
    AlarmId.DEMAND_UNMET: Advice(
        "Demand not met",
        "The rig cannot deliver the demand. Either TMP reaches its ceiling even at full air, or "
        "the highest approved flux is too low.",
        "Clean the membrane or lower the demand. If the supplier allows it, raise the limit that "
        "the message names.",
        (
            "Under `least-energy` or `least-cost`, the permeate is behind by 8 min of demand. With "
            "a `[tank]`, a shortfall raises `tank-high` instead.",
            "Or mbrctl only advises, and even its advice would not meet the demand.",
            "Or even the lowest approved flux would pass the ceiling, so the membrane rests.",
            "Or the PLC sets the flux itself, and full air cannot keep that flux under the "
            "ceiling.",
        ),
    ),
    AlarmId.IRREVERSIBLE_GROWTH: Advice(
        "Lasting fouling grows too fast",
        "The fouling that backwashes and relaxations leave behind grows faster than the policy's "
        "settings allow, in spite of extra air.",
        "Lower the net flux or the TMP ceiling, and check the MLSS.",
        (
            "Under `least-energy`, lasting fouling still grows faster than "
            "`policy.irreversible_growth_max`, although the policy adds all the air that it may.",
        ),
    ),
    AlarmId.HISTORY: Advice(
        "History not being stored",
        "The history cannot be written. Control goes on, and samples wait to be stored.",
        "Free some disk space, or close the program that locks the database. With PostgreSQL, "
        "check the server.",
        (
            "The disk is full, the database is locked, or the PostgreSQL server is away. The alarm "
            "comes within seconds, and the cause ends when mbrctl can write.",
        ),
    ),
    AlarmId.CHECKPOINT: Advice(
        "State not being saved",
        "mbrctl cannot save its state. Control goes on, but a restart could forget a trip or what "
        "was learned.",
        "Free some disk space, or let the service write in its state folder.",
        (
            "The state folder is full or not writable. The alarm comes within seconds, and ends "
            "when mbrctl can write.",
        ),
    ),
    AlarmId.REPEATED_STOPS: Advice(
        "Repeated stops",
        "mbrctl had to stop the pump five times in a row, so it has tripped.",
        "Find the cause in the alarm history: a bad signal, backwash pressure or failed air. Mend "
        "it, then acknowledge.",
        (
            "mbrctl stopped the pump five times for a bad signal, backwash pressure or failed air. "
            "No undisturbed cycle or half hour of filtration came between the stops.",
        ),
    ),
    AlarmId.STATE_LOST: Advice(
        "Saved state lost",
        "mbrctl could not read its saved state at the start. It cannot tell whether the rig was "
        "tripped or stopped, so it has tripped.",
        "Find out whether the rig may run. If so, acknowledge.",
        ("At a start, no copy of the saved state could be read.",),
    ),
    AlarmId.OTHER_CONTROLLER: Advice(
        "Another controller is writing",
        "Something else changes the heartbeat in the PLC, so mbrctl writes nothing.",
        "Stop the second copy of mbrctl, or give the heartbeat an address that nothing else uses.",
        (
            "The alarm comes within about 10 s of foreign changes to the heartbeat, and ends 15 s "
            "after the last change.",
        ),
    ),
    AlarmId.NOT_FILTERING: Advice(
        "No permeate",
        "The rig has made no net permeate for some time, or its pump stays reversed. No trip or "
        "stop explains that.",
        "Check the pump, the tank level and the step that the PLC is in.",
        (
            "No permeate has flowed for 10 min plus the cleaning time, and no trip, stop or "
            "delivered batch explains the pause. The wait is 4 h under `pump-held`, and a day in "
            "standby or a chemical clean. The alarm ends after half a minute of filtration.",
            "Or the cycles have made no net permeate for 10 min, and for at least two cycles. The "
            "alarm ends after a cycle that makes some.",
            "Or a maintenance clean that mbrctl asked for has lasted twice its duration plus 10 "
            "min. The alarm ends with the clean.",
            "Or the pump has stayed reversed for the longest approved backwash plus "
            "`limits.follow_time`. The alarm ends when the rig filters.",
        ),
    ),
    AlarmId.NOT_CLEANING: Advice(
        "Backwash or relaxation missed",
        "A backwash or relaxation is overdue or was broken off, so cake is building up.",
        "Check the PLC's sequence, the backwash valves and the level in the permeate tank.",
        (
            "A backwash or relaxation is late by a quarter of the filtration time plus "
            "`limits.follow_time`. Where the PLC runs its own times, this check needs "
            "`limits.filter_time`.",
            "Or a backwash was broken off in its first half, other than by an operator or a "
            "permissive. Two backwashes in a row that are broken off count too.",
            "The alarm ends after a whole backwash or relaxation.",
        ),
    ),
    AlarmId.SETPOINT_IGNORED: Advice(
        "Setpoint not followed",
        "The flux, the air or a cycle time differs from what mbrctl asked for. Or a stop stands "
        "that mbrctl has no authority to carry out.",
        "Check that the PLC's loop is in remote, that pump or blower can reach the setpoint, and "
        "that the tag's unit is right. To end an old stop, choose automatic.",
        (
            "The flux has been 20% off its setpoint for 20 s of filtration, and is not closing on "
            "it. Just after mbrctl takes over, the wait is up to a minute. The alarm ends after 20 "
            "s on the setpoint.",
            "Or the mean air scour has been 25% off for about 4 min of filtration. The alarm ends "
            "after about 2 min on the setpoint.",
            "Or the PLC's filtration or cleaning time has been off by 15% and by three scans, in "
            "two cycles. The alarm ends after a cycle that is on time.",
            "Or a stop stands from before a restart, but the authority is now `setpoints`. The "
            "alarm ends when you choose automatic.",
        ),
    ),
    AlarmId.LINK_UNSTABLE: Advice(
        "PLC link unstable",
        "The link to the PLC failed three times in 10 min. Control goes on between the failures.",
        "Check the cable and the switch, and whether too many clients are polling the PLC.",
        (
            "Every failure counts, however brief, and so does a failed write. The alarm ends after "
            "10 min with no failure.",
        ),
    ),
    AlarmId.IN_FALLBACK: Advice(
        "Fixed timer in use",
        "The policy has been unable to decide for 30 min, so the fixed timer is running.",
        "Read the reason on the overview. It usually names a bad signal or a missing estimate.",
        (
            "The mode is `fallback`, because the policy has no decision. The cause ends when the "
            "policy decides again.",
        ),
    ),
    AlarmId.AIR_FAILED: Advice(
        "Air scour failed",
        "The rig was filtering with less than 30% of its air. Under command authority mbrctl has "
        "stopped filtration.",
        "Check the blower, its valves and the air meter. Filtration resumes when the air is back.",
        (
            "The `gas` tag has shown under 30% of the expected rate for `limits.air_time` of "
            "filtration.",
            "The alarm ends when the air is back. If the PLC blows only in filtration, mbrctl "
            "tries again after 5 min.",
        ),
    ),
    AlarmId.TANK_HIGH: Advice(
        "Tank level high",
        "The tank is nearly full, or will overflow within 15 min.",
        "Cut or divert the inflow. If the TMP ceiling holds the flux back, clean the membrane.",
        (
            "The tank is 92% full, or will overflow within 15 min. The cause ends when the tank is "
            "below 80%.",
        ),
    ),
    AlarmId.CLEAN_DUE: Advice(
        "Maintenance clean due",
        "A maintenance clean is due, and mbrctl cannot ask the PLC for it.",
        "Run a maintenance clean. Enter it in the logbook, unless the PLC signals it.",
        (
            "The alarm comes as soon as a clean is due, if mbrctl may not ask the PLC for one. If "
            "mbrctl may ask but the rig is never free, the alarm comes after 25 h.",
            "The alarm ends at the next clean.",
        ),
    ),
    AlarmId.CLEAN_MISSED: Advice(
        "Maintenance clean missed",
        "mbrctl asked the PLC for a maintenance clean, or tried to, and saw none. The next request "
        "comes only after the usual interval.",
        "Find out whether the PLC ran the clean, and check the chemical stock. Run it by hand if "
        "need be, then acknowledge.",
        ("No clean began within 10 min of the request, or the request could not be sent for 6 h.",),
    ),
    AlarmId.RECOVERY_DUE: Advice(
        "Recovery clean due",
        "Maintenance cleans no longer restore the capacity that the rig needs.",
        "Plan a recovery clean (CIP), and enter it in the logbook afterwards.",
        (
            "The alarm comes a day after the maintenance clean that fell short. The cause ends "
            "after a clean that leaves 15% less resistance.",
        ),
    ),
}
