from functools import reduce

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from controller.history.backlog import Backlog
from controller.history.batch import Batch
from controller.records import Event, EventKind
from tests.controller.history.made_records import CYCLE_S, full_record, record

RECORDS = [(full_record if number % 4000 > 2500 else record)(number) for number in range(15_000)]
WHOLE = Batch.of(RECORDS)


@given(st.lists(st.integers(1, 3000), min_size=1, max_size=5), st.integers(1, 9000))
def test_it_keeps_the_newest_samples_with_their_decisions_and_every_cycle(sizes, bound):
    backlog, total = Backlog(bound), 0
    for size in sizes:
        backlog.push(Batch.of(RECORDS[total : total + size]))
        backlog.shed()
        total += size
    kept = Batch.decode(*reduce(Batch.followed_by, backlog.batches).encode())
    newest = Batch.of(RECORDS[max(total - bound, 0) : total])
    assert kept.measures.tobytes() == newest.measures.tobytes()
    for channel, values in newest.channels.items():
        np.testing.assert_array_equal(kept.channels[channel], values)
    assert kept.decisions == newest.decisions
    assert [row for _, row in kept.cycles] == [row for _, row in WHOLE.cycles[: total // CYCLE_S]]
    assert (backlog.samples, backlog.dropped_samples) == (len(newest), total - len(newest))


def test_events_too_are_bounded_in_the_end():
    backlog, flood = Backlog(1), (Event(0.0, EventKind.NOTE, "again"),) * 6000
    backlog.push(Batch.of([record(0, events=flood), record(1, events=flood)]))
    backlog.shed()
    assert (len(backlog.batches[0].events), backlog.dropped_cycles_and_events) == (10_000, 2000)
