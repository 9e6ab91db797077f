"""Spoils readings after the PLC: the simulator's transmitters, a poor phase tag, wild samples."""

import math
import random
from dataclasses import dataclass, replace

from controller.settings.units import LMH, MBAR
from controller.signals import BACKWASH, RELAX, STOP, Phase, Reading
from simulator import flaws as simulated
from simulator.channel import Channel
from simulator.flaws import Transmitter

_IDEAL = Transmitter()


@dataclass(frozen=True)
class Flaws:
    tmp: Transmitter = _IDEAL
    flux: Transmitter = _IDEAL
    phase_tag: str = "true"
    """Or `running`, which shows a relaxation as a stop, or `none`."""
    air_pulse_s: float = 0.0
    odd_sample_every_s: float = math.inf
    pulsation: float = 0.0


def draw_flaws(rng: random.Random) -> Flaws:
    """The transmitters of an ordinary rig, some of them noisy, held or slow as well."""

    def some(share: float, low: float, high: float) -> float:
        return rng.uniform(low, high) if rng.random() < share else 0.0

    drawn, is_held = simulated.draw_flaws(rng), rng.random() < 0.2
    tmp = replace(
        drawn.tmp,
        offset=drawn.tmp.offset or some(0.2, -5.0, 9.0) * MBAR,
        noise=rng.uniform(0.1, 1.0) * MBAR,
        in_backwash="unsigned" if rng.random() < 0.25 else drawn.tmp.in_backwash,
        is_held=is_held,
        update_s=some(0.2, 1.0, 10.0),
    )
    flux = replace(
        drawn.flux,
        noise=some(0.8, 0.02, 0.2) * LMH,
        is_held=is_held and rng.random() < 0.3,
        update_s=some(0.2, 1.0, 10.0),
    )
    needs_tag = flux.is_held or flux.in_backwash != "signed"
    phase_tag = rng.choice(["true", "true", "running", "true" if needs_tag else "none"])
    air_pulse_s, odd_every_s = some(0.25, 10.0, 15.0), some(0.5, 1800.0, 7200.0) or math.inf
    return Flaws(tmp, flux, phase_tag, air_pulse_s, odd_every_s, drawn.pulsation)


class Instruments:
    """Spoils the readings of a virtual PLC. `was_odd` tells whether the last had a wild value."""

    def __init__(self, flaws: Flaws, seed: int = 0) -> None:
        self.was_odd = False
        self._flaws, self._rng = flaws, random.Random(seed)
        self._channels: dict[str, Channel] = {}
        self._time_s, self._odd_at_s = 0.0, flaws.odd_sample_every_s

    def __call__(self, reading: Reading) -> None:
        flaws, phase, time_s = self._flaws, reading.phase, reading.time_s
        if phase is None:
            return
        elapsed_s, self._time_s = time_s - self._time_s, time_s
        if reading.tmp_pa is not None:
            reading.tmp_pa = self._show("tmp", reading.tmp_pa, phase, time_s, elapsed_s)
        if reading.flux_m_s is not None:
            reading.flux_m_s = self._show("flux", reading.flux_m_s, phase, time_s, elapsed_s)
        if flaws.air_pulse_s and reading.gas_m_s is not None:
            reading.gas_m_s *= 2.0 * (time_s // flaws.air_pulse_s % 2)
        if flaws.phase_tag != "true":
            reading.phase = None if flaws.phase_tag == "none" else STOP if phase is RELAX else phase
        self.was_odd = time_s >= self._odd_at_s
        if self.was_odd:
            self._odd_at_s = time_s + flaws.odd_sample_every_s * self._rng.uniform(0.5, 1.5)
            setattr(reading, *self._rng.choice(_ODD_VALUES))

    def _show(self, name: str, true: float, phase: Phase, time_s: float, elapsed_s: float) -> float:
        if name not in self._channels:
            self._channels[name] = Channel(getattr(self._flaws, name), self._rng, true)
        channel = self._channels[name]
        channel.follow(true, elapsed_s)
        return channel.show(channel.sense(self._flaws.pulsation, time_s), phase, time_s)


_ODD_VALUES = (
    ("tmp_pa", 900 * MBAR), ("tmp_pa", -900 * MBAR), ("tmp_pa", 0.0), ("tmp_pa", math.nan),
    ("flux_m_s", 500 * LMH), ("flux_m_s", -40 * LMH), ("flux_m_s", 0.0), ("flux_m_s", math.nan),
    ("phase", BACKWASH), ("phase", STOP),
)  # fmt: skip
