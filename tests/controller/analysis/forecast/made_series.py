"""Logs of made-up rigs, whose resistance is a known function of time."""

import numpy as np

from controller.history.series import Series
from controller.models.water import viscosity_pa_s
from controller.settings.control import ControlSettings
from controller.settings.units import DAY, LMH

FLUX_M_S = 20 * LMH
CLEAN_PER_M = 2e12


def settings(limits=None, **rig):
    table = {"rig": {"name": "made", "area": "1 m^2", **rig}, "limits": limits or {}}
    return ControlSettings.parse(table, "the rig")


def tmp_pa(relative_resistance, flux_m_s=FLUX_M_S, temperature_c=20.0):
    return viscosity_pa_s(temperature_c) * flux_m_s * CLEAN_PER_M * relative_resistance


def series(resistance, days, *, flux=None, temperature=None, noise=0.002, seed=0, cleanings_d=()):
    """A sample each 5 min, every twelfth a backwash. The functions take days."""
    time_s = np.arange(150.0, days * DAY, 300.0)
    day, ones = time_s / DAY, np.ones(len(time_s))
    flux_m_s = FLUX_M_S * (flux(day) if flux else ones)
    temperature_c = temperature(day) if temperature else 20 * ones
    scatter = np.exp(np.random.default_rng(seed).normal(0, noise, len(day)))
    tmp = tmp_pa(resistance(day), flux_m_s, temperature_c) * scatter
    backwash = np.arange(len(day)) % 12 == 5
    sign, unknown = np.where(backwash, -2.0, 1.0), np.nan * ones
    return Series(
        time_s, time_s + 1.7e9, (1 + backwash).astype(np.int8), tmp * sign, flux_m_s * sign,
        temperature_c, unknown, unknown, unknown, tuple(d * DAY for d in cleanings_d),
    )  # fmt: skip


def wandering(seed, per_root_day, days):
    """A random walk in log resistance, which no trend can foretell."""
    steps = np.random.default_rng(seed).normal(0, per_root_day / 24**0.5, int(days * 24))
    return lambda day: np.exp(np.interp(day * 24, np.arange(len(steps)), steps.cumsum()))
