"""Flawed instruments, through validation and the estimator, on the PLC's own timer."""

import json
import math
from pathlib import Path

import pytest

from controller.estimation.estimator import Estimator
from controller.estimation.gas import MeanGas
from controller.estimation.knowledge import Knowledge
from controller.sensing.validation import Validator
from controller.settings.units import DAY, HOUR, LMH, MBAR
from controller.signals import FILTER, RELAX, STANDBY
from mbrctl.simulated.simulation import rig_for
from simulator.plants.pilot import PilotPlant
from simulator.plc import VirtualPlc

RELEASED = Path(__file__).parents[1] / "live" / "released" / "checkpoint-1.json"
LAGS = "tmp-damping=5 s, flow-damping=15 s, flow-lag=10 s"


class Watch:
    def __init__(self, flaws="none", relaxes=False):
        self.plant = PilotPlant(0, relaxes=relaxes)
        self.rig = rig_for(self.plant, rig={"period": "5 s"})
        self.plc, self.validator = VirtualPlc(self.plant, 0, None, flaws), Validator(self.rig)
        self.restart()
        self.insights, self.volume_m = [], 0.0

    def restart(self, saved=None):
        self.estimator = Estimator(self.rig)
        self.knowledge = Knowledge(self.estimator, self.rig.clean_phase)
        if saved:
            self.estimator.restore(json.loads(json.dumps(saved, allow_nan=False)), 0.0)

    def run(self, duration_s, **fields):
        for _ in range(round(duration_s / 5)):
            reading = self.plc.read()
            for name, value in fields.items():
                setattr(reading, name, value)
            sample = self.validator.validate(reading)
            self.insights.append(self.estimator.update(sample))
            self.volume_m += self.insights[-1].flux_m_s * sample.elapsed_s
            self.true_m = self.plant.net_volume_m
            self.plc.advance(5.0)
        return self

    @property
    def events(self):
        return [event.subject for insight in self.insights for event in insight.events]

    def learned(self):
        return {each.name: each.value for each in self.knowledge.parameters()}


@pytest.mark.parametrize(
    ("flaws", "relaxes", "found"),
    [
        ("none", False, []),
        ("pulsation", False, []),
        (LAGS, False, ["flux-lag", "tmp-lag"]),
        (f"{LAGS}, flow-clipped", False, ["flux-blind", "flux-lag", "tmp-lag"]),
        ("flow-unsigned, flow-damping", False, ["flux-lag"]),
        ("held", False, ["flux-blind", "tmp-blind"]),
        ("held", True, []),
        ("tmp-resolution", False, ["tmp-steps"]),
        ("meter-zero=0.3 LMH, static-head", True, ["flux-zero", "tmp-offset"]),
    ],
)  # fmt: skip
def test_a_flaw_is_reported_once_and_spoils_neither_volume_nor_cake(flaws, relaxes, found):
    watch = Watch(flaws, relaxes).run(2 * HOUR + 300)
    estimates = [insight.estimate for insight in watch.insights]
    assert sorted(watch.events) == found
    assert len(watch.knowledge.instruments()) == len(found)
    assert watch.volume_m == pytest.approx(watch.true_m, rel=0.005)
    assert all(estimate.valid for estimate in estimates[12:])
    cake = watch.plant.cake_resistance_per_m
    assert estimates[-1].cake_resistance_per_m == pytest.approx(cake, rel=0.3)


def test_the_offset_is_where_a_damped_gauge_comes_to_rest():
    watch = Watch("static-head=29 mbar, tmp-damping=5 s, flow-lag", relaxes=True).run(HOUR)
    true_pa = 29 * MBAR + watch.plant.sheet.tmp_offset_pa
    assert watch.knowledge.tmp_offset_pa == pytest.approx(true_pa, abs=1.5 * MBAR)
    assert watch.knowledge.instruments()[0] == (
        "The gauge reads {0:.0f} mbar at rest; set static_head in [plc] {0:.0f} mbar lower.".format(
            watch.knowledge.tmp_offset_pa / MBAR
        )
    )
    assert 40 < watch.knowledge.settling_s < 100
    predicted_pa = watch.insights[-1].estimate.tmp_predicted_pa
    assert predicted_pa == pytest.approx(watch.plant.tmp_pa + true_pa, rel=0.02)


