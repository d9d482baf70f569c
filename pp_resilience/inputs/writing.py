"""Tables to CSV and Excel, with text that no spreadsheet will run as a formula."""

import math
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .files import FilePath, atomic_path, content_suffix
from .limits import check_limit

_FORMULA_START = re.compile(r"'*(\s*[=+\-@＝＋－＠]|[\t\r\n])")
_EXCEL_ROWS, _EXCEL_COLUMNS = 1_048_576, 16_384


def write_table(frame: pd.DataFrame, path: FilePath, *, index: bool = True) -> None:
    """Write a table as .csv (UTF-8), .csv.gz or .xlsx, replacing `path` only once it is complete.

    In CSV, text that starts like a formula gets a leading apostrophe, which `read_table` takes off again.
    """
    is_excel = Path(path).suffix.lower() == ".xlsx"
    if not is_excel and content_suffix(path) != ".csv":
        raise InputError(f"{path}: a table is written as .csv, .csv.gz or .xlsx. Use one of these endings.")
    flat = frame.set_axis([_flat_name(name) for name in frame.columns], axis=1)
    if index:
        names = ["" if name is None else name for name in frame.index.names]
        flat = flat.reset_index(names=names, allow_duplicates=True)
    with atomic_path(path) as draft:
        (_write_excel if is_excel else _write_csv)(flat, draft)


def unguard_text(text: str) -> str:
    """Undo the guard against formulas."""
    return text[1:] if text.startswith("'") and _FORMULA_START.match(text) else text


def _guard(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA_START.match(cell) else cell


def _flat_name(name: Any) -> Any:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else name


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    frame = frame.rename(columns=_guard)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OUS":
            frame.isetitem(
                position, pd.array([_guard(cell) for cell in frame.iloc[:, position]], dtype=object)
            )
    # Without the byte-order mark, Excel reads names in the local code page.
    texts = (str(cell) for cell in [*frame.columns, *frame.select_dtypes(object).to_numpy().flat])
    encoding = "utf-8" if all(map(str.isascii, texts)) else "utf-8-sig"
    frame.to_csv(path, index=False, encoding=encoding, lineterminator="\r\n")


def _write_excel(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook

    check_limit("rows for an Excel sheet", len(frame) + 1, _EXCEL_ROWS)
    check_limit("columns for an Excel sheet", frame.shape[1], _EXCEL_COLUMNS)
    book = Workbook(write_only=True)
    page = book.create_sheet("table")
    page.append(list(excel_cells(page, tuple(frame.columns))))
    for row in frame.itertuples(index=False, name=None):
        page.append(list(excel_cells(page, row)))
    book.save(path)


def excel_cells(page: Any, row: Iterable[Any]) -> Iterator[Any]:
    """A row's values as openpyxl can append them to a sheet."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    for value in row:
        if pd.isna(value) is True:
            yield None
        elif isinstance(value, datetime):
            yield pd.Timestamp(value).tz_convert(None) if value.tzinfo else value
        elif isinstance(value, bool | np.bool_):
            yield bool(value)
        elif isinstance(value, int | float | np.number) and math.isfinite(value):
            yield value
        else:
            cell = WriteOnlyCell(page, ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
            cell.data_type = "s"  # openpyxl takes text that starts with "=" for a formula
            yield cell
