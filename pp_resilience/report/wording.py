"""Numbers, money, column names and elements as a reader would write them."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..grid.lengths import lengths_along
from ..inputs.remarks import some
from ..planning.candidates import SECOND_CIRCUIT

MISSING = "–"
_UNITS = {
    "mwh": "MWh",
    "mw": "MW",
    "mvar": "Mvar",
    "m_per_s": "m/s",
    "km": "km",
    "kv": "kV",
    "ka": "kA",
    "hpa": "hPa",
    "pu": "p.u.",
    "percent": "%",
    "h": "h",
}
_WORDS = {"vm": "voltage", "vn": "voltage", "dc": "DC", "ac": "AC", "ok": "holds"}
_SHARES = ("probability", "share", "frequency", "weight")
# Control characters, lone surrogates and overrides of the writing direction.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u2028-\u202e\u2066-\u2069\ufffe\uffff]")
_LONGEST_NAME, _LONGEST_CURRENCY = 80, 12
_MONEY_COLUMNS = (
    "budget",
    "investment",
    "its_standard_error",
    "loss_a_year",
    "loss_avoided",
    "more_than_the_plan",
)
_ENDS = {
    **{element: ["from_bus", "to_bus"] for element in ("line", "dcline", "impedance")},
    "trafo": ["hv_bus", "lv_bus"],
}
_ELEMENTS = "line|dcline|bus|trafo|trafo3w|impedance|switch|gen|sgen|ext_grid|storage|load|shunt"
_MENTION = re.compile(rf"\b({_ELEMENTS}) (\d+)\b(?![.,]\d)( \()?")


def printable(value: Any, most: int | None = None) -> str:
    text = _UNPRINTABLE.sub(" ", str(value))
    return text if most is None or len(text) <= most else text[: most - 1] + "…"


def amount(value: float) -> str:
    """Whole numbers from 100 up, and three significant digits below."""
    if not np.isfinite(value):
        return MISSING if np.isnan(value) else "∞" if value > 0 else "−∞"
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{round(value, 6) + 0.0:.3g}"


def percent(share: float) -> str:
    """Never rounded to 0% or 100%, which would claim certainty."""
    if not np.isfinite(share):
        return MISSING
    if 0 < share < 1e-4:
        return "<0.01%"
    if 0.9995 <= share < 1:
        return ">99.9%"
    return f"{amount(100 * share)}%" if share >= 0.01 else f"{100 * share + 0.0:.2g}%"


def roughly(value: float) -> str:
    """Three significant digits, as for an estimate: 1.24 million, or 72,300."""
    if not np.isfinite(value):
        return amount(value)
    value = float(f"{value:.3g}")
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{amount(value / size)} {word}"
    return amount(value)


def is_share(column: str) -> bool:
    return any(word in column for word in _SHARES)


def is_money(column: str) -> bool:
    return column in _MONEY_COLUMNS or ("cost" in column.split("_") and not column.endswith("ratio"))


def heading(column: Any) -> str:
    """A column's name in words: shed_mwh becomes Shed (MWh)."""
    name = printable(column)
    unit = next((unit for unit in _UNITS if name.endswith(f"_{unit}")), None)
    words = " ".join(_WORDS.get(word, word) for word in name.removesuffix(f"_{unit}").split("_"))
    return words[:1].upper() + words[1:] + (f" ({_UNITS[unit]})" if unit else "")


