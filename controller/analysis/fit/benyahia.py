"""The fit of Benyahia et al. (2024), section 4.2: fouling weights from the decline of the flux."""

from collections.abc import Sequence
from itertools import product
from typing import ClassVar

import numpy as np

from controller.analysis.fit.inputs import Mask, held_signal, robust_sd
from controller.analysis.fit.kernels import benyahia_fouling
from controller.analysis.fit.model import MEASURE_SOLIDS, SOLIDS, Model, Run, starting_values
from controller.analysis.fit.problem import Problem, Unknown, Values, positive
from controller.analysis.fit.result import FittedParameter
from controller.errors import InputError
from controller.history.series import Floats
from controller.models.benyahia import SMP_SHARE_OF_COD, BenyahiaParameters
from controller.models.water import darcy_resistance_per_m, darcy_tmp_pa, viscosity_pa_s
from controller.settings.model import keyed, overridden
from controller.signals import FILTER

_PAPER = BenyahiaParameters()
_FIXED = (
    "specific_cake_resistance",
    "specific_pore_resistance",
    "porosity",
    "cake_blocking",
    "pore_blocking",
)
_ASSUMED_KG_M3 = 1.0
_SHARES_OF_COD = {
    "cake_weight_substrate": 1.0 - SMP_SHARE_OF_COD,
    "cake_weight_smp": SMP_SHARE_OF_COD,
}
_PART_COD_FROM_BIOMASS = "let COD and biomass change apart from each other, and sample both often"
_MEASURE_COD = "measure the soluble COD now and then, and name its column as cod in [log]"
_MEASURE_SMP = (
    "COD alone gives only cake_weight_cod; fit runs on feeds with different, measured shares of SMP"
)
_PIECES = 2000  # the least number into which a log is cut, however few its rows


