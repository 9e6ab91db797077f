"""A `[log]` section, guessed from a log for a person to check."""

import json
import re
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from controller.errors import InputError
from drivers.logs.candidates import MOST_CODES, Candidate, Choice, choose
from drivers.logs.flows import FLOW_KEYS, TOTAL_KEYS
from drivers.logs.guesses import guess_codes, guess_unit, spread, usual_size
from drivers.logs.header_dates import has_date
from drivers.logs.long_tables import LongTable, long_columns, train_column
from drivers.logs.quality import LogQuality
from drivers.logs.settings import SIGNAL_UNITS, LogSettings, TimeColumns
from drivers.logs.table import Table
from drivers.logs.times import likely_time_columns, read_times

_MOST_TAGS, _MOST_LISTED, _RUNNERS_UP = 500, 30, 3
_JUDGED_ROWS = 100_000
_HELD_SPREAD = 0.03
_ZONE = re.compile(r"(?:GMT|UTC) ?([-+](?:0\d|1[0-4]):[0-5]\d)")


class Suggestion:
    """Nothing is guessed silently: a unit that the header lacks is marked `guessed`."""

    def __init__(
        self,
        table: Table,
        settings: LogSettings,
        area_m2: float | None = None,
        train: str | None = None,
    ) -> None:
        self._settings, self._area_m2 = settings, area_m2
        self._time_columns = likely_time_columns(table)
        self._long = long_columns(table, settings)
        if self._long:
            self._long = self._long.model_copy(update={"train": train_column(table, self._long)})
            long = LongTable(table, self._long, settings.decimal)
            self._candidates = _tags(long)
            table = table.select(long.rows(long.tags[:1]))
        else:
            self._candidates = _columns(table, self._time_columns)
        self._table = table
        self.choice: Choice = choose(self._candidates, train and train.lower())
        if train and train.lower() not in self.choice.trains:
            trains = ", ".join(self.choice.trains) or "only one"
            raise InputError(f"{table.source} has no train {train!r}; it has {trains}")

    def section(self, notes: Sequence[str] = ()) -> str:
        """TOML, which always loads."""
        given = {"encoding": self._settings.encoding, "sheet": self._settings.sheet}
        ranked, trains = self.choice
        lines = ["[log]", *map(_comment, notes)]
        lines += [f"{key} = {quoted(value)}" for key, value in given.items() if value]
        if self._long:
            pairs = self._long.model_dump(exclude_none=True).items()
            lines.append(f"long = {{ {', '.join(f'{k} = {quoted(v)}' for k, v in pairs)} }}")
        lines += self._time_lines()
        if trains:
            lines.append(
                f"# This is train {trains[0]}. For another, add --train {' or '.join(trains[1:])}."
            )
        for key in (*SIGNAL_UNITS, "phase"):
            if key in ranked:
                lines.append(self._phase_line() if key == "phase" else self._line(key))
                lines += _listed("# Or: ", ranked[key][1 : 1 + _RUNNERS_UP])
            elif key == "tmp" or (key == "flow" and not ranked.keys() & set(FLOW_KEYS)):
                lines.append(f'# {key} = {{ column = "?", unit = "?" }}  # no column suggests it')
        used = [each for found in ranked.values() for each in found[: 1 + _RUNNERS_UP]]
        return "\n".join(
            lines + _listed("# Not used: ", [c for c in self._candidates if c not in used])
        )

    def held_tmp(self) -> tuple[float, str] | None:
        """A TMP that stays the same while the flow does not, with its unit."""
        ranked = self.choice.ranked
        key = next((key for key in FLOW_KEYS if key in ranked), None)
        if key is None or "tmp" not in ranked:
            return None
        tmp, flow = ranked["tmp"][0].numbers, ranked[key][0].numbers
        if key in TOTAL_KEYS:
            flow = np.diff(flow[:: 1 + len(flow) // 12])
        is_held = spread(tmp) < _HELD_SPREAD and spread(flow) > 4 * _HELD_SPREAD
        return (usual_size(tmp), self._unit("tmp")) if is_held else None

    def _time_lines(self) -> Iterator[str]:
        table, columns = self._table, self._time_columns
        if not columns:
            yield '# time = "?"  # no column suggests it'
            return
        keys = [_key(table, column) for column in columns]
        names, name = ", ".join(map(quoted, keys)), table.names[columns[0]]
        unit = "d" if "day fraction" in name.lower() else None
        zone = found[1] if (found := _ZONE.search(name)) else None
        notes = self._time_notes(keys, unit, zone)
        if any("number without a unit" in note for note in notes):
            unit = "s"
            notes = ["The unit of time is a GUESS.", *self._time_notes(keys, unit, zone)]
        if unit and len(keys) == 1:
            yield f"time = {{ column = {names}, unit = {quoted(unit)} }}"
        else:
            yield f"time = {names}" if len(keys) == 1 else f"time = [{names}]"
        if zone:
            yield f"timezone = {quoted(zone)}"
        yield from map(_comment, notes)

    def _time_notes(self, keys: list[str | int], unit: str | None, zone: str | None) -> list[str]:
        time = TimeColumns.model_validate({"column": keys, "unit": unit})
        settings, quality = self._settings.model_copy(update={"time": time}), LogQuality()
        try:
            if len(self._table):
                read_times(self._table, self._time_columns, settings, quality).utc_s(zone, quality)
        except InputError as error:
            quality.note(str(error))
        return quality.notes

    def _line(self, key: str) -> str:
        found = self.choice.ranked[key][0]
        start = f"{key} = {{ column = {quoted(found.key)}, unit = "
        if found.has_unit_of(key):
            is_absolute = key == "tmp" and re.search(r"\babs", found.words)
            remark = "  # if it is absolute, subtract the atmospheric pressure with offset"
            return f"{start}{quoted(found.unit_as(key) or '')} }}{remark if is_absolute else ''}"
        unit = quoted(self._unit(key))
        usual = f"{usual_size(found.numbers):.3g}"
        return f"{start}{unit}, guessed = true }}  # CHECK the unit: a usual value is {usual}"

    def _unit(self, key: str) -> str:
        found = self.choice.ranked[key][0]
        if found.has_unit_of(key):
            return found.unit_as(key) or ""
        is_american = key != "tmp" and "tmp" in self.choice.ranked and self._unit("tmp") == "psi"
        return guess_unit(key, found.numbers, is_american, self._area_m2)

    def _phase_line(self) -> str:
        ranked = self.choice.ranked
        found = ranked["phase"][0]
        start, seen = f"phase = {{ column = {quoted(found.key)}", found.codes
        if len(seen) > MOST_CODES:
            return f"# {start} }}  # it has many different values, so it may be no phase"
        flow, tmp = (
            next((ranked[key][0] for key in keys if key in ranked and not self._long), None)
            for keys in (("flux", "flow"), ("tmp",))
        )
        spelt = {
            code: code if re.fullmatch(r"0|-?[1-9]\d{0,8}", code) else quoted(code) for code in seen
        }
        codes = guess_codes(found, flow, tmp)
        listed = ", ".join(
            f"{label} = [{', '.join(spelt[code] for code in own)}]" for label, own in codes.items()
        )
        shares = ", ".join(
            f"{spelt[code]} ({n / len(found.cells):.0%})" for code, n in seen.items()
        )
        line = f"{start}, codes = {{ {listed} }} }}\n# Check the codes. The file has {shares}."
        return line if 0 < len(codes["filter"]) < len(seen) else f"# {line}"


def _key(table: Table, column: int) -> str | int:
    """Its number, where its name would not find it in this file or in the next day's."""
    name = table.names[column]
    is_usable = name and not has_date(name) and table.names.count(name) == 1
    return name if is_usable else column + 1


def _columns(table: Table, time_columns: list[int]) -> list[Candidate]:
    return [
        Candidate(name, _key(table, index), unit, table.raw(index).head(_JUDGED_ROWS))
        for index, (name, unit) in enumerate(zip(table.names, table.units, strict=True))
        if name and index not in time_columns and name not in ("X_Value", "Comment")
    ]


def _tags(long: LongTable) -> list[Candidate]:
    values = long.table.text(long.value_column)
    return [
        Candidate(tag, tag, long.unit_of(tag), values.filter(pl.Series(long.rows([tag]))))
        for tag in long.tags[:_MOST_TAGS]
    ]


def quoted(value: str | int) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _listed(start: str, candidates: Sequence[Candidate]) -> list[str]:
    names = ", ".join(quoted(each.name) for each in candidates[:_MOST_LISTED])
    return [f"{start}{names}{', ...' * (len(candidates) > _MOST_LISTED)}"] if names else []


def _comment(text: str) -> str:
    text = "".join(filter(str.isprintable, text))
    return textwrap.fill(text, 100, initial_indent="# ", subsequent_indent="# ")
