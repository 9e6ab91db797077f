"""The virtual PLC's program, with no network."""

import math
import statistics
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.settings.units import LMH, M_PER_H, MBAR
from controller.signals import BACKWASH, FILTER, RELAX, STOP, Command, Phase
from simulator.plants.catalog import make_plant
from simulator.plants.ellouze import SHEET, EllouzePlant
from simulator.plc import VirtualPlc

GASSED = replace(SHEET, gas_m_s=0.5 * M_PER_H)


@pytest.fixture
def plc():
    return VirtualPlc(EllouzePlant(sheet=GASSED))


def run(plc, seconds, command=None):
    """The phase of each second. With a command, the heartbeat is alive."""
    phases = []
    for _ in range(seconds):
        if command is not None:
            plc.write(command._replace(heartbeat=int(plc.time_s) + 1))
        plc.advance(1.0)
        phases.append(plc.read().phase)
    return phases


def test_it_starts_in_filtration_on_its_own_timer(plc):
    first = plc.read()
    assert (first.phase, first.remote, first.clock_s) == (FILTER, True, 0)
    assert first.flux_m_s == SHEET.flux_m_s
    assert run(plc, 1290) == 2 * ([FILTER] * 600 + [BACKWASH] * 45)


def test_a_plant_that_cannot_backwash_relaxes():
    assert run(VirtualPlc(make_plant("pimentel")), 601)[-62:] == [FILTER, *[RELAX] * 60, FILTER]


def test_tmp_and_flux_are_negative_in_backwash(plc):
    run(plc, 1, Command(BACKWASH))
    assert plc.read().tmp_pa < -100 * MBAR
    assert plc.read().flux_m_s == -SHEET.backwash_flux_m_s


def test_a_command_needs_a_changing_heartbeat_and_the_selector(plc):
    plc.write(Command(STOP, heartbeat=0))
    assert run(plc, 2) == [FILTER] * 2
    plc.remote = False
    assert run(plc, 2, Command(STOP, 20 * LMH)) == [FILTER] * 2
    assert (plc.read().remote, plc.read().flux_m_s) == (False, SHEET.flux_m_s)
    plc.remote = True
    assert run(plc, 2, Command()) == [STOP] * 2


def test_a_command_overrules_the_timer(plc):
    assert set(run(plc, 700, Command(FILTER))) == {FILTER}


@pytest.mark.parametrize(
    ("phase", "seconds", "then"),
    [
        (FILTER, 100, [FILTER] * 500 + [BACKWASH]),
        (FILTER, 700, [FILTER] * 9 + [BACKWASH]),
        (BACKWASH, 20, [BACKWASH] * 25 + [FILTER]),
        (RELAX, 60, [RELAX] * 9 + [FILTER]),
        (STOP, 20, [STOP] * 9 + [FILTER] * 600 + [BACKWASH]),
    ],
)
def test_without_a_heartbeat_the_timer_carries_on_in_mid_cycle(plc, phase, seconds, then):
    run(plc, seconds, Command(phase, 20 * LMH, 0.0))
    assert run(plc, len(then)) == then
    assert (plc.program.flux_m_s, plc.read().gas_m_s) == (SHEET.flux_m_s, GASSED.gas_m_s)


def test_one_heartbeat_holds_for_a_scan_of_any_length(plc):
    plc.write(Command(STOP, heartbeat=1))
    plc.advance(60.0)
    assert (plc.phase, plc.plant.net_volume_m) == (STOP, 0)


def test_zero_flux_means_its_own_and_zero_gas_means_none(plc):
    run(plc, 1, Command(FILTER))
    assert plc.read().gas_m_s == GASSED.gas_m_s
    run(plc, 1, Command(FILTER, 20 * LMH, 0.0))
    assert (plc.read().flux_m_s, plc.read().gas_m_s) == (20 * LMH, 0)
    run(plc, 1, Command(FILTER, 0.0))
    assert plc.read().flux_m_s == SHEET.flux_m_s


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, -1e-6, 1e30])
def test_an_invalid_setpoint_leaves_the_last_valid_one(plc, bad):
    run(plc, 1, Command(None, 20 * LMH, M_PER_H, 10.0, 5.0))
    assert run(plc, 15, Command(None, bad, bad, bad, bad)) == (
        [FILTER] * 9 + [BACKWASH] * 5 + [FILTER]
    )
    assert (plc.read().flux_m_s, plc.read().gas_m_s) == (20 * LMH, M_PER_H)


def test_cycle_times_drive_its_sequencer_even_after_a_commanding_client(plc):
    run(plc, 1, Command(STOP))
    times = Command(filter_time_s=30.0, clean_time_s=7.0)
    assert run(plc, 74, times) == 2 * ([FILTER] * 30 + [BACKWASH] * 7)
    assert run(plc, 601) == [FILTER] * 600 + [BACKWASH]


def test_sensors_follow_the_data_sheet():
    sheet = replace(SHEET, tmp_offset_pa=300.0, tmp_resolution_pa=10.0, flux_noise_m_s=0.1 * LMH)
    plc = VirtualPlc(EllouzePlant(sheet=sheet))
    errors_pa, fluxes = [], []
    for _ in range(3000):
        plc.advance(0.1)
        assert plc.read().tmp_pa % 10 == 0
        errors_pa.append(plc.read().tmp_pa - plc.plant.tmp_pa)
        fluxes.append(plc.read().flux_m_s / LMH)
    assert statistics.mean(errors_pa) == pytest.approx(300, abs=3)
    assert statistics.stdev(errors_pa) == pytest.approx(50, rel=0.05)
    assert statistics.stdev(fluxes) == pytest.approx(0.1, rel=0.05)


def test_noise_depends_on_the_seed_and_not_on_how_often_it_is_read():
    def last_tmp_pa(seed, reads):
        plc = VirtualPlc(EllouzePlant(), seed)
        for _ in range(reads):
            plc.read()
        plc.advance(1.0)
        return plc.read().tmp_pa

    assert last_tmp_pa(1, 0) == last_tmp_pa(1, 5) != last_tmp_pa(2, 0)


@pytest.mark.parametrize("duration_s", [-1.0, math.nan, math.inf])
def test_an_impossible_scan_is_refused(plc, duration_s):
    with pytest.raises(InputError, match="finite time"):
        plc.advance(duration_s)


@given(st.lists(st.floats(0, 900), max_size=20))
def test_the_timer_and_faults_do_not_depend_on_the_scan_times(scans_s):
    cut, whole = VirtualPlc(EllouzePlant()), VirtualPlc(EllouzePlant())
    for plc in (cut, whole):
        plc.inject("permit-lost", at="100 s", duration="70 s", every="500 s")
    for scan_s in scans_s:
        cut.advance(scan_s)
    whole.advance(sum(scans_s))
    assert cut.plant.net_volume_m == pytest.approx(whole.plant.net_volume_m, abs=1e-9)
    assert cut.plant.cake_kg_m2 == pytest.approx(whole.plant.cake_kg_m2)


values = st.none() | st.floats()
commands = st.builds(
    Command, st.none() | st.sampled_from(Phase), values, values, values, values, st.integers(0, 3)
)


@given(st.lists(commands, max_size=30))
def test_no_write_breaks_the_plant(written):
    plc = VirtualPlc(EllouzePlant())
    for command in written:
        plc.write(command)
        plc.advance(3.0)
        assert math.isfinite(plc.read().tmp_pa)
        assert plc.plant.cake_kg_m2 >= 0