class BenyahiaModel(Model):
    """With COD split in a fixed ratio, C_s and C_smp act as one weight, `cake_weight_cod`."""

    signal = "flux"
    experiments: ClassVar = {
        "membrane_resistance": "start the log on a clean membrane, and sample its first minutes",
        "cake_weight_cod": _PART_COD_FROM_BIOMASS,
        "cake_weight_biomass": _PART_COD_FROM_BIOMASS,
        "pore_weight_smp": "filter under strong sparging, which removes cake but not what clogs",
        "relax_efficiency": "include relaxations too short to restore the flux, of several lengths",
        "irreversible_share": "include a relaxation long enough for the flux to recover no further",
        "scour_efficiency": "filter at two gas rates, both within the supplier's range",
    }

    def _set_up(self) -> None:
        inputs, timeline = self.inputs, self.timeline
        self._usual = keyed(overridden(_PAPER, self.given))
        self.constants = {name: self._usual[name] for name in _FIXED}
        self._tmp_pa = self._held_tmp_pa()
        self._viscosity = viscosity_pa_s(inputs.temperature_c)
        drive_per_s = (self._tmp_pa / self._viscosity)[timeline.source]
        self._drive_per_s = np.where(timeline.phase == FILTER, drive_per_s, 0.0)
        self._cod = self._concentration(
            "cod", inputs.cod_kg_m3, _MEASURE_COD, "cake_weight_cod", "pore_weight_smp"
        )
        self._biomass = self._concentration(
            "solids", inputs.solids_kg_m3, MEASURE_SOLIDS, "cake_weight_biomass"
        )
        gas = np.zeros(len(inputs.time_s)) if inputs.gas_m_s is None else inputs.gas_m_s
        self._gas_m_s = gas[timeline.source]
        self.conditions |= {"tmp": self._tmp_pa, "gas": gas}

    def _held_tmp_pa(self) -> Floats:
        """The pressure that drives the model: as measured in training, and held from then on."""
        count, rig = len(self.training_tmp_pa), self.settings.rig
        filtering = (self.inputs.phase[:count] == FILTER) & self.inputs.flux.steady[:count]
        measured = np.where(self.training_tmp_pa > 0.0, self.training_tmp_pa, np.nan)
        known = filtering & np.isfinite(measured)
        if not known.any():
            if rig.tmp is None:
                raise InputError(
                    "benyahia needs the TMP: name its column in [log], or give rig.tmp"
                )
            return np.full(len(self.inputs.time_s), rig.tmp)
        flux = self.inputs.flux.value[:count][known]
        if rig.operation != "constant-tmp" and _unsteadiness(measured[known]) > _unsteadiness(flux):
            raise InputError(
                "benyahia describes a flux that declines at constant TMP, but in this log the flux "
                "is steadier than the TMP; fit ellouze or pimentel instead"
            )
        held = held_signal(measured, self.inputs.phase[:count] == FILTER).value
        last = np.median(held[known][-max(3, known.sum() // 10) :])
        return np.pad(held, (0, len(self.inputs.time_s) - count), constant_values=last)

    def _concentration(self, key: str, column: Floats | None, remedy: str, *names: str) -> Floats:
        if column is None:
            column = np.full(len(self.inputs.time_s), _ASSUMED_KG_M3)
            self.unknowable |= dict.fromkeys(names, remedy)
            self.notes.append(f"The log has no {key}, so {SOLIDS.show(_ASSUMED_KG_M3)} is assumed.")
        self.conditions[key] = column
        return column[self.timeline.source]

    def scored_rows(self, observed: Floats) -> Mask:
        """The flux may fall steeply here, so only a rising first row counts as a ramp."""
        filtering = self.inputs.phase == FILTER
        ramping = ~self.inputs.flux.steady & (observed < np.append(observed[1:], 0.0))
        first = filtering & ~np.append(False, filtering[:-1])
        rows: Mask = filtering & np.isfinite(observed) & ~(ramping & first)
        return rows

    def run(self, values: Values, count: int) -> Run:
        part, duration_s = self._stretches(values, count)
        alike = dict.fromkeys(_SHARES_OF_COD, values["cake_weight_cod"])
        resistance, cake = benyahia_fouling(
            overridden(_PAPER, {**self._usual, **values, **alike}),
            duration_s,
            self._drive_per_s[part],
            self._gas_m_s[part],
            self._cod[part],
            self._biomass[part],
            self.timeline.cleaned[part],
            1 + _PIECES // len(self._cod),
        )
        ends, viscosity = self.timeline.ends[:count], self._viscosity[:count]
        tmp_per_flux = darcy_tmp_pa(np.ones(count), viscosity, resistance[ends])
        flux = np.where(self.inputs.phase[:count] == FILTER, self._tmp_pa[:count] / tmp_per_flux, 0)
        measured = self.inputs.flux.value[:count] + self.inputs.flux.jitter[:count]
        return Run(tmp_per_flux * measured, flux, cake[ends])

    def search(self, problem: Problem) -> tuple[list[Unknown], Values]:
        """R₀ from the first flux (Eq. 18), and the best of a grid of fouling speeds."""
        first = problem.rows[0]
        clean = darcy_resistance_per_m(
            float(self._tmp_pa[first]), float(problem.observed[0]), float(self._viscosity[first])
        )
        self.notes.append(f"The first flux gives R0 = {clean:.4g} 1/m, refined within its noise.")
        cod, biomass = float(self._cod.mean()), float(self._biomass.mean())
        rates = self._removal_unknowns()
        base = {"membrane_resistance": clean, "irreversible_share": 0.02 if rates else 0.0}
        trials = [
            base
            | {rate.name: rate.usual * slowness for rate in rates if rate.scale is None}
            | {
                "cake_weight_cod": load / 2 / cod,
                "cake_weight_biomass": load / 2 / biomass,
                "pore_weight_smp": 2 * load / cod,
            }
            for load, slowness in product(np.geomspace(1e-5, 30, 14).tolist(), (1.0, 0.1))
        ]
        values = min(trials, key=lambda trial: float(abs(problem.residuals(trial)).sum()))
        weights = [
            Unknown(name, values[name], 0.0, 1e3 * values[name], 4.0 * values[name])
            for name in ("cake_weight_cod", "cake_weight_biomass", "pore_weight_smp")
        ]
        membrane = positive("membrane_resistance", clean, _first_flux_doubt(problem.observed))
        unknowns = [membrane, *weights, *rates, *self._timing()]
        if "irreversible_share" not in (rate.name for rate in rates):
            values["irreversible_share"] = self._usual["irreversible_share"]
        return unknowns, starting_values(unknowns, values)

    def _removal_unknowns(self) -> list[Unknown]:
        """The paper fixes these. They are fitted where the log relaxes or sparges."""
        unknowns = []
        if self._in_training(self._drive_per_s == 0.0):
            unknowns.append(positive("relax_efficiency", self._usual["relax_efficiency"], 1e3))
            unknowns.append(Unknown("irreversible_share", 0.0, 0.0, 1.0, 0.5))
        if self._in_training(self._gas_m_s * self._drive_per_s > 0.0):
            usual = self._usual["scour_efficiency"] or _PAPER.scour_efficiency_per_m
            unknowns.append(Unknown("scour_efficiency", usual, usual / 1e5, usual * 20))
        for name in ("relax_efficiency", "irreversible_share", "scour_efficiency"):
            if name not in (unknown.name for unknown in unknowns):
                self.constants[name] = self._usual[name]
        return unknowns

    def report(self, fitted: Sequence[FittedParameter]) -> list[FittedParameter]:
        """Add C_s and C_smp, taken as equal. Either could carry all of the COD's weight."""
        cod = next(parameter for parameter in fitted if parameter.name == "cake_weight_cod")
        parts = [
            FittedParameter(name, cod.value, 0.0, cod.high / share, _MEASURE_SMP)
            for name, share in _SHARES_OF_COD.items()
        ]
        after = fitted.index(cod) + 1
        rest = [
            each._replace(high=min(each.high, 1.0)) if each.name == "irreversible_share" else each
            for each in fitted[after:]
        ]
        return [*fitted[:after], *parts, *rest]


def _first_flux_doubt(flux: Floats) -> float:
    """The factor by which the first flux may be wrong: any, unless it starts a smooth decline."""
    noise = 3.0 * robust_sd(np.diff(np.log(flux[:30]), 2))
    first, second = -np.diff(np.log(flux[:3]))
    return 1.02 + noise if -noise <= first <= 3.0 * second + noise else 100.0


def _unsteadiness(values: Floats) -> float:
    return robust_sd(values / np.median(values) - 1.0)
