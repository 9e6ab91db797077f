"""A study as one HTML page, with its scripts and styles inside it."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from importlib.resources import files

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from controller.analysis.fit.result import CONFIDENCE, FitResult
from controller.analysis.fit.section import model_section, shown
from controller.analysis.forecast.result import UNITS
from controller.analysis.ledger_words import ledger_as_json
from controller.experiments.results import Result
from controller.history.series import UNKNOWN_PHASE, Floats, Series
from controller.settings import units
from controller.signals import Phase
from mbrctl.studies.ledger import HEADINGS, cells
from mbrctl.studies.report import schedule
from mbrctl.studies.report.experiments import experiment_figures
from mbrctl.studies.report.figures import (
    RESISTANCE_UNIT_PER_M,
    RESISTANCES,
    cycle_column,
    energy_j_m3,
    figures_of,
)
from mbrctl.studies.report.plots import TimeAxis
from mbrctl.studies.report.study import Study
from mbrctl.studies.report.wording import first_and_last, is_worthwhile, key_findings

_STRONG_CORRELATION = 0.9


def render_template(name: str, **values: object) -> str:
    """A page that extends `page.html`. Its plots are those in `figures`."""
    environment = Environment(
        loader=PackageLoader("mbrctl.studies.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": _number,
        "count": "{:,}".format,
        "percent": "{:.1%}".format,
        "duration": units.format_duration,
        "moment": _moment,
    }
    environment.globals |= {
        "units": units,
        "signal_units": UNITS,
        "shown": shown,
        "schedule": schedule,
    }
    plotly_js = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    return environment.get_template(name).render(values, plotly_js=plotly_js)


def render(study: Study, experiments: Sequence[Result] = ()) -> str:
    fit = None if isinstance(study.fit, str) else study.fit
    advice = None if isinstance(study.advice, str) else study.advice
    ledger = ledger_as_json(study.replay.ledger())
    return render_template(
        "report.html",
        study=study,
        ledger=ledger,
        ledger_headings=HEADINGS,
        ledger_rows=[*map(cells, ledger["cleans"])],
        findings=key_findings(study),
        figures=figures_of(study) | experiment_figures(experiments),
        experiments=experiments,
        is_dated=TimeAxis.of(study.series).unit is None,
        phase_shares=_phase_shares(study.series),
        cycle_rows=_cycle_rows(study),
        fit=fit,
        confidence=CONFIDENCE,
        correlations=_strong_correlations(fit) if fit else [],
        model_section=model_section(fit) if fit else "",
        advice=advice,
        is_worthwhile=advice and is_worthwhile(advice),
    )


def _number(value: float | None, digits: int = 3) -> str:
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    text = f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e6 else f"{value:.{digits}g}"
    return text.replace("e+", "e").replace("-", "−")


def _moment(utc_s: float) -> str:
    return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=utc_s):%Y-%m-%d %H:%M}"


def _phase_shares(series: Series) -> dict[str, float]:
    labels = {phase.value: phase.label for phase in Phase} | {UNKNOWN_PHASE: "unknown"}
    shares = {label: float(np.mean(series.phase == code)) for code, label in labels.items()}
    return dict(sorted((item for item in shares.items() if item[1]), key=lambda item: -item[1]))


def _cycle_rows(study: Study) -> dict[str, list[float]]:
    """The median of each measure over the first tenth of the cycles, the last tenth and all."""
    cycles = study.replay.cycles

    def column(field: str, unit: float) -> Floats:
        return cycle_column(cycles, field) / unit

    measures = {
        "Filtration time, min": column("filter_time_s", units.MINUTE),
        "Peak TMP, mbar": column("peak_tmp_pa", units.MBAR),
        "Permeability at 20 °C, LMH/bar": column("permeability_20c_m_s_pa", units.LMH_PER_BAR),
        **{
            f"{part.capitalize()} resistance, 10¹² 1/m": column(
                f"{part}_resistance_per_m", RESISTANCE_UNIT_PER_M
            )
            for part in RESISTANCES
        },
        "Fouling rate, mbar/min": column("fouling_rate_pa_s", units.MBAR / units.MINUTE),
        "Recovery by backwash or relaxation, %": column("backwash_recovery", 0.01),
        "Net volume, L/m²": column("net_volume_m", units.LITRE),
        "Pump energy, kWh/m³": energy_j_m3(cycles, "pump") / units.KWH,
        "Blower energy, kWh/m³": energy_j_m3(cycles, "blower") / units.KWH,
    }
    known = {name: values[np.isfinite(values)] for name, values in measures.items()}
    return {
        name: [
            float(np.median(values[part])) for part in (*first_and_last(len(values)), slice(None))
        ]
        for name, values in known.items()
        if len(values)
    }


def _strong_correlations(fit: FitResult) -> list[tuple[str, str, float]]:
    names, matrix = fit.covariance.names, fit.covariance.correlations()
    pairs = np.argwhere(np.triu(np.abs(matrix) >= _STRONG_CORRELATION, 1))
    return [(names[one], names[other], matrix[one, other]) for one, other in pairs]
