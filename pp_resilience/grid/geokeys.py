"""Which bus or line each row of a geodata table is."""

from collections import defaultdict
from typing import Any

import pandas as pd

from ..errors import InputError
from ..inputs import locate
from ..inputs.header import plain_name
from ..inputs.labels import LabelFinder, whole_number_in
from ..inputs.numbering import NUMBER_COLUMN, labels_by_number, numbers_as_labels

Owners = list[list[Any]]
"""For each row, the labels of the elements that it stands for: none if it is not in the net."""

BY_GEOMETRY = "geometry"
"""The key that has routes matched to lines by their ends."""
_WEAK_KEYS = ("index", "id", "")


def key_columns(element: str) -> list[str]:
    """Those that are looked for, the likeliest first."""
    numbers = ["bus_number", "bus_i"] if element == "bus" else ["branch", "branch_id"]
    own = [element, f"{element}_id", f"{element}_index", *numbers, NUMBER_COLUMN]
    return [*own, "name", f"{element}_name", "index", "id"]


def is_weak(key: str) -> bool:
    """Whether a column may as well be the GIS's own count of its features."""
    return key in _WEAK_KEYS


def column_named(table: pd.DataFrame, key: str) -> Any:
    """The table's own spelling of a key, or None."""
    squeezed = plain_name(key).replace("_", "")
    return next((name for name in table if plain_name(name).replace("_", "") == squeezed), None)


def owners_by_key(net: Any, element: str, cells: pd.Series, key: str, place: str) -> Owners:
    """`key` is the column's name, or empty for the index of a DataFrame."""
    table = net[element]
    if key not in key_columns(element) and (shared := column_named(table, key)) is not None:
        by_value = defaultdict(list)
        for label, value in table[shared].dropna().items():
            by_value[_comparable(value)].append(label)
        if any(owners := [by_value.get(_comparable(cell), []) for cell in cells]):
            return owners
    if key.endswith("name") and any(owners := _by_label_or_name(net, element, cells, names_only=True)):
        return owners
    numbered = None
    if key in ("bus_number", "bus_i", "branch", "branch_id", NUMBER_COLUMN):
        by_number = labels_by_number(net, element)
        numbered = [by_number.get(whole_number_in(cell) or 0) for cell in cells] if by_number else None
    if numbered is None and key and not key.endswith("index"):
        numbered = numbers_as_labels(
            net,
            element,
            list(cells),
            place=place,
            prefer_numbers=element == "bus" and NUMBER_COLUMN in table,
            remedy=f"Name the column {element}_index for labels, or case_number for the case's numbers.",
        )
    if numbered is not None:
        return [[] if label is None else [label] for label in numbered]
    return _by_label_or_name(net, element, cells, names_only=False)


def _comparable(cell: Any) -> Any:
    return str(cell).strip().casefold() if (number := whole_number_in(cell)) is None else number


def _by_label_or_name(net: Any, element: str, cells: pd.Series, *, names_only: bool) -> Owners:
    """The buses of one substation may share a name, and so may the circuits of one corridor."""
    finder = LabelFinder.of(net, element)
    owners = []
    for row, cell in cells.items():
        named = [] if pd.isna(cell) else finder.all_named(cell)
        if names_only or len(named) > 1:
            labels = named
        else:
            try:
                labels = [finder.find(cell)]
            except InputError:
                labels = []
        if element == "line" and len(labels) > 1:
            ends = net.line.loc[labels, ["from_bus", "to_bus"]].to_numpy()
            if len(set(map(frozenset, ends))) > 1:
                raise InputError(
                    f"{locate(cells, row, cells.name)}: {cell!r} is the name of lines {labels[:10]}, which join "
                    f"different buses. Give index labels, or match routes by their ends with line_key={BY_GEOMETRY!r}."
                )
        owners.append(labels)
    return owners
