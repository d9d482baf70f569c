"""A table from the rows of a file or sheet: its header found, and each row checked against it."""

import difflib
import re
import warnings
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, pairwise
from typing import Any

import pandas as pd

from ..errors import InputError, ResilienceWarning
from .header import HEAD_ROWS, Columns, Row, extent, is_blank
from .origin import Origin

UNNAMED_INDEX = "index"
"""The name given to a first column without a header, as `DataFrame.to_csv` writes it."""

_TOTALS = {"total", "totals", "total:", "sum", "合计", "总计"}
_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*")


def table_from_rows(
    rows: Iterator[Row], columns: Columns, origin: Origin, unfinished_line: int | None
) -> tuple[pd.DataFrame, Origin]:
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise InputError(f"{origin.name} is empty.")
    start = columns.find_header(head)
    header = list(head[start][1])
    place = f"{origin.name}, {origin.row_word} {head[start][0]}"
    _name_index_column(header, head[start + 1 :])
    names = kept_names(header, columns, place)
    # Rows typed by hand often stop before the optional columns.
    needed = max((i + 1 for i, name in names.items() if name in (columns.required or [name])), default=0)
    width = extent(header)
    unnamed = [] if columns.known else [i for i in range(width) if i not in names]
    numbers, records = [], []
    for number, cells in chain(head[start + 1 :], rows):
        if _is_remark(cells, width):
            continue
        if len(cells) != len(header):
            if origin.separator:
                least = width if number == unfinished_line else needed
                _check_length(cells, least, len(header), f"{origin.name}, line {number}")
            cells = [*cells, *[None] * (len(header) - len(cells))]
        if not columns.known and (extent(cells) > width or extent([cells[i] for i in unnamed])):
            raise InputError(f"{origin.name}, {origin.row_word} {number}: a value's column has no header.")
        numbers.append(number)
        records.append([cells[i] for i in names])
    if width == 1 and numbers:
        _warn_of_gap([head[start][0], *numbers], origin)
    table = pd.DataFrame(records, columns=list(names.values()), dtype=object)
    return table, replace(origin, row_numbers=numbers)


def _name_index_column(header: list[Any], body: Sequence[Row]) -> None:
    before = next(i for i, cell in enumerate(header) if not is_blank(cell)) - 1
    if before >= 0 and any(extent(cells[before : before + 1]) for _, cells in body):
        header[before] = UNNAMED_INDEX


def _is_remark(cells: Sequence[Any], width: int) -> bool:
    """A comment, or a row of sums."""
    first = str(cells[0]).strip().casefold()
    return width > 1 and (first in _TOTALS or (first.startswith("#") and extent(cells) == 1))


def _warn_of_gap(numbers: Sequence[int], origin: Origin) -> None:
    """In a single column, an empty row may be a missing value, and skipping it shifts all later hours."""
    if gap := next((above + 1 for above, below in pairwise(numbers) if below > above + 1), None):
        message = f"{origin.name}, {origin.row_word} {gap} is empty and was skipped. Is a value missing?"
        warnings.warn(message, ResilienceWarning, stacklevel=5)


def _check_length(cells: Sequence[Any], least: int, most: int, place: str) -> None:
    if len(cells) < least:
        raise InputError(
            f"{place} has only {len(cells)} of the header's {most} cells. "
            "Complete or remove the line, and check that the file is not cut short."
        )
    if extent(cells) > most:
        raise InputError(
            f"{place} has {extent(cells)} cells, but the header has {most}. "
            "Put quotation marks round any name or number that contains the separator."
        )


def kept_names(header: Sequence[Any], columns: Columns, place: str) -> dict[int, Hashable]:
    """The name of each column to keep, by position."""
    names = {i: name for i, name in enumerate(columns.names(header)) if not is_blank(name)}
    found = [str(header[i]).strip() for i in names]
    if missing := [name for name in columns.required if name not in names.values()]:
        raise InputError(
            f"{place} has no column {' and no column '.join(map(repr, missing))}. "
            f"It has {found[:20]}, and needs {list(columns.required)}."
        )
    if not columns.required and any(map(_FRACTION.fullmatch, found)):
        raise InputError(f"{place} holds numbers where the header should be. Add a row of column names.")
    others = [str(name) for name in names.values() if name not in columns.known]
    for name in set(columns.optional).difference(names.values()):
        for near in difflib.get_close_matches(name, others, n=1, cutoff=0.88):
            message = f"{place}: column {near!r} is not used. If it means {name!r}, rename it."
            warnings.warn(message, ResilienceWarning, stacklevel=2)
    return {i: n for i, n in names.items() if columns.keep_others or not columns.known or n in columns.known}
