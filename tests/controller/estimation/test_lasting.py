import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.estimation.lasting import Lasting
from controller.settings.units import DAY
from tests.controller.made_cycles import CYCLE_S, NEW_PER_M, cycle, weeks


def learned(*arguments, **options):
    lasting = Lasting()
    for each, level in weeks(*arguments, **options):  # noqa: B007
        lasting.take(each)
    return lasting, level * NEW_PER_M


@pytest.mark.parametrize(
    ("law", "shares"), [(lambda _: 0.03, (0.0, 0.5)), (lambda deposit: 0.2 * deposit, (0.8, 1.0))]
)
def test_it_learns_whether_the_cake_or_the_flux_drives_lasting_fouling(law, shares):
    lasting, level_per_m = learned(law, 32)
    assert shares[0] <= lasting.cake_share <= shares[1]
    assert lasting.level_per_m == pytest.approx(level_per_m, rel=0.03)
    assert lasting.growth_per_m_s * DAY / NEW_PER_M == pytest.approx(law(0.36), rel=0.3)


@pytest.mark.parametrize("recovery", [0.2, 0.9])
def test_it_learns_what_a_clean_recovers(recovery):
    lasting, _ = learned(lambda _: 0.06, 41, range(8, 41, 8), recovery)
    assert lasting.recovery == pytest.approx(recovery, abs=0.12)


def test_a_restored_copy_goes_on_alike():
    first, copy = Lasting(), Lasting()
    for each, _ in weeks(lambda deposit: 0.2 * deposit, 12, [5]):
        if each.number == 600:
            copy.restore(json.loads(json.dumps(first.save())))
        first.take(each)
        copy.take(each)
    assert copy.level_per_m == pytest.approx(first.level_per_m, rel=0.01)
    assert copy.growth_per_m_s == pytest.approx(first.growth_per_m_s, rel=0.03)


def test_damaged_state_changes_nothing():
    lasting, _ = learned(lambda _: 0.03, 3)
    saved = lasting.save()
    with pytest.raises(ValueError, match="not a number"):
        lasting.restore(saved | {"mean": [math.nan] * 4, "before_per_m": 5.0})
    assert lasting.save() == saved


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.floats(0.01, 100), st.floats(-0.03, 30), st.floats(0.1, 300), st.booleans()),
        max_size=8,
    )
)
def test_no_cycles_make_it_unsound(stretches):
    lasting = Lasting()
    for level, deposit, flux_lmh, is_cleaned in stretches:
        for number in range(40):
            lasting.take(
                cycle(number * CYCLE_S, level, deposit, flux_lmh, is_cleaned and not number)
            )
        json.dumps(lasting.save(), allow_nan=False)
        assert not lasting.is_known or (lasting.level_per_m > 0 and lasting.growth_per_m_s >= 0)
