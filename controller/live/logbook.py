"""An operator's logbook entries, and what each tells the step."""

from controller.history.logbook import remark
from controller.live.requests import Amendment, ChemicalCleaning, LabSolids, Note, Outcome, Verdict
from controller.records import Event, EventKind
from controller.settings.units import HOUR
from controller.step import Controller

_STILL_NEWS_S = HOUR  # after that, the estimator has learned a cleaned membrane for itself
_MOST_SOLIDS_KG_M3 = 200.0


def write_down(
    controller: Controller, request: Note | LabSolids | ChemicalCleaning | Amendment, now_s: float
) -> Verdict:
    if isinstance(request, Amendment):
        amendment = request
    else:
        in_use = request.solids_kg_m3 if isinstance(request, LabSolids) else None
        amendment = Amendment(request, solids_kg_m3=in_use)
    utc_s = now_s if amendment.utc_s is None else min(amendment.utc_s, now_s)
    cleans = controller.cycles.cleans
    others = cleans.recall(amendment.other_cleans, now_s)
    match amendment.entry:
        case Note(text):
            controller.events.append(Event(utc_s, EventKind.NOTE, text))
        case LabSolids(solids_kg_m3, text):
            if not 0.0 < solids_kg_m3 <= _MOST_SOLIDS_KG_M3:
                return Verdict(Outcome.INVALID, "Solids must be above 0 and at most 200 g/L.")
            old, new = map(_in_g_l, (controller.estimator.solids_kg_m3, solids_kg_m3))
            controller.events.append(
                Event(utc_s, EventKind.SOLIDS, text, "solids", old=old, new=new)
            )
        case ChemicalCleaning(text, treatment):
            ago_s = now_s - utc_s
            if cleans.declare(utc_s, treatment, text, ago_s, others):
                controller.maintenance.note_clean(ago_s)
                if ago_s < _STILL_NEWS_S and not amendment.restates_clean:
                    controller.estimator.note_chemical_cleaning()
    if amendment.solids_kg_m3 or amendment.leaves_no_solids:
        controller.estimator.solids_kg_m3 = amendment.solids_kg_m3
    if amendment is request:
        controller.events.append(remark(now_s, amendment.corrects, amendment.when))
    return Verdict(Outcome.ACCEPTED, "It is in the logbook.")


def _in_g_l(solids_kg_m3: float | None) -> str | None:
    return f"{solids_kg_m3:.6g} g/L" if solids_kg_m3 else None
