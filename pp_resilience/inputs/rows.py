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
from .header import HEAD_ROWS, Columns, Row, extent, is_blank, is_number, is_remark_name, plain_name
from .origin import Origin
from .units import parse_unit, split_brackets, split_name, unit_texts

UNNAMED_INDEX = "index"
"""The name given to a first column without a header, as `DataFrame.to_csv` writes it."""

_TOTALS = {"total", "totals", "total:", "sum", "合计", "总计"}
# A fraction, a percentage, a date or a time of day. A whole number may be a label.
_VALUE = re.compile(
    r"[-+]?\d*[.,]\d*[1-9]\d*|[\d.,]+ ?%|(\d{4}-\d\d-\d\d|[\d./-]*[ T]?\d\d?:\d\d)[\d :TZ+-]*"
)


def table_from_rows(
    rows: Iterator[Row], columns: Columns, origin: Origin, unfinished_line: int | None
) -> tuple[pd.DataFrame, Origin]:
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise InputError(f"{origin.name} is empty.")
    start = columns.find_header(head)
    header, body = list(head[start][1]), head[start + 1 :]
    place = f"{origin.name}, {origin.row_word} {head[start][0]}"
    if unit_row := unit_texts(body[0][1]) if body else None:
        body = body[1:]
    _name_index_column(header, body)
    names, units = names_and_units(header, unit_row or [], columns, place)
    width = extent(header)
    remarks = _remark_columns(header, body, names, columns)
    # Rows typed by hand often stop before the optional columns.
    filled = [i for i in names if i not in remarks]
    needed = max((i + 1 for i in filled if names[i] in (columns.required or [names[i]])), default=0)
    whole = max((i + 1 for i in range(width) if i not in remarks), default=0)
    unnamed = [] if columns.known else [i for i in range(len(header)) if i not in names]
    numbers, records, skipped, remarked = [], [], [], []
    for number, cells in chain(body, rows):
        if _is_remark(cells, width):
            continue
        if len(cells) > len(header) and _ends_in_words(cells, width, width - 1 in remarks):
            if origin.separator and width - 1 not in remarks:
                remarked.append(number)
            cells = cells[:width]
        if len(cells) != len(header):
            is_last = number == unfinished_line
            fault = origin.separator and _length_fault(cells, whole if is_last else needed, len(header))
            if fault and (is_last or not columns.skip_ragged):
                raise InputError(f"{origin.name}, line {number} {fault}")
            if fault:
                skipped.append(f"{origin.name}, line {number} {fault}")
                continue
            cells = [*cells, *[None] * (len(header) - len(cells))]
        if not columns.known and any(map(is_number, [*cells[len(header) :], *(cells[i] for i in unnamed)])):
            raise InputError(f"{origin.name}, {origin.row_word} {number}: a value's column has no header.")
        numbers.append(number)
        records.append([cells[i] for i in names])
    if remarked:
        message = (
            f"{origin.name}, line {remarked[0]}: the text beyond the last column is taken as a remark, in "
            f"{len(remarked)} rows in all. If it belongs to the last cell, put quotation marks round that."
        )
        warnings.warn(message, ResilienceWarning, stacklevel=4)
    if width == 1 and numbers:
        _warn_of_gap([head[start + bool(unit_row)][0], *numbers], origin)
    table = pd.DataFrame(records, columns=list(names.values()), dtype=object)
    return table, replace(origin, row_numbers=numbers, units=units, skipped=skipped)


def names_and_units(
    header: Sequence[Any], unit_row: Sequence[str], columns: Columns, place: str
) -> tuple[dict[int, Hashable], dict[Hashable, str]]:
    """The name of each column to keep, by position, and the unit that is stated for it, by name."""
    header = list(header)
    stated = [split_brackets(cell)[1] if columns.known else "" for cell in header]
    first_names = columns.names(header) if any(unit_row) else []
    for i, text in enumerate(unit_row[: len(header)]):
        if not text or is_blank(header[i]):
            continue
        own, below = parse_unit(stated[i]) or split_name(plain_name(header[i]))[1], parse_unit(text)
        if columns.known and own and below and own.quantity == below.quantity and not own.is_same(below):
            raise InputError(
                f"{place}: column {header[i]!r} has the unit {text!r} below it. Make the two agree."
            )
        stated[i] = text
        with_unit = f"{header[i]} ({text.strip('()[]')})"
        if first_names[i] not in columns.known and columns.named_by_unit(with_unit):
            header[i] = with_unit
    names = _kept_names(header, columns, place)
    return names, {name: stated[i] for i, name in names.items() if stated[i]}


def _remark_columns(
    header: Sequence[Any], body: Sequence[Row], names: dict[int, Hashable], columns: Columns
) -> set[int]:
    """Those that are called so. In a wide table, also a last column without a number."""
    found = {i for i, cell in enumerate(header) if is_remark_name(cell) and names.get(i) not in columns.known}
    last = extent(header) - 1
    if (
        last > 0
        and not columns.known
        and not any(is_number(c) for _, row in body for c in row[last : last + 1])
    ):
        found.add(last)
    return found


def _ends_in_words(cells: Sequence[Any], width: int, has_remarks: bool) -> bool:
    """Whether surplus cells are a remark, and not numbers that a stray separator has pushed along."""
    first = width - has_remarks
    return extent(cells) > width and not any(
        map(is_number, cells[first : first + 1] if has_remarks else cells[first:])
    )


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


def _length_fault(cells: Sequence[Any], least: int, most: int) -> str:
    if len(cells) < least:
        return (
            f"has only {len(cells)} of the header's {most} cells. "
            "Complete or remove the line, and check that the file is not cut short."
        )
    if extent(cells) > most:
        return (
            f"has {extent(cells)} cells, but the header has {most}. "
            "Put quotation marks round any name or number that contains the separator."
        )
    return ""


def _kept_names(header: Sequence[Any], columns: Columns, place: str) -> dict[int, Hashable]:
    """The name of each column to keep, by position."""
    names = {i: name for i, name in enumerate(columns.names(header)) if not is_blank(name)}
    found = [str(header[i]).strip() for i in names]
    if missing := [name for name in columns.required if name not in names.values()]:
        raise InputError(
            f"{place} has no column {' and no column '.join(map(repr, missing))}. "
            f"It has {found[:20]}, and needs {list(columns.required)}."
        )
    if not columns.required and any(map(_VALUE.fullmatch, found)):
        raise InputError(f"{place} holds numbers where the header should be. Add a row of column names.")
    others = [str(name) for name in names.values() if name not in columns.known]
    for name in (name for name in columns.optional if name not in names.values()):
        stem, unit = split_name(name)
        in_other_unit = [other for other in others if unit and stem and split_name(other)[0] == stem]
        if any(split_name(str(used))[0] == stem for used in names.values() if used in columns.known):
            in_other_unit = []
        for near in difflib.get_close_matches(name, others, n=1, cutoff=0.88) or in_other_unit[:1]:
            message = (
                f"{place}: column {near!r} is not used. If it means {name!r}, rename it, and mind the unit."
            )
            warnings.warn(message, ResilienceWarning, stacklevel=2)
            others.remove(near)
    return {i: n for i, n in names.items() if columns.keep_others or not columns.known or n in columns.known}
