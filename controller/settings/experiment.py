"""The `[experiment]` section. Every key is optional."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from controller.settings.bounds import Bounds
from controller.settings.conflicts import Problems, above_trip, outside
from controller.settings.quantities import (
    DURATION,
    FLUX,
    GAS_RATE,
    Duration,
    Flux,
    GasRate,
    Pressure,
    Quantity,
    Span,
)
from controller.settings.tables import Settings
from controller.settings.units import HOUR, MBAR, MINUTE

MOST_FLUXES = 40
_SHORTEST_STEP_S = 30.0


class FluxStepSettings(Settings):
    flux: Span[Flux] | None = None
    """The lowest and the highest flux of the test. Without this key, the test turns back two steps
    past the critical flux. Default: `limits.flux`."""
    step: Flux | None = None
    """The rise in flux from one step to the next. Default: about 2 LMH, in 4 to 12 steps."""
    step_time: Duration | None = None
    """How long each step filters. The time must be at least 30 s, and lie within
    `limits.filter_time`. Default: 15 min."""
    reference_flux: Flux | None = None
    """A low flux to return to after each step, which shows how much of the fouling is
    reversible."""
    gas: list[GasRate] | None = Field(default=None, min_length=1, max_length=6)
    """Up to six air scour rates. The whole series of steps runs at each rate. Default: the usual
    rate."""
    threshold: Annotated[float, Quantity("Pa/s", "mbar/min")] = 0.1 * MBAR / MINUTE
    """The flux is critical where the fouling rate passes this value."""
    every: Duration | None = None
    """Repeats the test at this interval under `mbrctl run`, such as `"7 d"`. The first test comes
    after one interval. Default: never."""


class CleanWaterSettings(Settings):
    flux: Span[Flux] | None = None
    """The range within which the test's four fluxes lie. Default: `limits.flux`."""
    step_time: Duration | None = None
    """How long each step filters. Default: 5 min."""


class CalibrateSettings(Settings):
    longest: Duration = 4 * HOUR
    """The longest time for which the calibration runs."""
    precision: float = Field(default=0.05, gt=0, lt=1)
    """The calibration ends once the estimator knows the model within this share. 0.05 means 5%."""


class ExperimentSettings(Settings):
    tmp_max: Pressure | None = None
    """An experiment ends early when TMP passes this value. Default: `policy.tmp_ceiling`, or else
    80% of `limits.tmp_max`."""
    flux_step: FluxStepSettings = Field(default_factory=FluxStepSettings, alias="flux-step")
    """The flux-step test, which finds the critical flux."""
    clean_water: CleanWaterSettings = Field(default_factory=CleanWaterSettings, alias="clean-water")
    """The clean-water test, which finds the membrane's own resistance."""
    calibrate: CalibrateSettings = Field(default_factory=CalibrateSettings)
    """The calibration, which runs cycles of varied length and fits a model to them."""

    def conflicts(self, bounds: Bounds) -> Problems:
        """An experiment never widens a limit."""
        if self.tmp_max and self.tmp_max >= bounds.tmp_max_pa:
            yield ("tmp_max",), above_trip(bounds)
        stepping = self.flux_step
        for name, test in (("flux-step", stepping), ("clean-water", self.clean_water)):
            for end in test.flux or ():
                yield from outside((name, "flux"), end, bounds.flux_m_s, FLUX)
            if test.flux and test.flux[0] == test.flux[1]:
                yield (name, "flux"), "the two ends must differ"
            if bounds.cleans:
                yield from outside(
                    (name, "step_time"), test.step_time, bounds.filter_time_s, DURATION
                )
            if (test.step_time or _SHORTEST_STEP_S) < _SHORTEST_STEP_S:
                yield (name, "step_time"), f"must be at least {_SHORTEST_STEP_S:g} s"
        for key, text in self._stepping_conflicts(bounds):
            yield ("flux-step", key), text

    def _stepping_conflicts(self, bounds: Bounds) -> Iterator[tuple[str, str]]:
        test = self.flux_step
        wanted = [("reference_flux", test.reference_flux, bounds.flux_m_s, FLUX)]
        wanted += [("gas", gas_m_s, bounds.gas_m_s, GAS_RATE) for gas_m_s in test.gas or ()]
        for key, value, span, unit in wanted:
            yield from ((key, text) for _, text in outside((), value, span, unit))
        if test.every and not (bounds.flux_m_s and bounds.flux_m_s.low < bounds.flux_m_s.high):
            yield "every", "needs a range in limits.flux"
        if test.step and (fluxes := test.flux or bounds.flux_m_s):
            count = (fluxes[1] - fluxes[0]) / test.step + 1.0
            if not 2.0 - 1e-6 <= count <= MOST_FLUXES:
                yield "step", f"must give 2 to {MOST_FLUXES} fluxes within the range"
