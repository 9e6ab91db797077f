"""Simulated logs of plants whose parameters are drawn at random, to try the fits on."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from controller.history.series import Series
from controller.models.benyahia import measured_liquor
from controller.settings.control import ControlSettings
from controller.settings.model import keyed, overridden
from controller.settings.units import DAY, HOUR, LMH, MBAR
from controller.signals import FILTER
from simulator.plants import benyahia, ellouze, pimentel
from simulator.plants.base import Plant


class Case(NamedTuple):
    """A log without noise, what its owner knows, and the true parameters."""

    series: Series
    settings: ControlSettings
    truth: dict[str, float]


def record(
    plant: Plant,
    duration_s: float,
    interval_s: float,
    filter_times_s: tuple[float, ...] = (),
    setpoints: Callable[[float], tuple[float, float]] | None = None,
) -> Series:
    """Run `plant` on a timer that takes no notice of the samples.

    `setpoints` gives the flux and the gas rate for a time.
    """
    sheet, rows = plant.sheet, []

    def phases() -> Iterator[tuple[int, float]]:
        for filter_s in cycle(filter_times_s or (sheet.filter_time_s,)):
            yield FILTER, filter_s
            yield sheet.clean_phase, sheet.clean_time_s

    schedule = phases()
    phase, left_s = next(schedule)
    for time_s in np.arange(0.0, duration_s, interval_s).tolist():
        flux, gas = setpoints(time_s) if setpoints else (sheet.flux_m_s, sheet.gas_m_s)
        step_s = interval_s if time_s else 0.0
        while step_s > left_s:
            plant.advance(left_s, phase, flux, gas)
            step_s -= left_s
            phase, left_s = next(schedule)
        plant.advance(step_s, phase, flux, gas)
        left_s -= step_s
        rows.append((time_s, phase, plant.tmp_pa, plant.flux_m_s, plant.temperature_c, gas))
    time_s, phase, *signals = np.array(rows).T.copy()
    unknown = np.full(len(rows), np.nan)
    return Series(time_s, time_s + 1.7e9, phase.astype(np.int8), *signals, unknown, unknown)


def _drawn(rng: np.random.Generator, paper: NamedTuple, **factors: float) -> dict[str, float]:
    """The paper's values, each moved by up to its factor either way."""
    values = keyed(paper)
    return {key: values[key] * factor ** rng.uniform(-1, 1) for key, factor in factors.items()}


def _settings(plant: Plant, **rig: str) -> ControlSettings:
    table = {"name": "simulated", "area": f"{plant.sheet.area_m2} m^2", **rig}
    return ControlSettings.parse({"rig": table}, "the rig")


def ellouze_case(
    seed: int,
    duration_s: float = 9 * HOUR,
    interval_s: float = 5.0,
    filter_times_s: tuple[float, ...] = (450, 450, 900, 300, 600),
) -> Case:
    rng = np.random.default_rng(seed)
    truth = _drawn(
        rng,
        ellouze.PAPER,
        membrane_resistance=2,
        specific_cake_resistance=2,
        backwash_efficiency=2,
        initial_cake=2,
    )
    truth["shear"] = rng.uniform(0.0, 10.0)
    plant = ellouze.EllouzePlant(overridden(ellouze.PAPER, truth))
    series = record(plant, duration_s, interval_s, filter_times_s)
    return Case(series, _settings(plant, solids="2.184 g/L"), truth)


