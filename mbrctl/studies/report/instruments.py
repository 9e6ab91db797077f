"""What is wrong with a log's instruments, and how far it could move the results."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from controller.history.series import Floats
from controller.settings.units import HOUR, LMH, MBAR, format_duration
from controller.signals import BACKWASH, FILTER, RELAX, STOP
from mbrctl.studies.report.days import LEAST_KNOWN, Books
from mbrctl.studies.report.numbers import number
from mbrctl.studies.report.samples import Samples, grain, mean, median

_STILL_SHARE = 0.05  # of the usual flux
_NOTABLE_OFFSET, _NOTABLE_GRAIN, _NOTABLE_ZERO = 0.03, 0.02, 0.01
_LEAST_ROWS = 5
_STRAIGHT_ROWS = 20
_PLACES = {"Filtration": "when filtration pauses", "Stop": "when stopped"}


def instrument_findings(samples: Samples, books: Books) -> list[str]:
    """The one that matters most comes first."""
    if not samples.is_steady.any():
        return ["No row shows filtration with both a TMP and a flux, so a sensor may be dead."]
    checks = (_too_low, _missing, _at_rest, _coarse, _in_backwash, _stuck, _drawn, _others)
    return [finding for check in checks for finding in check(samples, books)]


def _mbar(tmp_pa: float) -> str:
    return f"{tmp_pa / MBAR:.{int(abs(tmp_pa) < 5 * MBAR)}f}".replace("-", "−")


def _too_low(samples: Samples, _: Books) -> Iterator[str]:
    if samples.is_tmp_too_low:
        yield (
            f"TMP is near zero, at {_mbar(samples.usual_tmp_pa)} mbar in filtration. That is too "
            "low for this gauge to tell permeability, or a chemical clean. Check its zero and unit."
        )


def _missing(samples: Samples, books: Books) -> Iterator[str]:
    series, spans_s = samples.series, samples.spans_s * (samples.series.phase == FILTER)
    signals = {"TMP": series.tmp_pa, "The flux": series.flux_m_s}
    for name, values in (signals | ({"The gas": series.gas_m_s} if books.logs_gas else {})).items():
        if (missing_s := spans_s[np.isnan(values)].sum()) > 0.02 * spans_s.sum():
            yield (
                f"{name} is missing for {format_duration(missing_s)} of filtration. A total is "
                f"scaled up for that, or left out if over {1 - LEAST_KNOWN:.0%} is missing."
            )


def _at_rest(samples: Samples, books: Books) -> Iterator[str]:
    series, usual_pa = samples.series, samples.usual_tmp_pa
    usual_m_s = median(samples.steady(series.flux_m_s))
    is_still = (abs(series.flux_m_s) < _STILL_SHARE * usual_m_s) & (series.phase != BACKWASH)
    if median(samples.spans_s) < 30.0:  # a damped gauge needs a while
        moved_s = np.maximum.accumulate(np.where(is_still, -np.inf, series.time_s))
        is_still &= series.time_s - moved_s > 20.0
    readings = {
        _PLACES.get(name, f"in {name.lower()}"): mean(series.tmp_pa[is_still & rows])
        for name, rows in books.states()
        if (is_still & rows & np.isfinite(series.tmp_pa)).sum() >= _LEAST_ROWS
    }
    if readings and max(map(abs, readings.values())) > _NOTABLE_OFFSET * usual_pa:
        ordered = sorted(readings.items(), key=lambda each: -each[1])
        told = ", ".join(f"{_mbar(tmp_pa)} mbar {where}" for where, tmp_pa in ordered)
        ends = sorted({min(readings.values()), max(readings.values())})
        effect = "All of TMP may be a static head, and no permeability can be trusted"
        if ends[-1] < 0.8 * usual_pa:
            shares = " to ".join(
                dict.fromkeys(f"{usual_pa / (usual_pa - pa) - 1:+.0%}" for pa in ends)
            )
            effect = (
                f"If that is a static head, taking it off would move every permeability by {shares}"
            )
        yield (
            f"With no flow the TMP gauge reads {told}, beside {_mbar(usual_pa)} mbar in "
            f"filtration. {effect}. An offset for tmp in [log] corrects a static head."
        )
    zero_m_s = median(series.flux_m_s[np.isin(series.phase, (STOP, RELAX))])
    log = samples.rig.log
    is_total = log and (log.permeate_mass or log.permeate_volume)
    if _NOTABLE_ZERO * usual_m_s < abs(zero_m_s) and not is_total:
        yield (
            f"With the pump off the flow meter reads {number(zero_m_s / LMH, 2)} LMH. If that is "
            f"its zero, the permeate is wrong by {abs(zero_m_s) / usual_m_s:.0%}."
        )


def _coarse(samples: Samples, _: Books) -> Iterator[str]:
    for name, values, unit, scale in (
        ("TMP gauge", samples.series.tmp_pa, "mbar", MBAR),
        ("flow meter", samples.series.flux_m_s, "LMH", LMH),
    ):
        values = values[samples.is_steady]
        step, usual = grain(values), median(values)
        flickers = np.isclose(abs(np.diff(values)), step, rtol=0.01, atol=0.0).sum()
        if step > _NOTABLE_GRAIN * usual and flickers > 0.02 * len(values):
            yield (
                f"The {name} reads in steps of {number(step / scale, 2)} {unit}, which is "
                f"{step / usual:.0%} of its usual value. A single cycle's figures are that rough."
            )


def _in_backwash(samples: Samples, books: Books) -> Iterator[str]:
    tmp_pa = samples.series.tmp_pa[samples.series.phase == BACKWASH]
    if len(tmp_pa) and (tmp_pa == 0.0).mean() > 0.8:
        yield "TMP reads zero in backwash, so the pump's energy leaves the backwashes out."
    if books.is_blind:
        is_given = samples.rig.rig.backwash_flux_m_s
        remedy = "the value in [rig] stands in" if is_given else "give backwash_flux in [rig]"
        yield f"The flow meter shows nothing in backwash. For the recovery, {remedy}."


def _runs_s(time_s: Floats, goes_on: NDArray[np.bool_]) -> tuple[Floats, Floats, Floats]:
    """The start, the length and the rows of each run."""
    first, end = np.flatnonzero(np.diff(goes_on, prepend=False, append=False)).reshape(-1, 2).T
    return time_s[first], time_s[end] - time_s[first], (end - first).astype(np.float64)


def _stuck(samples: Samples, _: Books) -> Iterator[str]:
    """A TMP that stays as it is while the pump stops and starts."""
    series = samples.series
    starts_s, lengths_s, _rows = _runs_s(series.time_s, np.diff(series.tmp_pa) == 0.0)
    switches_s = series.time_s[1:][np.diff(samples.is_steady)]
    switches = switches_s.searchsorted(starts_s + lengths_s) - switches_s.searchsorted(starts_s)
    is_stuck = (switches > 6) & (lengths_s > HOUR / 2)
    if is_stuck.any() and samples.rig.rig.operation == "constant-flux":
        yield (
            f"TMP stands still for {format_duration(lengths_s[is_stuck].sum())} while the pump "
            f"stops and starts, first on {samples.axis.name(starts_s[is_stuck][0], True)}. The "
            "gauge may be stuck, and the permeability there wrong."
        )


def _drawn(samples: Samples, _: Books) -> Iterator[str]:
    """Historians fill their gaps with straight lines."""
    series, is_straight = samples.series, np.ones(max(len(samples.series) - 2, 0), dtype=bool)
    for values in (series.tmp_pa, series.flux_m_s):
        steps = np.diff(values)
        is_straight &= (steps[1:] != 0.0) & (abs(np.diff(steps)) < 0.1 * abs(steps[1:]))
    starts_s, lengths_s, rows = _runs_s(series.time_s, is_straight)
    is_long = rows >= _STRAIGHT_ROWS
    if is_long.any() and rows[is_long].sum() < 0.5 * len(series):
        yield (
            f"For {format_duration(lengths_s[is_long].sum())}, first on "
            f"{samples.axis.name(starts_s[is_long][0], True)}, TMP and flux run in straight lines. "
            "The logger may have filled in a gap; those rows still count."
        )


def _others(samples: Samples, _: Books) -> Iterator[str]:
    series = samples.series
    if not np.isfinite(series.temperature_c).any():
        yield (
            f"The log has no temperature, so {samples.rig.rig.temperature:g} °C is assumed. Each "
            "kelvin of error moves permeability by 2.5%."
        )
    for name, values, unit, scale in (
        ("TMP gauge", series.tmp_pa, "mbar", MBAR),
        ("solids probe", series.solids_kg_m3, "g/L", 1.0),
    ):
        known = values[np.isfinite(values)]
        if len(known) < 100 or known.max() <= 0.0:
            continue
        top, usual = known.max(), median(known)
        at_top, below = (known > 0.999 * top).sum(), (abs(known / top - 0.97) < 0.029).sum()
        if top > 1.3 * usual and at_top > max(0.002 * len(known), 10) and at_top > below > 0:
            yield (
                f"The {name} is at its limit of {number(top / scale)} {unit} in "
                f"{at_top / len(known):.1%} of the rows, so the true peaks are higher."
            )
    solids = series.solids_kg_m3[series.solids_kg_m3 > 0.0]
    if len(solids) > 100 and (scatter := abs(np.diff(solids)).mean() / solids.mean()) > 0.05:
        yield f"The solids scatter by {scatter:.0%} from row to row, so only their means count."
