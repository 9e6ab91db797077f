"""Quantities that a rig file writes with their units, and ranges of them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple, TypeVar

from pydantic import AfterValidator, GetCoreSchemaHandler
from pydantic_core import core_schema

from controller.settings.units import conversion, parse_quantity


@dataclass(frozen=True)
class Quantity:
    """Annotates a float that is written as text with a unit and held in SI."""

    si_unit: str
    shown_unit: str
    sign: Literal["positive", "non-negative", "any"] = "positive"

    def parse(self, text: object) -> float:
        if not isinstance(text, str):
            number = text if isinstance(text, int | float) and not isinstance(text, bool) else 1
            raise ValueError(f'needs a number and its unit, such as "{number} {self.shown_unit}"')
        try:
            value = parse_quantity(text, self.si_unit)
        except ValueError as error:
            raise ValueError(f"{error}; use a unit such as {self.shown_unit}") from error
        if self.sign == "positive" and value <= 0:
            raise ValueError(f"must be above zero, not {text!r}")
        if self.sign == "non-negative" and value < 0:
            raise ValueError(f"must not be negative, as {text!r} is")
        return value

    def show(self, value: float) -> str:
        return f"{conversion(self.shown_unit, self.si_unit).from_si(value):.10g} {self.shown_unit}"

    def __get_pydantic_core_schema__(
        self, source: object, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(
            self.parse,
            json_schema_input_schema=core_schema.str_schema(),
            serialization=core_schema.plain_serializer_function_ser_schema(
                self.show, return_schema=core_schema.str_schema(), when_used="json"
            ),
        )


_AREA_M2: ContextVar[float | None] = ContextVar("area", default=None)


@contextmanager
def on_membrane(area_m2: float) -> Iterator[None]:
    """While settings are read inside this, a gas rate may be given as the whole train's flow."""
    token = _AREA_M2.set(area_m2)
    try:
        yield
    finally:
        _AREA_M2.reset(token)


@dataclass(frozen=True)
class _PerArea(Quantity):
    """Held for each m² of membrane, and written either so or for the whole of it."""

    def parse(self, text: object) -> float:
        try:
            return super().parse(text)
        except ValueError as error:
            if (area_m2 := _AREA_M2.get()) is None:
                raise
            try:
                whole = Quantity(f"m^2*{self.si_unit}", self.shown_unit, self.sign).parse(text)
            except ValueError:
                raise error from None
            return whole / area_m2


DURATION = Quantity("s", "s")
AREA = Quantity("m^2", "m^2")
PRESSURE = Quantity("Pa", "mbar")
FLUX = Quantity("m/s", "LMH")
GAS_RATE = _PerArea("m/s", "m/h", "non-negative")

Duration = Annotated[float, DURATION]
Delay = Annotated[float, Quantity("s", "s", "non-negative")]
Pressure = Annotated[float, PRESSURE]
Flux = Annotated[float, FLUX]
GasRate = Annotated[float, GAS_RATE]
GasRamp = Annotated[float, _PerArea("m/s/s", "m/h/min")]
FluxRamp = Annotated[float, Quantity("m/s/s", "LMH/min")]
Flow = Annotated[float, Quantity("m^3/s", "L/h")]
Area = Annotated[float, AREA]
Concentration = Annotated[float, Quantity("kg/m^3", "g/L")]
Resistance = Annotated[float, Quantity("1/m", "1/m")]
Rate = Annotated[float, Quantity("1/s", "1/s")]
Temperature = Annotated[float, Quantity("degC", "degC", "any")]


class Range(NamedTuple):
    """A closed interval."""

    low: float
    high: float

    def clamp(self, value: float) -> float:
        return self.low if value < self.low else self.high if value > self.high else value

    def holds(self, value: float) -> bool:
        """Whether `value` is inside, give or take the rounding of a unit conversion."""
        return abs(self.clamp(value) - value) <= 1e-9 * abs(value)


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("the lower end of the range is above the upper end; write [low, high]")
    return pair


_End = TypeVar("_End")
Span = Annotated[tuple[_End, _End], AfterValidator(_ordered)]
