"""Samples, cycles and events as CSV, in the units that people read.

Each function yields chunks of text, the header first. An unknown value is an empty cell.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from controller.history.sample import Sample, sample_of
from controller.history.series import Floats, Series
from controller.records import Cycle, Record
from controller.settings.units import GRAM, KWH, LITRE, LMH, LMH_PER_BAR, M_PER_H, MBAR, MINUTE
from controller.signals import Phase

CHUNK_ROWS = 200  # a millisecond or two of work, as the control loop may be waiting for the GIL
_PHASE_LABELS = {phase.value: phase.label for phase in Phase}
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")  # noqa: RUF001

Format = Callable[[Sequence[Any]], list[str]]


def _numbers(unit: float = 1.0, digits: int = 8) -> Format:
    template = f"%.{digits}g"
    return lambda values: [
        template % (value / unit) if value is not None and math.isfinite(value) else ""
        for value in values
    ]


def _times(utc_s: Sequence[float]) -> list[str]:
    instants = np.rint(np.array(utc_s, dtype=float) * 1e6).astype("datetime64[us]")
    return [
        "" if text == "NaT" else f"{text}Z" for text in np.datetime_as_string(instants).tolist()
    ]


def _phases(codes: Sequence[int | None]) -> list[str]:
    return ["" if code is None else _PHASE_LABELS.get(code, "") for code in codes]


@lru_cache(maxsize=64)
def _cell(text: str) -> str:
    """Text that a spreadsheet shows as it is, and never runs as a formula."""
    if _FORMULA.match(text):
        text = f"'{text}"
    # Spreadsheets in much of Europe split at a semicolon, so that is quoted too.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _texts(texts: Sequence[str | None]) -> list[str]:
    return [_cell(text) if text else "" for text in texts]


class _Column(NamedTuple):
    header: str
    format: Format = _numbers()
    field: str = ""
    """The name in the row, where it differs from the header."""


_SECONDS = _numbers(digits=15)
_SAMPLE_COLUMNS = (
    _Column("time", _times, "utc_s"),
    _Column("plant_s", _SECONDS),
    _Column("phase", _phases),
    _Column("tmp_mbar", _numbers(MBAR), "tmp_pa"),
    _Column("flux_lmh", _numbers(LMH), "flux_m_s"),
    _Column("temperature_c"),
    _Column("cake_g_m2", _numbers(GRAM), "cake_kg_m2"),
    _Column("cake_sd_g_m2", _numbers(GRAM), "cake_sd_kg_m2"),
    _Column("tmp_predicted_mbar", _numbers(MBAR), "tmp_predicted_pa"),
    _Column("gas_m_h", _numbers(M_PER_H), "gas_m_s"),
    _Column("solids_g_l", field="solids_kg_m3"),
    _Column("cake_target_g_m2", _numbers(GRAM), "cake_target_kg_m2"),
    _Column("cake_resistance_per_m"),
    _Column("cake_resistance_sd_per_m"),
    _Column("residual_resistance_per_m"),
    _Column("fouling_rate_per_m2"),
    _Column("estimate_valid"),
    _Column("mass_basis", _texts),
    _Column("net_volume_l_m2", _numbers(LITRE), "net_volume_m"),
    _Column("connected"),
    _Column("mode", _texts),
    _Column("policy", _texts),
    _Column("command", _phases),
    _Column("flux_setpoint_lmh", _numbers(LMH), "flux_setpoint_m_s"),
    _Column("gas_setpoint_m_h", _numbers(M_PER_H), "gas_setpoint_m_s"),
    _Column("filter_time_setpoint_s", field="filter_time_s"),
    _Column("clean_time_setpoint_s", field="clean_time_s"),
    _Column("written"),
    _Column("reason", _texts),
    _Column("faults", _texts),
    _Column("step", _texts),
    _Column("level_m"),
    _Column("demand_lmh", _numbers(LMH), "demand_m_s"),
    _Column("pump_power_w_m2"),
    _Column("blower_power_w_m2"),
    _Column("relax_time_setpoint_s", field="relax_time_s"),
    _Column("backwash_every_setpoint", field="backwash_every"),
)
_CYCLE_COLUMNS = (
    _Column("number", _SECONDS),
    _Column("start", _times, "start_utc_s"),
    _Column("end", _times, "end_utc_s"),
    _Column("start_plant_s", _SECONDS),
    _Column("filter_time_s"),
    _Column("clean_time_s"),
    _Column("clean_phase", _phases),
    _Column("policy", _texts),
    _Column("net_volume_l_m2", _numbers(LITRE), "net_volume_m"),
    _Column("pump_energy_kwh_m2", _numbers(KWH), "pump_energy_j_m2"),
    _Column("blower_energy_kwh_m2", _numbers(KWH), "blower_energy_j_m2"),
    _Column("peak_tmp_mbar", _numbers(MBAR), "peak_tmp_pa"),
    _Column("temperature_c"),
    _Column("permeability_20c_lmh_bar", _numbers(LMH_PER_BAR), "permeability_20c_m_s_pa"),
    _Column("fouling_rate_mbar_min", _numbers(MBAR / MINUTE), "fouling_rate_pa_s"),
    _Column("backwash_recovery"),
    _Column("membrane_resistance_per_m"),
    _Column("internal_resistance_per_m"),
    _Column("external_resistance_per_m"),
    _Column("cake_resistance_per_m"),
    _Column("after_chemical_cleaning"),
)
_EVENT_COLUMNS = (
    _Column("time", _times, "utc_s"),
    *(_Column(name, _texts) for name in ("kind", "severity", "subject", "message", "old", "new")),
    _Column("id", _texts),
    _Column("corrected_by", _texts),
)


class NumberedEvent(NamedTuple):
    utc_s: float
    kind: str
    message: str
    subject: str | None = None
    severity: str | None = None
    old: str | None = None
    new: str | None = None
    id: str | None = None
    corrected_by: str | None = None


def _chunks(
    columns: Sequence[_Column], blocks: Iterable[Mapping[str, Sequence[Any]]]
) -> Iterator[str]:
    yield ",".join(column.header for column in columns) + "\n"
    for block in blocks:
        cells = [column.format(block[column.field or column.header]) for column in columns]
        yield "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"


def _blocks(rows: Iterable[Sample | Cycle | NumberedEvent]) -> Iterator[dict[str, Sequence[Any]]]:
    remaining = iter(rows)
    while block := list(islice(remaining, CHUNK_ROWS)):
        yield dict(zip(block[0]._fields, zip(*block, strict=True), strict=True))


def _extra_columns(names: Sequence[str]) -> Iterator[_Column]:
    """A name that is taken, if only in another case, gets `extra_` before it."""

    def likeness(header: str) -> str:
        return _cell(header).casefold().strip()

    def column(header: str, name: str) -> _Column:
        numbers = _numbers(digits=10)  # all the digits of a 32-bit counter
        return _Column(_cell(header), lambda rows: numbers([r.get(name) for r in rows]), "extras")

    taken = {column.header for column in _SAMPLE_COLUMNS}
    wanted = set(map(likeness, names))
    for name in names:
        header = name
        while likeness(header) in taken or (header != name and likeness(header) in wanted):
            header = f"extra_{header}"
        taken.add(likeness(header))
        yield column(header, name)


def samples_csv(samples: Iterable[Sample], extras: Sequence[str] = ()) -> Iterator[str]:
    """`extras` names the user's own tags, which come last."""
    return _chunks([*_SAMPLE_COLUMNS, *_extra_columns(extras)], _blocks(samples))


