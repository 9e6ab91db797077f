"""Numbers with a decimal point or a decimal comma, grouped or not."""

import math
import re
import unicodedata

import numpy as np
import polars as pl

from controller.errors import InputError
from controller.history.series import Floats
from drivers.logs.table import HEAD_ROWS, Table, trimmed

# 1.234 and 1,234 are each either about one or about a thousand.
AMBIGUOUS = r"^[-+−(]?[1-9]\d{0,2}[.,]\d{3}[-)]?$"
_GROUPED = r"(?:\d*|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+)"
_SPELT_WITH = {
    mark: rf"{_GROUPED.format(group=group)}(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    for mark, group in (".,", ",.")
}
_LARGEST = 1e30


def read_numbers(
    table: Table, column: int, decimal: str | None, unit: str = "", largest: float = math.inf
) -> Floats:
    """A column's values, or NaN. None can truly be above `largest`, which may settle 1.234."""
    text = table.raw(column)
    if not trimmed(text.head(HEAD_ROWS)).equals(text.head(HEAD_ROWS)):
        text = trimmed(text)
    mark = table.decimal or decimal or _decimal_mark(table, text, largest)
    plain = text
    if mark == ",":
        plain = text.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
    values = plain.cast(pl.Float64, strict=False).to_numpy(writable=True)
    odd = np.isnan(values) & text.is_not_null().to_numpy()
    if odd.any():
        cells = text.filter(pl.Series(odd))
        spellings = cells.unique()
        read = [parse_number((cell or "").removesuffix(unit), mark) for cell in trimmed(spellings)]
        values[odd] = cells.replace_strict(spellings, pl.Series(read, dtype=pl.Float64)).to_numpy()
    values[np.abs(values) > _LARGEST] = np.nan
    return values


def parse_number(cell: str, mark: str = ".") -> float:
    """A number as a person or a spreadsheet writes it, or NaN. `mark` settles only 1.234."""
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").strip()
    if negative := re.fullmatch(r"\((.*)\)|-\s?(.*)|(.*)-", text):
        text = "".join(negative.groups(""))
    text = text if negative else text.removeprefix("+")
    for decimal in (mark, _other(mark)):
        if re.fullmatch(_SPELT_WITH[decimal], text, re.ASCII) and re.match(r"[.,]?\d", text):
            value = float(re.sub(rf"[{_other(decimal)} '\u2019]", "", text).replace(",", "."))
            return -value if negative else value
    return math.nan


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def shown_mark(*columns: pl.Series) -> str | None:
    """The decimal mark of the cells that can be read in only one way, if they agree."""
    marks = set()
    for text in columns:
        clear = text.filter(~text.str.contains(AMBIGUOUS))
        for mark in ".,":
            pattern = rf"^[-+−(]?{_GROUPED.format(group=_other(mark))}[{mark}]\d+(?:[eE].*)?[-)]?$"
            if clear.str.contains(pattern).any():
                marks.add(mark)
    return marks.pop() if len(marks) == 1 else None


def _decimal_mark(table: Table, text: pl.Series, largest: float) -> str:
    """The mark that this column shows or, failing that, the other columns."""
    if mark := shown_mark(text.head(HEAD_ROWS)):
        return mark
    marked = text.filter(text.str.contains_any([".", ","]))
    doubtful = marked.filter(marked.str.contains(AMBIGUOUS))
    if doubtful.is_empty():
        return shown_mark(marked.head(HEAD_ROWS)) or "."
    own = "," if "," in doubtful[0] else "."
    if mark := shown_mark(marked):
        return mark
    if_grouped = np.median([parse_number(cell, _other(own)) for cell in doubtful.head(HEAD_ROWS)])
    if abs(if_grouped) > largest or (own == "." and table.separator == ","):
        return own
    cells = table.cells.select(pl.all().str.strip_chars())
    if mark := shown_mark(*cells.head(HEAD_ROWS)) or shown_mark(*cells):
        return mark
    row = text.index_of(doubtful[0]) or 0
    raise InputError(
        f"{table.where(row, doubtful[0])}: this may be {parse_number(doubtful[0], own):g} or "
        f"{parse_number(doubtful[0], _other(own)):g}, and no other number in the file tells. "
        f'In [log], set the decimal mark: decimal = "{own}" or decimal = "{_other(own)}"'
    )
