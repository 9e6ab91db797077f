"""How sound instruments and pumps fall short of ideal ones: by size, by name, or drawn by lot."""

import math
import random
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, NamedTuple, get_args

from controller.errors import InputError
from controller.settings.quantities import DURATION, FLUX, PRESSURE, Quantity
from controller.settings.tables import suggestion
from controller.settings.units import LMH, MBAR

InBackwash = Literal["signed", "unsigned", "zero"]
DROOP_REFERENCE_PA = 100 * MBAR


def _check_sizes(flaws: Any, signed: str = "") -> None:
    for field in fields(flaws):
        if field.type is float:
            size, lowest = getattr(flaws, field.name), -math.inf if field.name == signed else 0.0
            if not (isinstance(size, int | float) and math.isfinite(size) and size >= lowest):
                wanted = "a finite number" + ("" if lowest else " from 0 up")
                raise InputError(f"{field.name} must be {wanted}, not {size!r}")


@dataclass(frozen=True)
class Transmitter:
    """The flaws of one signal. Sizes are in its SI unit: Pa for TMP, and m/s for flux."""

    damping_s: float = 0.0
    """The time constant of a first-order filter."""
    step: float = 0.0
    """Its resolution."""
    offset: float = 0.0
    """What it reads with the pump at rest: a static head, or a meter's zero."""
    noise: float = 0.0
    """A standard deviation, on top of the data sheet's."""
    in_backwash: InBackwash = "signed"
    """What becomes of a value below zero."""
    is_held: bool = False
    """Whether it keeps its last value outside filtration."""
    update_s: float = 0.0
    """How long each value stands."""

    def __post_init__(self) -> None:
        _check_sizes(self, signed="offset")
        if self.in_backwash not in get_args(InBackwash):
            choices = ", ".join(get_args(InBackwash))
            raise InputError(f"in_backwash must be one of {choices}, not {self.in_backwash!r}")


@dataclass(frozen=True)
class Flaws:
    """A rig's instruments and permeate pump. `Flaws()` leaves only the data sheet's errors."""

    tmp: Transmitter = Transmitter()
    flux: Transmitter = Transmitter()
    head_swing_pa: float = 0.0
    """TMP reads this much more at the tank's lowest level, and this much less at its highest.
    With no tank it swings so once a day."""
    flow_lag_s: float = 0.0
    """The time constant with which the true flow follows its setpoint."""
    droop: float = 0.0
    """The share of its flow that the pump loses for each 100 mbar."""
    pulsation: float = 0.0
    """The amplitude of the true flow's ripple, as a share of the flow."""

    def __post_init__(self) -> None:
        _check_sizes(self)
        for name in ("tmp", "flux"):
            if not isinstance(getattr(self, name), Transmitter):
                raise InputError(f"{name} must be a Transmitter, not {getattr(self, name)!r}")
        for name in ("droop", "pulsation"):
            if getattr(self, name) >= 1.0:
                raise InputError(f"{name} must be less than the whole flow, which is 1 or 100%")

    @staticmethod
    def names() -> tuple[str, ...]:
        """Each single flaw that `named` knows."""
        return tuple(_NAMED)

    @staticmethod
    def named(*names: str) -> "Flaws":
        """Flaws such as "droop", "tmp-damping=5 s", "all" or "none". Later ones overrule earlier.

        One text may hold several, with commas between. Raises InputError.
        """
        flaws = Flaws()
        for text in (part for each in names for part in each.split(",")):
            name, has_size, size = (part.strip() for part in text.partition("="))
            if name not in _NAMED and name not in _GROUPS:
                raise InputError(f"no flaw {name!r}; {suggestion(name, [*_NAMED, *_GROUPS])}")
            if has_size and (name in _GROUPS or _NAMED[name].quantity is None):
                raise InputError(f"the flaw {name} has no size; give its name alone")
            flaws = Flaws() if name == "none" else flaws
            for each in _GROUPS.get(name, (name,)):
                try:
                    flaws = _NAMED[each].added_to(flaws, size if has_size else None)
                except ValueError as error:
                    raise InputError(f"the flaw {each}: {error}") from None
        return flaws


