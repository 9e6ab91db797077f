"""Records of a made-up rig, whose every value follows from the sample's number."""

from contextlib import closing
from dataclasses import replace

from controller.history.batch import Batch
from controller.history.database import Database
from controller.history.store import append
from controller.history.upgrade import upgrade
from controller.records import Cycle, Estimate, Mode, Record
from controller.signals import BACKWASH, FILTER, Command

START_UTC_S = 1_767_225_600.0  # 2026-01-01
FILTER_S, CYCLE_S = 450, 500


def record(number, **changes):
    """One second after the last: 450 s of rising TMP, then 50 s of backwash."""
    age_s = number % CYCLE_S
    phase = FILTER if age_s < FILTER_S else BACKWASH
    tmp_pa = 10_000.0 + age_s if phase is FILTER else -20_000.0
    cake_kg_m2 = 0.01 + age_s * 1e-5
    estimate = Estimate(True, 2e12, 1e11, 1.8e12, 4e14, cake_kg_m2, 1e-3, "solids", tmp_pa + 5)
    decision = Command(phase, 2.5e-6, 1e-4)
    made = Record(
        utc_s=START_UTC_S + number, plant_s=float(number), connected=True, phase=phase,
        tmp_pa=tmp_pa, flux_m_s=2.5e-6 if phase is FILTER else -5e-6, temperature_c=20.0,
        gas_m_s=1e-4, solids_kg_m3=None, faults={}, estimate=estimate, mode=Mode.CONTROLLING,
        policy="timer", decision=decision, command=decision, reason=f"Time to {phase.label}.",
        next_clean_s=None, cake_target_kg_m2=0.012, net_volume_m=number * 2e-6, alarms=(),
        events=(), cycle=cycle(number) if age_s == CYCLE_S - 1 else None,
    )  # fmt: skip
    return replace(made, **changes) if changes else made


def full_record(number, **changes):
    """With all that only some rigs have. It stands by for the last 20 s of each cycle."""
    made, age_s = record(number), number % CYCLE_S
    fields = {
        "level_m": 2 + age_s / 1000, "demand_m_s": 2.5e-6, "pump_power_w_m2": 0.5,
        "blower_power_w_m2": 4.0, "step": "standby" if age_s >= CYCLE_S - 20 else None,
        "decision": made.decision._replace(relax_time_s=45.0, backwash_every=4),
        "extras": {"oxygen": float(age_s), "pH": None if age_s < 100 else 7.0},
    }  # fmt: skip
    return replace(made, **fields | changes)


def cycle(last):
    return Cycle(
        last // CYCLE_S + 1, START_UTC_S + last - CYCLE_S, START_UTC_S + last, last - CYCLE_S,
        450.0, 50.0, BACKWASH, "timer", 8.75e-4, 16.5, None, 10_449.0, 20.0, 2.4e-10, 1.0, 0.9,
        1.8e12, 1e11, 2e11, 3e11, False,
    )  # fmt: skip


def store(settings, name, folder, records, batch_size=3000, units=None):
    """What the writer's thread does, without the thread."""
    with closing(Database.of_rig(settings, name, folder)) as database:
        if database.file:
            database.create_file()
        upgrade(database, folder)
        for start in range(0, len(records), batch_size):
            with database.transaction(writes=True) as connection:
                batch = Batch.of(records[start : start + batch_size], units)
                append(connection, name, batch, settings.retention)
