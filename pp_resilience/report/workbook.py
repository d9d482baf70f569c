"""The tables that a planner passes on, as one Excel workbook."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import InputError
from ..grid.types import FilePath
from ..inputs import atomic_path
from ..inputs.writing import excel_cells
from ..result import Result
from .contents import Contents, gather
from .items import Comparison, Fact, Headline, Section, Table, Text, of_type
from .tables import ELEMENT_OF_COLUMN, flat
from .wording import Names, amount, cell, is_money, is_share

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_NARROWEST, _WIDEST = 12, 90  # columns, in letters
_MEASURED_ROWS = 200
_LONGEST_TEXT = 32_767  # that Excel holds in a cell


def write_workbook(path: FilePath, net: pandapowerNet, *results: Result, currency: str | None = None) -> None:
    """Write the summary and the main tables of a report as an Excel workbook, uncut and with elements' names.

    Parameters
    ----------
    path
        The file, ending in .xlsx. An earlier one is replaced only by a complete one.
    net
        The net that the results were computed for. It is not changed.
    *results
        As for `write_report`.
    currency
        What the net's money is called, such as "EUR" or "$". Nothing is converted.
    """
    from openpyxl import Workbook

    if Path(path).suffix.lower() != ".xlsx":
        raise InputError(f"{path}: a workbook is written as .xlsx. Use this ending.")
    contents = gather(net, results, currency)
    tables = _by_sheet(table for table in of_type(contents.items, Table) if table.sheet and len(table.frame))
    book = Workbook(write_only=True)
    summary = pd.DataFrame(_summary(contents, tables), columns=[contents.title, contents.subtitle])
    _add_sheet(book, "Summary", summary, list(summary.columns)).auto_filter.ref = None
    for sheet, table in tables.items():
        frame = _named(flat(table.frame), contents.names)
        _add_sheet(book, sheet, frame, [contents.names.heading(column) for column in frame.columns])
    with atomic_path(path) as draft:
        book.save(draft)


def _by_sheet(tables: Iterable[Table]) -> dict[str, Table]:
    sheets: dict[str, Table] = {}
    for table in tables:
        count = sum(each.sheet == table.sheet for each in sheets.values())
        sheets[f"{table.sheet} ({count + 1})" if count else table.sheet] = table
    return sheets


def _summary(contents: Contents, tables: dict[str, Table]) -> Iterator[tuple[str, str]]:
    """The report's first screen, and what each sheet holds."""
    first = [item for item in contents.items if getattr(item, "section", None) is Section.DECISION]
    yield from (("Caution", text.removeprefix("Caution: ")) for text in contents.cautions)
    yield from (("In short", headline.text) for headline in of_type(first, Headline))
    yield from (("", row) for text in of_type(first, Text) for row in text.sentences)
    yield from ((each.label, f"{each.value}. {each.note}") for each in contents.answers)
    yield from ((each.label, f"{each.value}, {each.note}".rstrip(", ")) for each in of_type(first, Fact))
    for each in of_type(first, Comparison):
        yield each.label, "{} without the plan, {} with it".format(*map(amount, each.values))
    for number, caveat in enumerate(contents.caveats):
        yield "Also" if number or contents.cautions else "Main caveat", caveat
    yield "", ""
    yield from ((f"Sheet “{sheet}”", table.caption) for sheet, table in tables.items())


def _named(frame: pd.DataFrame, names: Names) -> pd.DataFrame:
    """Labels stay, to join on. A column of names stands before each column of them."""
    columns: list[pd.Series] = []
    for column, values in frame.items():
        element = ELEMENT_OF_COLUMN.get(column, "")
        if values.map(lambda value: isinstance(value, tuple | list)).any():
            values = pd.Series([_joined(items, element, names) for items in values], name=column)
        elif element and column.endswith(element):
            columns.append(pd.Series([names.name(element, label) for label in values], name=f"{column}_name"))
        elif column == "element" and "index" in frame:
            pairs = zip(values, frame["index"], strict=True)
            columns.append(pd.Series([names.name(*pair) for pair in pairs], name="name"))
        columns.append(values)
    kept = [values for values in columns if not (str(values.name).endswith("name") and values.eq("").all())]
    return pd.concat(kept, axis=1)


def _joined(items: Any, element: str, names: Names) -> str:
    if not isinstance(items, tuple | list):
        return cell(items)
    text = "; ".join(names.label(element, each) if element else cell(each) for each in items)
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…"


def _add_sheet(book: Any, title: str, frame: pd.DataFrame, headings: list[str]) -> Any:
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    sheet = book.create_sheet(title)
    for number, (heading, (_, values)) in enumerate(zip(headings, frame.items(), strict=True), 1):
        longest = max(len(cell(value)) for value in [*heading.split(), *values.head(_MEASURED_ROWS)])
        sheet.column_dimensions[get_column_letter(number)].width = min(max(longest + 3, _NARROWEST), _WIDEST)
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(headings))}{len(frame) + 1}"
    wrapped = Alignment(wrap_text=True, vertical="top")
    header = {"font": Font(bold=True), "fill": PatternFill("solid", fgColor="E3E8EE"), "alignment": wrapped}
    sheet.append(list(_styled(sheet, headings, [header] * len(headings))))
    styles = [_style(str(column), values) for column, values in frame.items()]
    for row in frame.itertuples(index=False, name=None):
        is_long = [isinstance(value, str) and _WIDEST < len(value) < 10 * _WIDEST for value in row]
        own = [{"alignment": wrapped} if long else style for long, style in zip(is_long, styles, strict=True)]
        sheet.append(list(_styled(sheet, row, own)))
    return sheet


def _style(column: str, values: pd.Series) -> dict[str, Any]:
    """Cells keep every digit, and show a few."""
    if values.dtype.kind != "f":
        return {}
    if is_share(column):
        return {"number_format": "0.00%"}
    if column.endswith("_pu") or values.abs().max() < 10:
        return {"number_format": "0.000"}
    return {"number_format": "#,##0" if is_money(column) else "#,##0.0"}


def _styled(sheet: Any, row: Iterable[Any], styles: list[dict[str, Any]]) -> Iterator[Any]:
    from openpyxl.cell import Cell, WriteOnlyCell

    for value, style in zip(excel_cells(sheet, row), styles, strict=True):
        if style and value is not None:
            value = value if isinstance(value, Cell) else WriteOnlyCell(sheet, value)
            for name, setting in style.items():
                setattr(value, name, setting)
        yield value
