"""The model that a calibration's samples give, and the singular arc that follows."""

import math
from contextlib import suppress
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import numpy as np

from controller.errors import InputError
from controller.experiments.results import Result, summarised
from controller.history.series import Series
from controller.models.water import darcy_resistance_per_m, viscosity_pa_s
from controller.settings.control import ControlSettings
from controller.settings.model import ModelSettings
from controller.settings.units import MBAR
from controller.signals import FILTER, RELAX, STOP

if TYPE_CHECKING:
    from controller.analysis.fit.result import FitResult

_OFFSET_SDS = 2.6


def fitted(result: Result, series: Series, settings: ControlSettings) -> Result:
    """`result`, completed. The fit does not start from the rig file's own `[model]`."""
    from controller.analysis.fit.fitting import NOT_VALIDATED, fit_model
    from controller.analysis.fit.result import CONFIDENCE
    from controller.analysis.fit.section import model_section, model_table, shown
    from controller.analysis.planning import plan

    try:
        bare = settings.model_copy(update={"model": ModelSettings()})
        fit = fit_model(_without_offset(series, result), bare, "ellouze", math.inf)
    except InputError as error:
        return unfitted(result, str(error))
    fit = _with_the_offsets_doubt(fit, result)
    parameters = {
        name: {
            "value": shown(name, each.value)[0],
            "unit": shown(name, each.value)[1],
            "interval": [shown(name, end)[0] for end in (each.low, each.high)],
            "determined": each.determined,
        }
        for name, each in fit.parameters.items()
    }
    arc, solids = None, fit.operating_point.get("solids")
    with suppress(InputError):  # a rig that relaxes has no arc
        celsius = fit.operating_point.get("temperature", settings.rig.temperature)
        rig = settings.rig.model_copy(update={"temperature": celsius})
        model = ModelSettings.parse(model_table(fit), "the fit")
        arc = asdict(plan(settings.model_copy(update={"model": model, "rig": rig})))
    specific = fit.parameters.get("specific_cake_resistance")
    unknown = [name for name in parameters if not parameters[name]["determined"]]
    words = [f"The model explains {fit.training.r2:.1%} of the variance of TMP."]
    words += [f"Not determined: {', '.join(unknown)}."] if unknown else []
    if arc and arc["filter_time_s"] and not ({*unknown} - {"shear", "initial_cake"}):
        times = f"{arc['filter_time_s']:.0f} s of filtration and {arc['backwash_time_s']:.0f} s"
        words.append(f"Its best cycle is {times} of backwash.")
    offset = result.get("tmp_offset_mbar")
    words.append(
        "The gauge's offset is unknown, and counts as resistance."
        if offset is None
        else f"The gauge read {offset:.1f} mbar at rest, which was taken off."
    )
    words += [warning for warning in fit.warnings if warning != NOT_VALIDATED]
    return summarised(
        result
        | {
            "is_fitting": False,
            "fit_summary": " ".join(words),
            "model_section": model_section(fit),
            "confidence": CONFIDENCE,
            "parameters": parameters,
            "fouling_rate_per_m2": specific.value * solids if specific and solids else None,
            "singular_arc": arc,
        }
    )


def _without_offset(series: Series, result: Result) -> Series:
    """The samples after the first rest, less what the gauge read in it."""
    rests = np.flatnonzero(np.isin(series.phase, (STOP, RELAX)))
    if (offset_mbar := result.get("tmp_offset_mbar")) is None or not len(rests):
        return series
    is_later = np.cumsum((series.phase == FILTER) & (np.arange(len(series)) > rests[0])) > 0
    return replace(series, tmp_pa=series.tmp_pa - offset_mbar * MBAR).select(is_later)


def _with_the_offsets_doubt(fit: "FitResult", result: Result) -> "FitResult":
    point, membrane = fit.operating_point, fit.parameters["membrane_resistance"]
    doubt_pa = _OFFSET_SDS * result.get("tmp_offset_sd_mbar", 0.0) * MBAR
    viscosity = viscosity_pa_s(point.get("temperature", 0.0))
    more = darcy_resistance_per_m(doubt_pa, point["flux"], viscosity)
    wider = membrane._replace(low=max(membrane.low - more, 0.0), high=membrane.high + more)
    return replace(fit, parameters={**fit.parameters, membrane.name: wider})


def unfitted(result: Result, why: str) -> Result:
    return summarised(result | {"is_fitting": False, "fit_summary": f"No model was fitted: {why}."})
