"""Cycles of a made-up membrane, whose lasting fouling follows a given law."""

import math

from controller.models.water import permeability_20c_m_s_pa
from controller.records import Cycle
from controller.settings.units import DAY, LMH
from controller.signals import BACKWASH

NEW_PER_M, CYCLE_S, START_UTC_S = 1e12, 1200.0, 1_767_225_600.0


def cycle(time_s, level, deposit=0.05, flux_lmh=16.0, is_cleaned=False):
    """It ends at `time_s`. Resistances are shares of the new membrane's."""
    filter_s, start_per_m = CYCLE_S - 30.0, (level + 0.3 * deposit) * NEW_PER_M
    rise_per_m, began_s = deposit * NEW_PER_M * filter_s / 600.0, time_s - CYCLE_S
    return Cycle(
        round(time_s / CYCLE_S), START_UTC_S + began_s, START_UTC_S + time_s, began_s, filter_s,
        30.0, BACKWASH, "timer", flux_lmh * LMH * filter_s, 100.0, 7100.0, 1e4, 20.0,
        permeability_20c_m_s_pa(start_per_m + rise_per_m / 2), 1.0, 0.9,
        start_per_m, 0.0, 0.0, rise_per_m, is_cleaned,
    )  # fmt: skip


def weeks(growth_per_day, days, cleans_d=(), recovery=0.8):
    """Each cycle with its true level. The cake is thin and thick by turns, four days each."""
    level = floor = 1.0
    for number in range(1, round(days * DAY / CYCLE_S) + 1):
        day = number * CYCLE_S / DAY
        deposit = (0.03, 0.4)[int(day / 4) % 2] * (1.0 + 0.8 * math.sin(math.tau * day))
        is_cleaned = any(0.0 < day - at_d <= CYCLE_S / DAY + 1e-9 for at_d in cleans_d)
        if is_cleaned:
            level = floor = level - recovery * (level - floor)
        level += growth_per_day(deposit) * CYCLE_S / DAY
        yield cycle(number * CYCLE_S, level, deposit, is_cleaned=is_cleaned), level
