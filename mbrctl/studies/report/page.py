"""A study as one HTML page, with its scripts and styles inside it."""

from collections.abc import Sequence
from datetime import datetime
from functools import partial
from importlib.resources import files

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from controller.analysis.fit.result import CONFIDENCE, FitResult
from controller.analysis.fit.section import model_section, shown
from controller.analysis.forecast.result import UNITS
from controller.analysis.ledger_words import ledger_as_json
from controller.experiments.results import Result
from controller.history.series import Floats
from controller.settings import units
from controller.settings.display import DisplaySettings
from controller.settings.zones import zone_named
from mbrctl.studies.ledger import HEADINGS, cells
from mbrctl.studies.report import causes, schedule
from mbrctl.studies.report.changes import MOST_SHOWN
from mbrctl.studies.report.days import production_table, state_table
from mbrctl.studies.report.experiments import experiment_figures
from mbrctl.studies.report.figures import (
    RESISTANCE_UNIT_PER_M,
    RESISTANCES,
    cycle_column,
    energy_j_m3,
    figures_of,
)
from mbrctl.studies.report.numbers import number, span
from mbrctl.studies.report.shown_units import columns_shown, figure_shown
from mbrctl.studies.report.study import Study
from mbrctl.studies.report.wording import first_and_last, is_worthwhile, key_findings

_STRONG_CORRELATION = 0.9
_FURTHEST_CAPACITY = 2.0


def render_template(name: str, display: DisplaySettings | None = None, **values: object) -> str:
    """A page that extends `page.html`. Its plots are those in `figures`."""
    display = display or DisplaySettings()
    environment = Environment(
        loader=PackageLoader("mbrctl.studies.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": number,
        "span": span,
        "count": "{:,}".format,
        "percent": "{:.1%}".format,
        "duration": units.format_duration,
        "moment": partial(_moment, display.timezone),
        "say": display.text,
        "to": lambda value, unit: display.unit(unit).of(value),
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
    display = study.rig.display
    figures = figures_of(study) | experiment_figures(experiments, display.timezone)
    fit = None if isinstance(study.fit, str) else study.fit
    advice = None if isinstance(study.advice, str) else study.advice
    operation = study.operation
    days = [*operation.days * (len(operation.days) > 1), operation.whole]
    highest_m_s = study.series.flux_m_s[operation.samples.is_steady].max(initial=0.0)
    book = study.replay.ledger()
    ledger = ledger_as_json(book, _FURTHEST_CAPACITY * highest_m_s)
    return render_template(
        "report.html",
        display,
        study=study,
        ledger=ledger,
        ledger_headings=HEADINGS,
        ledger_rows=[
            [operation.samples.axis.name_of(entry.clean), *cells(shown, display)[1:]]
            for entry, shown in zip(book.entries, ledger["cleans"], strict=True)
        ],
        findings={
            topic: _with_code(text) for topic, text in key_findings(study, experiments).items()
        },
        figures={name: figure_shown(figure, display) for name, figure in figures.items()},
        experiments=experiments,
        axis=operation.samples.axis,
        days=[day.name for day in days],
        production=columns_shown(production_table(days, study.rig.rig.area), display),
        states=state_table(days),
        causes=causes,
        changes=operation.changes[-MOST_SHOWN:],
        cycle_rows={}
        if operation.samples.is_tmp_too_low
        else columns_shown(_cycle_rows(study), display),
        fit=fit,
        confidence=CONFIDENCE,
        correlations=_strong_correlations(fit) if fit else [],
        model_section=model_section(fit) if fit and fit.is_credible else "",
        advice=advice,
        is_worthwhile=advice and is_worthwhile(advice),
    )


def _with_code(text: str) -> Markup:
    parts = text.split("`")
    return Markup().join(
        Markup("<code>{}</code>").format(part) if index % 2 else part
        for index, part in enumerate(parts)
    )


def _moment(zone: str | None, utc_s: float) -> str:
    return f"{datetime.fromtimestamp(utc_s, zone_named(zone or 'UTC')):%Y-%m-%d %H:%M}"


def _cycle_rows(study: Study) -> dict[str, list[float]]:
    """The median of each measure over the first tenth of the cycles, the last tenth and all."""
    cycles, rate = study.replay.cycles, study.operation.samples.rate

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
        f"{rate.name}, {rate.unit}": column("fouling_rate_pa_s", rate.pa_s),
        "Share of the cycle's fouling that the cleaning removes, %": column(
            "backwash_recovery", 0.01
        ),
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
