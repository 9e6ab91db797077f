"""Each flaw does what its equation says, on any plant and at any period."""

import math
from dataclasses import replace

import pytest

from controller.settings.units import HOUR, LMH, MBAR
from controller.signals import BACKWASH, FILTER, RELAX
from mbrctl import Command, DataSheet, Flaws, InputError, Plant, Transmitter, VirtualPlc, make_plant
from simulator.plants.catalog import PLANTS

FLUX, BACK, TMP = 20 * LMH, 30 * LMH, 100 * MBAR


class Resistor(Plant):
    """A user's own plant, which does the least that a plant must."""

    cake_kg_m2 = cake_resistance_per_m = 0.0

    def __init__(self):
        sheet = DataSheet(1.0, "constant-flux", FLUX, BACK, 0.0, 8.0, 120.0, 60.0, 1e5)
        super().__init__(replace(sheet, tmp_noise_pa=0.0))

    def advance(self, duration_s, phase, flux_m_s, gas_m_s):
        self.flux_m_s = {FILTER: flux_m_s, BACKWASH: -self.sheet.backwash_flux_m_s}.get(phase, 0.0)
        self.tmp_pa = TMP * self.flux_m_s / FLUX
        self.net_volume_m += self.flux_m_s * duration_s


def after(flaws, time_s, period_s=1.0):
    """The timer turns to backwash at 120 s."""
    plc = VirtualPlc(Resistor(), flaws=flaws)
    for _ in range(round(time_s / period_s)):
        plc.advance(period_s)
    return plc


@pytest.mark.parametrize("period_s", [0.25, 1.0, 9.0, 126.0])
def test_lag_and_damping_follow_their_exact_solution(period_s):
    plc = after("flow-lag=8 s, tmp-damping=3 s", 126.0, period_s)
    lagged = math.exp(-6 / 8)
    both = (8 * lagged - 3 * math.exp(-6 / 3)) / (8 - 3)
    assert plc.plant.flux_m_s == plc.read().flux_m_s == pytest.approx((FLUX + BACK) * lagged - BACK)
    assert plc.read().tmp_pa == pytest.approx(TMP * (2.5 * both - 1.5), abs=0.1 * MBAR)
    volume_m = 120 * FLUX - 6 * BACK + (FLUX + BACK) * 8 * (1 - lagged)
    assert plc.plant.net_volume_m == pytest.approx(volume_m)


@pytest.mark.parametrize("period_s", [0.5, 7.0, 126.0])
def test_damping_alone_leaves_the_truth(period_s):
    plc = after("flow-damping=10 s", 126.0, period_s)
    assert plc.read().flux_m_s == pytest.approx((FLUX + BACK) * math.exp(-0.6) - BACK)
    assert plc.plant.flux_m_s == -BACK


@pytest.mark.parametrize("period_s", [1.0, 60.0])
def test_a_lagging_pump_comes_to_rest(period_s):
    plc = VirtualPlc(Resistor(), flaws="flow-lag=8 s")
    for beat in range(round(60 / period_s)):
        plc.write(Command(RELAX, heartbeat=beat + 1))
        plc.advance(period_s)
    assert plc.plant.flux_m_s == 0.0
    assert plc.plant.net_volume_m == pytest.approx(0.95 * 8 * FLUX)


def test_droop_takes_true_flow_in_both_directions():
    for time_s, set_m_s in ((100, FLUX), (150, -BACK)):
        plant = after("droop=10%", time_s).plant
        assert plant.flux_m_s == pytest.approx(set_m_s * (1 - 0.1 * abs(plant.tmp_pa) / TMP))
    assert after("droop=10%", 100).plant.net_volume_m == pytest.approx(100 * FLUX / 1.1)


