"""The rig as its owner describes it: the `[rig]`, `[limits]` and `[energy]` sections."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.settings.quantities import (
    Area,
    Concentration,
    Delay,
    Duration,
    Flow,
    Flux,
    FluxRamp,
    GasRamp,
    GasRate,
    Pressure,
    Quantity,
    Span,
    Temperature,
)
from controller.settings.tables import Settings, invalid
from controller.settings.units import LMH_PER_BAR, MBAR

Operation = Literal["constant-flux", "constant-tmp"]
Permeability = Annotated[float, Quantity("m/s/Pa", "LMH/bar")]
Count = Annotated[int, Field(ge=1, le=1000, strict=True)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


class RigSettings(Settings):
    """The membrane train and its usual operating point."""

    name: str = Field(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f\x7f]+$")
    """The train's name. The history and the saved state are kept under this name, so a new name
    starts a new history."""
    area: Area
    """The membrane area."""
    operation: Operation = "constant-flux"
    """`constant-flux` if the pump holds the flux, or `constant-tmp` if the rig holds the
    pressure."""
    flux: Flux | None = None
    """The usual flux in filtration. mbrctl writes it to the tag `flux_setpoint`, if that is
    mapped."""
    flow: Flow | None = None
    """The usual permeate flow, in place of `flux`."""
    backwash_flux: Flux | None = None
    """The flux in a backwash. Default: learned from the flow meter."""
    backwash_flow: Flow | None = None
    """The flow in a backwash, in place of `backwash_flux`."""
    tmp: Pressure | None = None
    """The pressure that a constant-TMP rig holds, such as `"0.6 mH2O"`. On a rig with no gauge,
    this value stands in for the reading."""
    gas: GasRate | None = None
    """The usual air scour or gas sparging. Give SADm, such as `"0.7 m/h"`, or the train's flow,
    such as `"8 Nm3/h"`; every gas key takes both. Pulsed air counts by its mean. mbrctl writes the
    value to the tag `gas_setpoint`."""
    solids: Concentration | None = None
    """The MLSS, for a rig with no sensor. With it mbrctl can show the cake's mass, though on a
    scoured rig only once the air rate has varied by half."""
    temperature: Temperature = Field(default=20.0, ge=0, le=100)
    """The sludge's temperature, for a rig with no sensor."""
    cleaning: Literal["backwash", "relax", "none"] | None = None
    """How the rig removes cake between filtrations: `backwash`, `relax` or `none`. Without this
    key, a mixed cycle backwashes. Otherwise the policy's `backwash_time` or `relax_time` decides,
    then the range given in `[limits]`, then whether there is a backwash flux. If the file says none
    of these, mbrctl never reverses the pump. Default: follows from other keys."""
    period: Duration = 1.0
    """The time between two scans of the PLC."""

    @model_validator(mode="after")
    def _flux_or_flow(self) -> Self:
        twice = [
            ((f"{prefix}flow",), f"give {prefix}flux or {prefix}flow, not both")
            for prefix in ("", "backwash_")
            if getattr(self, f"{prefix}flux") and getattr(self, f"{prefix}flow")
        ]
        if twice:
            raise invalid(twice)
        return self

    @property
    def flux_m_s(self) -> float | None:
        return self.flow / self.area if self.flow else self.flux

    @property
    def backwash_flux_m_s(self) -> float | None:
        return self.backwash_flow / self.area if self.backwash_flow else self.backwash_flux


