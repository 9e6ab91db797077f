"""Units at the edges. Inside, every number is SI (temperature in °C) and per m² of membrane."""

import math
import re
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pint

# The SI value of one unit that people read: `tmp_pa / MBAR` is in mbar.
MBAR = 100.0
LITRE = 1e-3
GRAM = 1e-3
MG_PER_L = 1e-3
MINUTE = 60.0
HOUR = 3600.0
DAY = 86400.0
LMH = LITRE / HOUR
M_PER_H = 1 / HOUR
KWH = 3.6e6
LMH_PER_BAR = LMH / 1e5

_DEFINITIONS = (
    "LMH = liter / meter ** 2 / hour",
    "gpm = gallon / minute",
    "gph = gallon / hour",
    "gfd = gallon / foot ** 2 / day",
    "lpm = liter / minute",
    "lph = liter / hour",
    "lps = liter / second",
    "gpd = gallon / day",
    "mgd = 1e6 * gallon / day",
    "mld = 1e6 * liter / day",
    "cfm = foot ** 3 / minute",
    "cfh = foot ** 3 / hour",
    "cmh = meter ** 3 / hour",
    "sccm = centimeter ** 3 / minute",
)
# Spellings on data sheets and tag lists, by their lower-case form.
_SPELLINGS = {
    "lmh": "LMH", "pa": "Pa", "hpa": "hPa", "kpa": "kPa", "mmhg": "mmHg", "inhg": "inHg",
    "mh2o": "meter_H2O", "cmh2o": "cmH2O", "mmh2o": "millimeter_H2O", "inh2o": "inch_H2O",
    "fth2o": "foot_H2O", "gsfd": "gfd",
    # Gas at normal or standard conditions counts by its volume as given.
    "scfm": "cfm", "scfh": "cfh", "scf": "cubic_foot", "scmh": "cmh", "ncmh": "cmh", "nl": "liter",
    "sl": "liter", "ln": "liter", "slpm": "lpm", "slm": "lpm", "nlpm": "lpm", "nlph": "lph",
    "degc": "degC", "degf": "degF", "c": "degC", "f": "degF", "k": "K", "celsius": "degC",
    "fahrenheit": "degF", "hrs": "h", "mins": "min", "secs": "s", "kwh": "kWh",
    "w": "W", "kw": "kW", "j": "J", "kj": "kJ", "mpa": "MPa",
}  # fmt: skip
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁻·⋅−º˚₂", "01234-**-°°2")
_QUANTITY = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_FACTOR = re.compile(r"([A-Za-zµμ_]+(?:2[Oo])?)(?:\s*(?:\^|\*\*)\s*)?(-?\d)?(?!\d)")
_WATER_COLUMN = re.compile(r"(?i)\b(mm|cm|m|in|ft)\.?[ _]?(?:h2o|w\.?[cgs]\b\.?|aq\b)")
_PRESSURE = r"(?i)\b(m?bar|[hkm]?pa|psi|(?:mm|cm|m|in|ft)h2o|(?:mm|in)hg|torr)"
_MARK = r"(?:[ _]?(?:{0})\.?(?![\w.])|\s*[(\[](?:{0})\.?[)\]])"
# A d that stands apart is a day, as in m/(bar d).
_GAUGE = re.compile(_PRESSURE + _MARK.format("g|gauge|gage|ü|rel|(?<! )d|diff"))
_ABSOLUTE = re.compile(_PRESSURE + _MARK.format("a|abs|absolute"))
_NORMAL_VOLUME = re.compile(r"(?i)\b[ns] ?(m\^?3)|\b(m\^?3) ?(?:\([ns]\)|n\b)")
_LONGEST_UNIT = 40
_DOSE_UNITS = ("kg*s/m^3", "kg/m^3")


class Conversion(NamedTuple):
    """`si = raw * scale + offset`."""

    scale: float
    offset: float

    def to_si(self, raw: float) -> float:
        return raw * self.scale + self.offset

    def from_si(self, value: float) -> float:
        return (value - self.offset) / self.scale


@cache
def _registry() -> "pint.UnitRegistry[Any]":
    import pint

    registry: pint.UnitRegistry[Any] = pint.UnitRegistry(on_redefinition="ignore")
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry


def _spell_factor(match: re.Match[str]) -> str:
    name, power = match.groups()
    if name != "mPa":  # the one name here whose case carries its prefix
        name = _SPELLINGS.get(name.lower(), name.lower())
    return f"({name}**{power})" if power else f"({name})"


def is_absolute(unit: str) -> bool:
    """Whether this is a pressure counted from a vacuum, such as bar(a) or psia."""
    return bool(_ABSOLUTE.search(_WATER_COLUMN.sub(r"\1H2O", unit)))


