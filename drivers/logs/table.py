"""A file's cells as text, and where among them the header is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from controller.errors import InputError
from controller.settings.tables import nearest
from drivers.logs import headers

Rows = NDArray[np.bool_]
HEAD_ROWS = 300
"""How far down the header may be."""
INVALID = "flagged invalid"
"""Stands in a cell for a value that the logger itself distrusts."""
_PADDING = " \t\xa0\u202f\u3000\ufeff\"'"
_NUMERIC = re.compile(r"[-+−(]?[.,]?\d[\d\s.,:/+\-eETZ)]*|.*\d:\d\d.*")
_LISTED_NAMES = 30


@dataclass(frozen=True)
class Table:
    """The rows below the header. Every cell is text, or null if it is empty."""

    source: str
    names: list[str]
    units: list[str | None]
    """From a row of units, or else from the names."""
    cells: pl.DataFrame
    lines: NDArray[np.int64]
    """Where each row is in the file, counted from 1."""
    decimal: str | None = None
    """The decimal mark, where it is already known."""
    start_s: float | None = None
    """The local time at which elapsed time is zero, where the file says so."""
    separator: str | None = None
    titles: tuple[str, ...] = ()
    """The lines above the header."""

    def __len__(self) -> int:
        return self.cells.height

    def find(self, name: str) -> int | None:
        """The index of the column called `name`. The name "#3" is the third column."""
        found = headers.matches(name, self.names)
        if not found and re.fullmatch(r"#\d+", name) and 1 <= int(name[1:]) <= len(self.names):
            return int(name[1:]) - 1
        if any(not self.text(other).equals(self.text(found[0])) for other in found[1:]):
            numbers = " and ".join(str(index + 1) for index in found)
            raise InputError(
                f"{self.source}: columns {numbers} are all called {name!r}; "
                f"in [log], give the number of the one you mean, as in column = {found[0] + 1}"
            )
        return found[0] if found else None

    def require(self, name: str, key: str) -> int:
        index = self.find(name)
        if index is None:
            raise missing_name(self.source, "column", name, key, self.names)
        return index

    def text(self, column: int) -> pl.Series:
        return trimmed(self.cells.to_series(column))

    def raw(self, column: int) -> pl.Series:
        """The cells with any padding, for a caller that trims only the few that need it."""
        return self.cells.to_series(column)

    def where(self, row: int | np.integer, cell: object = None) -> str:
        """A row's place for a message, with the cell that is at fault."""
        place = f"{self.source}, line {self.lines[row]}"
        return place if cell is None else f"{place}, {str(cell)[:60]!r}"

    def select(self, rows: Rows) -> Self:
        if rows.all():
            return self
        return replace(self, cells=self.cells.filter(pl.Series(rows)), lines=self.lines[rows])


def trimmed(cells: pl.Series) -> pl.Series:
    text = cells.str.strip_chars(_PADDING)
    return text.set(text == "", None)


def missing_name(source: str, noun: str, name: str, key: str, names: Sequence[str]) -> InputError:
    names = [other for other in names if other]
    if not names:
        return InputError(f"{source} has no {noun}s, and log.{key} names {name!r}; export it again")
    listed = ", ".join(repr(other[:60]) for other in names[:_LISTED_NAMES])
    listed += ", ..." if len(names) > _LISTED_NAMES else ""
    remedy = "Correct the rig file; `mbrctl suggest LOG` prints a [log] section from the headers."
    if not name.isascii():
        remedy += ' If the names look garbled, set encoding in [log], as in encoding = "cp1251".'
    meant = nearest(name, names)
    hint = f"; did you mean {meant!r}?" if meant else "."
    return InputError(
        f"{source} has no {noun} {name!r}, which log.{key} names{hint} "
        f"Its {noun}s are {listed}. {remedy}"
    )


def below_header(
    source: str, grid: pl.DataFrame, lines: NDArray[np.int64], wanted: Sequence[str]
) -> Table:
    """The table in a grid that may have titles above its header, and units below it."""
    rows = [[(cell or "").strip(_PADDING) for cell in row] for row in grid.head(HEAD_ROWS).rows()]
    header = _header_row(rows, wanted)
    if header is None:
        names, first = [f"#{index + 1}" for index in range(grid.width)], 0
    else:
        names, first = [" ".join(name.lstrip("#").split()) for name in rows[header]], header + 1
    units = [headers.unit_in(name) for name in names]
    if header is not None and first < len(rows) and _is_unit_row(rows[first]):
        units = [
            headers.unbracketed(cell) or unit for cell, unit in zip(rows[first], units, strict=True)
        ]
        first += 1
    titles = tuple(" ".join(filter(None, row)) for row in rows[: header or 0])
    table = Table(source, names, units, grid.slice(first), lines[first:], titles=titles)
    return table.select(_filled_rows(table.cells))


def named_columns(names: Sequence[str], wanted: Sequence[str]) -> int:
    """How many of the `wanted` names are among `names`."""
    return sum(bool(headers.matches(name, names)) for name in wanted)


def _header_row(rows: list[list[str]], wanted: Sequence[str]) -> int | None:
    """The row of words with the most wanted names or, failing that, the most names."""
    widest = max((sum(map(bool, row)) for row in rows), default=0)
    ranks = {}
    for index, row in enumerate(rows):
        cells = [cell for cell in row if cell]
        is_words = not any(map(_is_value, cells))
        if len(cells) < 2 or not (is_words or len(set(wanted) & set(cells)) > 1):
            continue
        hits = named_columns(cells, wanted)
        if hits or 2 * len(cells) >= widest:
            ranks[index] = (hits, is_words, not _is_unit_row(row), len(set(cells)), index)
    return rows.index(rows[max(ranks, key=ranks.__getitem__)]) if ranks else None


def _is_value(cell: str) -> bool:
    """A number or a time, and not a name such as "Date Time, GMT+01:00"."""
    letters, digits = sum(map(str.isalpha, cell)), sum(map(str.isdigit, cell))
    return bool(_NUMERIC.fullmatch(cell)) and letters < 2 * digits


def _is_unit_row(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    if not cells or any(map(_is_value, cells)):
        return False
    return 2 * sum(map(headers.is_unit, cells)) > len(cells)


def _filled_rows(cells: pl.DataFrame) -> Rows:
    """Which rows are not blank. The first column usually settles it."""
    first = cells.to_series(0)
    filled = ((first >= "0") & (first < "~")).fill_null(False).to_numpy(writable=True)
    if not filled.all():
        others = cells.filter(pl.Series(~filled))
        filled[~filled] = np.any([trimmed(column).is_not_null() for column in others], axis=0)
    return filled
