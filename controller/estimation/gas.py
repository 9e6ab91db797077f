"""The mean rate of air that may be pulsed."""

from collections import deque

from controller.signals import Phase

_OFF_SHARE = 0.4  # of the recent peak: under it the air is off, or at the low end of a pulse
_ON_SHARE = 0.6
_LONGEST_PULSE_S = 120.0  # from one start to the next; suppliers pulse every 20 to 60 s
_SAMPLES_IN_A_PULSE = 8.0  # what a slow log may take to catch the air on again
_LEAST_SAMPLES = 40  # in a mean, since a sample can misplace an edge by a whole period
_PATIENCE = 2.5  # periods with no pulse, after which the air is steady again


class MeanGas:
    """Steady air counts as it reads, and pulsed air by its mean over whole pulses."""

    def __init__(self, usual_m_s: float | None) -> None:
        self.mean_m_s: float | None = None
        self.is_pulsed = False
        self._usual_m_s = usual_m_s or 0.0
        self._is_on, self._peak_m_s = True, self._usual_m_s
        self._phase: Phase | None = None
        self._pulses: deque[tuple[float, float, int]] = deque()
        """The volume, duration and samples of each recent pulse."""
        self._volume_m = self._duration_s = self._off_s = 0.0
        self._samples, self._is_whole = 0, False

    def take(self, gas_m_s: float, elapsed_s: float, phase: Phase | None) -> None:
        longest_s = max(_LONGEST_PULSE_S, _SAMPLES_IN_A_PULSE * elapsed_s)
        switched, self._phase = self._phase not in (None, phase), phase
        if self._is_on and gas_m_s < _OFF_SHARE * self._peak_m_s:
            # Air that goes off with the pump's phase is no pulse, unless pulses are known.
            self._is_on, self._off_s = False, longest_s if switched and not self.is_pulsed else 0.0
        elif not self._is_on and gas_m_s > _ON_SHARE * self._peak_m_s:
            self._begin_pulse(self._off_s < longest_s and self._duration_s <= longest_s)
        self._volume_m += gas_m_s * elapsed_s
        self._duration_s += elapsed_s
        self._samples += 1
        if self._is_on:
            kept = longest_s / (longest_s + elapsed_s)
            self._peak_m_s = max(gas_m_s, kept * self._peak_m_s)
        else:
            self._off_s += elapsed_s
        if self.is_pulsed:
            if self._duration_s <= _PATIENCE * max(pulse[1] for pulse in self._pulses):
                return
            self.is_pulsed, self._off_s = False, longest_s
            self._pulses.clear()
        if self._is_on or self._off_s >= longest_s / 2.0:
            self.mean_m_s = gas_m_s
        elif self.mean_m_s is None:  # else it stands, until this has shown itself to be no pulse
            self.mean_m_s = self._usual_m_s

    def _begin_pulse(self, follows_one: bool) -> None:
        pulses = self._pulses
        if follows_one and self._is_whole and self._duration_s > 0.0:
            pulses.append((self._volume_m, self._duration_s, self._samples))
            while sum(pulse[2] for pulse in pulses) - pulses[0][2] >= _LEAST_SAMPLES:
                pulses.popleft()
            volume_m, duration_s, _ = map(sum, zip(*pulses, strict=True))
            self.mean_m_s, self.is_pulsed = volume_m / duration_s, True
        self._is_on = self._is_whole = True
        self._volume_m, self._duration_s, self._samples = 0.0, 0.0, 0
