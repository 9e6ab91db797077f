"""Recorded logs as one series."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.history.series import UNKNOWN_PHASE, Floats, Series
from controller.models.clean import Clean, Treatment
from controller.settings.rig import RigSettings
from controller.settings.units import LMH, MBAR
from controller.signals import BACKWASH, CHEMICAL_CLEAN, FILTER, RELAX
from drivers.logs.channels import Recording, read_recording
from drivers.logs.files import check_size, read_table
from drivers.logs.flows import FLOW_KEYS, TOTAL_KEYS, measured_flux_m_s, note_contradictions
from drivers.logs.merging import merge
from drivers.logs.phases import Phases, infer_phases, with_signs
from drivers.logs.quality import LogQuality
from drivers.logs.series import LoggedSeries
from drivers.logs.settings import LogSettings
from drivers.logs.suggestion import Suggestion
from drivers.logs.table import Table
from drivers.own_names import states_of

# The columns of mbrctl's own CSV files.
_OWN_COLUMNS = {
    "tmp": ("tmp_mbar", "mbar"),
    "flux": ("flux_lmh", "LMH"),
    "temperature": ("temperature_c", "degC"),
    "gas": ("gas_m_h", "m/h"),
    "solids": ("solids_g_l", "g/L"),
    "clock": ("plant_s", "s"),
}
_FILE_KEYS = {"date_order", "decimal", "timezone", "start", "bad_values"}
_COUPON_LMH_BAR = 5000.0
_PLAUSIBLE = {"TMP": (1.0, 7000.0, MBAR, "mbar"), "flux": (0.3, 500.0, LMH, "LMH")}


def read_logs(
    paths: Sequence[Path],
    settings: LogSettings | None,
    rig: RigSettings,
    on_file: Callable[[Path], object] = lambda path: None,
) -> tuple[Series, LogQuality]:
    """The files' rows in order of time, and an account of them. Raises InputError."""
    settings = settings or LogSettings()
    quality = LogQuality(sources=[str(path) for path in paths])
    for path in paths:
        check_size(path)
    recordings = []
    for path in paths:
        on_file(path)
        recordings.append(_read_file(path, settings, rig, quality))
    utc_s, signals = merge(recordings, quality)
    if not len(utc_s):
        raise InputError(f"{paths[0]} has no row with a readable time; check time in [log]")
    series = _assemble(utc_s, signals, settings, rig, quality)
    quality.measure(series)
    return series, quality


def cleanings_s(settings: LogSettings, time_s: Floats, utc_s: Floats) -> tuple[float, ...]:
    """The plant time of each declared chemical cleaning that falls within the samples."""
    inside_s = [each for each in settings.cleanings_utc_s if utc_s[0] <= each <= utc_s[-1]]
    return tuple(np.interp(inside_s, utc_s, time_s).tolist())


def _read_file(
    path: Path, settings: LogSettings, rig: RigSettings, quality: LogQuality
) -> Recording:
    table = read_table(path, settings, quality)
    mapped = next(filter(None, map(settings.signals.get, ("tmp", *FLOW_KEYS))), None)
    if not (mapped and table.find(mapped.column) is not None) and _is_own(table):
        recording = read_recording(table, _own_settings(table, settings), rig.area, quality)
        if (column := table.find("step")) is not None:
            dosing = (table.raw(column) == CHEMICAL_CLEAN).fill_null(False).to_numpy()
            if dosing.any() and len(dosing) == len((like := recording.channels["tmp"]).values):
                recording.channels["dosing"] = like._replace(values=dosing.astype(np.float64))
        return recording
    if not mapped:
        raise InputError(
            f"the rig file has no [log] section that says where {path} has its tmp and its flux "
            f"or flow. Check this one, and add it:\n\n{Suggestion(table, settings).section()}"
        )
    return read_recording(table, settings, rig.area, quality)


def _is_own(table: Table) -> bool:
    return all(table.find(_OWN_COLUMNS[key][0]) is not None for key in ("tmp", "flux"))


def _own_settings(table: Table, given: LogSettings) -> LogSettings:
    section = given.model_dump(include=_FILE_KEYS)
    for key, (name, unit) in _OWN_COLUMNS.items():
        column = table.find(name)
        if column is not None and (key in ("tmp", "flux") or table.text(column).count()):
            section[key] = {"column": name, "unit": unit}
    if (column := table.find("phase")) is not None and table.text(column).count():
        section["phase"] = "phase"
    if table.find("time") is not None:
        section["time"] = "time"
    elif "clock" in section:
        section["time"] = section["clock"]
    return LogSettings.model_validate(section)


