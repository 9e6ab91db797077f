import json
from typing import Any

from controller.errors import InputError
from controller.records import TRIAL_CAVEAT, TrialResult
from controller.settings.units import KWH, LMH
from mbrctl.commands.options import AsJson, RigPath


def trial(rig_path: RigPath, as_json: AsJson = False) -> None:
    """Report the result so far of the rig file's [trial], while it runs or after."""
    from controller.live.checkpoint import saved_trial
    from mbrctl.rigfile import load_rig
    from mbrctl.service.state_files import StateFiles, read_json
    from mbrctl.wiring import make_controller

    rig = load_rig(rig_path)
    if rig.trial is None:
        raise InputError('the rig file has no [trial]; add one with baseline = { kind = "timer" }')
    path = StateFiles.of(rig).checkpoint
    result = saved_trial(make_controller(rig), read_json(path))
    if result is None:
        raise InputError(f"{path} holds no trial; start one with `mbrctl run`")
    fields = _in_people_units(result)
    print(json.dumps(fields, indent=2) if as_json else rig.display.text(_summary(fields)))


def _in_people_units(result: TrialResult) -> dict[str, Any]:
    def scaled(value: float | tuple[float, float] | None, unit: float) -> Any:
        if isinstance(value, tuple):
            return [end / unit for end in value]
        return None if value is None else value / unit

    interval, is_priced = result.interval_j_m3, result.price_per_j is not None
    return {
        "baseline": result.baseline,
        "candidate": result.candidate,
        "pairs": result.pairs,
        "baseline_kwh_m3": scaled(result.baseline_j_m3, KWH),
        "candidate_kwh_m3": scaled(result.candidate_j_m3, KWH),
        "difference_kwh_m3": scaled(result.difference_j_m3, KWH),
        "interval_kwh_m3": scaled(result.interval_j_m3, KWH),
        "net_flux_difference_lmh": scaled(result.net_flux_difference_m_s, LMH),
        "net_flux_interval_lmh": scaled(result.net_flux_interval_m_s, LMH),
        "baseline_cost_per_m3": result.cost(result.baseline_j_m3),
        "candidate_cost_per_m3": result.cost(result.candidate_j_m3),
        "difference_cost_per_m3": result.cost(result.difference_j_m3),
        "interval_cost_per_m3": [*map(result.cost, interval)] if interval and is_priced else None,
        "caveat": TRIAL_CAVEAT,
    }


def _summary(fields: dict[str, Any]) -> str:
    heading = "{candidate} against {baseline}: {pairs} finished pairs of blocks, at 20 degC."
    if fields["interval_kwh_m3"] is None:
        return f"{heading}\nAn interval needs two pairs.".format(**fields)
    cost = (
        "Cost of electricity: {candidate_cost_per_m3:.3g} against {baseline_cost_per_m3:.3g} per"
        " m3, a difference of {difference_cost_per_m3:+.3g} (95% interval"
        " {interval_cost_per_m3[0]:+.3g} to {interval_cost_per_m3[1]:+.3g}).\n"
    )
    return (
        f"{heading}\n"
        "Energy: {candidate_kwh_m3:.4g} against {baseline_kwh_m3:.4g} kWh/m3, a difference of"
        " {difference_kwh_m3:+.3g} (95% interval {interval_kwh_m3[0]:+.3g} to"
        " {interval_kwh_m3[1]:+.3g}).\n"
        f"{cost if fields['interval_cost_per_m3'] else ''}"
        "Net flux: a difference of {net_flux_difference_lmh:+.3g} LMH (95% interval"
        " {net_flux_interval_lmh[0]:+.3g} to {net_flux_interval_lmh[1]:+.3g} LMH).\n{caveat}"
    ).format(**fields)
