"""What each part of a study comes to, in a sentence or two."""

import math

import numpy as np

from controller.analysis.fit.result import FitResult
from controller.analysis.forecast.result import UNITS
from controller.settings.units import LMH_PER_BAR, format_duration
from drivers.logs.quality import LogQuality, counted
from mbrctl.studies.report.figures import cycle_column
from mbrctl.studies.report.schedule import BAND_PROBABILITY, Advice
from mbrctl.studies.report.study import Study

_LEAST_SAVING = 0.002


def key_findings(study: Study) -> dict[str, str]:
    fit, advice = study.fit, study.advice
    return {
        "Data": _about_data(study.quality),
        "Fouling": _about_fouling(study),
        "Model": fit if isinstance(fit, str) else _about_fit(fit),
        "Forecast": study.forecast.message,
        "Schedule": advice if isinstance(advice, str) else _about_advice(advice),
    }


def first_and_last(count: int) -> tuple[slice, slice]:
    """The first and the last tenth of `count` cycles."""
    tenth = max(count // 10, 1)
    return slice(tenth), slice(-tenth, None)


def is_worthwhile(advice: Advice) -> bool:
    """Whether the data shows that the best timer saves something."""
    saves = advice.saving >= _LEAST_SAVING and advice.total_saving > 0.0
    return saves and advice.band[0] > 0.0 and not advice.doubts


def _about_data(quality: LogQuality) -> str:
    bad = sum(tally.number for tally in quality.bad_values.values())
    return (
        f"{counted(quality.rows, 'sample')} over {format_duration(quality.duration_s)}, with "
        f"{counted(len(quality.gaps), 'gap')}, {counted(quality.dropped_rows, 'dropped row')} and "
        f"{counted(bad, 'bad value')}."
    )


def _about_fouling(study: Study) -> str:
    cycles = study.replay.cycles
    permeability = cycle_column(cycles, "permeability_20c_m_s_pa") / LMH_PER_BAR
    permeability = permeability[np.isfinite(permeability)]
    if not len(permeability):
        return (
            "No cycle can be analysed: that takes a whole filtration, with at least three samples "
            "of TMP and flux, and the cleaning after it."
        )
    first, last = (np.median(permeability[part]) for part in first_and_last(len(permeability)))
    cleanings = counted(len(study.cleanings_s), "chemical cleaning")
    return (
        f"Over {counted(len(cycles), 'cycle')}, permeability at 20 °C went from {first:.3g} to "
        f"{last:.3g} LMH/bar, with {cleanings} declared or detected."
    )


def _about_fit(fit: FitResult) -> str:
    unit, scale = UNITS[fit.signal]
    score, rows = (fit.held_out, "held-out") if fit.held_out else (fit.training, "training")
    r2 = f" (R² {score.r2:.3f})" if math.isfinite(score.r2) else ""
    determined = sum(parameter.determined for parameter in fit.parameters.values())
    verdict = " Read its warnings before you use it." if fit.warnings else ""
    return (
        f"The {fit.model} model misses the {rows} rows by {score.rmse / scale:.3g} {unit} RMS{r2}. "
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
            f"{present} of filtration for now."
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