def records_csv(records: Iterable[Record]) -> Iterator[str]:
    """With the extras that the first record names."""
    samples = map(sample_of, records)
    first = list(islice(samples, 1))
    yield from samples_csv(chain(first, samples), list(first[0].extras) if first else ())


def cycles_csv(cycles: Iterable[Cycle]) -> Iterator[str]:
    return _chunks(_CYCLE_COLUMNS, _blocks(cycles))


def events_csv(events: Iterable[NumberedEvent]) -> Iterator[str]:
    return _chunks(_EVENT_COLUMNS, _blocks(events))


def series_csv(series: Series, **more: Floats) -> Iterator[str]:
    """The samples' columns, from a series and `more` columns of its length.

    A name that is a field of `Sample` takes SI values. Any other name adds a column, as it is.
    """
    known = {name: getattr(series, name) for name in Sample._fields if hasattr(series, name)}
    arrays = known | {"plant_s": series.time_s} | more
    added = [_Column(name) for name in more if name not in Sample._fields]

    def block(start: int) -> dict[str, Sequence[Any]]:
        part = {name: array[start : start + CHUNK_ROWS].tolist() for name, array in arrays.items()}
        return dict.fromkeys(Sample._fields, [None] * len(part["plant_s"])) | part

    return _chunks([*_SAMPLE_COLUMNS, *added], map(block, range(0, len(series), CHUNK_ROWS)))
