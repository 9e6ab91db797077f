"""A fitted model as the `[model]` section of a rig file."""

import json
from typing import Any

from controller.analysis.fit.result import FitResult
from controller.settings.model import ModelSettings
from controller.settings.units import DAY, GRAM, LMH, M_PER_H, MBAR

# The unit in which each key is written, and its value in SI. Other keys are plain numbers.
_UNITS = {
    key: unit
    for keys, unit in {
        "membrane_resistance scour_efficiency": ("1/m", 1.0),
        "specific_cake_resistance specific_pore_resistance": ("m/kg", 1.0),
        "backwash_efficiency relax_efficiency": ("1/s", 1.0),
        "shear": ("m^2/kg", 1.0),
        "initial_cake scour_saturation cake_blocking pore_blocking": ("g/m^2", GRAM),
        "scour_drift": ("1/d", 1.0 / DAY),
        "flux backwash_flux": ("LMH", LMH),
        "tmp": ("mbar", MBAR),
        "gas": ("m/h", M_PER_H),
        "solids cod": ("g/L", 1.0),
        "temperature": ("degC", 1.0),
        "filter_time clean_time": ("s", 1.0),
    }.items()
    for key in keys.split()
}


def shown(name: str, value: float) -> tuple[float, str]:
    """The SI `value` of a key in the unit that people read, and that unit."""
    unit, size = _UNITS.get(name, ("", 1.0))
    return value / size, unit


def _written(name: str, value: float) -> str | float:
    number, unit = shown(name, value)
    return f"{number:.6g} {unit}" if unit else float(f"{number:.6g}")


def model_table(result: FitResult) -> dict[str, Any]:
    """The section as the table that `ModelSettings` reads."""
    fitted = {name: parameter.value for name, parameter in result.parameters.items()}
    values = {**fitted, **result.constants}
    return {
        "kind": result.model,
        **{k: _written(k, value) for k, value in values.items() if k in ModelSettings.model_fields},
        "fitted_at": {key: _written(key, value) for key, value in result.operating_point.items()},
    }


def model_section(result: FitResult) -> str:
    """The section as TOML, with a remark on each value that the log did not determine."""
    table = model_table(result)
    point = table.pop("fitted_at")
    lines = ["[model]"]
    for key, value in table.items():
        remark = "  # taken as given" if key in result.constants else ""
        if key in result.parameters and not result.parameters[key].determined:
            remark = "  # not determined by the log"
        lines.append(f"{key} = {json.dumps(value)}{remark}")
    lines += [f"fitted_at.{key} = {json.dumps(value)}" for key, value in point.items()]
    return "\n".join(lines) + "\n"
