"""From a reading to a sample that can be trusted: no bad, impossible, frozen or stale value."""

import math
from collections.abc import Mapping

from controller.sensing.physics import DEAF, NO_PRESSURE, ReliefProof, SuctionProof
from controller.sensing.ranges import Possible
from controller.sensing.signs import BackwashSign
from controller.sensing.stillness import Stillness
from controller.settings.control import ControlSettings
from controller.signals import BACKWASH, CHEMICAL_CLEAN, FILTER, RELAX, STOP, Reading, Sample

FROZEN = "frozen"
SUSPICIONS = (FROZEN, NO_PRESSURE, DEAF)
"""The faults that are inferred, of a value that the PLC itself reports as good."""

_LARGEST_LEVEL_M = 1e4  # it may count from sea level
_NEGATIVE_TMP_SHARE = 0.2  # of the TMP in filtration: more than a gauge's offset
_JUMP_SHARE = 0.3
_ESSENTIAL = ("tmp", "flux", "phase")
_SIGNS_OF_LIFE = ("counter", "clock")


class Validator:
    def __init__(self, settings: ControlSettings) -> None:
        self._tmp = Stillness(settings, must_move=True)
        self._flux = Stillness(settings, must_move=False)  # it may be the echo of its setpoint
        self._suction, self._relief = SuctionProof(settings), ReliefProof(settings)
        self._tmp_sign, self._flux_sign = BackwashSign(), BackwashSign()
        self._possible = Possible.of(settings)
        self._stale_s = max(settings.limits.stale_time, 2.5 * settings.rig.period)
        self._idle_phase = RELAX if settings.bounds().relaxes else STOP
        self._head_pa = settings.rig.tmp if settings.rig.operation == "constant-tmp" else None
        self._idle_m_s = settings.idle_flux_m_s
        self._time_s = math.inf
        self._last, self._steady = (0.0, 0.0), 0
        self._clock_offset_s: float | None = None
        self._life: tuple[float | None, float | None] = (None, None)
        self._alive_at_s = self._filtering_tmp_pa = self._blind_s = 0.0

    def validate(self, reading: Reading) -> Sample:
        elapsed_s = reading.time_s - self._time_s if reading.time_s > self._time_s else 0.0
        self._time_s = reading.time_s
        sample = self._sample(reading, elapsed_s)
        sample.utc_s, sample.plant_s = reading.utc_s, self._plant_s(reading)
        sample.blind_s = self._blind_s = self._blind_s + elapsed_s if sample.blind else 0.0
        return sample

    def _plant_s(self, reading: Reading) -> float:
        if reading.clock_s is not None:
            self._clock_offset_s = reading.clock_s - reading.time_s
            return reading.clock_s
        if self._clock_offset_s is None:
            self._clock_offset_s = -reading.time_s
        return reading.time_s + self._clock_offset_s

    def _sample(self, reading: Reading, elapsed_s: float) -> Sample:
        if reading.link_error is not None:
            return _nothing(elapsed_s, {"link": reading.link_error}, reading.link_error)
        fresh, lifeless = self._signs_of_life(reading)
        if lifeless:
            return _lifeless(reading, elapsed_s)
        sample = Sample(
            elapsed_s, reading.tmp_pa, reading.flux_m_s, reading.temperature_c, reading.gas_m_s,
            reading.solids_kg_m3, reading.phase, reading.faults, None, fresh,
        )  # fmt: skip
        sample.level_m, sample.demand_m_s = reading.level_m, reading.demand_m_s
        sample.pump_power_w_m2 = reading.pump_power_w_m2
        sample.blower_power_w_m2, sample.extras = reading.blower_power_w_m2, reading.extras
        sample.step = CHEMICAL_CLEAN if reading.chemical_cleaning else reading.step
        if sample.step:
            sample.phase = STOP
        self._check_ranges(sample)
        if sample.phase is None and sample.flux_m_s is not None and "phase" not in sample.faults:
            pumping = abs(sample.flux_m_s) > self._idle_m_s
            sample.phase = (
                (FILTER if sample.flux_m_s > 0 else BACKWASH) if pumping else self._idle_phase
            )
        if sample.step != CHEMICAL_CLEAN:
            self._check_behaviour(sample)
        if self._head_pa and sample.tmp_pa is None and "tmp" not in sample.faults:
            sample.tmp_pa = self._head_pa if sample.phase is FILTER else 0.0  # a rig with no gauge
        self._set_signs(sample)
        self._mark_odd(sample)
        if sample.faults or sample.tmp_pa is None or sample.flux_m_s is None:
            _apply_faults(sample)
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
        tmp, flux, celsius, gas, solids = self._possible
        if sample.level_m is not None and not abs(sample.level_m) <= _LARGEST_LEVEL_M:
            sample.level_m = _fault(sample, "level", "out of range")
        if sample.demand_m_s is not None and not -self._idle_m_s <= sample.demand_m_s <= flux.high:
            sample.demand_m_s = _fault(sample, "demand", "out of range")
        if sample.tmp_pa is not None and not abs(sample.tmp_pa) <= tmp.high:
            sample.tmp_pa = _fault(sample, "tmp", "out of range")
        if sample.flux_m_s is not None and not abs(sample.flux_m_s) <= flux.high:
            sample.flux_m_s = _fault(sample, "flux", "out of range")
        if (
            sample.temperature_c is not None
            and not celsius.low <= sample.temperature_c <= celsius.high
        ):
            sample.temperature_c = _fault(sample, "temperature", "out of range")
        if sample.gas_m_s is not None and not gas.low <= sample.gas_m_s <= gas.high:
            sample.gas_m_s = _fault(sample, "gas", "out of range")
        if sample.solids_kg_m3 is not None and not solids.low <= sample.solids_kg_m3 <= solids.high:
            sample.solids_kg_m3 = _fault(sample, "solids", "out of range")

    def _check_behaviour(self, sample: Sample) -> None:
        tmp_pa, flux_m_s, phase = sample.tmp_pa, sample.flux_m_s, sample.phase
        tmp, flux, suction = self._tmp, self._flux, self._suction
        update_s = max(tmp.update_s, flux.update_s)
        sample.update_s = update_s if update_s > 1.5 * sample.elapsed_s else 0.0
        if flux_m_s is not None:
            flux.take(flux_m_s, phase, sample.elapsed_s, tmp.answers)
            # A meter that rests at zero may be right: an idle pump is another check's matter.
            if flux.is_frozen and abs(flux_m_s) > self._idle_m_s:
                _fault(sample, "flux", FROZEN)
        if tmp_pa is not None:
            tmp.take(tmp_pa, phase, sample.elapsed_s, flux.answers)
            sample.tmp_is_held, sample.is_mute = tmp.is_held, tmp.is_mute and flux.is_mute
            if flux_m_s is not None:
                suction.take(tmp_pa, flux_m_s, sample)
            self._relief.take(tmp_pa, tmp.level, flux.answers, sample)
            if self._relief.is_bad:
                _fault(sample, "tmp", DEAF)
            elif suction.is_bad:
                _fault(sample, "tmp", NO_PRESSURE)
            elif tmp.is_frozen and tmp_pa != 0.0:
                _fault(sample, "tmp", FROZEN)
            elif tmp.has_never_moved:
                sample.caution = "TMP has never changed, so its gauge may be stuck"
        if suction.is_doubted and not suction.is_bad:
            sample.doubt = describe_faults({"tmp": NO_PRESSURE})
        elif (tmp.is_doubted or flux.is_doubted) and not sample.faults:
            sample.doubt = describe_faults({"tmp" if tmp.is_doubted else "flux": FROZEN})

    def _mark_odd(self, sample: Sample) -> None:
        if sample.phase is not FILTER or sample.tmp_pa is None or sample.flux_m_s is None:
            self._steady = 0
            return
        (tmp_pa, flux_m_s), self._last = self._last, (sample.tmp_pa, sample.flux_m_s)
        jumps = (
            abs(sample.tmp_pa - tmp_pa) > _JUMP_SHARE * tmp_pa
            or abs(sample.flux_m_s - flux_m_s) > _JUMP_SHARE * flux_m_s
        )
        sample.is_odd, self._steady = jumps and self._steady > 1, 0 if jumps else self._steady + 1

    def _set_signs(self, sample: Sample) -> None:
        tmp, flux, tmp_pa, flux_m_s = (
            self._tmp_sign,
            self._flux_sign,
            sample.tmp_pa,
            sample.flux_m_s,
        )
        if sample.phase is BACKWASH:
            if flux_m_s is not None:
                sample.flux_m_s = flux.in_backwash(flux_m_s, self._idle_m_s, self._flux.is_held)
                sample.flux_is_trailing = flux.is_trailing and not flux.is_signed
            if tmp_pa is not None:
                margin_pa = _NEGATIVE_TMP_SHARE * abs(self._filtering_tmp_pa)
                sample.tmp_pa = tmp.in_backwash(tmp_pa, margin_pa, self._tmp.is_held)
                sample.backwash_pa = 0.0 if tmp.is_trailing else -sample.tmp_pa
        elif tmp_pa is not None:
            sample.backwash_pa = -tmp_pa
            tmp.outside_backwash(tmp_pa)
            flux.outside_backwash(flux_m_s or 0.0)
            if sample.phase is FILTER:
                self._filtering_tmp_pa = tmp_pa
        sample.flux_shows_backwash, sample.flux_is_signed = flux.shows_backwash, flux.is_signed

    def save(self) -> list[list[bool]]:
        return [self._tmp_sign.save(), self._flux_sign.save()]

    def restore(self, saved: list[list[bool]]) -> None:
        self._tmp_sign.restore(saved[0])
        self._flux_sign.restore(saved[1])


