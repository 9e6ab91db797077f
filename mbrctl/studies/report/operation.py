"""What a log shows with no model."""

from dataclasses import dataclass

import numpy as np

from controller.settings.units import DAY
from mbrctl.studies.replay import Replay
from mbrctl.studies.report.causes import Level, levels_by_condition
from mbrctl.studies.report.changes import Change, find_changes
from mbrctl.studies.report.days import Books, Totals
from mbrctl.studies.report.episodes import Episode, find_episodes, telling
from mbrctl.studies.report.instruments import instrument_findings
from mbrctl.studies.report.samples import Samples

_DAILY_FROM_S = 4 * DAY
_BLOCKS, _CYCLES_IN_A_BLOCK = 24, 3


@dataclass(frozen=True)
class Operation:
    samples: Samples
    whole: Totals
    days: list[Totals]
    blocks: list[Totals]
    """The days that tell a permeability or, of a short log, shorter stretches."""
    block_s: float
    episodes: list[Episode]
    levels: dict[str, list[Level]]
    changes: list[Change]
    instruments: list[str]

    @classmethod
    def of(cls, samples: Samples, replay: Replay) -> "Operation":
        books, timer = Books(samples), replay.contents.timer
        days, block_s = books.by_block(), float(DAY)
        if (span_s := float(np.ptp(samples.series.time_s))) < _DAILY_FROM_S:
            block_s = max(span_s / _BLOCKS, _CYCLES_IN_A_BLOCK * timer.period_s if timer else 1.0)
        blocks = telling(days if block_s == DAY else books.by_block(block_s))
        return cls(
            samples,
            books.totals("All", slice(None)),
            days,
            blocks,
            block_s,
            find_episodes(blocks, [clean.time_s for clean in replay.cleans]),
            levels_by_condition(samples, replay, telling(days)),
            find_changes(samples, books, replay),
            instrument_findings(samples, books),
        )
