"""Tables with a row for each tag and time, as WinCC, historians and databases export them."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from controller.errors import InputError
from drivers.logs import headers
from drivers.logs.numbers import shown_mark
from drivers.logs.phases import code_key
from drivers.logs.quality import LogQuality
from drivers.logs.settings import LogSettings, LongColumns
from drivers.logs.table import HEAD_ROWS, INVALID, Rows, Table, named_columns, trimmed
from drivers.logs.times import likely_time_columns

_USUAL_NAMES = {
    "tag": r"(var|tag|variable|point|signal|item)[ _]?name|tag([ _]?id)?|variable|name|signal"
    r"|parameter",
    "value": r"(var|tag|real|float|numeric)?[ _]?value|wert|val",
    "validity": r"validity|valid|quality( ?code)?",
}
_UNIT = r"(eng(ineering)?[ _]?)?units?([ _]?of[ _]?measure)?|uom|einheit"
_COUNTER = r"#|id|no\.?|row|index|time_ms"
_SAMPLED_ROWS, _MOST_TRAINS = 5000, 24
# WinCC's 1, and the Good codes of OPC.
_USUALLY_GOOD = ["1", "true", "good", "ok", "valid", "128", "192"]
_INTERRUPTIONS = ("$RT_OFF$", "$RT_DIS$", "$RT_ERR$")


def long_columns(table: Table, settings: LogSettings) -> LongColumns | None:
    """The columns that make `table` a long one, if it is."""
    if settings.long and table.find(settings.long.tag) is not None:
        return settings.long
    if any(table.find(source.column) is not None for source in settings.signals.values()):
        return None
    found = {
        key: name
        for key, pattern in _USUAL_NAMES.items()
        for name in reversed(table.names)
        if re.fullmatch(pattern, headers.fold(name))
    }
    shaped = _by_shape(table, settings, found)
    return LongColumns.model_validate(shaped) if {"tag", "value"} <= shaped.keys() else None


def _by_shape(table: Table, settings: LogSettings, found: dict[str, str]) -> dict[str, str]:
    """One column repeats a few names, at times that repeat too, and one other has their values."""
    times = likely_time_columns(table)
    if not (times and len(table)):
        return found
    some = table.cells.gather_every(1 + len(table) // _SAMPLED_ROWS).vstack(table.cells.head(500))
    words, numbers = {}, {}
    for index, name in enumerate(table.names):
        cells = trimmed(some.to_series(index))
        if name and index not in times and cells.count() and name != found.get("validity"):
            is_number = cells.str.contains(r"^[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?$").sum()
            if 2 * is_number > cells.count():
                numbers[name] = cells
            elif not (cells.str.contains(r"\d:\d\d").any() or re.fullmatch(_UNIT, name, re.I)):
                words[name] = cells

    def merit(name: str) -> tuple[int, bool, int, int, int]:
        tags = words[name].drop_nulls().unique().to_list()
        wanted = named_columns(tags, settings.column_names)
        with_units = sum(headers.is_unit(headers.unit_in(tag) or "?") for tag in tags)
        return wanted, name == found.get("tag"), len(tags), with_units, -sum(map(len, tags))

    if not words:
        return found
    tag = max(words, key=merit)
    is_known = merit(tag)[0] or tag == found.get("tag")
    if not (is_known or _takes_turns(table, times, table.names.index(tag))):
        return found
    varying = [
        name
        for name, cells in numbers.items()
        if pl.DataFrame([words[tag], cells]).n_unique() > words[tag].n_unique()
        and not re.fullmatch(_COUNTER, name, re.I)
        and not headers.is_unit(headers.unit_in(name) or "?")
    ]
    return ({"value": varying[0]} if len(varying) == 1 else {}) | found | {"tag": tag}


def _takes_turns(table: Table, times: list[int], column: int) -> bool:
    """A wide table's column of words, such as its phase, seldom changes, and no time repeats."""
    tags, stamps = table.raw(column), table.cells[:, times]
    changes = int((tags != tags.shift()).sum())
    if not 1 < tags.n_unique() <= len(table) / 2:
        return False
    return stamps.n_unique() < 0.75 * len(table) or 2 * changes > len(table)


