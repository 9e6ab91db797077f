"""Logs of made-up rigs on a timer. Functions take days."""

import numpy as np

from controller.history.series import Series
from controller.models.water import VISCOSITY_20C_PA_S
from controller.settings.units import DAY, LMH, M_PER_H, MBAR
from drivers.logs.quality import LogQuality
from mbrctl.rigfile import parse_rig

MIDNIGHT_S = 1_741_996_800  # 15 March 2025


def rig(limits=None, log=None, **keys):
    table = {"rig": {"name": "made", "area": "10 m^2", **keys}, "limits": limits or {}}
    return parse_rig(table | ({"log": log} if log else {}))


def timed(
    days, interval_s=60.0, filter_s=300, backwash_s=34, *, rise=0.1, noise=0.003, seed=0,
    resistance=np.ones_like, flux=20.0, gas=np.nan, head_mbar=0.0, phase=2,
):  # fmt: skip
    """A membrane of 2e12 1/m at 20 °C, backwashed at 30 LMH."""
    rng, time_s = np.random.default_rng(seed), np.arange(0.0, days * DAY, interval_s)
    day, ones = time_s / DAY, np.ones(len(time_s))
    filter_s, flux, gas, rise = (
        v(day) if callable(v) else v * ones for v in (filter_s, flux, gas, rise)
    )
    cycle_s = filter_s + backwash_s
    age_s = (np.cumsum(interval_s / cycle_s) + rng.uniform(0, 0.5)) % 1.0 * cycle_s
    filters = age_s < filter_s
    flux_m_s = np.where(filters, flux, -30.0 * (phase == 2)) * LMH
    per_m = 2e12 * resistance(day) * (1 + rise * age_s / 300) * rng.normal(1, noise, len(day))
    tmp_pa = VISCOSITY_20C_PA_S * flux_m_s * per_m + head_mbar * MBAR
    phases = np.where(filters, 1, phase).astype(np.int8)
    signals = (tmp_pa, flux_m_s, 20 * ones, gas * M_PER_H, np.nan * ones, np.nan * ones)
    return Series(time_s, time_s + MIDNIGHT_S, phases, *signals)


def quality_of(series):
    quality = LogQuality()
    quality.measure(series)
    return quality
