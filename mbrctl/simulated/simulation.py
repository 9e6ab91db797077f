"""A rig in closed loop with a simulated plant, in this process."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from controller.records import Record
from controller.settings.quantities import FLUX, GAS_RATE, PRESSURE
from mbrctl.rigfile import Rig, parse_rig
from mbrctl.simulated.controller import Controller
from simulator.flaws import Flaws
from simulator.plants.base import Plant
from simulator.plc import VirtualPlc
from simulator.scenario import Scenario


def simulate(
    rig: Rig,
    plant: Plant,
    duration_s: float,
    seed: int = 0,
    scenario: Scenario | None = None,
    flaws: Flaws | str | None = None,
) -> Iterator[Record]:
    """One record a period. `seed` draws the sensor noise, and `flaws` replace the plant's own.

    The authority is the rig file's, or `command` if it has no `[plc]`. Nothing is stored. While a
    record is being looked at, `plant` holds the true state at that instant.
    """
    controller = Controller(rig)
    plc, period_s = VirtualPlc(plant, seed, scenario, flaws), rig.rig.period
    for tick in range(math.floor(duration_s / period_s + 1e-9) + 1):
        if tick:
            plc.advance(period_s)
        record = controller.step(plc.read())
        if record.command is not None:
            plc.write(record.command)
        yield record


def rig_for(plant: Plant, folder: str | Path = ".", **sections: Mapping[str, Any]) -> Rig:
    """The rig file that a plant's data sheet gives, with the keys in `sections` laid over it.

    A policy with a `net_flux` has a fixed demand, and so gets no `[tank]`.
    """
    sheet = plant.sheet
    rig = {
        "name": "simulated",
        "area": f"{sheet.area_m2} m^2",
        "operation": sheet.operation,
        "flux": FLUX.show(sheet.flux_m_s),
        "backwash_flux": sheet.backwash_flux_m_s and FLUX.show(sheet.backwash_flux_m_s),
        "tmp": sheet.tmp_pa and PRESSURE.show(sheet.tmp_pa),
        "gas": sheet.gas_m_s and GAS_RATE.show(sheet.gas_m_s),
        "solids": f"{sheet.solids_kg_m3} g/L",
        "cleaning": sheet.clean_phase.label,
    }
    known: dict[str, dict[str, Any]] = {
        "rig": {key: value for key, value in rig.items() if value},
        "limits": {"tmp_max": PRESSURE.show(sheet.tmp_max_pa)},
    }
    if sheet.gas_range_m_s:
        known["limits"]["gas"] = [*map(GAS_RATE.show, sheet.gas_range_m_s)]
    if sheet.energy:
        known["energy"] = sheet.energy.as_table()
    if sheet.tank and "net_flux" not in sections.get("policy", {}):
        area_m2, levels_m, peak_m3_s = sheet.tank
        known["tank"] = {
            "area": f"{area_m2} m^2",
            "level": [f"{level_m} m" for level_m in levels_m],
            "peak_inflow": f"{peak_m3_s} m^3/s",
        }
    return parse_rig(
        {name: {**known.get(name, {}), **sections.get(name, {})} for name in known | sections},
        folder,
    )
