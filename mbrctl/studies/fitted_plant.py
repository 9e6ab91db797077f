"""The simulated plant that a rig file's `[model]` section describes."""

from dataclasses import replace

from controller.errors import InputError
from controller.models.benyahia import measured_liquor
from controller.models.water import viscosity_pa_s
from controller.settings.bounds import USUAL_CLEAN_TIME_S, USUAL_FILTER_TIME_S
from controller.settings.control import ControlSettings
from controller.settings.model import ModelKind, overridden
from controller.settings.tables import rejection
from controller.signals import BACKWASH, RELAX
from simulator.plants import benyahia, ellouze, pimentel
from simulator.plants.base import DataSheet, Plant

_SHEETS = {"ellouze": ellouze.SHEET, "pimentel": pimentel.SHEET, "benyahia": benyahia.SHEET}
_NEEDED_KEYS = {
    "ellouze": ("specific_cake_resistance",),
    "pimentel": ("specific_cake_resistance", "scour_efficiency", "scour_saturation"),
    "benyahia": (
        "cake_weight_substrate",
        "cake_weight_biomass",
        "cake_weight_smp",
        "pore_weight_smp",
    ),
}
_NONE_UNLESS_GIVEN = dict.fromkeys(
    ("initial_cake", "shear", "backwash_efficiency", "relax_efficiency", "scour_drift"), 0.0
)


def plant_from_rig(rig: ControlSettings) -> Plant:
    """A fresh plant, in the state at the start of the fitted log.

    It runs as `[rig]` says, or else as `[model] fitted_at` does. Raises InputError, naming each
    key that is missing.
    """
    model = rig.model
    if not model.values:
        raise InputError("the rig file has no [model] section; paste the one `mbrctl fit` prints")
    kind = model.kind or "ellouze"
    sheet = _sheet(rig, kind)
    is_stated = "temperature" in rig.rig.model_fields_set or model.fitted_at.temperature is None
    temperature_c = rig.rig.temperature if is_stated else model.fitted_at.temperature or 0.0
    values = _NONE_UNLESS_GIVEN | model.values
    plant: Plant
    if kind == "ellouze":
        parameters = overridden(ellouze.PAPER, values)
        plant = ellouze.EllouzePlant(parameters, sheet, values["relax_efficiency"])
    elif kind == "pimentel":
        scoured = overridden(pimentel.PAPER, values)
        plant = pimentel.PimentelPlant(scoured, sheet, temperature_c, temperature_swing_c=0.0)
    else:
        membrane = overridden(benyahia.PAPER, model.values)
        drive_per_s = (sheet.tmp_pa or 0.0) / viscosity_pa_s(temperature_c)
        sheet = replace(sheet, flux_m_s=drive_per_s / membrane.membrane_resistance_per_m)
        liquor = measured_liquor(model.fitted_at.cod or 0.0, sheet.solids_kg_m3)
        plant = benyahia.BenyahiaPlant(membrane, sheet, steady_liquor=liquor)
    plant.temperature_c = temperature_c
    return plant


def _sheet(settings: ControlSettings, kind: ModelKind) -> DataSheet:
    """The rig's own data, with the sensor noise of the paper's plant."""
    rig, point, policy = settings.rig, settings.model.fitted_at, settings.policy
    holds_tmp = kind == "benyahia"
    flux_m_s, tmp_pa = rig.flux_m_s or point.flux, rig.tmp or point.tmp
    gas_m_s, solids = point.gas if rig.gas is None else rig.gas, rig.solids or point.solids
    backwash_m_s = rig.backwash_flux_m_s or point.backwash_flux
    if holds_tmp or rig.cleaning == "relax" or policy.relax_time:
        backwash_m_s = None

    keys = ("membrane_resistance", *_NEEDED_KEYS[kind])
    needed = {("model", key): settings.model.values.get(key) for key in keys}
    needed["rig", "solids"] = solids
    if holds_tmp:
        needed |= {("rig", "tmp"): tmp_pa, ("model", "fitted_at.cod"): point.cod}
    else:
        needed["rig", "flux"] = flux_m_s
    if kind == "pimentel":
        needed["rig", "gas"] = gas_m_s
    if missing := [key for key, value in needed.items() if value is None]:
        cause = f"is missing, and the {kind} plant needs it; `mbrctl fit` finds it from a log"
        raise rejection("the rig file", [(key, cause) for key in missing])

    usual_clean_s = point.clean_time or USUAL_CLEAN_TIME_S[BACKWASH if backwash_m_s else RELAX]
    return replace(
        _SHEETS[kind],
        area_m2=rig.area,
        flux_m_s=flux_m_s or 0.0,
        backwash_flux_m_s=backwash_m_s,
        gas_m_s=gas_m_s or 0.0,
        solids_kg_m3=solids or 0.0,
        filter_time_s=policy.filter_time or point.filter_time or USUAL_FILTER_TIME_S,
        clean_time_s=policy.backwash_time or policy.relax_time or usual_clean_s,
        tmp_max_pa=max(settings.bounds().tmp_max_pa, 1.25 * (tmp_pa or 0.0) * holds_tmp),
        tmp_pa=tmp_pa if holds_tmp else None,
    )
