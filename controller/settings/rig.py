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
    area: Area
    operation: Operation = "constant-flux"
    flux: Flux | None = None
    flow: Flow | None = None
    backwash_flux: Flux | None = None
    backwash_flow: Flow | None = None
    tmp: Pressure | None = None
    gas: GasRate | None = None
    solids: Concentration | None = None
    temperature: Temperature = Field(default=20.0, ge=0, le=100)
    cleaning: Literal["backwash", "relax", "none"] | None = None
    period: Duration = 1.0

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
    backwash_tmp_max: Pressure | None = None
    filter_time: Span[Duration] | None = None
    backwash_time: Span[Duration] | None = None
    relax_time: Span[Duration] | None = None
    flux: Span[Flux] | None = None
    gas: Span[GasRate] | None = None
    reversals_per_hour: int | None = Field(default=None, ge=1)
    reversal_pause: Delay = 0.0
    follow_time: Duration = 15.0
    stale_time: Duration = 3.0
    frozen_time: Duration = 30.0
    on_bad_signal: Literal["stop", "hand-back"] = "stop"
    resume_within: Duration = 3600.0
    permeability_max: Permeability = 5000 * LMH_PER_BAR
    backwash_every: Span[Count] | None = None
    gas_steps: list[GasRate] | None = Field(default=None, min_length=1, max_length=20)
    flux_ramp: FluxRamp | None = None
    gas_ramp: GasRamp | None = None
    flux_interval: Delay = 0.0
    gas_interval: Delay | None = None
    air_time: Duration = 45.0


class EnergySettings(Settings):
    """What turns hydraulic work into electricity. With the defaults, energy is hydraulic."""

    pump_efficiency: Efficiency = 1.0
    blower_efficiency: Efficiency = 1.0
    blower_pressure: Pressure = 250 * MBAR
    baseline: Annotated[float, Quantity("J/m^3", "kWh/m^3")] | None = None
    """What pump and blower used for each net m³ before mbrctl, such as "0.6 kWh/m3". The console
    then shows each day's saving against it, so count it as mbrctl counts energy."""

    def pump_j_m2(self, hydraulic_j_m2: float) -> float:
        return hydraulic_j_m2 / self.pump_efficiency

    def blower_j_m2(self, gas_m: float) -> float:
        """The energy to deliver `gas_m` cubic metres of gas to each square metre of membrane."""
        return gas_m * self.blower_pressure / self.blower_efficiency


class TankSettings(Settings):
    """The tank that the membrane draws from."""

    area: Area
    level: Span[Annotated[float, Quantity("m", "m", "any")]]
    """Below it the pump stands by, and above it the tank overflows."""
    peak_inflow: Flow | None = None

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.level[0] == self.level[1]:
            raise invalid([(("level",), "the two ends must differ")])
        return self


class BlowerSettings(Settings):
    """A fixed-speed blower, whose mean rate is set by pulsing it."""

    rate: GasRate
    """While it is on."""
    on_time: Duration = 10.0
