"""A table of a result as rows of text."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..inputs.remarks import some
from .items import Table
from .wording import MISSING, Names, cell

ELEMENT_OF_COLUMN = {
    **dict.fromkeys(("line", "lines", "lines_out", "lines_opened"), "line"),
    **dict.fromkeys(("bus", "buses", "from_bus", "to_bus"), "bus"),
}


@dataclass(frozen=True)
class TextTable:
    caption: str
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    places: list[str]
    """By row, the name under which the map knows the row's line or bus. Empty if it has none."""
    left_out: int


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """With a named index as its first columns."""
    return frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)


def as_text(table: Table, names: Names, most_rows: int | None = None) -> TextTable:
    frame = flat(table.frame.head(most_rows or table.most_rows))
    places = _places(frame, names)
    if "line" in frame and all(names.name("line", line) != names.own("line", line) for line in frame["line"]):
        frame = frame.drop(columns=["from_bus", "to_bus"], errors="ignore")  # the lines are named by these
    if {"element", "index"} <= set(frame.columns):
        pairs = zip(frame["element"], frame["index"], strict=True)
        named = [
            element if pd.isna(label) is True else names.full(element, label) for element, label in pairs
        ]
        frame = frame.assign(element=named).drop(columns="index")
    columns = [[_cell(value, str(name), names) for value in values] for name, values in frame.items()]
    return TextTable(
        caption=table.caption,
        headings=[names.heading(name) for name in frame.columns],
        numeric=[
            place > 0 and values.dtype.kind in "iuf" and name not in ("line", "bus", "from_bus", "to_bus")
            for place, (name, values) in enumerate(frame.items())
        ],
        rows=[list(row) for row in zip(*columns, strict=True)],
        places=places,
        left_out=len(table.frame) - len(frame),
    )


def _cell(value: Any, column: str, names: Names) -> str:
    element = ELEMENT_OF_COLUMN.get(column)
    if element and isinstance(value, tuple | list):
        return some(names.label(element, label) for label in value) or MISSING
    # Under a plural, a lone number is a count.
    return names.label(element, value) if element and column.endswith(element) else cell(value, column)


def _places(frame: pd.DataFrame, names: Names) -> list[str]:
    for element in ("line", "bus"):
        if element in frame:
            return names.of(frame[element], element)
    if {"element", "index"} <= set(frame.columns):
        pairs = zip(frame["element"], frame["index"], strict=True)
        return [names.full(*pair) if pair[0] in ("line", "bus") else "" for pair in pairs]
    return [""] * len(frame)
