import pytest

from controller.settings.units import HOUR, MBAR
from controller.signals import FILTER
from tests.controller.bench import Bench, cycles


@pytest.mark.parametrize("authority", ["command", "setpoints"])
def test_the_trigger_cleans_at_its_level(authority):
    bench = Bench(authority=authority, policy={"kind": "tmp-trigger", "tmp_trigger": "100 mbar"})
    peaks = [cycle.peak_tmp_pa for cycle in cycles(bench.run(HOUR))]
    assert peaks == pytest.approx([100 * MBAR] * len(peaks), abs=2 * MBAR)
    assert len(peaks) >= 5


def test_the_trigger_cleans_after_its_rise():
    bench = Bench(policy={"kind": "tmp-trigger", "tmp_rise": "12 mbar"})
    assert cycles(bench.run(HOUR))[-1].filter_time_s == pytest.approx(420, abs=40)


def test_the_fallback_cleans_early_when_tmp_nears_the_trip():
    limits = {"tmp_max": "100 mbar", "backwash_tmp_max": "300 mbar"}
    records = Bench(policy={"kind": "adaptive"}, limits=limits).run(200)
    first = next(record for record in records if record.command.phase is not FILTER)
    assert first.mode == "fallback"
    assert first.tmp_pa == pytest.approx(80 * MBAR, abs=MBAR)
