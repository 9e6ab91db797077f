import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING

from controller.settings.units import format_duration
from mbrctl.commands.options import AsJson, RigPath

if TYPE_CHECKING:
    from controller.analysis.planning import Plan


def plan(rig_path: RigPath, as_json: AsJson = False) -> None:
    """Print the singular-arc schedule for a rig's [model], and its expected saving."""
    from controller.analysis import planning
    from mbrctl.rigfile import load_rig

    rig = load_rig(rig_path)
    result = planning.plan(rig)
    print(
        json.dumps(asdict(result), indent=2)
        if as_json
        else rig.display.text("\n".join(_lines(result)))
    )


def _lines(plan: "Plan") -> Iterator[str]:
    if plan.filter_time_s is None:
        yield "No singular arc exists: in this model a backwash never repays its energy and water."
        yield "Filter for as long as the limits allow."
    else:
        cake, control = plan.singular_cake_g_m2, plan.singular_control
        yield f"Singular arc: hold {cake:.4g} g/m2 of cake (control {control:.4f})."
        yield f"  Filter for {plan.filter_time_s:.1f} s, backwash for {plan.backwash_time_s:.4g} s."
        if not plan.within_limits:
            yield "  That is outside limits.filter_time, so a run would keep to the nearest limit."
        if plan.pump_kwh_m3:
            saving = _against(plan.endless_saving_percent)
            yield f"  Endless operation: {plan.pump_kwh_m3:.4g} kWh/m3{saving}."
    if plan.target_volume_l_m2:
        yield f"Batch of {plan.target_volume_l_m2:.4g} L/m2:"
        stages = (
            ("Backwash", plan.first_backwash_s, plan.entry_volume_l_m2),
            ("Filter", plan.first_filtration_s, plan.entry_volume_l_m2),
            ("Hold the arc", plan.arc_time_s, plan.exit_volume_l_m2),
            ("Filter", plan.last_filtration_s, plan.target_volume_l_m2),
        )
        for action, duration_s, volume in stages:
            if duration_s:
                reached = "" if volume is None else f", to a net {volume:.4g} L/m2"
                yield f"  {action} for {format_duration(duration_s)}{reached}."
        if plan.arc_exists and not plan.arc_time_s:
            yield "  The batch is too small for the arc to be held."
        yield f"  Pump energy: {plan.pump_energy_j:.5g} J{_against(plan.saving_percent)}."
    yield f"Energies are hydraulic, as modelled at {plan.temperature_c:.3g} degC (rig.temperature)."


def _against(saving_percent: float | None) -> str:
    if saving_percent is None:
        return ""
    return f", a saving of {saving_percent:.1f}% on a 600 s / 45 s timer"
