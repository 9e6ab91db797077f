import re

import pytest

from controller.errors import InputError
from tests.controller.bench import Bench, cycles, spells
from tests.support import ROOT


def bench_with(tmp_path, body, **policy):
    source = "from mbrctl import Decision\nclass Mine:\n def __init__(self, setup): pass\n"
    source += f" def decide(self, situation): {body}"
    (tmp_path / "mine.py").write_text(source, encoding="utf-8")
    limits = {"filter_time": ["1 min", "2 min"], "backwash_time": ["5 s", "20 s"]}
    return Bench(folder=tmp_path, policy={"kind": "mine.py:Mine", **policy}, limits=limits)


def test_the_documented_example_runs(tmp_path):
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    (tmp_path / "by_volume.py").write_text(
        re.search(r"```python\n(.*?)```", page, re.S)[1], encoding="utf-8"
    )
    bench = Bench(
        folder=tmp_path, policy={"kind": "by_volume.py:ByVolume", "options": {"litres_per_m2": 0.5}}
    )
    assert cycles(bench.run(1000))[-1].filter_time_s == pytest.approx(0.5e-3 / 2.71e-6, abs=2)


def test_a_wild_policy_is_guarded_like_ours(tmp_path):
    bench = bench_with(tmp_path, "return Decision(0, 1e9, 'Wild.', flux_m_s=1.0, gas_m_s=1.0)")
    assert spells(bench.run(160)) == [("filter", 60), ("backwash", 20)] * 2
    assert bench.last.command[1:3] == (bench.rig.rig.flux, None)


@pytest.mark.parametrize(
    "body",
    [
        "return 1 / 0",
        "return 5",
        "return Decision(float('nan'), 5, '')",
        "return Decision('a', 5, '')",
    ],
)
def test_a_broken_policy_gives_way_to_the_timer_with_an_alarm(tmp_path, body):
    bench = bench_with(tmp_path, body)
    assert spells(bench.run(140)) == [("filter", 120), ("backwash", 20)]
    assert (bench.last.mode, bench.alarms) == ("fallback", {"policy-failed"})


@pytest.mark.parametrize("kind", ["absent.py:Mine", "mine.py:Other", "no_such_module:Mine"])
def test_a_policy_that_cannot_be_loaded_is_named(tmp_path, kind):
    with pytest.raises(InputError, match=f"cannot load '{kind}'"):
        bench_with(tmp_path, "pass", kind=kind)
