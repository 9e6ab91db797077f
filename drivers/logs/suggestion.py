"""A `[log]` section guessed from a file's headers, for a person to check."""

import json
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from controller.errors import InputError
from drivers.logs import headers
from drivers.logs.long_tables import LongTable, long_columns
from drivers.logs.phases import USUAL_CODES, code_key, has_no_value
from drivers.logs.quality import LogQuality
from drivers.logs.settings import SIGNAL_UNITS, LogSettings, is_unit_of
from drivers.logs.table import Table
from drivers.logs.times import likely_time_columns, read_times

# For each key, the words that suggest it: the surer ones first. Earlier keys choose first.
_WORDS = {
    "tmp": (r"\btmp\b|trans ?membran|\bptm\b", r"press|druck|suction|vacuum|\bpi?t\b"),
    "gas": (r"\b(air|gas|biogas|luft)|aerat|scour|sparg|blower",),
    "backwash_flow": (r"(backwash|backflush|\bbw\b).*(flow|\bq\b)",),
    "flux": (r"\bflux\b|\bj\b",),
    "flow": (r"(perm|filtra).*(flow|fluss|\bq\b)", r"flow|durchfluss|debit|caudal|\b(q|fi?t)\b"),
    "temperature": (r"temp(?!s|o)", r"\b(t|ti?t)\b"),
    "solids": (r"\b(mlss|mlvss|tss|vss)\b|solids|biomass",),
    "cod": (r"\b(s?cod|csb|dco|dqo)\b",),
    "phase": (r"phase|\bmode|modus|\bstep\b", r"\bstat(e|us)\b|zustand"),
}
_KNOWN_BY_UNIT = ("tmp", "flux", "flow", "temperature")
_MOST_CODES = 12


class _Candidate(NamedTuple):
    """A column, or a tag of a long table."""

    name: str
    unit: str | None
    cells: pl.Series


def suggest_section(table: Table, settings: LogSettings, notes: Sequence[str] = ()) -> str:
    """TOML. Nothing is guessed silently: a unit that the header lacks is left as "?"."""
    time_columns = likely_time_columns(table)
    given = {"encoding": settings.encoding, "sheet": settings.sheet}
    lines = ["[log]", *map(_comment, notes)]
    lines += [f"{key} = {_quoted(value)}" for key, value in given.items() if value]
    if columns := long_columns(table, settings):
        long = LongTable(table, columns, settings.decimal)
        values = long.table.text(long.value_column)
        free = [
            _Candidate(tag, headers.unit_in(tag), values.filter(pl.Series(long.rows([tag]))))
            for tag in long.tags[:500]
        ]
        table = table.select(long.rows(long.tags[:1]))
    else:
        free = [
            _Candidate(name, unit, table.cells.to_series(index))
            for index, (name, unit) in enumerate(zip(table.names, table.units, strict=True))
            if name and index not in time_columns and name not in ("X_Value", "Comment")
        ]
    lines += _time_lines(table, time_columns, settings)
    chosen: dict[str, _Candidate] = {}
    for key in _WORDS:
        if not (key == "flow" and "flux" in chosen) and (best := _best(key, free)):
            chosen[key] = best
            free.remove(best)
    for key in (*SIGNAL_UNITS, "phase"):
        if key in chosen:
            lines.append(_phase_line(chosen[key]) if key == "phase" else _line(key, chosen[key]))
        elif key == "tmp" or (key == "flow" and "flux" not in chosen):
            lines.append(f'# {key} = {{ column = "?", unit = "?" }}  # no header suggests it')
    if free:
        names = ", ".join(_quoted(each.name) for each in free[:30])
        lines.append(f"# Not used: {names}{', ...' if len(free) > 30 else ''}")
    return "\n".join(lines)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    return textwrap.fill(text, 100, initial_indent="# ", subsequent_indent="# ")


def _time_lines(table: Table, columns: list[int], settings: LogSettings) -> Iterator[str]:
    if not columns:
        yield '# time = "?"  # no header suggests it'
        return
    names = [_quoted(table.names[column]) for column in columns]
    yield f"time = {names[0]}" if len(names) == 1 else f"time = [{', '.join(names)}]"
    quality = LogQuality()
    try:
        if len(table):
            read_times(table, columns, settings, quality).utc_s(None, quality)
    except InputError as error:
        quality.note(str(error))
    yield from map(_comment, quality.notes)


def _best(key: str, candidates: list[_Candidate]) -> _Candidate | None:
    """The first with the surest word and no unit of something else, or the first by its unit."""

    def fits(each: _Candidate) -> bool:
        return key != "phase" and each.unit is not None and is_unit_of(key, each.unit)

    for pattern in _WORDS[key]:
        for each in candidates:
            spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]+", " ", each.name).lower()
            is_other = each.unit and headers.is_unit(each.unit) and each.unit.strip("-")
            if re.search(pattern, spaced) and (fits(each) or not is_other):
                return each
    return next(filter(fits, candidates), None) if key in _KNOWN_BY_UNIT else None


def _line(key: str, found: _Candidate) -> str:
    start = f"{key} = {{ column = {_quoted(found.name)}, unit = "
    if found.unit and is_unit_of(key, found.unit):
        return f"{start}{_quoted(found.unit)} }}"
    return f'{start}"?" }}  # give the unit, such as {SIGNAL_UNITS[key][1]}'


def _phase_line(found: _Candidate) -> str:
    counts = found.cells.str.strip_chars().drop_nulls().rename("code").value_counts()
    counts = counts.sort("count", "code", descending=[True, False])
    seen = {code: count for code, count in counts.rows() if code and not has_no_value(code)}
    start = f"phase = {{ column = {_quoted(found.name)}"
    if not seen or len(seen) > _MOST_CODES:
        return f"# {start} }}  # it has {len(seen)} different values, so it may be no phase"
    spelt = {code: code if re.fullmatch(r"0|-?[1-9]\d*", code) else _quoted(code) for code in seen}
    codes = {
        label: [spelt[code] for code in seen if code_key(code) in usual]
        for label, usual in USUAL_CODES.items()
    }
    listed = ", ".join(f"{label} = [{', '.join(own)}]" for label, own in codes.items())
    shares = ", ".join(f"{spelt[code]} ({n / len(found.cells):.0%})" for code, n in seen.items())
    return f"{start}, codes = {{ {listed} }} }}\n# Check the codes. The file has {shares}."