def test_what_is_known_of_the_instruments_survives_a_restart():
    watch = Watch("static-head, tmp-damping=5 s", relaxes=True).run(HOUR)
    before, told = watch.knowledge.instruments(), len(watch.events)
    watch.restart(watch.estimator.save())
    assert watch.knowledge.instruments() == before != ()
    assert len(watch.run(900).events) == told


def test_the_released_checkpoint_keeps_all_that_it_had_learned():
    saved, watch = json.loads(RELEASED.read_text(encoding="utf-8"))["estimator"], Watch()
    watch.restart(saved)
    mean, learned = saved["filter"]["mean"], watch.learned()
    assert watch.estimator.filter.belief.mean[:10] == pytest.approx(mean[:10], rel=1e-3)
    assert learned["irreversible_growth"] == pytest.approx(mean[11] * DAY)
    assert watch.knowledge.lost_s == pytest.approx(saved["lost_backwash_s"])
    assert watch.knowledge.knows_cleaning


@pytest.mark.parametrize("step", [{"step": "venting"}, {"chemical_cleaning": True}])
def test_an_extra_step_teaches_nothing(step):
    watch = Watch().run(HOUR)
    before, sd = watch.learned(), watch.insights[-1].estimate.cake_resistance_sd_per_m
    watch.run(280, tmp_pa=25 * MBAR, flux_m_s=-9 * LMH, **step).run(5, step="venting")
    for name in ("backwash_efficiency", "fouling_rate", "scour_rate"):
        assert watch.learned()[name] == before[name]
    assert (watch.knowledge.tmp_offset_pa, watch.knowledge.instruments()) == (0.0, ())
    assert watch.insights[-1].estimate.cake_resistance_sd_per_m != sd


def test_after_a_chemical_clean_the_residual_is_measured_afresh():
    watch = Watch().run(HOUR + 100)
    before = watch.learned()
    watch.run(300, chemical_cleaning=True)
    watch.run(60, phase=FILTER, tmp_pa=20 * MBAR, flux_m_s=20 * LMH)
    assert watch.insights[-1].estimate.tmp_predicted_pa == pytest.approx(20 * MBAR, rel=0.15)
    assert watch.learned()["residual_resistance"] < 0.5 * before["residual_resistance"]


def test_a_standby_is_a_rest():
    watch = Watch().run(HOUR + 100)
    cake = watch.insights[-1].estimate.cake_resistance_per_m
    watch.run(400, step=STANDBY, tmp_pa=12 * MBAR, flux_m_s=0.0)
    assert watch.knowledge.tmp_offset_pa == pytest.approx(12 * MBAR)
    assert watch.insights[-1].estimate.cake_resistance_per_m < 0.5 * cake


def test_the_model_gives_a_relaxation_beside_the_backwash():
    model = Watch().run(HOUR).knowledge.model()
    kept = model.kept_by_relaxation(model.reference_clean_s, None)
    assert kept == pytest.approx(math.exp(-model.relax_efficiency_per_s * model.reference_clean_s))
    assert 1 > model.kept_by_relaxation(20, None) > model.kept_by_relaxation(60, None) > 0


@pytest.mark.parametrize(("period_s", "off_s"), [(1, 10), (1, 30), (5, 30), (7, 30)])
def test_pulsed_air_counts_by_its_mean_until_it_is_steady_again(period_s, off_s):
    gas = MeanGas(None)
    for time_s in range(0, 900, period_s):
        gas.take(4e-4 * (time_s % (10 + off_s) < 10), period_s, FILTER)
    assert gas.mean_m_s == pytest.approx(4e-4 * 10 / (10 + off_s), rel=0.1)
    for _ in range(0, 240, period_s):
        gas.take(0.0, period_s, FILTER)
    assert (gas.is_pulsed, gas.mean_m_s) == (False, 0.0)


def test_air_that_goes_with_the_phase_is_not_pulsed():
    gas = MeanGas(None)
    for time_s in range(1000):
        rests = time_s % 100 >= 70
        gas.take(4e-4 * rests, 1.0, RELAX if rests else FILTER)
        assert gas.mean_m_s == 4e-4 * rests
