"""What the step reports: the record of one tick, and the cycles, events and alarms in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Literal, NamedTuple

from controller.signals import Command, Phase


class Mode(StrEnum):
    """The state of supervision."""

    STARTING = "starting"
    OBSERVING = "observing"
    CONTROLLING = "controlling"
    FALLBACK = "fallback"
    MANUAL = "manual"
    TRIPPED = "tripped"


class OperatorMode(StrEnum):
    AUTOMATIC = "automatic"
    HOLD = "hold"
    """Set the policy aside, and run the fixed timer at a flux and gas rate that suit it."""
    STOP = "stop"


class Severity(StrEnum):
    INFO = "info"
    WARNING = "warning"
    CRITICAL = "critical"


class EventKind(StrEnum):
    MODE = "mode"
    ALARM_RAISED = "alarm-raised"
    ALARM_CLEARED = "alarm-cleared"
    ALARM_ACKNOWLEDGED = "alarm-acknowledged"
    CHANGE = "change"
    REFUSAL = "refusal"
    SERVICE = "service"
    HIDDEN_BACKWASH = "hidden-backwash"
    NOTE = "note"
    SOLIDS = "solids"
    CLEANING = "cleaning"
    EXPERIMENT = "experiment"


class Event(NamedTuple):
    """Something that happened. `subject` is the alarm's id or the name of what changed."""

    utc_s: float
    kind: EventKind
    message: str
    subject: str | None = None
    severity: Severity = Severity.INFO
    old: str | None = None
    new: str | None = None


class AlarmId(StrEnum):
    TMP_TRIP = "tmp-trip"
    PUMP_DISOBEYS = "pump-disobeys"
    PUMP_IDLE = "pump-idle"
    TMP_HIGH = "tmp-high"
    LINK_LOST = "link-lost"
    PLC_STOPPED = "plc-stopped"
    WRITE_FAILED = "write-failed"
    BAD_SIGNAL = "bad-signal"
    BAD_SIDE_SIGNAL = "bad-side-signal"
    BACKWASH_PRESSURE = "backwash-pressure"
    REVERSAL_LIMIT = "reversal-limit"
    PUMP_HELD = "pump-held"
    MODEL_MISFIT = "model-misfit"
    POLICY_FAILED = "policy-failed"
    DEMAND_UNMET = "demand-unmet"
    IRREVERSIBLE_GROWTH = "irreversible-growth"
    HISTORY = "history"
    CHECKPOINT = "checkpoint"
    REPEATED_STOPS = "repeated-stops"
    STATE_LOST = "state-lost"
    OTHER_CONTROLLER = "other-controller"
    NOT_FILTERING = "not-filtering"
    NOT_CLEANING = "not-cleaning"
    SETPOINT_IGNORED = "setpoint-ignored"
    LINK_UNSTABLE = "link-unstable"
    IN_FALLBACK = "in-fallback"
    AIR_FAILED = "air-failed"
    TANK_HIGH = "tank-high"
    CLEAN_DUE = "clean-due"
    CLEAN_MISSED = "clean-missed"
    RECOVERY_DUE = "recovery-due"


Causes = Mapping[AlarmId, str]
"""What is wrong at one tick: each alarm that is called for, with its message."""


class Alarm(NamedTuple):
    """An alarm in force. A latching one outlasts its cause until it is acknowledged."""

    id: str
    severity: Severity
    message: str
    since_utc_s: float
    latching: bool
    cause_present: bool = True
    acknowledged: bool = False


MassBasis = Literal["specific-resistance", "solids"]
ExperimentKind = Literal["flux-step", "clean-water", "calibrate"]
EXPERIMENT_ENDING = "-experiment"
"""After its kind, where the name of a policy would stand."""
CleanKind = Literal["maintenance", "recovery"]


class Estimate(NamedTuple):
    """The state of the membrane. TMP shows resistance; `mass_basis` says what mass rests on."""

    valid: bool = False
    cake_resistance_per_m: float | None = None
    cake_resistance_sd_per_m: float | None = None
    residual_resistance_per_m: float | None = None
    """The membrane itself, with the fouling that physical cleaning leaves."""
    fouling_rate_per_m2: float | None = None
    """Cake resistance laid down by each metre (m³/m²) of permeate: α·C."""
    cake_kg_m2: float | None = None
    cake_sd_kg_m2: float | None = None
    mass_basis: MassBasis | None = None
    tmp_predicted_pa: float | None = None
    """Made from this sample's flux, temperature and phase, before its TMP was seen."""

    @property
    def total_resistance_per_m(self) -> float:
        """Zero while there is no estimate."""
        return (self.cake_resistance_per_m or 0.0) + (self.residual_resistance_per_m or 0.0)


class Parameter(NamedTuple):
    """A learned value with its standard deviation, both in `unit`."""

    name: str
    value: float
    sd: float
    unit: str


