"""Column names as people type them: in any letter case, with or without a unit."""

import re
import unicodedata
from collections.abc import Sequence

from controller.settings.units import is_absolute
from drivers.logs.settings import SIGNAL_UNITS, is_unit_of

_BRACKETED = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))")
_REMARK = re.compile(r"(?<=\S)\s*\([^()]*:[^()]*\)\s*$")
_MARKED_PRESSURE = re.compile(r"(?i)(?<![a-z])((?:m?bar|[hk]?pa|psi) ?\((?:g|d|a|abs)\))\s*$")
_SUFFIXES = {
    "l_h": "L/h", "l_min": "L/min", "ml_min": "mL/min", "m3_h": "m^3/h", "m3h": "m^3/h",
    "m3_d": "m^3/d", "nm3_h": "m^3/h", "sm3_h": "m^3/h", "l_m2_h": "LMH", "m_h": "m/h",
    "m_s": "m/s", "m_d": "m/d", "g_l": "g/L", "mg_l": "mg/L", "kg_m3": "kg/m^3",
}  # fmt: skip
# Only these count as a unit at the end of a name: most letters are some unit or other.
_PLAIN_UNITS = re.compile(
    r"([mk]?bar|[hk]?pa|psi)[ga]?|(mm|cm|m|in|ft)h2o|lmh|gfd|gp[mhd]|mgd|[sn]?lp[mh]|s?cf[mh]"
    r"|(deg|°)?[cf]|ms|s|secs?|seconds|mins?|minutes|h|hrs?|hours|d|days|\S+/\S+"
)


def fold(text: str) -> str:
    """`text` without the differences that nobody means: case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def bare(name: str) -> str:
    """The folded name, less a unit in brackets."""
    match = _BRACKETED.fullmatch(fold(name))
    return match[1] if match and match[1] and is_unit(match[2] or match[3] or "-") else fold(name)


def _run_together(name: str) -> str:
    return re.sub(r"[ _.]", "", bare(name))


def _without_remark(name: str) -> str:
    """Less what a logger adds in brackets, such as its serial number."""
    return fold(_REMARK.sub("", name))


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """Where `wanted` is among `names`, by the strictest comparison that finds it."""
    for form in (str, fold, bare, _run_together, _without_remark):
        key = form(wanted)
        if found := [index for index, name in enumerate(names) if form(name) == key]:
            return found
    return []


def unit_in(name: str) -> str | None:
    """The unit in a name such as "TMP (mbar)", "flow [L/h]" or "flow_l_h"."""
    name = _REMARK.sub("", name)
    if match := _MARKED_PRESSURE.search(name):
        return match[1]
    if match := _BRACKETED.fullmatch(unicodedata.normalize("NFKC", name).strip()):
        return match[2] or match[3] or None
    lower = name.strip().lower()
    for suffix, unit in sorted(_SUFFIXES.items(), key=lambda item: -len(item[0])):
        if lower.endswith(f"_{suffix}"):
            return unit
    last = re.split(r"[\s_,]+|^\w{4,}/", lower)[-1]
    return last if _PLAIN_UNITS.fullmatch(last) else None


def unbracketed(text: str) -> str:
    """A cell in a row of units, less the brackets around it: "[kPa(g)]" is "kPa(g)"."""
    match = _BRACKETED.fullmatch(text := text.strip())
    return (match[2] or match[3] or "").strip() if match and not match[1] else text


def is_unit(text: str) -> bool:
    """Whether a header's `text` is the unit of some signal, or a stand-in for none."""
    text = unbracketed(text)
    if re.fullmatch(r"-*|%|[ydmhs]{2,4}([-./: ]+[ydmhs]{1,4})+", text.lower()):
        return True
    return is_absolute(text) or any(is_unit_of(signal, text) for signal in SIGNAL_UNITS)
