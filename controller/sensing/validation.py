"""From a reading to a sample that can be trusted: no bad, impossible, frozen or stale value."""

import math
from collections.abc import Mapping

from controller.settings.control import Bounds, ControlSettings
from controller.settings.units import LMH, M_PER_H
from controller.signals import BACKWASH, FILTER, RELAX, STOP, Reading, Sample

FROZEN = "frozen"

_LARGEST_TMP_PA = 1e6
_LARGEST_FLUX_M_S = 2000 * LMH
_LARGEST_GAS_M_S = 200 * M_PER_H
_LARGEST_SOLIDS_KG_M3 = 200.0
_PUMPING_SHARE = 0.1  # of the usual flux: below it the pump counts as idle
_NO_FAULTS: Mapping[str, str] = {}
_ESSENTIAL = ("tmp", "flux", "phase")


class FreezeWatch:
    """Notices a signal that used to move and no longer does.

    A coarse or noiseless sensor may rest for long, so the wait is thirty times the usual time
    between its moves. A regulated signal may rest at any time, so only its jitter counts.
    """

    def __init__(self, least_s: float, regulated: bool) -> None:
        self._least_s = least_s
        self._regulated = regulated
        self._value = math.nan
        self._rising = False
        self._moves = 0
        self._usual_gap_s = self._since_move_s = self._resting_s = 0.0
        self.resting_samples = 0

    def is_frozen(self, value: float, filtering_s: float) -> bool:
        """`filtering_s` is the part of the time since the last value that the pump ran forward."""
        self._since_move_s += filtering_s
        if value == self._value:
            self._resting_s += filtering_s
            self.resting_samples += 1
            return self._moves >= 10 and self._resting_s > max(
                self._least_s, 30.0 * self._usual_gap_s
            )
        rising = value > self._value
        if filtering_s and (rising is not self._rising or not self._regulated):
            self._moves += 1
            weight = 0.02 if self._moves > 50 else 1.0 / self._moves
            self._usual_gap_s += weight * (self._since_move_s - self._usual_gap_s)
            self._since_move_s = 0.0
        self._value, self._rising, self._resting_s, self.resting_samples = value, rising, 0.0, 0
        return False


