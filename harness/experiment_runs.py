"""Experiments on simulated plants, judged by the true plant."""

import json
import math
import random
import tomllib
from dataclasses import replace
from typing import NamedTuple

from controller.analysis.calibration import fitted
from controller.analysis.planning import plan
from controller.experiments.results import Result
from controller.models.ellouze import EllouzeParameters
from controller.records import EventKind, ExperimentKind
from controller.settings.units import HOUR, MBAR
from controller.signals import Authority
from mbrctl.rigfile import Rig, parse_rig
from mbrctl.service.calibrator import row_of, series_of
from mbrctl.simulated.presets import PRESETS
from mbrctl.simulated.simulation import rig_for, simulate
from mbrctl.wiring import make_controller
from simulator.flaws import Flaws
from simulator.plants.base import Plant
from simulator.plants.ellouze import PAPER, SHEET, EllouzePlant
from simulator.plants.field import FieldPlant
from simulator.plc import VirtualPlc

STEP_LMH = 2.0
_BATCH_M = 0.04


def run_experiment(rig: Rig, plant: Plant, kind: ExperimentKind, seed: int) -> Result:
    """From a cold start. A calibration is fitted, as the service would."""
    controller, plc, rows = make_controller(rig, Authority.COMMAND), VirtualPlc(plant, seed), []
    controller.experiments.start(kind)
    while True:
        plc.advance(rig.rig.period)
        record = controller.step(plc.read())
        if record.command:
            plc.write(record.command)
        rows.append(row_of(record))
        for event in record.events:
            if event.kind is EventKind.EXPERIMENT:
                result: Result = json.loads(event.new or "")
                return fitted(result, series_of(rows), rig) if kind == "calibrate" else result


def _field_rig(plant: Plant, period_s: float) -> Rig:
    return rig_for(plant, rig={"period": f"{period_s} s"}, limits=PRESETS["field"]["limits"])


def critical_fluxes_lmh(seed: int, period_s: float, tank: bool) -> list[float | None]:
    """With the plant's own instruments, and with perfect ones on the same pump."""
    flawed, perfect = FieldPlant(seed, tank=tank), FieldPlant(seed, tank=tank)
    perfect.flaws = Flaws(flow_lag_s=flawed.flaws.flow_lag_s, droop=flawed.flaws.droop)
    perfect.sheet = replace(perfect.sheet, tmp_noise_pa=1e-3, flux_noise_m_s=1e-12)
    return [
        run_experiment(_field_rig(plant, period_s), plant, "flux-step", seed)["critical_flux_lmh"]
        for plant in (flawed, perfect)
    ]


class WaterErrors(NamedTuple):
    resistance: float
    """As a share."""
    offset: float
    """Over 1.5 mbar or the gauge's resolution, whichever is more."""


def clean_water_errors(seed: int, period_s: float) -> WaterErrors:
    """The water has no inflow and no level, so the gauge's head stands still."""
    plant = FieldPlant(seed, tank=False)
    plant.solids_factor, plant.flaws = 0.0, replace(plant.flaws, head_swing_pa=0.0)
    result = run_experiment(_field_rig(plant, period_s), plant, "clean-water", seed)
    gauge = plant.flaws.tmp
    if result["membrane_resistance_per_m"] is None:
        return WaterErrors(math.inf, math.inf)
    return WaterErrors(
        abs(result["membrane_resistance_per_m"] / plant.parameters.membrane_per_m - 1.0),
        abs(result["tmp_offset_mbar"] * MBAR - gauge.offset) / max(1.5 * MBAR, gauge.step),
    )


class Calibration(NamedTuple):
    errors: tuple[float, float, float]
    """Of the fouling rate, the backwash's efficiency and the membrane's resistance, as shares."""
    hours: float
    energy: float
    """Of a batch under `singular-arc` on the fitted model, over that of the ideal schedule."""


def calibration(seed: int, period_s: float, flaws: str = "none") -> Calibration:
    """Each of the paper's parameters is drawn within a factor of two."""
    uniform = random.Random(f"ellouze {seed}").uniform
    true = EllouzeParameters(*(value * 2.0 ** uniform(-1.0, 1.0) for value in PAPER))
    plant, period = EllouzePlant(true), {"period": f"{period_s} s"}
    plant.flaws = Flaws.named(flaws)
    result = run_experiment(rig_for(plant, rig=period), plant, "calibrate", seed)
    found = {name: each["value"] for name, each in result["parameters"].items()}
    errors = (
        result["fouling_rate_per_m2"] / (true.specific_cake_resistance_m_kg * SHEET.solids_kg_m3),
        found["backwash_efficiency"] / true[2],
        found["membrane_resistance"] / true[0],
    )
    batch = EllouzePlant(true)
    policy = {"kind": "singular-arc", "backwash_time": "45 s", "target_volume": f"{_BATCH_M} m"}
    table = rig_for(batch, rig=period, policy=policy).as_table()
    model = tomllib.loads(result["model_section"])["model"]
    del model["initial_cake"]  # it was that of another day
    for record in simulate(parse_rig(table | {"model": model}), batch, 48 * HOUR, seed):
        if record.net_volume_m >= _BATCH_M:
            break
    units = ("1/m", "m/kg", "1/s", "m^2/kg", "kg/m^2")
    keys = (
        "membrane_resistance",
        "specific_cake_resistance",
        "backwash_efficiency",
        "shear",
        "initial_cake",
    )
    truth = {key: f"{value} {unit}" for key, value, unit in zip(keys, true, units, strict=True)}
    table["policy"]["target_volume"] = f"{batch.net_volume_m} m"
    ideal_j = plan(parse_rig(table | {"model": truth})).pump_energy_j or math.nan
    energy = batch.pump_energy_j_m2 * SHEET.area_m2 / ideal_j
    first, second, third = (abs(each - 1.0) for each in errors)
    return Calibration((first, second, third), result["duration_s"] / HOUR, energy)
