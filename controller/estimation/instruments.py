"""What stands between the plant and its readings, learned while the rig runs."""

import math
from typing import Any

from controller.estimation.backwash import BackwashMeter
from controller.estimation.gas import MeanGas
from controller.estimation.lags import Lag, Lags
from controller.estimation.resolution import Resolution
from controller.estimation.rest import RestLevel
from controller.estimation.volume import FlowLedger
from controller.settings.control import ControlSettings
from controller.settings.units import HOUR, LMH, MBAR
from controller.signals import BACKWASH, CHEMICAL_CLEAN, FILTER, STANDBY, Sample

_WORKING_S = 20.0  # the time over which the values in filtration are averaged
# The usual and the largest reading at rest, as shares of that in filtration.
_GAUGE_OFFSET = (0.1, 0.7)  # a head of 30 mbar beside 90 is common
_METER_ZERO = (0.005, 0.05)  # meters are sold with half a percent of their range
# Less than these is not worth a user's attention.
_NOTABLE_OFFSET_PA = 5 * MBAR
_NOTABLE_ZERO = 0.005  # of the flux
_NOTABLE_STEP = 0.015  # of the reading
_NOTABLE_LAG_S = 4.0


class Instruments:
    """Takes every sample. `flux_m_s` is then the flux to count its volume by."""

    def __init__(self, settings: ControlSettings) -> None:
        rig = settings.rig
        self.lags, self.gas = Lags(), MeanGas(rig.gas)
        self.backwash = BackwashMeter(rig.backwash_flux_m_s)
        self.gauge, self.meter = RestLevel(*_GAUGE_OFFSET), RestLevel(*_METER_ZERO)
        self.tmp_steps, self.flux_steps = Resolution(), Resolution()
        self.flux_m_s = 0.0
        self._filed_gas_m_s = rig.gas or 0.0
        self._ledger = FlowLedger(self.backwash, self.lags)
        self._has_filed_backwash = rig.backwash_flux_m_s is not None
        self._working_pa = self._working_m_s = 0.0
        self._has_paused, self._last_running_m_s = False, math.nan

    @property
    def gas_m_s(self) -> float:
        """The mean rate, or the rig file's until one is known."""
        return self._filed_gas_m_s if self.gas.mean_m_s is None else self.gas.mean_m_s

    def take(self, sample: Sample, darcy_pa_s_m: float) -> None:
        if sample.gas_m_s is not None:
            self.gas.take(sample.gas_m_s, sample.elapsed_s, sample.phase)
        flux_m_s = None if sample.flux_m_s is None else sample.flux_m_s - self.meter.level
        if sample.phase is FILTER:
            self._run(sample)
            self.flux_m_s = (
                0.0 if flux_m_s is None else self._ledger.run(sample.elapsed_s, flux_m_s)
            )
        elif sample.phase is None:
            self.flux_m_s = flux_m_s or 0.0
        else:
            if self._has_paused and self.lags.running_s > 0.0:
                self._learn_from_pause()
            self._has_paused = True
            is_held = abs(sample.flux_m_s or 0.0) == self._last_running_m_s
            self.lags.pause(sample.tmp_pa, sample.flux_m_s)
            if sample.phase is BACKWASH:
                self.backwash.take(sample, is_held, self.gauge.level, darcy_pa_s_m)
            elif sample.step in (None, STANDBY):
                self._rest(sample)
            elif sample.step == CHEMICAL_CLEAN and not sample.flux_is_signed:
                flux_m_s = 0.0  # it may flow either way
            self.flux_m_s = self._ledger.pause(sample, flux_m_s, is_held)

    def _run(self, sample: Sample) -> None:
        tmp_pa, flux_m_s, elapsed_s = sample.tmp_pa, sample.flux_m_s, sample.elapsed_s
        self.lags.run(sample)
        self._last_running_m_s = flux_m_s or math.nan
        if tmp_pa is None or flux_m_s is None or sample.is_odd:
            return
        steady_s = elapsed_s * self.lags.is_settled
        self.tmp_steps.take(tmp_pa, steady_s, self._working_pa)
        self.flux_steps.take(flux_m_s, steady_s, self._working_m_s)
        if not self.lags.is_settled:
            return
        weight = elapsed_s / (elapsed_s + _WORKING_S) if self._working_m_s else 1.0
        self._working_pa += weight * (tmp_pa - self._working_pa)
        self._working_m_s += weight * (flux_m_s - self._working_m_s)
        if self._has_paused:
            self._learn_from_pause()

    def _learn_from_pause(self) -> None:
        """Only after the start that follows it, which shows the lags."""
        self._has_paused = False
        self.backwash.finish(self.lags, self._working_m_s, self._working_pa)
        self.gauge.judge(self._working_pa, self.lags.tmp.tail_s)
        self.meter.judge(self._working_m_s, self.lags.flux.tail_s)

    def _rest(self, sample: Sample) -> None:
        tmp_pa, flux_m_s, elapsed_s = sample.tmp_pa, sample.flux_m_s, sample.elapsed_s
        if tmp_pa is not None and self.gauge.take(tmp_pa, elapsed_s):
            self.gauge.judge(self._working_pa, self.lags.tmp.tail_s)
        if flux_m_s is not None and self.meter.take(flux_m_s, elapsed_s):
            self.meter.judge(self._working_m_s, self.lags.flux.tail_s)

    def findings(self) -> dict[str, str]:
        """A sentence for each thing found, by its subject."""
        lags, backwash, found = self.lags, self.backwash, {}
        offset_pa, zero_m_s = self.gauge.level, self.meter.level
        if abs(self.gauge.level) > _NOTABLE_OFFSET_PA:
            found["tmp-offset"] = (
                f"The gauge reads {offset_pa / MBAR:.0f} mbar at rest; set static_head in [plc] "
                f"{abs(offset_pa) / MBAR:.0f} mbar {'lower' if offset_pa > 0.0 else 'higher'}."
            )
        if abs(zero_m_s) > _NOTABLE_ZERO * self._working_m_s > 0.0:
            found["flux-zero"] = (
                f"The flow meter reads {zero_m_s / LMH:.2g} LMH at rest; volumes are corrected."
            )
        for subject, name, lag in (("tmp", "TMP", lags.tmp), ("flux", "The flow", lags.flux)):
            if (late_s := max(lag)) > _NOTABLE_LAG_S:
                found[f"{subject}-lag"] = f"{name} lags {late_s:.0f} s behind a start of the pump."
        if (step_pa := self.tmp_steps.step) > _NOTABLE_STEP * self._working_pa > 0.0:
            found["tmp-steps"] = f"The TMP reading moves in steps of {step_pa / MBAR:.2g} mbar."
        if (step_m_s := self.flux_steps.step) > _NOTABLE_STEP * self._working_m_s > 0.0:
            found["flux-steps"] = f"The flow reading moves in steps of {step_m_s / LMH:.2g} LMH."
        if backwash.tmp.is_blind:
            found["tmp-blind"] = "The TMP gauge does not show the pressure of a backwash."
        if backwash.flux.is_blind:
            remedy = "volumes use the rig file's" if self._has_filed_backwash else "set"
            found["flux-blind"] = f"The flow meter does not see a backwash; {remedy} backwash_flux."
        if self.gas.is_pulsed:
            found["gas-pulsed"] = "The air scour is pulsed, so mbrctl uses its mean rate."
        return found

    def save(self) -> dict[str, Any]:
        lags = self.lags
        return {
            "lags_s": [*lags.tmp, *lags.flux] if lags.is_known else None,
            "tmp_offset_pa": self.gauge.level,
            "flux_zero_m_s": self.meter.level,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Raises ValueError, and changes nothing, unless `saved` could have been learned."""
        lags_s = [float(lag_s) for lag_s in saved["lags_s"] or ()]
        offset_pa, zero_m_s = float(saved["tmp_offset_pa"]), float(saved["flux_zero_m_s"])
        if not (all(0.0 <= s < HOUR for s in lags_s) and math.isfinite(offset_pa + zero_m_s)):
            raise ValueError("the saved instruments are not physical")
        if lags_s:
            self.lags.assume(Lag(*lags_s[:2]), Lag(*lags_s[2:]))
        for rest, level in ((self.gauge, offset_pa), (self.meter, zero_m_s)):
            if level:
                rest.assume(level)