class LimitSettings(Settings):
    """The ranges that the operator approves. The guard holds every policy and request to them."""

    tmp_max: Pressure | None = None
    """The TMP at which filtration trips. **Set it from the membrane's data sheet.** Default: 600
    mbar, or 2 bar at constant TMP."""
    backwash_tmp_max: Pressure | None = None
    """A backwash that passes this pressure is cut short. Default: `tmp_max`."""
    filter_time: Span[Duration] | None = None
    """The shortest and the longest filtration between two backwashes or relaxations. A stop does
    not reset the count. Default: 1 min to 4 h."""
    backwash_time: Span[Duration] | None = None
    """The shortest and the longest backwash. Giving this range lets a learning policy choose within
    it. Default: 5 s to 5 min."""
    relax_time: Span[Duration] | None = None
    """The shortest and the longest relaxation. Giving this range lets a learning policy choose
    within it. Default: 5 s to 1 h."""
    flux: Span[Flux] | None = None
    """The fluxes that mbrctl may set. With neither this range nor `rig.flux`, mbrctl never writes a
    flux. With the range alone, the timer runs at the lowest flux once a policy has set one.
    Default: `rig.flux` alone."""
    gas: Span[GasRate] | None = None
    """The air scour rates that mbrctl may set. With no rate anywhere in the file, mbrctl never
    writes one. With a range but no `rig.gas`, the timer runs at the highest rate. Default: the span
    of `gas_steps`, or else `rig.gas` alone."""
    reversals_per_hour: int | None = Field(default=None, ge=1)
    """The most backwashes in any hour. If the longest filtration runs out while a backwash waits,
    the pump stops. Default: no limit."""
    reversal_pause: Delay = 0.0
    """How long the pump rests before each change of direction."""
    follow_time: Duration = 15.0
    """How long the pump may differ from its command, and TMP from the flow. Raise it if the pump
    and its valves are slower to answer. At least 2.5 scans are always allowed."""
    stale_time: Duration = 3.0
    """How long the PLC's counter may stand still, and how long filtration may go on with a bad
    signal."""
    frozen_time: Duration = 30.0
    """The least time for which a signal must stand still to count as frozen."""
    on_bad_signal: Literal["stop", "hand-back"] = "stop"
    """What mbrctl does on a bad TMP, flux or phase signal under `command` authority. `stop` stops
    the pump. `hand-back` stops writing, so that the PLC's own timer runs."""
    resume_within: Duration = 3600.0
    """After a restart within this time, mbrctl resumes its estimate, its place in the cycle and a
    batch in progress."""
    permeability_max: Permeability = 5000 * LMH_PER_BAR
    """A TMP so low that the permeability would pass this value is a bad signal. Raise it for a very
    open membrane in clean water."""
    backwash_every: Span[Count] | None = None
    """In a mixed cycle, the fewest and the most filtrations to each backwash, such as `[2, 8]`.
    Giving this range lets a learning policy choose within it. Default: the policy's own number."""
    gas_steps: list[GasRate] | None = Field(default=None, min_length=1, max_length=20)
    """The only rates that the blower can give, such as `["6 Nm3/h", "9 Nm3/h", "12 Nm3/h"]`. mbrctl
    rounds a wanted rate up to the next step."""
    flux_ramp: FluxRamp | None = None
    """How fast the flux setpoint may move, such as `"2 LMH/min"`. Default: no limit."""
    gas_ramp: GasRamp | None = None
    """How fast the air scour setpoint may move, such as `"0.05 m/h/min"`. Default: no limit."""
    flux_interval: Delay = 0.0
    """The least time between two changes of the flux setpoint."""
    gas_interval: Delay | None = None
    """The least time between two changes of the air scour setpoint. Default: 5 min with
    `gas_steps`, or else 0 s."""
    air_time: Duration = 45.0
    """How long the rig may filter with no air before `air-failed` is raised. The default rides out
    air that is pulsed 10 s on and 30 s off."""


class EnergySettings(Settings):
    """What turns hydraulic work into electricity. With the defaults, energy is hydraulic."""

    pump_efficiency: Efficiency = 1.0
    """The permeate pump's efficiency. With 1, the pump's energy is hydraulic: flow times TMP."""
    blower_efficiency: Efficiency = 1.0
    """The blower's efficiency. With 1, the blower's energy is air flow times `blower_pressure`."""
    blower_pressure: Pressure = 250 * MBAR
    """The air pressure at the diffusers."""
    baseline: Annotated[float, Quantity("J/m^3", "kWh/m^3")] | None = None
    """What pump and blower used for each net m³ before mbrctl, such as `"0.6 kWh/m3"`. The console
    then shows each day's saving against this figure, so count it as mbrctl counts energy."""

    def pump_j_m2(self, hydraulic_j_m2: float) -> float:
        return hydraulic_j_m2 / self.pump_efficiency

    def blower_j_m2(self, gas_m: float) -> float:
        """The energy to deliver `gas_m` cubic metres of gas to each square metre of membrane."""
        return gas_m * self.blower_pressure / self.blower_efficiency


class TankSettings(Settings):
    """The tank that the membrane draws from."""

    area: Area
    """The area of the water's surface."""
    level: Span[Annotated[float, Quantity("m", "m", "any")]]
    """The working range of the level. Below the low end the rig stands by, and above the high end
    the tank overflows."""
    peak_inflow: Flow | None = None
    """The highest inflow that the membrane must pass. A maintenance clean is due when the capacity
    has fallen to this flow. Default: 1.3 times the mean flow under `least-energy` and
    `least-cost`."""

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.level[0] == self.level[1]:
            raise invalid([(("level",), "the two ends must differ")])
        return self


class BlowerSettings(Settings):
    """A fixed-speed blower, whose mean rate is set by pulsing it."""

    rate: GasRate
    """The air that the blower gives while it is on."""
    on_time: Duration = 10.0
    """The length of each pulse. mbrctl sets the pause between pulses."""
