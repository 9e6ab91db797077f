import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.analysis.cycles import cycles_in
from controller.analysis.fit.inputs import prepare_inputs
from controller.analysis.fit.timeline import build_timeline
from controller.history.series import Series
from controller.settings.units import HOUR
from controller.signals import BACKWASH, FILTER
from harness.fit_logs import ellouze_case

SERIES, SETTINGS, _ = ellouze_case(0, 6 * HOUR, 10.0, (600,))


def timeline_of(series):
    return build_timeline(prepare_inputs(series, SETTINGS), cycles_in(series).timer())


def test_a_gap_is_filled_with_the_cycles_that_the_timer_ran():
    gap = (SERIES.time_s > 2 * HOUR) & (SERIES.time_s < 3 * HOUR)
    timeline = timeline_of(SERIES.select(~gap))
    backwashes_s = timeline.durations_s(0.5, 1.0, slice(None))[timeline.phase == BACKWASH]
    assert backwashes_s.sum() == pytest.approx(45 * (6 * HOUR // 645), rel=0.01)
    assert np.count_nonzero(~timeline.settled) == pytest.approx(3 * 64.5, abs=2)


@given(
    st.lists(
        st.tuples(
            st.sampled_from([1, 10, 10, 10, 11, 60, 5000]), st.sampled_from([1, 1, 1, 0, 2, 3])
        ),
        min_size=10,
        max_size=80,
    ),
    st.floats(0, 1),
    st.floats(0, 1),
)
def test_the_stretches_always_add_up_to_the_rows_times(rows, lateness, regularity):
    intervals_s, phase = np.array([(10, FILTER), *rows]).T
    time_s, ones = np.cumsum(intervals_s, dtype=float), np.ones(len(phase))
    series = Series(time_s, time_s, phase.astype(np.int8), *[ones] * 6)
    timeline = timeline_of(series)
    ends_s = np.cumsum(timeline.durations_s(lateness, regularity, slice(None)))
    assert ends_s[timeline.ends] == pytest.approx(time_s - time_s[0])
