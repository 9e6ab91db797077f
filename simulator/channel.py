"""One signal on its way through a flawed transmitter."""

import math
import random

from controller.signals import FILTER, Phase
from simulator.flaws import Transmitter
from simulator.timeline import TOLERANCE_S

PULSATION_RAD_S = 4.1
"""A three-roller pump at 13 rpm. It is no simple fraction of any usual period."""


class Channel:
    """`follow` the true value as time passes, `sense` it, and `show` what was sensed."""

    def __init__(self, transmitter: Transmitter, rng: random.Random, true: float) -> None:
        self._transmitter, self._gauss = transmitter, rng.gauss
        self._true = self._damped = true
        self._shown: float | None = None
        self._due_s = -math.inf
        self._ripple_delay = math.atan(PULSATION_RAD_S * transmitter.damping_s)

    def follow(self, true: float, elapsed_s: float) -> None:
        """Exact if the value has moved in a straight line. With no time, it has jumped."""
        before, self._true = self._true, true
        if not (damping_s := self._transmitter.damping_s):
            self._damped = true
        elif elapsed_s:
            lost = -math.expm1(-elapsed_s / damping_s)
            self._damped += (before - self._damped) * lost
            self._damped += (true - before) * (1.0 - lost * damping_s / elapsed_s)

    def sense(self, pulsation: float, time_s: float) -> float:
        """The damped value, with as much of the pump's ripple as gets through."""
        if not pulsation:
            return self._damped
        delay = self._ripple_delay
        ripple = math.cos(delay) * math.sin(PULSATION_RAD_S * time_s - delay)
        return self._damped + self._true * pulsation * ripple

    def show(self, value: float, phase: Phase, time_s: float) -> float:
        flaws = self._transmitter
        is_held = flaws.is_held and phase is not FILTER
        if self._shown is not None and (is_held or time_s < self._due_s - TOLERANCE_S):
            return self._shown
        value += self._gauss(flaws.offset, flaws.noise) if flaws.noise else flaws.offset
        if value < 0.0 and flaws.in_backwash != "signed":
            value = -value if flaws.in_backwash == "unsigned" else 0.0
        self._shown = round(value / flaws.step) * flaws.step if flaws.step else value
        self._due_s = time_s + flaws.update_s
        return self._shown
