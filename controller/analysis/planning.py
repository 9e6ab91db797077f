"""The singular-arc schedule that a rig file's `[model]` implies."""

import math
from dataclasses import dataclass

from controller.errors import InputError
from controller.models.ellouze import PILOT_TEMPERATURE_C
from controller.models.singular_arc import (
    CakeModel,
    approach,
    cycle_energy_j_m3,
    plan_batch,
    singular_arc,
    timer_batch_energy_j_m2,
)
from controller.models.water import viscosity_pa_s
from controller.policies.runner import fixed_timer
from controller.settings.bounds import USUAL_CLEAN_TIME_S, USUAL_FILTER_TIME_S
from controller.settings.control import ControlSettings
from controller.settings.tables import rejection
from controller.settings.units import GRAM, KWH, LITRE
from controller.signals import BACKWASH


@dataclass(frozen=True)
class Plan:
    """What `mbrctl plan --json` prints. None marks what does not apply.

    Energies are hydraulic, for the whole membrane. The timer is the usual 600 s and 45 s.
    """

    arc_exists: bool
    temperature_c: float
    singular_cake_g_m2: float | None
    singular_control: float | None
    filter_time_s: float | None
    backwash_time_s: float
    within_limits: bool
    """Whether `filter_time_s` is inside the approved range."""
    pump_kwh_m3: float | None
    timer_pump_kwh_m3: float | None
    endless_saving_percent: float | None
    target_volume_l_m2: float | None = None
    entry_volume_l_m2: float | None = None
    exit_volume_l_m2: float | None = None
    first_backwash_s: float | None = None
    first_filtration_s: float | None = None
    arc_time_s: float | None = None
    last_filtration_s: float | None = None
    pump_energy_j: float | None = None
    timer_pump_energy_j: float | None = None
    saving_percent: float | None = None


def plan(settings: ControlSettings) -> Plan:
    """Raises InputError where the rig file lacks what the plan needs."""
    rig, given, bounds = settings.rig, settings.model, settings.bounds()
    temperature_c = (
        rig.temperature if "temperature" in rig.model_fields_set else PILOT_TEMPERATURE_C
    )
    model, specific = _cake_model(settings, temperature_c)
    arc, backwash_s = singular_arc(model), fixed_timer(settings.policy, bounds).clean_time_s
    timer_s = USUAL_FILTER_TIME_S, USUAL_CLEAN_TIME_S[BACKWASH]
    filter_s = arc.filter_time_s(backwash_s) if arc else None
    held = cycle_energy_j_m3(model, filter_s, backwash_s) if filter_s else math.inf
    timer = cycle_energy_j_m3(model, *timer_s)
    cake = specific * (given.initial_cake or 0.0)
    batch_fields = {}
    if volume_m := settings.policy.target_volume:
        batch = plan_batch(model, cake, volume_m)
        timer_j_m2 = timer_batch_energy_j_m2(model, cake, volume_m, *timer_s)
        batch_fields = {
            "target_volume_l_m2": volume_m / LITRE,
            "entry_volume_l_m2": _scaled(batch.entry_volume_m, 1 / LITRE),
            "exit_volume_l_m2": _scaled(batch.exit_volume_m, 1 / LITRE),
            "first_backwash_s": batch.first_backwash_s,
            "first_filtration_s": batch.first_filtration_s,
            "arc_time_s": batch.arc_s,
            "last_filtration_s": batch.last_filtration_s,
            "pump_energy_j": batch.energy_j_m2 * rig.area,
            "timer_pump_energy_j": _scaled(timer_j_m2, rig.area),
            "saving_percent": _saving_percent(batch.energy_j_m2, timer_j_m2),
        }
    elif arc:
        batch_fields = {"entry_volume_l_m2": approach(model, arc, cake).volume_m / LITRE}
    return Plan(
        arc_exists=arc is not None,
        temperature_c=temperature_c,
        singular_cake_g_m2=arc.cake_per_m / specific / GRAM if arc else None,
        singular_control=arc.control if arc else None,
        filter_time_s=filter_s,
        backwash_time_s=backwash_s,
        within_limits=filter_s is None or bounds.filter_time_s.holds(filter_s),
        pump_kwh_m3=_scaled(held, 1 / KWH),
        timer_pump_kwh_m3=_scaled(timer, 1 / KWH),
        endless_saving_percent=_saving_percent(held, timer),
        **batch_fields,
    )


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None or math.isinf(value) else value * factor


def _saving_percent(energy: float, timer_energy: float) -> float | None:
    return 100.0 * (1.0 - energy / timer_energy) if math.isfinite(energy + timer_energy) else None


def _cake_model(settings: ControlSettings, temperature_c: float) -> tuple[CakeModel, float]:
    """The model, and the specific cake resistance that turns its resistances into masses."""
    rig, given = settings.rig, settings.model
    if rig.operation != "constant-flux":
        raise InputError("the singular arc needs a constant flux; at constant TMP use `adaptive`")
    needed = {
        ("rig", "flux"): rig.flux_m_s,
        ("rig", "backwash_flux"): rig.backwash_flux_m_s,
        ("rig", "solids"): rig.solids,
        ("model", "membrane_resistance"): given.membrane_resistance,
        ("model", "specific_cake_resistance"): given.specific_cake_resistance,
        ("model", "backwash_efficiency"): given.backwash_efficiency,
    }
    remedies = {
        "rig": "a plan needs it",
        "model": "a plan needs it; `mbrctl fit` finds it from a log",
    }
    if missing := [key for key, value in needed.items() if not value]:
        raise rejection(
            "the rig file", [(key, f"is missing, and {remedies[key[0]]}") for key in missing]
        )
    flux, backwash_flux, solids, membrane, specific, efficiency = (
        value or 0.0 for value in needed.values()
    )
    growth, decay = specific * solids * flux, (given.shear or 0.0) * solids * flux
    viscosity = viscosity_pa_s(temperature_c)
    model = CakeModel(membrane, growth, decay, efficiency, flux, backwash_flux, viscosity)
    return model, specific