class Cycle(NamedTuple):
    """One filtration and the cleaning after it. None marks what its samples could not show.

    The four resistances add up to the total at the end of filtration (Ellouze et al. 2023,
    section 3). Energies are what the motors draw, given the efficiencies in `[energy]`.
    """

    number: int
    start_utc_s: float
    end_utc_s: float
    start_plant_s: float
    filter_time_s: float
    clean_time_s: float
    clean_phase: Phase
    policy: str
    net_volume_m: float
    pump_energy_j_m2: float
    blower_energy_j_m2: float | None
    peak_tmp_pa: float | None
    temperature_c: float
    permeability_20c_m_s_pa: float | None
    fouling_rate_pa_s: float | None
    backwash_recovery: float | None
    """The share of the last cycle's rise in resistance that was gone when this one began."""
    membrane_resistance_per_m: float | None
    internal_resistance_per_m: float | None
    external_resistance_per_m: float | None
    cake_resistance_per_m: float | None
    after_chemical_cleaning: bool

    @property
    def duration_s(self) -> float:
        """Standby and stops aside."""
        return self.filter_time_s + self.clean_time_s


class Band(NamedTuple):
    value: float
    low: float
    high: float


class Outlook(NamedTuple):
    """What the lasting fouling means for the rig. None marks what is not known yet."""

    since_clean_s: float
    """Since the last chemical clean or request for one, or else since the first start."""
    due_s: Band | None = None
    """Until the next maintenance clean."""
    capacity_m_s: Band | None = None
    """The highest net flux that the membrane can pass."""
    peak_m_s: float | None = None
    """The net flux that `tank.peak_inflow` asks a capacity for."""
    growth_per_m_s: float | None = None
    cake_share: float | None = None
    """How much of that growth the cake drives, and not the flux."""
    needs_recovery: bool = False


class TrialResult(NamedTuple):
    """Energy per net volume at 20 °C under two policies, from pairs of randomised blocks."""

    baseline: str
    candidate: str
    pairs: int
    baseline_j_m3: float | None
    candidate_j_m3: float | None
    difference_j_m3: float | None
    """Candidate less baseline: negative is a saving."""
    interval_j_m3: tuple[float, float] | None
    """The 95% confidence interval of the difference."""
    net_flux_difference_m_s: float | None = None
    net_flux_interval_m_s: tuple[float, float] | None = None
    price_per_j: float | None = None
    """Of electricity, if the rig file has one."""

    def cost(self, j_m3: float | None) -> float | None:
        return None if j_m3 is None or self.price_per_j is None else j_m3 * self.price_per_j


TRIAL_CAVEAT = (
    "A trial shows electricity only. Both policies share one membrane, so it cannot show what "
    "either does to lasting fouling, chemical cleans or the membrane's life."
)


@dataclass(slots=True)
class Record:
    """All that one tick saw and decided. Nothing changes it once the step has returned it.

    TMP and flux are negative in backwash, and None where missing or bad.
    """

    utc_s: float
    plant_s: float
    """The `clock` tag where there is one, and else the seconds since the run began."""
    connected: bool
    phase: Phase | None
    tmp_pa: float | None
    flux_m_s: float | None
    temperature_c: float | None
    gas_m_s: float | None
    solids_kg_m3: float | None
    faults: Mapping[str, str]
    estimate: Estimate
    mode: Mode
    policy: str
    decision: Command
    """What the guard approved: advice, unless it is also in `command`. Has no heartbeat."""
    command: Command | None
    """What to write to the PLC, if anything."""
    reason: str
    """One sentence. It holds no countdown, so it stays the same for many ticks."""
    next_clean_s: float | None
    """The time until the next backwash or relaxation, where the policy can tell."""
    cake_target_kg_m2: float | None
    net_volume_m: float
    """Net permeate since the batch began."""
    alarms: tuple[Alarm, ...]
    events: tuple[Event, ...]
    cycle: Cycle | None
    """The cycle that ended at this tick."""
    level_m: float | None = None
    demand_m_s: float | None = None
    step: str | None = None
    """The extra step that the rig is in, such as standby. `phase` is then STOP."""
    pump_power_w_m2: float | None = None
    blower_power_w_m2: float | None = None
    extras: Mapping[str, float | None] = field(default_factory=dict)
    """The user's own tags by name, each in its own unit."""


@dataclass(frozen=True)
class Overview:
    """The controller's slowly changing state, for display."""

    operator_mode: OperatorMode
    settings: Mapping[str, Any]
    """`policy`, `flux` and `gas` as they are in force, spelt as in a rig file."""
    limits: Mapping[str, Any]
    """`[limits]` as it is in force, defaults included, spelt as in a rig file."""
    policy_keys: Mapping[str, tuple[str, ...]]
    """Each policy that can be chosen, with the names of its settings."""
    tmp_max_pa: float
    parameters: tuple[Parameter, ...]
    irreversible_growth_per_m_s: float | None
    trial: TrialResult | None
    instruments: tuple[str, ...] = ()
    """What has been found of the instruments, a sentence each."""
    outlook: Outlook = Outlook(0.0)  # noqa: RUF009
    experiment: Mapping[str, Any] | None = None
    """The progress of the one that is running."""
    tmp_ceiling_pa: float | None = None
    solids_kg_m3: float | None = None
    used_keys: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each policy, the adjustable keys that act while it is in charge."""
    defaults: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """For each policy, the value of each key that is left out, spelt as in a rig file."""
    filed_policy: Mapping[str, Any] = field(default_factory=dict)
    """The rig file's `[policy]`."""
