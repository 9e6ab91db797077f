import pytest

from controller.settings.units import HOUR, LMH
from mbrctl.simulated.presets import PRESETS
from tests.controller.bench import Bench, spells


def permeate_l_h(policy, gas):
    bench = Bench("benyahia", rig={"gas": gas, "period": "2 s"}, policy=policy)
    bench.run(2 * HOUR)
    return bench.plant.net_volume_m * 1000 / 2


def test_it_beats_no_control_sparging_alone_and_cycles_alone():
    endless, ten_cycles = {"filter_time": "3 h"}, {"filter_time": "630 s", "relax_time": "90 s"}
    others = [
        permeate_l_h(endless, "0 m/h"),
        permeate_l_h(endless, "1 m/h"),
        permeate_l_h(ten_cycles, "0 m/h"),
    ]
    assert others == pytest.approx([7.54, 13.33, 13.53], rel=0.01)
    assert permeate_l_h(PRESETS["benyahia"]["policy"], "1 m/h") > 16.13


def test_filtration_is_continuous_until_the_flux_falls_to_the_threshold():
    policy = PRESETS["benyahia"]["policy"] | {"flux_threshold": "11 LMH"}
    records = Bench("benyahia", policy=policy).run(2 * HOUR)
    (_, first_s), *later = spells(records)
    assert first_s > 1500
    assert records[first_s].flux_m_s == pytest.approx(11 * LMH, rel=0.03)
    assert later[0] == ("relax", 90)


def test_at_constant_flux_permeability_decides_with_hysteresis_and_a_way_back():
    def scaled(factor):
        def tamper(reading):
            reading.tmp_pa *= factor

        return {phase for phase, _ in spells(bench.run(HOUR, tamper)[-200:])}

    policy = {
        "kind": "threshold-sparging",
        "permeability_threshold": "250 LMH/bar",
        "hysteresis": 0.2,
    }
    bench = Bench("pimentel", rig={"period": "5 s"}, policy=policy)  # about 280 LMH/bar
    assert scaled(1.0) == {"filter"}
    assert scaled(1.25) == {"filter", "relax"}
    assert scaled(1.0) == {"filter", "relax"}
    assert scaled(0.85) == {"filter"}
