"""Sound instruments as ordinary rigs have them: coarse, damped, held, blind, now and then wild."""

import math
import random
from dataclasses import dataclass

from controller.settings.units import LMH, MBAR
from controller.signals import BACKWASH, FILTER, RELAX, STOP, Phase, Reading


@dataclass(frozen=True)
class Transmitter:
    damping_s: float = 0.0
    step: float = 0.0
    offset: float = 0.0
    noise: float = 0.0
    pulsation: float = 0.0
    """As a share of the value."""
    in_backwash: str = "signed"
    """Or `unsigned`, or `zero`."""
    is_held: bool = False
    """Whether it keeps its last value outside filtration."""
    update_s: float = 0.0


@dataclass(frozen=True)
class Flaws:
    tmp: Transmitter = Transmitter()
    flux: Transmitter = Transmitter()
    phase_tag: str = "true"
    """Or `running`, which shows a relaxation as a stop, or `none`."""
    air_pulse_s: float = 0.0
    odd_sample_every_s: float = math.inf


def draw_flaws(rng: random.Random) -> Flaws:
    """Each flaw is on some rigs, and most rigs have several."""

    def some(share: float, low: float, high: float) -> float:
        return rng.uniform(low, high) if rng.random() < share else 0.0

    pulsation, is_held = some(0.25, 0.01, 0.04), rng.random() < 0.2
    tmp = Transmitter(
        damping_s=some(0.6, 1.0, 5.0),
        step=rng.choice([0.0, 0.25, 1.0, 6.895]) * MBAR,
        offset=some(0.4, -5.0, 30.0) * MBAR,
        noise=rng.uniform(0.1, 1.0) * MBAR,
        pulsation=pulsation,
        in_backwash=rng.choice(["signed", "signed", "unsigned", "zero"]),
        is_held=is_held,
        update_s=some(0.2, 1.0, 10.0),
    )
    flux = Transmitter(
        damping_s=some(0.6, 3.0, 15.0),
        step=rng.choice([0.0, 0.05, 0.6]) * LMH,
        offset=some(0.4, -0.2, 0.2) * LMH,
        noise=some(0.8, 0.02, 0.2) * LMH,
        pulsation=pulsation,
        in_backwash=rng.choice(["signed", "signed", "unsigned", "zero"]),
        is_held=is_held and rng.random() < 0.3,
        update_s=some(0.2, 1.0, 10.0),
    )
    needs_tag = flux.is_held or flux.in_backwash != "signed"
    phase_tag = rng.choice(["true", "true", "running", "true" if needs_tag else "none"])
    return Flaws(
        tmp, flux, phase_tag, some(0.25, 10.0, 15.0), some(0.5, 1800.0, 7200.0) or math.inf
    )


class _Channel:
    def __init__(self, transmitter: Transmitter, rng: random.Random) -> None:
        self._transmitter, self._rng = transmitter, rng
        self._damped: float | None = None
        self._shown, self._age_s = 0.0, math.inf

    def show(self, true: float, phase: Phase, time_s: float, elapsed_s: float) -> float:
        flaws = self._transmitter
        if true < 0.0 and flaws.in_backwash != "signed":
            true = -true if flaws.in_backwash == "unsigned" else 0.0
        value = true * (1.0 + flaws.pulsation * math.sin(4.1 * time_s))
        value += flaws.offset + self._rng.gauss(0.0, flaws.noise)
        if flaws.damping_s and self._damped is not None:
            value += (self._damped - value) * math.exp(-elapsed_s / flaws.damping_s)
        self._damped, self._age_s = value, self._age_s + elapsed_s
        if self._age_s >= flaws.update_s and (phase is FILTER or not flaws.is_held):
            self._shown = round(value / flaws.step) * flaws.step if flaws.step else value
            self._age_s = 0.0
        return self._shown


class Instruments:
    """Spoils the readings of a virtual PLC. `was_odd` tells whether the last had a wild value."""

    def __init__(self, flaws: Flaws, seed: int = 0) -> None:
        self.was_odd = False
        self._flaws, self._rng = flaws, random.Random(seed)
        self._tmp, self._flux = _Channel(flaws.tmp, self._rng), _Channel(flaws.flux, self._rng)
        self._time_s, self._odd_at_s = 0.0, flaws.odd_sample_every_s

    def __call__(self, reading: Reading) -> None:
        flaws, phase, time_s = self._flaws, reading.phase, reading.time_s
        if phase is None:
            return
        elapsed_s, self._time_s = time_s - self._time_s, time_s
        if reading.tmp_pa is not None:
            reading.tmp_pa = self._tmp.show(reading.tmp_pa, phase, time_s, elapsed_s)
        if reading.flux_m_s is not None:
            reading.flux_m_s = self._flux.show(reading.flux_m_s, phase, time_s, elapsed_s)
        if flaws.air_pulse_s and reading.gas_m_s is not None:
            reading.gas_m_s *= 2.0 * (time_s // flaws.air_pulse_s % 2)
        if flaws.phase_tag != "true":
            reading.phase = None if flaws.phase_tag == "none" else STOP if phase is RELAX else phase
        self.was_odd = time_s >= self._odd_at_s
        if self.was_odd:
            self._odd_at_s = time_s + flaws.odd_sample_every_s * self._rng.uniform(0.5, 1.5)
            setattr(reading, *self._rng.choice(_ODD_VALUES))


_ODD_VALUES = (
    ("tmp_pa", 900 * MBAR), ("tmp_pa", -900 * MBAR), ("tmp_pa", 0.0), ("tmp_pa", math.nan),
    ("flux_m_s", 500 * LMH), ("flux_m_s", -40 * LMH), ("flux_m_s", 0.0), ("flux_m_s", math.nan),
    ("phase", BACKWASH), ("phase", STOP),
)  # fmt: skip
