import math
import random

import pytest

from controller.estimation.insight import Insight
from controller.models.water import viscosity_pa_s
from controller.records import Estimate
from controller.sensing.cycles import CycleTracker
from controller.signals import (
    BACKWASH,
    CHEMICAL_CLEAN,
    FILTER,
    RELAX,
    STANDBY,
    STOP,
    Reading,
    Sample,
)
from controller.step import Controller
from mbrctl.rigfile import parse_rig

FLUX_M_S, GAS_M_S = 5e-6, 1e-4
MEMBRANE, INTERNAL, EXTERNAL, CAKE = 1e12, 3e11, 2e11, 6e11


def analyse(stretches, model=None):
    """`stretches` are (phase, seconds, internal resistance), with a known profile in filtration."""
    energy = {"pump_efficiency": 0.5, "blower_efficiency": 0.5}
    rig = parse_rig({"rig": {"name": "r", "area": "1 m2"}, "model": model or {}, "energy": energy})
    controller, rng, now_s, found = Controller(rig), random.Random(0), 0, []
    for phase, duration_s, internal in stretches:
        for second in range(1, duration_s + 1):
            now_s += 1
            external = EXTERNAL * min(max(second - 8, 0) / 15, 1)
            resistance = MEMBRANE + internal + external + CAKE * second / 600
            flux = {FILTER: FLUX_M_S, BACKWASH: -2 * FLUX_M_S, STOP: 0.0}[phase]
            tmp = viscosity_pa_s(10.0) * flux * resistance + rng.gauss(0, 30)
            reading = Reading(tmp, flux, 10.0, GAS_M_S, phase=phase, time_s=now_s, utc_s=now_s)
            found.append(controller.step(reading).cycle)
    return [cycle for cycle in found if cycle]


def cycle_with(internal):
    return [(FILTER, 600, internal), (BACKWASH, 30, 0)]


def test_a_known_profile_is_split_into_its_parts():
    cycle = analyse(cycle_with(INTERNAL) * 6, {"membrane_resistance": "1e12 1/m"})[-1]
    assert cycle[-5:-1] == pytest.approx((MEMBRANE, INTERNAL, EXTERNAL, CAKE), abs=2e10)
    assert cycle.backwash_recovery == pytest.approx(1, abs=0.02)
    assert cycle.net_volume_m == pytest.approx(540 * FLUX_M_S)
    assert cycle.fouling_rate_pa_s == pytest.approx(
        viscosity_pa_s(10.0) * FLUX_M_S * CAKE / 600, rel=0.02
    )
    assert cycle.permeability_20c_m_s_pa == pytest.approx(1 / (1.002e-3 * 1.815e12), rel=0.01)
    assert cycle.blower_energy_j_m2 == pytest.approx(630 * GAS_M_S * 25000 / 0.5)
    assert math.isclose(cycle.end_utc_s - cycle.start_utc_s, 630)


def test_one_odd_cycle_does_not_set_the_membranes_own_resistance():
    last = analyse(cycle_with(0) * 4 + cycle_with(-8e11) + cycle_with(0) * 4)[-1]
    assert last.membrane_resistance_per_m == pytest.approx(MEMBRANE, rel=0.03)


@pytest.mark.parametrize(("internal_after", "detected"), [(0, True), (1.9e12, False)])
def test_a_pause_is_a_chemical_cleaning_only_if_the_resistance_falls(internal_after, detected):
    found = analyse([*cycle_with(2e12) * 3, (STOP, 1800, 0), *cycle_with(internal_after) * 3])
    assert [cycle.after_chemical_cleaning for cycle in found] == [False] * 3 + [detected, False]