def _assemble(
    utc_s: Floats,
    signals: dict[str, Floats],
    settings: LogSettings,
    rig: RigSettings,
    quality: LogQuality,
) -> Series:
    def signal(key: str) -> Floats:
        return signals[key] if key in signals else np.full(len(utc_s), np.nan)

    for key in [key for key in signals if f"{key}.minus" in signals]:
        signals[key] = signals[key] - signals[f"{key}.minus"]
    time_s, tmp_pa = _plant_time_s(utc_s, signals.get("clock")), signal("tmp")
    states = states_of((settings.phase and settings.phase.codes) or ())
    if "phase" in signals:
        places = np.nan_to_num(signals["phase"], nan=-1).astype(np.intp)
        phase = np.array([*(state.phase for state in states), UNKNOWN_PHASE], np.int8)[places]
        flux_m_s = measured_flux_m_s(time_s, signals, phase, quality)
    else:
        by_tmp = _phases_by_tmp(time_s, tmp_pa) if signals.keys() & set(TOTAL_KEYS) else None
        flux_m_s = measured_flux_m_s(time_s, signals, by_tmp, quality)
        phase = infer_phases(time_s, tmp_pa, flux_m_s) if by_tmp is None else by_tmp
        places = phase.astype(np.intp)
        quality.note("There is no phase column, so phases were inferred from the pump's signals.")
    if "tmp" not in signals:
        tmp_pa = _from_rig_file("tmp", phase, rig.tmp, None, quality)
    if not signals.keys() & set(FLOW_KEYS):
        flux_m_s = _from_rig_file("flux", phase, rig.flux_m_s, rig.backwash_flux_m_s, quality)
    steps = np.array([*(state.step for state in states), None], dtype=object)
    is_dosing = (steps == CHEMICAL_CLEAN)[places] | (signal("dosing") == 1.0)
    series = Series(
        time_s,
        utc_s,
        phase,
        with_signs("TMP", tmp_pa, phase, quality),
        with_signs("flux", flux_m_s, phase, quality),
        signal("temperature"),
        signal("gas"),
        signal("solids"),
        signal("cod"),
        cleanings_s=cleanings_s(settings, time_s, utc_s),
        recorded_cleanings=_signalled(is_dosing, time_s, utc_s),
    )
    _check_plausible(series, rig, quality)
    if "phase" in signals:
        note_contradictions(series.flux_m_s, phase, quality)
    if "level" in signals or states[-1].step:
        return LoggedSeries.of(series, signal("level"), steps[places])
    return series


def _phases_by_tmp(time_s: Floats, tmp_pa: Floats) -> Phases | None:
    """Where TMP shows pauses, it shows them far more sharply than a running total does."""
    phase = infer_phases(time_s, tmp_pa, np.full(len(time_s), np.nan))
    return phase if np.isin(phase, (BACKWASH, RELAX)).any() else None


def _signalled(
    is_dosing: "np.typing.NDArray[np.bool_]", time_s: Floats, utc_s: Floats
) -> tuple[Clean, ...]:
    edges = np.flatnonzero(np.diff(is_dosing, prepend=False, append=False)).clip(0, len(time_s) - 1)
    return tuple(
        Clean(
            float(time_s[end]),
            float(utc_s[end]),
            "signalled",
            Treatment(None, float(time_s[end] - time_s[first])),
        )
        for first, end in edges.reshape(-1, 2)
        if end > first
    )


def _plant_time_s(utc_s: Floats, clock_s: Floats | None) -> Floats:
    """The plant's own clock, bridged by UTC wherever it fails or restarts; or else from zero."""
    if clock_s is None or not np.isfinite(clock_s[0]):
        return np.round(utc_s - float(utc_s[0]), 6)
    steps_s = np.diff(clock_s)
    if (steps_s > 0).all():
        return clock_s
    steps_s = np.where(steps_s > 0, steps_s, np.maximum(np.diff(utc_s), 1e-3))
    return np.cumsum(np.append(clock_s[0], steps_s))


def _from_rig_file(
    key: str, phase: Phases, forward: float | None, reverse: float | None, quality: LogQuality
) -> Floats:
    """The setpoint, in place of a signal that the rig holds constant and does not log."""
    if forward is None:
        quality.note(f"There is no {key} in [log] or in [rig], so resistance is unknown.")
        return np.full(len(phase), np.nan)
    quality.note(f"There is no {key} in [log], so the value in [rig] stands in for it.")
    phases = [phase == FILTER, phase == BACKWASH, phase == UNKNOWN_PHASE]
    return np.select(phases, [forward, reverse or np.nan, np.nan], 0.0)


def _check_plausible(series: Series, rig: RigSettings, quality: LogQuality) -> None:
    """A wrong unit or area shows as a value that no membrane has."""
    rows = np.flatnonzero(series.phase == FILTER)
    rows = rows[:: 1 + len(rows) // 10_000]
    if not len(rows):
        quality.note("No row is in filtration; check the codes in log.phase.")
    for name, values in (("TMP", series.tmp_pa[rows]), ("flux", series.flux_m_s[rows])):
        low, high, scale, unit = _PLAUSIBLE[name]
        if name == "flux" and rig.operation == "constant-tmp":
            high = max(high, _COUPON_LMH_BAR * (rig.tmp or 0.0) / (1000 * MBAR))
        known = values[np.isfinite(values)]
        if len(known) and not low <= (usual := float(np.median(known)) / scale) <= high:
            quality.note(
                f"The usual {name} in filtration is {usual:.3g} {unit}, which is not plausible; "
                "check the unit in [log] and the area in [rig]."
            )
