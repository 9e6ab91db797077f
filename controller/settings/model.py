"""The `[model]` section: starting values, where they are known, or a whole fitted model."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple, TypeVar

from pydantic import Field

from controller.settings.quantities import (
    Concentration,
    Duration,
    Flux,
    GasRate,
    Pressure,
    Quantity,
    Rate,
    Resistance,
    Temperature,
)
from controller.settings.tables import Settings

ModelKind = Literal["ellouze", "pimentel", "benyahia"]
SpecificResistance = Annotated[float, Quantity("m/kg", "m/kg")]
Load = Annotated[float, Quantity("kg/m^2", "g/m^2")]
Weight = Annotated[float, Field(ge=0, strict=True)]
Parameters = TypeVar("Parameters", bound=NamedTuple)


class OperatingPoint(Settings):
    """How the rig ran in a fitted log. A simulation takes from here what `[rig]` leaves out."""

    flux: Flux | None = None
    """The flux in filtration."""
    backwash_flux: Flux | None = None
    """The flux in a backwash."""
    tmp: Pressure | None = None
    """The pressure of a constant-TMP rig."""
    gas: GasRate | None = None
    """The air scour or gas sparging."""
    solids: Concentration | None = None
    """The MLSS."""
    cod: Concentration | None = None
    """The COD."""
    temperature: Temperature | None = Field(default=None, ge=0, le=100)
    """The sludge's temperature."""
    filter_time: Duration | None = None
    """The length of a filtration."""
    clean_time: Duration | None = None
    """The length of a backwash or relaxation."""


class ModelSettings(Settings):
    """Every key is optional. The estimator starts from the first six and learns what is left out.

    The others complete the model that `kind` names. Each is described with that model's
    parameters, in this package.
    """

    membrane_resistance: Resistance | None = None
    """The resistance of the membrane with no cake: R_m, or R₀ in `benyahia`."""
    specific_cake_resistance: SpecificResistance | None = None
    """The resistance of one kg of cake on each m², α."""
    backwash_efficiency: Rate | None = None
    """The share of the cake that a backwash removes each second, η."""
    relax_efficiency: Rate | None = None
    """The share of the cake that a relaxation removes each second: η, or ω in `benyahia`."""
    shear: Annotated[float, Quantity("m^2/kg", "m^2/kg", "non-negative")] | None = None
    """How strongly a thick cake slows its own growth, β in `ellouze`."""
    initial_cake: Annotated[float, Quantity("kg/m^2", "g/m^2", "non-negative")] | None = None
    """The cake on the membrane at the start."""

    kind: ModelKind | None = None
    """The model that these values belong to: `ellouze`, `pimentel` or `benyahia`. Default:
    `ellouze`."""
    scour_efficiency: Annotated[float, Quantity("1/m", "1/m", "non-negative")] | None = None
    """How well the gas removes cake: β at the start in `pimentel`, or k_m divided by the gas rate
    in `benyahia`."""
    scour_drift: Annotated[float, Quantity("1/s", "1/d", "any")] | None = None
    """The share by which the scour efficiency changes each day, γ in `pimentel`. A negative value
    is a decline."""
    scour_saturation: Load | None = None
    """The cake below which air scour loses its effect, K_air in `pimentel`."""
    temperature_coefficient: float | None = Field(default=None, ge=-200, le=200, strict=True)
    """How strongly the viscosity rises in the cold, A₂ in `pimentel`."""
    cake_weight_substrate: Weight | None = None
    """The share of the substrate in the filtered water that joins the cake, C_s in `benyahia`."""
    cake_weight_biomass: Weight | None = None
    """The share of the biomass that joins the cake, C_x in `benyahia`."""
    cake_weight_smp: Weight | None = None
    """The share of the soluble microbial products (SMP) that joins the cake, C_smp in
    `benyahia`."""
    pore_weight_smp: Weight | None = None
    """The share of the SMP that lodges in the pores, β₁ in `benyahia`."""
    specific_pore_resistance: SpecificResistance | None = None
    """The resistance of one kg of pore deposit on each m², α′ in `benyahia`."""
    porosity: float | None = Field(default=None, gt=0, le=1, strict=True)
    """The membrane's porosity, ε in `benyahia`."""
    cake_blocking: Load | None = None
    """The cake that halves the open membrane area, σ in `benyahia`."""
    pore_blocking: Load | None = None
    """The pore deposit that halves the open membrane area, σ′ in `benyahia`."""
    irreversible_share: float | None = Field(default=None, ge=0, le=1, strict=True)
    """The share of the deposit at the end of a filtration that stays for good, in `benyahia`."""
    fitted_at: OperatingPoint = Field(default_factory=OperatingPoint)
    """How the rig ran in the fitted log. A simulation uses these values where `[rig]` and
    `[policy]` give none."""

    @property
    def values(self) -> dict[str, float]:
        """The numbers that were given, by key."""
        return {key: value for key, value in self if isinstance(value, float)}


def keyed(parameters: NamedTuple) -> dict[str, float]:
    """A model's parameters by their keys, which are their names without the unit."""
    unit = re.compile(r"_(per_m|per_s|m_kg|m2_kg|kg_m2|c)$")
    return {unit.sub("", name): value for name, value in parameters._asdict().items()}


def overridden(defaults: Parameters, values: Mapping[str, float]) -> Parameters:
    """`defaults`, changed wherever `values` has the key."""
    return defaults._make(float(values.get(key, value)) for key, value in keyed(defaults).items())