def _nothing(elapsed_s: float, faults: Mapping[str, str], why: str) -> Sample:
    return Sample(elapsed_s, None, None, None, None, None, None, faults, why, fresh=False)


def _lifeless(reading: Reading, elapsed_s: float) -> Sample:
    """Nothing is known to be fresh: the sign of life stands still, or cannot be read."""
    faults = {name: reading.faults[name] for name in _SIGNS_OF_LIFE if name in reading.faults}
    if reading.counter is not None or reading.clock_s is not None:
        faults = {}
    why = describe_faults(faults) or "the PLC's clock or counter stands still"
    sample = _nothing(elapsed_s, faults, why)
    sample.lifeless = True
    return sample


def _apply_faults(sample: Sample) -> None:
    for name, value in (("tmp", sample.tmp_pa), ("flux", sample.flux_m_s)):
        if value is None and name not in sample.faults:
            _fault(sample, name, "missing")
    faults = sample.faults
    sample.tmp_pa = None if "tmp" in faults else sample.tmp_pa
    sample.flux_m_s = None if "flux" in faults else sample.flux_m_s
    sample.phase = None if "phase" in faults else sample.phase
    sample.blind = describe_faults({name: faults[name] for name in _ESSENTIAL if name in faults})


def _fault(sample: Sample, name: str, cause: str) -> float | None:
    sample.faults = {**sample.faults, name: cause}
    return None


def describe_faults(faults: Mapping[str, str]) -> str | None:
    named = (("TMP" if name == "tmp" else name, cause) for name, cause in faults.items())
    return "; ".join(f"the {name} signal is bad ({cause})" for name, cause in named) or None
