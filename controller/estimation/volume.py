"""The flux to count volumes by, where the meter misses what the pump does."""

from controller.estimation.backwash import BLIND_SHARE, BackwashMeter
from controller.estimation.lags import SLOWEST_SAMPLING_S, Lags
from controller.signals import BACKWASH, Sample

_AVERAGING_S = 10.0  # of settled flow, to tell what the pump has delivered since it started
_SMOOTHING_S = 5.0  # takes the pulsation out of the last flux of a filtration
_REPAYMENT_S = 20.0  # spreads a correction, so that no single flux looks wild


class FlowLedger:
    """A lag delays a volume but loses none, so a meter that sees everything counts as it reads.

    One that is blind, unsigned or held in a pause loses part of both ramps. There the pause and
    the start after it are counted as the pump was driven: the backwash's flux for its whole time,
    and then the flux at which the meter settles. What a pump lacks on one ramp it makes up on the
    other. That flux is known only later, so the difference is owed until then.
    """

    def __init__(self, backwash: BackwashMeter, lags: Lags) -> None:
        self._backwash, self._lags = backwash, lags
        self._is_open = self._is_missed = self._was_missed = False
        self._steady_m_s = self._settled_at_m_s = 0.0
        self._owed_m = self._counted_m = self._reverse_s = self._forward_s = 0.0
        self._settled_m = self._settled_s = self._unseen_m = 0.0

    def pause(self, sample: Sample, flux_m_s: float | None, is_held: bool) -> float:
        """The flux that counts outside filtration, where the meter shows `flux_m_s`."""
        backwash, elapsed_s = self._backwash, sample.elapsed_s
        if self._forward_s or not self._is_open:
            self._open()
        reverses = sample.phase is BACKWASH
        if elapsed_s > SLOWEST_SAMPLING_S:
            self._is_open = False
            is_faint = abs(flux_m_s or 0.0) < BLIND_SHARE * backwash.flux_m_s
            unseen = is_faint and backwash.flux.is_blind is not False
            return -backwash.flux_m_s if reverses and unseen else flux_m_s or 0.0
        if reverses:
            self._reverse_s += elapsed_s
            sees = sample.flux_is_signed and not backwash.flux.is_blind
            self._is_missed |= not sees or sample.update_s > 0.0 or flux_m_s is None
        elif not self._reverse_s:  # any meter may look held at first, so the last sample decides
            self._is_missed = is_held
            self._unseen_m += (flux_m_s or 0.0) * elapsed_s * is_held
        if is_held and not reverses:
            flux_m_s = 0.0
        if reverses and self._is_missed and backwash.flux_m_s:
            flux_m_s = -backwash.flux_m_s
        self._counted_m += (flux_m_s or 0.0) * elapsed_s
        return flux_m_s or 0.0

    def run(self, elapsed_s: float, flux_m_s: float) -> float:
        """The flux that counts in filtration."""
        if self._is_open and self._is_missed and elapsed_s <= SLOWEST_SAMPLING_S:
            self._forward_s += elapsed_s
            if self._lags.is_settled:
                self._settled_m += flux_m_s * elapsed_s
                self._settled_s += elapsed_s
            else:
                flux_m_s = self._steady_m_s or flux_m_s
            self._counted_m += flux_m_s * elapsed_s
            if self._settled_s >= _AVERAGING_S:
                self._close()
            return flux_m_s
        if self._is_open:
            self._is_open, self._owed_m = False, self._owed_m + self._unseen_m
        self._steady_m_s += (flux_m_s - self._steady_m_s) * min(elapsed_s / _SMOOTHING_S, 1.0)
        repaid_m_s = self._owed_m / max(_REPAYMENT_S, elapsed_s)
        self._owed_m -= repaid_m_s * elapsed_s
        return flux_m_s + repaid_m_s

    def _open(self) -> None:
        if self._is_open:
            self._close()
        if self._was_missed:  # the meter has yet to show how the flux moved since it settled
            self._owed_m += self._lags.flux.tail_s * (self._steady_m_s - self._settled_at_m_s)
        self._is_open, self._is_missed, self._was_missed = True, False, False
        self._counted_m = self._reverse_s = self._forward_s = 0.0
        self._settled_m = self._settled_s = self._unseen_m = 0.0

    def _close(self) -> None:
        if self._settled_s:
            self._steady_m_s = self._settled_m / self._settled_s
        driven_m = self._steady_m_s * self._forward_s - self._backwash.flux_m_s * self._reverse_s
        self._owed_m += driven_m - self._counted_m
        self._settled_at_m_s, self._is_open, self._was_missed = self._steady_m_s, False, True