class Validator:
    def __init__(self, settings: ControlSettings, bounds: Bounds) -> None:
        rig, limits = settings.rig, settings.limits
        constant_flux = rig.operation == "constant-flux"
        self._tmp_watch = FreezeWatch(limits.frozen_time, regulated=not constant_flux)
        self._flux_watch = FreezeWatch(limits.frozen_time, regulated=constant_flux)
        self._largest_tmp_pa = max(_LARGEST_TMP_PA, 3.0 * bounds.tmp_max_pa)
        self._stale_s = max(limits.stale_time, 2.5 * rig.period)
        self._pump_stops_s = limits.follow_time
        self._idle_phase = RELAX if bounds.clean_phase is RELAX else STOP
        self.pumping_m_s = _PUMPING_SHARE * (rig.flux_m_s or 5 * LMH)
        self.signed_flux = self._signed_tmp = False
        """Whether the rig has been seen to report backwash as negative."""
        self._time_s = math.inf
        self._life: tuple[float | None, float | None] = (None, None)
        self._alive_at_s = 0.0
        self._filtering_tmp_pa: float | None = None
        self._since_filtering_s = 0.0
        self._tmp_stuck = False

    def validate(self, reading: Reading) -> Sample:
        elapsed_s = reading.time_s - self._time_s if reading.time_s > self._time_s else 0.0
        self._time_s = reading.time_s
        if reading.link_error is not None:
            faults = {"link": reading.link_error}
            return Sample(
                elapsed_s, None, None, None, None, None, None, faults, reading.link_error, False
            )
        fresh, stopped = self._signs_of_life(reading)
        if stopped:
            why = "the PLC's clock or counter stands still"
            return Sample(
                elapsed_s, None, None, None, None, None, None, _NO_FAULTS, why, False, True
            )
        sample = Sample(
            elapsed_s, reading.tmp_pa, reading.flux_m_s, reading.temperature_c, reading.gas_m_s,
            reading.solids_kg_m3, reading.phase, reading.faults, None, fresh,
        )  # fmt: skip
        self._check_ranges(sample)
        if sample.phase is None and sample.flux_m_s is not None and "phase" not in sample.faults:
            pumping = abs(sample.flux_m_s) > self.pumping_m_s
            sample.phase = (
                (FILTER if sample.flux_m_s > 0 else BACKWASH) if pumping else self._idle_phase
            )
        self._check_movement(sample)
        if sample.phase is BACKWASH:
            self._make_negative(sample)
        if sample.faults or sample.tmp_pa is None or sample.flux_m_s is None:
            self._apply_faults(sample)
        return sample

    def _signs_of_life(self, reading: Reading) -> tuple[bool, bool]:
        """Whether the PLC's program has moved since the last reading, and whether it stands."""
        # Where there is a counter it alone counts: a PLC's time of day may run on in STOP.
        life = (reading.counter, reading.clock_s if reading.counter is None else None)
        if life == (None, None):
            fresh = not ("clock" in reading.faults or "counter" in reading.faults)
        else:
            fresh, self._life = life != self._life, life
        if fresh:
            self._alive_at_s = reading.monotonic_s
        return fresh, reading.monotonic_s - self._alive_at_s > self._stale_s

    def _check_ranges(self, sample: Sample) -> None:
        # Each comparison is written so that NaN fails it.
        if sample.tmp_pa is not None and not abs(sample.tmp_pa) <= self._largest_tmp_pa:
            sample.tmp_pa = _fault(sample, "tmp", "out of range")
        if sample.flux_m_s is not None and not abs(sample.flux_m_s) <= _LARGEST_FLUX_M_S:
            sample.flux_m_s = _fault(sample, "flux", "out of range")
        if sample.temperature_c is not None and not 0.0 <= sample.temperature_c <= 100.0:
            sample.temperature_c = _fault(sample, "temperature", "out of range")
        if sample.gas_m_s is not None and not -0.1 * M_PER_H <= sample.gas_m_s <= _LARGEST_GAS_M_S:
            sample.gas_m_s = _fault(sample, "gas", "out of range")
        if (
            sample.solids_kg_m3 is not None
            and not 0.0 <= sample.solids_kg_m3 <= _LARGEST_SOLIDS_KG_M3
        ):
            sample.solids_kg_m3 = _fault(sample, "solids", "out of range")

    def _check_movement(self, sample: Sample) -> None:
        filtering = sample.phase is FILTER
        filtering_s = sample.elapsed_s if filtering else 0.0
        flux_m_s = sample.flux_m_s
        frozen = flux_m_s is not None and self._flux_watch.is_frozen(flux_m_s, filtering_s)
        # A meter that rests at zero may be right: an idle pump is another check's matter.
        if frozen and abs(flux_m_s or 0.0) > self.pumping_m_s:
            _fault(sample, "flux", FROZEN)
        if sample.tmp_pa is None:
            return
        frozen = self._tmp_watch.is_frozen(sample.tmp_pa, filtering_s) and sample.tmp_pa != 0.0
        if filtering and (sample.flux_m_s or 0.0) > self.pumping_m_s:
            self._filtering_tmp_pa, self._since_filtering_s = sample.tmp_pa, 0.0
        elif not filtering:
            self._since_filtering_s += sample.elapsed_s
        # A TMP that stays exactly as it was in filtration, long after that ended, is no TMP.
        self._tmp_stuck = self._tmp_watch.resting_samples >= 5 and (
            self._tmp_stuck
            or (
                sample.tmp_pa == self._filtering_tmp_pa
                and self._since_filtering_s > self._pump_stops_s
                and self._flux_watch.resting_samples < self._tmp_watch.resting_samples
            )
        )
        if frozen or self._tmp_stuck:
            _fault(sample, "tmp", FROZEN)

    def _make_negative(self, sample: Sample) -> None:
        """The phase overrules the sign, except on a signed rig, whose pump may still be slowing."""
        if sample.flux_m_s is not None:
            self.signed_flux |= sample.flux_m_s < -self.pumping_m_s
            sample.flux_m_s = sample.flux_m_s if self.signed_flux else 0.0 - abs(sample.flux_m_s)
        if sample.tmp_pa is not None:
            self._signed_tmp |= sample.tmp_pa < -0.2 * abs(self._filtering_tmp_pa or 0.0)
            sample.tmp_pa = sample.tmp_pa if self._signed_tmp else 0.0 - abs(sample.tmp_pa)

    @staticmethod
    def _apply_faults(sample: Sample) -> None:
        for name, value in (("tmp", sample.tmp_pa), ("flux", sample.flux_m_s)):
            if value is None and name not in sample.faults:
                _fault(sample, name, "missing")
        faults = sample.faults
        sample.tmp_pa = None if "tmp" in faults else sample.tmp_pa
        sample.flux_m_s = None if "flux" in faults else sample.flux_m_s
        sample.phase = None if "phase" in faults else sample.phase
        sample.blind = describe_faults(
            {name: faults[name] for name in _ESSENTIAL if name in faults}
        )


def _fault(sample: Sample, name: str, cause: str) -> float | None:
    sample.faults = {**sample.faults, name: cause}
    return None


def describe_faults(faults: Mapping[str, str]) -> str | None:
    return (
        "; ".join(f"the {name} signal is bad ({cause})" for name, cause in faults.items()) or None
    )