def as_flaws(flaws: Flaws | str) -> Flaws:
    if not isinstance(flaws, Flaws | str):
        raise InputError(f'flaws must be Flaws, or names such as "droop, pulsation", not {flaws!r}')
    return Flaws.named(flaws) if isinstance(flaws, str) else flaws


class _Percentage:
    def parse(self, text: str) -> float:
        try:
            if text.endswith("%"):
                return float(text[:-1]) / 100.0
        except ValueError:
            pass
        raise ValueError(f'needs a percentage, such as "5%", not {text!r}')


class _Named(NamedTuple):
    signals: tuple[str, ...]
    """The transmitters that have `key`. With none, it is a key of Flaws."""
    key: str
    typical: Any
    quantity: Quantity | _Percentage | None = None

    def added_to(self, flaws: Flaws, size: str | None) -> Flaws:
        value = self.quantity.parse(size) if self.quantity and size is not None else self.typical
        change = {self.key: value}
        by_signal = {name: replace(getattr(flaws, name), **change) for name in self.signals}
        return replace(flaws, **(by_signal or change))


_TIME, _PRESSURE, _FLUX = (replace(q, sign="non-negative") for q in (DURATION, PRESSURE, FLUX))
_TENTH_PSI_PA = 689.5
_NAMED = {
    "static-head": _Named(("tmp",), "offset", 20 * MBAR, replace(PRESSURE, sign="any")),
    "moving-head": _Named((), "head_swing_pa", 10 * MBAR, _PRESSURE),
    "tmp-resolution": _Named(("tmp",), "step", _TENTH_PSI_PA, _PRESSURE),
    "flow-resolution": _Named(("flux",), "step", 0.6 * LMH, _FLUX),
    "tmp-clipped": _Named(("tmp",), "in_backwash", "zero"),
    "flow-unsigned": _Named(("flux",), "in_backwash", "unsigned"),
    "flow-clipped": _Named(("flux",), "in_backwash", "zero"),
    "tmp-damping": _Named(("tmp",), "damping_s", 3.0, _TIME),
    "flow-damping": _Named(("flux",), "damping_s", 10.0, _TIME),
    "flow-lag": _Named((), "flow_lag_s", 8.0, _TIME),
    "droop": _Named((), "droop", 0.05, _Percentage()),
    "pulsation": _Named((), "pulsation", 0.03, _Percentage()),
    "meter-zero": _Named(("flux",), "offset", 0.2 * LMH, replace(FLUX, sign="any")),
    "held": _Named(("tmp", "flux"), "is_held", True),
    "slow-update": _Named(("tmp", "flux"), "update_s", 10.0, _TIME),
}
# A held or slow value would hide the others, and a meter is either unsigned or clipped.
_NOT_IN_ALL = ("held", "slow-update", "flow-unsigned")
_GROUPS = {"all": tuple(name for name in _NAMED if name not in _NOT_IN_ALL), "none": ()}


def draw_flaws(rng: random.Random) -> Flaws:
    """An ordinary rig: each flaw is on some, and most have several."""

    def some(share: float, low: float, high: float) -> float:
        return rng.uniform(low, high) if rng.random() < share else 0.0

    head_pa, is_open_loop = some(0.5, 9.0, 30.0) * MBAR, rng.random() < 0.35
    return Flaws(
        tmp=Transmitter(
            damping_s=some(0.7, 1.0, 5.0),
            step=rng.choice([0.0, 0.25 * MBAR, MBAR, _TENTH_PSI_PA]),
            offset=head_pa,
            in_backwash=rng.choice(["signed", "signed", "zero"]),
        ),
        flux=Transmitter(
            damping_s=some(0.7, 3.0, 15.0),
            step=rng.choice([0.0, 0.05, 0.6]) * LMH,
            offset=some(0.5, -0.2, 0.2) * LMH,
            in_backwash=rng.choice(["signed", "signed", "unsigned", "zero"]),
        ),
        head_swing_pa=some(0.5, 0.1, 0.5) * head_pa,
        flow_lag_s=0.0 if is_open_loop else rng.uniform(3.0, 15.0),
        droop=rng.uniform(0.02, 0.08) if is_open_loop else 0.0,
        pulsation=some(0.7, 0.01, 0.04) if is_open_loop else 0.0,
    )
