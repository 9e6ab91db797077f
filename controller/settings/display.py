"""The `[display]` section: the units and the time zone in which people read.

Sentences and labels are written in mbar, LMH, L/h and °C, and converted where they are shown. So
what is stored, exported or served to a program never depends on this section.
"""

import math
import re
from datetime import UTC, datetime, tzinfo
from functools import cached_property, partial
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from controller.settings.tables import Settings
from controller.settings.units import conversion
from controller.settings.zones import ZoneName, zone_named

_PRESSURES = ("mbar", "kPa", "bar", "psi", "inHg", "cmH2O")
_FLUXES = ("LMH", "gfd", "m/d")
_FLOWS = ("L/h", "L/min", "L/s", "m³/h", "m³/d", "gpm", "gph", "gpd")
_TEMPERATURES = ("°C", "°F")
_NUMBER = r"[-+−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
_LINK = r" (?:to|and|and below|or|±|against) "
_UNIT = r"mbar/min|mbar|LMH/bar|LMH/min|LMH|L/h|°C|degC"
_QUOTED = r"""(?<!\w)(?:"[^"\n]*"|'[^'\n]*')(?!\w)"""
_AMOUNT = rf"(?<![\w.,:-])((?:{_NUMBER}{_LINK})?{_NUMBER}) "
AMOUNTS = rf"{_QUOTED}|(?:{_AMOUNT}|(?<![\w/])(?<!\d ))({_UNIT})(?![\w/])"
"""A unit, with the number or the range before it. JavaScript reads this pattern too.

It passes over quotations, which are what a user typed or should type, and over a unit whose number
it cannot read.
"""


class Unit(NamedTuple):
    """`shown = written * scale + offset`."""

    name: str
    scale: float = 1.0
    offset: float = 0.0

    def of(self, written: float) -> float:
        return written * self.scale + self.offset

    @property
    def more_decimals(self) -> int:
        """Than the written unit needs, for about the same resolution."""
        return max(round(-math.log10(self.scale)), 0)

    def figures(self, written: str) -> str:
        """A number as text, in this unit and with no less precision."""
        value = self.of(float(written.replace(",", "").replace("−", "-")))
        if not math.isfinite(value):
            return written
        digits = len(re.sub(r"e.*|\D", "", written).lstrip("0"))
        digits = 2 if self.offset and "." not in written else min(max(digits, 3), 4)
        decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0) if value else 0
        text = f"{value:{'+' if written[0] == '+' else ''}.{decimals}f}"
        return text.rstrip("0").rstrip(".") if decimals else text


def _one_of(names: tuple[str, ...], spelt: str) -> str:
    """The usual name of a unit that is spelt in any way."""
    for name in names:
        try:
            scale, offset = conversion(spelt, name)
        except ValueError:
            break
        if abs(scale - 1.0) + abs(offset) < 1e-6:
            return name
    raise ValueError(f"{spelt!r} is not on offer; choose one of {', '.join(names)}")


class DisplaySettings(Settings):
    """How the console, the terminal and reports show values. The API and CSV files never change."""

    pressure: Annotated[str, AfterValidator(partial(_one_of, _PRESSURES))] = "mbar"
    """The unit of TMP: mbar, kPa, bar, psi, inHg or cmH2O."""
    flux: Annotated[str, AfterValidator(partial(_one_of, _FLUXES))] = "LMH"
    """The unit of flux: LMH, gfd or m/d. Permeability follows flux and pressure, as in gfd/psi."""
    flow: Annotated[str, AfterValidator(partial(_one_of, _FLOWS))] = "L/h"
    """The unit of flow: L/h, L/min, L/s, m³/h, m³/d, gpm, gph or gpd. Gallons are US gallons."""
    temperature: Annotated[str, AfterValidator(partial(_one_of, _TEMPERATURES))] = "°C"
    """The unit of temperature: °C or °F."""
    timezone: ZoneName | None = None
    """A time zone, such as `"America/Denver"` or `"+01:00"`. The zone also says when a day begins.
    Default: the browser's in the console, the log's in a report, and else this machine's."""

    @cached_property
    def units(self) -> dict[str, Unit]:
        """By the unit that is written, each that is shown as another."""

        def unit(written: str, name: str) -> Unit:
            return Unit(name) if name == written else Unit(name, *conversion(written, name))

        pressure, flux = unit("mbar", self.pressure), unit("LMH", self.flux)
        per = unit("bar", "bar" if self.pressure == "mbar" else self.pressure)
        degrees = unit("°C", self.temperature)
        found = {
            "mbar": pressure,
            "mbar/min": Unit(f"{pressure.name}/min", pressure.scale),
            "LMH": flux,
            "LMH/min": Unit(f"{flux.name}/min", flux.scale),
            "LMH/bar": Unit(f"{flux.name}/{per.name}", flux.scale / per.scale),
            "L/h": unit("L/h", self.flow),
            "°C": degrees,
            "degC": degrees._replace(name=degrees.name.replace("°", "deg")),
        }
        return {written: each for written, each in found.items() if each.name != written}

    def unit(self, written: str) -> Unit:
        return self.units.get(written, Unit(written))

    def unit_in(self, label: str) -> Unit:
        """That of the values under a label, such as "Permeability at 20 °C, LMH/bar"."""
        bare = [match[2] for match in re.finditer(AMOUNTS, label) if match[2] and not match[1]]
        return self.unit(bare[-1] if bare else "")

    def text(self, sentence: str) -> str:
        """One of our own sentences or labels, in the chosen units. Never give it a user's text."""

        def converted(match: re.Match[str]) -> str:
            amounts, unit = match[1], self.units.get(match[2])
            if unit is None or amounts is None:
                return unit.name if unit else match[0]
            return f"{re.sub(_NUMBER, lambda number: unit.figures(number[0]), amounts)} {unit.name}"

        return re.sub(AMOUNTS, converted, sentence) if self.units else sentence

    @property
    def zone(self) -> tzinfo | None:
        """None is this machine's."""
        return zone_named(self.timezone) if self.timezone else None

    def local(self, utc_s: float) -> datetime:
        return datetime.fromtimestamp(utc_s, UTC).astimezone(self.zone)