def train_column(table: Table, columns: LongColumns) -> str | None:
    """A column that tells apart the rows that share their tag and time, if many do."""
    keys = [*likely_time_columns(table), table.require(columns.tag, "long.tag")]
    alone = table.cells[:, keys].n_unique()
    for index, name in enumerate(table.names if alone < 0.6 * len(table) else ()):
        is_free = name and index not in keys and name not in (columns.value, columns.validity)
        is_few = is_free and 1 < table.raw(index).n_unique() <= _MOST_TRAINS
        if is_few and table.cells[:, [*keys, index]].n_unique() > 0.9 * len(table):
            return name
    return None


class LongTable:
    """A long table's tags, each of which can be taken as a table of its own."""

    def __init__(self, table: Table, columns: LongColumns, decimal: str | None) -> None:
        self._tags = _spelt_alike(table.text(table.require(columns.tag, "long.tag")))
        if columns.train:
            trains = table.text(table.require(columns.train, "long.train")).fill_null("")
            self._tags = "train " + trains + " " + self._tags
        self.value_column = table.require(columns.value, "long.value")
        decimal = decimal or shown_mark(table.text(self.value_column).head(HEAD_ROWS))
        table = replace(table, decimal=decimal)
        self.tags: list[str] = [
            tag for tag in self._tags.drop_nulls().unique(maintain_order=True) if tag[0] != "$"
        ]
        self.table = _with_invalid_marked(table, columns, self.value_column, self.rows(self.tags))

    def rows(self, tags: list[str]) -> Rows:
        return self._tags.is_in(tags).fill_null(False).to_numpy()

    def unit_of(self, tag: str) -> str | None:
        """From a column of units, or else from the tag's name."""
        for column, name in enumerate(self.table.names):
            if re.fullmatch(_UNIT, name, re.I):
                unit = (self.table.raw(column)[self._tags.index_of(tag) or 0] or "").strip()
                if unit.strip("-") and headers.is_unit(unit):
                    return unit
        return headers.unit_in(tag)

    def find(self, name: str) -> str | None:
        found = headers.matches(name, self.tags)
        return self.tags[found[0]] if found else None

    def interruptions(self, quality: LogQuality) -> Rows:
        """The rows that say that logging stopped. Like all marker rows, they count as dropped."""
        markers = self._tags.str.starts_with("$").fill_null(False)
        if (row := markers.index_of(True)) is not None:
            place = self.table.where(row, self._tags[row])
            quality.drop("a marker of the logger, not a sample", int(markers.sum()), place)
        return self.rows(list(_INTERRUPTIONS))


def _spelt_alike(tags: pl.Series) -> pl.Series:
    """Each tag as it is first spelt."""
    first: dict[str, str] = {}
    spellings = tags.drop_nulls().unique(maintain_order=True)
    usual = {tag: first.setdefault(headers.fold(tag).rstrip("."), tag) for tag in spellings}
    return tags.replace(usual) if len(first) < len(usual) else tags


def _with_invalid_marked(table: Table, columns: LongColumns, value: int, samples: Rows) -> Table:
    """Values that are flagged as invalid become words, so that nothing reads them as numbers."""
    if columns.validity is None:
        return table
    flags = table.text(table.require(columns.validity, "long.validity"))
    good = {code_key(code) for code in columns.good or _USUALLY_GOOD}
    accepted = [flag for flag in flags.drop_nulls().unique() if code_key(flag) in good]
    valid = flags.is_in(accepted).fill_null(False)
    if samples.any() and not np.any(valid.to_numpy() & samples):
        row = int(samples.argmax())
        raise InputError(
            f"{table.where(row, flags[row] or '')}: no row is flagged as valid. If this flag means "
            f'good, say so in [log]: long = {{ tag = "{columns.tag}", value = "{columns.value}", '
            f'validity = "{columns.validity}", good = ["{flags[row]}"] }}'
        )
    name = table.cells.columns[value]
    marked = pl.when(valid).then(name).otherwise(pl.lit(INVALID)).alias(name)
    return replace(table, cells=table.cells.with_columns(marked))
