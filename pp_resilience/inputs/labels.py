"""Index labels of a net's elements, from the labels or names that people write."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .origin import locate, origin_of

_WHOLE_NUMBER = re.compile(r"([-+]?\d+)([.,]0{1,2})?")
_WITH_EXPONENT = re.compile(r"-?\d(\.\d+)?e\+[01]\d")  # as numpy.savetxt writes every column


def resolve_labels(net: Any, element: str, values: Any, *, what: str) -> list[Any]:
    """The index label in `net[element]` for each value, in order.

    A value is a label (12, 12.0 or "12") or, failing that, a name. Names match exactly or, failing that,
    apart from case and spacing. Given a column from `read_table`, errors name the file and line.
    """
    return LabelFinder.of(net, element).resolve(values, what)


def keyed_by_label(net: Any, element: str, value: Any, *, what: str) -> Any:
    """`LabelFinder.keyed_by_label` for a table of the net."""
    return LabelFinder.of(net, element).keyed_by_label(value, what)


def element_names(table: pd.DataFrame) -> dict[Hashable, str]:
    """The names of a table's elements by label, for those that have one."""
    return {label: str(name) for label, name in table.get("name", pd.Series()).dropna().items()}


class LabelFinder:
    """One table of a net, looked up by label or name. A label wins over a name."""

    def __init__(self, element: str, labels: pd.Index, names: Mapping[Hashable, str]) -> None:
        self._element = element
        self._index = labels
        self._labels = {label: label for label in labels.tolist()}
        self._name_of = names

    @classmethod
    def of(cls, net: Any, element: str) -> "LabelFinder":
        return cls(element, net[element].index, element_names(net[element]))

    def resolve(self, values: Any, what: str) -> list[Any]:
        """The label of each value, in order. A single value counts as a list of one."""
        if isinstance(values, str) or not isinstance(values, Iterable):
            values = [values]
        labels = []
        for position, value in enumerate(values):
            try:
                labels.append(self.find(value))
            except InputError as error:
                place = origin_of(values, what).name
                if isinstance(values, pd.Series):
                    place = locate(values, values.index[position], values.name, what=what)
                doubt = "" if str(value).isascii() else origin_of(values).encoding_doubt
                raise InputError(f"{place}: {error} {doubt}".rstrip()) from None
        return labels

    def distinct(self, values: Iterable[Any], what: str) -> pd.Index:
        """The same for keys or column headers, of which no two may mean one element."""
        keys = list(values)
        if unknown := [key for key in keys if not self.knows(key)]:
            raise InputError(
                f"{what} names {self._element} {unknown[0]!r}, which is not in the net. {self._advice(unknown[0])}"
            )
        labels = pd.Index(self.resolve(keys, what), tupleize_cols=False)
        if labels.has_duplicates:
            raise InputError(
                f"{what} names {self._element} {labels[labels.duplicated()][0]} twice. Keep one."
            )
        return labels

    def keyed_by_label(self, value: Any, what: str) -> Any:
        """A mapping, a Series or a table with labels as its keys or columns. Anything else comes back as it is."""
        if isinstance(value, pd.DataFrame):
            return value.set_axis(self.distinct(value.columns, what).rename(value.columns.name), axis=1)
        if isinstance(value, pd.Series):
            return value.set_axis(self.distinct(value.index, what).rename(value.index.name))
        if isinstance(value, Mapping):
            return dict(zip(self.distinct(value, what).tolist(), value.values(), strict=True))
        return value

    def knows(self, value: Hashable) -> bool:
        """Whether the value is a label, or the name of at least one element."""
        return value in self._labels or whole_number_in(value) in self._labels or bool(self._named(value))

    def all_named(self, value: Hashable) -> list[Hashable]:
        """The labels of all elements of that name."""
        named = self._named(value)
        return [label for label, name in named if name == value] or [label for label, _ in named]

    def _named(self, value: Hashable) -> list[tuple[Hashable, str]]:
        number = whole_number_in(value)
        return self._names.get(_loose(value if number is None or isinstance(value, str) else number), [])

    @cached_property
    def _names(self) -> dict[str, list[tuple[Hashable, str]]]:
        """Labels and their exact names, by loosely spelled name."""
        names = defaultdict(list)
        for label, name in self._name_of.items():
            if label in self._labels:
                names[_loose(name)].append((label, name))
        return dict(names)

    def find(self, value: Any) -> Hashable:
        if not isinstance(value, Hashable) or isinstance(value, bool | np.bool_):
            raise InputError(f"{value!r} is not the index label or name of a {self._element}.")
        if pd.isna(value) or value == "":
            raise InputError(f"no {self._element} is given. Fill in its index label or name.")
        if value in self._labels:
            return self._labels[value]
        number = whole_number_in(value)
        if number in self._labels:
            return self._labels[number]
        labels = self.all_named(value)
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
            whole_number_in(name) in self._labels and whole_number_in(name) != label
            for named in self._names.values()
            for label, name in named
        )

    def _unknown(self, value: Any) -> str:
        number = whole_number_in(value)
        given = repr(value) if number is None else f"with index label {number}"
        return f"the net has no {self._element} {given}. {self._advice(value)}"

    def _advice(self, value: Any) -> str:
        number = whole_number_in(value)
        if number is None:
            keys = difflib.get_close_matches(_loose(value), self._names, n=3)
        else:
            keys = [key for key in [str(number)] if key in self._names]
        if keys:
            near = [f"{label} (named {name!r})" for key in keys for label, name in self._names[key][:2]]
            return f"Did you mean {' or '.join(near)}?"
        if not self._labels:
            return f"net.{self._element} is empty."
        return f"Give a name or a label of net.{self._element} ({self._index.min()} to {self._index.max()})."


def whole_number_in(value: Any) -> int | None:
    text = _loose(value)
    if _WITH_EXPONENT.fullmatch(text) and float(text).is_integer():
        return int(float(text))
    found = _WHOLE_NUMBER.fullmatch(text)
    return int(found[1]) if found else None


def _loose(name: Any) -> str:
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return " ".join(re.sub("[‐-―]", "-", text).replace("’", "'").replace("\u200b", "").split())
