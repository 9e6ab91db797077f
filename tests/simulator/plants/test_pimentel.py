import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from controller.models.pimentel import apparent_viscosity_pa_s
from controller.settings.units import DAY, GRAM, HOUR, LMH, M_PER_H, MBAR
from controller.signals import BACKWASH, FILTER, RELAX, Phase
from simulator.plants.pimentel import SHEET, PimentelPlant


@pytest.mark.parametrize("step_s", [1.0, 10.0, 540.0])
def test_cycles_follow_the_equations_in_the_papers_own_units(step_s):
    def slope(_, state, flow_m3_d):
        cake_g, beta = state
        return flow_m3_d * 8000 - 30 * beta * cake_g**2 / (19.2725 + cake_g), -0.0641 * beta

    plant, state = PimentelPlant(), [0.0, 30.0]
    for duration_s, phase in [(540, FILTER), (60, RELAX)] * 3 + [(120, FILTER)]:
        span, flow = (0, duration_s / DAY), (4.0 * (phase is FILTER),)
        state = solve_ivp(slope, span, state, args=flow, rtol=1e-9, atol=1e-9).y[:, -1]
        steps = math.ceil(duration_s / step_s)
        for _ in range(steps):
            plant.advance(duration_s / steps, phase, SHEET.flux_m_s, SHEET.gas_m_s)
        assert plant.cake_kg_m2 * 8 / GRAM == pytest.approx(state[0], rel=1e-3)
    viscosity = 1.3304 * math.exp(13.648 / plant.temperature_c)
    tmp_mbar = 4 / 8 * viscosity * 0.339329 * (state[0] + 1288) / 8
    assert plant.tmp_pa / MBAR == pytest.approx(tmp_mbar, rel=1e-4)


def test_tmp_is_lowest_when_the_water_is_warmest():
    plant, day = PimentelPlant(), []
    for _ in range(24):
        plant.advance(HOUR, FILTER, SHEET.flux_m_s, SHEET.gas_m_s)
        day.append((plant.tmp_pa, plant.temperature_c))
    assert min(day)[1] == pytest.approx(22.0)
    assert max(day)[1] == pytest.approx(18.0)


def test_without_gas_all_solids_stay_and_a_backwash_is_a_relaxation():
    plant = PimentelPlant()
    plant.advance(600.0, FILTER, 20 * LMH, 0.0)
    plant.advance(60.0, BACKWASH, 20 * LMH, 0.0)
    assert plant.cake_kg_m2 == pytest.approx(8.0 * plant.net_volume_m)
    assert plant.net_volume_m == pytest.approx(600 * 20 * LMH)
    assert plant.tmp_pa == plant.flux_m_s == 0.0


def test_the_viscosity_law_stays_finite_at_freezing():
    assert apparent_viscosity_pa_s(0.0, 13.648) == apparent_viscosity_pa_s(5.0, 13.648)


@given(
    st.lists(
        st.tuples(
            st.floats(0, 3600),
            st.sampled_from(Phase),
            st.floats(0, 1e-4),
            st.floats(0, 50 * M_PER_H),
        ),
        max_size=12,
    )
)
def test_the_cake_is_never_negative_nor_more_than_has_arrived(commands):
    plant = PimentelPlant()
    for command in commands:
        plant.advance(*command)
        assert 0.0 <= plant.cake_kg_m2 <= 8.0 * plant.net_volume_m * (1 + 1e-9) + 1e-15
        assert 0.0 <= plant.tmp_pa < math.inf
