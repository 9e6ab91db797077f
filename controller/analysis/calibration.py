"""The model that a calibration's samples give, and the singular arc that follows."""

import math
from contextlib import suppress
from dataclasses import asdict

from controller.errors import InputError
from controller.experiments.results import Result, summarised
from controller.history.series import Series
from controller.settings.control import ControlSettings
from controller.settings.model import ModelSettings


def fitted(result: Result, series: Series, settings: ControlSettings) -> Result:
    """`result`, completed. The fit does not start from the rig file's own `[model]`."""
    from controller.analysis.fit.fitting import fit_model
    from controller.analysis.fit.result import CONFIDENCE
    from controller.analysis.fit.section import model_section, model_table, shown
    from controller.analysis.planning import plan

    try:
        bare = settings.model_copy(update={"model": ModelSettings()})
        fit = fit_model(series, bare, "ellouze", math.inf)
    except InputError as error:
        return unfitted(result, str(error))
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
        times = f"{arc['filter_time_s']:.0f} s to filter and {arc['backwash_time_s']:.0f} s"
        words.append(f"Its best cycle gives {times} to backwash.")
    return summarised(
        result
        | {
            "is_fitting": False,
            "fit_summary": " ".join([*words, *fit.warnings]),
            "model_section": model_section(fit),
            "confidence": CONFIDENCE,
            "parameters": parameters,
            "fouling_rate_per_m2": specific.value * solids if specific and solids else None,
            "singular_arc": arc,
        }
    )


def unfitted(result: Result, why: str) -> Result:
    return summarised(result | {"is_fitting": False, "fit_summary": f"No model was fitted: {why}."})
