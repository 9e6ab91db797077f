"""The figures that the three papers print, beside what our models give."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controller.models.singular_arc import (
    CakeModel,
    plan_batch,
    singular_arc,
    timer_batch_energy_j_m2,
)
from controller.models.water import viscosity_pa_s
from controller.settings.units import DAY, GRAM, HOUR, LITRE, LMH, MBAR, MINUTE
from controller.signals import FILTER, RELAX, Phase
from simulator.plants import benyahia, ellouze, pimentel

Schedule = Sequence[tuple[float, Phase, bool]]
"""Stages: a duration, a phase, and whether the gas is on."""

_BATCH_M = 40 * LITRE
_HORIZON_S = 2 * HOUR
_SPARGING_S = 0.64 * HOUR
_SAMPLE_S = 3.0


class PaperFigure(NamedTuple):
    """`printed` is None where the paper gives no such figure."""

    paper: str
    case: str
    quantity: str
    unit: str
    printed: float | None
    ours: float


def paper_figures() -> list[PaperFigure]:
    return [*ellouze_figures(), *benyahia_figures(), *pimentel_figures()]


def ellouze_figures() -> Iterator[PaperFigure]:
    """Section 5.3: a batch of 40 L/m² from 6 g/m² of cake."""
    sheet, (membrane, specific, efficiency, shear, initial) = ellouze.SHEET, ellouze.PAPER
    arriving = sheet.solids_kg_m3 * sheet.flux_m_s
    model = CakeModel(
        membrane,
        specific * arriving,
        shear * arriving,
        efficiency,
        sheet.flux_m_s,
        sheet.backwash_flux_m_s or 0.0,
        viscosity_pa_s(ellouze.EllouzePlant().temperature_c),
    )
    arc, batch = singular_arc(model), plan_batch(model, specific * initial, _BATCH_M)
    assert arc is not None
    timer_j_m2 = timer_batch_energy_j_m2(
        model, specific * initial, _BATCH_M, sheet.filter_time_s, sheet.clean_time_s
    )
    for row in (
        ("singular cake", "g/m2", 11.7, arc.cake_per_m / specific / GRAM),
        ("singular control", "", 0.8189, arc.control),
        ("filtration between 45 s backwashes", "s", 450.0, arc.filter_time_s(sheet.clean_time_s)),
        ("volume at entry to the arc", "L/m2", 2.7, (batch.entry_volume_m or 0.0) / LITRE),
        ("time to the arc", "min", 16.0, batch.first_filtration_s / MINUTE),
        ("volume at exit from the arc", "L/m2", 32.1, (batch.exit_volume_m or 0.0) / LITRE),
        ("time on the arc", "h", 4.2, batch.arc_s / HOUR),
        ("last filtration", "min", 48.0, batch.last_filtration_s / MINUTE),
        ("energy, ideal optimum", "J", 1042.0, batch.energy_j_m2 * sheet.area_m2),
        ("energy, 600 s / 45 s timer", "J", 1056.0, timer_j_m2 * sheet.area_m2),
        ("saving", "%", 1.3, 100.0 * (1.0 - batch.energy_j_m2 / timer_j_m2)),
    ):
        yield PaperFigure("ellouze", "40 L/m2 batch", *row)


def _cycles(count: int) -> Schedule:
    eighth_s = _HORIZON_S / count / 8
    return [(7 * eighth_s, FILTER, False), (eighth_s, RELAX, False)] * count


def benyahia_figures() -> Iterator[PaperFigure]:
    """Section 5: two hours under each strategy, with the printed mean flux."""
    eighth_s = (_HORIZON_S - _SPARGING_S) / 4 / 8
    coupled = [(eighth_s, RELAX, False), (7 * eighth_s, FILTER, True)] * 4
    strategies: list[tuple[str, float, Schedule]] = [
        ("no control", 18.0, [(_HORIZON_S, FILTER, False)]),
        ("1 cycle", 17.9, _cycles(1)),
        ("2 cycles", 22.9, _cycles(2)),
        ("5 cycles", 29.0, _cycles(5)),
        ("10 cycles", 31.5, _cycles(10)),
        ("sparging", 28.76, [(_HORIZON_S, FILTER, True)]),
        ("sparging, then 4 cycles", 33.0, [(_SPARGING_S, FILTER, True), *coupled]),
    ]
    for case, printed, schedule in strategies:
        plant = benyahia.BenyahiaPlant()
        through_open_area_m = sum(_run_stage(plant, *stage) for stage in schedule)
        filter_s = sum(duration_s for duration_s, phase, _ in schedule if phase is FILTER)
        permeate_m3_s = plant.net_volume_m * plant.sheet.area_m2 / _HORIZON_S
        for row in (
            ("mean J in filtration", "LMH", printed, through_open_area_m / filter_s / LMH),
            ("mean J over clock time", "LMH", None, through_open_area_m / _HORIZON_S / LMH),
            ("permeate", "L/h", None, permeate_m3_s * HOUR / LITRE),
        ):
            yield PaperFigure("benyahia", case, *row)


def _run_stage(
    plant: benyahia.BenyahiaPlant, duration_s: float, phase: Phase, sparging: bool
) -> float:
    """The integral of the paper's J over one stage, by the midpoint rule."""
    steps, integral_m = round(duration_s / _SAMPLE_S), 0.0
    half = duration_s / steps / 2, phase, 0.0, plant.sheet.gas_m_s * sparging
    for _ in range(steps):
        plant.advance(*half)
        integral_m += plant.open_area_flux_m_s * duration_s / steps
        plant.advance(*half)
    return integral_m


def pimentel_figures() -> Iterator[PaperFigure]:
    """Unbroken filtration at 20 °C with Tables 1 and 2. The paper prints only plots of this."""
    plant, sheet = pimentel.PimentelPlant(temperature_swing_c=0.0), pimentel.SHEET
    for day in (0, 10, 30, 40):
        # The cake takes some minutes to build, so day 0 is read after a quarter of an hour.
        duration_s = max(day * DAY, 15 * MINUTE) - plant.time_s
        plant.advance(duration_s, FILTER, sheet.flux_m_s, sheet.gas_m_s)
        for row in (
            ("scour efficiency", "1/m", None, plant.scour_efficiency_per_m),
            ("cake", "g", None, plant.cake_kg_m2 * sheet.area_m2 / GRAM),
            ("TMP", "mbar", None, plant.tmp_pa / MBAR),
        ):
            yield PaperFigure("pimentel", f"day {day}", *row)
