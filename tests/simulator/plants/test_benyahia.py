import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.models.water import viscosity_pa_s
from controller.settings.units import DAY, HOUR, LMH, M_PER_H
from controller.signals import BACKWASH, FILTER, RELAX, Phase
from simulator.plants.benyahia import PAPER, SHEET, BenyahiaPlant


def test_a_clean_membrane_gives_the_data_sheets_flux_at_the_papers_viscosity():
    plant = BenyahiaPlant()
    plant.advance(0.0, FILTER, 0.0, 0.0)
    assert viscosity_pa_s(plant.temperature_c) == pytest.approx(1e-3, rel=1e-5)
    assert plant.flux_m_s == pytest.approx(SHEET.flux_m_s, rel=1e-4)
    assert plant.tmp_pa == 1.5e5
    assert PAPER.scour_efficiency_per_m * SHEET.gas_m_s == pytest.approx(5 / HOUR)


def test_the_papers_flux_reaches_its_threshold_only_without_gas():
    still, sparged = BenyahiaPlant(), BenyahiaPlant()
    still.advance(0.60 * HOUR, FILTER, 0.0, 0.0)
    assert still.open_area_flux_m_s > 18 * LMH > still.flux_m_s
    still.advance(0.04 * HOUR, FILTER, 0.0, 0.0)
    assert still.open_area_flux_m_s < 18 * LMH
    sparged.advance(2 * HOUR, FILTER, 0.0, SHEET.gas_m_s)
    assert sparged.open_area_flux_m_s > 18 * LMH


@pytest.mark.parametrize("step_s", [7.5, 90.0, 630.0])
def test_the_length_of_a_step_does_not_matter(step_s):
    def state(step_s):
        plant = BenyahiaPlant()
        for duration_s, phase in [(630, FILTER), (90, RELAX), (630, FILTER)] * 2:
            steps = math.ceil(duration_s / step_s)
            for _ in range(steps):
                plant.advance(duration_s / steps, phase, 0.0, SHEET.gas_m_s)
        return (plant.flux_m_s / LMH, plant.net_volume_m, *plant.liquor)

    assert state(step_s) == pytest.approx(state(1.0), rel=5e-4)


@pytest.mark.parametrize("cleaning", [RELAX, BACKWASH])
def test_a_long_pause_leaves_the_irreversible_share(cleaning):
    plant = BenyahiaPlant(PAPER._replace(irreversible_share=0.1))
    plant.advance(HOUR, FILTER, 0.0, 0.0)
    cake, pores, *_ = plant.deposit
    plant.advance(HOUR, cleaning, 0.0, 0.0)
    assert plant.deposit[:2] == pytest.approx((0.1 * cake, 0.1 * pores), rel=1e-6)
    assert plant.irreversible_resistance_per_m > 0.0
    assert plant.flux_m_s == plant.tmp_pa == 0.0


@given(
    st.lists(
        st.tuples(
            st.floats(0, 1200),
            st.sampled_from(Phase),
            st.floats(0, 1e-4),
            st.floats(0, 20 * M_PER_H),
        ),
        max_size=12,
    ),
    st.floats(0, 20),
)
def test_any_commands_keep_the_state_physical(commands, solids_factor):
    plant = BenyahiaPlant(PAPER._replace(irreversible_share=0.05))
    plant.solids_factor = solids_factor
    for command in commands:
        plant.advance(*command)
        assert all(0.0 <= value < 200.0 for value in (*plant.liquor, *plant.deposit))
        assert 0.0 <= plant.flux_m_s <= 1.001 * SHEET.flux_m_s


def test_the_biology_lives_on_for_weeks():
    plant = BenyahiaPlant()
    while plant.time_s < 14 * DAY:
        plant.advance(SHEET.filter_time_s, FILTER, 0.0, SHEET.gas_m_s)
        flux_m_s = plant.flux_m_s
        plant.advance(SHEET.clean_time_s, RELAX, 0.0, SHEET.gas_m_s)
    assert all(0.01 < value < 100.0 for value in plant.liquor)
    assert 5 * LMH < flux_m_s < 30 * LMH