def cell(value: Any, column: str = "") -> str:
    """A value as text, in the format that the name of its column calls for."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, list | tuple | pd.Index | np.ndarray):
        return some(map(cell, value)) or "none"
    if pd.isna(value) is True:
        return MISSING
    return _number(float(value), column) if isinstance(value, float | np.floating) else printable(value, 400)


def _number(value: float, column: str) -> str:
    if is_share(column):
        return percent(value)
    # A voltage of 1.052 against a limit of 1.05 needs its fourth digit, and so does a loading of 100.3.
    if column.endswith("_pu") or (column in ("value", "limit", "dc_value") and abs(value) < 1000):
        return f"{value:.5g}"
    if column.endswith("_mw") and 1 <= abs(value) < np.inf:
        return f"{value:,.1f}"
    return amount(value)


class Names:
    """What things are called: elements by their names in the net, if there is one, and money in its currency."""

    def __init__(self, net: Any = None, currency: str | None = None):
        self._net = net
        self._currency = printable(currency or "", _LONGEST_CURRENCY).strip()
        self._own: dict[str, dict[Any, str]] = {}

    def money(self, value: float, *, rough: bool = False) -> str:
        """As in: 1,240,300 EUR, or $1.24 million."""
        text = roughly(value) if rough else amount(value)
        if self._currency[-1:].isalpha():
            return f"{text} {self._currency}"
        return "-" * text.startswith("-") + self._currency + text.removeprefix("-")

    def priced(self, title: str) -> str:
        """The title of an axis or a column of money."""
        return f"{title} ({self._currency})" if self._currency else title

    def heading(self, column: Any) -> str:
        return self.priced(heading(column)) if is_money(str(column)) else heading(column)

    def own(self, element: str, label: Any) -> str:
        """The name in the net. Empty if there is none, or it is the bare label."""
        if element not in self._own:
            table = None if self._net is None else self._net.get(element)
            given = table["name"].dropna() if isinstance(table, pd.DataFrame) and "name" in table else {}
            names = {key: printable(name, _LONGEST_NAME).strip() for key, name in given.items()}
            names = {key: name for key, name in names.items() if name != str(key)}
            twins = {f"{SECOND_CIRCUIT}line {key}": SECOND_CIRCUIT + name for key, name in names.items()}
            self._own[element] = {key: twins.get(name, name) for key, name in names.items()}
        return self._own[element].get(label, "")

    def name(self, element: str, label: Any) -> str:
        """Its own name, or else that of the buses that it stands at. Empty if they have none either."""
        table = None if self._net is None else self._net.get(element)
        own = self.own(element, label)
        if own or not isinstance(table, pd.DataFrame) or label not in table.index:
            return own
        buses = [table.at[label, column] for column in _ENDS.get(element, ["bus"]) if column in table]
        if not any(self.own("bus", bus) for bus in buses):
            return ""
        if len(buses) == 1:
            at = self.own("bus", buses[0])
            return f"at “{at}”" if at.isdigit() else at
        return " – ".join(self.own("bus", bus) or f"bus {bus}" for bus in buses)

    def full(self, element: str, label: Any) -> str:
        """As in: North (line 12). Names need not be unique, and the label is what the tables and the net go by."""
        name, place = self.name(element, label), f"{element} {printable(label)}"
        if name.lower() in ("", place):
            return place
        looks_like_a_label = name.lower().removeprefix(f"{element} ").isdigit()
        return f"“{name}” ({place})" if looks_like_a_label else f"{name} ({place})"

    def label(self, element: str, label: Any) -> str:
        """For a column whose heading says what the element is: without a name, the label alone."""
        return self.full(element, label) if self.name(element, label) else printable(label)

    def within(self, sentence: str) -> str:
        """A result's own sentence, with a name on each element that it mentions by label."""

        def named(found: re.Match[str]) -> str:
            full, bracket = self.full(found[1], int(found[2])), found[3] or ""
            # One pair of brackets serves both: North (line 12, 40%).
            return f"{full[:-1]}, " if bracket and full.endswith(")") else full + bracket

        return _MENTION.sub(named, sentence)

    def of(self, index: pd.Index, element: str | None = None) -> list[str]:
        """Full names for labels of one `element`, or for (element, label) pairs."""
        return [self.full(element, key) if element else self.full(*key) for key in index]

    def line_ends(self, lines: Iterable[Any]) -> pd.DataFrame:
        """By line, its buses and length. Without a net there are no columns."""
        table = pd.DataFrame()
        if self._net is not None:
            table = self._net.line[["from_bus", "to_bus"]].assign(length_km=lengths_along(self._net))
        return table.reindex(lines).rename_axis("line")

    def by_bus(self, values: pd.Series) -> pd.Series:
        """Values by (element, label), summed at the elements' buses. Empty without a net."""
        if self._net is None:
            return pd.Series(dtype=float)
        values = values[values > 0]
        return values.groupby(
            np.array([self._net[element].bus.at[label] for element, label in values.index])
        ).sum()
