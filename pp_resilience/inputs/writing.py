"""Tables as CSV and rows as Excel cells, with text that no spreadsheet will run as a formula."""

import math
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .files import FilePath, atomic_path

_FORMULA_START = re.compile(r"'*(\s*[=+\-@＝＋－＠]|[\t\r\n])")


def write_table(frame: pd.DataFrame, path: FilePath) -> None:
    """Write a table and its index as CSV in UTF-8, replacing `path` only once it is complete.

    Text that starts like a formula gets a leading apostrophe, which `read_table` takes off again.
    """
    flat = frame.set_axis([_flat_name(name) for name in frame.columns], axis=1)
    names = ["" if name is None else name for name in frame.index.names]
    with atomic_path(path) as draft:
        _write_csv(flat.reset_index(names=names, allow_duplicates=True), draft)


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
