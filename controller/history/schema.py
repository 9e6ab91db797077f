"""The tables as they are now. Any change here needs a migration in `migrations/versions`.

Several rigs can share them. Each rig's rows are ordered by `seq`, never by UTC, since many
samples can share a wall second and the wall clock can jump either way. Values are in SI.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Integer,
    MetaData,
    PrimaryKeyConstraint,
    SmallInteger,
    Table,
    Text,
)
from sqlalchemy.types import TypeEngine

from controller.history.repertoire import AnyText
from controller.history.sample import MEASURE_FIELDS

metadata = MetaData()


def _columns(kind: type[TypeEngine[Any]], names: str) -> list[Column[Any]]:
    return [Column(name, kind) for name in names.split()]


def _rig_table(name: str, *columns: Column[Any], key: tuple[str, ...] = ("seq",)) -> Table:
    keys = [Column("rig_id", Integer), *(Column(part, BigInteger) for part in key)]
    primary_key = PrimaryKeyConstraint("rig_id", *key)
    return Table(name, metadata, *keys, *columns, primary_key, sqlite_with_rowid=False)


# Each rig by its name, with where its last sample left the sequence and the timeline.
rigs = Table(
    "rigs",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", AnyText, nullable=False, unique=True),
    *_columns(BigInteger, "last_seq timeline_ms utc_ms plant_ms stood_ms"),
)

# `timeline_ms` is plant time, joined across restarts. `decision_seq` is a key of `decisions`.
samples = _rig_table(
    "samples",
    *_columns(BigInteger, "timeline_ms decision_seq"),
    *(Column(name, SmallInteger if name == "phase" else Double) for name in MEASURE_FIELDS),
)

# A row for each change. `seq` is that of the first sample to which it applies.
decisions = _rig_table(
    "decisions",
    Column("command", SmallInteger),
    *_columns(Boolean, "written connected estimate_valid"),
    *_columns(AnyText, "mass_basis mode policy reason faults"),
)

cycles = _rig_table(
    "cycles",
    *_columns(BigInteger, "timeline_ms number"),
    *_columns(Double, "start_utc_s end_utc_s start_plant_s filter_time_s clean_time_s"),
    Column("clean_phase", SmallInteger),
    Column("policy", AnyText),
    *_columns(
        Double,
        """net_volume_m pump_energy_j_m2 blower_energy_j_m2 peak_tmp_pa temperature_c
        permeability_20c_m_s_pa fouling_rate_pa_s backwash_recovery membrane_resistance_per_m
        internal_resistance_per_m external_resistance_per_m cake_resistance_per_m""",
    ),
    Column("after_chemical_cleaning", Boolean),
)

events = _rig_table(
    "events",
    Column("timeline_ms", BigInteger),
    Column("utc_s", Double),
    *_columns(AnyText, "kind message subject severity old new"),
)

# The samples from `seq` to `last_seq`, which share `width_s` of the timeline. See `rollups.py`.
rollups = _rig_table(
    "rollups",
    *_columns(BigInteger, "last_seq timeline_ms end_timeline_ms"),
    *_columns(
        Double,
        """start_utc_s end_utc_s plant_s tmp_min_pa tmp_max_pa flux_min_m_s flux_max_m_s
        cake_min_kg_m2 cake_max_kg_m2 tmp_sum_pa flux_sum_m_s tmp_predicted_sum_pa
        temperature_sum_c gas_sum_m_s cake_sum_kg_m2 cake_sd_sum_kg_m2 cake_target_sum_kg_m2""",
    ),
    *_columns(
        Integer,
        """sample_count stop_count filter_count backwash_count relax_count measured_count
        predicted_count temperature_count gas_count cake_count cake_target_count""",
    ),
    key=("width_s", "seq"),
)

# What only some rigs have: see `channels.py`. A value that is unknown has no row.
channels = _rig_table("channels", *_columns(AnyText, "kind name unit"), key=("channel",))
channel_values = _rig_table("channel_values", Column("value", Double), key=("seq", "channel"))

# `width_s` and `seq` are the key of a row of `rollups`.
channel_rollups = _rig_table(
    "channel_rollups",
    *_columns(Double, "value_min value_max value_sum"),
    Column("value_count", Integer),
    key=("width_s", "seq", "channel"),
)

# The last batch that has arrived from each spool, so that none is stored twice.
receipts = Table(
    "receipts",
    metadata,
    Column("spool", Text, primary_key=True),
    Column("batch", BigInteger, nullable=False),
)
