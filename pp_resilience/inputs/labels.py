"""Index labels of a net's elements, from the labels or names that people write."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .origin import locate, origin_of

_WHOLE_NUMBER = re.compile(r"([-+]?\d+)([.,]0{1,2})?")


def resolve_labels(net: Any, element: str, values: Iterable[Any], *, what: str) -> list[Any]:
    """The index label in `net[element]` for each value, in order.

    A value is a label (12, 12.0 or "12") or, failing that, a name. Names match exactly or, failing that,
    apart from case and spacing. Given a column from `read_table`, errors name the file and line.
    """
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    elements = _Elements(net[element], element)
    labels = []
    for position, value in enumerate(values):
        try:
            labels.append(elements.find(value))
        except InputError as error:
            place = origin_of(values, what).name
            if isinstance(values, pd.Series):
                place = locate(values, values.index[position], values.name, what=what)
            doubt = "" if str(value).isascii() else origin_of(values).encoding_doubt
            raise InputError(f"{place}: {error} {doubt}".rstrip()) from None
    return labels


class _Elements:
    """One table of a net, looked up by label or name."""

    def __init__(self, table: pd.DataFrame, element: str) -> None:
        self._table = table
        self._element = element
        self._labels = {label: label for label in table.index.tolist()}

    @cached_property
    def _names(self) -> dict[str, list[tuple[Hashable, str]]]:
        """Labels and their exact names, by loosely spelled name."""
        names = defaultdict(list)
        for label, name in self._table.get("name", pd.Series()).dropna().items():
            names[_loose(name)].append((label, str(name)))
        return dict(names)

    def find(self, value: Any) -> Hashable:
        if not isinstance(value, Hashable) or isinstance(value, bool | np.bool_):
            raise InputError(f"{value!r} is not the index label or name of a {self._element}.")
        if pd.isna(value) or value == "":
            raise InputError(f"no {self._element} is given. Fill in its index label or name.")
        if value in self._labels:
            return self._labels[value]
        number = _whole_number(value)
        if number in self._labels:
            return self._labels[number]
        named = self._names.get(_loose(value if number is None or isinstance(value, str) else number), [])
        labels = [label for label, name in named if name == value] or [label for label, _ in named]
        if not labels or (number is not None and self._has_numbers_for_both):
            raise InputError(self._unknown(value))
        if len(labels) > 1:
            raise InputError(
                f"{value!r} is the name of more than one {self._element}, with index labels {labels[:10]}. "
                "Give the index label instead."
            )
        return labels[0]

    @cached_property
    def _has_numbers_for_both(self) -> bool:
        """Whether some element's name is another's label, so that one list could mix the two meanings."""
        return any(
            _whole_number(name) in self._labels and _whole_number(name) != label
            for named in self._names.values()
            for label, name in named
        )

    def _unknown(self, value: Any) -> str:
        number = _whole_number(value)
        if number is None:
            keys = difflib.get_close_matches(_loose(value), self._names, n=3)
            message = f"the net has no {self._element} {value!r}."
        else:
            keys = [key for key in [str(number)] if key in self._names]
            message = f"the net has no {self._element} with index label {number}."
        if keys:
            near = [f"{label} (named {name!r})" for key in keys for label, name in self._names[key][:2]]
            return f"{message} Did you mean {' or '.join(near)}?"
        if not self._labels:
            return f"{message} net.{self._element} is empty."
        index = self._table.index
        return f"{message} Give a name or a label of net.{self._element} ({index.min()} to {index.max()})."


def _whole_number(value: Any) -> int | None:
    found = _WHOLE_NUMBER.fullmatch(_loose(value))
    return int(found[1]) if found else None


def _loose(name: Any) -> str:
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return " ".join(re.sub("[‐-―]", "-", text).replace("’", "'").replace("\u200b", "").split())
