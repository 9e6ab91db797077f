"""What each part of a study comes to, in a sentence or two."""

import math
from collections.abc import Sequence

from controller.analysis.fit.result import FitResult
from controller.analysis.forecast.result import UNITS
from controller.experiments.results import Result
from controller.settings.units import format_duration
from drivers.logs.quality import LogQuality, counted
from mbrctl.studies.contents import Contents
from mbrctl.studies.report.causes import about_flux
from mbrctl.studies.report.changes import about_changes
from mbrctl.studies.report.days import about_production
from mbrctl.studies.report.episodes import about_episodes
from mbrctl.studies.report.gas import about_gas
from mbrctl.studies.report.operation import Operation
from mbrctl.studies.report.schedule import BAND_PROBABILITY, Advice
from mbrctl.studies.report.study import Study

_LEAST_SAVING = 0.002
_CALIBRATE = "To find out, run `mbrctl experiment RIG.toml calibrate`."


def key_findings(study: Study, experiments: Sequence[Result] = ()) -> dict[str, str]:
    fit, advice, operation = study.fit, study.advice, study.operation
    tests = [each for each in experiments if any(each.get("bracket_lmh") or ())]
    tested = tests[-1]["summary"] if tests else None
    findings = {
        "Production": about_production(operation.whole, operation.samples),
        "Fouling": _about_fouling(operation),
        "Flux": about_flux(operation.levels, operation.samples, tested),
        "Changes": about_changes(operation.changes, len(study.cleanings_s)),
        "Instruments": _about_instruments(operation.instruments),
        "Data": _about_data(study.quality, study.replay.contents),
        "Model": fit if isinstance(fit, str) else _about_fit(fit),
        "Forecast": study.forecast.message,
        "Schedule": advice if isinstance(advice, str) else _about_advice(advice),
        "Gas": about_gas(operation),
    }
    return {topic: study.rig.display.text(text) for topic, text in findings.items()}


def first_and_last(count: int) -> tuple[slice, slice]:
    """The first and the last tenth of `count` cycles."""
    tenth = max(count // 10, 1)
    return slice(tenth), slice(-tenth, None)


def is_worthwhile(advice: Advice) -> bool:
    """Whether the data shows that the best timer saves something."""
    saves = advice.saving >= _LEAST_SAVING and advice.total_saving > 0.0
    return saves and advice.band[0] > 0.0 and not advice.doubts


def _about_data(quality: LogQuality, contents: Contents) -> str:
    bad = sum(tally.number for tally in quality.bad_values.values())
    return (
        f"{counted(quality.rows, 'sample')} over {format_duration(quality.duration_s)}, with "
        f"{counted(len(quality.gaps), 'gap')}, {counted(quality.dropped_rows, 'dropped row')} and "
        f"{counted(bad, 'bad value')}. They hold {counted(len(contents.cycles), 'cycle')} and "
        f"{counted(len(contents.cleans), 'chemical clean')}. {contents.about_the_timer()}"
    ).strip()


def _about_fouling(operation: Operation) -> str:
    if operation.samples.is_tmp_too_low:
        return "No permeability is given: TMP is too near zero to tell it."
    if not operation.blocks:
        return "No permeability is given: the log has no filtration with both TMP and flux."
    return about_episodes(operation.blocks, operation.episodes)


def _about_instruments(findings: list[str]) -> str:
    more = f" See {len(findings) - 1} more under Instruments." * (len(findings) > 1)
    return findings[0] + more if findings else "The log shows no fault of the instruments."


def _about_fit(fit: FitResult) -> str:
    unit, scale = UNITS[fit.signal]
    score, rows = (fit.held_out, "was not") if fit.held_out else (fit.training, "was")
    r2 = f" (R² {score.r2:.3f})" if math.isfinite(score.r2) else ""
    r2 = ", which is worse than a flat line" if score.r2 < 0.0 else r2
    determined = sum(parameter.determined for parameter in fit.parameters.values())
    verdict = " Read its warnings before you use it." if fit.warnings else ""
    if not fit.is_credible:
        verdict = f" So no [model] is offered. {_CALIBRATE}"
    return (
        f"On rows that it {rows} fitted to, the {fit.model} model is typically "
        f"{score.rmse / scale:.3g} {unit} off{r2}. "
        f"The log determines {determined} of its {len(fit.parameters)} parameters.{verdict}"
    )


def _about_advice(advice: Advice) -> str:
    present, best = (format_duration(t.filter_time_s) for t in (advice.present, advice.best))
    low, high = advice.band
    saving = f"{advice.saving:.1%} of the pump's energy"
    saving += f" ({BAND_PROBABILITY:.0%} band: {low:.1%} to {high:.1%})"
    if advice.doubts:
        return (
            "This log cannot determine what another schedule would save, so keep the present "
            f"timer for now. {_CALIBRATE}"
        )
    if advice.saving < -_LEAST_SAVING:
        return (
            f"The present {present} of filtration breaks the rig file's limits. The best timer "
            f"within them is {best}, which takes {-advice.saving:.1%} more pump energy."
        )
    if advice.saving >= _LEAST_SAVING and advice.total_saving <= 0.0:
        return (
            f"Keep the present {present} of filtration. At {best} the rig would save {saving}, "
            "but the blower would take more than that, as there would be less permeate."
        )
    if not is_worthwhile(advice):
        return (
            f"Keep the present {present} of filtration: no other is clearly better. The model's "
            f"best is {best}, saving {saving}."
        )
    change = advice.production_change
    return f"Filter for {best} instead of {present}. In the model, that saves {saving}." + (
        f" Net production changes by {change:+.1%}." if abs(change) >= 0.001 else ""
    )