def test_pulsation_is_true_and_damping_smooths_it():
    plc, true, shown = after("pulsation=4%, flow-damping=2 s", 10), [], []
    for _ in range(100):
        plc.advance(1.0)
        true.append(plc.plant.flux_m_s / FLUX - 1)
        shown.append(plc.read().flux_m_s / FLUX - 1)
    assert max(true) == pytest.approx(0.04, rel=0.02)
    assert max(shown) == pytest.approx(0.04 / math.hypot(1, 4.1 * 2), rel=0.02)


@pytest.mark.parametrize(
    ("flaws", "time_s", "tmp_mbar", "flux_lmh"),
    [
        ("static-head, meter-zero=-0.1 LMH", 100, 120, 19.9),
        ("tmp-resolution=30 mbar, flow-resolution=7 LMH", 100, 90, 21),
        ("static-head, tmp-clipped, flow-unsigned", 150, 0, 30),
        ("flow-clipped", 150, -150, 0),
        ("held", 150, 100, 20),
        ("slow-update=50 s", 149, 100, 20),
        ("slow-update=50 s", 150, -150, -30),
        ("all, none", 150, -150, -30),
    ],
)
def test_what_a_transmitter_shows(flaws, time_s, tmp_mbar, flux_lmh):
    reading = after(flaws, time_s).read()
    assert (reading.tmp_pa / MBAR, reading.flux_m_s / LMH) == pytest.approx((tmp_mbar, flux_lmh))


def test_the_head_moves_with_the_level_or_else_with_the_day():
    assert after("moving-head", 6 * HOUR + 60, 60).read().tmp_pa == pytest.approx(110 * MBAR, 1e-4)
    plc = VirtualPlc(make_plant("field", flaws="moving-head=10 mbar"))
    for level_m, head_mbar in ((2.05, 8), (2.5, -10)):
        plc.plant.tank.level_m = level_m
        plc.advance(0.0)
        assert (plc.read().tmp_pa - plc.plant.tmp_pa) / MBAR == pytest.approx(head_mbar, abs=1.2)


@pytest.mark.parametrize("name", PLANTS)
def test_every_plant_takes_every_flaw(name):
    def run(flaws):
        plc, shown = VirtualPlc(make_plant(name, flaws=flaws)), []
        sheet = plc.plant.sheet
        for _ in range(150):
            plc.advance(5.0)
            shown.append((plc.read().tmp_pa, plc.read().flux_m_s))
        assert plc.plant.sheet is sheet
        return shown, plc.plant.net_volume_m

    ideal, volume_m = run("none")
    for flaw in (*Flaws.names(), "all"):
        shown, flawed_m = run(flaw)
        assert shown != ideal, flaw
        assert all(math.isfinite(sum(pair)) for pair in shown)
        if flaw in ("droop", "all"):
            assert flawed_m < 0.995 * volume_m
        elif flaw != "flow-lag":
            assert flawed_m == pytest.approx(volume_m, rel=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Flaws.named("rust"), "no flaw 'rust'; choose from .*droop"),
        (lambda: Flaws.named("droop=5"), "droop: needs a percentage"),
        (lambda: Flaws.named("droop=nan%"), "finite number"),
        (lambda: Flaws.named("pulsation=100%"), "less than the whole flow"),
        (lambda: Flaws.named("flow-lag=-1 s"), "flow-lag: must not be negative"),
        (lambda: Flaws(droop=5), "droop must be less than the whole flow"),
        (lambda: Flaws.named("tmp-dampening=5s"), "did you mean 'tmp-damping'"),
        (lambda: Flaws.named("held=1"), "has no size"),
        (lambda: Transmitter(damping_s=-1), "damping_s must be"),
        (lambda: Transmitter(in_backwash="blind"), "one of signed"),
        (lambda: Flaws(tmp=3.0), "tmp must be a Transmitter"),
        (lambda: make_plant("pilot", flaws=["droop"]), "flaws must be"),
        (lambda: make_plant("pilot", pulsed_air=True), "only the plant field"),
    ],
)
def test_a_wrong_flaw_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