def _parse_unit(text: str, as_dose: bool = False) -> "pint.Unit":
    """`as_dose` reads it as a concentration in water, or one times a time, as in mg/L·h."""
    unknown = ValueError(f"{_quoted(text)} is not a known unit")
    if len(text) > _LONGEST_UNIT:
        raise unknown
    spelt = text.translate(_SUPERSCRIPTS).replace("℃", "°C").replace("℉", "°F").strip()
    if as_dose:
        spelt = re.sub(r"(?<=[A-Za-z])-(?=[A-Za-z])", "*", spelt)
    if is_absolute(spelt):
        raise ValueError(
            f"{text!r} is an absolute pressure, and mbrctl counts from the atmosphere: take off "
            "the air's pressure (by range in a tag, or offset in a log)"
        )
    spelt = _GAUGE.sub(r"\1", _WATER_COLUMN.sub(r"\1H2O", spelt))
    spelt = _NORMAL_VOLUME.sub(r"\1\2", spelt)
    spelt = re.sub(r"(?i)(?:°|\bdeg(?:rees?)?)\s*([CF])\b", r"deg\1", spelt)
    spelt = spelt.replace("%", " percent ").replace(".", "*").strip()
    spelt = f"1{spelt}" if spelt.startswith("/") else spelt
    # What is left between the names must be plain: pint would evaluate any arithmetic.
    between = _FACTOR.sub("u", spelt)
    if not re.fullmatch(r"1?(?:[u/() ]|\*(?!\*))+", between):
        raise unknown
    spelt = _FACTOR.sub(_spell_factor, spelt)
    if as_dose:
        spelt = spelt.replace("(ppm)", "(mg/l)")
    elif "(" not in between:  # in this field L/m²·h means L/(m²·h)
        spelt = "/".join(f"({part})" for part in spelt.split("/"))
    try:
        return _registry().parse_units(spelt)
    except Exception as error:  # pint's parser raises many unrelated types
        raise unknown from error


@lru_cache(maxsize=512)
def conversion(unit: str, si_unit: str) -> Conversion:
    """How to take numbers in `unit` to `si_unit`. Raises ValueError if that cannot be done."""
    source, target = _parse_unit(unit, si_unit in _DOSE_UNITS), _parse_unit(si_unit)
    quantity = _registry().Quantity
    try:
        fits = source.dimensionality == target.dimensionality
        zero, one, two = (
            float(quantity(number, source).to(target).magnitude) if fits else number
            for number in (0.0, 1.0, 2.0)
        )
    except OverflowError:
        zero = one = two = math.inf
    except Exception as error:  # here too, as for a logarithmic unit within a product
        raise _not_linear(unit, si_unit) from error
    if not fits:
        raise ValueError(
            f"{unit!r} has the wrong dimension: it measures something else than {si_unit}"
        )
    if not 0.0 < abs(one - zero) < math.inf:
        raise ValueError(f"{unit!r} is too large or too small a unit to convert to {si_unit}")
    if not math.isclose(two - one, one - zero, rel_tol=1e-3):
        raise _not_linear(unit, si_unit)
    return Conversion(one - zero, zero)


def _not_linear(unit: str, si_unit: str) -> ValueError:
    return ValueError(
        f"{unit!r} does not convert to {si_unit}: it holds a logarithmic unit, such as decade or "
        "decibel, or another that is no plain multiple"
    )


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 2 * _LONGEST_UNIT else f"{text[:_LONGEST_UNIT]}...")


def split_quantity(text: str) -> tuple[float, str]:
    """The number and the unit as it is spelt. Raises ValueError, naming the cause."""
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    if not match:
        raise ValueError(f"{_quoted(text)} is not a number followed by a unit")
    number, unit = match.groups()
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", number):
        raise ValueError(f"the comma in {text!r} is ambiguous: use a decimal point and no grouping")
    if not unit:
        raise ValueError(f"{_quoted(text)} has no unit")
    return float(number.replace(",", ".")), unit


def parse_quantity(text: str, si_unit: str) -> float:
    """`parse_quantity("600 mbar", "Pa")` is 60000. Raises ValueError, naming the cause."""
    number, unit = split_quantity(text)
    value = conversion(unit, si_unit).to_si(number)
    if not math.isfinite(value):
        raise ValueError(f"{_quoted(text)} is too large")
    return value


def format_duration(seconds: float) -> str:
    """A duration in the unit that a person would choose."""
    if seconds < 2 * MINUTE:
        return f"{seconds:.3g} s"
    if seconds < 2 * HOUR:
        return f"{seconds / MINUTE:.3g} min"
    return f"{seconds / HOUR:.3g} h" if seconds < 3 * DAY else f"{seconds / DAY:.3g} d"