def track(stretches, **rig):
    """`stretches` are (phase or step, seconds, other fields), sampled each 10 s at 100 mbar."""
    table = {"rig": {"name": "r", "area": "1 m2", "period": "10 s", **rig}}
    tracker, found = CycleTracker(parse_rig(table | {"energy": {"pump_efficiency": 0.5}})), []
    for state, duration_s, fields in [*stretches, (FILTER, 10, {})]:
        phase, step = (STOP, state) if isinstance(state, str) else (state, None)
        usual = {
            "flux_m_s": {FILTER: FLUX_M_S, BACKWASH: -FLUX_M_S}.get(phase, 0.0), "tmp_pa": 1e4,
            "temperature_c": 20.0, "gas_m_s": GAS_M_S, "solids_kg_m3": None, "faults": {},
        }  # fmt: skip
        sample = Sample(10.0, phase=phase, step=step, blind=None, **usual | fields)
        resistance = sample.tmp_pa / (1e-3 * FLUX_M_S) if phase is FILTER else None
        insight = Insight(Estimate(), 20.0, sample.flux_m_s, resistance, False, False)
        found += [tracker.count(sample, insight, "timer").cycle for _ in range(duration_s // 10)]
    return [cycle for cycle in found if cycle], tracker


@pytest.mark.parametrize("meter", ["pump", "blower"])
def test_a_power_meter_replaces_its_own_machines_energy_while_it_reads(meter):
    (cycle,), _ = track([(FILTER, 400, {f"{meter}_power_w_m2": 3.0}), (BACKWASH, 100, {})])
    calculated_w = {"pump": 1e4 * FLUX_M_S / 0.5, "blower": GAS_M_S * 25_000}
    expected = {name: 500 * watts for name, watts in calculated_w.items()}
    expected[meter] = 400 * 3.0 + 100 * calculated_w[meter]
    assert [cycle.pump_energy_j_m2, cycle.blower_energy_j_m2] == pytest.approx([*expected.values()])


def test_a_metered_blower_needs_no_gas_signal():
    blower = {"gas_m_s": None, "blower_power_w_m2": 2.0}
    (cycle,), _ = track([(FILTER, 100, blower), (RELAX, 50, blower)])
    assert cycle.blower_energy_j_m2 == 300


def test_each_filtration_of_a_mixed_cycle_is_a_cycle_and_steps_are_in_neither_time():
    relaxed = [(FILTER, 300, {}), (STANDBY, 200, {}), (FILTER, 300, {}), (RELAX, 50, {})]
    washed = [(FILTER, 600, {}), (BACKWASH, 30, {}), ("venting", 40, {})]
    cycles, _ = track(relaxed * 2 + washed)
    assert [(c.filter_time_s, c.clean_time_s, c.clean_phase) for c in cycles] == [
        (600, 50, RELAX), (600, 50, RELAX), (600, 30, BACKWASH),
    ]  # fmt: skip


def test_a_signalled_chemical_clean_makes_no_permeate_and_marks_the_next_cycle():
    usual = [(FILTER, 600, {}), (RELAX, 50, {})]
    clean = (CHEMICAL_CLEAN, 300, {"flux_m_s": FLUX_M_S})
    cycles, tracker = track([(FILTER, 200, {}), clean, *usual * 2])
    assert [cycle.after_chemical_cleaning for cycle in cycles] == [False, True, False]
    assert (cycles[0].filter_time_s, cycles[0].clean_time_s) == (200, 0)
    assert tracker.net_volume_m == pytest.approx(1410 * FLUX_M_S)


@pytest.mark.parametrize(("pause", "suspected"), [(STOP, True), (STANDBY, False)])
def test_a_long_standby_is_no_chemical_clean(pause, suspected):
    before, after = ([(FILTER, 600, {"tmp_pa": tmp}), (RELAX, 50, {})] for tmp in (3e4, 1e4))
    cycles, _ = track([*before * 3, (pause, 3600, {}), *after])
    assert cycles[-1].after_chemical_cleaning is suspected


@pytest.mark.parametrize(("cleaning", "count"), [("none", 3), ("relax", 0)])
def test_a_rig_that_never_cleans_is_analysed_each_hour(cleaning, count):
    rising = [(FILTER, 600, {"tmp_pa": 1e4 + 600 * step}) for step in range(20)]
    cycles, _ = track(rising, cleaning=cleaning)
    assert [(c.filter_time_s, c.clean_phase, c.backwash_recovery) for c in cycles] == [
        (3600, STOP, None)
    ] * count
    assert [cycle.fouling_rate_pa_s for cycle in cycles] == pytest.approx([1] * count, rel=0.05)
