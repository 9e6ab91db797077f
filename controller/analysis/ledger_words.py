"""The ledger in the units and words that people read."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from controller.analysis.ledger import Entry, Ledger
from controller.records import Band
from controller.settings.units import DAY, HOUR, LITRE, LMH, LMH_PER_BAR, MG_PER_L, MINUTE

_DOSE = MG_PER_L * HOUR
_YEAR = 365.25 * DAY
_MONTH = 30 * DAY


def _in(value: float | None, unit: float = 1.0) -> float | None:
    return float(f"{value / unit:.6g}") if value is not None and math.isfinite(value) else None


def _band(band: Band | None, unit: float) -> dict[str, float | None] | None:
    return {name: _in(end, unit) for name, end in band._asdict().items()} if band else None


def _entry(entry: Entry) -> dict[str, Any]:
    clean, treatment = entry.clean, entry.clean.treatment
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(clean.utc_s))
    return {
        "time": moment.isoformat().replace("+00:00", "Z"),
        "plant_d": _in(clean.time_s, DAY),
        "source": clean.source,
        "kind": treatment.kind,
        "chemical": treatment.chemical,
        "chlorine_mg_l": _in(treatment.chlorine_kg_m3, MG_PER_L),
        "dose_mg_l_h": _in(treatment.dose_kg_s_m3, _DOSE),
        "out_of_service_min": _in(treatment.duration_s, MINUTE),
        "permeability_before_lmh_bar": _in(entry.before, LMH_PER_BAR),
        "permeability_after_lmh_bar": _in(entry.after, LMH_PER_BAR),
        "recovery": _in(entry.recovery),
        "cost": _in(entry.cost),
        "note": clean.note,
    }


def ledger_as_json(ledger: Ledger, trusted_m_s: float = math.inf) -> dict[str, Any]:
    outlook, spending, cost = ledger.outlook, ledger.spending, ledger.settings.cost
    tolerance, trend = cost.chlorine_tolerance if cost else None, ledger.trend_per_s
    lives_s = (ledger.life_by_chlorine_s, ledger.life_by_permeability_s)
    litres_per_hour = LITRE / HOUR / ledger.settings.rig.area
    shown = {
        "cleans": [*map(_entry, ledger.entries)],
        "since_clean_d": _in(ledger.end_s - ledger.entries[-1].clean.time_s, DAY)
        if ledger.entries
        else None,
        "due_d": _band(outlook.due_s, DAY),
        "needs_recovery_clean": outlook.needs_recovery,
        "capacity_lmh": _band(outlook.capacity_m_s, LMH),
        "capacity_l_h": _band(outlook.capacity_m_s, litres_per_hour),
        "peak_inflow_l_h": _in(outlook.peak_m_s, litres_per_hour),
        "lasting_growth_per_m_d": _in(outlook.growth_per_m_s, 1 / DAY),
        "growth_share_from_cake": _in(outlook.cake_share),
        "chlorine_used_mg_l_h": _in(ledger.dose_kg_s_m3, _DOSE),
        "chlorine_tolerance_mg_l_h": _in(tolerance, _DOSE),
        "chlorine_used_share": _in(ledger.dose_kg_s_m3, tolerance) if tolerance else None,
        "cleans_of_unknown_dose": sum(
            each.clean.treatment.dose_kg_s_m3 is None for each in ledger.entries
        ),
        "permeability_trend_per_month": None
        if trend is None
        else _in(math.expm1(min(trend * _MONTH, 9.0))),
        "life_left_years": _in(min((s for s in lives_s if s is not None), default=None), _YEAR),
        "life_by_chlorine_years": _in(lives_s[0], _YEAR),
        "life_by_permeability_years": _in(lives_s[1], _YEAR),
        "cost_per_m3": None
        if spending is None
        else {
            **{part: _in(value) for part, value in spending.per_m3._asdict().items()},
            "total": _in(spending.per_m3.total),
            "over_d": _in(spending.span_s, DAY),
            "counts_blower": spending.counts_blower,
        },
    }
    shown["interval_left_d"] = _in(_interval_left_s(ledger), DAY)
    is_far = bool(outlook.capacity_m_s and outlook.capacity_m_s.value > trusted_m_s)
    return shown | {"findings": [*_outlook_findings(shown, is_far), *_wear_findings(shown)]}


def _interval_left_s(ledger: Ledger) -> float | None:
    """Of the longest interval by the calendar, if that ends well before the due time."""
    recipe, due_s = ledger.settings.chemical_cleaning.maintenance, ledger.outlook.due_s
    if not (recipe and due_s and due_s.value and ledger.entries):
        return None
    left_s = recipe.interval[1] - (ledger.end_s - ledger.entries[-1].clean.time_s)
    return left_s if left_s < due_s.value - DAY else None


def _outlook_findings(shown: dict[str, Any], is_far: bool) -> Iterator[str]:
    due, flow, peak = shown["due_d"], shown["capacity_l_h"], shown["peak_inflow_l_h"]
    if due and due["value"] == 0.0:
        yield "A maintenance clean is due now."
    elif due and (due["value"] or 1.0) < 1.0:
        yield f"The next maintenance clean is due within {math.ceil(24 * due['value'])} h."
    elif due and due["value"] is not None:
        high = "or more" if due["high"] is None else f"to {due['high']:.1f}"
        band = "" if due["low"] == due["high"] else f" ({due['low']:.1f} {high})"
        yield f"The next maintenance clean is due in {due['value']:.1f} days{band}."
    if (days := shown["interval_left_d"]) is not None:
        ends = f"ends in {days:.1f} days" if days > 0.0 else f"ended {-days:.1f} days ago"
        yield (
            "That wait counts only the time for which mbrctl has run. Counted from the last clean"
            f" on record, the longest interval {ends}. Plan a clean by hand to keep to it."
        )
    if shown["needs_recovery_clean"]:
        yield "Maintenance cleans no longer restore enough capacity. Plan a recovery clean."
    if is_far:
        yield "The peak capacity is not stated: it lies far above any flux that the rig has run at."
    elif flow:
        thickest = (
            f" when the cake is thinnest, and {_rounded(flow['low'])} L/h under the last day's"
            " thickest cake"
        )
        yield (
            f"The membrane can pass {_rounded(flow['value'])} L/h"
            + (f"{thickest}." if flow["low"] < flow["value"] else " at the highest approved flux.")
            + (f" The peak inflow is {_rounded(peak)} L/h." if peak else "")
        )
    else:
        yield "The peak capacity will be known after four hours of filtration."
    if flow and peak and flow["value"] < peak and not is_far:
        yield (
            "The membrane therefore cannot keep up with a peak. Clean it or, if the supplier"
            " allows, raise the TMP ceiling or the highest flux."
        )
    if cost := shown["cost_per_m3"]:
        yield (
            "Over {over_d:.1f} days, each m³ of net permeate has cost {total:.3g}:"
            " electricity {electricity:.3g}, cleans {cleans:.3g} and membrane life"
            " {membrane:.3g}.".format(**cost)
            + (
                ""
                if cost["counts_blower"]
                else " The blower is not counted, as no gas rate is known."
            )
        )


def _wear_findings(shown: dict[str, Any]) -> Iterator[str]:
    if not shown["cleans"]:
        yield "No chemical clean is on record."
    if used := shown["chlorine_used_mg_l_h"]:
        share = shown["chlorine_used_share"]
        budget = f", which is {share:.2%} of what it tolerates" if share else ""
        yield f"The membrane has been exposed to {used:,.0f} mg/L·h of chlorine{budget}."
    if unknown := shown["cleans_of_unknown_dose"]:
        yield (
            f"For {unknown} of the cleans the dose is not known, so the totals of chlorine and cost"
            " leave them out."
        )
    if (trend := shown["permeability_trend_per_month"]) is not None:
        way = "falls" if trend < 0.0 else "rises"
        yield f"Permeability after cleans {way} by {abs(trend):.1%} a month."
    if (years := shown["life_by_chlorine_years"]) is not None:
        yield (
            "At this pace of cleaning, the membrane reaches its chlorine tolerance in"
            f" {years:.3g} years."
        )
    if (years := shown["life_by_permeability_years"]) is not None:
        yield (
            "If the trend continues, recovery cleans will restore enough capacity for the peak"
            f" inflow for {years:.2g} more years."
        )


def _rounded(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