def pimentel_case(
    seed: int, duration_s: float = 30 * DAY, interval_s: float = 10.0, steps: float = 0.0
) -> Case:
    """Every few hours the flux and the gas rate move by up to the share `steps`."""
    rng = np.random.default_rng(seed)
    truth = _drawn(
        rng,
        pimentel.PAPER,
        membrane_resistance=1.5,
        specific_cake_resistance=2,
        scour_efficiency=2,
        scour_drift=1.5,
        scour_saturation=2,
        temperature_coefficient=1.3,
    )
    plant = pimentel.PimentelPlant(overridden(pimentel.PAPER, truth))
    blocks = int(duration_s / HOUR) + 1
    flux = (plant.sheet.flux_m_s * rng.uniform(1 - steps, 1 + steps, blocks)).tolist()
    gas = (plant.sheet.gas_m_s * rng.uniform(1 - steps, 1 + steps, blocks)).tolist()

    def setpoints(time_s: float) -> tuple[float, float]:
        return flux[int(time_s / (7 * HOUR))], gas[int(time_s / (5 * HOUR))]

    series = record(plant, duration_s, interval_s, setpoints=setpoints)
    return Case(series, _settings(plant, solids="8 g/L"), truth)


def benyahia_case(seed: int, duration_s: float = 12 * HOUR, interval_s: float = 30.0) -> Case:
    """COD and biomass drift between hourly laboratory values, and the gas runs now and then."""
    rng = np.random.default_rng(seed)
    truth = _drawn(
        rng,
        benyahia.PAPER,
        membrane_resistance=1.5,
        cake_weight_substrate=2,
        cake_weight_smp=4,
        cake_weight_biomass=2,
        pore_weight_smp=2,
        relax_efficiency=1.5,
        scour_efficiency=2,
    )
    truth["irreversible_share"] = rng.uniform(0.02, 0.1)
    plant = benyahia.BenyahiaPlant(
        overridden(benyahia.PAPER, truth), steady_liquor=measured_liquor(1.0, 1.0)
    )
    lab_s = np.arange(0.0, duration_s + HOUR, HOUR)
    cod, biomass = rng.uniform(1.0, 4.0, (2, len(lab_s)))

    def setpoints(time_s: float) -> tuple[float, float]:
        middle_s = time_s - interval_s / 2
        plant.liquor = measured_liquor(
            *(float(np.interp(middle_s, lab_s, c)) for c in (cod, biomass))
        )
        return 0.0, plant.sheet.gas_m_s * (time_s // (1.5 * HOUR) % 2)

    series = record(plant, duration_s + interval_s, interval_s, (1260, 630), setpoints)
    sampled = series.time_s % HOUR == 0
    cod, biomass = (
        np.where(sampled, np.interp(series.time_s, lab_s, column), np.nan)
        for column in (cod, biomass)
    )
    truth["cake_weight_cod"] = (
        0.85 * truth["cake_weight_substrate"] + 0.15 * truth["cake_weight_smp"]
    )
    series = replace(series, cod_kg_m3=cod, solids_kg_m3=biomass)
    return Case(series, _settings(plant, operation="constant-tmp"), truth)


CASES = {"ellouze": ellouze_case, "pimentel": pimentel_case, "benyahia": benyahia_case}


def with_noise(series: Series, seed: int, memory_s: float = 0.0) -> Series:
    """Add 0.5 mbar, 0.05 LMH and 0.05 °C of independent noise.

    With `memory_s`, TMP gets as much again that is correlated over that time, and so does the flux
    of a constant-TMP rig.
    """
    rng, count = np.random.default_rng([seed, 1]), len(series)
    tmp, flux, temperature = rng.normal(size=(3, count))
    if memory_s:
        kept = np.exp(-np.median(np.diff(series.time_s)) / memory_s)
        shocks = rng.normal(size=count) * np.sqrt(1.0 - kept**2)
        shocks[0] = rng.normal()
        holds_tmp = np.ptp(series.tmp_pa[series.phase == FILTER]) == 0.0
        (flux if holds_tmp else tmp)[:] += lfilter([1.0], [1.0, -kept], shocks)
    return replace(
        series,
        tmp_pa=series.tmp_pa + 0.5 * MBAR * tmp,
        flux_m_s=series.flux_m_s + 0.05 * LMH * flux,
        temperature_c=series.temperature_c + 0.05 * temperature,
    )
