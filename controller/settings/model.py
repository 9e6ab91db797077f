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
    backwash_flux: Flux | None = None
    tmp: Pressure | None = None
    gas: GasRate | None = None
    solids: Concentration | None = None
    cod: Concentration | None = None
    temperature: Temperature | None = Field(default=None, ge=0, le=100)
    filter_time: Duration | None = None
    clean_time: Duration | None = None


class ModelSettings(Settings):
    """Every key is optional. The estimator starts from the first six and learns what is left out.

    The others complete the model that `kind` names. Each is described with that model's
    parameters, in this package.
    """

    membrane_resistance: Resistance | None = None
    specific_cake_resistance: SpecificResistance | None = None
    backwash_efficiency: Rate | None = None
    relax_efficiency: Rate | None = None
    shear: Annotated[float, Quantity("m^2/kg", "m^2/kg", "non-negative")] | None = None
    initial_cake: Annotated[float, Quantity("kg/m^2", "g/m^2", "non-negative")] | None = None

    kind: ModelKind | None = None
    scour_efficiency: Annotated[float, Quantity("1/m", "1/m", "non-negative")] | None = None
    scour_drift: Annotated[float, Quantity("1/s", "1/d", "any")] | None = None
    scour_saturation: Load | None = None
    temperature_coefficient: float | None = Field(default=None, ge=-200, le=200, strict=True)
    cake_weight_substrate: Weight | None = None
    cake_weight_biomass: Weight | None = None
    cake_weight_smp: Weight | None = None
    pore_weight_smp: Weight | None = None
    specific_pore_resistance: SpecificResistance | None = None
    porosity: float | None = Field(default=None, gt=0, le=1, strict=True)
    cake_blocking: Load | None = None
    pore_blocking: Load | None = None
    irreversible_share: float | None = Field(default=None, ge=0, le=1, strict=True)
    fitted_at: OperatingPoint = Field(default_factory=OperatingPoint)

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
