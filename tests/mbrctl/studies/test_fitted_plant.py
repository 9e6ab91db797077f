import tomllib

import numpy as np
import pytest

from controller.analysis.fit.fitting import fit_model
from controller.analysis.fit.section import model_section
from controller.errors import InputError
from controller.models.benyahia import measured_liquor
from controller.settings.units import DAY, HOUR
from controller.signals import FILTER
from harness.fit_logs import record, with_noise
from mbrctl.rigfile import parse_rig
from mbrctl.studies.fitted_plant import plant_from_rig
from simulator.plants import benyahia, ellouze, pimentel

RIG = {"name": "bare", "area": "5 m^2"}
PLANTS = {
    "ellouze": (ellouze.EllouzePlant, 6 * HOUR),
    "pimentel": (lambda: pimentel.PimentelPlant(temperature_swing_c=0.0), DAY),
    "benyahia": (lambda: benyahia.BenyahiaPlant(steady_liquor=measured_liquor(3, 2)), 3 * HOUR),
}


@pytest.mark.parametrize("model", PLANTS)
def test_the_pasted_section_rebuilds_the_plant_with_no_other_keys(model):
    make, duration_s = PLANTS[model]
    original = record(make(), duration_s, 15.0)
    result = fit_model(with_noise(original, 0), parse_rig({"rig": RIG}), model)
    rig = parse_rig({"rig": RIG} | tomllib.loads(model_section(result)))
    rebuilt = record(plant_from_rig(rig), duration_s, 15.0)
    both = (original.phase == FILTER) & (rebuilt.phase == FILTER)
    assert both.mean() > 0.8
    for signal in ("tmp_pa", "flux_m_s"):
        ratio = getattr(rebuilt, signal)[both] / getattr(original, signal)[both]
        assert np.median(abs(ratio - 1)) < 0.01


def test_the_rig_section_overrules_the_fitted_operating_point():
    model = {
        "membrane_resistance": "1e12 1/m",
        "specific_cake_resistance": "1e14 m/kg",
        "fitted_at": {"flux": "10 LMH", "solids": "4 g/L", "temperature": "12 degC"},
    }
    plant = plant_from_rig(parse_rig({"rig": RIG | {"solids": "6 g/L"}, "model": model}))
    assert (plant.sheet.solids_kg_m3, plant.temperature_c) == pytest.approx((6, 12))
    assert (plant.sheet.area_m2, plant.cake_kg_m2) == (5, 0)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({}, "no .model. section"),
        (
            {"kind": "pimentel", "shear": "1 m^2/kg"},
            "(?s)model.scour_efficiency.*rig.flux.*rig.gas",
        ),
    ],
)
def test_missing_keys_are_named(model, cause):
    with pytest.raises(InputError, match=cause):
        plant_from_rig(parse_rig({"rig": RIG, "model": model}))
