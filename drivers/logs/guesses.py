"""What a header leaves open, guessed from the values for a person to check."""

import math

import numpy as np

from controller.history.series import Floats
from controller.settings.units import conversion
from drivers.logs.candidates import Candidate
from drivers.logs.phases import IDLE_SHARE, USUAL_CODES, code_key, usual_sign
from drivers.logs.settings import SIGNAL_UNITS

# For each key: the units in use, each for usual values up to this size.
_UNITS = {
    "tmp": {"bar": 0.7, "psi": 7.0, "kPa": 45.0, "mbar": 1500.0, "Pa": math.inf},
    "temperature": {"degC": 45.0, "degF": 200.0, "K": math.inf},
    "solids": {"g/L": 100.0, "mg/L": math.inf},
    "cod": {"mg/L": math.inf},
}
_AMERICAN = {"flow": "gpm", "backwash_flow": "gpm", "gas": "cfm", "flux": "gfd"}
_FLOW_UNITS = ("L/h", "m^3/h", "L/min", "mL/min", "m^3/d")
_USUAL_FLUX_M_H = 0.02
_LONGEST_CLEANING_ROWS = 0.5  # of a filtration's


def usual_size(values: Floats) -> float:
    sizes = np.abs(values[np.isfinite(values)])
    return float(np.quantile(sizes, 0.75)) if len(sizes) else 0.0


def spread(values: Floats) -> float:
    """From a low to a high value while the pump runs, as a share."""
    running = np.abs(values[np.abs(values) > 0.5 * usual_size(values)])
    return (
        float(np.quantile(running, 0.9) / np.quantile(running, 0.1) - 1)
        if len(running)
        else math.nan
    )


def guess_unit(key: str, values: Floats, is_american: bool, area_m2: float | None) -> str:
    size = usual_size(values)
    if key in _UNITS:
        return next(unit for unit, most in _UNITS[key].items() if size <= most)
    if is_american and key in _AMERICAN:
        return _AMERICAN[key]
    if key.endswith("flow") and area_m2 and size:
        usual_m3_h = _USUAL_FLUX_M_H * area_m2
        return min(
            _FLOW_UNITS,
            key=lambda unit: abs(math.log(conversion(unit, "m^3/h").to_si(size) / usual_m3_h)),
        )
    return SIGNAL_UNITS[key][1]


def guess_codes(
    phase: Candidate, flow: Candidate | None, tmp: Candidate | None
) -> dict[str, list[str]]:
    """Words mean what they say. A number means what the pump does under it, where that shows."""
    codes: dict[str, list[str]] = {label: [] for label in USUAL_CODES}
    by_pump = _by_pump(phase, flow, tmp) if flow else {}
    for code in {code_key(code): code for code in reversed(phase.codes)}.values():
        said = next((label for label, own in USUAL_CODES.items() if code_key(code) in own), None)
        is_word = any(map(str.isalpha, code))
        if label := (said if is_word and said else by_pump.get(code, said)):
            codes[label].insert(0, code)
    return codes


def _by_pump(phase: Candidate, flow: Candidate, tmp: Candidate | None) -> dict[str, str]:
    usual, cells = usual_size(flow.numbers), phase.cells.str.strip_chars()
    if not usual:
        return {}
    rows = {code: (cells == code).fill_null(False).to_numpy() for code in phase.codes}
    lengths = {
        code: own.sum() / np.diff(own, prepend=False)[own].sum() for code, own in rows.items()
    }

    def median(signal: Candidate | None, code: str) -> float:
        values = signal.numbers[rows[code]] if signal else np.empty(0)
        known = values[np.isfinite(values)]
        return (
            float(np.median(known)) * usual_sign(signal.numbers)
            if signal and len(known)
            else math.nan
        )

    pumping = [code for code in rows if abs(median(flow, code)) > IDLE_SHARE * usual]
    if not pumping:
        return {}
    main, meanings = pumping[0], {}
    for code in rows:
        is_short = lengths[code] < _LONGEST_CLEANING_ROWS * lengths[main]
        if code in pumping:
            is_unloaded = is_short and median(tmp, code) < IDLE_SHARE * median(tmp, main)
            is_reversed = median(flow, code) < 0.0 or is_unloaded or code_key(code) == "2"
            meanings[code] = "backwash" if is_reversed and code != main else "filter"
        elif code_key(code) != "2" and (
            code_key(code) != "0" or len(rows) == 2
        ):  # many meters read nothing in reverse
            is_reversed = median(tmp, code) < -IDLE_SHARE * abs(median(tmp, main))
            meanings[code] = "backwash" if is_reversed else "relax" if is_short else "stop"
    return meanings
