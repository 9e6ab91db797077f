"""One flux from a log's meters, and where it disagrees with the log's phases."""

import numpy as np

from controller.history.series import UNKNOWN_PHASE, Floats
from controller.signals import BACKWASH, FILTER, RELAX, STOP
from drivers.logs.phases import IDLE_SHARE, Phases, usual_sign
from drivers.logs.quality import LogQuality
from drivers.logs.table import Rows
from drivers.logs.totals import WATER_KG_M3, flow_of_total

TOTAL_KEYS = ("permeate_mass", "permeate_volume")
FLOW_KEYS = ("flux", "flow", *TOTAL_KEYS)
_NOTABLE_SHARE = 0.25  # of a phase's rows: a slow pump or meter explains fewer
_NOTABLE_REVERSED = 0.05


def measured_flux_m_s(
    time_s: Floats, signals: dict[str, Floats], phase: Phases | None, quality: LogQuality
) -> Floats:
    """`phase` is None where the log has no column for it."""
    flux_m_s = np.full(len(time_s), np.nan)
    for key in (key for key in FLOW_KEYS if key in signals):  # our own files may have another
        values = signals[key] / (WATER_KG_M3 if key == "permeate_mass" else 1.0)
        if key in TOTAL_KEYS:
            values = flow_of_total(time_s, values, phase, quality)
        flux_m_s = np.where(np.isnan(values), flux_m_s, values)
    if phase is not None and signals.keys() & {"flux", "flow"}:
        flux_m_s = _forward_in_filtration(flux_m_s, phase == FILTER, quality)
    if "backwash_flow" not in signals:
        return flux_m_s
    return _with_backwash_meter(flux_m_s, signals["backwash_flow"], phase, quality)


def _forward_in_filtration(flux_m_s: Floats, filters: Rows, quality: LogQuality) -> Floats:
    """A few reversed rows are a slow meter after a backwash. Many are a sign that is wrong."""
    own_m_s = flux_m_s[filters & np.isfinite(flux_m_s)]
    if not len(own_m_s):
        return flux_m_s
    sign = usual_sign(own_m_s)
    share = float((sign * own_m_s < -0.5 * np.median(np.abs(own_m_s))).mean())
    if share <= _NOTABLE_REVERSED:
        return flux_m_s
    quality.note(
        f"{share:.0%} of the rows in filtration show a reversed flow. mbrctl follows the phase "
        "column, so they count as forward."
    )
    return np.where(filters, sign * np.abs(flux_m_s), flux_m_s)


def _with_backwash_meter(
    flux_m_s: Floats, meter_m_s: Floats, phase: Phases | None, quality: LogQuality
) -> Floats:
    size_m_s, reverse_m_s = np.abs(flux_m_s), np.abs(meter_m_s)
    high_m_s = np.quantile(size_m_s[size_m_s > 0], 0.75) if (size_m_s > 0).any() else 0.0
    flows = size_m_s > IDLE_SHARE * high_m_s
    forward = flows if phase is None else flows & (phase == FILTER)
    is_reversed = reverse_m_s > size_m_s
    if 2 * (reverse_m_s[forward] > 0.5 * size_m_s[forward]).sum() > forward.sum():
        quality.note(
            "The backwash meter also runs in filtration, so it was taken for a two-way meter, and "
            "counts only in backwash."
        )
        is_against = meter_m_s * usual_sign(meter_m_s[forward]) < -IDLE_SHARE * high_m_s
        is_reversed = is_against | (is_reversed & ~flows)
    if phase is not None:
        is_metered = (phase == BACKWASH) & (reverse_m_s > IDLE_SHARE * high_m_s)
        is_reversed = is_metered | (is_reversed & (phase == UNKNOWN_PHASE))
    return np.where(is_reversed, -reverse_m_s, size_m_s)


def note_contradictions(flux_m_s: Floats, phase: Phases, quality: LogQuality) -> None:
    """The phases stand, since a wrong code and a wrong meter look alike."""
    size_m_s = np.abs(flux_m_s[np.isfinite(flux_m_s)])
    if not size_m_s.any():
        return
    usual_m_s = float(np.median(size_m_s[size_m_s > IDLE_SHARE * np.quantile(size_m_s, 0.99)]))
    least_m_s, filters = IDLE_SHARE * usual_m_s, phase == FILTER
    doubts = {
        "filtration show no flow": (np.abs(flux_m_s[filters]) < 0.2 * least_m_s, _NOTABLE_SHARE),
        "a stop or a relaxation show a flow": (
            np.abs(flux_m_s[np.isin(phase, (STOP, RELAX))]) > 0.5 * usual_m_s,
            _NOTABLE_SHARE,
        ),
    }
    for what, (rows, notable) in doubts.items():
        if rows.sum() > max(notable * len(rows), 2):
            quality.note(
                f"{rows.mean():.0%} of the rows in {what}. mbrctl follows the phase column; check "
                "the codes in log.phase, and the meter."
            )
